"""What the protection radius adds for faults that the best hypothesis could be hiding."""

from __future__ import annotations

import math

import numpy as np

from vlp_localizer.association.view import AMPLE_LEDS, View
from vlp_localizer.model.types import Array
from vlp_localizer.tracking.bank import CORE, SLOT, VELOCITY, Bank
from vlp_localizer.tracking.context import Context
from vlp_localizer.tracking.report import HEALTHY_REACH, RISK, reach, worst_sigma
from vlp_localizer.tracking.trust import Alternatives

_WITNESSES = 3
_USUAL_PUSH = 0.06
"""Metres by which the lamps may have corrected healthy odometry of late."""
_USUAL_LEAN = math.radians(1.2)
_MOST_BY_DOUBTED = 0.5
_SLOWING = 0.6
"""Metres a second squared. A late picture may show a speed that the robot no longer has."""


class Margin:
    def __init__(self, guessed: bool) -> None:
        self.metres, self.speed = 0.0, 0.0
        self.guessed = guessed
        """The place is near an initial pose."""
        self._witnesses: set[int] = set()
        self._named: set[int] = set()
        """The lamps that have agreed with the place, and all that have shown their names."""
        self._lean: Array | None = None

    def leapt(self, near_guess: bool) -> None:
        """Another place has won."""
        self._witnesses, self._named, self.guessed = set(), set(), self.guessed and near_guess

    def update(self, bank: Bank, view: View, up: Array | None, context: Context) -> None:
        """`up` is the odometry's vertical."""
        seen = np.count_nonzero(bank.vouching[0] & (bank.blobs[0] >= 0))
        pushed = math.hypot(*bank.pushed[0, :2])
        self.speed = max(
            math.hypot(*bank.state[0, VELOCITY].tolist()), self.speed - _SLOWING * context.seconds
        )
        self.metres = max(pushed / 2, 1.5 * pushed - _USUAL_PUSH) + self._misnamed(bank, view, seen)
        if bank.lamps.size:
            self.metres += _misplaced(bank, context.suspects)
            if up is not None:
                self.metres += self._leaning(bank.rotations[0, 2] - up, seen, context) * lamp_height(
                    bank, view
                )

    @property
    def is_founded(self) -> bool:
        return len(self._witnesses) >= _WITNESSES + bool(self._named - self._witnesses)

    def _misnamed(self, bank: Bank, view: View, seen: int) -> float:
        """Two lamps fit some pose exactly, as when it is swung about either. One lamp could be any other."""
        if not self.is_founded:
            self._witnesses |= bank.labelling(0).keys()
            self._named |= {row for row, blob in view.stated.items() if blob >= 0}
        if self.is_founded or not len(view.leds):
            return 0.0
        if self.guessed and not 0 < len(view.blobs) >= 2 * seen:
            return 0.0
        places = view.leds.positions[:, :2]
        swing = np.linalg.norm(places[list(self._witnesses)] - bank.positions[0, :2], axis=1).max(initial=0.0)
        return float(2 * swing + (len(self._witnesses) < 2) * np.linalg.norm(np.ptp(places, axis=0)))

    def _leaning(self, lean: Array, seen: int, context: Context) -> float:
        """Radians of the lean that may be slipping wheels instead, which look alike under few lamps."""
        if self._lean is None:
            self._lean = lean * (not context.grounded)
        self._lean += (lean - self._lean) * (
            0.5 if seen >= AMPLE_LEDS else 0.0 if context.grounded else 0.004
        )
        return 1.7 * max(math.dist(lean, self._lean) - _USUAL_LEAN, 0.0)


def lamp_height(bank: Bank, view: View) -> float:
    """Of the latest lamp above the camera."""
    camera = bank.positions[0, 2] + view.receiver.base_from_sensor.position[2]
    return max(view.leds.positions[bank.lamps[0, 0], 2] - camera, 0.3)


def _misplaced(bank: Bank, suspects: frozenset[int]) -> float:
    """Covers any one lamp being at another level."""
    found = Alternatives.of(bank if len(bank) == 1 else bank[[0]], suspects)
    across = bank.rotations[0, :2].dot(bank.covariance[0, :3])
    across, covariance = across[:, CORE:], across[:, :3].dot(bank.rotations[0, :2].T)
    across = across.reshape(2, -1, 1, SLOT)[..., :3].transpose(1, 2, 0, 3)
    shifts = across @ found.pulls[0, ..., None]
    sigmas = worst_sigma(covariance - across @ found.gains[0] @ across.swapaxes(-1, -2))
    odds = np.exp(np.minimum(found.odds[0], 0.0))
    radii = np.hypot(shifts[..., 0, 0], shifts[..., 1, 0]) + reach(odds) * sigmas
    margin = max(float((radii * (odds > RISK)).max() - HEALTHY_REACH * worst_sigma(covariance)), 0.0)
    doubted = (bank.levels[0] > 0) & (bank.lamps[0] >= 0)
    if doubted.any() and np.count_nonzero(bank.vouching[0] & ~doubted) < min(2 + doubted.sum(), AMPLE_LEDS):
        # Where lamps seem out of place and few vouch, it may be the pose that is.
        offsets = bank.state[0, CORE:].reshape(-1, SLOT)[doubted, :3]
        margin += min(3 * np.abs(offsets).max(), _MOST_BY_DOUBTED)
    return margin
