"""The best hypothesis's twins: the places at which the same lamps would be seen the same way.

Filters that each follow one twin would be told apart by luck. So one filter follows them all, and a twin is
a turn and a shift of the map that is weighed only by where the map differs: gaps, edges, and the centimetres
by which lamps miss their grid. Points in the plane are complex numbers here.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import block_diag
from scipy.spatial import cKDTree

from vlp_localizer.association.match import MOVED, PRICES, WIDTHS, rough_worth
from vlp_localizer.association.view import View
from vlp_localizer.model.rotations import about_z, exp
from vlp_localizer.model.site import LedMap
from vlp_localizer.model.types import SECOND, Array
from vlp_localizer.tracking.bank import CORE, SLOT, SURE_LEAD, Bank
from vlp_localizer.tracking.context import Context
from vlp_localizer.tracking.rows import Cameras, Timing
from vlp_localizer.tracking.trust import prior_variances

_RULED_OUT = SURE_LEAD + 6
_FADING, _FADE = 7.0, 0.4
"""A twin so many nats behind loses so many more each metre, so that it does not linger."""
_USUAL_DEFICIT = 1.5
"""Nats by which the luckiest twin may fit one picture better than the true place."""
_OVERTAKING = 1.5
"""Nats by which a twin must lead before the filter moves there."""
_PARKED, _MANY = 0.1, 2000
"""Twins are weighed less often while the robot keeps within so many metres, or if there are more."""
_PERIOD, _SMOOTHING = SECOND // 6, 0.5
"""Twins are weighed so often, and one picture has this share, since it may hold a stray blob."""
_SAME, _SAME_HEIGHT, _ARM = 0.35, 0.15, 2.0
"""Metres within which lamps or poses coincide; and from a pose to the point that stands for its heading."""
_PAIRS = 3
_NEARBY = 40
"""An initial pose is taken to be off by no more than so many lamps around."""
_ROUGH = 0.007
"""Metres that no site file is true to."""
_UNLIKE = 2.0
"""Nats for a lamp of another size or direction."""
_UP = np.array([0.0, 0.0, 1.0])


class Twins:
    """Row 0 is the best hypothesis itself."""

    def __init__(self) -> None:
        self._turns, self._shifts = np.ones(1, complex), np.zeros(1, complex)
        self._past, self._standing = np.zeros(1), np.zeros(1)
        self._due = True
        """They are listed as soon as the place has two lamps."""
        self._weighed: tuple[int, complex] | None = None

    @property
    def odds(self) -> Array:
        """(S,) log odds of each twin against the best hypothesis.

        The true place seldom fits much worse than another. While the best does, its past counts for less.
        """
        return self._odds + min(3 * max(-self._standing[0] - _USUAL_DEFICIT, 0.0), SURE_LEAD / 2)

    @property
    def _odds(self) -> Array:
        weights = self._past + self._standing
        return weights[1:] - weights[0]

    def of(self, rotation: Array, position: Array) -> tuple[Array, Array]:
        """What a pose becomes at each twin."""
        rotations, positions = self._carried(rotation, position)
        return rotations[1:], positions[1:]

    def cover(self, bank: Bank, rotations: Array, positions: Array) -> Array:
        """(N,) bool: that pose is a twin of the bank's best, and so needs no filter."""
        if len(self._past) == 1 or not len(positions) or not len(bank):
            return np.zeros(len(positions), bool)
        return self._nearest(bank, rotations, positions) > 0

    def follow(self, bank: Bank, view: View, timing: Timing, context: Context) -> tuple[Bank, bool]:
        """The bank without its best hypothesis's twins, and whether that has moved to one of them."""
        if self._due and np.count_nonzero(bank.vouching[0]) > 1:
            self._list(bank, view)
        elif len(self._past) == 1:
            return bank, False
        moved = False
        if len(self._past) > 1 and bank.vouching[0].any() and self._is_stale(bank, view.epoch.t):
            bank, moved = self._weigh(bank, view, timing, context)
            spots = _spots(*self._carried(bank.rotations[0], bank.positions[0]))
            # Among close lamps, a twin may have slid on to the best's own.
            self._keep(np.append(0, np.flatnonzero(np.linalg.norm(spots - spots[0], axis=1) > _SAME)))
        if len(bank) > 1:
            bank = bank[np.flatnonzero(~self.cover(bank, bank.rotations, bank.positions))]
        weights = self._past + self._standing
        self._keep(np.flatnonzero(weights > weights[0] - _RULED_OUT))
        if len(self._past) == 1:
            near = np.linalg.norm(bank.positions - bank.positions[0], axis=1) < _SAME
            bank = bank.changed(lead=np.where(near, SURE_LEAD, bank.lead))
        return bank, moved

    def _is_stale(self, bank: Bank, t: int) -> bool:
        if self._weighed is None:
            return True
        parked = bool(abs(_flat(bank.positions[0]) - self._weighed[1]) < _PARKED)
        return abs(t - self._weighed[0]) > _PERIOD * max(1 + 2 * parked, len(self._past) / _MANY)

    def _keep(self, rows: Array) -> None:
        self._turns, self._shifts = self._turns[rows], self._shifts[rows]
        self._past, self._standing = self._past[rows], self._standing[rows]

    def _carried(self, rotation: Array, position: Array) -> tuple[Array, Array]:
        turns = exp(np.angle(self._turns)[:, None] * _UP)
        return turns @ rotation, _raised(self._turns * _flat(position) + self._shifts, position[2])

    def _list(self, bank: Bank, view: View) -> None:
        """Every way to lay a pair of its lamps on another. Of several pairs, since one may hold a stray."""
        self._due, slots = False, np.flatnonzero(bank.vouching[0])
        pose, own, lead = (bank.rotations[0], bank.positions[0]), bank.lamps[0], bank.lead[0]
        ranges = np.linalg.norm(view.leds.positions[own[slots]] - pose[1], axis=1)
        slots, most = slots[ranges.argsort()[: _PAIRS + 1]], _NEARBY if lead > _FADING else len(view.leds)
        pairs = np.stack([slots, np.roll(slots, 1)], 1)[: _PAIRS if len(slots) > 2 else 1]
        laid = [_laid(view, own[pair], bank.blobs[0, pair], most) for pair in pairs]
        self._turns, self._shifts = map(np.concatenate, zip((self._turns, self._shifts), *laid))
        # A pose that is plausibly near an initial one is as sure of its place as that is.
        self._past, self._standing = np.zeros((2, len(self._turns)))
        self._past -= min(1.1 * lead, SURE_LEAD)
        self._align(view.leds, own[own >= 0])
        repeats = cKDTree(_spots(*self._carried(*pose))).query_pairs(_SAME, output_type="ndarray")[:, 1]
        self._keep(np.setdiff1d(np.arange(len(self._turns)), repeats))
        twins = self._nearest(bank, bank.rotations, bank.positions)
        # Those that are in the bank, as near a rough initial pose, have a lead of their own.
        np.maximum.at(self._past, twins[twins >= 0], bank.lead[twins >= 0] - lead)

    def _nearest(self, bank: Bank, rotations: Array, positions: Array) -> Array:
        """(N,) the row that each pose is at, or -1."""
        tree = cKDTree(_spots(*self._carried(bank.rotations[0], bank.positions[0])))
        metres, rows = tree.query(_spots(rotations, positions))
        return np.where(metres < _SAME, rows, -1)

    def _align(self, leds: LedMap, own: Array) -> tuple[Array, Array]:
        """Fits each twin to these K lamps. Gives its (S, K) rows, or -1, and how they are off, as offsets."""
        points, heights = _flat(leds.positions[own]), leds.positions[own, 2]
        places = _raised(self._turns[:, None] * points + self._shifts[:, None], heights)
        metres, rows = leds.tree.query(places)
        found, others = metres < 2 * _SAME, _flat(leds.positions[rows])
        shares = found / np.maximum(found.sum(1, keepdims=True), 1)
        middle, other_middle = (shares * points).sum(1), (shares * others).sum(1)
        turns = (shares * (points - middle[:, None]).conj() * (others - other_middle[:, None])).sum(1)
        turns += 1e-3 * self._turns
        self._turns = turns / np.abs(turns)
        self._shifts = np.where(found.any(1), other_middle - self._turns * middle, self._shifts)
        offsets = (others - self._shifts[:, None]) / self._turns[:, None] - points
        offsets = _raised(offsets, leds.positions[rows, 2] - heights)
        return np.where(found, rows, -1), offsets * found[..., None]

    def _weigh(self, bank: Bank, view: View, timing: Timing, context: Context) -> tuple[Bank, bool]:
        best, leds = bank[[0]], view.leds
        slots = np.flatnonzero(best.lamps[0] >= 0)
        own, cameras = best.lamps[0, slots], Cameras.of(best, view, timing)
        rows, offsets = self._align(leds, own)
        blur = math.hypot(cameras.smear(view), context.looseness)
        poses = self._carried(cameras.rotations[0], cameras.positions[0])
        standing = rough_worth(view, *poses, blur) + _likeness(best, slots, offsets)
        unlike = (rows >= 0) & ~_same_kind(leds, own, rows, self._turns[:, None])
        standing = standing - _UNLIKE * np.count_nonzero(unlike, axis=1)
        here, behind = complex(_flat(best.positions[0])), np.append(0.0, self._odds) < -_FADING
        metres = 0.0 if self._weighed is None else min(abs(here - self._weighed[1]), 1.0)
        self._standing += _SMOOTHING * (standing - standing.max() - self._standing)
        self._past += metres * (self._standing / context.view_length - _FADE * behind)
        twin = 1 + int(self._odds.argmax())
        if moving := bool(self._odds[twin - 1] > _OVERTAKING):
            best = self._moved(best, twin, slots, rows[twin], offsets[twin])
            bank = best + bank
            self._turns = self._turns / self._turns[twin]
            self._shifts = self._shifts - self._turns * self._shifts[twin]
            self._keep(np.roll(np.arange(len(rows)), -twin))
        self._weighed = view.epoch.t, complex(_flat(best.positions[0]))
        return bank, moving

    def _moved(self, best: Bank, twin: int, slots: Array, rows: Array, offsets: Array) -> Bank:
        """The filter as it would be had it followed that twin's lamps: an exchange of their priors' means."""
        columns = (CORE + SLOT * slots[:, None] + np.arange(3)).ravel()
        change = best.covariance[0][:, columns] @ (offsets / prior_variances(best)[0, slots]).ravel()
        change[columns] -= offsets.ravel()
        best, turn = best.stepped(change[None], best.covariance), about_z(float(np.angle(self._turns[twin])))
        carry = block_diag(np.eye(CORE), *[block_diag(turn, np.eye(SLOT - 3))] * best.lamps.shape[1])
        rotations, positions = self._carried(best.rotations[0], best.positions[0])
        best.lamps[0, slots] = rows
        return best.changed(
            rotations=rotations[[twin]],
            positions=positions[[twin]],
            state=best.state @ carry.T,
            covariance=carry @ best.covariance @ carry.T,
            vouching=best.vouching & (best.lamps >= 0),
        )


