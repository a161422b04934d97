"""Corrects and weighs every hypothesis by one epoch: an iterated Kalman update that leaves out what misfits."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.association.match import MOVED, PRICES, match
from vlp_localizer.association.view import UNSEEN, View
from vlp_localizer.model.rotations import exp
from vlp_localizer.model.types import Array
from vlp_localizer.tracking.bank import CORE, SHIFT, TO_CAMERA, Bank
from vlp_localizer.tracking.context import Context
from vlp_localizer.tracking.noise import PIXELS
from vlp_localizer.tracking.rows import RSS, Cameras, Rows, Timing
from vlp_localizer.tracking.trust import Alternatives, reviewed, seated

HEARD = 3.0
"""Nats for each reading that fits, beyond the first, which only gives the receiver's gain."""
_MISSHAPEN = 2.0
_BROKEN = 3.0
"""Nats when a lamp that is being followed leaps, or keeps a name that is not the one it had."""
_BEARING_GATE, _GATE = 23.0, 15.1
"""Chi-squared that a good bearing passes once in 100,000, and a good single row once in 10,000."""
_NEWCOMER = 30.0
"""A new lamp's gate is this much wider, since its level can still be reviewed."""
_LEAN = TO_CAMERA[3:].T * (np.arange(CORE) >= 6)[:, None]
_GAIN_SIGMA = 10.0
_LINEAR_STEP = 0.015
"""Metres or radians. A correction larger than this is linearized again."""
_MAX_ITERATIONS, _MAX_DROPS = 6, 12
_LASTING_PIXEL_ERROR = 0.4
"""Share of the pixel noise that does not average out, as from an imperfect lens model."""


@dataclass(frozen=True, eq=False)
class Corrected:
    bank: Bank
    alternatives: Alternatives | None = None
    """Of this bank's lamps, where they are at hand."""
    strain: float = 0.0
    """Nats by which the lamps that the best hypothesis was following fell short of fitting."""


