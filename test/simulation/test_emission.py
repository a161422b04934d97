import numpy as np
import pytest

from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.simulation.emission import Clocks, Emission, emissions

TDM = Signal("tdm", chip_rate_hz=1000, id_bits=2, slots=2, packets_per_slot=1)


@pytest.mark.parametrize(
    ("middle", "duration", "level"),
    [(0.25, 0.1, 1.0), (0.75, 0.1, 0.0), (0.55, 0.2, 0.25), (-0.05, 0.2, 0.25), (7.25, 2.5, 0.6)],
)
def test_the_mean_level_of_a_square_wave_is_exact(middle, duration, level):
    assert Emission(np.array([1.0, 0.0]), 2.0).mean(np.array([middle]), duration)[0] == pytest.approx(level)


def test_tdm_leds_take_turns_and_idle_at_half_level():
    sent = emissions(Site((Led(2, slot=0), Led(3, slot=1)), TDM), Clocks(error=0.01, spread=0.01, seed=5))
    chips = sent[2].nearest(0.0, 1.0) + (np.arange(24) + 0.5) / 1010
    assert sent[2].mean(chips, 1e-4) == pytest.approx([0, 0, 0, 1, 1, 1, 1, 0, 0, 1, 1, 0] + [0.5] * 12)
    assert sent[3].mean(chips, 1e-4) == pytest.approx([0.5] * 12 + [0, 0, 0, 1, 1, 1, 1, 0, 1, 0, 0, 1])


def test_each_led_has_its_own_phase_and_clock():
    site = Site(tuple(Led(n, tone_hz=1000) for n in range(50)), Signal("tones"))
    sent = emissions(site, Clocks(spread=0.01)).values()
    tones = np.array([emission.chip_rate_hz / 2 for emission in sent])
    assert 990 <= tones.min() < 993 and 1007 < tones.max() <= 1010
    assert np.ptp([emission.phase for emission in sent]) > 0.8


def test_a_code_repeats_its_chips_and_no_scheme_is_steady():
    led = Led(1, code="11010")
    code = emissions(Site((led,), Signal("codes", chip_rate_hz=100)), Clocks())[1]
    chips = code.nearest(0.0, 0.0) + (np.arange(10) + 0.5) / 100
    assert code.mean(chips, 1e-3) == pytest.approx([1, 1, 0, 1, 0] * 2)
    assert emissions(Site((led,)), Clocks())[1].mean(chips, 1e-3) == pytest.approx(1.0)
