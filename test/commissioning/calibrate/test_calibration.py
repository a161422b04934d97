"""Calibration of simulated recordings, against the values that were planted in them."""

from dataclasses import replace

import numpy as np
import pytest
from support.commissioning import RAMP, RECEIVER, ROOM, driven, hall, measure, recorded, scattered, with_leds

from vlp_localizer.commissioning.calibrate.calibration import calibrate
from vlp_localizer.commissioning.calibrate.camera_model import bundle
from vlp_localizer.commissioning.calibrate.light_model import Light
from vlp_localizer.commissioning.calibrate.readings import flatten, repeated_extreme
from vlp_localizer.commissioning.calibrate.row_rate import stripe_rate
from vlp_localizer.commissioning.calibrate.sightings import identify
from vlp_localizer.commissioning.least_squares import Linear
from vlp_localizer.model.light import Photodiode, received_power
from vlp_localizer.model.measurements import Blob, Epoch
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import InputError

GAINS, ANGLES = np.array([1.0, 1.4, 0.8, 1.15, 0.9]), np.array([60.0, 45.0, 70.0, 38.0, 55.0])
PHOTODIODE = Receiver(None, Photodiode())
UNEVEN = with_leds(ROOM, gain=GAINS.tolist(), semi_angle_deg=ANGLES.tolist())


def diode(**keys):
    return replace(RECEIVER, photodiode=replace(RECEIVER.photodiode, **keys))


def states(calibration):
    return {(v.parameter.name, v.parameter.led): v.state for v in calibration.fit.verdicts}


def gain_errors(site, true_gains):
    ratios = site.map.gains[: len(true_gains)] / true_gains
    return np.abs(ratios / np.median(ratios) - 1)


def spoiled(epochs, seed):
    """One reading in 15 is shaded, and one picture in 20 has two ids exchanged."""
    rng = np.random.default_rng(seed)
    for epoch in epochs:
        readings = [
            replace(r, rss=r.rss * rng.uniform(0.1, 0.7)) if rng.random() < 1 / 15 else r
            for r in epoch.readings
        ]
        blobs = list(epoch.blobs)
        if len(blobs) > 1 and rng.random() < 1 / 20:
            blobs[:2] = replace(blobs[0], led=blobs[1].led), replace(blobs[1], led=blobs[0].led)
        yield Epoch(epoch.t, tuple(blobs), tuple(readings))


@pytest.mark.parametrize("case", ["level", "tilted", "outliers and a wandering gain"])
@pytest.mark.slow
def test_gains_beams_and_offset_with_no_truth(case):
    rough, poses = case.startswith("outliers"), scattered(500, 1, tilt_deg=20 * (case == "tilted"))
    epochs = measure(UNEVEN, diode(offset=(0.05, -0.03, 0.0)), poses, wander=0.5 * rough)
    calibration = calibrate(recorded(RECEIVER, list(spoiled(epochs, 2)) if rough else epochs), ROOM)
    site, receiver = calibration.fit.site, calibration.fit.receiver
    gain, angle = (
        gain_errors(site, GAINS).max(),
        np.abs([led.semi_angle_deg for led in site.leds] - ANGLES).max(),
    )
    offset = np.hypot(*np.subtract(receiver.photodiode.offset[:2], (0.05, -0.03)))
    print(f"\nsimulated, {case}: gains {gain:.2%}, semi-angles {angle:.2f} deg, offset {100 * offset:.2f} cm")
    assert gain < 0.02 and angle < 2 and offset < 0.005
    assert receiver.photodiode.rss_sigma == pytest.approx(0.02, rel=0.2)
    assert receiver.camera.pixel_sigma == pytest.approx(0.4, rel=0.2)
    assert receiver.photodiode.rss_scale == (0 if rough else pytest.approx(900, rel=0.02))
    assert [led.position for led in site.leds] == [led.position for led in ROOM.leds]
    found = states(calibration)
    assert (found["photodiode.response_order", None] == "undetermined") == (case != "tilted")
    for name in ("camera.mount yaw", "camera.row_rate_hz", "camera.time_offset", "photodiode.time_offset"):
        assert found[name, None] == "undetermined"
    assert (receiver.camera.mount, receiver.photodiode.response_order) == (None, 1.0)
    before, after = (errors.figures() for errors in calibration.errors[1])
    assert after["median"] < before["median"] / 3


