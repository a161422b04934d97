"""RSS as flat arrays, and joined to the LEDs and to the poses at which it was measured."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from vlp_localizer.commissioning.calibrate.track import Track
from vlp_localizer.model.light import Photodiode, received_power
from vlp_localizer.model.measurements import Epoch
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, nanoseconds

_FEWEST_REPEATS = 8
_RIVAL_SHARE = 0.15
"""A shared channel counts as one LED's when no other is this strong: in power, that adds 1 %."""
_GRAZING = 0.1
"""Cosine below which no beam model holds."""


@dataclass(frozen=True, eq=False)
class Readings:
    """(R,) each, in order of time."""

    stamps: Array
    epochs: Array
    rows: Array
    """Of the site's map. On a shared channel, the first LED that sends it."""
    shared: Array
    rss: Array

    def __len__(self) -> int:
        return len(self.stamps)

    def __getitem__(self, index: Array) -> Readings:
        return Readings(*(column[index] for column in vars(self).values()))

    def delayed(self, seconds: float) -> Readings:
        return replace(self, stamps=self.stamps + nanoseconds(seconds))


def flatten(epochs: Sequence[Epoch], site: Site, photodiode: Photodiode) -> Readings:
    """The usable readings of known LEDs, with the photodiode's `time_offset` added."""
    leds, found, values = site.map, [], []
    for index, epoch in enumerate(epochs):
        for reading in epoch.readings:
            if reading.led is not None:
                rows = [leds.row_of[reading.led]] if reading.led in leds.row_of else []
            else:
                rows = [] if reading.channel is None else list(leds.rows_on.get(reading.channel, ())[:2])
            if rows and photodiode.min_rss < reading.rss < np.inf and not reading.clipped:
                found.append((reading.t, index, rows[0], len(rows) > 1))
                values.append(reading.rss)
    stamps, owners, first, shared = np.array(found, np.int64).reshape(-1, 4).T
    return Readings(stamps, owners, first, shared > 0, np.array(values)).delayed(photodiode.time_offset)


def repeated_extreme(epochs: Sequence[Epoch], highest: bool = False) -> float | None:
    """The lowest or highest RSS, if it recurs far more than any other: a floor or a ceiling."""
    rss = [reading.rss for epoch in epochs for reading in epoch.readings if 0 < reading.rss < np.inf]
    values, counts = np.unique(rss, return_counts=True)
    end = -1 if highest else 0
    if len(values) < 2 or counts[end] < max(
        _FEWEST_REPEATS, 3 * np.delete(counts, end).max(), len(rss) / 500
    ):
        return None
    return float(values[end])


def rss_floor(epochs: Sequence[Epoch], photodiode: Photodiode) -> float | None:
    """A driver's value for "not heard", if `min_rss` lets it pass for a reading."""
    floor = repeated_extreme(epochs)
    return floor if floor is not None and floor > photodiode.min_rss else None


def placed(
    readings: Readings, track: Track, site: Site, photodiode: Photodiode
) -> tuple[Readings, Trajectory]:
    """The readings that have a pose and belong to one LED which faces the photodiode, and those poses."""
    readings, leds = readings[track.covers(readings.stamps)], site.map
    poses, rows, sure = track.at(readings.stamps), readings.rows.copy(), np.ones(len(readings), bool)
    for first in np.unique(rows[readings.shared]):
        own = np.flatnonzero(readings.shared & (readings.rows == first))
        senders = leds.rows_on[leds.channels[first]]
        rivals = senders[
            cKDTree(leds.positions[senders]).query(poses.positions[own], min(len(senders), 4))[1]
        ]
        power = received_power(leds, photodiode, poses.rotations[own], poses.positions[own], rivals)
        second, best = np.sort(power, axis=1)[:, -2:].T
        rows[own], sure[own] = rivals[np.arange(len(own)), power.argmax(1)], second < _RIVAL_SHARE * best
    spokes = leds.positions[rows] - poses.positions
    reach = _GRAZING * np.linalg.norm(spokes, axis=1)
    sure &= (spokes * leds.normals[rows]).sum(1) < -reach
    sure &= (spokes * (poses.rotations @ photodiode.unit_normal)).sum(1) > reach
    return replace(readings, rows=rows)[sure], poses[sure]


def padded(readings: Readings) -> tuple[Array, Array, Array]:
    """By epoch: (N, L) rows of the map, (N, L) RSS with NaN for padding, and (N,) its first reading."""
    _, first, owners, counts = np.unique(readings.epochs, True, True, True)
    shape, columns = (len(first), counts.max(initial=0)), np.arange(len(owners)) - first[owners]
    rows, rss = np.zeros(shape, int), np.full(shape, np.nan)
    rows[owners, columns], rss[owners, columns] = readings.rows, readings.rss
    return rows, rss, first


def log_errors(readings: Readings, poses: Trajectory, site: Site, photodiode: Photodiode) -> Array:
    """(R,) log of measured over expected RSS, the receiver's gain included."""
    rows = readings.rows[:, None]
    power = received_power(site.map, photodiode.unbounded, poses.rotations, poses.positions, rows)[:, 0]
    return np.log(readings.rss / np.maximum(power, 1e-30))


def medians(values: Array, groups: Array) -> Array:
    """For each value, the median of its group."""
    order = np.lexsort((values, groups))
    first, last = (np.searchsorted(groups[order], groups, side) for side in ("left", "right"))  # type: ignore[call-overload,unused-ignore]
    return (values[order][(first + last - 1) // 2] + values[order][(first + last) // 2]) / 2
