"""Closes the loops: joins the passes that are of one lamp.

Two passes are joined only when the fit knows the gap between them far better than the gap to any lamp that
looks alike. Each join makes more gaps certain. Where none is, the pattern of the lamps around may decide.
"""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from vlp_localizer.commissioning.ceiling import from_above
from vlp_localizer.commissioning.survey import patterns
from vlp_localizer.commissioning.survey.bundle import Datum, adjusted, draws
from vlp_localizer.commissioning.survey.network import Network
from vlp_localizer.commissioning.survey.odometer import travel
from vlp_localizer.commissioning.survey.sightings import alike
from vlp_localizer.model.types import Array
from vlp_localizer.model.words import name_some

logger = logging.getLogger(__name__)

_DRAWS, _MOST_ROUNDS = 32, 40
_PLAIN_REACH, _SHARED_REACH = 1.0, 1.5  # Metres within which there is one lamp, unless two are seen.
_REACH_SHARE = 0.4  # Of the distance to a lamp that looks alike.
_SURE, _POSSIBLE = 3.0, 5.0  # Sigmas.
_SAME_LAMP = 0.3  # Metres between two passes, once their loop is closed.
_TOGETHER = 0.2  # Points that share more of their keyframes are two lamps.
_PATTERN_LAMPS, _PATTERN_RADIUS, _PATTERN_MISFIT = 25, 12.0, 0.05
_LEAST_SIGNALS, _LEAST_PLAIN = 3, 6  # Lamps that make a pattern.
_CENTRES, _MOST_PATTERNS = 200, 12
_CLEAR_LEAD = 9.0  # Chi-square.


def closed(network: Network, datum: Datum) -> tuple[Network, bool]:
    """One point for each lamp; and whether a loop may have stayed open.

    A break in the odometry is first taken as a step of unknown size. If no lamp tells the size, it counts.
    """
    doubted, twinned, open_loop = _breaks(network, False), False, False
    for _ in range(_MOST_ROUNDS):
        held = replace(datum, doubted=doubted)
        errors = draws(network, held, "point", _DRAWS)
        errors = errors[:, 0] + 1j * errors[:, 1]
        pairs, twins = _sure_pairs(network, errors)
        if twins > 1 and not twinned:
            doubted, twinned = doubted | _breaks(network, True), True
            continue
        joined = _joined(network, held, pairs)
        if joined is None:
            pairs, open_loop = _recognised(network, errors)
            joined = _joined(network, held, pairs)
        if joined is not None:
            network = joined
        elif doubted.any():
            if open_loop:
                logger.warning(
                    "the view changes at once %s s into the drive, and the odometry is believed there; "
                    "if the robot was carried or the odometry jumped, survey each part by itself",
                    name_some(network.seen.seconds[1:][doubted].round(1)),
                )
            doubted = np.zeros_like(doubted)
        else:
            break
    return network, open_loop


def leaps(network: Network) -> Array:
    """(K - 1,) bool: steps far longer and faster than usual, and their neighbours, for the delay."""
    strides = np.diff(travel(network.odometry))
    speeds = strides / np.diff(network.seen.seconds)
    sudden = (strides > 5 * np.median(strides)) & (speeds > 3 * np.median(speeds))
    return np.convolve(sudden, np.ones(3))[1:-1] > 0


def _breaks(network: Network, any_gap: bool) -> Array:
    """(K - 1,) bool: leaps, and steps that no point bridges although a lost one and a new one should."""
    steps, (first, last) = len(network.pose) - 1, network.spans.T
    bridges = np.cumsum(np.bincount(first, minlength=steps + 1) - np.bincount(last, minlength=steps + 1))
    if any_gap:
        return bridges[:-1] == 0
    lost = last[network.in_picture(network.point, np.minimum(last + 2, steps))]
    new = first[network.in_picture(network.point, np.maximum(first - 2, 0))] - 1
    sudden = np.isin(np.arange(steps), lost[:, None] + range(2)) & np.isin(
        np.arange(steps), new[:, None] - range(2)
    )
    return ((bridges[:-1] == 0) & sudden) | leaps(network)


def _sigmas(first: Array, second: Array) -> Array:
    """Of the gaps between points, from their (..., draws) errors."""
    return np.sqrt(np.mean(np.abs(first - second) ** 2, axis=-1))


