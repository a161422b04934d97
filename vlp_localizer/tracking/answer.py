"""One epoch's result: its own fix beside the bank's pose, and which of them the user gets."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vlp_localizer.association.identify import Identified, fix_of, identify
from vlp_localizer.association.sightings import labelled, sightings
from vlp_localizer.association.view import AMPLE_LEDS, UNSEEN, Labelling, View
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.motion import Odometry, Twist
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.result import Result
from vlp_localizer.model.types import Array
from vlp_localizer.tracking.births import DELAY_SIGMA
from vlp_localizer.tracking.estimator import Estimator
from vlp_localizer.tracking.proposals import Proposals, propose
from vlp_localizer.tracking.report import Belief, within_limits

_CONTRADICTION = 6.0
"""Sigmas, beyond the tracked pose's radius, from which an epoch's own fix is withheld."""


@dataclass(eq=False)
class Frame:
    view: View
    options: Options
    odometry: Odometry | None
    alone: Identified | None = None
    """What the epoch says with no help from the bank, once that has been asked."""

    @cached_property
    def usable(self) -> View:
        """With the measurements that the method uses."""
        view, method = self.view, self.options.method
        if method not in ("pnp", "rssr"):
            return view
        epoch = replace(view.epoch, readings=()) if method == "pnp" else replace(view.epoch, blobs=())
        return View(view.site, view.receiver, epoch)

    def solved_alone(self, up: Array | None) -> Identified:
        if self.alone is None:
            near = Pose.planar(0, 0, 0, self.options.height or 0.0)
            twist = self.odometry.twist if self.odometry else None
            self.alone = identify(self.view.in_motion(twist, near), self.options, up)
        return self.alone

    def proposals(self, up: Array | None, floor: float | None, moving: bool) -> Proposals:
        own = self.solved_alone(up if self.odometry else None)
        return propose(self.usable if self.options.method == "rssr" else self.view, own, up, floor, moving)


def answer(frame: Frame, estimator: Estimator, gaps: list[str]) -> Result:
    view, bank, t = frame.view, estimator.bank, frame.view.epoch.t
    belief, up = estimator.belief(t), estimator.up if frame.odometry else None
    labelling = bank.labelling(0) if belief else {}
    leds = tuple(sorted(view.leds.ids[list(labelling)].tolist()))
    refusal = estimator.refusal(t, belief) if belief else None
    trusted = belief if refusal is None and labelling else None
    twist, sensor = frame.odometry.twist if frame.odometry else estimator.twist, estimator.sensor
    blind = bank.blind[0] if belief else np.zeros(2)

    steady = estimator.context.measured or estimator.is_steady
    # With no past, the bank knows better than the solvers only where lamps send nothing at all.
    silent = view.leds.steady.any() and not view.epoch.readings
    on_its_own = frame.alone is not None and not estimator.is_placed and (frame.alone.fix.ok or not silent)

    def own_fix() -> Fix:
        if trusted is None or on_its_own:
            fix = frame.solved_alone(up).fix
        else:
            fix = _under(frame, labelling, twist if steady else None, up, trusted.pose, sensor)
        fix = _vetted(fix, belief, refusal, twist, estimator.is_placed)
        return fix if fix.ok else replace(fix, detail="; ".join([fix.detail, *gaps]))

    fix: Fix | Callable[[], Fix] = own_fix
    if belief is not None and estimator.context.measured:
        pose = tracked(t, estimator, belief, blind, leds, lambda: own_fix().detail)
        if frame.alone is not None and frame.alone.fix.ok and pose.ok and estimator.is_new:
            pose = replace(pose, method=frame.alone.fix.method)
    else:
        pose = fix = own_fix()
        enough = estimator.seen >= AMPLE_LEDS - (frame.options.level or frame.options.height is not None)
        unseen_before = estimator.is_new and (on_its_own or not silent)
        if (
            not fix.ok
            and trusted
            and enough
            and not unseen_before
            and frame.options.method in ("eca-rssr", "pnp")
        ):
            pose = tracked(
                t, estimator, replace(trusted, radius=_undated(trusted.radius, twist)), blind, leds, str
            )
        pose = within_limits(pose, frame.options)
    if (
        frame.alone is not None
        and (trusted is None or on_its_own)
        and not (pose.ok and pose.method == "tracked")
    ):
        labelling, sensor = frame.alone.labelling, None
    if not estimator.context.measured or sensor is None:
        sensor = pose.pose @ view.receiver.base_from_sensor if pose.pose and pose.has_heading else None
    seen = sightings(view, _with_stated(view, labelling), pose.leds, sensor if pose.ok else None)
    rivals = belief.rivals if belief else ()
    return Result(
        pose, fix, labelled(view.epoch.blobs, seen), view.epoch.readings, seen, frame.odometry, rivals=rivals
    )


def tracked(
    t: int,
    estimator: Estimator,
    belief: Belief,
    blind: Array,
    leds: tuple[int, ...],
    cause: Callable[[], str],
) -> Fix:
    """`cause` says why the epoch has no fix of its own."""
    if refusal := estimator.refusal(t, belief):
        why = refusal.status is not Status.AMBIGUOUS and cause()
        return replace(refusal, detail=f"{refusal.detail} ({why})") if why else refusal
    radius = belief.radius
    fix = Fix(
        t, Status.OK, "", "tracked", leds, belief.pose, belief.covariance, radius, *np.abs(blind).tolist()
    )
    return within_limits(fix, estimator.context.options)


def _with_stated(view: View, labelling: Labelling) -> Labelling:
    """Also the LEDs that the signals name, where the labelling has no other use for them."""
    taken = set(labelling.values()) - {UNSEEN}
    stated = {row: UNSEEN if blob in taken else blob for row, blob in view.stated.items()}
    return stated | {row: blob for row, blob in labelling.items() if blob != UNSEEN or row not in stated}


def _under(
    frame: Frame, labelling: Labelling, twist: Twist | None, up: Array | None, pose: Pose, sensor: Pose | None
) -> Fix:
    """The epoch's own fix from the lamps that vouch for the tracked pose."""
    view = frame.view
    near = pose if sensor is None else sensor @ view.receiver.base_from_sensor.inverse()
    labelling = dict.fromkeys(view.by_row, UNSEEN) | labelling
    return fix_of(view.in_motion(twist, near), labelling, frame.options, up, near)


