import numpy as np
import pytest
from support.painter import Light, camera, paint

from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.vision.detector import Detector

WORDS = ("10101111011000", "10101111000000", "10101111100000", "10101100110010", "10101001110110")
CODES = Site(tuple(Led(i, code=code) for i, code in enumerate(WORDS)), Signal("codes", 10000))
TDM = Site(tuple(Led(i, slot=i % 4) for i in range(24)), Signal("tdm", 10000, 5, 4, 3))
FRAME = 33_000_000


def packet(led, bits=5):
    digits = f"{led:0{bits}b}"
    return "000111" + "".join("10" if bit == "1" else "01" for bit in digits + str(digits.count("1") % 2))


def watch(site, chips, size, frames=1, seed=0, rows_per_chip=3.0, **picture):
    """The lamp's blob in each frame, as it drifts sideways."""
    rng, detector = np.random.default_rng(seed), Detector(site, camera())
    lights = [Light(100 + 4 * i, 120, size, chips, rows_per_chip, rng.uniform(0, 99)) for i in range(frames)]
    return [
        detector.detect(paint([light], seed=i, **picture), i * FRAME)[0] for i, light in enumerate(lights)
    ]


@pytest.mark.parametrize("picture", [{}, {"gamma": 2.2}, {"exposure": 3.0, "blur_last": True}])
@pytest.mark.parametrize("rows_per_chip", [2.85, 3.0, 3.15])
@pytest.mark.slow
def test_one_frame_names_a_large_lamp(rows_per_chip, picture):
    for site, led, chips in [(CODES, i, WORDS[i]) for i in range(5)] + [
        (TDM, i, packet(i)) for i in (0, 13, 23)
    ]:
        (blob,) = watch(site, chips, 70, seed=led, rows_per_chip=rows_per_chip, **picture)
        assert blob.led == led
        assert blob.rate_hz == pytest.approx(30000 / rows_per_chip, rel=0.02)


@pytest.mark.parametrize(("site", "size"), [(CODES, 28), (TDM, 34)], ids=["codes", "tdm"])
def test_parts_of_a_word_add_up_over_frames(site, size):
    first = last = 0
    for led in range(5):
        blobs = watch(site, WORDS[led] if site is CODES else packet(led), size, frames=12, seed=led)
        assert {blob.led for blob in blobs} <= {None, led}
        assert all(site.channel_of(site.by_id[led]) in blob.channels for blob in blobs if blob.channels)
        first, last = first + (blobs[0].led == led), last + (blobs[-1].led == led)
    assert first < last == 5


@pytest.mark.parametrize("blurred", [{}, {"rows_per_chip": 1.5, "blur_last": True, "blur": 0.5}])
def test_words_that_the_site_lacks_get_no_id(blurred):
    bad_parity = packet(9)[:-2] + packet(9)[-2:][::-1]
    for site, chips in [(CODES, "10101111010000"), (TDM, packet(29)), (TDM, bad_parity)]:
        for blob in watch(site, chips, 90, frames=8, **blurred):
            assert (blob.led, blob.channels, blob.striped) == (None, (), True)


def test_the_steady_light_around_a_slot_is_not_read_as_chips():
    for led in range(0, 24, 3):
        blobs = watch(TDM, 2 * packet(led) + 20 * "h", 50, frames=10, seed=led, gamma=2.2)
        assert {blob.led for blob in blobs} <= {None, led}


@pytest.mark.parametrize("dome", [0.0, 0.6])
@pytest.mark.slow
def test_a_slot_that_begins_within_a_lamp_does_not_move_it(dome):
    detector, errors = Detector(TDM, camera()), []
    for phase in np.arange(0, 58, 0.9):
        light = Light(160.3, 120.2, 60, packet(9) + 40 * "h", phase=phase, dome=dome)
        (blob,) = detector.detect(paint([light]), 0)
        assert np.hypot(blob.u - light.u, blob.v - light.v) < max(0.3, 2 * blob.sigma)
        errors.append(abs(blob.v - light.v))
    assert np.percentile(errors, 90) < 0.3


def test_a_lamp_shows_stripes_only_in_its_slot_even_if_too_small_to_read():
    assert not any(blob.striped for blob in watch(TDM, "h", 24, frames=5))
    blobs = watch(TDM, packet(5), 24, frames=10)
    assert all(blob.striped for blob in blobs)
    assert blobs[0].led is None


def test_one_edge_of_a_slow_chip_counts_as_a_stripe():
    site = Site(TDM.leds, Signal("tdm", 1000, 5, 4, 3))
    light = Light(160, 120, 30, "10", rows_per_chip=30, phase=-0.15)
    (blob,) = Detector(site, camera()).detect(paint([light]), 0)
    assert blob.striped
    assert abs(blob.v - 120) < 2 * blob.sigma


def test_an_id_lasts_through_the_other_slots():
    detector = Detector(TDM, camera())
    for i, chips in enumerate([packet(7)] + 9 * ["h"]):
        (blob,) = detector.detect(paint([Light(60 + 15 * i, 120, 70, chips)], seed=i), i * FRAME)
        assert (blob.led, blob.channels, blob.striped) == (7, (3,), i == 0)


def test_packets_are_told_apart_among_thousands():
    site = Site(tuple(Led(i, slot=i % 8) for i in range(4000)), Signal("tdm", 10000, 12, 8, 2))
    assert watch(site, packet(2741, 12), 120)[0].led == 2741


def test_codes_of_different_lengths_and_codes_that_are_one_another_shifted():
    codes = ("1101000", "111010010", "1100101", "0101110")
    site = Site(tuple(Led(i, code=code) for i, code in enumerate(codes)), Signal("codes", 10000))
    assert [watch(site, code, 70)[0].led for code in codes] == [0, 1, None, None]
