"""The pattern in which the LEDs hang, seen from above."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.types import Array


def from_above(points: Array) -> Array:
    """(N, 3) -> (N,) x + iy, in which a turn is a factor and the mirror image is the conjugate."""
    return points[:, 0] + 1j * points[:, 1]


def flat(places: Array) -> Array:
    """(...) x + iy -> (..., 2)."""
    return np.stack([places.real, places.imag], axis=-1)


def similarity(here: Array, there: Array, weights: Array | float = 1.0) -> tuple[Array, Array]:
    """The factors and shifts (..., 1) that best take (..., N) places onto others."""
    weights = weights * np.ones(there.shape)
    weights /= weights.sum(-1, keepdims=True)
    start, end = ((weights * places).sum(-1, keepdims=True) for places in (here, there))
    product = (weights * np.conj(here - start) * (there - end)).sum(-1, keepdims=True)
    factor = product / np.maximum((weights * np.abs(here - start) ** 2).sum(-1, keepdims=True), 1e-12)
    return factor, end - factor * start
