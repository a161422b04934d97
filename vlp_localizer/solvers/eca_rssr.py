"""eCA-RSSR: a pose from the bearings and RSS of three LEDs (Bai, Yang, Feng, Guo and Cheng).

Under a flat ceiling cos(phi) = h / d, so P = k * cos^n(psi) / d^(m + 2), and the camera measures psi. RSS
ratios are then distance ratios, the law of cosines gives their scale, and three distances give the position.
Every function takes the LEDs of `triangle.choose_triple`, as (N, 3, ...) arrays.
"""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.observation import Observation
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.triangle import align, choose_triple, dot, pick

_NEXT, _NINE_ONES = np.array([1, 2, 0]), np.ones(9)
_THIRDS = np.full(3, 1 / 3)
_CENTRING = np.eye(3) - 1 / 3
_MAX_CORRECTIONS = 25
_SETTLED = 1e-9
"""Change of a log distance below which the correction stops."""
_LONGEST_CORRECTION = 0.1


def basic(observation: Observation, photodiode: Photodiode) -> tuple[Array, Array]:
    """The basic algorithm alone, as map_from_optical: no checks, no covariance, one beam for all LEDs.

    NaN where no three LEDs that are both seen and heard make a triangle.
    """
    with np.errstate(all="ignore"):
        strengths = np.fmax(observation.rss * (observation.bearings[..., 2] > 0), 0.0)
        corners, is_triangle = choose_triple(observation.positions, strengths)
        positions, bearings = pick(observation.positions, corners), pick(observation.bearings, corners)
        bearings[~is_triangle] = np.nan
        log_rss = np.log(strengths.take(corners) / observation.gains.take(corners))
        ratios = log_distances(bearings, log_rss, observation.orders.take(corners), photodiode)
        points = bearings * scaled_lengths(positions, bearings, ratios)[..., None]
        return align(positions, points, trilaterate=True)


def log_distances(bearings: Array, log_rss: Array, orders: Array, photodiode: Photodiode) -> Array:
    """(N, 3) logs of the distances, up to a constant."""
    # The normal need not be of unit length: a common factor drops out.
    incidence = photodiode.response_order * np.log(bearings.dot(photodiode.normal))
    return (incidence - log_rss).dot(_CENTRING) / (orders.dot(_THIRDS) + 2)[:, None]


def scaled_lengths(positions: Array, bearings: Array, ratios: Array) -> Array:
    """(N, 3) distances along the rays at which the LEDs make a triangle of the size of the map's."""
    lengths = np.exp(ratios)
    scales = np.sqrt(_squared_sides(positions) / _squared_sides(bearings * lengths[..., None]))
    return lengths * scales[:, None]


def closed_form(triples: Problem, compensate: bool, near: Array | None = None) -> tuple[Array, Array]:
    """map_from_optical for a problem of three LEDs an epoch.

    The basic result is corrected until the light model, at that pose, gives the measured ratios. That
    honours each LED's beam, tilt and height, and with `compensate` the photodiode's offset. Where none of
    those matters, the first correction is zero. Broyden's update keeps it convergent for tilted LEDs;
    where it still does not settle, the pose is NaN. Very unlike beams allow several solutions, and then
    the one by the (N, 3) positions `near` is found.
    """
    rig = triples.rig
    ratios = log_distances(triples.bearings, triples.log_rss, triples.orders, rig.photodiode)
    if near is not None:
        ratios = np.log(np.linalg.norm(triples.positions - near[:, None], axis=2)).dot(_CENTRING)
    rotations, origins = np.empty((len(triples), 3, 3)), np.empty((len(triples), 3))
    rows, inverse = np.arange(len(triples)), np.tile(np.eye(3), (len(triples), 1, 1))
    step = before = np.zeros_like(ratios)
    for _ in range(_MAX_CORRECTIONS):
        points = triples.bearings * scaled_lengths(triples.positions, triples.bearings, ratios)[..., None]
        rotations[rows], origins[rows] = rotation, _ = align(triples.positions, points, trilaterate=True)
        normals = triples.normals @ rotation
        predicted = triples.light(points if compensate else points + rig.offset, normals)[0]
        miss = (predicted - triples.log_rss).dot(_CENTRING) / (triples.orders.dot(_THIRDS) + 2)[:, None]
        answer = (inverse @ (before - miss)[..., None])[..., 0]
        update = (step - answer) / (dot(step, answer) + 1e-300)[:, None] * (dot(step, step) > 0)[:, None]
        inverse = inverse + update[:, :, None] * (step[:, None] @ inverse)
        step = (inverse @ miss[..., None])[..., 0]
        size = np.sqrt(dot(step, step))
        going = np.flatnonzero(size > _SETTLED)
        if not len(going):
            break
        step = (step * np.minimum(1, _LONGEST_CORRECTION / size)[:, None])[going]
        triples, rows, inverse = triples[going], rows[going], inverse[going]
        ratios, before = ratios[going] + step, miss[going]
    else:
        rotations[rows] = origins[rows] = np.nan
    return rotations, origins


def _squared_sides(corners: Array) -> Array:
    """(N, 3, 3) -> (N,) the sum of the squares of each triangle's sides."""
    sides = (corners - corners.take(_NEXT, 1)).reshape(-1, 9)
    return (sides * sides).dot(_NINE_ONES)
