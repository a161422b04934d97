"""A guess may save time, but never changes what one frame says."""

import numpy as np
import pytest
from support.reference import Bench, mid_room

from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.solvers.solve import solve
from vlp_localizer.solvers.warm_start import near_guess


@pytest.mark.parametrize(
    ("metres", "fault", "shortcut"),
    [(0.02, None, True), (0.6, None, False), (0.02, "moved", False), (0.02, "three", False)],
)
def test_a_guess_gives_the_fix_of_the_full_search(metres, fault, shortcut):
    mount = Pose.from_rpy((0.3, -0.1, 0.2), (0.05, -0.05, 2.0))
    bench = Bench(mid_room(12), noisy=True, mount=mount, map_sigma=0.002)
    if fault == "moved":
        bench.told[:, 1, 0] += 0.4
    if fault == "three":
        bench.pixels[:, 3:] = np.nan
    taken = []
    for n, (rotation, position) in enumerate(zip(*bench.poses)):
        one, guess = bench.observation[n : n + 1], Pose(rotation, position) @ Pose.planar(metres, 0, 0.01)
        full, quick = (
            solve(one, bench.receiver, Options()).fix(0, 0),
            near_guess(one, bench.receiver, Options(), 0, guess),
        )
        taken.append(quick is not None)
        if quick is not None:
            assert full.ok and (quick.leds, quick.method) == (full.leds, full.method)
            assert quick.pose.position == pytest.approx(full.pose.position, abs=3e-4)
            assert quick.covariance.trace() == pytest.approx(full.covariance.trace(), rel=0.02)
    assert np.mean(taken) > 0.9 if shortcut else not any(taken)


def test_a_published_estimator_still_learns_of_a_rival_pose():
    bench = Bench((Pose.planar(0, 0, np.pi).rotation[None], np.array([[3.5, 1.5, 0.0]])))
    bench.pixels[:, 3] = np.nan  # which leaves a row of three and one more
    guess = Pose(bench.rotations[0], bench.positions[0])
    options = Options("pnp", refine=False)
    assert near_guess(bench.observation, bench.receiver, options, 0, guess) is None
    assert solve(bench.observation, bench.receiver, options).fix(0, 0).status.value == "ambiguous"
