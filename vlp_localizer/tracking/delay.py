"""Finds a camera delay that is too long for the filter, by laying the lamps' flow over the motion."""

from __future__ import annotations

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from vlp_localizer.association.view import View
from vlp_localizer.model import sight
from vlp_localizer.model.rotations import log, unit
from vlp_localizer.model.types import SECOND, Array, nanoseconds
from vlp_localizer.tracking.streams import Streams

LONGEST = 1.25
_DELAYS = np.linspace(-LONGEST, LONGEST, 51)
_SPACING, _MEMORY = nanoseconds(0.09), 50
"""Pictures are kept so far apart, and so many of them."""
_BLOBS = 4
_FASTEST = 0.25
"""Radians that a lamp may move between two of them."""
_NOISE = 0.004
_WORTH = 0.06
"""Seconds of error that the filter mends by itself."""
_SURPRISE, _CARRIED, _TEST = 0.08, 3.0, 0.4
_WAIT, _SMOOTHING, _PLAY = 0.15, 0.3, 0.03
"""Seconds, twice; and metres or radians a second by which the smoothed twist may fall behind."""
_LASTING = np.array([1, 1, 0, 0, 0, 1])
"""Slight rocking is over before it is smoothed, and would seem to show a delay that is not there."""
_OFTEN, _SELDOM = nanoseconds(0.4), 3 * SECOND
_SETTLING = 2 * SECOND
"""The change of speed that raised a doubt cannot also test it."""


class Sweep:
    """The odometry's twist, smoothed unless it really changes. Its jitter would seem to show the delay."""

    def __init__(self) -> None:
        self._last: Array | None = None
        self._waiting: deque[Array] = deque()
        self._stages, self._jitter = np.zeros((2, 6)), np.full(6, 0.01)

    def of(self, twist: Array, seconds: float) -> Array:
        stages, share = self._stages, -math.expm1(-seconds / _SMOOTHING)
        if self._last is None:
            stages[:], self._last = twist * _LASTING, twist
        # The latest steps' noise is also in the pose's error, so they wait until the lamps have shown it.
        self._waiting.append(twist)
        while len(self._waiting) > 2 + _WAIT / seconds:
            self._waiting.popleft()
        stages[0] += share * (self._waiting[0] * _LASTING - stages[0])
        stages[1] += share * (stages[0] - stages[1])
        play, behind = _PLAY + 4 * self._jitter, twist - stages[1]
        stages += behind - np.minimum(np.maximum(behind, -play), play)
        self._jitter += 0.05 * (
            np.minimum(np.abs(twist - self._last), 0.005 + 2 * self._jitter) - self._jitter
        )
        self._last = twist
        return stages[1].copy()


@dataclass(eq=False)
class _Picture:
    view: View
    height: float
    velocity: Array
    flow: tuple[Any, ...] | None = None
    """Until the next, once that is worked out."""


