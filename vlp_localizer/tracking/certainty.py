"""Whether the best hypothesis is sure enough to be a pose, and if not, why."""

from __future__ import annotations

import math

import numpy as np

from vlp_localizer.association.view import View
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.types import Array
from vlp_localizer.tracking.bank import VAGUE, Bank
from vlp_localizer.tracking.context import Context
from vlp_localizer.tracking.elsewhere import Elsewhere
from vlp_localizer.tracking.health import is_discordant
from vlp_localizer.tracking.report import DOUBT, REMEDY, Belief, doubt

_DOUBT_WHEN_SURE = 0.03
"""A place that was once beyond doubt is kept until the others have this share. The radius covers them."""


class Certainty:
    def __init__(self, elsewhere: Elsewhere, unconfirmed: bool) -> None:
        """An `unconfirmed` start gives no pose until a lamp agrees."""
        self._elsewhere, self._unconfirmed = elsewhere, unconfirmed
        self.was_sure = self.is_discordant = self.given_up = False
        self.on_trial = False
        """A far place has just won, on few lamps."""
        self._strangers = 0
        """Named blobs that the best hypothesis does not explain."""

    def update(self, bank: Bank, view: View, leapt: bool, twins: Array) -> None:
        """`leapt` says that another place has won. `twins` are the log odds of its twins."""
        if not view.is_empty:
            self._strangers = len(view.named.keys() - set(bank.blobs[0, bank.vouching[0]].tolist()))
        self.given_up &= bank.blind[0, 0] > 0
        if leapt and self.was_sure:
            self._elsewhere.unplace(bank)
            self.was_sure = False
        rivals = doubt(bank) + np.exp(twins).sum() + self._elsewhere.unlisted_odds
        self.was_sure |= rivals < DOUBT and self._elsewhere.odds(bank, 0) < math.log(DOUBT)
        self.is_discordant = is_discordant(bank.pushed[0])

    def refusal(
        self, t: int, bank: Bank, belief: Belief, context: Context, light: str, founded: bool
    ) -> Fix | None:
        """`light` names the sensor that has measured the lamps. Unless `founded`, two placed the robot."""
        elsewhere, limit = self._elsewhere, context.options.lost_sigma
        bearable = _DOUBT_WHEN_SURE if self.was_sure else DOUBT
        if self.is_discordant:
            motion = "IMU" if context.twist is None else "odometry"
            why = f"the {light} and the {motion} disagree on how the robot moves: check for spinning wheels, "
            return Fix(
                t, Status.LOST, why + f"a frozen {light}, a wrong mount, and the {motion}'s signs and units"
            )
        if belief.doubt + elsewhere.unlisted_odds > bearable:
            places = (pose.position for pose in (belief.pose, *belief.rivals[:1]))
            spots = " and ".join(f"({x:.1f}, {y:.1f})" for x, y, _ in places)
            why = f"the lights fit {belief.places + elsewhere.unlisted} places alike, such as at {spots}"
            return Fix(
                t, Status.AMBIGUOUS, f"{why}, or an id may be wrong. Drive on, or give an initial pose"
            )
        if self.on_trial:
            why = "this frame's LEDs put the robot far from where it just was, so an id may be wrong"
            return Fix(t, Status.AMBIGUOUS, f"{why}. If it was carried, the next frame will confirm that")
        if self._unconfirmed and not bank.proven[0]:
            return Fix(t, Status.TOO_FEW_LEDS, f"no lamp has confirmed the saved pose yet. {REMEDY}")
        if elsewhere.odds(bank, self._strangers) > math.log(bearable):
            if elsewhere.is_unplaced:
                return Fix(t, Status.TOO_FEW_LEDS, f"too few lamps agree on a place yet. {REMEDY}")
            why = "the LEDs contradict the tracked pose, so the robot was carried or the site file is wrong"
        elif belief.sigma > limit or self.given_up:
            self.given_up = True  # Driving back the way it came shrinks the covariance too.
            why = f"the position's uncertainty has passed the limit of {limit:g} m"
        elif not founded and belief.sigma > VAGUE and bank.blind[0, 0] > 0:
            return Fix(t, Status.TOO_FEW_LEDS, f"the lamps went out of view after only a rough fix. {REMEDY}")
        else:
            return None
        return Fix(t, Status.LOST, f"{why}. {REMEDY}")