def test_a_tilting_receiver_shows_its_response_normal_and_noise_floor_and_a_tilted_lamp():
    true = diode(normal=(0.05, -0.04, 1.0), response_order=1.5, fov_deg=70)
    site = with_leds(UNEVEN, normal={5: (0.1, 0.0, -1.0)})
    poses = scattered(600, 3, tilt_deg=25, height=1.0)
    epochs = measure(site, true, poses, rss_floor_noise=0.4)
    fit = calibrate(recorded(replace(RECEIVER, camera=None), epochs), ROOM, poses).fit
    photodiode = fit.receiver.photodiode
    assert photodiode.response_order == pytest.approx(1.5, abs=0.03)
    assert photodiode.normal == pytest.approx((0.05, -0.04, 1.0), abs=0.008)
    assert photodiode.rss_noise == pytest.approx(0.4, rel=0.25)
    assert 66 < photodiode.fov_deg <= 71
    assert fit.site.by_id[5].normal == pytest.approx((0.1, 0.0, -0.995), abs=0.015)
    assert [led.normal for led in fit.site.leds[:4]] == [(0.0, 0.0, -1.0)] * 4


@pytest.mark.slow
def test_a_drive_shows_the_mount_the_row_rate_and_both_delays():
    camera = {
        "mount": {"xyz": [0.14, 0.03, 0.3], "rpy_deg": [1, -1.5, 94]},
        "time_offset": 0.03,
        "row_rate_hz": 20000,
    }
    true = {"camera": camera, "photodiode": {"time_offset": 0.45}}
    drive, recording = driven(true_receiver=true, route={"wobble_deg": 0}, flaws={"slope_deg": 0})
    fit = calibrate(recording, drive.site).fit
    camera = fit.receiver.camera
    true = drive.true_receiver.camera
    assert camera.mount.position[:2] == pytest.approx(true.mount.position[:2], abs=0.005)
    assert np.degrees(camera.mount.rpy - true.mount.rpy) == pytest.approx([0, 0, 0], abs=0.3)
    assert camera.row_rate_hz == pytest.approx(20000, rel=0.04)
    assert camera.time_offset == pytest.approx(true.time_offset, abs=0.005)
    assert fit.receiver.photodiode.time_offset == pytest.approx(0.45, abs=0.02)


@pytest.mark.parametrize("delay", [1.0, -0.3])
@pytest.mark.slow
def test_an_uneven_floor_and_a_ramp_under_one_or_two_leds_are_not_taken_for_the_mount(delay):
    drive, recording = hall(7, delay, world=RAMP, receiver={"photodiode": None}, duration=80)
    fit, true = calibrate(recording, drive.site).fit, drive.true_receiver.camera
    camera = fit.receiver.camera
    turn = np.degrees(np.linalg.norm((camera.mount.inverse() @ true.mount).rotation_vector))
    shift, late = np.hypot(*(camera.mount.position - true.mount.position)[:2]), camera.time_offset + delay
    print(f"\nsimulated hall with a ramp: mount {turn:.2f} deg, {100 * shift:.2f} cm; delay {late:.3f} s")
    assert turn < 0.3 and shift < 0.01 and abs(late) < 0.01
    assert fit.site == drive.site


def test_the_slopes_are_those_of_the_errors():
    drive, recording = driven(duration=4, camera={"rate_hz": 4})
    found = bundle(
        identify(recording, drive.site, drive.receiver), drive.site, drive.receiver, drive.odometry
    )
    found, diode = found.fitted(found.model), drive.receiver.photodiode
    light = Light.of(flatten(recording.rss, drive.site, diode), found.track(), drive.site, diode, True)
    rng = np.random.default_rng(0)
    for model in (found.model, light.model()):
        for name, unknown in model.unknowns.items():
            values = unknown.values + rng.normal(0, 0.003, unknown.values.shape)
            model = model.changed(name, values=values, free=np.ones(values.shape, bool))
        plain = replace(model, terms={name: replace(term, slopes=None) for name, term in model.terms.items()})
        given, true = (Linear(each).jacobian.toarray() for each in (model, plain))
        assert (np.abs(given - true).max(0) <= 0.05 * np.abs(true).max(0)).all()


