"""A lamp's light against time, read down its rows, and what a signal scheme makes of it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import cv2
import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.vision.masks import kernel

Evidence = TypeVar("Evidence")


@dataclass(frozen=True, eq=False)
class Stripes:
    levels: Array
    """(n,) one value a row in the order of exposure: 1 where fully lit, 0 where black."""
    noise: float
    """Standard deviation of a level."""
    contrast: float
    """From the lit level to the darkest row between lit ones."""


@dataclass(frozen=True)
class Identity:
    led: int | None = None
    channels: tuple[int, ...] = ()
    rate_hz: float | None = None


class Scheme(Protocol[Evidence]):
    """Reads one kind of signal. Its evidence is what stripes have shown of one lamp so far."""

    dark_rows: float
    """The longest dark stripe."""
    cycle_rows: float
    """Rows within which every lamp is fully lit at least once."""
    periodic: bool
    """Its stripes are evenly spaced."""
    takes_turns: bool
    """A lamp shows stripes only in its slot."""

    def read(self, stripes: Stripes) -> Evidence | None:
        """None if these are not the stripes of a modulated lamp."""

    def is_ample(self, evidence: Evidence) -> bool:
        """Whether more stripes would add little."""

    def merge(self, old: Evidence, new: Evidence) -> Evidence | None:
        """None if the two cannot come from one lamp."""

    def identify(self, lamps: Sequence[Evidence]) -> list[Identity]:
        """For all the lamps of one picture, since they share the camera's clock."""


def envelope(profile: Array, rows: float) -> Array:
    """The float32 profile with its dips of up to `rows` filled."""
    length = min(math.ceil(rows), 2 * len(profile)) | 1
    return cv2.morphologyEx(profile[None], cv2.MORPH_CLOSE, kernel(1, length))[0]


def level_stripes(profile: Array, noise: float, cycle_rows: float) -> Stripes:
    """Divides the lamp's own shading out of the (n,) float32 brightness of its rows."""
    lit = np.maximum(envelope(profile, cycle_rows + 2), 1e-3)
    levels = np.maximum(profile / lit, 0.0)
    return Stripes(levels, noise * len(lit) / float(lit.sum()), deepest_dip(levels))


def deepest_dip(profile: Array) -> float:
    """The most that a value lies below higher ones on both sides of it."""
    shores = np.minimum(np.maximum.accumulate(profile), np.maximum.accumulate(profile[::-1])[::-1])
    dips = shores - profile
    return dips.item(dips.argmax())


def crossings(levels: Array, threshold: float) -> tuple[Array, Array]:
    """The fractional rows at which the levels cross the threshold, and the signed step at each."""
    high = levels > threshold
    before = (high[1:] != high[:-1]).nonzero()[0]
    steps = levels[before + 1] - levels[before]
    return before + (threshold - levels[before]) / steps, steps
