"""Wrong ids, moved lamps and poor RSS."""

import numpy as np
import pytest
from support.reference import SCATTERED, Bench, leds_at, mid_room, statuses

from vlp_localizer.model.light import Photodiode
from vlp_localizer.solvers.hypotheses import BEARING_PENALTY, RSS_PENALTY

DEFAULT = Photodiode(fov_deg=85.0)


def scattered(count, epochs=30, noisy=True):
    poses = mid_room(epochs, 1.0, 15)
    return Bench(poses, leds_at(SCATTERED[:count]), DEFAULT, noisy=noisy, map_sigma=0.005)


@pytest.mark.parametrize("options", [{}, {"method": "pnp"}, {"refine": False}])
@pytest.mark.parametrize("shift", [0.3, 2.0, 300.0])
def test_a_moved_lamp_or_wrong_id_is_dropped(shift, options):
    bench = scattered(6)
    bench.told[:, 4, 0] += shift
    found = bench.solve(**options)
    assert {found.fix(index, 0).leds for index in range(30)} == {(1, 2, 3, 4, 6)}
    assert bench.share_inside(found) > 0.8


def test_rss_finds_the_wrong_one_of_four_and_pixels_alone_cannot():
    bench = scattered(4)
    bench.told[:, 1, :2] += (0.8, 0.5)
    found = bench.solve()
    assert found.ok.mean() > 0.9
    assert not found.used[found.ok, 1].any()
    assert statuses(bench.solve(method="pnp")) == {"bad_fit"}


@pytest.mark.parametrize("level", [False, True])
def test_many_leds_with_many_wrong(level):
    places = np.random.default_rng(1).uniform((-1, -1, 3), (6, 6, 4), (40, 3))
    bench = Bench(mid_room(6), leds_at(places), DEFAULT, noisy=True, map_sigma=0.005)
    bench.told[:, :10] = np.roll(bench.told[:, :10], 1, axis=1)
    found = bench.solve(level=level)
    assert not found.used[:, :10].any()
    assert found.used[:, 10:].mean() > 0.98
    assert bench.errors(found).max() < 0.02


@pytest.mark.parametrize("factor", [1e-3, 0.4, 3.0])
def test_a_blocked_or_bright_lamp_loses_only_its_rss(factor):
    bench = scattered(6, noisy=False)
    bench.rss[:, 2] *= factor
    found = bench.solve()
    bench.assert_exact(found)
    assert found.used.all()
    assert (found.used_rss == [True, True, False, True, True, True]).all()
    np.testing.assert_allclose(found.chi2, RSS_PENALTY, atol=1e-6)


def test_a_blocked_lamp_that_is_not_seen_is_not_listed():
    bench = scattered(6, 1)
    bench.pixels[:, 5], bench.rss[:, 5] = np.nan, 0.2 * bench.rss[:, 5]
    assert bench.solve().fix(0, 0).leds == (1, 2, 3, 4, 5)


@pytest.mark.parametrize("count", [4, 6])
@pytest.mark.parametrize("error", [0.1, 0.3])
def test_understated_rss_error_neither_pulls_nor_rejects(count, error):
    bench = scattered(count, 300)
    bench.rss *= np.exp(np.random.default_rng(0).normal(0, error, bench.rss.shape))
    found, by_pixels = bench.solve(), bench.solve(method="pnp")
    assert found.ok[by_pixels.ok].mean() > 0.995
    assert np.nanpercentile(bench.errors(found), 80) < 1.1 * np.nanpercentile(bench.errors(by_pixels), 80)
    assert bench.share_inside(found) > 0.9


def test_chi2_ranks_rival_labellings():
    bench = scattered(6, 3, noisy=False)
    bench.told[1, 0, 0] += 1.0
    bench.told[2] = bench.told[2, [3, 0, 5, 1, 2, 4]]
    right, one_wrong, shuffled = bench.solve(method="pnp").chi2
    assert right < 1e-9
    assert one_wrong == pytest.approx(BEARING_PENALTY)
    assert shuffled > 2 * BEARING_PENALTY


@pytest.mark.parametrize("options", [{}, {"refine": False}, {"level": True}])
def test_shuffled_ids_give_no_pose(options):
    bench = Bench(mid_room(60), leds_at(SCATTERED), DEFAULT, noisy=True, map_sigma=0.005)
    bench.told[:] = bench.told[:, [2, 0, 5, 4, 1, 3]]
    assert not bench.solve(**options).ok.any()
