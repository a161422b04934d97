"""Poses to be looked up at other sensors' stamps, and the search for the lag between two clocks."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vlp_localizer.model import rotations
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.types import SECOND, Array, nanoseconds

_SAME_INSTANT = nanoseconds(0.001)
_SLOWEST_DRIVE = nanoseconds(0.55)
"""Poses farther apart than this give no velocity."""
_LEAST_SPAN = nanoseconds(0.05)
_AT_REST = 0.05
"""A step of this size, in metres and radians, is small enough to interpolate whatever its cause."""
_LAGS = np.arange(-30, 31) * 0.1
_CLEARLY_BETTER = 0.6
_LEAST_GAIN = 0.02


@dataclass(frozen=True, eq=False)
class Track:
    poses: Trajectory
    continuous: bool = True
    """False: it may be separate poses, between which nothing can be interpolated."""

    @cached_property
    def period(self) -> int:
        return int(np.median(np.diff(self.poses.stamps))) if len(self.poses) > 1 else 0

    @cached_property
    def is_drive(self) -> bool:
        """Whether successive poses lie on a smooth path. Independent epochs and a receiver at rest do not."""
        if len(self.poses) < 5 or self.period > _SLOWEST_DRIVE:
            return False
        stride = max(nanoseconds(0.15) // self.period, 1)
        steps = np.diff(self._states[::stride], axis=0)
        sizes, bends = np.linalg.norm(steps[1:], axis=1), np.linalg.norm(np.diff(steps, axis=0), axis=1)
        return len(sizes) > 0 and bool(np.mean(bends < 0.4 * sizes) > 0.25)

    @cached_property
    def _states(self) -> Array:
        return np.concatenate([self.poses.positions, self.poses.rotations[:, :, 0]], axis=1)

    @cached_property
    def _longest_gap(self) -> int:
        steps = np.linalg.norm(np.diff(self._states, axis=0), axis=1)
        joined = self.continuous or self.is_drive or (len(steps) and np.median(steps) < _AT_REST)
        return max(3 * self.period, nanoseconds(0.3)) if joined else 0

    def nearest(self, stamps: Array) -> Array:
        own = self.poses.stamps
        return np.searchsorted(own[:-1] + np.diff(own) // 2, stamps)

    def covers(self, stamps: Array) -> Array:
        own = self.poses.stamps
        after = np.minimum(np.searchsorted(own, stamps), len(own) - 1)
        bridged = self.poses.covers(stamps) & (
            own[after] - own[np.maximum(after - 1, 0)] <= self._longest_gap
        )
        return bridged | (np.abs(own[self.nearest(stamps)] - stamps) <= _SAME_INSTANT)

    def at(self, stamps: Array) -> Trajectory:
        stamps = stamps if self._longest_gap else self.poses.stamps[self.nearest(stamps)]
        unique, index = np.unique(stamps, return_inverse=True)
        return self.poses.sample(unique)[index]

    def twists(self, stamps: Array, seconds: float = 0.0) -> Array:
        """(M, 6) linear and angular velocity in the moving frame, over `seconds` each way, or zero."""
        if not self.is_drive or not len(stamps):
            return np.zeros((len(stamps), 6))
        reach = max(self.period, _LEAST_SPAN, nanoseconds(seconds))
        ends = [np.where(self.covers(stamps + step), stamps + step, stamps) for step in (-reach, reach)]
        before, after = self.at(ends[0]), self.at(ends[1])
        turn = rotations.log(after.rotations @ before.rotations.transpose(0, 2, 1))
        change = np.stack([after.positions - before.positions, turn], axis=1) @ self.at(stamps).rotations
        return change.reshape(-1, 6) * SECOND / np.maximum(ends[1] - ends[0], 1)[:, None]

    def shifted(self, seconds: float) -> Track:
        return replace(self, poses=replace(self.poses, stamps=self.poses.stamps + nanoseconds(seconds)))


def stepped(poses: Trajectory, steps: Array) -> Trajectory:
    """After (N, 6) shifts and turns in each pose's own frame."""
    turned = poses.rotations @ rotations.exp(steps[:, 3:])
    return Trajectory(poses.stamps, turned, poses.positions + times(poses.rotations, steps[:, :3]))


def travel(before: Trajectory, after: Trajectory) -> Array:
    """(N, 3) in the frame of each pose before."""
    return times(before.rotations.transpose(0, 2, 1), after.positions - before.positions)


def turns(before: Trajectory, after: Trajectory) -> Array:
    """(N,) radians about the vertical."""
    return rotations.yaw(after.rotations @ before.rotations.transpose(0, 2, 1))


def times(matrices: Array, vectors: Array) -> Array:
    return np.einsum("...ij,...j->...i", matrices, vectors)


def apparent_lag(stamps: Array, reference: Array) -> float:
    """Seconds to add to a stream that starts and ends equally far from the reference; otherwise zero."""
    start, end = (reference[[0, -1]] - stamps[[0, -1]]) / SECOND
    overlap = min(stamps[-1], reference[-1]) > max(stamps[0], reference[0])
    alike = min(abs(start), abs(end)) > 1.0 and abs(start - end) < 0.5 * abs(start)
    return float(start + end) / 2 if alike or not overlap else 0.0


def best_lag(misses: Callable[[float], Array], guess: float) -> float:
    """The seconds, near zero or near `guess`, at which a stream fits clearly best; otherwise zero.

    `misses` are NaN where the streams do not overlap. They are compared one by one, so that a single turn
    in a long drive is enough.
    """
    plain = 0.0 if np.isfinite(misses(0.0)).mean() > 0.2 else guess
    before = misses(plain)

    def gain(lag: float) -> float:
        return float(np.nansum(before - misses(lag)))

    best = max(np.union1d(_LAGS, guess + _LAGS), key=gain)
    best = float(max(best + np.arange(-4, 5) * 0.02, key=gain))
    gains = np.nan_to_num(before - misses(best))
    return best if gains @ np.abs(gains) > _CLEARLY_BETTER * gains @ gains + _LEAST_GAIN else plain
