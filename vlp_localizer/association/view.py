"""One epoch's measurements, with the LEDs that each could be.

A *labelling* maps rows of the site's `LedMap` to blob indices, or to UNSEEN for an LED that is only heard.
"""

from __future__ import annotations

import math
import random
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from vlp_localizer.association.rolling_shutter import steady
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.measurements import Epoch, Reading
from vlp_localizer.model.motion import Twist
from vlp_localizer.model.observation import Observation, observe
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array

Labelling = dict[int, int]
UNSEEN = -1
MAX_USED = 64
"""Of named blobs, of plain blobs and of readings, each. The tracker's cost grows with their cube."""
AMPLE_LEDS = 4
"""So many bearings that fit one pose vouch for it by themselves."""


class View:
    def __init__(
        self,
        site: Site,
        receiver: Receiver,
        epoch: Epoch,
        twist: Twist | None = None,
        near: Pose | None = None,
    ) -> None:
        """`twist` and `near`, a rough map_from_base, serve to undo the rolling shutter."""
        self.site, self.leds, self.receiver, self.epoch = site, site.map, receiver, epoch
        self.camera, self.photodiode = receiver.camera or Camera(), receiver.photodiode or Photodiode()
        self.twist, self.near = twist, near or Pose()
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
    def rays(self) -> Array:
        """(B, 3) each blob's unit ray, or zero if the lens gives it none."""
        assert self.camera.lens is not None
        return np.nan_to_num(self.camera.lens.bearings(self.pixels[:-1]))

    def reading(self, row: int) -> Reading | None:
        channel = self.leds.channels[row]
        return self.by_row.get(row) or (None if channel is None else self.by_channel.get(channel))

    def allows(self, rows: Array, blobs: Sequence[int]) -> Array:
        """(R, B) bool: the blob's signal permits that LED. An unnamed blob may be any LED that is heard."""
        heard = np.array([self.reading(row) is not None for row in rows], dtype=bool)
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
        pixels = self.pixels[blobs]
        extra = np.array([blob.sigma for blob in self.epoch.blobs] + [0.0])[blobs]
        observation = observe(self.leds, self.receiver, rows, pixels, rss, extra, rss_sigmas)
        if self.twist is None or self.camera.row_rate_hz is None:
            return observation
        mount = self.receiver.base_from_sensor
        sensor = self.near @ mount
        heights = observation.positions[..., 2] - sensor.position[2]
        rises = observation.bearings @ sensor.rotation[2]
        ranges = np.maximum(heights, 0.3) / np.maximum(rises, 0.1)
        bearings = steady(observation.bearings, ranges, self.camera.readout_delays(pixels), self.twist, mount)
        along = np.where(np.isnan(bearings), 0.0, bearings)[..., None, :]
        weights = observation.bearing_weights
        weights = weights - (weights * along).sum(-1, keepdims=True) * along
        return replace(observation, bearings=bearings, bearing_weights=weights)


def count_seen(labelling: Labelling) -> int:
    return sum(blob != UNSEEN for blob in labelling.values())
