"""Every refusal names its cause."""

import numpy as np
import pytest
from support.reference import ROOM, ROW, SCATTERED, Bench, leds_at, mid_room, statuses

from vlp_localizer.model.options import METHODS


def details(solutions):
    assert np.isnan(solutions.positions).all()
    return [solutions.fix(index, 0).detail for index in range(len(solutions))]


@pytest.mark.parametrize("method", ["eca-rssr", "pnp", "rssr", "ca-rssr"])
@pytest.mark.parametrize("refine", [True, False])
def test_a_row_is_collinear(method, refine):
    places = np.array(ROW) + [(0, 0, 0), (0, 0.004, 0.003), (0, 0, 0)]
    found = Bench(mid_room(5), leds_at(places), noisy=True).solve(method=method, refine=refine, height=0.0)
    assert statuses(found) == {"collinear"}
    assert all("add an LED off" in detail for detail in details(found))


@pytest.mark.parametrize(
    "options", [{}, {"refine": False}, {"method": "pnp"}, {"level": True, "height": 0.0}]
)
@pytest.mark.parametrize(
    "places", [ROOM, ROOM[:3], np.array(SCATTERED) + np.arange(6)[:, None] * (0, 0, 0.2)]
)
def test_a_mirrored_map(options, places):
    bench = Bench(mid_room(5), leds_at(places), noisy=True, map_sigma=0.005)
    bench.told[..., 1] *= -1
    assert all("mirrored" in detail for detail in details(bench.solve(**options)))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("height", [None, 0.0])
@pytest.mark.parametrize("scale", [1000, 100, 1 / 0.0254])
def test_a_map_that_is_not_in_metres(method, height, scale):
    bench = Bench(mid_room(3), noisy=True)
    bench.told *= scale
    assert all(
        "units must be metres" in detail for detail in details(bench.solve(method=method, height=height))
    )


def test_a_wrong_height_is_named_with_the_right_one():
    (detail,) = details(Bench(mid_room(1), leds_at(SCATTERED)).solve(height=0.4))
    assert "z = 0.000 m" in detail.replace("-0.000", "0.000")
    assert "`height` is 0.4" in detail


def test_a_base_that_is_not_level():
    bench = Bench(mid_room(1, max_tilt_deg=20), leds_at(SCATTERED))
    (detail,) = details(bench.solve(level=True))
    assert f"tilt {np.degrees(np.arccos(bench.rotations[0, 2, 2])):.1f} degrees" in detail


@pytest.mark.parametrize("refine", [True, False])
def test_rss_that_contradicts_three_bearings(refine):
    bench = Bench(mid_room(10), leds_at(ROOM[:3]))
    bench.rss[:, 0] *= 0.7
    assert all("contradicts their bearings" in detail for detail in details(bench.solve(refine=refine)))


def test_three_bearings_alone_offer_their_poses():
    bench = Bench(mid_room(20), leds_at(ROOM[:3]))
    found = bench.solve(method="pnp")
    assert statuses(found) == {"ambiguous"}
    for index, detail in enumerate(details(found)):
        poses = found.candidates(index)
        assert detail.startswith(f"{len(poses)} poses")
        assert min(np.linalg.norm(pose.position - bench.positions[index]) for pose in poses) < 1e-6
        assert all(pose.position[2] < 3 for pose in poses)


@pytest.mark.parametrize(
    ("options", "count", "detail"),
    [
        ({"level": True}, 1, "1 LED identified, 2 needed"),
        ({"method": "rssr"}, 3, "3 LEDs heard, 4 needed (3 with `height`)"),
        ({"method": "ca-rssr"}, 4, "4 LEDs both seen and heard, 5 needed (3 with `height`)"),
        ({"method": "ca-rssr", "height": 0.0}, 2, "2 LEDs both seen and heard, 3 needed"),
    ],
)
def test_too_few(options, count, detail):
    assert details(Bench(mid_room(1), leds_at(ROOM[:count])).solve(**options)) == [detail]


@pytest.mark.parametrize("value", [np.nan, np.inf, 0.0, -3.0])
def test_unusable_rss_is_not_heard(value):
    bench = Bench(mid_room(2))
    bench.rss[:] = value
    assert set(bench.solve().method) == {"pnp"}
    assert details(bench.solve(method="rssr", height=0.0)) == ["0 LEDs heard, 3 needed"] * 2


def test_a_long_row_is_collinear_until_the_base_is_level_and_then_sheds_a_wrong_id():
    bench = Bench(mid_room(3), leds_at([(x, 2, 3) for x in range(-1, 7)]), noisy=True, map_sigma=0.005)
    assert statuses(bench.solve()) == {"collinear"}
    bench.told[:, 3, 0] += 12
    found = bench.solve(level=True, height=0.0)
    assert found.fix(0, 0).leds == (1, 2, 3, 5, 6, 7, 8)
    assert bench.errors(found).max() < 0.03
