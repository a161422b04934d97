"""Noise-free input, priors, and which solver gets which epoch."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.reference import (
    ROOM,
    ROW,
    SCATTERED,
    Bench,
    leds_at,
    mid_room,
    random_poses,
    reference,
    statuses,
)

from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.options import METHODS, Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.site import Led
from vlp_localizer.model.types import InputError
from vlp_localizer.solvers.eca_rssr import basic
from vlp_localizer.solvers.solve import solve

MOUNT = Pose.from_rpy((0.3, -0.1, 0.5), (0.1, -0.15, 2.0))
UNEVEN = (
    Led(1, (1, 1, 3.2), gain=1.4, semi_angle_deg=45, normal=(0.1, 0.05, -1)),
    Led(2, (1, 4, 2.8), gain=0.7, semi_angle_deg=70),
    Led(3, (4, 4, 3.5), semi_angle_deg=50, normal=(-0.15, 0, -1)),
    Led(4, (4, 1, 3.0), gain=1.1),
    Led(5, (2.2, 2.7, 2.7), gain=0.9, semi_angle_deg=35),
    Led(6, (3.1, 1.9, 3.1), gain=1.2),
)
ODD_DIODE = Photodiode(
    offset=(0.1, -0.05, 0.02), normal=(0.1, 0, 1), fov_deg=85, response_order=1.6, rss_sigma=0.01
)


@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("offset", [0.0, 0.1, 0.2])
def test_noise_free_is_exact(refine, offset):
    bench = reference(150, offset=offset, noisy=False)
    bench.assert_exact(bench.solve(refine=refine))


def test_the_bare_basic_algorithm_is_exact_and_needs_a_triangle():
    bench = reference(100, offset=0.0, noisy=False)
    bench.rss[0, 2:] = np.nan
    rotations, positions = basic(bench.observation, bench.photodiode)
    assert np.isnan(positions[0]).all()
    np.testing.assert_allclose(positions[1:], bench.positions[1:], atol=1e-8)
    np.testing.assert_allclose(rotations[1:], bench.rotations[1:], atol=1e-8)


@pytest.mark.parametrize(
    "options", [{}, {"refine": False}, {"method": "pnp"}, {"method": "pnp", "refine": False}]
)
@pytest.mark.parametrize("height", [None, 0.0])
def test_uneven_lamps_an_odd_photodiode_and_a_mount(options, height):
    bench = Bench(mid_room(30, max_tilt_deg=15), UNEVEN, ODD_DIODE, MOUNT)
    bench.assert_exact(bench.solve(height=height, **options))


@pytest.mark.parametrize("height", [None, 0.0])
@pytest.mark.parametrize("leds", [leds_at(ROOM), UNEVEN])
def test_ca_rssr_is_exact(height, leds):
    bench = Bench(mid_room(20, max_tilt_deg=15), leds, replace(ODD_DIODE, offset=(0, 0, 0)), MOUNT)
    found = bench.solve(method="ca-rssr", height=height)
    bench.assert_exact(found)
    assert set(found.method) == {"ca-rssr"}


@pytest.mark.parametrize(
    ("offset", "threshold", "variant"),
    [
        (0.059, 0.06, "basic"),
        (0.06, 0.06, "basic"),
        (0.061, 0.06, "compensated"),
        (0.02, 0.01, "compensated"),
    ],
)
def test_the_threshold_selects_the_variant(offset, threshold, variant):
    bench = reference(20, offset=offset, noisy=False)
    found = bench.solve(refine=False, compensation_threshold=threshold)
    assert (
        set(found.method)
        == set(bench.solve(compensation_threshold=threshold).method)
        == {f"eca-rssr/{variant}"}
    )
    assert (np.median(bench.errors(found)) > 0.03) == (variant == "basic")


def test_each_epoch_goes_to_the_solver_that_its_measurements_allow():
    bench = Bench(mid_room(6))
    bench.rss[1] = bench.pixels[2] = bench.rss[3, 1:] = np.nan
    bench.pixels[4, 2:] = bench.rss[4, 2:] = bench.pixels[5] = bench.rss[5] = np.nan
    found = bench.solve()
    fixes = [found.fix(index, 7) for index in range(6)]
    assert [fix.method for fix in fixes] == ["eca-rssr/basic", "pnp", "rssr", "pnp", None, None]
    assert [fix.detail for fix in fixes[4:]] == ["2 LEDs identified, 3 needed", "0 LEDs identified, 3 needed"]
    assert fixes[0].leds == (1, 2, 3, 4, 5)
    assert (bench.errors(found)[:4] < 1e-6).all()


def test_leds_only_seen_and_only_heard_both_count():
    def spread(seen, heard):
        bench = Bench(mid_room(10), leds_at(SCATTERED))
        bench.pixels[:, seen:] = bench.rss[:, heard:] = np.nan
        found = bench.solve()
        assert found.used.sum(1).tolist() == [max(seen, heard)] * 10
        return np.trace(found.covariances[:, :3, :3], axis1=1, axis2=2)

    assert (spread(6, 3) < 0.9 * spread(3, 3)).all()
    assert (spread(3, 6) < spread(3, 3)).all()


@pytest.mark.parametrize("method", ["eca-rssr", "pnp"])
@pytest.mark.parametrize("refine", [True, False])
@pytest.mark.parametrize("height", [None, 0.0])
@pytest.mark.parametrize("places", [ROW[::2], ROW])
def test_a_known_tilt_needs_only_a_pair_or_a_row(method, refine, height, places):
    level = Bench(mid_room(), leds_at(places), mount=MOUNT)
    level.assert_exact(level.solve(method=method, refine=refine, height=height, level=True))
    tilted = Bench(mid_room(max_tilt_deg=10), leds_at(places), mount=MOUNT)
    tilted.assert_exact(tilted.solve(tilted.rotations[:, 2], method=method, refine=refine, height=height))


def test_two_leds_give_an_honest_covariance():
    bench = Bench(mid_room(800), leds_at(ROW[::2]), mount=MOUNT, noisy=True, map_sigma=0.005)
    found = bench.solve(level=True, tilt_sigma_deg=1e-3)
    assert found.ok.mean() > 0.99
    assert 0.92 < bench.share_inside(found) < 0.98


def test_up_may_be_unknown_at_some_epochs():
    bench = Bench(mid_room(2, max_tilt_deg=10), leds_at(ROW))
    up = bench.rotations[:, 2].copy()
    up[1] = np.nan
    found = bench.solve(up)
    assert [found.fix(index, 0).status.value for index in range(2)] == ["ok", "collinear"]


def test_a_prior_with_a_sigma_of_zero_is_exact():
    bench = Bench(mid_room(max_tilt_deg=0), mount=MOUNT)
    bench.assert_exact(bench.solve(height=0.0, height_sigma=0.0, level=True, tilt_sigma_deg=0.0))


def test_priors_are_as_tight_as_they_are_stated():
    found = Bench(mid_room(1), map_sigma=0.05).solve(
        height=0.0, height_sigma=0.002, level=True, tilt_sigma_deg=0.02
    )
    np.testing.assert_allclose(
        np.sqrt(np.diag(found.covariances[0])[2:5]), [0.002, 3.49e-4, 3.49e-4], rtol=0.02
    )


@pytest.mark.parametrize("refine", [True, False])
def test_the_covariance_is_the_bases(refine):
    far = Pose.from_rpy((1.5, 0.0, 0.8), (0.0, 0.2, 1.0))
    bench = Bench(mid_room(600, 0.5, 10), mount=far, noisy=True)
    assert 0.92 < bench.share_inside(bench.solve(refine=refine), 6) < 0.98


@pytest.mark.parametrize("options", [{}, {"method": "pnp"}, {"refine": False}])
@pytest.mark.parametrize("places", [ROOM, ROOM[:4]])
def test_no_flips_under_the_middle_of_symmetric_leds(options, places):
    rotations = np.array([Pose.planar(0, 0, turn * np.pi / 8).rotation for turn in range(16)])
    poses = rotations, np.tile((2.5, 2.5, 0.0), (16, 1))
    exact, noisy = Bench(poses, leds_at(places)), Bench(poses, leds_at(places), noisy=True)
    exact.assert_exact(exact.solve(**options))
    assert np.abs(noisy.solve(**options).rotations - rotations).max() < 0.05


@pytest.mark.parametrize("method", METHODS)
def test_a_site_far_from_the_origin(method):
    shift, (rotations, positions) = np.array([7e5, -1e6, 1e3]), mid_room(5)
    bench = Bench((rotations, positions + shift), leds_at(SCATTERED + shift))
    assert bench.errors(bench.solve(method=method)).max() < 1e-5


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("options", [{}, {"refine": False, "level": True, "height": 0.0}])
def test_no_epochs_and_no_leds(method, options):
    bench, options = Bench(mid_room(2)), Options(method, **options)
    assert len(solve(bench.observation[:0], bench.receiver, options)) == 0
    empty = solve(bench.observation[:, :0], bench.receiver, options)
    assert statuses(empty) == {"too_few_leds"}
    assert empty.fix(1, 0).detail.startswith("0 LEDs")


def test_a_batch_equals_its_epochs_one_by_one():
    bench = reference(1100, rss_sigma=0.05)
    bench.rss[::3] = np.nan
    found, observation = bench.solve(), bench.observation
    for index in range(985, 1015):  # Across the end of a chunk.
        alone = solve(observation[[index]], bench.receiver, Options())
        assert alone.status[0] is found.status[index]
        np.testing.assert_allclose(alone.positions[0], found.positions[index], atol=1e-7)


def test_an_unknown_method():
    with pytest.raises(InputError, match="eca-rssr"):
        Bench(mid_room(1)).solve(method="magic")


@given(
    st.integers(0, 2**32),
    st.sampled_from(METHODS),
    st.booleans(),
    st.booleans(),
    st.sampled_from([None, 0.0]),
)
def test_any_input_gives_a_sound_pose_or_a_reason(seed, method, refine, level, height):
    rng = np.random.default_rng(seed)
    places = np.round(rng.uniform((0, 0, 2.4), (5, 5, 3.6), (rng.integers(1, 8), 3)), rng.integers(0, 2))
    bench = Bench(mid_room(6), leds_at(places), noisy=True, map_sigma=0.005)
    for values in (bench.pixels, bench.rss):
        spoilt = rng.random(values.shape) < rng.choice([0.0, 0.1, 0.6])
        values[spoilt] = rng.choice(
            [np.nan, np.inf, -np.inf, 0.0, -1.0, 1e-300, 1e300, 1e9, 320.0], spoilt.sum()
        )
    with np.errstate(all="ignore"):
        observation = bench.observation
    found = solve(observation, bench.receiver, Options(method, refine, height=height, level=level))
    assert not np.isnan(found.chi2).any()
    for fix in (found.fix(index, 0) for index in range(len(found))):
        if fix.ok:
            assert fix.pose.position[2] < places[:, 2].max()
            np.testing.assert_allclose(fix.pose.rotation @ fix.pose.rotation.T, np.eye(3), atol=1e-9)
            assert np.linalg.eigvalsh(fix.covariance).min() > 0
        else:
            assert fix.pose is None
            assert "LED" in fix.detail


def test_narrow_tilted_beams_do_not_send_the_closed_form_to_another_solution():
    leds = (
        Led(1, (1, 1, 3.46), gain=1.6, semi_angle_deg=32, normal=(-0.15, 0.05, -1)),
        Led(2, (1, 4, 2.82), semi_angle_deg=59, normal=(0.03, 0.49, -1)),
        Led(3, (2.5, 2.5, 3.13), gain=0.6, semi_angle_deg=35, normal=(-0.32, 0.16, -1)),
        Led(4, (4, 4, 2.92), gain=1.5, semi_angle_deg=35, normal=(-0.1, 0.05, -1)),
    )
    bench = Bench(random_poses(400, 1.0, 15), leds, Photodiode((0.1, -0.05, 0.03), rss_sigma=0.0066))
    found = bench.solve(refine=False)
    assert found.ok.sum() > 200
    assert bench.errors(found)[found.ok].max() < 1e-4
