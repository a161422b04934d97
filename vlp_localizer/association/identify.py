"""One epoch's labelling and its single-frame fix: by signal, then by prediction, then by search."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.association.guided import match_prediction
from vlp_localizer.association.reasons import with_causes
from vlp_localizer.association.search import shortlist
from vlp_localizer.association.seeds import TooManyGuessesError
from vlp_localizer.association.verdict import Verdict, choose
from vlp_localizer.association.view import Labelling, View, count_seen
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.motion import Prediction
from vlp_localizer.model.observation import Observation
from vlp_localizer.model.options import Options
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.bound import cramer_rao
from vlp_localizer.solvers.solve import solve

_VAGUE = 0.1
"""Metres of standard deviation past which a fix asks the odometry which way is up."""
_LEVEL = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Identified:
    labelling: Labelling
    observation: Observation
    fix: Fix
    strangers: int = 0
    """LEDs in view that the prediction could not place."""


def identify(view: View, options: Options, prediction: Prediction | None, up: Array | None) -> Identified:
    """`up` is the vertical in the base frame according to the odometry."""
    up = _LEVEL if options.level else up
    if prediction is None:
        found = _solve(view, view.stated, options, None, up)
        if found.fix.pose is not None and found.fix.covariance is not None:
            guided = match_prediction(view, Prediction(found.fix.pose, found.fix.covariance))
            if guided.labelling != found.labelling:
                wider = _solve(view, guided.labelling, options, None, up)
                found = wider if wider.fix.ok else found
        must_search = not found.fix.ok
    else:
        guided = match_prediction(view, prediction)
        found = replace(_solve(view, guided.labelling, options, prediction, up), strangers=guided.unexplained)
        matched, unexplained = count_seen(found.labelling), guided.unexplained
        must_search = unexplained >= max(matched, 1) or (
            not found.fix.ok and (unexplained > 0 or not view.epoch.blobs) and matched + unexplained != 2
        )
    if must_search and (view.open_blobs or view.by_channel):
        found = _search(view, options, prediction, up, found)
    return found if found.fix.ok else replace(found, fix=with_causes(found.fix, view, found.labelling))


def _search(
    view: View, options: Options, prediction: Prediction | None, up: Array | None, so_far: Identified
) -> Identified:
    try:
        verdict = choose(view, shortlist(view, up, prediction), options, up, prediction)
    except TooManyGuessesError:
        verdict = Verdict(None, "too many LEDs could be the ones in view")
    if verdict.labelling is not None:
        found = _solve(view, verdict.labelling, options, prediction, up)
        better = count_seen(found.labelling) > count_seen(so_far.labelling) or not so_far.fix.ok
        return found if found.fix.ok and better else so_far
    if verdict.doubt and not so_far.fix.ok:
        detail = f"{verdict.doubt}. Give an initial pose, or move to where more LEDs are seen"
        return replace(so_far, fix=Fix(so_far.fix.t, Status.AMBIGUOUS, detail))
    return so_far


def _solve(
    view: View, labelling: Labelling, options: Options, prediction: Prediction | None, up: Array | None
) -> Identified:
    """Uses the odometry's vertical only when the LEDs need it, since wheels do not feel the robot rock."""
    observation, receiver, t = view.observation([labelling]), view.receiver, view.epoch.t
    can_lean = up is not None and not options.level
    ups = None if up is None or not can_lean else up[None]
    alone = count_seen(labelling) >= 3 and options.method != "rssr"
    solutions = solve(observation, receiver, options, None if alone else ups)
    if alone and can_lean and not np.trace(solutions.covariances[0, :3, :3]) < _VAGUE**2:
        upright = solve(observation, receiver, options, ups)
        solutions = upright if upright.ok[0] or not solutions.ok[0] else solutions
    fix = solutions.fix(0, t)
    rivals = solutions.candidates(0)
    if len(rivals) > 1 and prediction is not None and (pick := prediction.choose(rivals)) is not None:
        pose = rivals[pick]
        covariance = cramer_rao(observation, receiver, options, pose.rotation[None], pose.position[None])[0]
        if np.trace(covariance[:3, :3]) < _VAGUE**2:
            leds = tuple(sorted(observation.ids[solutions.used].tolist()))
            fix = Fix(t, Status.OK, "", solutions.method[0], leds, pose, covariance)
    return Identified(labelling, observation, fix)
