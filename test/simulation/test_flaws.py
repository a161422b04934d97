import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from vlp_localizer.formats.bag_reader import BagReader
from vlp_localizer.model.rotations import angle_between
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.floor import Floor, Ramp
from vlp_localizer.simulation.odometry import Wheels, drift
from vlp_localizer.simulation.recording import write_bag
from vlp_localizer.simulation.route import Route, follow
from vlp_localizer.simulation.scenario import built_in_names, load_scenario


def drive(name, **changes):
    return Drive(load_scenario(name, changes))


def tilt_deg(path):
    return np.degrees(np.arccos(np.minimum(path.rotations[:, 2, 2], 1)))


@pytest.mark.parametrize("name", built_in_names())
def test_every_built_in_drive_is_flawed(name):
    run = drive(name)
    told, true = run.receiver, run.true_receiver
    assert np.degrees(angle_between(told.base_from_sensor.rotation, true.base_from_sensor.rotation)) > 0.99
    assert np.linalg.norm(told.base_from_sensor.position - true.base_from_sensor.position) > 0.0199
    assert told.camera.time_offset - true.camera.time_offset == 0.05
    assert np.ptp(run.truth.positions[:, 2]) > 0.005 and tilt_deg(run.truth).std() > 0.1
    assert not tilt_deg(run.odometry).any() and not run.odometry.positions[:, 2].any()


@pytest.mark.parametrize(
    ("name", "released"),
    [
        ("demo", [904.655255, 0.01947, 1.877195, 2.163871, 0.0, 0.006514]),
        ("warehouse", [634.848141, 0.010297, 2.407751, 7.68659, 0.0, 0.0]),
        ("tutorial", [599.816357, 0.017236, 3.609121, 1.870967, 0.0, 0.00457]),
    ],
)
def test_a_stored_scenario_gives_the_streams_that_the_first_release_gave(tmp_path, name, released):
    (tmp_path / "stored.yaml").write_text(f"format: 1\nextends: {name}\nduration: 8\n")
    run = drive(tmp_path / "stored.yaml")
    last, odometry = list(run.epochs())[-1], run.odometry.pose(-1)
    found = [last.blobs[0].u, last.readings[0].rss, *odometry.position, odometry.rotation[2, 0]]
    assert last.t == 1700000007860000000 and found == pytest.approx(released, abs=2e-6)


def test_the_floor_has_the_stated_slope_and_its_height_agrees():
    floor = Floor(0.5, (2, 6), seed=3)
    places = np.random.default_rng(0).uniform(0, 200, (5000, 2))
    heights, gradients = floor.at(places)
    assert np.degrees(gradients.std(0)) == pytest.approx([0.5, 0.5], rel=0.05)
    assert (floor.at(places + (1e-5, 0))[0] - heights) / 1e-5 == pytest.approx(gradients[:, 0], abs=1e-6)


def test_the_robot_lies_on_the_floor_whichever_way_it_faces():
    floor = Floor(1.0, ramps=(Ramp((1, 0), (4, 1), 5),))
    truth = follow(Route(((0, 0), (6, 0), (6, 2), (0, 0))), floor=floor).truth
    heights, gradients = floor.at(truth.positions[:, :2])
    assert truth.positions[:, 2] == pytest.approx(heights)
    assert -truth.rotations[:, :2, 2] / truth.rotations[:, 2:, 2] == pytest.approx(gradients)


def test_on_a_ramp_wheels_count_the_slope_and_six_axes_the_height():
    truth = follow(Route(((0, 0), (12, 0))), floor=Floor(ramps=(Ramp((1, 0), (11, 0), 10),))).truth
    rise, slope = 10 * np.tan(np.radians(10)), 10 / np.cos(np.radians(10))
    planar, exact, drifting = (
        drift(truth, wheels, np.zeros(len(truth), bool), np.random.default_rng(0))
        for wheels in (Wheels(tilt=False), Wheels(), Wheels(tilt_drift_deg_per_s=0.1))
    )
    assert planar.positions[-1] == pytest.approx([2 + slope, 0, 0], abs=0.01)
    assert exact.positions[-1] == pytest.approx([12, 0, rise], abs=0.01)
    assert tilt_deg(drifting)[-1] == pytest.approx(0.1 * truth.stamps[-1] / 1e9, rel=0.03)


