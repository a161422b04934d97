"""Where a pattern of lamps fits among others: by signals, gaps, and the centimetres that they miss a grid by.

Places are complex numbers, as `from_above` gives them.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from vlp_localizer.commissioning.ceiling import flat, similarity
from vlp_localizer.model.types import Array

MATCH = 0.3
"""Metres between a lamp and its counterpart after a trial alignment."""
_SEEDS, _MOST_PAIRS = 16, 2_000_000
_SHORTEST_SEED = 1.0
_STRETCH = 0.06  # By which wheel odometry's lengths may be off.
_EXACT = 0.005  # Metres. Closer fits than this are equally good.
_AS_WELL = 2.0
_TELLING = 6  # Lamps. Fewer fit closely by chance.


def placements(shape: Array, field: Array, may_be: Array) -> tuple[Array, Array]:
    """The T ways in which three or more of `shape` (C,) lie on `field` (F,) about as well as in the best.

    `may_be` (C, F) says which may be one lamp. Gives where the shape lands (T, C), and each lamp's
    counterpart (T, C), or -1. The way that matches the most lamps comes first.
    """
    moved, tree = _trials(shape, field, may_be), cKDTree(flat(field))
    for reach, knee in ((1.5 * MATCH, MATCH), (MATCH, 0.05), (MATCH, 0.02)):
        gaps, nearest = tree.query(flat(moved))
        hit = (gaps < reach) & may_be[np.arange(len(shape)), nearest]
        gaps, nearest, hit = (part[hit.sum(1) > 2] for part in (gaps, nearest, hit))
        if not len(hit):
            return moved[:0], nearest
        factor, shift = similarity(shape, field[nearest], hit / (1 + (gaps / knee) ** 2))
        moved = factor * shape + shift
    counts = hit.sum(1)
    misfits = np.nanmedian(np.where(hit, gaps, np.nan), axis=1) * np.sqrt(counts / (counts - 2))
    telling = counts >= min(_TELLING, counts.max())
    best = max(misfits[telling & (4 * counts >= counts.max())].min(), _EXACT)
    order = np.lexsort((misfits, -counts))
    order = order[(telling & (misfits < _AS_WELL * best))[order]]
    return moved[order], np.where(hit, nearest, -1)[order]


def elsewhere(moved: Array, chosen: int) -> Array:
    """(T,) bool: the placements that differ from the chosen one."""
    return np.abs(moved - moved[chosen]).mean(1) > MATCH


def _trials(shape: Array, field: Array, may_be: Array) -> Array:
    """(T, C) the shape, with two of its lamps on any two of the field that are as far apart."""
    choices, rng = may_be.sum(1), np.random.default_rng(0)
    some = rng.permutation(np.flatnonzero(choices))
    found = [np.zeros((0, 2), complex)]
    for first in some[np.argsort(np.log2(choices[some]).astype(int), kind="stable")][:_SEEDS]:
        lengths = np.abs(shape - shape[first])
        lengths[(lengths < _SHORTEST_SEED) | (choices == 0)] = np.inf
        second = int(lengths.argmin())
        if np.isfinite(lengths[second]):
            ends, count = field[may_be[second]], 1 + choices[first] * choices[second] // _MOST_PAIRS
            for starts in np.array_split(field[may_be[first]], count):
                factors = (ends - starts[:, None]) / (shape[second] - shape[first])
                rows, columns = np.nonzero(np.abs(np.abs(factors) - 1) < _STRETCH + 0.1 / lengths[second])
                factors = factors[rows, columns]
                found.append(np.c_[factors, starts[rows] + factors * (shape.mean() - shape[first])])
    trials = np.concatenate(found)
    trials = trials[np.unique(np.round(trials * (30, 3)), axis=0, return_index=True)[1]]
    return trials[:, :1] * (shape - shape.mean()) + trials[:, 1:]
