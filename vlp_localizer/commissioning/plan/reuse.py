"""Shares a few channels among many LEDs: far apart, and so that no two neighbourhoods look alike."""

from __future__ import annotations

from collections import Counter

import numpy as np
from scipy.spatial import cKDTree

from vlp_localizer.model.site import LedMap
from vlp_localizer.model.types import Array

UNASSIGNED = -1
_NEIGHBOURS = 4
"""An LED's neighbourhood is its own channel and those of this many nearest LEDs, in any order."""
_CONSIDERED = 4
"""Times the number of channels: the nearest LEDs that a choice looks at."""
_GOOD_ENOUGH = 0.9
"""Share of the best distance to the same channel. The slack is what keeps the pattern from repeating."""
_MOST_MENDED = 600
"""In a round. More repeats than this mean that the channels are too few for them all to differ."""
_REPAIRS = (1.0,) * 6 + (0.85,) * 4 + (0.7,) * 4
"""Rounds of mending repeats, each with the share of the least reuse distance that it must keep."""


def spread(points: Array, given: Array, count: int, apart: float, distinct: bool) -> Array:
    """(M,) channels below `count` for the (M, 2) points, keeping those `given` that are not UNASSIGNED.

    No two LEDs share a channel within `apart` metres if the channels allow it. With `distinct`,
    neighbourhoods are made to differ.
    """
    channels, rng = given.copy(), np.random.default_rng(0)
    open_rows = [row for row in np.lexsort(points.T).tolist() if given[row] == UNASSIGNED]
    unused = np.setdiff1d(np.arange(count), given)
    if len(unused) >= len(open_rows):
        channels[open_rows] = unused[: len(open_rows)]
        return channels
    distances, nearest = cKDTree(points).query(points, min(_CONSIDERED * count + 1, len(points)))

    def clearances(row: int) -> Array:
        """(count,) metres to the nearest other LED on each channel, and `apart` at most."""
        gaps, others = np.full(count + 1, apart), nearest[row] != row
        gaps[channels[nearest[row, others]][::-1]] = np.minimum(distances[row, others], apart)[::-1]
        return gaps[:-1]

    uses = np.bincount(given[given != UNASSIGNED], minlength=count)
    for row in open_rows:
        gaps = clearances(row)
        choices = np.flatnonzero(gaps >= (apart if gaps.max() >= apart else _GOOD_ENOUGH * gaps.max()))
        fresh = choices[uses[choices] == 0]
        channels[row] = rng.choice(fresh if len(fresh) else choices)
        uses[channels[row]] += 1
    least = min(clearances(row)[channels[row]] for row in open_rows)
    hoods = _Neighbourhoods(points, channels)
    for share in _REPAIRS if distinct else ():
        for row in hoods.repeated()[:_MOST_MENDED]:
            for member in rng.permutation(hoods.members[row]).tolist():
                if given[member] == UNASSIGNED and hoods.is_repeated(row):
                    hoods.try_channels(
                        member, rng.permutation(np.flatnonzero(clearances(member) >= share * least - 1e-9))
                    )
    return channels


def channel_indices(leds: LedMap) -> Array:
    """(M,) integers that are equal where LEDs share a channel."""
    return np.where(leds.channel_keys < 0, np.arange(len(leds)), leds.channel_keys)


def look_alikes(points: Array, channels: Array) -> list[int]:
    """The rows of the LEDs whose neighbourhood also occurs elsewhere."""
    return _Neighbourhoods(points, channels).repeated()


def nearest_sharers(points: Array, channels: Array) -> Array:
    """(M,) metres from each LED to the next on its channel; infinite if it has the channel alone."""
    gaps = np.full(len(points), np.inf)
    for channel in np.flatnonzero(np.bincount(channels) > 1):
        own = points[channels == channel]
        gaps[channels == channel] = cKDTree(own).query(own, 2)[0][:, 1]
    return gaps


class _Neighbourhoods:
    """Counts neighbourhoods, and changes `channels` in place to make them differ."""

    def __init__(self, points: Array, channels: Array) -> None:
        size = min(_NEIGHBOURS + 1, len(points))
        self.members = cKDTree(points).query(points, size)[1].reshape(-1, size).tolist()
        self._channels = channels
        self._within: list[list[int]] = [[] for _ in points]
        for row, members in enumerate(self.members):
            for member in members:
                self._within[member].append(row)
        self._counts = Counter(map(self._look, range(len(points))))

    def _look(self, row: int) -> tuple[int, ...]:
        return (int(self._channels[row]), *sorted(self._channels[self.members[row]].tolist()))

    def is_repeated(self, row: int) -> bool:
        return self._counts[self._look(row)] > 1

    def repeated(self) -> list[int]:
        return [row for row in range(len(self.members)) if self.is_repeated(row)]

    def try_channels(self, led: int, options: Array) -> None:
        """Gives the LED the first of the options that leaves the fewest repeats around it."""
        touched = self._within[led]
        self._counts.subtract(map(self._look, touched))

        def repeats(channel: int) -> int:
            self._channels[led] = channel
            return sum(self._counts[self._look(row)] for row in touched)

        self._channels[led] = min([*options.tolist(), int(self._channels[led])], key=repeats)
        self._counts.update(map(self._look, touched))
