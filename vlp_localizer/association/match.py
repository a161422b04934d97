"""Which blob and which reading is which LED, for each of many poses at once.

A match is worth so many nats: the log odds by which it favours that pose over one that leaves the blob
unexplained.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from vlp_localizer.association.view import UNSEEN, Labelling, View
from vlp_localizer.model import sight
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.rotations import skew, unit
from vlp_localizer.model.types import Array

NAMED, PLAIN = 7.0, 6.0
"""Worth of a blob whose signal fits its LED, and the most that one without a signal is worth."""
WIDTHS = np.array([0.0, 0.04, 0.3, 3.0])
PRICES = np.array([0.0, 3.5, 5.5, NAMED])
"""A lamp is where the site says, a little off, moved, or anywhere: metres at each level, and their nats."""
MOVED = 2
HEARD = 3.0
"""Nats for each reading that fits, beyond the first, which only gives the receiver's gain."""
_MISNAMED, SWAPPED = 2.0, 5.0
"""Worth of a blob that bears another lamp's name, and of each of two that bear each other's."""
_UNSTRIPED = 1.5
"""Taken off a plain blob for an LED that should show its signal, and is not heard either."""
_MISSED, _MOST_MISSED = 1.5, 3.0
"""Lamps are switched off by the row and hidden by racks, so those that are missed count for little."""
_SLACK, _ROUGH = 0.004, 0.018
"""Radians allowed for the lens model, and for a pose that has not been fitted."""
_PLACED = 0.008
"""Radians within which two lamps foretell a third."""
_TIGHT, _VAGUE = 0.1, 0.6
"""Radians. Within the first, geometry may overrule a name. Past the second, it can match nothing."""
_OVERHEAD, _LOWEST = 0.5, 0.4
"""Sines of a lamp's elevation. Below the first it is not missed. Below the second, plain blobs crowd."""
_VIEW = 2.0
"""Steradians over which stray blobs are spread."""
_NEIGHBOURS, _MOST_NEIGHBOURS = 12, 128
_CHANNEL_MARGIN = 1.3
_IDENTITY = np.eye(3)
_LAST = np.iinfo(np.int64).max


@dataclass(frozen=True, eq=False)
class Matches:
    """For H poses, the L LEDs that are seen or heard, in the map's order. A row of -1 is padding."""

    rows: Array  # (H, L)
    blobs: Array  # (H, L), or UNSEEN
    heard: Array  # (H, L) bool
    levels: Array  # (H, L) into WIDTHS
    worth: Array  # (H, L) before the level's price
    misnamed: Array  # (H, L) the blob's signal is another LED's
    missed: Array  # (H,) nats against the pose for lamps that it expects in vain

    @classmethod
    def stated(cls, view: View) -> Matches:
        """For one pose: what the signals say, taken on trust."""
        rows = sorted(view.stated)
        table = np.array(
            [rows, [view.stated[row] for row in rows], [row in view.by_row for row in rows]], int
        )
        none = np.zeros((1, len(rows)), int)
        return cls(table[:1], table[1:2], table[2:] > 0, none, none + NAMED, none > 0, np.zeros(1))


def match(view: View, rotations: Array, positions: Array, covariances: Array, blur: float = 0.0) -> Matches:
    """At map_from_sensor poses, with (H, 6, 6) covariances of a `model.sight` step. `blur` is in radians."""
    stated = np.array(list(view.stated), int)
    if len(positions) == 1 and not (view.open_blobs or view.by_channel):
        found = _among(view, stated[None], rotations, positions, covariances, blur)
        if np.count_nonzero(found.blobs >= 0) == len(view.named) and not np.count_nonzero(found.levels):
            return found
    wanted = _NEIGHBOURS + 2 * max(len(view.blobs), len(view.by_channel))
    near = view.leds.nearest(positions, min(wanted, _MOST_NEIGHBOURS))
    near[(near[..., None] == stated).any(-1)] = -1
    rows = np.concatenate([stated[None].repeat(len(near), 0), near], 1)
    return _among(view, rows, rotations, positions, covariances, blur)


