"""`vlp survey` under lamps that send nothing, and with no list of them."""

import gzip
import re
from dataclasses import replace
from functools import cache

import cv2
import numpy as np
import pytest
from support.survey import frames_of, shape_errors

from vlp_localizer.commissioning.survey.pipeline import Request, survey
from vlp_localizer.formats.site_file import load_site, save_site
from vlp_localizer.model.measurements import Blob
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import InputError
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.scenario import load_scenario

NO_LIST = Site((), Signal("none"))
ROOM_ROUTE = [[0.5, 1.5], [11.5, 1.5], [11.5, 4.5], [0.5, 4.5], [0.5, 0.5], [4, 3]]


def hall(grid=None, **changes):
    """The built-in hall, with round lamps unless `grid` says otherwise."""
    lamps = {"first": [0, 0, 3.5], "count": [9, 6], "step": [3, 3], "scatter": 0.02, "gaps": [6, 20, 33, 39]}
    lamps |= {"led": {"steady": True, "diameter": 0.2}} | (grid or {})
    return Drive(load_scenario("ordinary", {"site": {"grids": [lamps]}, **changes}))


def room(grid=None, **changes):
    """Five lamps by three, less one."""
    changes = {"route": {"waypoints": ROOM_ROUTE}, "camera": {"rate_hz": 4}} | changes
    return hall({"count": [5, 3], "gaps": [7]} | (grid or {}), **changes)


def worst(site, run):
    return np.linalg.norm(shape_errors(site, run), axis=1).max()


def surveyed(run, site=NO_LIST, **request):
    return survey(frames_of(run), site, run.receiver, Request(**request))


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (2, 3))])
@pytest.mark.slow
def test_every_lamp_of_a_hall_is_found_once_from_drifting_odometry(seed):
    run = hall(seed=seed, receiver={"camera": {"width": 1280, "height": 960, "fx": 500}})
    site = surveyed(run).site
    errors = shape_errors(site, run)
    print(f"simulated hall: worst lamp {1000 * worst(site, run):.1f} mm")
    assert len(site.leds) == 50 and worst(site, run) <= 0.025
    assert 0.3 < np.sqrt(np.mean((errors / site.map.sigmas[:, None]) ** 2)) < 1.5
    assert all(led.steady and led.diameter == pytest.approx(0.2, rel=0.15) for led in site.leds)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("grid", "changes"),
    [
        ({"scatter": 0, "gaps": []}, {"odometry": {"drift_deg_per_m": 2, "noise": 0.02, "yaw_noise_deg": 1}}),
        ({"first": [0, 0, 4]}, {"world": {"ramps": [{"foot": [10, 0], "top": [14, 0]}]}}),
    ],
    ids=["a perfect grid and bad odometry", "a ramp"],
)
def test_loops_close_without_slipping_a_cell(grid, changes):
    run = hall(grid, **changes)
    assert worst(surveyed(run).site, run) < 0.1


@pytest.mark.slow
def test_one_lamp_at_a_time_closes_a_loop_only_if_it_is_long(caplog):
    lanes = [[x, 3 * n + 0.3] for n in range(4) for x in (0.2, 23.8)[:: -1 if n % 2 else 1]] + [[0.3, 0.3]]
    narrow = {"route": {"waypoints": lanes}, "receiver": {"camera": {"fx": 520}}, "camera": {"rate_hz": 3}}
    tubes = hall({"count": [9, 4], "led": {"steady": True, "size": [1.2, 0.3], "yaw_deg": 30}}, **narrow)
    assert worst(surveyed(tubes).site, tubes) < 0.3 and "listed twice" not in caplog.text
    surveyed(hall({"count": [9, 4]}, **narrow))
    assert "listed twice" in caplog.text


@pytest.mark.slow
def test_strays_ghosts_and_lights_on_the_robot_are_no_lamps_and_a_long_delay_is_found(caplog):
    tubes = {"led": {"steady": True, "size": [1.2, 0.3], "yaw_deg": 120}}
    run, frames = room(tubes, flaws={"delay": 0.7}, camera={"rate_hz": 4, "strays": 2}), []
    for n, frame in enumerate(frames_of(run)):
        wandering = Blob(320 + 200 * np.sin(n / 17), 240 + 150 * np.cos(n / 23))
        ghosts = (Blob(639 - blob.u, 479 - blob.v) for blob in frame.blobs[:2])
        frames.append(
            replace(frame, blobs=(*frame.blobs, Blob(100, 120), Blob(330, 250), wandering, *ghosts))
        )
    site = survey(frames, NO_LIST, run.receiver).site
    assert worst(site, run) < 0.03 and re.search(r"add -0\.(69|70)\d s", caplog.text)
    assert site.map.sizes == pytest.approx(np.tile([1.2, 0.3], (14, 1)), rel=0.06)
    assert np.degrees(site.map.yaws) == pytest.approx(np.full(14, 120), abs=1.5)


