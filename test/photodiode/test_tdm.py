import numpy as np
import pytest
from support.light import demodulate, flicker, heard, ratio_errors, sample, slots, table, tdm_site

RATE = 96_000
SWINGS = {0: 1.0, 86: 0.6, 252: 0.7, 8: 0.5, 199: 1.0}
FEW = {led: led % 5 for led in SWINGS}
EVERY_ID = {led: led % 5 for led in range(256)}
NOISE_AT_13_6_DB = 0.5 / 10 ** (13.6 / 20)  # Against the weakest swing.


def listen(
    site, swings=SWINGS, rate=RATE, seconds=0.5, noise=0.01, seeds=4, spoil=None, ambient=None, **kinds
):
    epochs = []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        samples = sample(slots(site, swings, 0.01 * (-1) ** seed, rng.random()), rate, seconds, **kinds)
        samples = samples + rng.normal(0, noise, len(samples))
        samples += ambient(np.arange(len(samples)) / rate) if ambient else 0
        epochs += demodulate(site, spoil(samples, rng) if spoil else samples, rate)
    return epochs


def dropping(count, length):
    return lambda x, rng: np.delete(x, rng.integers(0, len(x) - length, count)[:, None] + np.arange(length))


def test_ratios_at_13_6_db():
    epochs = listen(tdm_site(EVERY_ID), noise=NOISE_AT_13_6_DB, seconds=2.5)
    errors = ratio_errors(epochs, SWINGS)
    print(f"ratio error at P90: {np.percentile(errors, 90):.2%} over {len(epochs)} windows")
    assert heard(epochs) == set(SWINGS) and np.isfinite(errors).all()
    assert np.percentile(errors, 90) <= 0.03
    assert np.median(table(epochs, SWINGS), 0) == pytest.approx(list(SWINGS.values()), rel=0.02)


@pytest.mark.parametrize(
    "kinds",
    [
        {"low_pass": 3000},
        {"high_pass": 1000},
        {"rate": 24_000, "adc": "elliptic"},
        {"rate": 25_300},
        {"ambient": lambda t: flicker(t, 100, 10) + 20 * t},
        {"ambient": lambda t: flicker(t, 120.2, 3) + 1e6},
        {"spoil": dropping(40, 1)},
        {"spoil": dropping(5, 37)},
        {"spoil": lambda x, rng: np.where(rng.random(len(x)) < 0.02, np.nan, x)},
    ],
)
def test_ratios_survive_the_receiver_and_the_room(kinds):
    swings = {0: 1.0, 85: 0.6, 255: 0.7, 7: 0.5, 204: 1.0}  # From all short pulses to all long ones.
    epochs = listen(tdm_site(dict(zip(swings, range(5)))), swings, **kinds)
    assert heard(epochs) == set(swings)
    assert np.percentile(ratio_errors(epochs, swings), 90) < 0.03


@pytest.mark.parametrize("signal", [{"packets": 1}, {"packets": 2}, {"packets": 20}, {"id_bits": 31}])
def test_other_packet_formats(signal):
    epochs = listen(tdm_site(FEW, **signal), noise=0.05)
    assert np.percentile(ratio_errors(epochs, SWINGS), 90) < 0.03


def test_idle_slots_with_short_ids_stay_silent():
    swings = {0: 1.0, 1: 0.5, 5: 1.0}
    epochs = listen(tdm_site({led: led for led in range(8)}, id_bits=3), swings, noise=0.1, seconds=1)
    assert heard(epochs) == set(swings)
    assert np.percentile(ratio_errors(epochs, swings), 90) < 0.04


@pytest.mark.parametrize(("bits", "packets"), [(3, 1), (4, 2)])
@pytest.mark.slow
def test_noise_spells_no_short_id(bits, packets):
    site = tdm_site({led: led % 8 for led in range(2**bits)}, id_bits=bits, packets=packets)
    assert heard(demodulate(site, np.random.default_rng(0).normal(size=4_000_000), 40_000)) == set()


def test_a_weak_led_between_strong_ones():
    swings = SWINGS | {86: 0.03}
    assert np.percentile(ratio_errors(listen(tdm_site(EVERY_ID), swings), swings), 90) < 0.05


