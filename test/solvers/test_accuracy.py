"""Simulated figures in the paper's room. `pytest -s` prints them."""

import numpy as np
import pytest
from support.reference import RSS_SIGMA, Bench, leds_at, mid_room, reference

from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.options import Options
from vlp_localizer.solvers.bound import cramer_rao


@pytest.mark.parametrize("offset", [0.01, 0.1, 0.2])
@pytest.mark.parametrize(("dimensions", "limit"), [(2, 0.045), (3, 0.04)])
@pytest.mark.slow
def test_unrefined_eca_rssr(dimensions, limit, offset):
    bench = reference(1000, dimensions, offset)
    found = bench.solve(refine=False)
    p80, inside = np.nanpercentile(bench.errors(found, dimensions), 80), bench.share_inside(found, 6)
    print(f"\n{dimensions}D, offset {offset} m: P80 {100 * p80:.2f} cm, {inside:.1%} inside")
    assert 0.018 < p80 <= limit  # The refined fit has half of that lower limit.
    assert 0.9 <= inside <= 0.99
    assert found.ok.mean() >= 0.99


@pytest.mark.parametrize("map_sigma", [0.0, 0.01])
@pytest.mark.parametrize("rss_sigma", [RSS_SIGMA, 0.05])
@pytest.mark.parametrize("dimensions", [2, 3])
def test_refined_meets_the_bound(dimensions, rss_sigma, map_sigma):
    bench = reference(2500, dimensions, rss_sigma=rss_sigma, map_sigma=map_sigma)
    found = bench.solve()
    errors = bench.errors(found)
    bounds = cramer_rao(bench.observation, bench.receiver, Options(), *bench.poses)[:, :3, :3]
    draws = np.linalg.cholesky(bounds) @ np.random.default_rng(0).normal(size=(len(bounds), 3, 8))
    p80, bound = np.nanpercentile(errors, 80), np.percentile(np.linalg.norm(draws, axis=1), 80)
    print(
        f"\n{dimensions}D, RSS {rss_sigma:.2%}, map {map_sigma} m: P80 {100 * p80:.2f} cm, "
        f"{p80 / bound:.2f} x bound, {bench.share_inside(found):.1%} inside, "
        f"{found.ok.mean():.2%} ok, {np.mean(errors > 1):.2%} over 1 m"
    )
    assert 0.85 * bound <= p80 <= 1.15 * bound
    assert 0.9 <= bench.share_inside(found) <= 0.99
    assert 0.9 <= bench.share_inside(found, 6) <= 0.99
    assert found.ok.mean() >= 0.99
    assert np.mean(errors > 1) <= 0.002


@pytest.mark.parametrize(
    ("options", "limit"), [({"method": "pnp"}, 0.015), ({"method": "ca-rssr", "height": 0.0}, 0.04)]
)
def test_camera_baselines(options, limit):
    bench = reference(400, 2)
    found = bench.solve(**options)
    median = np.nanmedian(bench.errors(found, 2))
    print(f"\n{options['method']}: median {100 * median:.2f} cm, {found.ok.mean():.1%} ok")
    assert median <= limit
    assert found.ok.mean() > 0.8
    assert 0.9 <= bench.share_inside(found, 2) <= 0.99


def test_rssr_baseline():
    bench = Bench(mid_room(600), photodiode=Photodiode(rss_sigma=RSS_SIGMA), noisy=True)
    found = bench.solve(method="rssr", height=0.0)
    print(f"\nrssr: median {100 * np.median(bench.errors(found)):.2f} cm")
    assert np.median(bench.errors(found)) <= 0.02
    assert 0.9 <= bench.share_inside(found, 2) <= 0.99


@pytest.mark.parametrize(
    ("offset", "rss_sigma", "map_sigma"), [(0.059, RSS_SIGMA, 0.0), (0.0, 0.03, 0.0), (0.0, RSS_SIGMA, 0.02)]
)
def test_unrefined_covariance_counts_the_ignored_offset_poor_rss_and_the_map(offset, rss_sigma, map_sigma):
    bench = reference(500, 3, offset, rss_sigma, map_sigma)
    assert 0.9 <= bench.share_inside(bench.solve(refine=False)) <= 0.99


@pytest.mark.parametrize("corners", [3, 4])
def test_the_covariance_holds_in_a_narrow_view(corners):
    lamps = leds_at([(1.5, 1.5, 8), (3.5, 1.5, 8), (3.5, 3.5, 8), (1.5, 3.5, 8)][:corners])
    bench = Bench(mid_room(400, 0.0, 5), lamps, Photodiode(), noisy=True, map_sigma=0.005)
    assert 0.9 <= bench.share_inside(bench.solve()) <= 0.99