def _sure_pairs(network: Network, errors: Array) -> tuple[Array, int]:
    """(N, 2) points that must be one lamp; and how many ids are farther apart than drift explains."""
    points, marks, counts = network.point, network.marks, network.counts
    both = (network.shown @ network.shown.T).tocoo()
    a, b = both.row, both.col
    rival = (a != b) & (both.data > _TOGETHER * np.minimum(counts[a], counts[b])) & alike(marks[a], marks[b])
    spacing = np.full(len(points), np.inf)
    np.minimum.at(spacing, a[rival], np.linalg.norm(points[a] - points[b], axis=1)[rival])

    by_id = np.lexsort((network.spans[:, 0], marks[:, 0]))
    named = np.concatenate([np.c_[by_id[:-skip], by_id[skip:]] for skip in (1, 2)])
    named = named[(marks[named[:, 0], 0] == marks[named[:, 1], 0]) & (marks[named[:, 0], 0] >= 0)]
    pairs = np.concatenate([named, cKDTree(points).query_pairs(_SHARED_REACH, output_type="ndarray")])
    (a, b), by_name = pairs.T, np.arange(len(pairs)) < len(named)
    gaps, sigmas = np.linalg.norm(points[a] - points[b], axis=1), _sigmas(errors[a], errors[b])
    reach = np.where(np.minimum(marks[a, 1], marks[b, 1]) < 0, _PLAIN_REACH, _SHARED_REACH)
    reach = np.minimum(reach, _REACH_SHARE * np.maximum(spacing[a], spacing[b]))
    possible = gaps < _POSSIBLE * sigmas + np.where(by_name, _PLAIN_REACH, 2 * _SAME_LAMP)
    sure = by_name | (alike(marks[a], marks[b]) & (np.maximum(gaps, _SURE * sigmas) < reach))
    order = np.argsort(gaps, kind="stable")
    return pairs[order[(sure & possible)[order]]], len(set(marks[a[by_name & ~possible], 0]))


def _recognised(network: Network, errors: Array) -> tuple[Array, bool]:
    """(N, 2) points that a pattern shows to be one lamp; and whether some others may be."""
    places, marks, tried, in_doubt = from_above(network.point), network.marks, 0, False
    for centre in np.random.default_rng(0).permutation(len(places))[:_CENTRES]:
        gaps, sigmas = np.abs(places - places[centre]), _sigmas(errors, errors[centre])
        firm = _SURE * sigmas < _PLAIN_REACH
        field = np.flatnonzero(~firm & (gaps < _POSSIBLE * sigmas + _PATTERN_RADIUS))
        shape = np.flatnonzero(firm & (gaps < _PATTERN_RADIUS))
        shape = shape[np.argsort(gaps[shape])[:_PATTERN_LAMPS]]
        doubts = _sigmas(errors[shape, None], errors[field])
        may_be = alike(marks[shape, None], marks[field]) & (_SURE * doubts > _SAME_LAMP)
        may_be &= np.abs(places[shape, None] - places[field]) < _POSSIBLE * doubts
        in_doubt |= bool((may_be & (_SURE * doubts > _PLAIN_REACH)).any())
        least = _LEAST_SIGNALS if (marks[shape] >= 0).any(1).all() else _LEAST_PLAIN
        if may_be.any(1).sum() < least:
            continue
        moved, matches = patterns.placements(places[shape], places[field], may_be)
        if len(moved):
            hit, doubt = matches >= 0, doubts[np.arange(len(shape)), matches]
            chi2 = (hit * np.abs((moved - places[shape]) / doubt) ** 2).sum(1) / hit.sum(1)
            best = int(chi2.argmin())
            pairs = np.c_[shape, field[matches[best]]][hit[best]]
            misfit = np.median(np.abs(moved[best, hit[best]] - places[pairs[:, 1]]))
            alone = (chi2[patterns.elsewhere(moved, best)] > chi2[best] + _CLEAR_LEAD).all()
            if alone and len(pairs) >= least and misfit < _PATTERN_MISFIT and chi2[best] < _CLEAR_LEAD:
                return pairs, False
        if (tried := tried + 1) == _MOST_PATTERNS:
            break
    return np.zeros((0, 2), int), in_doubt


def _joined(network: Network, datum: Datum, pairs: Array) -> Network | None:
    """Drift gives way to ever stiffer links, and a wrong pair cannot. None if no pair comes together."""
    root = _roots(network, pairs)
    links = np.c_[np.arange(len(root)), root][root != np.arange(len(root))]
    sigma = np.linalg.norm(network.point - network.point[root], axis=1).max() / 3
    while sigma > 0.005:
        network = adjusted(network, replace(datum, links=links, link_sigma=sigma), 3 if sigma > 0.3 else 1)
        sigma /= 4
    apart = np.linalg.norm(network.point - network.point[root], axis=1) > _SAME_LAMP
    root = np.where(apart, np.arange(len(root)), root)
    if not (lamp := root == np.arange(len(root))).all():
        network = replace(network, point_of=np.append(root, -1)[network.point_of]).keeping(lamp)
        anchors = (np.cumsum(lamp) - 1)[root[datum.anchors]]
        return adjusted(network, replace(datum, anchors=anchors), 2)
    return None


def _roots(network: Network, pairs: Array) -> Array:
    """(M,) the best-seen point of each one's group. Points that one picture shows are never grouped."""
    root = np.arange(len(network.point))
    frames = [set(network.seen.frames[rows].tolist()) for rows in network.members]
    for pair in pairs:
        less, more = sorted(root[pair], key=network.counts.__getitem__)
        if less != more and len(frames[less] & frames[more]) <= _TOGETHER * len(frames[less]):
            frames[more] |= frames[less]
            root[root == less] = more
    return root
