"""Finds the LEDs of known position among the mapped lamps, and checks them against the drive."""

from __future__ import annotations

import logging
from collections.abc import Sequence

import numpy as np

from vlp_localizer.commissioning.ceiling import from_above
from vlp_localizer.commissioning.survey.sightings import Label
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, InputError
from vlp_localizer.model.words import led_list

logger = logging.getLogger(__name__)

_SCALE_SIGMA = 0.03  # Of wheel odometry.
_MATCH = 0.3  # Metres between an anchor and its lamp after a trial alignment.
_MOST_CANDIDATES, _MOST_TRIALS = 1500, 2000
_DISAGREES_CHI2 = 40.0  # For three degrees of freedom: over five sigmas, with room for unmodelled errors.
_GROSS = 0.05  # Metres. A smaller disagreement only widens the result's uncertainty.
_LOOSE = 10.0  # Metres or radians that leave the alignment to the anchors.


def rigid_fit(source: Array, target: Array) -> tuple[float, Array]:
    """The yaw and then the shift that best take (N, 3) points onto others. One point gives no yaw."""
    here, there = from_above(source), from_above(target)
    yaw = float(np.angle(np.vdot(here - here.mean(), there - there.mean())))
    shift = there.mean() - np.exp(1j * yaw) * here.mean()
    return yaw, np.array([shift.real, shift.imag, np.median(target[:, 2] - source[:, 2])])


def match(points: Array, labels: Sequence[Label], site: Site) -> tuple[Array, Array]:
    """(A,) lamps and (A,) their rows in `site.map`. An anchor on a shared channel is told by the geometry."""
    leds = site.map
    sure = [
        (lamp, leds.row_of[label.led])
        for lamp, label in enumerate(labels)
        if label.led is not None and label.led in leds.row_of
    ]
    maybe = [
        (lamp, row)
        for lamp, label in enumerate(labels)
        if label.channel is not None
        for row in leds.rows_on.get(label.channel, ())
    ]
    lamps, rows = np.array(sure + maybe, dtype=int).reshape(-1, 2).T
    if not maybe:
        return lamps, rows
    here, there = from_above(points[lamps]), from_above(leds.positions[rows])
    trials = _alignments(here, there)
    scores = np.array([(np.abs(turn * here + shift - there) < _MATCH).sum() for turn, shift in trials])
    scores[1:] *= scores[1:] > 2  # Each trial but the first fits two anchors by construction.
    best = [np.abs(turn * here + shift - there) < _MATCH for turn, shift in trials[scores == scores.max()]]
    if scores[0] < scores.max() and any((other & best[0]).sum() <= best[0].sum() / 2 for other in best):
        raise InputError(
            "the anchors share their signals with other LEDs, and fit the drive in several ways; "
            "give more anchors, or a trajectory in the map's frame"
        )
    chosen = best[0] | (np.arange(len(lamps)) < len(sure))
    return lamps[chosen], rows[chosen]


def agreeing(points: Array, covariance: Array, rows: Array, site: Site) -> Array:
    """(A,) bool: the anchors that agree with their lamps `points` (A, 3), of joint `covariance` (3 A, 3 A).

    Each anchor is compared with where the others and the drive put it. One that is far off is left out if
    enough remain to be sure that the fault is its own.
    """
    ids, keep = site.map.ids[rows], np.ones(len(rows), bool)
    while keep.sum() > 1:
        kept, cells = np.flatnonzero(keep), np.repeat(keep, 3)
        metres, chi2 = _left_out(points[kept], covariance[np.ix_(cells, cells)], rows[kept], site)
        worst = int(chi2.argmax())
        if chi2[worst] < _DISAGREES_CHI2:
            break
        fault = f"LED {ids[kept[worst]]} is {metres[worst]:.3f} m from where the drive and the others put it"
        if metres[worst] < _GROSS:
            logger.warning("%s; measure it again, or raise its position_sigma", fault)
            break
        if len(kept) <= max(3, len(rows) / 2):
            raise InputError(
                f"the anchors do not fit the drive: {fault}. Check the positions of "
                f"{led_list(ids)}: are they in metres, and is the map not mirrored?"
            )
        logger.warning("%s, so it is not used as an anchor; remove its position to survey it anew", fault)
        keep[kept[worst]] = False
    return keep


def _left_out(points: Array, covariance: Array, rows: Array, site: Site) -> tuple[Array, Array]:
    """For each anchor, its distance and chi-square from the prediction that the others make."""
    yaw, shift = rigid_fit(site.map.positions[rows], points)
    known = site.map.positions[rows] + (0.0, 0.0, shift[2])
    flat = np.exp(1j * yaw) * from_above(known) + complex(*shift[:2])
    gaps = (np.column_stack([flat.real, flat.imag, known[:, 2]]) - points).ravel()
    arms = points - points.mean(0)
    free = [_LOOSE * np.tile(axis, len(rows)) for axis in np.eye(3)]
    free += [_LOOSE * np.cross((0.0, 0.0, 1.0), arms).ravel(), _SCALE_SIGMA * arms.ravel()]
    own = np.diag(np.repeat(np.maximum(site.map.sigmas[rows], 1e-3) ** 2, 3))
    weight = np.linalg.inv(covariance + own + np.array(free).T @ np.array(free))
    pulls, each = (weight @ gaps).reshape(-1, 3), np.arange(len(rows))
    errors = np.linalg.solve(weight.reshape(len(rows), 3, -1, 3)[each, :, each], pulls[..., None])[..., 0]
    return np.linalg.norm(errors, axis=1), (errors * pulls).sum(1)


def _alignments(here: Array, there: Array) -> Array:
    """(T, 2) complex factors and shifts: first no change at all, then those that two candidates give."""
    rng = np.random.default_rng(0)
    some = rng.permutation(len(here))[:_MOST_CANDIDATES]
    first, second = (some[index] for index in np.triu_indices(len(some), 1))
    before, after = here[second] - here[first], there[second] - there[first]
    alike = (np.abs(np.abs(after) - np.abs(before)) < 2 * _SCALE_SIGMA * np.abs(before)) & (
        np.abs(before) > 1.0
    )
    picked = rng.permutation(np.flatnonzero(alike))[:_MOST_TRIALS]
    turns = after[picked] / before[picked]
    return np.vstack(
        [(1.0, 0.0), np.column_stack([turns, there[first[picked]] - turns * here[first[picked]]])]
    )
