"""Corrects a belief with one epoch's bearings and RSS: an iterated Schmidt-Kalman update.

Each LED's survey and gain errors are *considered*: the filter carries their correlation with the pose but
never estimates them. Seeing one LED a thousand times therefore does not average its error away.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.tracking.belief import LEVEL_PRIOR, ROUGH, ROUGHEST, SIZE, Belief
from vlp_localizer.tracking.innovation import Innovation, Update

_REMEMBERED_LEDS = 24
_LEVEL_MEMORY = 0.98
_LINEAR_STEP = 0.01
"""Metres or radians. A correction larger than this is linearized again."""
_MAX_ITERATIONS = 8


@dataclass(frozen=True, eq=False)
class Correction:
    belief: Belief
    accepted: Array  # (L, 2) bool: the bearing, the RSS


def correct(belief: Belief, ids: list[int], problem: Problem) -> Correction:
    """`problem` holds one epoch, of the LEDs with these ids."""
    accepted = np.concatenate([problem.seen, problem.heard]).T
    start = Innovation(_remembering(belief, ids), problem, belief.state)
    # Gate at a loose noise level first, so that a wrong id has no say in which level is chosen.
    # It takes three LEDs to tell a large tilt from a slip of the wheels.
    loose = ROUGHEST if accepted[:, 0].sum() >= 3 or belief.level > ROUGH else ROUGH
    rough = _settle(start, accepted & (start.alone(loose) < 1), loose)
    if rough is None:
        return Correction(belief, np.zeros_like(accepted))
    start, accepted = rough.innovation, rough.accepted
    evidence = start.log_likelihoods(accepted)
    if loose < ROUGHEST:
        evidence[loose + 1 :] = np.minimum(evidence[loose + 1 :], evidence[: loose + 1].max())
    scores = _LEVEL_MEMORY * (belief.level_scores - LEVEL_PRIOR) + evidence
    scores = scores - scores.max() + LEVEL_PRIOR
    final = _settle(start, accepted, int(scores.argmax()))
    if final is None:
        return Correction(replace(belief, level_scores=scores), np.zeros_like(accepted))
    return Correction(final.updated(scores), final.accepted)


def _settle(innovation: Innovation, accepted: Array, level: int) -> Update | None:
    """Iterates to the best state, dropping the measurement that the others contradict most, until all fit."""
    accepted = accepted.copy()
    while True:
        if np.count_nonzero(accepted[:, 1]) == 1:  # One RSS value says nothing: the gain is unknown.
            accepted[:, 1] = False
        if not np.count_nonzero(accepted):
            return None
        update = Update(innovation, accepted, level)
        for _ in range(_MAX_ITERATIONS):
            if max(map(abs, (update.state - innovation.linearized_at)[:4].tolist())) < _LINEAR_STEP:
                break
            innovation = innovation.at(update.state)
            update = Update(innovation, accepted, level)
        excess = np.where(accepted, update.against_the_rest(), 0.0)  # Or a NaN could never be dropped.
        worst = divmod(int(excess.argmax()), 2)
        if excess[worst] < 1:
            return update
        accepted[worst] = False
        if excess[worst] > 10:  # It may have dragged the linearization far away.
            innovation = innovation.at(innovation.belief.state)


def _remembering(belief: Belief, ids: list[int]) -> Belief:
    """The belief with these LEDs first in its memory, and the longest unused ones forgotten."""
    if belief.leds[: len(ids)] == tuple(ids) and len(belief.leds) <= _REMEMBERED_LEDS:
        return belief
    leds = (ids + [led for led in belief.leds if led not in ids])[: max(len(ids), _REMEMBERED_LEDS)]
    column = {led: index for index, led in enumerate(belief.leds)}
    padded = np.concatenate([belief.cross, np.zeros((SIZE, 1, 4))], axis=1)
    return replace(belief, leds=tuple(leds), cross=padded[:, [column.get(led, -1) for led in leds]])
