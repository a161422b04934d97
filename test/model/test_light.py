import numpy as np
import pytest

from vlp_localizer.model.light import Photodiode, lambertian_order, received_power, semi_angle_deg
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site


def power(led, pose=None, **photodiode):
    pose = pose or Pose()
    return received_power(Site((led,)).map, Photodiode(**photodiode), pose.rotation, pose.position)[0]


def test_lambertian_order():
    assert lambertian_order(np.array([60.0, 45.0])) == pytest.approx([1, 2])
    assert semi_angle_deg(2.0) == pytest.approx(45)


def test_power_on_a_three_four_five_triangle():
    assert power(Led(1, (3, 0, 4))) == pytest.approx(0.8 * 0.8 / 25)
    assert power(Led(1, (3, 0, 4), gain=2, semi_angle_deg=45)) == pytest.approx(2 * 0.64 * 0.8 / 25)
    assert power(Led(1, (3, 0, 4), normal=(-3, 0, -4)), response_order=2) == pytest.approx(0.64 / 25)
    assert power(Led(1, (3, 0, 4)), fov_deg=36) == 0


def test_the_offset_and_normal_turn_with_the_receiver():
    facing_y = Pose.planar(0, 0, np.pi / 2)
    assert power(Led(1, (0, 1, 2)), facing_y, offset=(1, 0, 0)) == pytest.approx(1 / 4)
    assert power(Led(1, (0, 3, 4)), facing_y, normal=(3, 0, 4)) == pytest.approx(0.8 / 25)


def test_tdm_packet():
    signal = Signal("tdm", chip_rate_hz=1000, id_bits=3, slots=4, packets_per_slot=2)
    assert "".join(map(str, signal.packet(4))) == "000111" + "100101" + "10"
    assert signal.cycle_duration == pytest.approx(0.112)
