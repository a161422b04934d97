"""Operations on the rows of a linearized problem: six slopes and a residual. All work in place."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from vlp_localizer.model.types import Array

_FEW = 25
"""LEDs in all, up to which LAPACK's two calls are cheaper than thirty of NumPy's."""


def saturate(rows: Array, weights: Array, gain_information: float) -> Array:
    """Makes (N, L, 7) rows of log RSS linear where more is heard than predicted. Returns the slope.

    A faint reading may be noise or a reflection, many times what its LED sends. Its logarithm would drag a
    fit that has no bearings by metres.
    """
    squares = weights * weights
    level = (rows[..., 6] * squares).sum(1, keepdims=True) / (
        squares.sum(1, keepdims=True) + gain_information
    )
    errors = rows[..., 6] - level
    slopes = np.exp(np.minimum(errors, 0.0))
    rows[..., :6] *= slopes[..., None]
    rows[..., 6] = np.where(errors < 0, slopes - 1, errors) + slopes * level
    return slopes


def eliminate_gain(rows: Array, slopes: Array, gain_information: float) -> None:
    """Leaves of (N, L, 7) rows what the receiver's log gain, with its (N, L) slopes, cannot explain."""
    across, down = slopes[:, None], slopes[..., None]
    total = across @ down + (gain_information + 1e-30)
    if gain_information:
        # The prior would be one more row. This partial projection has the same normal equations.
        total += np.sqrt(total * gain_information)
    rows -= down * ((across @ rows) / total)


def whiten(rows: Array, noise: Array) -> Array:
    """Divides (N, L, 3, 7) rows by the Cholesky factor of their (N, L, 3, 3) covariance.

    Returns the factor's last entry. Written out, this is several times faster than LAPACK on a batch.
    """
    if noise.size <= 9 * _FEW:
        with suppress(np.linalg.LinAlgError):  # Below, a wild row becomes NaN and spares the others.
            factors = np.linalg.cholesky(noise)
            rows[:] = np.linalg.inv(factors) @ rows
            return factors[..., 2, 2]
    first, second, third = rows[:, :, 0], rows[:, :, 1], rows[:, :, 2]
    column = noise[:, :, 0] / np.sqrt(noise[:, :, 0, :1])
    a, b, c = column[..., :1], column[..., 1:2], column[..., 2:]
    d = np.sqrt(noise[:, :, 1, 1:2] - b * b)
    e = (noise[:, :, 1, 2:] - b * c) / d
    f = np.sqrt(noise[:, :, 2, 2:] - c * c - e * e)
    first /= a
    second[:] = (second - b * first) / d
    third[:] = (third - c * first - e * second) / f
    return f[..., 0]