def correct(
    bank: Bank,
    view: View,
    timing: Timing,
    context: Context,
    slack: Array | None = None,
    learning: bool = False,
) -> Corrected:
    """`slack` (H, 6, 6) is the covariance within which lamps are looked for, if it is not the bank's own."""
    nothing = np.zeros(bank.lamps.shape, bool)
    bank = replace(bank, blobs=np.full(nothing.shape, UNSEEN), heard=nothing, vouching=nothing)
    if not len(bank) or view.is_empty:
        return Corrected(bank)
    cameras, suspects = Cameras.of(bank, view, timing), context.suspects if learning else frozenset()
    pixel_sigma = view.camera.pixel_sigma * math.sqrt(context.noise.scales[PIXELS])
    focal_length = view.camera.lens.fx if view.camera.lens else math.inf
    if slack is None:
        slack = cameras.slopes @ bank.covariance[:, :CORE, :CORE] @ cameras.slopes.swapaxes(1, 2)
    blur = math.hypot(pixel_sigma / focal_length, _smear(view, cameras))
    matches = match(view, cameras.rotations, cameras.positions, slack, blur)
    if not matches.rows.size:
        return Corrected(replace(bank, standing=-matches.missed))
    spokes = view.leds.positions[matches.rows] - cameras.positions[:, None]
    ranges = np.sqrt((spokes * spokes).sum(-1))
    lasting = ranges * (_LASTING_PIXEL_ERROR * max(pixel_sigma, view.camera.pixel_sigma) / focal_length)
    held = bank.lamps
    bank, new = seated(bank, matches, np.hypot(view.leds.sigmas[matches.rows], lasting + 1e-4), suspects)

    if learning and bank.lamps is not held:
        context.noise.reseat(bank.state.shape[1])
    rows = Rows(view, matches, pixel_sigma, cameras)
    fit = _Fit(bank, rows, rows.at(bank, cameras))
    for _ in range(_MAX_DROPS):
        for _ in range(_MAX_ITERATIONS):
            if not fit.has_moved():
                break
            moved = bank.stepped(fit.change, bank.covariance)
            fit.relinearize(rows.at(moved, Cameras.of(moved, view, timing)))
        if not fit.drop_worst(new):
            break
    followed, freedom, entered = fit.costs(new)
    strains = np.maximum(followed - freedom - 3.5 * np.sqrt(freedom), 0.0) / 2
    if learning:
        context.misfit = (followed[0] - 2 * strains[0]) / freedom[0] if freedom[0] else 1.0
    if learning and strains[0] < _GATE:
        fit.teach(context, (pixel_sigma / rows.pixel_sigmas[0]) ** 2)

    def per_slot(values: Array, empty: object) -> Array:
        padded = np.full(bank.lamps.shape, empty)
        padded[:, : values.shape[1]] = values
        return padded

    seen, heard = fit.kept[..., 0], fit.fitting_rss
    dropped = per_slot(rows.present[..., 0] & ~seen, False)
    misnamed = per_slot(matches.misnamed & seen, False)
    strikes = np.where(
        per_slot(seen, False), (bank.strikes + 1 + 9 * per_slot(new, False)) * misnamed, bank.strikes
    )
    broken = (dropped | (misnamed & (strikes > 1) & (strikes < 4))).sum(1)
    bank = replace(
        bank.stepped(fit.change, _carried(fit.covariance(), fit.change - fit.linearized_at)),
        past=bank.past - (followed - context.misfit * freedom + entered) / 2 - _BROKEN * broken,
        strikes=strikes,
        lamps=np.where(dropped, -1, bank.lamps),  # If it shows again, it is a new witness.
    )
    bank, alternatives = reviewed(
        bank, per_slot(seen, False), per_slot(heard & ~seen, not view.blobs), suspects
    )
    levels = bank.levels[:, : seen.shape[1]]
    worth = np.maximum(matches.worth - PRICES[levels] - _MISSHAPEN * rows.misshapen, 0.0) * seen
    standing = worth.sum(1) - matches.missed + HEARD * np.maximum(heard.sum(1) - 1, 0)
    if rows.count > 3:
        standing -= _MISSHAPEN * (rows.present[..., 3] & ~fit.kept[..., 3]).sum(1)
    placed = np.where(rows.present[..., 0], seen, heard & (heard.sum(1, keepdims=True) > 1)) & (
        levels < MOVED
    )
    supported = placed.any(1)
    bank = replace(
        bank,
        standing=standing,
        blind=bank.blind * ~supported[:, None],
        proven=bank.proven | supported,
        blobs=per_slot(np.where(seen, matches.blobs, UNSEEN), UNSEEN),
        heard=per_slot(heard, False),
        vouching=per_slot(placed & ~matches.misnamed, False),
    )
    best = bank.weights.argmax()
    return Corrected(bank, alternatives, strains[best] + _GATE / 2 * np.count_nonzero(dropped[best]))


def _carried(covariance: Array, change: Array) -> Array:
    """Turned with the camera's lean. Else a swing about the lamps, which no picture shows, would seem to show."""
    turn = exp(change[:, :CORE].dot(_LEAN))
    covariance[:, SHIFT] = turn @ covariance[:, SHIFT]
    covariance[:, :, SHIFT] = covariance[:, :, SHIFT] @ turn.swapaxes(1, 2)
    return covariance


def _smear(view: View, cameras: Cameras) -> float:
    """Radians by which the lamps move between the bank's time and their own rows'."""
    x, y, z, *turn = cameras.twists[0].tolist()
    sweep = math.hypot(*turn) + math.hypot(x, y, z) / 3
    return sweep * (abs(cameras.lags[0, 0]) + 0.7 * max(map(abs, view.delays.tolist())))


