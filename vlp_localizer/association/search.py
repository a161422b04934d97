"""Labellings that geometry and RSS allow, when no pose is known to start from."""

from __future__ import annotations

import numpy as np

from vlp_localizer.association.match import heard
from vlp_localizer.association.seeds import by_layout, by_signal_or_hearing, neighbourhoods
from vlp_localizer.association.view import UNSEEN, Labelling, View
from vlp_localizer.model import rotations
from vlp_localizer.model.light import received_power
from vlp_localizer.model.types import Array

_LOCAL_LEDS = 20
"""LEDs around a seed that are matched, at least. They must span the view, even from a seed at its edge."""
_MISS = 12.0
"""Rough cost of a measurement that a pose does not explain."""
_TOLERANCE = 0.02
"""Radians. A pose from two or three noisy rays puts the other LEDs about this far off."""
_RSS_SLACK = 0.1
_TILT_SLACK = 0.1
_SHORTLIST = 12
_POSES_TRIED = 80
_LEVEL = np.array([0.0, 0.0, 1.0])
_CHUNK = 20_000
"""Poses times LEDs matched at once."""


def ranked(view: View, up: Array | None, floor: float | None) -> tuple[Array, Array, Array]:
    """The map_from_sensor rotations and positions that are worth a filter each, and their rough costs.

    `up` is the vertical in the base frame, and `floor` the base's height, if they are known.
    """
    turns, places, middles = _upright(view, up)
    steady = bool(view.unnamed and view.leds.steady.any())
    if steady:
        laid = by_layout(view, _LEVEL if up is None else up, floor)
        turns, places, middles = (np.concatenate(pair) for pair in zip((turns, places, middles), laid))
    if not len(turns):
        return turns, places, np.zeros(0)
    costs = _costs(view, turns, places, middles, steady)[0]
    order = np.argsort(costs)[: np.count_nonzero(costs < costs.min() + 1.5 * _MISS)]
    return turns[order], places[order], costs[order]


def _upright(view: View, up: Array | None) -> tuple[Array, Array, Array]:
    up = None if up is None else up @ view.receiver.base_from_sensor.rotation
    turns, places, middles = by_signal_or_hearing(view, up)
    upright = slice(None) if up is None else turns[:, 2] @ up > np.cos(_TILT_SLACK)
    return turns[upright], places[upright], middles[upright]


def _costs(view: View, turns: Array, places: Array, middles: Array, steady: bool) -> tuple[Array, ...]:
    """Each pose's rough cost, which is cheap for thousands; and its local LEDs, their blobs and misfits."""
    rows = view.leds.nearest(middles, max(_LOCAL_LEDS, 4 * len(view.named)))
    step = _CHUNK // max(rows.shape[1], _LOCAL_LEDS)
    parts = [slice(start, start + step) for start in range(0, len(rows), step)]
    matched = [_match(view, turns[part], places[part], rows[part], steady) for part in parts]
    blobs, misfits = map(np.concatenate, zip(*matched))
    return (misfits - _MISS).sum(1) + _rss_costs(view, turns, places, rows), rows, blobs, misfits


def shortlist(view: View, up: Array | None) -> list[Labelling]:
    """The most promising labellings of the LEDs that send a signal."""
    if not view.blobs:
        return _by_hearing_alone(view)
    turns, places, middles = _upright(view, up)
    if not len(turns):
        return []
    costs, rows, blobs, misfits = _costs(view, turns, places, middles, False)
    found: list[Labelling] = []
    for index in np.argsort(costs)[:_POSES_TRIED]:
        if len(found) == _SHORTLIST or costs[index] > costs.min() + 2 * _MISS:
            break
        closest = {int(blobs[index, k]): int(rows[index, k]) for k in np.argsort(-misfits[index])}
        labelling = dict.fromkeys(view.by_row, UNSEEN)
        labelling |= {row: blob for blob, row in closest.items() if blob != UNSEEN}
        distances = np.linalg.norm(view.leds.positions[rows[index]] - places[index], axis=1)
        taken = {view.leds.channels[row] for row in labelling}
        audible = rows[index, heard(view, rows[index, None], distances[None])[0]].tolist()
        labelling |= {row: UNSEEN for row in audible if view.leds.channels[row] not in taken}
        if labelling not in found:
            found.append(labelling)
    return found


def _match(view: View, turns: Array, places: Array, rows: Array, steady: bool) -> tuple[Array, Array]:
    """For H poses and their K local LEDs: the nearest allowed blob or UNSEEN (H, K), and its cost (H, K)."""
    blobs = np.array(view.blobs)
    unique, inverse = np.unique(rows, return_inverse=True)
    allowed = view.allows(unique, blobs.tolist(), steady)[inverse.reshape(rows.shape)]
    rays = rotations.unit((view.leds.positions[rows] - places[:, None]) @ turns)
    closeness = np.where(allowed, rays @ view.rays[blobs].T, -1.0)
    misfits = np.minimum(2 * (1 - closeness.max(-1)) / _TOLERANCE**2, _MISS)
    return np.where(misfits < _MISS, blobs[closeness.argmax(-1)], UNSEEN), misfits


def _rss_costs(view: View, turns: Array, places: Array, rows: Array) -> Array:
    """(H,) misfit of the readings that name their LED."""
    readings = {row: reading for row, reading in view.by_row.items() if not reading.clipped}
    if len(readings) < 2:
        return np.zeros(len(rows))
    power = received_power(view.leds, view.photodiode.unbounded, turns, places, np.array(list(readings)))
    errors = np.log(power + 1e-300) - np.log([reading.rss for reading in readings.values()])
    errors -= np.median(errors, axis=1, keepdims=True)
    sigma = np.hypot(view.photodiode.rss_sigma, _RSS_SLACK)
    return np.minimum((errors / sigma) ** 2, _MISS).sum(1)


def _by_hearing_alone(view: View) -> list[Labelling]:
    """The most compact sets of LEDs that send the channels heard."""
    around = neighbourhoods(view)
    if not around.size:
        return []
    positions = view.leds.positions[around]
    reach = np.linalg.norm(positions - positions[:, :1], axis=2).mean(1)
    order = np.argsort(reach)[:_SHORTLIST]
    return [
        dict.fromkeys(around[index].tolist(), UNSEEN) for index in order if reach[index] < 2 * reach.min()
    ]
