"""A lamp shows its tone in the first frame only, so any later id is one that tracking carried."""

import pytest
from support.painter import Light, camera, nearest, paint, tone, tone_site

from vlp_localizer.vision.detector import Detector

SITE = tone_site(3000, 4000, 5000)
FRAME = 33_000_000


def started():
    detector = Detector(SITE, camera())
    lights = [tone(60 + 90 * i, 120, 3000 + 1000 * i) for i in range(3)]
    assert {blob.led for blob in detector.detect(paint(lights), 10 * FRAME)} == {1, 2, 3}
    return detector


def ids_after(detector, shift, t, size=30):
    lights = [Light(60 + 90 * i + shift, 120, size) for i in range(3)]
    blobs = detector.detect(paint(lights), t)
    return [nearest(blobs, light)[0].led for light in lights]


def test_ids_follow_lamps_that_speed_up():
    detector = started()
    for frame, shift in enumerate([5, 18, 45], 11):
        assert ids_after(detector, shift, frame * FRAME) == [1, 2, 3]


@pytest.mark.parametrize("shift", [30, 45, 55, 60])
def test_an_id_never_jumps_to_a_neighbour(shift):
    ids = ids_after(started(), shift, 11 * FRAME)
    assert all(led in (None, i) for i, led in enumerate(ids, 1))


@pytest.mark.parametrize("frames", [4, 6, 9])
def test_a_slow_camera_does_not_mistake_the_next_lamp_in_a_row(frames):
    lights = [Light(u, 120) for u in (50, 140, 230)]  # each has moved 80 px, to near its neighbour's place
    detector = started()
    blobs = detector.detect(paint(lights), (10 + frames) * FRAME)
    assert [blob.led for blob in blobs] == [None] * 3


@pytest.mark.parametrize("t", [10 * FRAME + 10**9, 10 * FRAME, 9 * FRAME])
def test_frames_far_apart_or_out_of_order_are_independent(t):
    assert ids_after(started(), 0, t) == [None] * 3


def test_reset_forgets():
    detector = started()
    detector.reset()
    assert ids_after(detector, 0, 11 * FRAME) == [None] * 3


def test_ids_outlast_one_black_frame():
    detector = started()
    assert detector.detect(paint([]), 11 * FRAME) == ()
    assert ids_after(detector, 3, 12 * FRAME) == [1, 2, 3]


def test_a_blob_of_another_size_does_not_inherit():
    assert ids_after(started(), 0, 11 * FRAME, size=10) == [None] * 3


def test_stripes_overrule_a_track_and_cast_doubt_on_the_rest():
    lights = [tone(60, 120, 4000), Light(150, 120), Light(240, 120)]
    blobs = started().detect(paint(lights), 11 * FRAME)
    assert [nearest(blobs, light)[0].led for light in lights] == [2, None, None]