class _Fit:
    """The update of a bank by (H, L, rows) measurements, of which `kept` count."""

    def __init__(self, bank: Bank, rows: Rows, linear: tuple[Array, Array]) -> None:
        self._prior, self._rows, self.kept = bank.covariance, rows, rows.present.copy()
        self.linearized_at = self.change = np.zeros(bank.state.shape)
        self._linearize(linear)
        self.fitting_rss = np.zeros(self.kept.shape[:2], bool)
        if rows.count > RSS:
            variances = self._spreads.diagonal(0, 1, 2).reshape(self.kept.shape)[..., RSS]
            self.fitting_rss = self.kept[..., RSS] & (linear[0][..., RSS] ** 2 < _GATE * (variances + 1))
            self.kept[..., RSS] = self.fitting_rss & (rows.spent == 0)
        self._solve()

    def _linearize(self, linear: tuple[Array, Array]) -> None:
        count, size = self.linearized_at.shape
        self._slopes = linear[1].reshape(count, -1, size)
        self._misses = linear[0].reshape(count, -1)
        self._seen = self._slopes @ self._prior
        self._spreads = self._seen @ self._slopes.swapaxes(1, 2)

    def relinearize(self, linear: tuple[Array, Array]) -> None:
        self.linearized_at = self.change
        self._linearize(linear)
        self._misses = self._misses + (self._slopes @ self.linearized_at[..., None])[..., 0]
        self._solve()

    def _inverted(self, kept: Array) -> Array:
        flat = kept.reshape(len(kept), -1)
        both, spreads = flat[:, None] & flat[..., None], self._spreads + np.eye(flat.shape[1])
        if self._rows.count > RSS:
            gain = np.zeros(kept.shape)
            gain[..., RSS] = _GAIN_SIGMA * self._rows.rss_weights
            spreads += gain.reshape(len(kept), 1, -1) * gain.reshape(len(kept), -1, 1)
        if flat.all():
            return np.linalg.inv(spreads)
        return np.linalg.inv(np.where(both, spreads, np.eye(flat.shape[1]))) * both

    def _solve(self) -> None:
        self._inverse = self._inverted(self.kept)
        self._pull = (self._inverse @ self._misses[..., None])[..., 0]
        self.change = (self._pull[:, None] @ self._seen)[:, 0]
        self._chi2 = (self._pull * self._misses).sum(1)

    def has_moved(self) -> bool:
        moved = np.abs(self.change - self.linearized_at)
        offsets = moved[:, CORE:].reshape(len(moved), -1, 5)[..., :3]
        return bool(max(moved[:, :6].max(), offsets.max() / 4) > _LINEAR_STEP)

    def drop_worst(self, new: Array) -> bool:
        """In each hypothesis, the measurement that the others contradict most, if any fails its gate."""
        if not self._chi2.max() > _GATE:
            return False
        shape = self.kept.shape
        pull, own = self._pull.reshape(shape), self._inverse.diagonal(0, 1, 2).reshape(shape) + 1e-30
        joint = self._inverse.diagonal(1, 1, 2)[:, :: shape[2]]
        excess = pull * pull / own / _GATE
        u, v, uu, vv = pull[..., 0], pull[..., 1], own[..., 0], own[..., 1]
        bearing = (vv * u * u - 2 * joint * u * v + uu * v * v) / (uu * vv - joint * joint + 1e-60)
        excess[..., 0], excess[..., 1] = bearing / (_BEARING_GATE * np.where(new, _NEWCOMER, 1.0)), 0.0
        excess = excess.reshape(len(pull), -1)
        failing = (excess.max(1) > 1).nonzero()[0]
        if not len(failing):
            return False
        lamp, row = np.divmod(excess[failing].argmax(1), shape[2])
        self.kept[failing, lamp, row] = False
        self.kept[..., 1] = self.kept[..., 0]
        self.kept[..., 3:] &= self.kept[..., :1]
        self.fitting_rss[failing[row == RSS], lamp[row == RSS]] = False
        self._solve()
        return True

    def costs(self, new: Array) -> tuple[Array, Array, Array]:
        """(H,) chi-squared of the lamps that were being followed, their rows, and what the new lamps add."""
        chi2, old = self._chi2, self.kept
        if np.count_nonzero(new):
            old = old & ~new[..., None]
            chi2 = (self._misses[:, None] @ self._inverted(old) @ self._misses[..., None])[:, 0, 0]
        return chi2, old.sum((1, 2)), self._chi2 - chi2

    def covariance(self) -> Array:
        covariance = self._prior - self._seen.swapaxes(1, 2) @ self._inverse @ self._seen
        return (covariance + covariance.swapaxes(1, 2)) / 2

    def teach(self, context: Context, pixel_shares: Array) -> None:
        of_pixels = np.zeros(self.kept.shape[1:])
        of_pixels[:, :2] = pixel_shares[:, None]
        gain = self._seen[0].T.dot(self._inverse[0])
        context.noise.learn(self._slopes[0], self._inverse[0], self._pull[0], gain, of_pixels.ravel())
