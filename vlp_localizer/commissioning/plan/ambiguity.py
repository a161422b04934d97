"""Where a ceiling of steady lamps looks the same as somewhere else, and which lamps should send a signal."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from vlp_localizer.commissioning.ceiling import flat, from_above, similarity
from vlp_localizer.model.site import LedMap
from vlp_localizer.model.types import Array

_SHORT_DRIVE = 3.0  # Metres by which a robot that is finding itself widens its view.
_IN_VIEW = 0.7  # Share of the reach to a picture's corner that it shows at most headings.
_MATCH, _LEAST_SIGMA = 0.3, 0.005  # Metres.
_TELLING_CHI2 = 30.0  # Two patterns that differ by less pass for each other.
_SIZE_TOLERANCE, _YAW_TOLERANCE = 0.3, np.radians(10.0)
_MOST_NEIGHBOURS, _MOST_RIVALS, _MOST_TURNS = 30, 12, 6
_LAMPS_TRIED = 30_000  # Over all the covers of which the smallest is kept.


@dataclass(frozen=True, eq=False)
class Ambiguity:
    radius: float
    """Metres around the robot whose lamps it gets to see."""
    ambiguous: Array  # (M,) bool: near this lamp the robot cannot tell where it is
    beacons: Array
    """Rows of the steady lamps that leave no such place once they send a signal."""


def ambiguity(leds: LedMap, steady: Array, reach: float) -> Ambiguity:
    """`steady` (M,) marks the lamps that nothing names. `reach` is how far aside a lamp can be seen."""
    radius = max(_IN_VIEW * reach, leds.spacing / 2) + _SHORT_DRIVE
    tree = cKDTree(leds.positions[:, :2])
    pairs = tree.sparse_distance_matrix(tree, radius, output_type="ndarray")
    near = sparse.csr_matrix((np.ones(len(pairs), int), (pairs["i"], pairs["j"])), (len(leds),) * 2)
    rows = np.flatnonzero(near @ ~steady == 0)
    ambiguous = np.zeros(len(leds), bool)
    if len(rows) and len(leds) > 1:
        ambiguous[rows] = _have_twins(leds, rows, tree, radius)
    rng, tries = np.random.default_rng(0), int(np.clip(_LAMPS_TRIED // len(leds), 1, 200))
    beacons = min((_cover(near, ambiguous, rng) for _ in range(tries)), key=len)
    return Ambiguity(radius, ambiguous | (len(leds) == 1) & steady, beacons)


def _have_twins(leds: LedMap, rows: Array, tree: cKDTree, radius: float) -> Array:
    """(R,) bool: a turn and a shift take the lamps around each of these onto others, gaps and shapes too."""
    places, sigmas = from_above(leds.positions), np.maximum(leds.sigmas, _LEAST_SIGMA)
    distances, around = tree.query(tree.data, min(_MOST_NEIGHBOURS, len(leds)))
    outlines = np.minimum(distances, radius)
    ranks = np.arange(min(_MOST_RIVALS, len(leds))) + 1
    twinned = np.zeros(len(rows), bool)
    for gaps, rivals in zip(*(part.T for part in cKDTree(outlines).query(outlines[rows], ranks, p=np.inf))):
        for turn in range(1, min(_MOST_TURNS + 1, around.shape[1])):
            trying = np.flatnonzero(~twinned & (gaps < _MATCH))
            own, other = rows[trying], rivals[trying]
            spokes = places[around[own]] - places[own, None]
            angles = np.angle(places[around[other, turn], None] - places[other, None]) - np.angle(
                spokes[:, 1:2]
            )
            moved = places[other, None] + np.exp(1j * angles) * spokes
            misses, onto = leds.tree.query(np.dstack([flat(moved), leds.positions[around[own], 2]]))
            same, inside = misses < 2 * _MATCH, distances[own] <= radius
            same &= ~(np.abs(np.log(leds.sizes[onto] / leds.sizes[around[own]])) > _SIZE_TOLERANCE).any(-1)
            same &= ~(np.abs(np.sin(leds.yaws[onto] - leds.yaws[around[own]] - angles)) > _YAW_TOLERANCE)
            factor, shift = similarity(spokes, places[onto], inside * 1.0)
            rises = leds.positions[onto, 2] - leds.positions[around[own], 2]
            squares = np.abs(factor * spokes + shift - places[onto]) ** 2 + rises**2
            close = (inside * squares / sigmas[onto] ** 2).sum(1) < _TELLING_CHI2
            twinned[trying] = (
                ((own != other) | (np.cos(angles[:, 0]) < 0.99)) & close & (same | ~inside).all(1)
            )
    return twinned


def _cover(near: sparse.csr_matrix, ambiguous: Array, rng: np.random.Generator) -> Array:
    """Greedily: the lamp with the fewest others left near it gets the beacon that serves most with it."""
    left, chosen = ambiguous.copy(), []
    while left.any():
        serving = near @ left + 1.5 * rng.random(len(left))
        hardest = np.where(left, serving, np.inf).argmin()
        candidates = near.indices[near.indptr[hardest] : near.indptr[hardest + 1]]
        chosen.append(best := candidates[serving[candidates].argmax()])
        left[near.indices[near.indptr[best] : near.indptr[best + 1]]] = False
    return np.array(sorted(chosen), int)
