"""A shortcut for a stream of frames: fit from the predicted pose alone, where nothing else could come out."""

from __future__ import annotations

import math

import numpy as np

from vlp_localizer.model.pose import Pose
from vlp_localizer.solvers.fit import invert
from vlp_localizer.solvers.hypotheses import Hypotheses, hypothesize
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.verdict import CURVED

_BEARINGS = 4
"""Fewer have rivals close by, which the covariance must allow for."""
_REACH = 0.05
"""Share of the range to the LEDs by which the fit may leave the guess."""
_ONLY = np.zeros(1, int)


def near_guess(problem: Problem, map_from_base: Pose) -> Hypotheses | None:
    """For one epoch. None unless every measurement fits a sharply determined pose by the guess."""
    if np.count_nonzero(problem.seen) < _BEARINGS:
        return None
    sensor = map_from_base @ problem.rig.base_from_sensor
    found = hypothesize(problem, (_ONLY, sensor.rotation[None], sensor.position[None]))
    if not len(found.epochs) or found.doubtful(_ONLY)[0]:
        return None
    place = found.positions[0].tolist()
    distance = min(math.dist(place, led) for led in problem.positions[problem.seen].tolist())
    sharp = sum(invert(found.information)[0].diagonal()[:3].tolist()) < (CURVED * distance) ** 2
    return found if sharp and math.dist(place, sensor.position.tolist()) < _REACH * distance else None
