"""Measuring only where lamps are expected, against sweeping every picture."""

from dataclasses import replace

import numpy as np
import pytest
from support import runs
from support.painter import Light, camera, nearest, paint, tone, tone_site

from campaign.trial import RIGHT
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.measurements import Expected
from vlp_localizer.model.site import Led
from vlp_localizer.replay.sources import OdometryFeed
from vlp_localizer.vision.detector import Detector

TONES = tone_site(3000, 4000, 5000)
SITE = replace(TONES, leds=(*TONES.leds, Led(4, steady=True)))
FRAME = 33_000_000
DISCS = (3000, 4000, 5000, 6500)
STRAY = Light(270, 200, 24)


def scene(frame, tones=(3000, 4000), **looks):
    """LEDs 1 and 2, and the steady lamp 4, on the move."""
    shift = 1.37 * frame
    lights = [
        tone(50 + 90 * i + shift, 60 + shift / 2, hz, 36, phase=0.7 * frame, **looks)
        for i, hz in enumerate(tones)
    ]
    return [*lights, Light(80 + shift, 170, 10, square=True, aspect=6, angle=0.5)]


def watch(detector, frame, lights, shown=None, turned=False):
    """The pose is 2 px off, and wavers."""
    off = 2 * np.cos([frame, 2 * frame])
    places = [((light.v, light.u) if turned else (light.u, light.v)) + off for light in lights]
    expected = [Expected(led, *place, 5.0) for led, place in zip((1, 2, 4), places)]
    picture = paint([*(lights if shown is None else shown), STRAY], seed=frame)
    return detector.detect(picture.T if turned else picture, frame * FRAME, expected)


@pytest.mark.parametrize(
    "looks", [{}, {"slant": 0.5}, {"level": 700, "halo": 150}, {"square": True, "angle": 0.5}]
)
@pytest.mark.parametrize("readout", ["rows", "columns"])
@pytest.mark.slow
def test_windows_give_what_a_sweep_gives_but_for_strays(readout, looks):
    turned = readout == "columns"
    lens = camera((320, 240) if turned else (240, 320), readout=readout)
    detector, sweeps = Detector(SITE, lens), 0
    for frame in range(10):
        lights = scene(frame, **looks)
        blobs = watch(detector, frame, lights, turned=turned)
        sweeps += len(blobs) == 4
        for light, led in zip(lights, (1, 2, None)):
            blob, error = nearest(blobs, replace(light, u=light.v, v=light.u) if turned else light)
            assert blob.led == led and error < max(lens.pixel_sigma, 2 * blob.sigma)
    assert sweeps == 2


def test_swapped_lamps_show_their_own_names_within_a_third_of_a_second():
    detector = Detector(SITE, camera())
    for frame in range(11):
        lights = scene(frame, (4000, 3000) if frame else (3000, 4000))
        blobs = watch(detector, frame, lights)
        if frame > 8:
            assert [nearest(blobs, light)[0].led for light in lights] == [2, 1, None]


@pytest.mark.parametrize("other", [3400, 4000])
def test_a_lamp_with_another_tone_in_a_window_never_keeps_the_name(other):
    detector = Detector(tone_site(3000, other), camera())
    for frame in range(5):
        lights = scene(frame, (other, 3000) if frame > 2 else (3000, other))[:2]
        blobs = watch(detector, frame, lights)
        assert [nearest(blobs, light)[0].led for light in lights] == ([2, 1] if frame > 2 else [1, 2])


def test_a_name_never_comes_from_the_pose():
    detector = Detector(SITE, camera())
    for frame in range(4):
        lights = [replace(light, chips="1") for light in scene(frame)]
        assert {blob.led for blob in watch(detector, frame, lights)} == {None}


@pytest.mark.parametrize("change", ["goes out", "comes on", "jumps"])
def test_a_change_in_a_window_brings_a_sweep_at_once(change):
    detector, lights = Detector(SITE, camera()), scene(0)
    before = lights[1:] if change == "comes on" else lights
    after = {
        "goes out": lights[1:],
        "comes on": lights,
        "jumps": [replace(one, v=one.v + 45) for one in lights],
    }
    assert [len(watch(detector, frame, lights, before)) - len(before) for frame in (0, 1)] == [1, 0]
    blobs = watch(detector, 2, lights, after[change])
    assert len(blobs) == len(after[change]) + 1
    assert all(nearest(blobs, light)[1] < 0.3 for light in after[change])


def test_expectations_outside_the_picture_are_survived():
    detector = Detector(SITE, camera())
    for frame, u in enumerate([50, -400, 50, 319, 50, 900]):
        expected = [Expected(led, u, 60, 4.0) for led in (1, 3, 4)]
        assert 1 in [
            blob.led for blob in detector.detect(paint(scene(0), seed=frame), frame * FRAME, expected)
        ]


