"""Ceilings that look the same in many places, on default options."""

import numpy as np
import pytest
from support import runs

from campaign.trial import Trial, results, scores
from vlp_localizer.model.fix import Status
from vlp_localizer.model.pose import Pose

PERFECT = {"first": [-9, -9, 3.5], "count": [12, 10], "scatter": 0, "gaps": []}
CLEAN = {"wrong_ids": 0}
TONES = {"tones": [2000, 2500, 3000, 3500], "shift": 2, "led": {}}


def steady_hall(seed, grid=(), **changes):
    """24 x 15 m and 50 lamps that send nothing."""
    lamps = {"first": [0, 0, 3.5], "count": [9, 6], "step": [3, 3], "scatter": 0.02, "gaps": [12, 25, 31, 43]}
    keys = {
        "seed": seed,
        "site": {
            "signal": {"scheme": "tones" if "tones" in grid else "none"},
            "grids": [lamps | {"led": {"steady": True}} | dict(grid)],
        },
        "receiver": {"camera": {"fx": 600}, "photodiode": None},
        "world": {"blackouts": None},
        "camera": {"wrong_ids": 0, "missed": 0.05, "strays": 0.3},
        "route": {"waypoints": [[4 + seed, 4], [14 + seed, 5], [15, 12], [6, 11]], "speed": 0.8},
    }
    return Trial.of(runs.drive("hall", **keys | changes))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_among_steady_lamps_the_robot_is_found_with_no_initial_pose(seed):
    trial = steady_hall(seed)
    frames = scores(trial, list(results(trial)))
    found = frames[frames.seconds > 12 / 0.8]
    metres, p95 = 0.8 * frames.seconds[frames.ok][0], np.nanpercentile(found.error, 95)
    print(f"found after {metres:.1f} m; P95 {p95:.3f} m")
    assert frames.right[frames.ok].all() and not frames.outside.any()
    assert found.ok.mean() >= 0.99 and p95 <= 0.03


@pytest.mark.slow
def test_on_a_perfect_grid_it_stays_ambiguous():
    grid = {"first": [-21, -21, 3.5], "count": [20, 20], "scatter": 0, "gaps": []}
    found = list(results(steady_hall(0, grid, duration=8, errors={"position": 0.0})))
    assert not any(result.pose.ok for result in found)
    assert found[-1].pose.status is Status.AMBIGUOUS and "places" in found[-1].pose.detail


@pytest.mark.slow
@pytest.mark.parametrize(("x", "y", "turn"), [(0.3, 0.2, 0.15), (1.2, -0.9, 0.0), (-1.5, 0.0, 0.2)])
def test_a_rough_start_does_not_lock_on_to_the_next_lamp(x, y, turn):
    trial = steady_hall(0, duration=16)
    trial.initial = Pose.planar(4 + x, 4 + y, 0.1 + turn)
    frames = scores(trial, list(results(trial)))
    assert not frames.outside.any() and frames.right[-20:].all() and np.median(frames.radius[-20:]) < 0.5


@pytest.mark.slow
@pytest.mark.parametrize(("x", "y"), [(3, 0), (0, 3)])
def test_an_initial_pose_that_is_one_lamp_off_is_not_believed_for_long(x, y):
    trial = steady_hall(0, PERFECT | {"scatter": 0.02}, duration=20)
    trial.initial = Pose.planar(4 + x, 4 + y, 0.1)
    frames = scores(trial, list(results(trial)))
    print(f"outside its radius for {0.8 * frames.seconds[frames.outside].max(initial=0):.1f} m")
    assert not frames.outside[frames.seconds > 12 / 0.8].any()  # The distance within which it must be found.


@pytest.mark.parametrize("grid", [PERFECT, PERFECT | TONES], ids=["steady", "tones"])
@pytest.mark.parametrize("odometry", [True, False])
def test_an_initial_pose_settles_which_twin_it_is(grid, odometry):
    route = {"waypoints": [[4, 4], {"wait": 3}]}
    trial = steady_hall(0, grid, route=route, duration=3, odometry={"enabled": odometry}, camera=CLEAN)
    trial.initial = Pose.planar(4.1, 3.9, 0.05)
    frames = scores(trial, list(results(trial)))
    assert frames.right.all() and np.median(frames.radius) < 0.5


@pytest.mark.parametrize("covered", [True, False])
def test_a_carry_to_near_a_twin_is_not_taken_for_a_slip(covered):
    carry = {"to": [7.6, 4.2], "seconds": 1 if covered else 0.05, "covered": covered}
    route = {"waypoints": [[4, 4], {"wait": 1.03}, {"carry": carry}, {"wait": 2}]}
    trial = steady_hall(0, PERFECT, route=route, duration=3.5, camera=CLEAN)
    trial.initial = Pose.planar(4, 4, 0.0)
    found = list(results(trial))
    assert found[5].pose.ok and found[-1].pose.status is Status.AMBIGUOUS


def test_in_a_row_of_steady_lamps_a_track_that_explains_none_has_no_small_radius():
    row = {"first": [-8, 4, 3.5], "count": [12, 1], "scatter": 0, "gaps": []}
    carry = {"to": [8.5, 4.5], "seconds": 0.05, "covered": False, "turn_deg": 45}
    route = {"waypoints": [[4, 4], {"wait": 1.03}, {"carry": carry}, {"wait": 2}]}
    narrow = {"camera": {"fx": 750}, "photodiode": None}
    trial = steady_hall(0, row, route=route, duration=3.5, camera=CLEAN, receiver=narrow)
    trial.initial = Pose.planar(4, 4, 0.0)
    frames = scores(trial, list(results(trial)))
    assert frames.lamps[-1] > 1 and not frames.outside[frames.lamps > 0].any()


def test_a_moved_lamp_at_the_start_does_not_lift_the_robot_off_the_floor():
    leds = [{"id": n, "position": [4 * n, 0, 3], "tone_hz": 2000 + 300 * n} for n in range(4)]
    site = {"signal": {"scheme": "tones"}, "grids": None, "leds": leds}
    moved = site | {"leds": [leds[0], leds[1] | {"position": [5, 0, 3]}, *leds[2:]]}
    route, camera = {"waypoints": [[2.4, 0], [4, 0]]}, {"camera": {"fx": 500}, "photodiode": None}
    world = {"blackouts": None}
    trial = Trial.of(
        runs.drive(
            "hall", site=site, true_site=moved, route=route, receiver=camera, world=world, camera=CLEAN
        )
    )
    trial.initial = Pose.planar(2.4, 0, 0.0)
    frames = scores(trial, list(results(trial)))
    assert frames.lamps[0] == 2 and frames.error_3d[0] < 0.25 and not frames.outside.any()
