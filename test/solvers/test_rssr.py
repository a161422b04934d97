"""The photodiode alone."""

from dataclasses import replace

import numpy as np
import pytest
from support.reference import GAIN, ROOM, SCATTERED, Bench, leds_at, mid_room, statuses

from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.solvers.bound import cramer_rao

WIDE = Photodiode(fov_deg=85.0, rss_sigma=0.01)


@pytest.mark.parametrize("height", [None, 0.0])
def test_exact_with_unequal_lamps_and_no_heading(height):
    leds = tuple(
        replace(led, gain=1 + 0.1 * i, semi_angle_deg=45 + 4 * i, position=(*led.position[:2], 3 + 0.1 * i))
        for i, led in enumerate(leds_at(SCATTERED))
    )
    bench = Bench(
        mid_room(), leds, replace(WIDE, offset=(0, 0, 0.1), response_order=2), Pose.planar(0, 0, 1, 0.4)
    )
    found = bench.solve(method="rssr", height=height)
    assert bench.errors(found).max() < 1e-6
    np.testing.assert_allclose(found.covariances[:, 5, 5], np.pi**2 / 3, rtol=1e-6)
    assert np.linalg.eigvalsh(found.covariances).min() > 1e-8
    assert not found.fix(0, 0).has_heading


def test_an_offset_of_unknown_heading_goes_into_the_covariance():
    bench = Bench(mid_room(50), photodiode=replace(WIDE, offset=(0.3, 0, 0), rss_sigma=1e-4))
    found = bench.solve(method="rssr", height=0.0)
    np.testing.assert_allclose(bench.errors(found), 0.3, atol=1e-6)
    np.testing.assert_allclose(found.covariances[:, 0, 0], 0.3**2 / 2, rtol=0.01)


def test_a_known_tilt_or_a_leaning_photodiode_is_honoured():
    tilted = Bench(mid_room(max_tilt_deg=15), leds_at(SCATTERED), replace(WIDE, rss_sigma=1e-3))
    leaning = Bench(mid_room(), leds_at(SCATTERED), replace(WIDE, rss_sigma=1e-3, normal=(0.2, 0, 1)))
    for bench in (tilted, leaning):
        errors = bench.errors(bench.solve(bench.rotations[:, 2], method="rssr", height=0.0))
        assert np.mean(errors < 1e-3) >= 0.8
        assert not (errors > 0.02).any()


def test_three_leds_do_when_the_field_of_view_rules_out_the_other_place():
    poses = np.eye(3)[None], np.array([[2.0, 2.8, 0.0]])
    narrow = Bench(poses, leds_at(ROOM[:3]), Photodiode(rss_sigma=0.01))
    assert narrow.errors(narrow.solve(method="rssr", height=0.0))[0] < 1e-6
    wide = Bench(poses, leds_at(ROOM[:3]), replace(WIDE, fov_deg=89.0)).solve(method="rssr", height=0.0)
    assert statuses(wide) == {"ambiguous"}
    assert len(wide.candidates(0)) == 2


def test_four_leds_on_a_circle_do_not_give_the_height():
    assert statuses(Bench(mid_room(), leds_at(ROOM[:4]), WIDE).solve(method="rssr")) == {"ambiguous"}


@pytest.mark.parametrize("factor", [0.01, 0.4])
def test_a_shaded_lamp_is_dropped(factor):
    bench = Bench(mid_room(), leds_at(SCATTERED), WIDE)
    bench.rss[:, 4] *= factor
    found = bench.solve(method="rssr", height=0.0)
    assert not found.used[:, 4].any()
    assert bench.errors(found).max() < 1e-6


def test_understated_noise_widens_the_covariance():
    bench = Bench(mid_room(300), leds_at(SCATTERED), replace(WIDE, rss_sigma=0.03))
    bench.rss *= np.exp(np.random.default_rng(0).normal(0, 0.08, bench.rss.shape))
    found = bench.solve(method="rssr", height=0.0)
    assert found.ok.mean() > 0.95
    assert bench.share_inside(found, 2) > 0.7  # The stated noise alone would hold a third.


def test_the_bound_agrees_with_the_errors():
    bench = Bench(mid_room(500), photodiode=WIDE, noisy=True)
    bounds = cramer_rao(bench.observation, bench.receiver, Options("rssr", height=0.0), *bench.poses)
    squares = bench.errors(bench.solve(method="rssr", height=0.0)) ** 2
    assert np.mean(squares / (bounds[:, 0, 0] + bounds[:, 1, 1])) == pytest.approx(1, abs=0.2)


def test_a_calibrated_scale_settles_three_leds_and_a_wrong_one_is_ignored():
    def told(scale, places):
        diode = replace(WIDE, fov_deg=89.0, rss_scale=scale, rss_scale_sigma=0.01)
        bench = Bench((np.eye(3)[None], np.array([[2.0, 2.8, 0.0]])), leds_at(places), diode)
        found = bench.solve(method="rssr", height=0.0)
        assert bench.errors(found)[0] < 1e-6
        return found

    assert told(GAIN, ROOM[:3]).dof[0] == 1
    free, right, wrong = (told(scale, SCATTERED).covariances[0, 0, 0] for scale in (0.0, GAIN, 50 * GAIN))
    assert right < free
    assert wrong == pytest.approx(free, rel=0.01)
