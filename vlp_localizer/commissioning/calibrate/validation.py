"""Errors on the part of a recording that a fit has not seen."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.commissioning.calibrate.readings import flatten, log_errors, padded, placed
from vlp_localizer.commissioning.calibrate.recording import Recording
from vlp_localizer.commissioning.calibrate.track import Track
from vlp_localizer.model.observation import observe
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.solve import solve

_STRETCHES, _EVERY = 25, 5
_MOST_FRAMES = 120
_MOST_EPOCHS = 400


@dataclass(frozen=True, eq=False)
class Errors:
    name: str
    unit: str
    values: Array
    """Not negative. NaN for an epoch that got no pose."""
    angles: Array | None = None
    """For RSS: degrees between each LED's axis and the receiver; and then `values` have their sign."""

    def figures(self) -> dict[str, float | None]:
        known = np.abs(self.values[np.isfinite(self.values)])
        median, p90 = np.percentile(known, [50, 90]).tolist() if len(known) else (None, None)
        return {"median": median, "p90": p90, "count": len(self.values), "solved": len(known)}


def held_out(stamps: Array, among: Array) -> Array:
    """(N,) bool: in every fifth stretch of `among`. Whole stretches, since neighbours share their errors."""
    return np.searchsorted(among, stamps) * _STRETCHES // max(len(among), 1) % _EVERY == _EVERY // 2


def errors_of(
    recording: Recording, site: Site, receiver: Receiver, track: Track, truth: Trajectory | None
) -> Iterator[Errors]:
    """`track` is the reference for RSS: map_from_sensor."""
    if recording.frames:
        yield from _of_pictures(recording, site, receiver, truth)
    if recording.rss and receiver.photodiode is not None and len(track.poses):
        yield from _of_rss(recording, site, receiver, track)


def _of_pictures(
    recording: Recording, site: Site, receiver: Receiver, truth: Trajectory | None
) -> Iterator[Errors]:
    results = list(replace(recording, frames=recording.frames[:_MOST_FRAMES]).located(site, receiver))
    misses = [[s.pixel_error for s in result.sightings if s.pixel_error is not None] for result in results]
    yield Errors("pixel error", "px", np.array([np.median(own) if own else np.nan for own in misses]))
    if truth is not None:
        stamps, nowhere = np.array([result.t for result in results]), np.full(3, np.nan)
        places = np.array([result.pose.pose.position if result.pose.pose else nowhere for result in results])
        distances = np.linalg.norm(places - truth.sample(stamps).positions, axis=1)
        yield Errors("position error", "cm", 100 * distances[truth.covers(stamps)])


def _of_rss(recording: Recording, site: Site, receiver: Receiver, track: Track) -> Iterator[Errors]:
    photodiode, leds = receiver.photodiode, site.map
    assert photodiode is not None
    epochs = recording.rss[:: len(recording.rss) // _MOST_EPOCHS + 1]
    readings, poses = placed(flatten(epochs, site, photodiode), track, site, photodiode)
    _, owners, counts = np.unique(readings.epochs, return_inverse=True, return_counts=True)
    errors = log_errors(readings, poses, site, photodiode)
    weights = readings.rss
    errors -= (np.bincount(owners, weights * errors) / np.bincount(owners, weights))[owners]
    spokes = poses.positions - leds.positions[readings.rows]
    cosines = (spokes * leds.normals[readings.rows]).sum(1) / np.linalg.norm(spokes, axis=1)
    shared = counts[owners] > 1
    yield Errors(
        "RSS ratio error", "%", 100 * errors[shared], np.degrees(np.arccos(cosines.clip(0, 1)))[shared]
    )
    if not len(readings):
        return
    rows, rss, first = padded(readings)
    base = poses[first].carrying(receiver.base_from_sensor.inverse())
    heights = base.positions[:, 2]
    options = Options("rssr", height=float(np.median(heights)) if np.std(heights) < 0.03 else None)
    found = solve(observe(leds, receiver, rows, rss=rss), receiver, options, base.rotations[:, 2])
    # RSS gives no heading, so it is the photodiode that is placed, not the base.
    diodes = poses.positions[first] + poses.rotations[first] @ np.array(photodiode.offset)
    distances = np.linalg.norm((found.positions - diodes)[:, :2], axis=1)
    yield Errors("position error from RSS alone", "cm", 100 * distances[counts >= 3])