@pytest.mark.slow
def test_truth_at_other_stamps_gives_the_cameras_height_too():
    true = {"camera": {"mount": {"xyz": [0.1, 0, 0.36], "rpy_deg": [0, 0, 90]}}}
    drive, recording = driven(odometry=False, true_receiver=true, duration=6)
    calibration = calibrate(recording, drive.site, drive.truth.sample(drive.truth.stamps[::7]))
    place = calibration.fit.receiver.camera.mount.position
    assert place == pytest.approx(drive.true_receiver.camera.mount.position, abs=0.004)
    before, after = (errors.figures()["median"] for errors in calibration.errors[1])
    assert before > 3 and after < 2


def test_truth_of_another_frame_is_not_used(caplog):
    drive, recording = driven(odometry=False, duration=6)
    truth = replace(drive.truth, positions=drive.truth.positions[::-1] * 2)
    assert calibrate(recording, drive.site, truth).fit.receiver.camera.mount is drive.receiver.camera.mount
    assert "the truth does not agree" in caplog.text


def test_a_receiver_at_rest_changes_no_beam_and_no_offset():
    drive, recording = driven(route={"waypoints": [[2, 2], {"wait": 5}]}, errors={"gain": 0.2})
    calibration = calibrate(recording, drive.site)
    changed = {name for (name, _), state in states(calibration).items() if state == "fitted"}
    assert changed == {
        "gain",
        "camera.pixel_sigma",
        "photodiode.rss_sigma, rss_noise",
        "photodiode.rss_scale",
    }
    assert [led.semi_angle_deg for led in calibration.fit.site.leds] == [60] * 5
    assert calibration.fit.receiver.photodiode.offset == drive.receiver.photodiode.offset


def test_an_unheard_led_keeps_its_values_and_the_others_keep_their_scale():
    far = Led(9, (40.0, 40.0, 3.0), gain=2.2, semi_angle_deg=50)
    stated = Site((*with_leds(ROOM, gain=[2.0] * 5).leds, far))
    receiver, poses = Receiver(None, Photodiode()), scattered(150, 4)
    calibration = calibrate(recorded(receiver, measure(UNEVEN, receiver, poses)), stated, poses)
    assert calibration.fit.site.by_id[9] == far and states(calibration)["gain", 9] == "undetermined"
    assert calibration.fit.site.map.gains[:5] == pytest.approx(2 * GAINS, rel=0.03)


def along(start, end, count=200):
    """Level poses a second apart."""
    return replace(
        scattered(count, 0),
        rotations=np.tile(np.eye(3), (count, 1, 1)),
        positions=np.linspace(start, end, count),
    )


def in_a_real_room(site, poses, seed):
    """Reflections add 5 % of error to each LED, in waves a few metres long."""
    rng = np.random.default_rng(seed)
    waves, phases = rng.normal(0, 1.5, (3, len(site.leds), 8)), rng.uniform(0, 7, (len(site.leds), 8))
    factors = np.exp(0.025 * np.sin(np.tensordot(poses.positions, waves, 1) + phases).sum(-1))
    return [
        replace(e, readings=tuple(replace(r, rss=r.rss * own[r.led - 1]) for r in e.readings))
        for e, own in zip(measure(site, PHOTODIODE, poses, rss_noise=0.01), factors)
    ]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.slow
def test_one_pass_through_a_real_room_gives_lamps_of_one_type_one_beam_and_no_tilt(seed):
    true, path = with_leds(UNEVEN, semi_angle_deg=[45.0] * 5), along((0.3, 2.0, 0), (4.7, 2.3, 0))
    fit = calibrate(recorded(PHOTODIODE, in_a_real_room(true, path, seed)), ROOM, path).fit
    angles, elsewhere = [led.semi_angle_deg for led in fit.site.leds], scattered(200, 1)
    rss = [
        received_power(site.map, receiver.photodiode.unbounded, elsewhere.rotations, elsewhere.positions)
        for site, receiver in ((fit.site, fit.receiver), (true, PHOTODIODE))
    ]
    errors = np.std(np.log(rss[0] / rss[1]), axis=1).mean()
    print(f"\nsimulated, one pass: semi-angles {min(angles)} to {max(angles)}, {errors:.1%} off elsewhere")
    assert np.ptp(angles) < 6 and np.median(angles) == pytest.approx(45, abs=4) and errors < 0.05
    assert [led.normal for led in fit.site.leds] == [led.normal for led in ROOM.leds]


