"""One epoch's own fix: its LEDs are named by their signals, by a search, or by the tracked pose."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.association.match import match_pose
from vlp_localizer.association.reasons import with_causes
from vlp_localizer.association.search import shortlist
from vlp_localizer.association.seeds import TooManyGuessesError
from vlp_localizer.association.verdict import Verdict, choose, left_over, sensors_disagree
from vlp_localizer.association.view import Labelling, View, count_seen
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.observation import Observation
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.bound import cramer_rao
from vlp_localizer.solvers.solve import solve
from vlp_localizer.solvers.warm_start import near_guess

_VAGUE = 0.1
"""Metres of standard deviation past which a fix asks the odometry which way is up."""
_SAME_POSE = 0.15
"""Metres and radians."""
_LEVEL = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Identified:
    labelling: Labelling
    fix: Fix
    poses: list[Pose]
    """The fix's pose, or those that fit the labelling alike."""


def identify(view: View, options: Options, up: Array | None) -> Identified:
    """With no help from any earlier epoch. `up` is the vertical in the base frame, if it is known."""
    return _explained(view, _Task(view, options, up).by_signal())


def fix_of(view: View, labelling: Labelling, options: Options, up: Array | None, tracked: Pose) -> Fix:
    """Of a labelling that is beyond doubt. The tracked pose chooses among those that fit it alike."""
    return _explained(view, _Task(view, options, up, tracked).solve(labelling)).fix


def _explained(view: View, found: Identified) -> Identified:
    return found if found.fix.ok else replace(found, fix=with_causes(found.fix, view, found.labelling))


@dataclass(frozen=True, eq=False)
class _Task:
    view: View
    options: Options
    measured_up: Array | None
    tracked: Pose | None = None

    @property
    def up(self) -> Array | None:
        return _LEVEL if self.options.level else self.measured_up

    def by_signal(self) -> Identified:
        found = self.solve(self.view.stated)
        if not (self.view.open_blobs or self.view.by_channel):
            return found
        if found.fix.pose is None or found.fix.covariance is None or not found.fix.has_heading:
            return self._search(found)
        labelling = match_pose(self.view, found.fix.pose, found.fix.covariance)
        wider = found if labelling == found.labelling else self.solve(labelling)
        return wider if wider.fix.ok else found

    def _search(self, so_far: Identified) -> Identified:
        view = self.view
        try:
            verdict = choose(view, shortlist(view, self.up), self.options, self.up)
        except TooManyGuessesError:
            verdict = Verdict(None, "too many LEDs could be the ones in view")
        if verdict.labelling is not None:
            found = self.solve(verdict.labelling)
            better = count_seen(found.labelling) > count_seen(so_far.labelling) or not so_far.fix.ok
            if found.fix.status is Status.AMBIGUOUS and not so_far.fix.ok:
                return found
            if not (found.fix.ok and better):
                return so_far
            verdict = Verdict(None, left_over(view, found.labelling, found.fix))
            if not verdict.doubt:
                return found
        if verdict.doubt and not so_far.fix.has_heading:
            detail = f"{verdict.doubt}. Give an initial pose, or move to where more LEDs are seen"
            return replace(so_far, fix=Fix(so_far.fix.t, Status.AMBIGUOUS, detail))
        return so_far

    def solve(self, labelling: Labelling) -> Identified:
        view, t, seen = self.view, self.view.epoch.t, count_seen(labelling)
        if not seen and view.epoch.blobs and self.up is None and self.options.method != "rssr":
            # RSS alone needs a level receiver, and a camera that sees blobs has not shown that it is.
            return Identified(labelling, Fix(t, Status.TOO_FEW_LEDS, "0 LEDs identified, 3 needed"), [])
        fix, poses = self._fix(view.observation([labelling]), seen)
        if fix.pose is not None and 0 < seen < 4 and (why := sensors_disagree(view, labelling, fix.pose)):
            return Identified(labelling, Fix(t, Status.BAD_FIT, why), [])
        return Identified(labelling, fix, poses)

    def _fix(self, observation: Observation, seen: int) -> tuple[Fix, list[Pose]]:
        """Uses the odometry's vertical only when the LEDs need it: wheels do not feel the robot rock."""
        receiver, options, t = self.view.receiver, self.options, self.view.epoch.t
        ups = None if self.up is None or options.level else self.up[None]
        alone = seen >= 3 and options.method != "rssr"
        quick = self.tracked and near_guess(observation, receiver, options, t, self.tracked)
        if quick and quick.pose and (ups is None or _is_sharp(quick.covariance)):
            return quick, [quick.pose]
        solutions = solve(observation, receiver, options, None if alone else ups)
        if alone and ups is not None and not _is_sharp(solutions.covariances[0]):
            upright = solve(observation, receiver, options, ups)
            solutions = upright if upright.ok[0] or not solutions.ok[0] else solutions
        rivals = solutions.candidates(0)
        near = [pose for pose in rivals if len(rivals) > 1 and self.tracked and _is_same(pose, self.tracked)]
        if len(near) == 1:
            covariance = cramer_rao(
                observation, receiver, options, near[0].rotation[None], near[0].position[None]
            )[0]
            if _is_sharp(covariance):
                leds = tuple(sorted(observation.ids[solutions.used].tolist()))
                return Fix(t, Status.OK, "", solutions.method[0], leds, near[0], covariance), near
        return solutions.fix(0, t), rivals


def _is_sharp(covariance: Array | None) -> bool:
    return covariance is not None and covariance[:3, :3].trace() < _VAGUE**2


def _is_same(first: Pose, second: Pose) -> bool:
    step = first.inverse() @ second
    return bool(np.abs([step.position, step.rotation_vector]).max() < _SAME_POSE)
