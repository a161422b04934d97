import os

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.light import demodulate, flicker, heard, ratio_errors, sample, slots, tdm_site, tone_site, tones

from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import InputError
from vlp_localizer.photodiode.demodulator import Demodulator

RATE = 48_000
SWINGS = {1: 1.0, 2: 0.5, 3: 0.7}
SITES = {"tones": tone_site((2300, 3100, 4300)), "tdm": tdm_site({1: 0, 2: 1, 3: 2}, chip_rate=8000)}
START = 1_700_000_000_123_456_789
schemes = pytest.mark.parametrize("scheme", SITES)


def recording(scheme, seconds=1.0):
    rng = np.random.default_rng(0)
    by_tone = dict(zip((2300, 3100, 4300), SWINGS.values()))
    light = tones(by_tone, rng) if scheme == "tones" else slots(SITES["tdm"], SWINGS, 0.004)
    return sample(light, RATE, seconds) + rng.normal(0, 0.02, round(RATE * seconds))


def chunks(samples, cuts, rate=RATE):
    edges = [0, *cuts, len(samples)]
    return [(START + round(start / rate * 1e9), samples[start:stop]) for start, stop in zip(edges, edges[1:])]


def feed(scheme, stamped, **options):
    demodulator = Demodulator(SITES[scheme], RATE, **options)
    return [epoch for t, chunk in stamped for epoch in demodulator.push(t, chunk)]


@schemes
@settings(max_examples=8)
@given(
    cuts=st.lists(st.integers(0, 19_200), max_size=30).map(sorted), rate=st.sampled_from([None, 4.0, 33.0])
)
@pytest.mark.slow
def test_chunking_changes_nothing(scheme, cuts, rate):
    samples = recording(scheme, 0.4)
    whole = feed(scheme, chunks(samples, []), rate=rate)
    assert heard(whole) == {1, 2, 3}
    assert feed(scheme, chunks(samples, cuts), rate=rate) == whole


@schemes
def test_epochs_are_stamped_at_the_middle_of_their_windows(scheme):
    stamped = chunks(recording(scheme, 0.35), [])
    assert [epoch.t - START for epoch in feed(scheme, stamped)] == [50_000_000, 150_000_000, 250_000_000]
    assert [epoch.t - START for epoch in feed(scheme, stamped, window=0.2, rate=20)] == [
        n * 50_000_000 for n in (2, 3, 4, 5)
    ]


@schemes
@pytest.mark.parametrize("jitter", [0.0005, 0.004])
def test_jittery_stamps_cut_no_holes(scheme, jitter):
    stamped, rng = chunks(recording(scheme), range(480, RATE, 480)), np.random.default_rng(1)
    steady = feed(scheme, stamped)
    shaky = feed(scheme, [(t + int(rng.uniform(-jitter, jitter) * 1e9), chunk) for t, chunk in stamped])
    assert len(shaky) == 10 and ratio_errors(shaky, SWINGS).max() < 0.03
    assert max(abs(a.t - b.t) for a, b in zip(steady, shaky)) < jitter * 1e9


@pytest.mark.parametrize("error", [-0.01, 0.01])
@pytest.mark.slow
def test_time_follows_the_stamps_when_the_adc_clock_is_off(error):
    epochs = feed("tones", chunks(recording("tones", 4), range(480, 4 * RATE, 480), RATE * (1 + error)))
    assert len(epochs) == 40 and ratio_errors(epochs, SWINGS).max() < 0.03
    assert (epochs[-1].t - START) / 1e9 == pytest.approx(3.95 / (1 + error), abs=0.004)


@schemes
@pytest.mark.parametrize("lost", [1, 3, 30])
def test_lost_chunks_keep_time_and_ratios(scheme, lost):
    stamped = chunks(recording(scheme), range(480, RATE, 480))
    epochs = feed(scheme, stamped[:34] + stamped[34 + lost :])
    assert (epochs[-1].t - START) / 1e9 == pytest.approx(0.95 if lost < 30 else 0.89, abs=1e-4)
    assert ratio_errors(epochs, SWINGS).max() < 0.03


@schemes
def test_a_stamp_that_jumps_back_starts_again(scheme):
    stamped = chunks(recording(scheme, 0.35), range(480, 16_800, 480))
    epochs = feed(scheme, stamped + stamped)
    assert [epoch.t - START for epoch in epochs] == [50_000_000, 150_000_000, 250_000_000] * 2
    assert ratio_errors(epochs, SWINGS).max() < 0.03


@schemes
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("value", [0.0, 4095.0, 0.1, np.nan, np.inf, 1e300])
def test_a_dead_input_gives_empty_epochs(scheme, value):
    samples = np.full(RATE // 4, value)
    samples[7000] = 1.0
    assert [epoch.readings for epoch in demodulate(SITES[scheme], samples, RATE)] == [(), ()]


@schemes
@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_the_unit_does_not_matter(scheme, scale):
    assert ratio_errors(demodulate(SITES[scheme], scale * recording(scheme, 0.2), RATE), SWINGS).max() < 0.03


@pytest.mark.parametrize(
    "site",
    [tone_site(np.round(1000 * 1.08 ** np.arange(36))), tdm_site({led: led % 8 for led in range(256)})],
    ids=list(SITES),
)
@pytest.mark.slow
def test_noise_alone_is_never_a_led(site):
    """VLP_NOISE_SECONDS=3600 makes it the full hour."""
    seconds, rng = int(os.environ.get("VLP_NOISE_SECONDS", 60)), np.random.default_rng(0)
    demodulator, room = Demodulator(site, 96_000), flicker(np.arange(96_000) / 96_000, 100, 10)
    for second in range(seconds):
        epochs = demodulator.push(second * 10**9, rng.normal(size=96_000) + second % 2 * room)
        assert len(epochs) == 10 and heard(epochs) == set()


def test_a_shared_tone_names_only_its_channel():
    readings = demodulate(tone_site((2300, 3100, 4300, 2300)), recording("tones", 0.1), RATE)[0].readings
    assert [(reading.led, reading.channel) for reading in readings] == [(None, 2300), (2, 3100), (3, 4300)]


@pytest.mark.parametrize(
    ("site", "options", "words"),
    [
        (Site((Led(1, code="0011"),), Signal("codes", 1000)), {}, "read by the camera"),
        (Site((Led(1),)), {}, "needs tones or tdm"),
        (Site((Led(1),), Signal("tones")), {}, "vlp plan"),
        (tone_site((30_000,)), {}, "sample rate above 60000"),
        (tdm_site({1: 0}, chip_rate=40_000), {}, "at least 60000"),
        (SITES["tones"], {"window": 0.0005}, "too short"),
        (SITES["tones"], {"window": 1e9}, "at most"),
        (SITES["tones"], {"window": float("nan")}, "above zero"),
        (SITES["tones"], {"clip": (5, 5)}, "low to high"),
    ],
)
def test_what_cannot_work_is_refused(site, options, words):
    with pytest.raises(InputError, match=words):
        Demodulator(site, RATE, **options)
