"""Labellings that geometry and RSS allow, when no pose is known to start from."""

from __future__ import annotations

import numpy as np

from vlp_localizer.association.guided import with_shared_channels
from vlp_localizer.association.seeds import neighbourhoods, seed_poses
from vlp_localizer.association.view import UNSEEN, Labelling, View
from vlp_localizer.model import rotations
from vlp_localizer.model.light import received_power
from vlp_localizer.model.motion import Prediction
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
_CHUNK = 20_000
"""Poses times LEDs matched at once."""


def shortlist(view: View, up: Array | None, prediction: Prediction | None) -> list[Labelling]:
    """The most promising labellings, by a rough cost that is cheap for thousands of poses.

    `up` is the vertical in the base frame, if known.
    """
    if not view.named and not view.unnamed:
        return _by_hearing_alone(view, prediction)
    up = None if up is None else up @ view.receiver.base_from_sensor.rotation
    turns, places, middles = seed_poses(view, up)
    if up is not None:
        upright = turns[:, 2] @ up > np.cos(_TILT_SLACK)
        turns, places, middles = turns[upright], places[upright], middles[upright]
    if not len(turns):
        return []
    rows = view.leds.nearest(middles, max(_LOCAL_LEDS, 4 * len(view.named)))
    step = _CHUNK // max(rows.shape[1], _LOCAL_LEDS)
    parts = [slice(start, start + step) for start in range(0, len(rows), step)]
    matched = [_match(view, turns[part], places[part], rows[part]) for part in parts]
    blobs, misfits = map(np.concatenate, zip(*matched))
    costs = (misfits - _MISS).sum(1) + _rss_costs(view, turns, places, rows) + _detours(places, prediction)
    found: list[Labelling] = []
    for index in np.argsort(costs)[:_POSES_TRIED]:
        if len(found) == _SHORTLIST or costs[index] > costs.min() + 2 * _MISS:
            break
        closest = {int(blobs[index, k]): int(rows[index, k]) for k in np.argsort(-misfits[index])}
        labelling = dict.fromkeys(view.by_row, UNSEEN)
        labelling |= {row: blob for blob, row in closest.items() if blob != UNSEEN}
        distances = np.linalg.norm(view.leds.positions[rows[index]] - places[index], axis=1)
        labelling = with_shared_channels(view, labelling, rows[index], distances)
        if labelling not in found:
            found.append(labelling)
    return found


def _match(view: View, turns: Array, places: Array, rows: Array) -> tuple[Array, Array]:
    """For H poses and their K local LEDs: the nearest allowed blob or UNSEEN (H, K), and its cost (H, K)."""
    blobs = np.array([*view.named, *view.unnamed])
    unique, inverse = np.unique(rows, return_inverse=True)
    allowed = view.allows(unique, blobs.tolist())[inverse.reshape(rows.shape)]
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


def _detours(places: Array, prediction: Prediction | None) -> Array | float:
    """A small cost that keeps, of many look-alikes, those near the last pose on the shortlist."""
    if prediction is None:
        return 0.0
    return np.minimum(np.linalg.norm(places - prediction.map_from_base.position, axis=1) / 5, _MISS / 2)


def _by_hearing_alone(view: View, prediction: Prediction | None) -> list[Labelling]:
    """The most compact sets of LEDs that send the channels heard."""
    around = neighbourhoods(view)
    if not around.size:
        return []
    positions = view.leds.positions[around]
    reach = np.linalg.norm(positions - positions[:, :1], axis=2).mean(1)
    order = np.argsort(reach + _detours(positions[:, 0], prediction))[:_SHORTLIST]
    return [
        dict.fromkeys(around[index].tolist(), UNSEEN) for index in order if reach[index] < 2 * reach.min()
    ]
