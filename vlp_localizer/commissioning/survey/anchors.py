"""Finds the LEDs of known position among the mapped lamps, and checks them against the drive."""

from __future__ import annotations

import logging

import numpy as np
from scipy.spatial import cKDTree

from vlp_localizer.commissioning.ceiling import flat, from_above, similarity
from vlp_localizer.commissioning.survey import patterns
from vlp_localizer.commissioning.survey.sightings import alike
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, InputError
from vlp_localizer.model.words import led_list

logger = logging.getLogger(__name__)

ROUGH_METRES, ROUGH_TURN = 1.0, np.radians(20.0)
"""How far an initial pose may be off."""
_SAME_FRAME_TURN = np.radians(3.0)
_SCALE_SIGMA = 0.03  # Of wheel odometry.
_PATTERN_LAMPS, _PATTERNS = 60, 5
_FARTHEST_MOVE, _MOVE_SHARE = 1.0, 0.4  # Metres, and share of the lamps' spacing.
_DISAGREES_CHI2 = 40.0  # For three degrees of freedom: over five sigmas, with room for unmodelled errors.
_GROSS = 0.05  # Metres. A smaller disagreement only widens the result's uncertainty.
_LOOSE = 10.0  # Metres or radians that leave the alignment to the anchors.
_CHECKED_TOGETHER = 60


def match(here: Array, there: Array, marks: Array, listed: Array, start: complex, rough: bool) -> Array:
    """(A, 2) mapped lamps and the listed ones that they are. Both come as places and marks.

    The drive began at `start`. With `rough`, its frame is known to be about the site's.
    """
    may_be = alike(marks[:, None], listed) & ((marks[:, None, 0] >= 0) <= (marks[:, None, 0] == listed[:, 0]))
    sure = np.argwhere(may_be & (marks[:, :1] >= 0))
    may_be[sure[:, 0]], may_be[:, sure[:, 1]] = False, False
    if not may_be.any():
        return sure
    may_be[tuple(sure.T)] = True
    pairs = sure
    if len(sure) < 2 or np.abs(there[sure[:, 1]] - there[sure[0, 1]]).max() < ROUGH_METRES:
        if rough:
            may_be &= np.abs(here[:, None] - there) < 2 * ROUGH_METRES + ROUGH_TURN * np.abs(there - start)
        pairs = _by_pattern(here, there, may_be, sure, start, rough)
    reach = min(_FARTHEST_MOVE, _MOVE_SHARE * min(_spacing(here), _spacing(there)))
    for limit in (
        (patterns.MATCH, patterns.MATCH, patterns.MATCH, reach) if len(pairs) > 1 else (patterns.MATCH,)
    ):
        factor, shift = similarity(here[pairs[:, 0]], there[pairs[:, 1]]) if len(pairs) > 1 else (1, 0)
        gaps = np.where(may_be, np.abs((factor * here + shift)[:, None] - there), np.inf)
        gaps[tuple(sure.T)] = 0.0
        lamps = np.flatnonzero(
            (gaps.min(1) < limit) & (gaps.argmin(0)[gaps.argmin(1)] == np.arange(len(here)))
        )
        pairs = np.c_[lamps, gaps.argmin(1)[lamps]]
    return pairs


def _spacing(places: Array) -> float:
    return float(np.median(cKDTree(flat(places)).query(flat(places), 2)[0][:, 1]))


