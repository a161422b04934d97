"""Keeps the pose between fixes: when to start, when to doubt, when to say lost, and when to start again."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress

import numpy as np

from vlp_localizer.association.identify import Matched
from vlp_localizer.association.view import View
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.motion import Prediction
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import SECOND
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.tracking.belief import Belief, advance, begin, shaken
from vlp_localizer.tracking.correction import Correction, correct
from vlp_localizer.tracking.heading import HeadingFinder

_START_COVARIANCE = np.diag([0.5, 0.5, 0.5, 0.1, 0.1, 0.2]) ** 2
"""A fix only says where to look. Its measurements then enter the filter, and so count once."""
_LOST_DOUBT = 6
"""LEDs in a row that contradict the track before it is lost, or that agree elsewhere before it moves."""
_CONFIRMED_SUPPORT, _TRUSTED_SUPPORT = 3, 5
"""Bearings that a track rests on. Until it is trusted, it yields to the first fix that contradicts it."""
_CONTRADICTION_CHI2 = 40.0
_LONG_GAP = SECOND
_TOP_SPEED = 10.0
_ODOMETRY_JUMP = 1.0


@dataclass(frozen=True, eq=False)
class Step:
    """One epoch, as the tracker needs it."""

    odom_from_base: Pose
    ids: list[int]
    problem: Problem
    """Without the RSS that an earlier frame had."""
    rss_stamps: dict[int, int]
    strangers: int
    """LEDs in view that the prediction could not place."""

    @property
    def options(self) -> Options:
        return self.problem.rig.options

    @cached_property
    def seen(self) -> set[int]:
        return set(compress(self.ids, self.problem.seen[0].tolist()))


class Tracker:
    def __init__(self) -> None:
        self.belief: Belief | None = None
        self._coasted: Belief | None = None
        self._rival: tuple[Belief, int] | None = None
        self._support = self._doubt = 0
        self._disputed = self._given_up = False
        """Lost stays lost until an LED agrees. Driving back the way it came shrinks the covariance too."""
        self._last_seen: set[int] = set()
        self._rss_stamps: dict[int, int] = {}
        self._heading = HeadingFinder()

    def start(self, t: int, odom_from_base: Pose, guess: Prediction, options: Options) -> None:
        self.belief, self._rival = begin(t, odom_from_base, guess, options), None
        self._support = self._doubt = 0
        self._given_up, self._coasted = False, None

    def predict(self, t: int, odom_from_base: Pose, options: Options) -> Belief | None:
        """None before the first fix, and after odometry that jumped, as it does when its node restarts."""
        if self.belief is None:
            return None
        # A long gap between pictures is better crossed along the path that was coasted than in one step.
        belief = self._coasted if self._coasted is not None and t - self.belief.t > _LONG_GAP else self.belief
        step = math.dist(odom_from_base.position.tolist(), belief.odom_from_base.position.tolist())
        if step > _ODOMETRY_JUMP + _TOP_SPEED * abs(t - belief.t) / SECOND:
            return None
        return advance(belief, t, odom_from_base, options)

    def coast(self, t: int, odom_from_base: Pose, options: Options) -> Belief | None:
        """As `predict`, for a time without a picture. A picture from a moment before may still come."""
        self._coasted = self.predict(t, odom_from_base, options)
        if self._coasted is None:
            self.belief = None
        return self._coasted

    def step(self, view: View, matched: Matched, odom_from_base: Pose, options: Options) -> Step:
        observation = matched.observation
        ids, readings = observation.ids[0].tolist(), map(view.reading, matched.labelling)
        stamps = {led: reading.t for led, reading in zip(ids, readings) if reading is not None}
        spent = [led in stamps and self._rss_stamps.get(led) == stamps[led] for led in ids]
        if any(spent):
            observation = replace(observation, rss=np.where(spent, np.nan, observation.rss))
        with np.errstate(all="ignore"):
            problem = Problem.of(observation, view.receiver, options, None)
        return Step(odom_from_base, ids, problem, stamps, matched.strangers)

    @property
    def is_sound(self) -> bool:
        """The track is trusted, and no LED spoke against it in the last epoch."""
        return self._support >= _TRUSTED_SUPPORT and not (self._disputed or self._doubt or self._given_up)

    def follow(self, predicted: Belief, step: Step) -> Fix | None:
        """`update` for an epoch in which every LED agrees, so that its own fix could change nothing.

        For any other epoch it does nothing, and gives None.
        """
        if step.strangers or not step.seen or _is_unsure(predicted, step.options):
            return None
        correction = correct(predicted, step.ids, step.problem)
        if _votes(step, correction)[1]:
            return None
        self._remember(step)
        self._count(step, correction)
        self._rival = None
        return self.report(correction.belief, _used(step, correction), "", step.options)

    def update(self, predicted: Belief | None, step: Step, fix: Fix) -> tuple[Fix, Fix]:
        """The best pose after one epoch, and the epoch's own fix, refused if a sound track contradicts it."""
        repeated = step.seen & self._last_seen
        self._remember(step)
        if predicted is None:
            self.belief, start = None, self._start_at(step, fix)
            return (fix if start is None else self._adopt(start, step, fix)), fix

        unsure = _is_unsure(predicted, step.options)
        # So wide a gate would pass a wrong id, so a lone LED must be seen twice.
        if not step.ids or (unsure and len(step.seen) == 1 and not repeated):
            correction = Correction(predicted, np.zeros((len(step.ids), 2), bool))
        else:
            correction = correct(predicted, step.ids, step.problem)
        agreeing, against = self._count(step, correction)
        belief = correction.belief
        if repeated and 1 < self._doubt < 2 * _LOST_DOUBT:
            # An LED that keeps missing the gate is no stray id. If the wheels slipped, this lets it in.
            self.belief = belief = shaken(belief)

        if fix.ok and against >= max(agreeing - 1, 1) and _contradicts(predicted.prediction, fix):
            start = self._start_at(step, fix)
            if start is not None and self._rival_wins(start, step, fix, unsure):
                return self._adopt(start, step, fix), fix
            if against >= 3 and not agreeing:
                self._doubt = max(self._doubt, _LOST_DOUBT)
            fix = Fix(fix.t, Status.BAD_FIT, "this frame's LEDs put the robot far from the tracked pose")
        elif agreeing:
            self._rival = None
        return self.report(belief, _used(step, correction), fix.detail, step.options), fix

    def report(self, belief: Belief, leds: tuple[int, ...], cause: str, options: Options) -> Fix:
        """`cause` says why the epoch has no fix of its own."""
        estimate = belief.prediction
        sigma = _horizontal_sigma(estimate)
        if self._doubt >= _LOST_DOUBT:
            why = "the LEDs contradict the tracked pose, so the robot was carried or the site file is wrong"
        elif sigma > options.lost_sigma or self._given_up:
            self._given_up = True
            why = f"the position's uncertainty has passed the limit of {options.lost_sigma:g} m"
        else:
            covariance = estimate.covariance
            if self._doubt > 1:  # It may be wrong ids, or the robot may have been carried.
                covariance = (
                    covariance + np.diag([1, 1, 0, 0, 0, 0]) * (options.lost_sigma**2 - sigma**2) * 0.9
                )
            return Fix(belief.t, Status.OK, "", "tracked", leds, estimate.map_from_base, covariance)
        remedy = "Bring the robot under three LEDs, or give an initial pose"
        return Fix(belief.t, Status.LOST, f"{why}. {remedy}" + (f" ({cause})" if cause else ""))

    def _remember(self, step: Step) -> None:
        self._last_seen, self._rss_stamps, self._coasted = step.seen, step.rss_stamps, None

    def _count(self, step: Step, correction: Correction) -> tuple[int, int]:
        """Takes the corrected belief, and adds its `_votes` to the support and the doubt."""
        agreeing, against = _votes(step, correction)
        self.belief, self._disputed = correction.belief, against > 0
        self._support += 0 if against else agreeing
        self._given_up &= not agreeing
        self._doubt = 0 if agreeing >= max(against, 1) else self._doubt + against - agreeing
        if against and self._support < _CONFIRMED_SUPPORT:  # The wrong id may have been the start's.
            self._doubt = max(self._doubt, 2)
        return agreeing, against

    def _start_at(self, step: Step, fix: Fix) -> Correction | None:
        pose = fix.pose
        if fix.ok and not fix.has_heading:
            pose = self._heading.with_heading(fix, step.odom_from_base)
        if pose is None or not step.ids:
            return None
        belief = begin(fix.t, step.odom_from_base, Prediction(pose, _START_COVARIANCE), step.options)
        start = correct(belief, step.ids, step.problem)
        enough = start.accepted[:, 0].sum() >= 2 if fix.has_heading else start.accepted.any()
        return start if enough and not _contradicts(start.belief.prediction, fix) else None

    def _rival_wins(self, start: Correction, step: Step, fix: Fix, unsure: bool) -> bool:
        """Whether enough frames in a row have agreed on the same other place."""
        evidence, confirmed = int(start.accepted[:, 0].sum()), False
        if self._rival is not None:
            earlier = advance(self._rival[0], fix.t, step.odom_from_base, step.options)
            if confirmed := not _contradicts(earlier.prediction, fix):
                evidence += self._rival[1]
        self._rival = (start.belief, evidence)
        weak = self._support < _TRUSTED_SUPPORT or (unsure and evidence >= 3) or not fix.has_heading
        return weak or (confirmed and evidence >= _LOST_DOUBT)

    def _adopt(self, start: Correction, step: Step, fix: Fix) -> Fix:
        self.belief, self._rival = start.belief, None
        self._support, self._doubt = int(start.accepted[:, 0].sum()), 0
        self._given_up = False
        tracked = self.report(start.belief, _used(step, start), fix.detail, step.options)
        return replace(tracked, method=fix.method) if tracked.ok else tracked