def test_an_unheard_lamp_borrows_the_beam_of_its_type_and_a_steady_one_lacks_nothing():
    others = Led(8, (40.0, 40.0, 3.0)), Led(9, (2.0, 2.0, 3.0), semi_angle_deg=50, steady=True)
    poses, narrow = scattered(100, 4), with_leds(ROOM, semi_angle_deg=[25.0] * 5)
    recording = recorded(PHOTODIODE, measure(narrow, PHOTODIODE, poses))
    calibration = calibrate(recording, Site((*ROOM.leds, *others)), poses)
    assert [led.semi_angle_deg for led in calibration.fit.site.leds] == pytest.approx([25] * 6 + [50], abs=1)
    assert states(calibration)["semi_angle_deg", 8] == "fitted" and ("gain", 9) not in states(calibration)


def test_a_map_that_is_worse_than_it_says_gets_a_wider_sigma():
    rng = np.random.default_rng(5)
    grid = Site(
        tuple(Led(n, (0.5 + n % 4 * 1.3, 0.5 + n // 4 * 1.3, 3.0)) for n in range(16)), position_sigma=0.001
    )
    true = with_leds(grid, position=[tuple(led.position + rng.normal(0, 0.01, 3)) for led in grid.leds])
    camera, stated = replace(RECEIVER, photodiode=None), with_leds(grid, position_sigma={0: 0.0, 1: 0.05})
    fit = calibrate(recorded(camera, measure(true, camera, scattered(60, 5))), stated).fit
    assert fit.site.position_sigma == pytest.approx(0.01, rel=0.35)
    assert [led.position_sigma for led in fit.site.leds[:3]] == [fit.site.position_sigma, 0.05, None]


@pytest.mark.slow
def test_two_hundred_leds():
    rng = np.random.default_rng(6)
    grid = Site(tuple(Led(n, (n % 20 * 2.0, n // 20 * 2.0, 3.0)) for n in range(200)))
    gains, receiver = rng.uniform(0.7, 1.4, 200), Receiver(None, Photodiode())
    poses = scattered(700, 6, size=(38, 18))
    epochs = measure(with_leds(grid, gain=gains.tolist()), receiver, poses)
    site = calibrate(recorded(receiver, epochs), grid, poses).fit.site
    assert np.percentile(gain_errors(site, gains), 90) < 0.02


def test_a_floor_is_told_from_a_steady_reading():
    epochs = measure(ROOM, RECEIVER, scattered(50, 7))
    floored = [
        replace(e, readings=tuple(replace(r, rss=max(r.rss, 20.0)) for r in e.readings)) for e in epochs
    ]
    assert repeated_extreme(floored) == 20.0
    assert repeated_extreme(epochs) is None and repeated_extreme(epochs[:1] * 50) is None


@pytest.mark.parametrize("factor", [1.0, 1.2, 0.5])
def test_stripes_give_the_row_rate_even_when_tones_are_evenly_spaced(factor):
    tones = 3000 * 1.2 ** np.arange(5)
    site = Site(tuple(Led(n, tone_hz=tone) for n, tone in enumerate(tones)), Signal("tones"))
    frames = [Epoch(0, tuple(Blob(0, 0, rate_hz=tone / factor) for tone in tones))]
    assert stripe_rate(frames, site).factor == pytest.approx(factor, rel=1e-3)


def test_pictures_that_give_no_pose_are_refused():
    epochs = [replace(epoch, blobs=epoch.blobs[:2]) for epoch in measure(ROOM, RECEIVER, scattered(30, 8))]
    with pytest.raises(InputError, match="no picture gives a pose"):
        calibrate(recorded(RECEIVER, epochs), ROOM)


def test_three_leds_are_enough():
    three, true = (replace(site, leds=site.leds[:3]) for site in (ROOM, UNEVEN))
    poses = scattered(250, 9, size=(3.5, 3.5))
    epochs = measure(true, RECEIVER, replace(poses, positions=poses.positions + (0.5, 1, 0)))
    calibration = calibrate(recorded(RECEIVER, epochs), three)
    assert gain_errors(calibration.fit.site, GAINS[:3]).max() < 0.02
    assert states(calibration)["camera.pixel_sigma", None] == "undetermined"


def test_truth_without_headings_does_not_turn_the_mount():
    poses = scattered(40, 10)
    truth = replace(poses, rotations=np.tile(np.eye(3), (40, 1, 1)))
    assert (
        calibrate(recorded(RECEIVER, measure(ROOM, RECEIVER, poses)), ROOM, truth).fit.receiver.camera.mount
        is None
    )