@pytest.mark.slow
def test_lamps_are_kept_although_most_of_the_drive_is_dark():
    run = room(route={"waypoints": ROOM_ROUTE[:4] * 3})
    frames = frames_of(run)
    frames[len(frames) // 3 :] = [replace(frame, blobs=()) for frame in frames[len(frames) // 3 :]]
    assert worst(survey(frames, NO_LIST, run.receiver).site, run) < 0.05


@pytest.mark.slow
def test_a_tilted_camera_shows_its_focal_length_and_a_level_one_keeps_the_stated_one():
    longer = {"camera": {"fx": 312}}
    tilted = room(receiver={"camera": {"mount": {"rpy_deg": [0, 25, 90]}}}, true_receiver=longer)
    assert surveyed(tilted).camera.lens.fx == pytest.approx(312, rel=0.015)
    assert surveyed(room(true_receiver=longer)).camera.lens.fx == 300


@cache
def known_room(scatter=0.02):
    """Odometry that starts in a frame of its own, and the true site."""
    run = room({"scatter": scatter}, odometry={"start": [4, -7], "start_yaw_deg": 130})
    return run, frames_of(run), run.scene.site


def misplaced(site, true):
    distances, rows = true.map.tree.query(site.map.positions)
    assert sorted(rows) == list(range(len(true.map)))
    return distances.max()


def test_a_site_is_found_by_its_pattern_and_extended():
    run, frames, true = known_room()
    part = replace(true, leds=tuple(led for led in true.leds if led.position[0] < 10))
    result = survey(frames, part, run.receiver)
    assert result.site.leds[:11] == part.leds and result.added == (15, 16, 17)
    assert not result.gone and not result.moved and misplaced(result.site, true) < 0.03


@pytest.mark.slow
def test_on_a_perfect_grid_extending_takes_an_initial_pose():
    run, frames, true = known_room(0.0)
    part = replace(true, leds=tuple(led for led in true.leds if led.position[0] > 5))
    with pytest.raises(InputError, match="fit the drive in several ways; give --initial-pose"):
        survey(frames, part, run.receiver)
    result = survey(frames, part, run.receiver, Request(initial_pose=Pose.planar(0.9, 1.3, 0.15)))
    assert misplaced(result.site, true) < 0.03


@pytest.mark.parametrize(("shift", "set_aside"), [(0.6, True), (5.0, False)])
def test_an_initial_pose_is_never_set_aside_in_silence(shift, set_aside, caplog):
    run, frames, true = known_room(0.0)
    start = frames[0].odometry.odom_from_base
    initial = Pose.planar(start.position[0] + shift, start.position[1], start.yaw)
    result = survey(frames, replace(true, leds=()), run.receiver, Request(initial_pose=initial))
    assert result.placed and ("near --initial-pose" in caplog.text) == set_aside


@pytest.mark.slow
def test_two_beacons_anchor_the_steady_lamps_around_them():
    run, frames, true = known_room(0.0)
    beacons = {1: 3000.0, 15: 4400.0}
    leds = tuple(Led(led, true.by_id[led].position, tone_hz=tone) for led, tone in beacons.items())
    mixed = replace(true, signal=Signal("tones"), leds=leds + true.leds[1:-1])
    frames = frames_of(Drive(replace(run.scenario, site=mixed)))
    site = survey(frames, replace(mixed, leds=leds), run.receiver).site
    assert misplaced(site, true) < 0.05 and [led.steady for led in site.leds] == [False] * 2 + [True] * 12
    assert (
        len(survey(frames, replace(mixed, leds=leds), run.receiver, Request(add_steady=False)).site.leds) == 2
    )


@pytest.mark.slow
def test_the_command_compares_a_drive_with_a_site_and_draws_it(vlp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "room.yaml").write_text(
        f"extends: ordinary\nroute: {{waypoints: {ROOM_ROUTE}}}\ncamera: {{rate_hz: 4}}\n"
    )
    assert vlp("simulate", "room.yaml", "--out=drive.csv", "--files=.").status == 0
    true = load_site("true_site.yaml")
    shifted = replace(true.by_id[12], position=tuple(np.add(true.by_id[12].position, (0.4, 0, 0)).tolist()))
    kept = [shifted if led.id == 12 else led for led in true.leds if led.id != 3]
    save_site(replace(true, leds=(*kept, Led(99, (7.5, 3.0, 3.5), steady=True))), "old.yaml")
    cv2.imwrite("map.png", np.pad(np.full((170, 260), 254, np.uint8), 2))
    (tmp_path / "map.yaml").write_text("{image: map.png, resolution: 0.1, origin: [-1.2, -1.2, 0]}")
    command = ["survey", "drive.csv", "--odometry=odometry.tum", "--receiver=receiver.yaml", "--map=map.yaml"]

    outcome = vlp(*command, "--site=old.yaml", "--out=new.yaml", "--update")
    assert "1 added, 1 gone, 1 moved" in outcome.err and "gone or switched off: LED 99" in outcome.err
    new = load_site("new.yaml")
    assert not new.by_id[99].enabled and new.by_id[100].position == pytest.approx(
        true.by_id[3].position, abs=0.03
    )
    assert new.by_id[12].position == pytest.approx(true.by_id[12].position, abs=0.03)
    assert new.by_id[100].size == pytest.approx((1.2, 0.3), rel=0.06)
    assert cv2.imread("new.png").std() > 10

    for clash in (["--out=map.yml"], ["--plot=a.png", "--receiver-out=receiver.yaml"], ["--plot=a.txt"], []):
        assert vlp(*command, *clash).status == 2


@pytest.mark.slow
def test_real_office_panels_are_found_on_their_grid(vlp, data, tmp_path):
    """Video and track by Andy Sloane. The track is his tracker's, not the truth."""
    folder = data / "cycloid-ceiling"
    pictures = np.frombuffer(gzip.decompress((folder / "data.raw.gz").read_bytes()), np.uint8)
    for n, picture in enumerate(pictures.reshape(-1, 480, 640)):
        cv2.imwrite(f"{tmp_path}/{n}.png", picture)
    track = np.loadtxt(folder / "golden.txt")[:200] * (-2.5146, -2.5146, -0.5)
    rows = np.c_[
        np.arange(200) / 30, track[:, :2], np.zeros((200, 3)), np.sin(track[:, 2]), np.cos(track[:, 2])
    ]
    np.savetxt(tmp_path / "track.tum", rows, "%.9f")
    (tmp_path / "car.yaml").write_text(
        "camera: {width: 640, height: 480, fx: 188.89, cx: 316.05, cy: 227.16,\n"
        "  mount: {rpy_deg: [0, 22, 0]},\n"
        "  distortion: {model: equidistant, coefficients: [0.015, 0, 0, 0]}}"
    )
    files = {"odometry": "track.tum", "receiver": "car.yaml", "out": "site.yaml"}
    flags = (f"--{flag}={tmp_path / name}" for flag, name in files.items())
    assert vlp("survey", tmp_path, "--frame-rate=30", *flags).status == 0

    leds, grid = load_site(tmp_path / "site.yaml").map, np.array([3.048, 3.6576])
    nodes = np.array([(i, j) for i in range(-2, 7) for j in range(-4, 3)])
    aside = np.linalg.norm(nodes[:, None] * grid - track[:, :2], axis=2)
    nodes = nodes[aside.min(1) < 2.8]  # Lamps behind the start are never passed.
    gaps = np.linalg.norm(nodes[:, None] * grid - leds.positions[:, :2], axis=2)
    found = gaps.argmin(1)
    steps = np.array([np.polyfit(nodes[:, axis], leds.positions[found, axis], 1)[0] for axis in (0, 1)])
    print(f"real: {len(leds)} lamps; {len(nodes)} pass near, within {gaps.min(1).max():.2f} m; grid {steps}")
    assert ((gaps < 1.0).sum(1) == 1).all() and gaps.min(1).max() < 0.35
    assert steps == pytest.approx(grid, rel=0.05)
    assert np.degrees(leds.yaws[found]) == pytest.approx(np.full(len(found), 90), abs=5)
