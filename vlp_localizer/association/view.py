"""One epoch's measurements, with the LEDs that each could be.

A *labelling* maps rows of the site's `LedMap` to blob indices, or to UNSEEN for an LED that is only heard.
"""

from __future__ import annotations

import copy
import math
import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from vlp_localizer.model import sight
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.measurements import Epoch, Reading
from vlp_localizer.model.motion import Twist
from vlp_localizer.model.observation import Observation, observe
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.rotations import unit
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array

Labelling = dict[int, int]
UNSEEN = -1
MAX_USED = 64
"""Of named blobs, of plain blobs and of readings, each. The tracker's cost grows with their cube."""
AMPLE_LEDS = 4
"""So many bearings that fit one pose vouch for it by themselves."""
_ORIGIN = Pose()
_LASTING_DIRECTION_ERROR = 0.01


class View:
    """Arrays by blob have one more entry, which is blank, for UNSEEN to index."""

    def __init__(self, site: Site, receiver: Receiver, epoch: Epoch, earlier: Sequence[Reading] = ()) -> None:
        """`earlier` are the last epoch's readings."""
        self.site, self.leds, self.receiver, self.epoch = site, site.map, receiver, epoch
        self.camera, self.photodiode = receiver.camera or Camera(), receiver.photodiode or Photodiode()
        self._earlier = earlier
        self.twist: Twist | None = None
        self.near = _ORIGIN
        self.pixels = np.array([(blob.u, blob.v) for blob in epoch.blobs] + [(np.nan, np.nan)], dtype=float)
        self.unknown: set[int] = set()
        """Ids that the map does not have."""
        self.named: dict[int, Array] = {}
        """Blob -> the rows that its id or its stripes allow."""
        self.unnamed: list[int] = []
        self.by_row: dict[int, Reading] = {}
        self.by_channel: dict[int, Reading] = {}
        """Readings on a channel that several LEDs share."""
        self._sort_blobs()
        self._sort_readings()
        self.blobs = [*self.named, *self.unnamed]
        self.is_empty = not (self.blobs or self.by_row or self.by_channel)
        self.sigmas = np.array([blob.sigma for blob in epoch.blobs] + [0.0])

    def in_motion(self, twist: Twist | None, near: Pose) -> View:
        """The same, whose `observation` undoes the rolling shutter. `near` is a rough map_from_base."""
        moving = copy.copy(self)
        moving._optics = self._optics  # Or both would work it out.
        moving.twist, moving.near = twist, near
        return moving

    def _sort_blobs(self) -> None:
        blobs = list(enumerate(self.epoch.blobs))
        if len(blobs) > MAX_USED:  # The first of a table's may all be in one row of lamps.
            random.Random(0).shuffle(blobs)
        for index, blob in blobs:
            if not (math.isfinite(blob.u) and math.isfinite(blob.v)):
                continue
            if blob.led is None and not blob.channels:
                self.unnamed.append(index)
            elif len(self.named) < MAX_USED and len(rows := self._rows(blob.led, blob.channels)):
                self.named[index] = rows
        self.named, self.unnamed = dict(sorted(self.named.items())), sorted(self.unnamed)[:MAX_USED]

    def _sort_readings(self) -> None:
        readings = [each for each in self.epoch.readings if self.photodiode.min_rss < each.rss < math.inf]
        if len(readings) > MAX_USED:
            readings = sorted(readings, key=lambda reading: -reading.rss)[:MAX_USED]
        for reading in readings:
            channels = () if reading.channel is None else (reading.channel,)
            rows = self._rows(reading.led, channels)
            if len(rows) == 1:
                self.by_row[int(rows[0])] = reading
            elif len(rows) and reading.channel is not None:
                self.by_channel[reading.channel] = reading

    def _rows(self, led: int | None, channels: Sequence[int]) -> Array:
        if led is None:
            known = [self.leds.rows_on[channel] for channel in channels if channel in self.leds.rows_on]
            return known[0] if len(known) == 1 else np.concatenate([*known, np.zeros(0, int)])
        if led not in self.leds.row_of:
            self.unknown.add(led)
            return np.zeros(0, int)
        return np.array([self.leds.row_of[led]])

    @cached_property
    def stated(self) -> Labelling:
        """What the signals alone say beyond doubt."""
        sure = {blob: int(rows[0]) for blob, rows in self.named.items() if len(rows) == 1}
        claims = Counter(sure.values())
        seen = {row: blob for blob, row in sure.items() if claims[row] == 1}
        return dict.fromkeys(self.by_row, UNSEEN) | seen

    @cached_property
    def open_blobs(self) -> list[int]:
        """The blobs that `stated` leaves for geometry to decide."""
        taken = set(self.stated.values())
        return [blob for blob in [*self.named, *self.unnamed] if blob not in taken]

    @cached_property
    def _optics(self) -> tuple[Array, Array]:
        rays, jacobians = np.zeros((len(self.pixels), 3)), np.zeros((len(self.pixels), 2, 3))
        if self.camera.lens is not None and self.blobs:
            rays[:-1], jacobians[:-1] = self.camera.lens.bearings_and_jacobians(self.pixels[:-1])
            lost = ~(rays[:, 2] > 1e-3)
            rays[lost], jacobians[lost] = 0.0, 0.0
        return rays, jacobians

    @property
    def rays(self) -> Array:
        """(B + 1, 3) each blob's unit ray, or zero if the lens gives it none."""
        return self._optics[0]

    @property
    def jacobians(self) -> Array:
        """(B + 1, 2, 3) pixels moved per small change of each ray."""
        return self._optics[1]

    @cached_property
    def delays(self) -> Array:
        """(B + 1,) seconds by which each was exposed after the middle row."""
        return np.where(self.rays[:, 2] > 0, self.camera.readout_delays(self.pixels), 0.0)

    @cached_property
    def directions(self) -> Array | None:
        """(B + 1, 3) across the plane of each long blob, in sigmas per radian. None if there is no such."""
        long = [n for n in self.blobs if self.epoch.blobs[n].direction is not None and self.rays[n, 2] > 0]
        if not long:
            return None
        angles, sigmas = np.array(
            [(self.epoch.blobs[n].direction, self.epoch.blobs[n].direction_sigma) for n in long]
        ).T
        across = np.stack([-np.sin(angles), np.cos(angles)], 1)[:, None] @ self.jacobians[long]
        planes = np.zeros(self.rays.shape)
        planes[long] = unit(across[:, 0]) / np.hypot(sigmas, _LASTING_DIRECTION_ERROR)[:, None]
        return np.nan_to_num(planes)

    @cached_property
    def names(self) -> Array:
        """(M, len(blobs)) bool: the blob's signal is that LED's."""
        names = np.zeros((len(self.leds), len(self.blobs)), bool)
        for column, rows in enumerate(self.named.values()):
            names[rows, column] = True
        return names

    @cached_property
    def levels(self) -> Array:
        """(M, 3) by LED: log RSS per unit gain, one over its sigma, and 1 if the last epoch had it too."""
        found, earlier = (
            np.zeros((len(self.leds), 3)),
            {(one.t, one.led, one.channel) for one in self._earlier},
        )
        shared = [(self.leds.rows_on[channel], reading) for channel, reading in self.by_channel.items()]
        for rows, reading in [*shared, *self.by_row.items()]:
            if not reading.clipped:
                sigma = reading.sigma or math.hypot(
                    self.photodiode.rss_sigma, self.photodiode.rss_noise / reading.rss
                )
                found[rows] = (
                    math.log(reading.rss),
                    1 / max(sigma, 1e-4),
                    (reading.t, reading.led, reading.channel) in earlier,
                )
        found[:, 0] -= np.log(self.leds.gains)
        return found

    def reading(self, row: int) -> Reading | None:
        channel = self.leds.channels[row]
        return self.by_row.get(row) or (None if channel is None else self.by_channel.get(channel))

    def allows(self, rows: Array, blobs: Sequence[int], steady: bool = False) -> Array:
        """(R, B) bool: the blob's signal permits that LED.

        An unnamed blob may be any LED that is heard, and with `steady` any that sends nothing.
        """
        heard = np.array([self.reading(row) is not None for row in rows], dtype=bool)
        heard |= self.leds.steady[rows] & steady
        allowed = np.empty((len(rows), len(blobs)), bool)
        for column, index in enumerate(blobs):
            blob = self.epoch.blobs[index]
            if index not in self.named:
                allowed[:, column] = heard
            elif blob.led is not None:
                allowed[:, column] = rows == self.named[index][0]
            else:
                allowed[:, column] = [self.leds.channels[row] in blob.channels for row in rows]
        return allowed

    def observation(self, labellings: Sequence[Labelling]) -> Observation:
        """One epoch of the batch for each labelling, with columns in the labelling's order."""
        shape = (len(labellings), max(map(len, labellings), default=0))
        rows, blobs = np.zeros(shape, int), np.full(shape, UNSEEN)
        rss, rss_sigmas = np.full(shape, np.nan), np.zeros(shape)
        for n, labelling in enumerate(labellings):
            for column, (row, blob) in enumerate(labelling.items()):
                rows[n, column], blobs[n, column] = row, blob
                reading = self.reading(row)
                if reading is not None and not reading.clipped:
                    rss[n, column], rss_sigmas[n, column] = reading.rss, reading.sigma
        rays, measured = self.rays[blobs], (self.pixels[blobs], rss, self.sigmas[blobs], rss_sigmas)
        optics = np.where(rays[..., 2:] > 0, rays, np.nan), self.jacobians[blobs]
        observation = observe(self.leds, self.receiver, rows, *measured, optics)
        if self.twist is None or self.camera.row_rate_hz is None:
            return observation
        mount = self.receiver.base_from_sensor
        sensor = self.near @ mount
        heights = observation.positions[..., 2] - sensor.position[2]
        rises = observation.bearings @ sensor.rotation[2]
        ranges = np.maximum(heights, 0.3) / np.maximum(rises, 0.1)
        twist = sight.twist_of_sensor(self.twist.vector, mount.rotation, mount.position)
        bearings = unit(sight.exposed(observation.bearings * ranges[..., None], twist, -self.delays[blobs]))
        along = np.where(np.isnan(bearings), 0.0, bearings)[..., None, :]
        weights = observation.bearing_weights
        weights = weights - (weights * along).sum(-1, keepdims=True) * along
        return replace(observation, bearings=bearings, bearing_weights=weights)


def count_seen(labelling: Labelling) -> int:
    return sum(blob != UNSEEN for blob in labelling.values())
