"""The algebra of an iterated Kalman update that leaves out what misfits, for every hypothesis at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.tracking.bank import CORE, POSE, SLOT, Bank
from vlp_localizer.tracking.noise import Noise
from vlp_localizer.tracking.rows import RSS, Rows

_BEARING_GATE, GATE = 23.0, 15.1
"""Chi-squared that a good bearing passes once in 100,000, and a good single row once in 10,000."""
_NEWCOMER = 30.0
"""A new lamp's gate is this much wider, since its level can still be reviewed."""
_GAIN_SIGMA = 10.0
_LINEAR_STEP = 0.015
"""Metres or radians. A correction larger than this is linearized again."""
_MAX_ITERATIONS, _MAX_DROPS = 5, 12

Linear = tuple[Array, Array]


class Fit:
    """Of (H, L, rows) measurements, of which `kept` count."""

    _spreads: Array
    _misses: Array

    def __init__(self, bank: Bank, rows: Rows, linear: Linear) -> None:
        self._bank, self._rows, self.kept = bank, rows, rows.present.copy()
        self._at = self.change = np.zeros(bank.state.shape)
        self.prior_variances = bank.covariance.diagonal(0, 1, 2)
        self._linearize(linear)
        self.fitting_rss = np.zeros(self.kept.shape[:2], bool)
        """Readings that an earlier epoch has used fit or not, but are not kept."""
        if rows.count > RSS:
            variances = self._spreads.diagonal(0, 1, 2).reshape(self.kept.shape)[..., RSS]
            self.fitting_rss = self.kept[..., RSS] & (linear[0][..., RSS] ** 2 < GATE * (variances + 1))
            self.kept[..., RSS] = self.fitting_rss & (rows.spent == 0)
        self._solve()

    def settle(self, new: Array, linearize: Callable[[Bank], Linear]) -> None:
        """`new` (H, L) are the lamps that are seen for the first time."""
        for _ in range(_MAX_DROPS):
            for _ in range(_MAX_ITERATIONS):
                if not self._has_moved():
                    break
                self._at = self.change
                self._linearize(linearize(self._bank.stepped(self.change, self._bank.covariance)))
                self._misses = self._misses + (self._slopes @ self._at[..., None])[..., 0]
                self._solve()
            if not self._drop_worst(new):
                return

    def costs(self, new: Array) -> tuple[Array, Array, Array]:
        """(H,) chi-squared of the lamps that were being followed, their rows, and what the new lamps add."""
        chi2, old = self.chi2, self.kept
        if np.count_nonzero(new):
            old = old & ~new[..., None]
            chi2 = (self._misses[:, None] @ self._inverted(old) @ self._misses[..., None])[:, 0, 0]
        return chi2, old.sum((1, 2)), self.chi2 - chi2

    def vagueness(self, new: Array) -> tuple[Array, Array]:
        """(H,) how many bearings' rows were being followed, and the mean log of their predicted variance."""
        old = self.kept & ~new[..., None]
        old[..., RSS:] = False
        flat = old.reshape(len(old), -1)
        spreads = self._spreads * (flat[:, None] & flat[..., None]) + np.eye(flat.shape[1])
        return flat.sum(1), np.linalg.slogdet(spreads)[1] / np.maximum(flat.sum(1), 1)

    def updated(self) -> Bank:
        covariance = self._bank.covariance - self._seen.swapaxes(1, 2) @ self._inverse @ self._seen
        return self._bank.corrected(self.change, covariance, self.change - self._at)

    def teach(self, noise: Noise, pixel_shares: Array) -> None:
        """From the first hypothesis. `pixel_shares` (L,) of each blob's variance are the camera's own."""
        of_pixels = np.zeros(self.kept.shape[1:])
        of_pixels[:, :2] = pixel_shares[:, None]
        gain = self._seen[0].T.dot(self._inverse[0])
        noise.learn(self._slopes[0], self._inverse[0], self._pull[0], gain, of_pixels.ravel())

    def _linearize(self, linear: Linear) -> None:
        count, size = self._at.shape
        self._slopes, self._misses = linear[1].reshape(count, -1, size), linear[0].reshape(count, -1)
        self._seen = self._slopes @ self._bank.covariance
        self._spreads = self._seen @ self._slopes.swapaxes(1, 2)

    def _inverted(self, kept: Array) -> Array:
        flat = kept.reshape(len(kept), -1)
        noise = np.eye(flat.shape[1])
        spreads = self._spreads + noise
        if self._rows.count > RSS:
            gain = np.zeros(kept.shape)
            gain[..., RSS] = _GAIN_SIGMA * self._rows.rss_weights
            spreads += gain.reshape(len(kept), 1, -1) * gain.reshape(len(kept), -1, 1)
        if np.count_nonzero(flat) == flat.size:
            return np.linalg.inv(spreads)
        both = flat[:, None] & flat[..., None]
        return np.linalg.inv(np.where(both, spreads, noise)) * both

    def _solve(self) -> None:
        self._inverse = self._inverted(self.kept)
        self._pull = (self._inverse @ self._misses[..., None])[..., 0]
        self.change = (self._pull[:, None] @ self._seen)[:, 0]
        self.chi2 = (self._pull * self._misses).sum(1)

    def _has_moved(self) -> bool:
        """Whether any hypothesis that could still matter is far from where it was linearized."""
        moved = np.abs(self.change - self._at)
        if len(moved) > 1:
            moved = moved[self.chi2 < self.chi2.min() + 10 * GATE]
        offsets = moved[:, CORE:].reshape(len(moved), self._bank.lamps.shape[1], SLOT)[..., :3]
        return bool(
            np.count_nonzero(moved[:, POSE] > _LINEAR_STEP) or np.count_nonzero(offsets > 4 * _LINEAR_STEP)
        )

    def _drop_worst(self, new: Array) -> bool:
        """In each hypothesis, the measurement that the others contradict most, if any fails its gate."""
        if not np.count_nonzero(self.chi2 > GATE):
            return False
        shape = self.kept.shape
        pull, own = self._pull.reshape(shape), self._inverse.diagonal(0, 1, 2).reshape(shape) + 1e-30
        joint = self._inverse.diagonal(1, 1, 2)[:, :: shape[2]]
        excess = pull * pull / own / GATE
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