def _vetted(fix: Fix, belief: Belief | None, refusal: Fix | None, twist: Twist, placed: bool) -> Fix:
    """With its radius; or withheld, if the bank holds another place to be likely."""
    if fix.pose is None or fix.covariance is None:
        return (
            refusal
            if refusal and refusal.status is Status.AMBIGUOUS and fix.status is Status.TOO_FEW_LEDS
            else fix
        )
    sigma = math.sqrt(fix.covariance[0, 0] + fix.covariance[1, 1])
    if belief is None:
        return replace(fix, protection_radius=_CONTRADICTION * sigma, blind_time=0.0, blind_distance=0.0)
    apart = math.dist(fix.pose.position[:2].tolist(), belief.pose.position[:2].tolist())
    if placed and refusal and refusal.status is Status.AMBIGUOUS and fix.has_heading:
        return refusal
    if placed and not refusal and apart > belief.radius + _CONTRADICTION * sigma + 0.3:
        why = "this frame's LEDs put the robot far from the tracked pose, so an id may be wrong"
        return Fix(fix.t, Status.BAD_FIT, why)
    radius = max(_undated(belief.radius, twist) + apart, 3 * sigma)
    return replace(fix, protection_radius=radius, blind_time=0.0, blind_distance=0.0)


def _undated(radius: float, twist: Twist) -> float:
    """Wider by what a usual delay makes of the speed, where no delay is learnt."""
    return math.hypot(radius, 3 * DELAY_SIGMA * math.hypot(*twist.linear[:2].tolist()))