class DelaySearch:
    def __init__(self) -> None:
        self._pictures: deque[_Picture] = deque(maxlen=_MEMORY)
        self._searched: int | None = None
        self._confirmed = False
        self._surprised_at: Array | None = None
        self._t = self._doubted = self._tested = 0
        self.doubt = 0.0
        """Seconds by which the delay may be wrong, until the robot's next turn or change of speed tells."""

    def surprised(self, leap: float, pushed: float) -> None:
        """The lamps moved the pose by so much, at once and of late. Another delay would do that too."""
        if _SURPRISE < max(leap, pushed / 2) < _CARRIED:
            self.changed(LONGEST)
            if leap > _SURPRISE:
                self._pictures.clear()

    def follow(self, t: int, sweep: Array) -> None:
        """Under a wrong delay, a clear change of the twist soon brings another surprise."""
        if self.doubt and self._surprised_at is None and t - self._doubted > _SETTLING:
            self._surprised_at = sweep
        elif self._surprised_at is not None and math.dist(sweep, self._surprised_at) > _TEST:
            self._tested = self._tested or t
        if self._tested and t - self._tested > _SELDOM:
            self.doubt, self._surprised_at, self._tested = 0.0, None, 0

    def add(self, view: View, height: float, velocity: Array) -> None:
        """`height` is of the lamps above the camera. The velocity serves where there is no odometry."""
        t = self._t = view.epoch.t
        if view.blobs and (not self._pictures or t - self._pictures[-1].view.epoch.t >= _SPACING):
            self._pictures.append(_Picture(view, height, velocity))

    def better(self, t: int, streams: Streams, troubled: bool) -> float | None:
        """Seconds to add to the stamps, if that explains the flow much better than `streams.delay` does."""
        waited = t - (t if self._searched is None else self._searched)
        self._searched = t if self._searched is None else self._searched
        if (
            len(self._pictures) < 6
            or waited < (_OFTEN if troubled or self.doubt else _SELDOM)
            or (self._confirmed and not troubled)
        ):
            return None
        self._searched, now = t, streams.delay / SECOND
        costs = self._costs(streams, np.append(_DELAYS, now))
        if costs is None:
            return None
        best = int(costs[:-1].argmin())
        alike = _DELAYS[costs[:-1] < 1.3 * costs[best] + 5]
        # Wheels that start to spin look like a delay too, but like any from some length on.
        sharp = alike.max() - alike.min() < 0.32 and np.abs(alike).max() < LONGEST - 0.01
        agreed = abs(_DELAYS[best] - now) < _WORTH
        found = sharp and not agreed and costs[-1] > (2.0 if self.doubt else 2.5) * (costs[best] + 2.5)
        self._confirmed = sharp and agreed and self._pictures[0].view.epoch.t > self._doubted
        if not alike.min() - _WORTH < now < alike.max() + _WORTH:
            self.changed(LONGEST)
        self.doubt *= not self._confirmed
        if not found:
            return None
        self._pictures.clear()
        self.changed(_DELAYS[best] - now)
        return float(_DELAYS[best])

    def changed(self, seconds: float) -> None:
        """Stuck wheels can look like a new delay, so the old one is in doubt until other motion agrees."""
        self.doubt, self._confirmed, self._surprised_at, self._tested = abs(seconds), False, None, 0
        self._doubted = self._t

    def _costs(self, streams: Streams, delays: Array) -> Array | None:
        first = self._pictures[0].view.epoch.t
        travel = _travel(streams, first)
        if travel is None or not _varies(*travel):
            return None
        for earlier, later in zip(self._pictures, list(self._pictures)[1:]):
            if earlier.flow is None:
                earlier.flow = _flow(earlier, later)
        flows = [picture.flow for picture in self._pictures if picture.flow]
        if len(flows) < 5:
            return None
        counts = [len(flow[2]) for flow in flows]
        points, moves, velocities = (np.concatenate([flow[part] for flow in flows]) for part in (2, 3, 4))
        spans = (np.array([flow[:2] for flow in flows]) - first) / SECOND
        times = spans + delays[:, None, None]
        steps = np.stack([np.diff(np.interp(times, travel[0], column))[..., 0] for column in travel[1].T], -1)
        steps = steps.repeat(counts, 1)
        if streams.wheels.raw.newest is None:
            steps[..., :3] = velocities * np.diff(spans).repeat(counts, 0)
        mount = self._pictures[0].view.receiver.base_from_sensor
        steps = sight.twist_of_sensor(steps, mount.rotation, mount.position)
        ends = [
            unit(sight.exposed(points[:, None], steps, np.array([half])))[:, :, 0] for half in (-0.5, 0.5)
        ]
        misses = ((ends[1] - ends[0] - moves) ** 2).sum(-1)
        costs = np.log1p(misses / (_NOISE**2 + 0.01 * (moves**2).sum(-1)))
        known = ((times[..., 0] >= travel[0][0]) & (times[..., 1] <= travel[0][-1])).repeat(counts, 1)
        means = (costs * known).sum(1) / np.maximum(known.sum(1), 1)
        # Where the motion is not known, a delay is taken to do as badly as the one in use.
        return np.where(known, costs, np.where(known[-1], costs[-1], means[-1])).sum(1)


def _varies(seconds: Array, travel: Array) -> bool:
    """At a steady twist, every delay fits alike."""
    times = np.arange(seconds[0], seconds[-1], 0.3)
    twists = np.diff([np.interp(times, seconds, column) for column in travel.T]) / 0.3
    return twists.shape[1] > 1 and bool(np.ptp(twists, axis=1).max() > 0.08)


def _flow(earlier: _Picture, later: _Picture) -> tuple[Any, ...]:
    """Of the blobs highest in both pictures: the two times, where they were halfway, and how they moved."""
    before, after, height, velocity = earlier.view, later.view, earlier.height, earlier.velocity
    start, end = before.epoch.t, after.epoch.t
    rays, others = before.rays[before.blobs], after.rays[after.blobs]
    apart = np.linalg.norm(rays[:, None] - others, axis=-1)
    nearest, up = apart.argmin(1), before.receiver.base_from_sensor.rotation[2]
    paired = (
        (apart.argmin(0)[nearest] == np.arange(len(rays))) & (apart.min(1) < _FASTEST) & (rays @ up > 0.3)
    )
    kept = [n for n in np.argsort(-rays @ up) if paired[n]][:_BLOBS]
    if not kept or end - start > 4 * _SPACING:
        return ()
    middles = (rays[kept] + others[nearest[kept]]) / 2
    points = middles * (height / np.maximum(middles @ up, 0.2))[:, None]
    return start, end, points, others[nearest[kept]] - rays[kept], np.tile(velocity, (len(kept), 1))


def _travel(streams: Streams, start: int) -> tuple[Array, Array] | None:
    """Seconds from `start` (N,), and the integral (N, 6) of the base's twist until each."""
    wheels, imu = streams.wheels.smooth, streams.imu
    if len(wheels.stamps) > 2:
        rotations = np.array([pose.rotation for pose in wheels.values])
        shifts = np.diff([pose.position for pose in wheels.values], axis=0)[:, None] @ rotations[:-1]
        steps = np.concatenate([shifts[:, 0], log(rotations[:-1].swapaxes(1, 2) @ rotations[1:])], 1)
        seconds = (np.array(wheels.stamps) - start) / SECOND
    elif len(imu.stamps) > 2:
        seconds, rates = (
            (np.array(imu.stamps) - start) / SECOND,
            np.array(imu.values)[:, :3] @ imu.mount.rotation.T,
        )
        steps = np.concatenate([np.zeros(rates.shape), rates], 1)[1:] * np.diff(seconds)[:, None]
    else:
        return None
    return seconds, np.concatenate([np.zeros((1, 6)), steps.cumsum(0)])
