"""A shortcut for a stream of frames: fit from the predicted pose alone, where nothing else could come out."""

from __future__ import annotations

import math

import numpy as np

from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.observation import Observation
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.solvers.fit import fit_nearby, invert
from vlp_localizer.solvers.hypotheses import tested
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.verdict import CURVED, MAX_RANGE

_BEARINGS = 4
"""Fewer have rivals close by, which the covariance must allow for."""
_REACH = 0.05
"""Share of the range to the LEDs by which the fit may leave the guess."""


@np.errstate(all="ignore")
def near_guess(
    observation: Observation, receiver: Receiver, options: Options, t: int, guess: Pose
) -> Fix | None:
    """What `solve` gives for one epoch, if all of it fits a sharply determined pose by that map_from_base."""
    # The published estimators take no guess, so they must learn of every rival pose.
    if options.method == "ca-rssr" or not options.refine:
        return None
    problem = Problem.of(observation, receiver, options, None)
    rig, leds = problem.rig, problem.positions[problem.seen].tolist()
    sensor = guess @ rig.base_from_sensor
    fits = (
        fit_nearby(problem, sensor.rotation[None], sensor.position[None]) if len(leds) >= _BEARINGS else None
    )
    if fits is None or tested(fits).doubtful(fits.epochs)[0]:
        return None
    place, covariances = fits.positions[0].tolist(), invert(fits.information)
    distance = min(math.dist(place, led) for led in leds)
    sharp = sum(covariances[0].diagonal()[:3].tolist()) < (CURVED * distance) ** 2
    if not (
        sharp and distance <= MAX_RANGE and math.dist(place, sensor.position.tolist()) < _REACH * distance
    ):
        return None
    method = rig.variant if np.count_nonzero(problem.seen & problem.heard) >= 3 else "pnp"
    used = tuple(sorted(observation.ids[problem.seen | problem.heard].tolist()))
    pose = Pose(*rig.base_poses(fits.rotations[0], fits.positions[0]))
    return Fix(t, Status.OK, "", method, used, pose, rig.base_covariances(fits.rotations, covariances)[0])
