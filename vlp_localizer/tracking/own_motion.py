"""For a robot without odometry: its own fixes show how it moves, which undoes the rolling shutter."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from vlp_localizer.association.identify import Identified, identify
from vlp_localizer.association.view import AMPLE_LEDS, UNSEEN, View
from vlp_localizer.model.fix import Status
from vlp_localizer.model.motion import Prediction, Twist
from vlp_localizer.model.options import Options
from vlp_localizer.tracking.last_pose import LastPose

_UNKNOWN_SWEEP = 1.0
"""Radians a second at which the LEDs may be crossing the picture."""
_SAME_SWEEP, _SUDDEN_SWEEP = 0.08, 0.7
_CLEARLY_BETTER = 4.0


def identify_in_motion(
    view: View, options: Options, prediction: Prediction | None, last: LastPose
) -> Identified:
    found = _unsmeared(view, options, prediction, last)
    used = sum(
        blob != UNSEEN and view.leds.ids[row] in found.fix.leds for row, blob in found.labelling.items()
    )
    if found.fix.ok and used < max(AMPLE_LEDS, len(view.named)):
        return replace(found, fix=last.vet(found.fix))
    return found


def _unsmeared(view: View, options: Options, prediction: Prediction | None, last: LastPose) -> Identified:
    """A first fix measures the velocity. If that is not what was assumed, the frame is solved again."""
    found = identify(view, options, prediction, None)
    if view.camera.row_rate_hz is None or not view.epoch.blobs:
        return found
    misfit = found.fix.status is Status.BAD_FIT
    rough = identify(_smeared(view), options, prediction, None).fix if misfit else found.fix
    twist, assumed = last.twist_to(rough), view.twist or Twist()
    change = math.inf if twist is None else _sweep(twist, assumed)

    def again(velocity: Twist | None) -> Identified:
        moving = View(view.site, view.receiver, view.epoch, velocity, rough.pose)
        return identify(moving, options, prediction, None)

    if change > _SUDDEN_SWEEP:
        # No robot speeds up like that. The pictures may be unrelated, so motion has to show in the fit.
        moving = found if twist is None else _better(found, again(twist))
        found = _better(found if view.twist is None else again(None), moving)
    elif change > _SAME_SWEEP:
        found = _better(again(twist), found)
    if not found.fix.ok:
        last.remember(rough)
    return found


def _better(favourite: Identified, other: Identified) -> Identified:
    beaten = other.fix.ok and (not favourite.fix.ok or other.chi2 < favourite.chi2 - _CLEARLY_BETTER)
    return other if beaten else favourite


def _sweep(first: Twist, second: Twist) -> float:
    """Radians a second by which two velocities differ, as seen against a ceiling 3 m away."""
    return float(
        np.linalg.norm(first.angular - second.angular) + np.linalg.norm(first.linear - second.linear) / 3
    )


def _smeared(view: View) -> View:
    assert view.camera.lens is not None
    smears = _UNKNOWN_SWEEP * view.camera.lens.fx * np.abs(view.camera.readout_delays(view.pixels))
    blobs = tuple(replace(blob, sigma=blob.sigma + smear) for blob, smear in zip(view.epoch.blobs, smears))
    return View(view.site, view.receiver, replace(view.epoch, blobs=blobs), view.twist, view.near)
