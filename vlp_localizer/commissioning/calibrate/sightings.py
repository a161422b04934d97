"""Which LED each blob is, and a first pose for each picture, from files that may be well off."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.association.view import UNSEEN, View, count_seen
from vlp_localizer.commissioning.calibrate.recording import Recording
from vlp_localizer.model.fix import Status
from vlp_localizer.model.measurements import Epoch
from vlp_localizer.model.observation import Observation, observe
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.result import Result
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, nanoseconds
from vlp_localizer.solvers.solve import solve

ROUGH_BEARING = 0.004
"""Radians by which a bearing may be off before calibration: the rolling shutter, the map, the lens."""
_ROUGH_RSS = 0.25
_ROUGH_OPTIONS = Options(tilt_sigma_deg=1.0)
_MOST_LEDS = 16


@dataclass(frozen=True, eq=False)
class Sightings:
    """N pictures of up to L LEDs. Padding has NaN pixels."""

    stamps: Array  # (N,) with the camera's time_offset
    rows: Array  # (N, L) of the site's map
    pixels: Array  # (N, L, 2)
    sigmas: Array  # (N, L) beyond the camera's pixel_sigma
    rss: Array  # (N, L)

    def __len__(self) -> int:
        return len(self.stamps)

    def __getitem__(self, frames: Array | slice) -> Sightings:
        return Sightings(*(column[frames] for column in vars(self).values()))

    @property
    def seen(self) -> Array:
        return ~np.isnan(self.pixels[..., 0])

    def observation(
        self, site: Site, receiver: Receiver, slack: float, with_rss: bool = False
    ) -> Observation:
        """`slack` radians are added to the error of every bearing."""
        assert receiver.camera is not None and receiver.camera.lens is not None
        sigmas = np.hypot(self.sigmas, slack * receiver.camera.lens.fx)
        rss = self.rss if with_rss else None
        return observe(site.map, receiver, self.rows, self.pixels, rss, sigmas, _ROUGH_RSS)


def identify(recording: Recording, site: Site, receiver: Receiver) -> Sightings:
    """By signal, and by a tolerant run of the pipeline where signals leave much open or lamps are steady."""
    assert receiver.camera is not None and receiver.camera.lens is not None
    views = [View(site, receiver, epoch) for epoch in recording.epochs(receiver)]
    named = sum(min(count_seen(view.stated), 4) for view in views)
    plain = site.map.steady.any() and any(view.unnamed for view in views)
    if plain or named < 0.8 * sum(min(len(view.epoch.blobs), 4) for view in views):
        results = _tolerantly_located(recording, site, receiver)
        views = [View(site, receiver, replace(v.epoch, blobs=r.blobs)) for v, r in zip(views, results)]
    shape = (len(views), max((min(count_seen(view.stated), _MOST_LEDS) for view in views), default=0))
    rows, values = np.zeros(shape, int), np.full(shape + (4,), (np.nan, np.nan, 0.0, np.nan))
    for n, view in enumerate(views):
        seen = [(row, view.epoch.blobs[blob]) for row, blob in view.stated.items() if blob != UNSEEN]
        for column, (row, blob) in enumerate(seen[:_MOST_LEDS]):
            reading = view.reading(row)
            rss = reading.rss if reading and not reading.clipped else np.nan
            rows[n, column], values[n, column] = row, (blob.u, blob.v, blob.sigma, rss)
    values[np.isnan(receiver.camera.lens.bearings(values[..., :2])[..., 2]), :2] = np.nan
    stamps = np.array([view.epoch.t for view in views], np.int64) + nanoseconds(receiver.camera.time_offset)
    return Sightings(stamps, rows, values[..., :2], values[..., 2], values[..., 3])


def first_fixes(sightings: Sightings, site: Site, receiver: Receiver, up: Array | None = None) -> Trajectory:
    """map_from_optical of the pictures that give one. `up` (N, 3) is the vertical in the base frame.

    RSS only chooses among the poses that three bearings allow, and failing that the most level one is taken.
    """
    mount, counts, fixes = receiver.base_from_sensor, sightings.seen.sum(1), {}
    todo = np.flatnonzero(counts >= (3 if up is None else 2))
    for slack in (ROUGH_BEARING, 5 * ROUGH_BEARING):
        for frames in (todo[counts[todo] == 3], todo[counts[todo] != 3]):
            if not len(frames):
                continue
            three = counts[frames[0]] == 3
            observation = sightings[frames].observation(
                site, receiver, slack, three and slack == ROUGH_BEARING
            )
            solutions = solve(observation, receiver, _ROUGH_OPTIONS, None if up is None else up[frames])
            for n, frame in enumerate(frames):
                if poses := solutions.candidates(n):
                    by_tilt = three and solutions.status[n] is Status.AMBIGUOUS
                    fixes[frame] = (
                        max(poses, key=lambda p: p.rotation[2, 2]) if by_tilt else poses[0]
                    ) @ mount
        todo = np.setdiff1d(todo, np.array(list(fixes), int))
    return Trajectory.from_poses((int(sightings.stamps[frame]), pose) for frame, pose in fixes.items())


def _tolerantly_located(recording: Recording, site: Site, receiver: Receiver) -> Iterator[Result]:
    camera, photodiode = receiver.camera, receiver.photodiode
    assert camera is not None and camera.lens is not None
    camera = replace(camera, pixel_sigma=max(camera.pixel_sigma, ROUGH_BEARING * camera.lens.fx / 2))
    photodiode = photodiode and replace(photodiode, rss_sigma=max(photodiode.rss_sigma, _ROUGH_RSS / 2))
    # The readings' own sigmas would override the photodiode's.
    rss = [Epoch(e.t, (), tuple(replace(r, sigma=0.0) for r in e.readings)) for e in recording.rss]
    return replace(recording, rss=rss if photodiode else ()).located(
        site, Receiver(camera, photodiode), _ROUGH_OPTIONS
    )
