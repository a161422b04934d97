"""Guesses at two or three blob-to-LED matches, and the camera poses that they imply."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np
from scipy.spatial import cKDTree

from vlp_localizer.association.view import View
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.p3p import p3p
from vlp_localizer.solvers.upright import two_point

_STRONGEST = 5
_ENOUGH_SEEDS = 1500
_MAX_SEEDS = 12_000
_MAX_TRIPLES_SCREENED = 2_000_000
_MAX_SCALE_MISMATCH = 0.7
_NEIGHBOURS = 8
_FLOOR_SLACK = 0.5


class TooManyGuessesError(Exception):
    """Trying only some of the guesses could find a look-alike and miss the truth."""


def by_signal_or_hearing(view: View, up: Array | None) -> tuple[Array, Array, Array]:
    """map_from_optical rotations (H, 3, 3) and positions (H, 3), and the middle (H, 3) of each seed's LEDs.

    `up` is the vertical in the optical frame, if known. Two LEDs then fix a pose, and rows of LEDs work.
    """
    size = 3 if up is None else 2
    seeds = list(_by_signal(view, size))
    # On a site that shares channels, guessing at clutter costs much and adds nothing to named blobs.
    if view.unnamed and not (seeds and view.by_channel):
        crowded = len(view.unnamed) > 12 and len(view.by_row) + len(view.by_channel) >= 3
        seeds += _by_hearing(view, 3 if crowded else size)
    return _poses(view, seeds, up)


def by_layout(view: View, up: Array, floor: float | None) -> tuple[Array, Array, Array]:
    """The same for lamps that send nothing: two blobs near the zenith are any two neighbouring lamps.

    `up` is in the base frame. If some poses put the base at the height `floor`, only those are given.
    """
    leds, mount = view.leds, view.receiver.base_from_sensor
    up, steady = up @ mount.rotation, np.flatnonzero(view.leds.steady)
    heights = view.rays @ up - view.sigmas / 100
    plain = sorted(view.unnamed, key=lambda blob: -heights[blob])[:_STRONGEST]
    pairs = [(blob, other) for blob in _telling_blobs(view)[:2] for other in plain[:3]]
    pairs += sorted(combinations(plain, 2), key=lambda pair: -view.rays[pair[0]] @ view.rays[pair[1]])
    near: list[tuple[Array, ...]] = []
    far: list[tuple[Array, ...]] = []
    for first, second in pairs:
        anchors = view.named.get(first, steady)
        others = _nearest(view, anchors, steady, _NEIGHBOURS + 1)
        rows = np.c_[anchors.repeat(others.shape[1]), others.ravel()]
        rows = rows[_distinct(rows)]
        found = _poses(view, [(rows, np.broadcast_to((first, second), rows.shape))], up)
        fitting = (
            np.abs(found[1][:, 2] - mount.position @ mount.rotation @ up - (floor or 0.0)) < _FLOOR_SLACK
        )
        near.append(tuple(part[fitting] for part in found))
        far.append(found)
        if sum(len(part[0]) for part in near) > _MAX_SEEDS / 2 or len(near) * len(leds) > _MAX_SEEDS / 3:
            break
    chosen = near if sum(len(part[0]) for part in near) else far
    turns, places, middles = map(np.concatenate, zip(_poses(view, [], up), *chosen))
    return turns, places, middles


def _poses(view: View, seeds: list[tuple[Array, Array]], up: Array | None) -> tuple[Array, Array, Array]:
    poses = [(np.zeros((0, 3, 3)), np.zeros((0, 3)), np.zeros((0, 3)))]
    for width in (2, 3):
        rows, blobs = (
            np.concatenate([seed[part] for seed in seeds if seed[0].shape[1] == width] or [np.zeros((0, 0))])
            for part in (0, 1)
        )
        if not len(rows):
            continue
        positions, bearings = view.leds.positions[rows], view.rays[blobs]
        if up is None or width == 3:
            turns, places = p3p(positions, bearings)
        else:
            turns, places = two_point(positions, bearings, np.broadcast_to(up, (len(rows), 3)))
        facing = ((places[:, :, None] - positions[:, None]) * view.leds.normals[rows][:, None]).sum(-1) > 0
        seed, solution = np.nonzero(facing.all(-1))
        poses.append((turns[seed, solution], places[seed, solution], positions[seed].mean(1)))
    turns, places, middles = map(np.concatenate, zip(*poses))
    return turns, places, middles


def neighbourhoods(view: View) -> Array:
    """(N, K) rows: each set of LEDs that the photodiode may be hearing, strongest first."""
    heard = [(reading.rss, np.array([row])) for row, reading in view.by_row.items()]
    heard += [(reading.rss, view.leds.rows_on[channel]) for channel, reading in view.by_channel.items()]
    options = [rows for _, rows in sorted(heard, key=lambda item: -item[0])]
    if not options:
        return np.zeros((0, 0), int)
    anchors = min(options, key=len) if view.by_row else options[0]
    return np.concatenate([_nearest(view, anchors, rows, 1) for rows in options], axis=1)


def _nearest(view: View, anchors: Array, rows: Array, count: int) -> Array:
    """(A, count or fewer): the members of `rows` nearest to each anchor."""
    positions = view.leds.positions
    _, nearest = cKDTree(positions[rows]).query(positions[anchors], min(count, len(rows)))
    return rows[nearest].reshape(len(anchors), -1)


def _by_signal(view: View, size: int) -> Iterator[tuple[Array, Array]]:
    """Seeds (rows, blobs) from named blobs: every LED that one could be, with its neighbours for the rest."""
    total = 0
    for tried, group in enumerate(
        sorted(combinations(_telling_blobs(view), size), key=lambda g: -_spread(view.rays[list(g)]))
    ):
        if tried >= 2 and total > _ENOUGH_SEEDS:
            return
        rows = view.named[group[0]][:, None]
        for blob in group[1:]:
            near = _nearest(view, rows[:, 0], view.named[blob], 3 if size == 2 else 2)
            rows = np.c_[rows.repeat(near.shape[1], axis=0), near.ravel()]
        if len(rows) > _MAX_SEEDS:
            raise TooManyGuessesError
        rows = rows[_distinct(rows)]
        total += len(rows)
        yield rows, np.broadcast_to(group, rows.shape)


def _telling_blobs(view: View) -> list[int]:
    """The named blobs that the fewest LEDs could be.

    Where a channel shows twice in one picture, the next LED on it is a fair guess only for a blob close by.
    """
    blobs = sorted(view.named, key=lambda blob: len(view.named[blob]))
    firsts = [rows[0] for rows in view.named.values() if len(rows) > 1]
    if len(blobs) > _STRONGEST and len(set(firsts)) < len(firsts):
        closeness = view.rays @ view.rays[blobs[0]]
        blobs.sort(key=lambda blob: -closeness[blob])
    return blobs[:_STRONGEST]


def _by_hearing(view: View, size: int) -> list[tuple[Array, Array]]:
    """Seeds from the LEDs that are heard, each paired with any blob."""
    around = neighbourhoods(view)[:, :_STRONGEST]
    blobs = np.array(view.blobs)
    picks = list(combinations(range(around.shape[1]), size))
    if not picks or len(blobs) < size:
        return []
    # When they cannot all be afforded, fewer sets of the heard LEDs are tried, but still in every place.
    affordable = (_MAX_TRIPLES_SCREENED if size == 3 else _MAX_SEEDS) // (len(around) * len(blobs) ** size)
    if not affordable:
        raise TooManyGuessesError
    rows = around[:, picks[:affordable]].reshape(-1, size)
    allowed = view.allows(rows.ravel(), blobs.tolist()).reshape(len(rows), size, -1)
    different = ~np.eye(len(blobs), dtype=bool)
    possible = allowed[:, 0, :, None] & allowed[:, 1, None, :] & different
    if size == 3:
        possible = possible[..., None] & allowed[:, 2, None, None, :] & different & different[:, None]
        mismatch = np.where(possible, _scale_mismatch(view, rows, blobs), np.inf)
        last = min(_ENOUGH_SEEDS, mismatch.size - 1)
        possible = mismatch <= np.fmin(np.partition(mismatch.ravel(), last)[last], _MAX_SCALE_MISMATCH)
    group, *columns = np.nonzero(possible)
    return [(rows[group], blobs[np.stack(columns, axis=1)])]


def _scale_mismatch(view: View, rows: Array, blobs: Array) -> Array:
    """(G, B, B, B): how far RSS and rays are from a triangle of the LEDs' shape, as a spread of log scale.

    RSS gives each LED's range up to one factor, as in eCA-RSSR. This screens triples before the dearer P3P.
    """
    rays = view.rays[blobs]
    rss = np.array([[getattr(view.reading(row), "rss", np.nan) for row in group] for group in rows])
    rss = rss / view.leds.gains[rows]
    response = np.maximum(rays @ view.photodiode.unit_normal, 0.05) ** view.photodiode.response_order
    exponent = 1 / (view.leds.orders[rows].mean(1)[:, None, None] + 2)
    points = rays * ((response / rss[..., None]) ** exponent)[..., None]

    def log_scale(i: int, j: int) -> Array:
        sides = np.linalg.norm(view.leds.positions[rows[:, i]] - view.leds.positions[rows[:, j]], axis=1)
        spans = np.linalg.norm(points[:, i, :, None] - points[:, j, None, :], axis=-1)
        return np.log((spans + 1e-12) / (sides[:, None, None] + 1e-12)).astype(np.float32)

    first, second, third = log_scale(0, 1)[..., None], log_scale(0, 2)[:, :, None], log_scale(1, 2)[:, None]
    return np.maximum(np.maximum(first, second), third) - np.minimum(np.minimum(first, second), third)


def _spread(rays: Array) -> float:
    """Length of a pair, or area of a triple."""
    sides = rays[1:] - rays[0]
    return float(np.linalg.det(sides @ sides.T))


def _distinct(rows: Array) -> Array:
    return (np.diff(np.sort(rows, axis=1), axis=1) > 0).all(1)
