"""What the protection radius adds for faults that the best hypothesis could be hiding."""

from __future__ import annotations

import math

import numpy as np

from vlp_localizer.association.view import AMPLE_LEDS, View
from vlp_localizer.model.types import SECOND, Array
from vlp_localizer.tracking.bank import CORE, SLOT, VELOCITY, Bank
from vlp_localizer.tracking.context import Context
from vlp_localizer.tracking.report import HEALTHY_REACH, RISK, reach, worst_sigma
from vlp_localizer.tracking.trust import Alternatives

_WITNESSES = 3
_USUAL_PUSH = 0.06
"""Metres by which the lamps may have corrected healthy odometry of late."""
_USUAL_LEAN, _DRIFT = math.radians(1.2), math.radians(1.5)
"""The second is how far a drifting vertical of the odometry's can draw the pose along, unnoticed."""
_MOST_BY_DOUBTED = 0.5
_WALK = 1.5
"""Metres a second."""
_FIRM = 0.05
"""Metres of standard deviation up to which a filter with no odometry does not fool itself."""
_LINGERING = 12.0
"""Seconds for which a fault stays in the state under one lamp. It goes with the square of their number."""


class Margin:
    def __init__(self, guessed: bool) -> None:
        self.metres = self._lingering = self._heading_sigma = self._drift = 0.0
        self._guessed = guessed
        """The place is near an initial pose."""
        self._witnesses: set[int] = set()
        self._named: set[int] = set()
        """The lamps that have agreed with the place, and all that have shown their names."""
        self._outvoted: set[int] = set()
        """The lamps that disagreed while another agreed."""
        self._lean: Array | None = None
        self._parked_up: Array | None = None
        self._is_lifted = False
        self._t, self._has_seen, self._needed = 0, False, _WITNESSES

    def shake(self, near_guess: bool = False) -> None:
        """The place has to be proved again."""
        self._witnesses, self._named, self._outvoted = set(), set(), set()
        self._guessed, self._heading_sigma = self._guessed and near_guess, 0.0

    def update(self, bank: Bank, view: View, up: Array | None, delay: float, context: Context) -> None:
        """`up` is the vertical, if known, and `delay` the seconds by which the camera's may be wrong."""
        seen = np.count_nonzero(bank.vouching[0] & (bank.blobs[0] >= 0))
        pushed = math.hypot(*bank.pushed[0, :2])
        hidden = delay * math.hypot(*bank.state[0, VELOCITY].tolist())
        if not self._is_witnessed:  # Unless the vertical or RSS is known too, three lamps fit some pose.
            self._needed = _WITNESSES + (up is None and not bank.heard[0].any())
        self.metres = max(pushed / 2, 1.5 * pushed - _USUAL_PUSH)
        self.metres += max(self._misnamed(bank, view, seen), self._unexplained(bank, view, seen, context))
        self.metres += self._lifted(bank, context)
        if bank.lamps.size:
            misplaced, alone = _misplaced(bank, context.suspects), len(self._witnesses) == 1
            self.metres += misplaced * (not alone)
            hidden += _doubted(bank) + (misplaced + self._swung(bank, view) if alone else 0.0)
            if up is not None and context.twist is not None:
                self.metres += self._leaning(bank, up, seen, context) * lamp_height(bank, view)
            elif seen == 1:  # It may have settled on the wrong range.
                hidden += 3 * max(math.sqrt(bank.covariance[0].diagonal()[:3].max()) - _FIRM, 0.0)
        lamps = seen if self._has_seen else np.count_nonzero(bank.vouching[0])
        seconds, self._t = abs(view.epoch.t - self._t) / SECOND, view.epoch.t
        self._lingering = max(hidden, self._lingering * math.exp(-seconds * lamps**2 / _LINGERING))
        self.metres += self._lingering

    @property
    def is_founded(self) -> bool:
        """More than two lamps have placed the robot, or an initial pose has."""
        return self._guessed or self._is_witnessed

    @property
    def _is_witnessed(self) -> bool:
        return len(self._witnesses) >= self._needed + bool(self._named - self._witnesses)

    def _misnamed(self, bank: Bank, view: View, seen: int) -> float:
        """Two lamps fit some pose exactly, as when it is swung about either. One lamp could be any other."""
        self._has_seen |= bool(view.blobs)
        if not self._is_witnessed:
            # RSS fits too many places to stand for a lamp that a camera could confirm.
            self._witnesses |= {
                row for row, blob in bank.labelling(0).items() if blob >= 0 or not self._has_seen
            }
            self._named |= {row for row, blob in view.stated.items() if blob >= 0}
        if self._is_witnessed or not len(view.leds):
            return 0.0
        if self._guessed and not 0 < len(view.blobs) >= 2 * seen:
            return 0.0
        places = view.leds.positions[:, :2]
        swing = np.linalg.norm(places[list(self._witnesses)] - bank.positions[0, :2], axis=1).max(initial=0.0)
        anywhere = len(self._witnesses) < 2 or bool(self._named - self._witnesses)
        return float(2 * swing + anywhere * np.linalg.norm(np.ptp(places, axis=0)))

    def _unexplained(self, bank: Bank, view: View, seen: int, context: Context) -> float:
        """If no lamp agrees, those that show may be right, and the robot anywhere under them."""
        agreed = bank.labelling(0)
        lights = [rows for blob, rows in view.named.items() if blob not in agreed.values()]
        if seen:
            self._outvoted = self._outvoted.union(*(rows.tolist() for rows in lights)) - agreed.keys()
            return 0.0
        if not lights and not agreed:
            if len(view.by_row) + len(view.by_channel) > 1:
                lights = [
                    np.array(list(view.by_row), int),
                    *(view.leds.rows_on[on] for on in view.by_channel),
                ]
            elif view.unnamed and bank.standing[0] < 0:  # Lamps are missed, and other lights show.
                lights = [np.flatnonzero(view.leds.steady)]
        rows = {row for light in lights for row in light.tolist()}
        if rows <= self._outvoted:
            return 0.0
        apart = view.leds.positions[list(rows), :2] - bank.positions[0, :2]
        return float(np.linalg.norm(apart, axis=1).max()) + context.view_length

    def _lifted(self, bank: Bank, context: Context) -> float:
        """A parked robot that comes to lean in the dark is being carried, at a walk."""
        seconds, up = bank.blind[0, 0], bank.rotations[0, 2]
        if self._parked_up is None or not seconds or not (context.is_parked or self._is_lifted):
            self._parked_up, self._is_lifted = up, False
        self._is_lifted |= math.dist(up, self._parked_up) > _USUAL_LEAN
        return _WALK * seconds * self._is_lifted

    def _swung(self, bank: Bank, view: View) -> float:
        """No driving shows the heading about a lone lamp, or its place, though the filter may think so."""
        sigma = math.sqrt(abs(bank.covariance[0, 5, 5]))
        self._heading_sigma = max(self._heading_sigma, sigma)
        (lamp,) = self._witnesses
        arm = math.dist(view.leds.positions[lamp, :2], bank.positions[0, :2])
        return 3 * (self._heading_sigma - sigma) * arm

    def _leaning(self, bank: Bank, up: Array, seen: int, context: Context) -> float:
        """Radians of the lean that may be slipping wheels instead, which look alike under few lamps."""
        lean = bank.rotations[0, 2] - up
        if self._lean is None:
            self._lean = lean * (not context.grounded)
        self._lean += (lean - self._lean) * (
            0.5 if seen >= AMPLE_LEDS else 0.0 if context.grounded else 0.004
        )
        self._drift += 0.1 * (min(math.hypot(*up[:2]), _DRIFT) - self._drift)
        return self._drift * (seen < AMPLE_LEDS) + 1.7 * max(math.dist(lean, self._lean) - _USUAL_LEAN, 0.0)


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
    return max(float((radii * (odds > RISK)).max() - HEALTHY_REACH * worst_sigma(covariance)), 0.0)


def _doubted(bank: Bank) -> float:
    """Where lamps seem out of place and few vouch, it may be the pose that is."""
    doubted = (bank.levels[0] > 0) & (bank.lamps[0] >= 0)
    vouching = np.count_nonzero(bank.vouching[0] & ~doubted)
    if not doubted.any() or vouching >= min(2 + doubted.sum(), AMPLE_LEDS):
        return 0.0
    return min(3 * np.abs(bank.state[0, CORE:].reshape(-1, SLOT)[doubted, :3]).max(), _MOST_BY_DOUBTED)