@pytest.mark.parametrize("packets", [1, 4])
def test_spliced_packets_spell_no_other_id(packets):
    assert heard(listen(tdm_site(EVERY_ID, packets=packets), seconds=1, spoil=dropping(50, 173))) == set(
        SWINGS
    )


def test_an_id_that_the_site_lacks_is_not_reported():
    samples = sample(slots(tdm_site(EVERY_ID), {0: 1.0, 1: 1.0}), RATE, 0.3)
    assert heard(demodulate(tdm_site(FEW), samples, RATE)) == {0}


@pytest.mark.parametrize("second", [0.6, 0.4, 0.15, 0.01])
def test_a_collision_reports_nothing_wrong(second):
    epochs = listen(tdm_site(EVERY_ID), {0: 1.0, 86: 0.6, 171: second})
    assert heard(epochs) == ({0, 86} if second < 0.05 else {0})
    assert np.nanmax(np.abs(table(epochs, [0, 86]) / [1.0, 0.6] - 1)) < 0.03


def test_a_reading_is_stamped_in_the_middle_of_its_nearest_slot():
    site, start = tdm_site(FEW), 0.0123
    slot, cycle = site.signal.slot_duration / 1.01, site.signal.cycle_duration / 1.01
    epochs = demodulate(site, sample(slots(site, SWINGS, 0.01, start), RATE, 1.0), RATE)
    for epoch in epochs:
        assert sorted(reading.channel for reading in epoch.readings) == [0, 1, 2, 3, 4]
        for reading in epoch.readings:
            cycles = (reading.t / 1e9 - start - (FEW[reading.led] + 0.5) * slot) / cycle
            assert abs(cycles - round(cycles)) * cycle < 1e-4
            assert abs(reading.t - epoch.t) / 1e9 <= cycle / 2 + 1e-4
            assert reading.duration == pytest.approx(0.0096)


@pytest.mark.parametrize("packets", [1, 2, 4])
def test_a_window_grows_to_one_cycle_and_holds_every_led(packets):
    site = tdm_site(FEW, chip_rate=1000, packets=packets)
    epochs = listen(site, rate=8000, seconds=12.5 * site.signal.cycle_duration, seeds=1)
    assert epochs[1].t - epochs[0].t == round(site.signal.cycle_duration * 1e9)
    assert np.isfinite(table(epochs[1:], SWINGS)).all()


def test_only_the_leds_that_clip_are_flagged():
    top = sum(SWINGS.values()) / 2 + 0.45
    epochs = listen(tdm_site(FEW), spoil=lambda x, _: np.minimum(x, top))
    assert {(reading.led, reading.clipped) for epoch in epochs for reading in epoch.readings} == {
        (led, swing == 1.0) for led, swing in SWINGS.items()
    }


@pytest.mark.parametrize("hertz", [5000, 2500, 1667, 417])
def test_a_dimmed_lamp_is_no_packet(hertz):
    samples = (hertz * np.arange(RATE // 2) / RATE % 1 < 0.5) + np.random.default_rng(0).normal(
        0, 0.05, RATE // 2
    )
    assert heard(demodulate(tdm_site(EVERY_ID), samples, RATE)) == set()


@pytest.mark.parametrize("mains", [50.0, 50.15, 59.8])
@pytest.mark.parametrize("shape", ["sine", "rectified", "half wave"])
def test_weak_leds_under_mains_ripple_when_packets_repeat_at_its_harmonic(shape, mains):
    def ripple(t):
        wave = np.sin(2 * np.pi * (mains * t + 0.05 * t * t) + 1.0)
        return 0.8 * {"sine": wave**2, "rectified": np.abs(wave), "half wave": np.maximum(wave, 0)}[shape]

    swings = {1: 0.08, 2: 1.0, 3: 0.5, 4: 0.25}
    site = tdm_site({led: led - 1 for led in swings}, chip_rate=6000, id_bits=6, packets=3)
    epochs = listen(site, swings, 48_000, 0.3, 0.004, seeds=2, ambient=ripple)
    assert np.abs(table(epochs, swings) / list(swings.values()) - 1).max() < 0.1
