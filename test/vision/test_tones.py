import numpy as np
import pytest
from support.painter import camera, nearest, paint, tone, tone_site

from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.vision.detector import Detector


def detect(site, lights, **picture):
    """One blob for each light, in their order."""
    blobs = Detector(site, camera()).detect(paint(lights, **picture), 0)
    return [nearest(blobs, light)[0] for light in lights]


def row_of(tones, size=44):
    return [tone(35 + 62 * i, 60 + 30 * i, hz, size, phase=0.37 * i) for i, hz in enumerate(tones)]


@pytest.mark.parametrize("error", [-0.055, 0.0, 0.055])
def test_a_wrong_row_rate_does_not_change_ids(error):
    tones = (2000, 2500, 3000, 3500, 4000)
    blobs = detect(tone_site(*tones), row_of([hz * (1 + error) for hz in tones]))
    assert [blob.led for blob in blobs] == [1, 2, 3, 4, 5]
    assert [blob.rate_hz for blob in blobs] == pytest.approx([hz * (1 + error) for hz in tones], rel=0.01)


def test_each_lamp_may_be_off_its_own_way():
    tones, errors = (2000, 2500, 3000, 3500, 4000), (1.04, 0.96, 1.03, 0.97, 1.05)
    blobs = detect(tone_site(*tones), row_of(np.multiply(tones, errors)))
    assert [blob.led for blob in blobs] == [1, 2, 3, 4, 5]


def test_the_other_lamps_reveal_the_error_that_all_share():
    site = tone_site(2500, 3300, 5000, 5250, 7000)
    blobs = detect(site, row_of([hz * 1.04 for hz in (2500, 3300, 5000, 7000)]))
    assert [blob.channels[0] for blob in blobs] == [2500, 3300, 5000, 7000]
    (alone,) = detect(site, row_of([5000 * 1.03]))
    assert alone.led is None
    assert set(alone.channels) == {5000, 5250}


@pytest.mark.parametrize("step", [1.04, 1.08, 1.12])
def test_tones_closer_than_the_possible_error_are_ranked_but_not_named(step):
    tones = [round(4000 * step**i) for i in range(5)]
    blobs = detect(tone_site(*tones), row_of(np.multiply(tones, (1.01, 0.99, 1.0, 1.005, 0.995))))
    assert [blob.channels[0] for blob in blobs] == tones
    assert [blob.led for blob in blobs] == ([1, 2, 3, 4, 5] if step > 1.06 else [None] * 5)


def test_a_tone_that_the_site_lacks_has_a_rate_and_no_id():
    (blob,) = detect(tone_site(3000, 4000, 6000), row_of([4900]))
    assert (blob.led, blob.channels, blob.striped) == (None, (), True)
    assert blob.rate_hz == pytest.approx(4900, rel=0.01)
    assert blob.contrast > 0.9


def test_a_shared_tone_gives_a_channel_and_no_id():
    site = Site((Led(1, tone_hz=3000), Led(2, tone_hz=3000), Led(3, tone_hz=5000)), Signal("tones"))
    blobs = detect(site, row_of([3000, 3000, 5000]))
    assert [(blob.led, blob.channels) for blob in blobs] == [(None, (3000,)), (None, (3000,)), (3, (5000,))]


def test_tones_near_and_over_half_the_row_rate():
    blobs = detect(tone_site(5000, 13000, 21000), row_of([5000, 13000, 21000]), exposure=0.5)
    assert [blob.led for blob in blobs] == [1, 2, 3]


def test_stripes_that_saturation_fills_are_read_in_the_halo():
    light = tone(160, 120, 5000, 30, level=4000, halo=300)
    (blob,) = detect(tone_site(4000, 5000), [light], exposure=4.0)
    assert (blob.led, blob.saturated) == (2, True)
