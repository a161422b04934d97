"""eCA-RSSR: a pose from the bearings and RSS of three LEDs (Bai, Yang, Feng, Guo and Cheng).

Under a flat ceiling cos(phi) = h / d, so P = k * cos^n(psi) / d^(m + 2), and the camera measures psi. RSS
ratios are then distance ratios, the law of cosines gives their scale, and three distances give the position.
The three LEDs are those of `triangle.choose_triple`.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.observation import Observation
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.alignment import align, trilaterated
from vlp_localizer.solvers.formulas import Maths, Numbers, evaluate, inner, squared_sides, times
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.triangle import choose_triple, dot, pick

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
    strengths = np.fmax(observation.rss * observation.seen, 0.0)
    corners, is_triangle = choose_triple(observation.positions, strengths)
    positions, bearings = pick(observation.positions, corners), pick(observation.bearings, corners)
    rss, orders = (strengths / observation.gains).take(corners), observation.orders.take(corners)
    poses = evaluate(partial(_basic, photodiode), positions, bearings, rss, orders, is_triangle)
    return poses[:, :3], poses[:, 3]


def _basic(diode: Photodiode, maths: Maths, corners: Numbers, rays: Numbers, *others: Numbers) -> Numbers:
    rss, orders, is_triangle = others
    log_rss = [maths.log(maths.where(is_triangle, level, np.nan)) for level in rss]
    lengths = scaled_lengths(maths, corners, rays, log_distances(diode, maths, rays, log_rss, orders))
    return trilaterated(maths, corners, list(map(times, lengths, rays)))


def log_distances(
    diode: Photodiode, maths: Maths, rays: Numbers, log_rss: Numbers, orders: Numbers
) -> Numbers:
    """Logs of the three distances, less their mean."""
    # The normal need not be of unit length: a common factor drops out.
    a, b, c = [
        diode.response_order * maths.log(inner(ray, diode.normal)) - heard
        for ray, heard in zip(rays, log_rss)
    ]
    mean = (a + b + c) / 3
    return times(1 / (sum(orders) / 3 + 2), (a - mean, b - mean, c - mean))


def scaled_lengths(maths: Maths, corners: Numbers, rays: Numbers, ratios: Numbers) -> Numbers:
    """The distances along the rays at which the LEDs make a triangle of the size of the map's."""
    lengths = [maths.exp(ratio) for ratio in ratios]
    seen = squared_sides(list(map(times, lengths, rays)))
    return times(maths.sqrt(sum(squared_sides(corners)) / sum(seen)), lengths)


def closed_form(triples: Problem, compensate: bool, near: Array | None = None) -> tuple[Array, Array]:
    """map_from_optical for a problem of three LEDs an epoch.

    The basic result is corrected until the light model, at that pose, gives the measured ratios. That
    honours each LED's beam, tilt and height, and with `compensate` the photodiode's offset. Where none of
    those matters, the first correction is zero. Broyden's update keeps it convergent for tilted LEDs;
    where it still does not settle, the pose is NaN. Very unlike beams allow several solutions, and then
    the one by the (N, 3) positions `near` is found.
    """
    rig = triples.rig
    if near is None:
        ratios = evaluate(
            partial(log_distances, rig.photodiode), triples.bearings, triples.log_rss, triples.orders
        )
    else:
        ratios = np.log(np.linalg.norm(triples.positions - near[:, None], axis=2)).dot(_CENTRING)
    rotations, origins = np.empty((len(triples), 3, 3)), np.empty((len(triples), 3))
    rows, inverse = np.arange(len(triples)), np.tile(np.eye(3), (len(triples), 1, 1))
    step = before = np.zeros_like(ratios)
    for _ in range(_MAX_CORRECTIONS):
        lengths = evaluate(scaled_lengths, triples.positions, triples.bearings, ratios)
        points = triples.bearings * lengths[..., None]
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