def test_a_repeated_picture_gives_the_same_blobs_wherever_lamps_are_expected():
    detector, picture = Detector(SITE, camera()), paint(scene(0))
    blobs = [detector.detect(picture, n * FRAME, [Expected(1, 50 + n, 60, 4.0)]) for n in range(3)]
    assert len({tuple((blob.u, blob.v) for blob in frame) for frame in blobs}) == 1


def discs(frame):
    """Four lamps that speed up."""
    return [
        tone(40 + 75 * i + 0.4 * frame**2, 50 + 40 * i + frame, hz, 36, phase=0.7 * frame)
        for i, hz in enumerate(DISCS)
    ]


def follow(detector, frame, lights, shown):
    """The blobs, and whether the detector did without the pose."""
    foreseen = detector.foreseen(frame * FRAME)
    expected = foreseen or [Expected(n + 1, light.u, light.v, 4.0) for n, light in enumerate(lights)]
    return detector.detect(paint(shown, seed=frame), frame * FRAME, expected), bool(foreseen)


def test_discs_are_followed_by_their_own_motion_until_one_goes_out():
    detector, alone = Detector(tone_site(*DISCS), camera()), []
    for frame in range(7):
        shown = discs(frame)[frame >= 5 :]
        blobs, foreseen = follow(detector, frame, discs(frame), shown)
        alone.append(foreseen)
        assert sorted(blob.led for blob in blobs) == [1, 2, 3, 4][frame >= 5 :]
        assert all(nearest(blobs, light)[1] < 0.2 for light in shown)
    assert alone == [False, False, True, True, True, True, False]


@pytest.mark.parametrize("plain", [False, True])
def test_a_tracked_sweep_leaves_out_steady_light_only_if_every_lamp_shows_stripes(plain):
    lights, stranger = discs(0), tone(270, 50, 8500, 36)
    shown = [replace(lights[0], chips="1") if plain else lights[0], *lights[1:], Light(50, 200, 24)]
    blobs, _ = follow(Detector(tone_site(*DISCS), camera()), 0, lights, shown + [stranger] * (not plain))
    assert sum(not blob.striped for blob in blobs) == 2 * plain
    assert sum(blob.striped for blob in blobs) == (3 if plain else 5)


CARRY = [[0.5, 2.5], [0.5, 0], [4, 0], {"carry": {"to": [7, 0], "seconds": 1}}, [11, 0]]
FISHEYE = {"fx": 200, "distortion": {"model": "equidistant", "coefficients": [0.01, 0, 0, 0]}}
DRIVES = {
    "demo": {"duration": 5, "camera": {"rate_hz": 30}},
    "warehouse": {"route": {"waypoints": CARRY}, "camera": {"rate_hz": 15, "encoding": "raw"}},
    "office": {"duration": 6, "camera": {"rate_hz": 15}, "receiver": {"camera": FISHEYE}},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "odometry"), [("demo", True), ("demo", False), ("warehouse", True), ("office", True)]
)
def test_a_drive_is_tracked_as_well_through_windows(name, odometry):
    drive = runs.drive(name, **DRIVES[name])
    localizers = [Localizer(drive.site, drive.receiver) for _ in range(2)]
    localizers[0].sweeps_always = True
    for localizer in localizers if name == "office" else ():
        localizer.set_initial_pose(drive.truth.pose(0))
    feeds = [OdometryFeed(drive.odometry if odometry else None, localizer) for localizer in localizers]
    results = [], []
    for t, picture in drive.frames():
        for localizer, feed, own in zip(localizers, feeds, results):
            feed.advance(t)
            own.append(replace(localizer.locate_picture(picture, t), picture=None))
    swept, windowed = (runs.Scored(own, drive.truth) for own in results)
    spared = np.mean([b.blobs != a.blobs for a, b in zip(*results)])
    print(f"\n{name}, swept: {swept}\nwindows, in {spared:.0%} of pictures: {windowed}")
    right = np.array([run.horizontal <= RIGHT for run in (swept, windowed)])
    before, after = (np.percentile(run.errors[right.all(0)], 95) for run in (swept, windowed))
    print(f"right: {right.sum(1)}; P95 where both are: {100 * before:.2f} and {100 * after:.2f} cm")
    assert spared > 0.5 and right[1].sum() >= right[0].sum() > len(swept.ok) / 2
    assert after < before + 0.002 and windowed.outside <= swept.outside
    assert not (swept.horizontal > swept.radii)[-40:].any()  # After the carry, under one row of lamps.