def _laid(view: View, pair: Array, blobs: Array, most: int) -> tuple[Array, Array]:
    """The turns and shifts that lay two lamps on any two that their lights could be, of the `most` near."""
    leds = view.leds
    first, second = leds.positions[pair]
    ones, others = (_could_be(view, row, blob) for row, blob in zip(pair.tolist(), blobs.tolist()))
    ones = ones[np.linalg.norm(leds.positions[ones] - first, axis=1).argsort()[:most]]
    length = math.dist(first, second)
    near = cKDTree(leds.positions[ones]).sparse_distance_matrix(
        cKDTree(leds.positions[others]), length + _SAME, output_type="ndarray"
    )
    near = near[near["v"] > max(length - _SAME, 0.0)]
    rows = np.stack([ones[near["i"]], others[near["j"]]], 1)
    ends = _flat(leds.positions[rows])
    turns = np.exp(1j * (np.angle(ends[:, 1] - ends[:, 0]) - np.angle(_flat(second - first))))
    kept = np.abs(leds.positions[rows, 2] - leds.positions[pair, 2]) < _SAME_HEIGHT
    kept = (kept & _same_kind(leds, pair, rows, turns[:, None])).all(1)
    return turns[kept], (ends.mean(1) - turns * _flat(first + second) / 2)[kept]


