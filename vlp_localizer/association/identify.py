"""One epoch's labelling and its single-frame fix: by signal, then by prediction, then by search."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.association.guided import match_prediction
from vlp_localizer.association.reasons import with_causes
from vlp_localizer.association.search import shortlist
from vlp_localizer.association.seeds import TooManyGuessesError
from vlp_localizer.association.verdict import Verdict, choose, left_over, sensors_disagree
from vlp_localizer.association.view import Labelling, View, count_seen
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.motion import Prediction
from vlp_localizer.model.observation import Observation
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.bound import cramer_rao
from vlp_localizer.solvers.solve import solve

_VAGUE = 0.1
"""Metres of standard deviation past which a fix asks the odometry which way is up."""
_TIGHT = 0.2
"""Metres of standard deviation within which a prediction may start the fit."""
_LEVEL = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Matched:
    labelling: Labelling
    observation: Observation
    strangers: int
    """LEDs in view that the prediction could not place."""


@dataclass(frozen=True, eq=False)
class Identified(Matched):
    fix: Fix
    chi2: float = math.inf


def match(view: View, prediction: Prediction) -> Matched:
    """By signal and prediction alone, without solving."""
    guided = match_prediction(view, prediction)
    return Matched(guided.labelling, view.observation([guided.labelling]), guided.unexplained)


def fix_of(view: View, matched: Matched, options: Options, prediction: Prediction, up: Array) -> Fix:
    """The single-frame fix of a labelling that is beyond doubt."""
    return _explained(view, _Task(view, options, prediction, up).solve(matched)).fix


def identify(view: View, options: Options, prediction: Prediction | None, up: Array | None) -> Identified:
    """`up` is the vertical in the base frame according to the odometry."""
    task = _Task(view, options, prediction, up)
    return _explained(view, task.by_signal() if prediction is None else task.by_prediction(prediction))


def _explained(view: View, found: Identified) -> Identified:
    return found if found.fix.ok else replace(found, fix=with_causes(found.fix, view, found.labelling))


@dataclass(frozen=True, eq=False)
class _Task:
    view: View
    options: Options
    prediction: Prediction | None
    odometry_up: Array | None

    @property
    def up(self) -> Array | None:
        return _LEVEL if self.options.level else self.odometry_up

    @property
    def _guess(self) -> Pose | None:
        tight = self.prediction and self.prediction.covariance[:3, :3].trace() < _TIGHT**2
        return self.prediction.map_from_base if self.prediction and tight else None

    def by_signal(self) -> Identified:
        found = self._solve(self.view.stated)
        if found.fix.pose is None or found.fix.covariance is None or not found.fix.has_heading:
            return self._search(found)
        guided = match_prediction(self.view, Prediction(found.fix.pose, found.fix.covariance))
        wider = found if guided.labelling == found.labelling else self._solve(guided.labelling)
        return wider if wider.fix.ok else found

    def by_prediction(self, prediction: Prediction) -> Identified:
        found = self.solve(match(self.view, prediction))
        seen, unexplained = count_seen(found.labelling), found.strangers
        misled = unexplained >= max(seen, 1)
        could_gain = not found.fix.ok and (seen + unexplained >= 3 if self.view.epoch.blobs else True)
        return self._search(found) if misled or could_gain else found

    def _search(self, so_far: Identified) -> Identified:
        view = self.view
        if not (view.open_blobs or view.by_channel):
            return so_far
        try:
            verdict = choose(
                view, shortlist(view, self.up, self.prediction), self.options, self.up, self.prediction
            )
        except TooManyGuessesError:
            verdict = Verdict(None, "too many LEDs could be the ones in view")
        if verdict.labelling is not None:
            found = self._solve(verdict.labelling)
            better = count_seen(found.labelling) > count_seen(so_far.labelling) or not so_far.fix.ok
            if not (found.fix.ok and better):
                return so_far
            verdict = Verdict(None, left_over(view, found.labelling, found.fix))
            if not verdict.doubt:
                return found
        if verdict.doubt and not so_far.fix.has_heading:
            detail = f"{verdict.doubt}. Give an initial pose, or move to where more LEDs are seen"
            return replace(so_far, fix=Fix(so_far.fix.t, Status.AMBIGUOUS, detail))
        return so_far

    def _solve(self, labelling: Labelling) -> Identified:
        return self.solve(Matched(labelling, self.view.observation([labelling]), 0))

    def solve(self, matched: Matched) -> Identified:
        view, t, labelling = self.view, self.view.epoch.t, matched.labelling
        seen = count_seen(labelling)
        if not seen and view.epoch.blobs and self.up is None and self.options.method != "rssr":
            # RSS alone needs a level receiver, and a camera that sees blobs has not shown that it is.
            fix, chi2 = Fix(t, Status.TOO_FEW_LEDS, "0 LEDs identified, 3 needed"), math.inf
        else:
            fix, chi2 = self._fix(matched.observation, seen)
        if fix.pose is not None and 0 < seen < 4 and (why := sensors_disagree(view, labelling, fix.pose)):
            fix = Fix(t, Status.BAD_FIT, why)
        return Identified(labelling, matched.observation, matched.strangers, fix, chi2)

    def _fix(self, observation: Observation, seen: int) -> tuple[Fix, float]:
        """Uses the odometry's vertical only when the LEDs need it: wheels do not feel the robot rock."""
        receiver, options, t = self.view.receiver, self.options, self.view.epoch.t
        ups = None if self.up is None or options.level else self.up[None]
        alone = seen >= 3 and options.method != "rssr"
        solutions = solve(observation, receiver, options, None if alone else ups, self._guess)
        if alone and ups is not None and not np.trace(solutions.covariances[0, :3, :3]) < _VAGUE**2:
            upright = solve(observation, receiver, options, ups)
            solutions = upright if upright.ok[0] or not solutions.ok[0] else solutions
        rivals = solutions.candidates(0)
        if len(rivals) > 1 and self.prediction and (pick := self.prediction.choose(rivals)) is not None:
            pose = rivals[pick]
            covariance = cramer_rao(observation, receiver, options, pose.rotation[None], pose.position[None])[
                0
            ]
            if np.trace(covariance[:3, :3]) < _VAGUE**2:
                leds = tuple(sorted(observation.ids[solutions.used].tolist()))
                return Fix(t, Status.OK, "", solutions.method[0], leds, pose, covariance), solutions.chi2[0]
        return solutions.fix(0, t), solutions.chi2[0]