def _by_pattern(here: Array, there: Array, may_be: Array, sure: Array, start: complex, rough: bool) -> Array:
    """A part of the smaller set is looked for in the larger. The trajectory's own frame wins a tie."""
    swapped = may_be.any(0).sum() < may_be.any(1).sum()
    few, many, allowed = (there, here, may_be.T) if swapped else (here, there, may_be)
    some = np.flatnonzero(allowed.any(1))
    metres, turn = (1.5 * ROUGH_METRES, ROUGH_TURN) if rough else (patterns.MATCH, _SAME_FRAME_TURN)
    found, tied = [np.zeros((0, 2), int)], False
    spread = (
        few[some[np.linspace(0, len(some) - 1, _PATTERNS).astype(int)]] if len(some) > _PATTERN_LAMPS else []
    )
    for centre in [start, *spread] if len(some) > 2 else []:
        shape = some[np.argsort(np.abs(few[some] - centre))[:_PATTERN_LAMPS]]
        moved, matches = patterns.placements(few[shape], many, allowed[shape])
        for one, other in sure[:, :: -1 if swapped else 1]:
            agree = (matches[:, shape == one] == other).all(1)
            moved, matches = moved[agree], matches[agree]
        if not len(moved):
            continue
        factor, shift = similarity(few[shape], moved)
        shifts, counts = np.abs(factor * start + shift - start)[:, 0], (matches >= 0).sum(1)
        staying = (shifts < metres) & (np.abs(np.angle(factor[:, 0])) < turn)
        best = int(np.where(staying, shifts, np.inf).argmin())
        pairs = np.c_[shape, matches[best]][matches[best] >= 0, :: -1 if swapped else 1]
        rivals = counts[patterns.elsewhere(moved, best)]
        if not len(rivals) or staying[best]:
            if len(rivals) and not rough:
                logger.warning("the ceiling repeats, so the trajectory is taken to be in the site's frame")
            return pairs
        if rivals.max() < counts[best]:
            found.append(pairs)
        tied = True
    if len(found) > 1 and not rough:
        logger.warning("the ceiling repeats, so the drive is put where most lamps match; give --initial-pose")
        return max(found, key=len)
    if tied:
        raise InputError(
            "the anchors look like other lamps, and fit the drive in several ways; "
            "give --initial-pose, more anchors, or a trajectory in the map's frame"
        )
    return found[0]


def moved_anchors(points: Array, errors: Array, rows: Array, site: Site) -> Array:
    """(A,) bool: the anchors that are not at their lamps `points` (A, 3), whose `errors` are (A, 3, draws).

    Each anchor is compared with where the others and the drive put it. One that is far off is left out if
    enough remain to be sure that the fault is its own.
    """
    ids, keep = site.map.ids[rows], np.ones(len(rows), bool)
    for group in np.array_split(np.arange(len(rows)), 1 + len(rows) // _CHECKED_TOGETHER):
        while len(kept := group[keep[group]]) > 1:
            spread = errors[kept].reshape(3 * len(kept), -1)
            metres, chi2 = _left_out(points[kept], spread @ spread.T / spread.shape[1], rows[kept], site)
            gross = chi2 * (metres > _GROSS) > _DISAGREES_CHI2
            worst = int((chi2 * gross if gross.any() else chi2).argmax())
            fault = (
                f"LED {ids[kept[worst]]} is {metres[worst]:.3f} m from where the drive and the others put it"
            )
            if not gross.any():
                if chi2[worst] > _DISAGREES_CHI2:
                    logger.warning("%s; measure it again, or raise its position_sigma", fault)
                break
            if len(kept) <= max(3, len(group) / 2):
                raise InputError(
                    f"the anchors do not fit the drive: {fault}. Check the positions of "
                    f"{led_list(ids[group])}: are they in metres, and is the map not mirrored?"
                )
            logger.warning("%s, so it is not used as an anchor", fault)
            keep[kept[worst]] = False
    return ~keep


def _left_out(points: Array, covariance: Array, rows: Array, site: Site) -> tuple[Array, Array]:
    """For each anchor, its distance and chi-square from the prediction that the others make."""
    known, here = site.map.positions[rows], from_above(points)
    there = from_above(known - known.mean(0))
    turn = np.exp(1j * np.angle(similarity(there, here)[0]))
    heights = known[:, 2] + np.median(points[:, 2] - known[:, 2])
    gaps = (np.c_[flat(turn * there + here.mean()), heights] - points).ravel()
    arms = points - points.mean(0)
    free = [_LOOSE * np.tile(axis, len(rows)) for axis in np.eye(3)]
    free += [_LOOSE * np.cross((0.0, 0.0, 1.0), arms).ravel(), _SCALE_SIGMA * arms.ravel()]
    own = np.diag(np.repeat(np.maximum(site.map.sigmas[rows], 1e-3) ** 2, 3))
    weight = np.linalg.inv(covariance + own + np.array(free).T @ np.array(free))
    pulls, each = (weight @ gaps).reshape(-1, 3), np.arange(len(rows))
    errors = np.linalg.solve(weight.reshape(len(rows), 3, -1, 3)[each, :, each], pulls[..., None])[..., 0]
    return np.linalg.norm(errors, axis=1), (errors * pulls).sum(1)