def test_the_nose_dips_under_braking():
    truth = follow(Route(((0, 0), (6, 0)), speed=2, acceleration=2), pitch_deg=0.3).truth
    nose = np.degrees(truth.rotations[:, 2, 0])
    assert (nose[100], nose[len(nose) // 2], nose[-100]) == pytest.approx((0.6, 0, -0.6), abs=0.02)


@pytest.mark.parametrize("name", ["drone", "demo"])
def test_a_perfect_imu_integrates_to_the_truth(name):
    exact = {
        f"{part}_{kind}": 0
        for part in ("gyroscope", "accelerometer")
        for kind in ("noise_density", "random_walk")
    }
    mount = {"xyz": [0.2, 0.1, 0.1], "rpy_deg": [170, 20, 90]}
    run = drive(
        name, receiver={"imu": exact | {"mount": mount}}, imu={"gyroscope_bias": 0, "accelerometer_bias": 0}
    )
    imu, step = run.imu, 0.005
    path = run.truth.carrying(run.receiver.imu.mount).sample(imu.stamps)
    turn, place = Rotation.from_matrix(path.rotations[600]), path.positions[600]
    velocity = (place - path.positions[599]) / step
    for n in range(600, 1800):
        velocity = velocity + step * (turn.apply(imu.forces[n]) - (0, 0, 9.81))
        place = place + step * velocity
        turn = turn * Rotation.from_rotvec(step * (imu.rates[n] + imu.rates[n + 1]) / 2)
    assert place == pytest.approx(path.positions[1800], abs=0.005)
    assert np.degrees(angle_between(turn.as_matrix(), path.rotations[1800])) < 0.01


def test_an_imu_at_rest_has_the_receivers_noise_and_a_bias():
    imu = drive("hall", receiver={"imu": {}}, flaws=None, route={"waypoints": [[0, 0], {"wait": 5}]}).imu
    assert imu.rates.std(0) == pytest.approx([2e-4 * 200**0.5] * 3, rel=0.1)
    assert 0.01 < np.linalg.norm(imu.forces.mean(0) - (0, 0, 9.81)) < 0.3


def test_the_drone_mostly_sees_under_three_lamps_and_is_pushed_only_along_its_axis():
    run = drive("drone", route={"wobble_deg": 0}, receiver={"imu": {"mount": None}})
    counts = np.array([len(epoch.blobs) for epoch in run.epochs()])
    assert counts[0] >= 3 and np.mean(counts < 3) == pytest.approx(0.75, abs=0.05)
    assert tilt_deg(run.truth).max() > 4 and run.imu.forces[:, :2].std(0).max() < 0.05


def test_a_bag_does_not_give_the_mount_error_away(tmp_path):
    write_bag(drive("drone", duration=0.2), tmp_path / "bag")
    with BagReader(tmp_path / "bag") as bag:
        ((_, _, static),) = bag.messages(["/tf_static"])
        assert bag.topics["/imu"][1] == 41 and "/odom" not in bag.topics
    camera, imu = (link.transform for link in static.transforms)
    assert (camera.translation.x, camera.rotation.w, imu.translation.x) == (0, 1, 0.03)


def test_missed_and_stray_blobs_and_lamps_that_are_off():
    def count(**changes):
        blobs = [blob for epoch in drive("demo", **changes).epochs() for blob in epoch.blobs]
        return np.bincount([blob.led or 0 for blob in blobs], minlength=6)

    whole, frames = count(), len(drive("demo").frame_times)
    assert count(camera={"missed": 0.3}).sum() / whole.sum() == pytest.approx(0.7, abs=0.05)
    assert count(camera={"strays": 2})[0] / frames == pytest.approx(2, abs=0.3)
    assert count(camera={"clutter": True})[0] > 2 * frames
    assert count(world={"switched_off": [5]})[5] == 0 < whole[5]


def test_a_long_steady_lamp_shows_its_outline_and_sends_nothing():
    leds = [
        {"id": 1, "position": [0.5, 0, 3], "steady": True, "size": [1.2, 0.1], "yaw_deg": 30},
        {"id": 2, "position": [0, 1, 3], "tone_hz": 3000},
    ]
    route = {"waypoints": [[0, 0], {"wait": 0.3}]}
    run = drive("hall", site={"grids": None, "leds": leds}, route=route, flaws=None, camera={"wrong_ids": 0})
    epoch = next(run.epochs())
    tube = epoch.blobs[0]
    assert (tube.led, tube.channels, [reading.led for reading in epoch.readings]) == (None, (), [2])
    assert (tube.length, tube.width) == pytest.approx((1.2 * 819 / 3, 0.1 * 819 / 3), abs=3)
    assert np.degrees(tube.direction) == pytest.approx(30, abs=0.5)
