"""Lamps and their stripes when nothing is known of the site or the camera."""

from __future__ import annotations

import math
from dataclasses import replace

from vlp_localizer.model.lens import Lens
from vlp_localizer.model.measurements import Blob
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import SECOND, Array
from vlp_localizer.vision.detector import Detector

NOMINAL_ROW_RATE = 30_000.0
"""The blobs' `rate_hz` is for this row rate."""
_PERIODS = (8, 16, 32, 64, 128)  # Rows.
_LEAST_PERIODS, _AMPLE_PERIODS = 1.7, 3.0


class Finder:
    """A detector reads best the stripes that are a little finer than its site's, so several look at once.

    Once a second, and at each new size, it tries which way the shutter rolls.
    """

    def __init__(self) -> None:
        self.readout = "rows"
        self._detectors: dict[str, list[Detector]] = {}
        self._shape: tuple[int, ...] = ()
        self._tried_at = 0

    def find(self, picture: Array, t: int) -> tuple[Blob, ...]:
        if picture.shape != self._shape or not 0 <= t - self._tried_at < SECOND:
            self._shape, self._tried_at = picture.shape, t
            self._detectors = {way: _detectors(picture, way) for way in ("rows", "columns")}
        found = {
            way: _pooled([one.detect(picture, t) for one in bank]) for way, bank in self._detectors.items()
        }
        self.readout = max(found, key=lambda way: sum(map(_telling_periods, found[way])))
        self._detectors = {self.readout: self._detectors[self.readout]}
        return found[self.readout]


def _detectors(picture: Array, readout: str) -> list[Detector]:
    height, width = picture.shape
    lens = Lens(width, height, max(width, height), max(width, height), (width - 1) / 2, (height - 1) / 2)
    sites = (Site((Led(0, tone_hz=NOMINAL_ROW_RATE / rows),), Signal("tones")) for rows in _PERIODS)
    return [Detector(site, Camera(lens, NOMINAL_ROW_RATE, readout)) for site in sites]


def _telling_periods(blob: Blob) -> float:
    return min(blob.size * (blob.rate_hz or 0.0) / NOMINAL_ROW_RATE, _AMPLE_PERIODS)


def _pooled(findings: list[tuple[Blob, ...]]) -> tuple[Blob, ...]:
    """The best reading of each striped lamp, then the other lights of the detector that saw fewest."""
    readings = [
        (-round(_telling_periods(blob)), (blob.rate_hz or 0.0) * rows < 0.9 * NOMINAL_ROW_RATE, blob)
        for rows, blobs in zip(_PERIODS, findings)
        for blob in blobs
        if _telling_periods(blob) >= _LEAST_PERIODS
    ]
    striped = [blob for *_, blob in sorted(readings, key=lambda reading: reading[:2])]
    plain = [replace(blob, rate_hz=None) for blob in min(filter(None, findings), key=len, default=())]
    kept: list[Blob] = []
    for blob in striped + plain:
        if all(math.hypot(blob.u - one.u, blob.v - one.v) > 0.75 * one.size for one in kept if one.rate_hz):
            kept.append(blob)
    return tuple(replace(blob, led=None, channels=()) for blob in kept)