def rough_worth(view: View, rotations: Array, positions: Array, blur: float) -> Array:
    """(H,) nats for the lights that each map_from_sensor pose explains. It is cheap for thousands."""
    rows = view.leds.nearest(positions, _NEIGHBOURS + min(len(view.blobs), _NEIGHBOURS))
    points = sight.in_view(view.leds.positions[rows], rotations, positions)
    worth: Array = HEARD * np.isin(rows, list(view.by_row)).sum(1)
    if view.by_channel:
        worth += HEARD * _near_senders(view, rows, np.linalg.norm(points, axis=-1))
    if view.blobs:
        rays, reach, named = unit(points), 3 * math.hypot(_ROUGH, blur), len(view.named)
        hits = rays @ view.rays[view.blobs].T > math.cos(reach)
        hits[..., :named] &= view.names[rows, :named]
        chance = max(len(view.unnamed), 1) / _VIEW * math.pi * reach**2
        rises, explained = (rays @ rotations[:, 2, :, None])[..., 0], hits.any(1)
        worth += NAMED * explained[:, :named].sum(1) + math.log1p(1 / chance) * explained[:, named:].sum(1)
        worth -= _missed(view, rows, points, ~hits.any(2) & (rises > _OVERHEAD))
    return worth


def _among(
    view: View, rows: Array, rotations: Array, positions: Array, covariances: Array, blur: float
) -> Matches:
    """Among (H, C) candidate rows."""
    points = sight.in_view(view.leds.positions[rows], rotations, positions)
    ranges = np.sqrt((points * points).sum(-1)) + 1e-9
    audible = heard(view, rows, ranges)
    blobs, levels = np.full(rows.shape, UNSEEN), np.zeros(rows.shape, int)
    worth, misnamed, missed = np.zeros(rows.shape), np.zeros(rows.shape, bool), np.zeros(len(rows))
    each = np.arange(len(rows))[:, None]
    if view.blobs and rows.size:
        slopes = sight.misses(points, _IDENTITY)
        rays, slopes = slopes[..., 6], slopes[..., :6]
        noise = _SLACK**2 + blur**2 + (view.leds.sigmas[rows] / ranges) ** 2
        spreads = slopes @ covariances[:, None] @ slopes.swapaxes(-1, -2) + noise[..., None, None] * _IDENTITY
        spreads += (
            0.1 * rays[..., None] * rays[..., None, :]
        )  # A miss along the ray is only the sphere's curve.
        rises = (rays @ rotations[:, 2, :, None])[..., 0]
        pairs = _pairs(view, rows, audible, rays, ranges, spreads, rises)
        merit, best = pairs[0], pairs[0].argmax(2)
        column = np.arange(rows.shape[1])
        chosen = (merit.argmax(1)[each, best] == column) & (merit[each, column, best] > 0)
        levels, worth, misnamed = (part[each, column, best] * chosen for part in pairs[1:])
        blobs = np.where(chosen, np.array(view.blobs)[best], UNSEEN)
        if view.unnamed:  # Once two blobs have placed the camera, chance has less room for the others.
            spare = np.maximum(chosen.sum(1, keepdims=True) - 2, 0) / np.maximum(
                chosen.sum(1, keepdims=True), 1
            )
            placed = _plain_worth(view, rows, audible, (_PLACED**2 + noise)[..., None])[each, column, best]
            worth = worth + spare * np.maximum(placed - worth, 0.0) * (chosen & (best >= len(view.named)))
        if np.count_nonzero(misnamed) > 1:
            worth = np.where(_swapped(view, rows, best, misnamed), SWAPPED, worth)
        if len(rows) > 1 or np.count_nonzero(chosen) < len(view.blobs):
            missed = _missed(view, rows, points, ~chosen & (rises > _OVERHEAD))
    if view.by_channel:  # A channel that two LEDs could be sending is no worse explained for that.
        shared = np.count_nonzero(audible, axis=1) - len(view.by_row)
        missed = missed - HEARD * np.maximum(_near_senders(view, rows, ranges) - shared, 0)
    measured = (blobs >= 0) | audible
    order = np.where(measured, rows, _LAST).argsort(1)[:, : measured.sum(1).max()]
    parts = np.where(measured, rows, -1), blobs, audible, levels, worth, misnamed
    rows, blobs, audible, levels, worth, misnamed = (part[each, order] for part in parts)
    return Matches(rows, blobs, audible, levels, worth, misnamed, missed)