def _could_be(view: View, row: int, blob: int) -> Array:
    """The lamps that would look, or sound, as this one does."""
    if blob in view.named:
        return view.named[blob]
    channel = view.leds.channels[row]
    if row in view.by_row:
        return np.array([row])
    return np.flatnonzero(view.leds.steady) if channel is None else view.leds.rows_on[channel]


def _same_kind(leds: LedMap, own: Array, rows: Array, turns: Array) -> Array:
    """Whether those lamps have the size and the direction that these have after the turns."""
    askew = np.abs(np.sin(leds.yaws[rows] - leds.yaws[own] - np.angle(turns))) > 0.2
    return ~askew & ~(np.abs(np.log(leds.sizes[rows, 0] / leds.sizes[own, 0])) > 0.4)


def _likeness(best: Bank, slots: Array, offsets: Array) -> Array:
    """(S,) nats by which lamps at (S, K, 3) offsets fit what the filter has measured of its own.

    Only their shape counts. One of them may have been moved, and large misfits count for less.
    """
    count, columns = len(slots), (CORE + SLOT * slots[:, None] + np.arange(3)).ravel()
    posterior = np.linalg.inv(best.covariance[0][np.ix_(columns, columns)])
    measured = posterior - np.diag(1 / prior_variances(best)[0, slots].ravel())
    rough = np.diag(best.sigmas[0, slots].repeat(3) ** 2 + _ROUGH**2) + np.tile(np.eye(3), (count, count))
    blur = np.linalg.inv(np.eye(len(columns)) + measured @ rough)
    weights, pull = blur @ measured, blur @ posterior @ best.state[0, columns]
    offsets = offsets.reshape(len(offsets), -1)
    costs = ((offsets @ weights / 2 - pull) * offsets).sum(1)
    pulls = (pull - offsets @ weights).reshape(-1, count, 3, 1)
    blocks = np.einsum("kikj->kij", weights.reshape(count, 3, count, 3)) + np.eye(3) / WIDTHS[MOVED] ** 2
    reliefs = (pulls * (np.linalg.inv(blocks) @ pulls)).sum((2, 3)).max(1) / 2
    costs -= np.maximum(reliefs - PRICES[MOVED], 0.0)
    return -8 * np.log1p((costs - costs.min()) / 8)


def _flat(points: Array) -> Array:
    return points[..., 0] + 1j * points[..., 1]


def _raised(points: Array, heights: Array) -> Array:
    return np.stack(np.broadcast_arrays(points.real, points.imag, heights), -1)


def _spots(rotations: Array, positions: Array) -> Array:
    """(N, 5) points that are close where poses are."""
    return np.concatenate([positions[:, :2], _ARM * rotations[:, 0]], 1)
