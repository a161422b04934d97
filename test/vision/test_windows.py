"""Measuring only where lamps are expected, against sweeping every picture."""

from dataclasses import replace

import numpy as np
import pytest
from support import runs
from support.painter import Light, camera, nearest, paint, tone, tone_site

from vlp_localizer.localizer import Localizer
from vlp_localizer.model.measurements import Expected
from vlp_localizer.model.site import Led
from vlp_localizer.replay.sources import OdometryFeed
from vlp_localizer.vision.detector import Detector

TONES = tone_site(3000, 4000, 5000)
SITE = replace(TONES, leds=(*TONES.leds, Led(4, steady=True)))
FRAME = 33_000_000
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


@pytest.mark.slow
@pytest.mark.parametrize("odometry", [True, False])
def test_a_drive_is_tracked_as_well_through_windows(odometry):
    drive = runs.drive("demo", duration=5, camera={"rate_hz": 30})
    localizers = [Localizer(drive.site, drive.receiver) for _ in range(2)]
    localizers[0].sweeps_always = True
    feeds = [OdometryFeed(drive.odometry if odometry else None, localizer) for localizer in localizers]
    results = [], []
    for t, picture in drive.frames():
        for localizer, feed, own in zip(localizers, feeds, results):
            feed.advance(t)
            own.append(replace(localizer.locate_picture(picture, t), picture=None))
    swept, windowed = (runs.Scored(own, drive.truth) for own in results)
    spared = np.mean([len(b.blobs) < len(a.blobs) for a, b in zip(*results)])
    print(f"\nswept: {swept}\nwindows, in {spared:.0%} of pictures: {windowed}")
    assert spared > 0.5 and windowed.ok.sum() >= swept.ok.sum()
    assert windowed.percentile(95) < swept.percentile(95) + 0.002