def _pairs(
    view: View, rows: Array, audible: Array, rays: Array, ranges: Array, spreads: Array, rises: Array
) -> tuple[Array, Array, Array, Array]:
    """For each pose, LED and blob (H, C, B): the match's merit, level and worth, and if it is misnamed."""
    assert view.camera.lens is not None
    miss, own = view.rays[view.blobs] - rays[:, :, None], (view.sigmas[view.blobs] / view.camera.lens.fx) ** 2
    squared = (miss * miss).sum(-1) + 1e-30
    along = squared / (((miss @ np.linalg.inv(spreads)) * miss).sum(-1) + 1e-25) + own
    widths = (WIDTHS[: MOVED + 1, None, None] / ranges)[..., None] ** 2
    prices = PRICES[: MOVED + 1, None, None, None] + 0.5 * squared / (along + widths)
    variance = (spreads[..., 0, 0] + spreads[..., 1, 1] + spreads[..., 2, 2] - 0.1)[..., None] / 3
    fits = view.names[rows]
    worth = np.where(fits, NAMED, _MISNAMED)
    merit = np.where(
        fits, NAMED - prices.min(0), np.where(variance < _TIGHT**2, (NAMED - prices[0]) / 2, -1.0)
    )
    levels = prices.argmin(0) * fits
    plain = np.arange(len(view.blobs)) >= len(view.named)
    if view.unnamed:
        rarity = _plain_worth(view, rows, audible, variance)
        worth = np.where(plain, np.maximum(rarity, 0.0), worth)
        merit = np.where(plain, rarity + _MISSED - prices[:MOVED].min(0), merit)
        merit[plain & ((rises < _LOWEST) & ~audible)[..., None]] = -1.0
        levels = np.where(plain, prices[:MOVED].argmin(0), levels)
    possible = ((rows >= 0) & (rays[..., 2] > 0))[..., None] & (variance < _VAGUE**2)
    return np.where(possible, merit, -1.0), levels, worth, ~(fits | plain)


def _plain_worth(view: View, rows: Array, audible: Array, variance: Array) -> Array:
    """(H, C, B) of a blob with no signal, if the LED is expected to within this (H, C, 1) variance."""
    assert view.camera.lens is not None
    chance = (
        len(view.unnamed)
        / _VIEW
        * math.tau
        * (variance + (view.sigmas[view.blobs] / view.camera.lens.fx) ** 2)
    )
    return np.minimum(-np.log(chance), PLAIN) - _UNSTRIPED * ~(view.leds.steady[rows] | audible)[..., None]


def _swapped(view: View, rows: Array, columns: Array, misnamed: Array) -> Array:
    """(H, C): two LEDs that bear each other's names are one fault."""
    bears = view.names[rows[:, :, None], columns[:, None]] & misnamed[:, None] & misnamed[:, :, None]
    return (bears & bears.swapaxes(1, 2)).any(2)


def _missed(view: View, rows: Array, points: Array, unmatched: Array) -> Array:
    lens = view.camera.lens
    assert lens is not None
    expected = unmatched & (rows >= 0) & ~view.names[rows].any(-1)
    expected[expected] = view.camera.shows(lens.project(points[expected]), 0.05 * lens.fx)
    return np.minimum(_MISSED * np.sqrt(expected.sum(1)), _MOST_MISSED)


def heard(view: View, rows: Array, ranges: Array) -> Array:
    """(H, C). A shared channel goes to the nearest LED on it, if one is clearly nearest."""
    found = (rows[..., None] == np.array(list(view.by_row), int)).any(-1)
    if view.by_channel:
        on = _senders(view, rows)
        close = on & (ranges < _CHANNEL_MARGIN * np.where(on, ranges, np.inf).min(-1, keepdims=True))
        found |= (close & (close.sum(-1, keepdims=True) == 1)).any(0)
    return found


def _near_senders(view: View, rows: Array, ranges: Array) -> Array:
    """(H,) how many of the shared channels that are heard have an LED near enough."""
    return (_senders(view, rows) & (ranges < 2.5 * ranges.min(1, keepdims=True))).any(-1).sum(0)


def _senders(view: View, rows: Array) -> Array:
    """(channels, H, C): which LEDs are on each of the shared channels that are heard."""
    keys = np.array([view.leds.rows_on[channel][0] for channel in view.by_channel])
    return (view.leds.channel_keys[rows] == keys[:, None, None]) & (rows >= 0)


def match_pose(view: View, map_from_base: Pose, covariance: Array) -> Labelling:
    """What the signals state, and what else a pose with a Fix's covariance finds where it expects it."""
    mount = view.receiver.base_from_sensor
    sensor, carry = map_from_base @ mount, np.zeros((6, 6))
    carry[:3, :3] = carry[3:, 3:] = sensor.rotation.T
    carry[:3, 3:] = sensor.rotation.T.dot(skew(map_from_base.position - sensor.position))
    found = match(view, sensor.rotation[None], sensor.position[None], (carry @ covariance @ carry.T)[None])
    blobs = np.where(found.misnamed | (found.levels > 0), UNSEEN, found.blobs)[0].tolist()
    wider = {
        row: blob
        for row, blob in zip(found.rows[0].tolist(), blobs)
        if blob in view.open_blobs or view.reading(row)
    }
    return wider | {row: blob for row, blob in view.stated.items() if blob != UNSEEN or row not in wider}
