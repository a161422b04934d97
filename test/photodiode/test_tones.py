import numpy as np
import pytest
from scipy import signal as dsp
from support.light import demodulate, flicker, heard, ratio_errors, sample, table, tone_site, tones

from vlp_localizer.formats.samples import read_samples

RATE = 96_000
TONES = (2300, 3100, 4300, 5300, 6700, 7900, 3700, 9300)
SWINGS = {1: 1.0, 2: 0.5, 3: 0.3, 4: 1.0, 5: 0.15, 6: 0.6}  # LED 7 is dark, and so is 8, on 3 x 3100 Hz.
SLOW_TONES = (735, 215, 640, 305, 865, 520)


def listen(
    site_tones, swings, rate=RATE, seconds=0.5, window=0.1, seeds=3, spoil=None, ambient=None, **kinds
):
    """The epochs of a few recordings, each with new phases and clocks."""
    epochs, wave = [], {key: kinds.pop(key) for key in ("clock", "duty") if key in kinds}
    for rng in map(np.random.default_rng, range(seeds)):
        light = tones({site_tones[led - 1]: swing for led, swing in swings.items()}, rng, **wave)
        samples = sample(light, rate, seconds, **kinds)
        samples = samples + rng.normal(0, 0.01, len(samples))
        samples += ambient(np.arange(len(samples)) / rate) if ambient else 0
        epochs += demodulate(
            tone_site(site_tones), spoil(samples, rng) if spoil else samples, rate, window=window
        )
    return epochs


def dropping(count, length):
    return lambda x, rng: np.delete(x, rng.integers(0, len(x) - length, count)[:, None] + np.arange(length))


def with_holes(samples, rng):
    samples[rng.random(len(samples)) < 0.02] = np.nan
    samples[20_000:21_000] = np.inf
    return samples


def test_rss_is_the_on_off_swing():
    assert np.median(table(listen(TONES, SWINGS), SWINGS), 0) == pytest.approx(
        list(SWINGS.values()), rel=0.01
    )


@pytest.mark.parametrize(
    "kinds",
    [
        {"adc": "integrating"},
        {"adc": "sigma-delta"},
        {"adc": "elliptic", "low_pass": 5000},  # Uncorrected, 2300 Hz reads 1.7 times 7900 Hz.
        {"low_pass": 12_000, "high_pass": 800},
        {"spoil": lambda x, _: dsp.lfilter([0.3], [1, -0.7], x)},
        {"spoil": lambda x, _: np.round(100 * x)},
        {"duty": 0.47},
        {"ambient": lambda t: flicker(t, 100, 20) + 30 * t},
        {"ambient": lambda t: flicker(t, 120.2, 5) + 1e6},
        {"spoil": dropping(3, 1)},
        {"spoil": dropping(3, 37)},
        {"spoil": with_holes},
    ],
)
@pytest.mark.slow
def test_ratios_survive_the_receiver_and_the_room(kinds):
    epochs = listen(TONES, SWINGS, **kinds)
    assert heard(epochs) == set(SWINGS)
    assert np.percentile(ratio_errors(epochs, SWINGS), 90) < 0.03
    assert not any(reading.clipped for epoch in epochs for reading in epoch.readings)


def test_a_stream_that_keeps_dropping_samples_invents_no_led():
    assert {1, 4} <= heard(listen(TONES, SWINGS, seeds=6, spoil=dropping(400, 1))) <= set(SWINGS)