def _votes(step: Step, correction: Correction) -> tuple[int, int]:
    """LEDs that agree with the track, and LEDs against it. RSS votes only when nothing is seen."""
    seen, heard = len(step.seen), int(np.count_nonzero(step.problem.heard))
    bearings, readings = correction.accepted.sum(0).tolist()
    if seen:
        return bearings, step.strangers + seen - bearings
    return readings, step.strangers + (heard - readings if heard > 1 else 0)


def _used(step: Step, correction: Correction) -> tuple[int, ...]:
    return tuple(sorted(compress(step.ids, map(any, correction.accepted.tolist()))))


def _contradicts(expected: Prediction, fix: Fix) -> bool:
    assert fix.pose is not None and fix.covariance is not None
    slack = np.diag([0.03, 0.03, 0.05, 0.05, 0.05, 0.02]) ** 2
    return expected.chi2(fix.pose, fix.covariance + slack) > _CONTRADICTION_CHI2


def _is_unsure(belief: Belief, options: Options) -> bool:
    return _horizontal_sigma(belief.prediction) > options.lost_sigma


def _horizontal_sigma(estimate: Prediction) -> float:
    """Metres, along the worst direction."""
    (xx, xy), (_, yy) = estimate.covariance[:2, :2].tolist()
    return math.sqrt(abs((xx + yy) / 2 + math.hypot((xx - yy) / 2, xy)))
