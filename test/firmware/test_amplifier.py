"""The build guide's amplifier in ngspice."""

import re
import subprocess

import pytest
from support.board import REPO, needs

from vlp_localizer.commissioning.beacon import TONES_HZ


@pytest.mark.slow
def test_gain_and_bandwidth():
    needs("ngspice")
    output = subprocess.check_output(["ngspice", "-b", REPO / "firmware/amplifier.cir"], text=True)
    found = {name: float(value) for name, value in re.findall(r"^(\w+) *= +(\S+)", output, re.MULTILINE)}
    print(found)
    gain = 0.1 * (1 + 100 / 4.7)  # Volts for each microampere, from the resistors.
    assert found["volts_per_microamp"] == pytest.approx(gain, rel=0.05)
    assert found["lit"] - found["dark"] == pytest.approx(0.2 * gain, rel=0.05)
    assert found["low_corner"] < TONES_HZ[0] / 10 and found["high_corner"] > 1.5 * TONES_HZ[1]
    assert found["highest"] < 1.01 * gain and found["peak"] < found["lit"] + 0.01 * gain
    assert found["at_half_level_carrier"] < gain / 30