def test_sine_waves_are_not_taken_for_a_slow_front_end():
    t = np.arange(RATE // 2) / RATE
    samples = np.sin(2 * np.pi * 2300 * t) + np.sin(2 * np.pi * 7900 * t)
    assert ratio_errors(demodulate(tone_site(TONES), samples, RATE), {1: 1, 6: 1}).max() < 0.01


@pytest.mark.parametrize("clock", [0.0, 0.01])
@pytest.mark.parametrize("kinds", [{}, {"low_pass": 3000, "adc": "elliptic", "duty": 0.48}])
def test_a_dark_led_on_a_harmonic_is_not_heard(clock, kinds):
    swings = {1: 1.0, 6: 0.5}
    epochs = listen((1000, 2000, 3000, 5000, 7000, 1700), swings, 48_000, clock=clock, **kinds)
    assert heard(epochs) == {1, 6}
    assert ratio_errors(epochs, swings).max() < 0.02


def test_a_led_weaker_than_the_harmonic_on_it_is_measured():
    swings = {1: 1.0, 2: 0.2, 3: 0.3}
    assert ratio_errors(listen((1000, 3000, 5000), swings, 48_000, clock=0.0), swings).max() < 0.02


@pytest.mark.parametrize("clock", [0.0, 0.01])
@pytest.mark.parametrize("on_alias", [0.0, 0.3])
@pytest.mark.slow
def test_aliases_neither_corrupt_nor_make_up_a_led(clock, on_alias):
    """At 2 kHz, 9 x 865 Hz appears at 215 Hz."""
    swings = {1: 0.5, 3: 0.6, 4: 0.9, 5: 1.0, 6: 0.2} | ({2: on_alias} if on_alias else {})
    epochs = listen(SLOW_TONES, swings, 2000, 1.0, 0.2, clock=clock)
    assert heard(epochs) == set(swings)
    assert np.percentile(ratio_errors(epochs, swings), 90) < 0.02


def test_neighbouring_tones_stay_apart():
    swings = {1: 1.0, 2: 0.1, 4: 0.5}
    epochs = listen((2000, 2080, 2160, 2240), swings, adc="integrating")
    assert heard(epochs) == set(swings)
    assert np.percentile(ratio_errors(epochs, swings), 90) < 0.03


@pytest.mark.parametrize("mains", [100, 120])
@pytest.mark.slow
def test_flicker_harmonics_are_not_leds(mains):
    epochs = listen(
        (500, 600, 730, 1130, 1200), {3: 1, 4: 0.5}, 20_000, ambient=lambda t: flicker(t, mains, 20)
    )
    assert heard(epochs) == {3, 4}


def test_another_lamp_three_percent_off_is_not_a_led():
    samples = sample(tones({2300 * 1.03: 1.0}, np.random.default_rng(0), clock=0), RATE, 0.5)
    assert heard(demodulate(tone_site(TONES), samples, RATE)) == set()


def test_sigma_covers_the_errors_of_a_weak_led():
    rng = np.random.default_rng(1)
    samples = sample(tones({2300: 0.2}, rng), 24_000, 15) + rng.normal(0, 0.2, 360_000)
    readings = [e.readings[0] for e in demodulate(tone_site(TONES), samples, 24_000, model_sigma=0.0)]
    assert np.std([np.log(reading.rss / 0.2) / reading.sigma for reading in readings]) == pytest.approx(
        1, abs=0.2
    )


@pytest.mark.parametrize("known", [False, True])
def test_clipping_is_flagged_and_its_products_are_not_leds(known):
    rng = np.random.default_rng(2)
    light = sample(tones({2000: 1, 3100: 1, 4700: 0.8}, rng, clock=0), RATE, 0.3) + rng.normal(
        0, 0.01, 28_800
    )
    site = tone_site((2000, 3100, 4700, 5100, 1100, 3600))
    epochs = demodulate(site, np.minimum(light, 2.2), RATE, clip=(-1, 2.2) if known else None)
    assert heard(epochs) == {1, 2, 3}
    assert all(reading.clipped and reading.sigma > 0.2 for epoch in epochs for reading in epoch.readings)


@pytest.mark.parametrize("low_pass", [None, 9000])
def test_the_flat_tops_of_a_noiseless_square_wave_are_not_clipping(low_pass):
    samples = np.round(1000 * sample(tones({2300: 1}, np.random.default_rng(0)), RATE, 0.1, low_pass))
    assert [reading.clipped for reading in demodulate(tone_site(TONES), samples, RATE)[0].readings] == [False]


@pytest.mark.slow
def test_real_waveform(data):
    samples = np.concatenate(list(read_samples(data / "whu-pd-raw" / "20251127_173203_57.txt").chunks))
    epochs = demodulate(tone_site(SLOW_TONES), samples, 2000, window=0.2)
    rss, t = table(epochs, range(1, 7)), np.array([epoch.t for epoch in epochs]) / 1e9
    for rest in (t < 17, t > 42):
        scatter = 100 * rss[rest].std(0) / rss[rest].mean(0)
        print("scatter at rest, %:", scatter.round(2))
        assert (scatter <= [2.5, 5, 2.5, 2.5, 2.5, 2.5]).all()
    blocked = (t > 37) & (t < 38)
    assert np.nan_to_num(rss[blocked, 5]).max() < 0.2 * rss[t < 17, 5].mean()
    assert np.isfinite(rss[blocked, :5]).all()
    clipped = t[[any(reading.clipped for reading in epoch.readings) for epoch in epochs]]
    assert ((clipped > 22) & (clipped < 38)).all()


@pytest.mark.parametrize("mains", [99.8, 120.2])
def test_a_weak_tone_near_a_harmonic_that_a_smooth_ripple_lacks(mains):
    swings = {1: 0.1, 2: 1.0}
    epochs = listen((3 * mains + 4, 1130), swings, 20_000, ambient=lambda t: np.sin(2 * np.pi * mains * t))
    assert np.abs(table(epochs, swings) / list(swings.values()) - 1).max() < 0.1
