from dataclasses import replace
from itertools import combinations, permutations

import numpy as np
import pytest
from support import light
from support.halls import BOTH, CAMERA, hall, kinds, plan_at

from vlp_localizer.formats.site_file import load_site, save_site
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.types import InputError

CLASHES = {"tones_unresolved", "tone_on_harmonic", "tone_on_flicker", "stripes_alike", "stripes_too_fine"}


def tones(site):
    return sorted({led.tone_hz for led in site.leds})


def nearest_reuse(site):
    pairs = (pair for leds in site.channels.values() for pair in combinations(leds, 2))
    return min(np.linalg.norm(np.subtract(a.position, b.position)) for a, b in pairs)


@pytest.mark.parametrize("rate", [8000, 20_000, 44_100, 96_000])
def test_tones_suit_the_camera_and_the_adc(rate):
    plan = plan_at(1, 1, hall(3, 2), sample_rate=rate)
    chosen = tones(plan.site)
    assert len(chosen) == 6 and chosen[-1] < min(rate / 2.1, 30_000 / 4)
    assert all(1.05 * low < 0.95 * high for low, high in zip(chosen, chosen[1:]))
    for source, target in permutations(chosen, 2):
        for order, sampling in ((3, rate), (5, rate), (3, 30_000)):
            alias = min(order * source % sampling, -order * source % sampling)
            assert abs(alias - target) > 0.02 * target
    assert not CLASHES & kinds(plan.findings)


def test_planned_tones_demodulate():
    site, rng = (
        plan_at(1, 1, hall(4, 3), Receiver(None, Photodiode()), sample_rate=24_000).site,
        np.random.default_rng(0),
    )
    swings = {led.id: rng.uniform(0.2, 1) for led in site.leds[::2]}
    wave = light.tones({site.by_id[led].tone_hz: swing for led, swing in swings.items()}, rng)
    epochs = light.demodulate(site, light.sample(wave, 24_000, 0.3, adc="integrating"), 24_000)
    assert light.heard(epochs) == set(swings) and light.ratio_errors(epochs, swings).max() < 0.02


def test_the_users_tones_stay_unless_asked():
    site = hall(2, 2)
    site = replace(
        site,
        leds=(replace(site.leds[0], tone_hz=2000.0), replace(site.leds[1], tone_hz=6000.0), *site.leds[2:]),
    )
    kept = plan_at(1, 1, site, sample_rate=48_000)
    assert [led.tone_hz for led in kept.site.leds[:2]] == [2000, 6000] and len(tones(kept.site)) == 4
    assert [finding.leds for finding in kept.findings if finding.kind in CLASHES] == [(2,)]
    assert not CLASHES & kinds(plan_at(1, 1, site, sample_rate=48_000, reassign=True).findings)


def test_a_large_hall_reuses_tones_far_apart_and_never_in_the_same_company():
    plan = plan_at(1, 1, hall(20, 15), sample_rate=96_000)
    assert nearest_reuse(plan.site) >= 2 * 3.0
    grid = np.array([led.tone_hz for led in plan.site.leds]).reshape(15, 20)
    crosses = [
        (grid[y, x], *sorted(grid[[y - 1, y + 1, y, y], [x, x, x - 1, x + 1]]))
        for y in range(1, 14)
        for x in range(1, 19)
    ]
    assert len(set(crosses)) == len(crosses)
    assert "look_alikes" not in kinds(plan.findings)


def test_a_tiled_pattern_is_warned_of():
    site = hall(8, 8)
    leds = (replace(led, tone_hz=3000 * 1.15 ** (n % 2 + n // 8 % 2 * 2)) for n, led in enumerate(site.leds))
    assert {"look_alikes", "reuse_near"} <= kinds(plan_at(1, 1, replace(site, leds=tuple(leds))).findings)


def test_no_two_leds_of_a_slot_are_heard_together(tmp_path):
    site = plan_at(1, 1, hall(12, 10, scheme="tdm"), sample_rate=48_000).site
    assert nearest_reuse(site) > 2 * 3.0 * np.tan(np.radians(60))
    assert site.signal.slots <= 25 and site.signal.id_bits == 7 and site.signal.chip_rate_hz <= 12_000
    save_site(site, tmp_path / "site.yaml")
    assert load_site(tmp_path / "site.yaml") == site


def test_ids_that_tdm_cannot_send_are_refused():
    with pytest.raises(InputError, match="LED 9"):
        plan_at(1, 1, replace(hall(3, 3), signal=Signal("tdm", id_bits=3)))


def test_codes_are_balanced_and_differ_at_every_turn(tmp_path):
    plan = plan_at(1, 1, hall(5, 4, scheme="codes"), BOTH)
    codes = [led.code for led in plan.site.leds]
    assert all(2 * code.count("1") == len(code) and "0000" not in 2 * code for code in codes)
    assert not any(first in 2 * second for first, second in permutations(codes, 2))
    assert plan.receiver.photodiode is None and "no_rss" in kinds(plan.findings)
    save_site(plan.site, tmp_path / "site.yaml")
    assert load_site(tmp_path / "site.yaml") == plan.site


def test_small_lamps_are_warned_of():
    assert "few_stripes" in kinds(plan_at(1, 1, hall(2, 2, diameter=0.05), Receiver(CAMERA)).findings)
    assert "few_stripes" not in kinds(plan_at(1, 1, hall(2, 2), Receiver(CAMERA)).findings)
