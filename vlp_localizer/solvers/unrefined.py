"""The published estimators as they stand, with the covariance that each really has.

The joint fit has already vouched for the measurements. Here an estimator's pose replaces the fit's. Its
covariance comes from running it on ideal measurements at the fitted pose, under a fixed set of
noise samples. That counts its bias too, as from ignoring the photodiode's offset.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache

import numpy as np

from vlp_localizer.model.fix import Status
from vlp_localizer.model.rotations import exp, log, unit
from vlp_localizer.model.types import Array
from vlp_localizer.solvers import ca_rssr, pnp
from vlp_localizer.solvers.eca_rssr import closed_form
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.solutions import Solutions
from vlp_localizer.solvers.starts import strengths, triples
from vlp_localizer.solvers.triangle import choose_triple, dot
from vlp_localizer.solvers.verdict import VAGUE

Estimator = Callable[[Problem, Array, Array], tuple[Array, Array]]
"""(problem, the sensor's (N,) height over the base, its (N, 3) place in the joint fit) -> map_from_sensor."""
_INPUTS = 6
"""Of each LED: two of its bearing, its RSS, and its three coordinates."""
_SPARE_SAMPLES = 22
"""Samples beyond one for each input, which would do for a linear estimator."""
_DISAGREEMENT = 50.0
"""Squared sigmas between an estimate and the joint fit beyond which the estimator has gone astray."""
_MAX_CELLS = 100_000
"""LEDs times perturbed epochs that are held at once."""


def replace_with_estimates(problem: Problem, out: Solutions, slots: Array) -> None:
    """Where no published estimator applies, as with two LEDs and a known tilt, the joint fit stays."""
    epochs = np.flatnonzero(out.ok[slots])
    problem, slots = problem[epochs], slots[epochs]
    problem = problem.keeping(out.used[slots], out.used_rss[slots])
    both = problem.seen & problem.heard
    corners, is_triangle = choose_triple(problem.positions, strengths(problem) * both)
    if problem.rig.options.method == "ca-rssr":
        enough = is_triangle & (both.sum(1) >= ca_rssr.needed(problem))
        out.refuse(slots[~enough], Status.BAD_FIT)
        rows = np.flatnonzero(enough)
        _estimate(
            lambda own, rises, _: ca_rssr.ca_rssr(own, rises), problem[rows], both.shape[1], out, slots[rows]
        )
        return
    rows, compensate = np.flatnonzero(is_triangle), problem.rig.compensates
    three = triples(problem, corners, problem.up)[rows]
    _estimate(lambda own, _, near: closed_form(own, compensate, near), three, 3, out, slots[rows])
    out.method[slots[~is_triangle & (both.sum(1) < np.minimum(problem.seen.sum(1), 3))]] = "pnp"
    ordered, has_triangle = pnp.triangle_first(problem)
    rows = np.flatnonzero(~is_triangle & has_triangle & (problem.seen.sum(1) >= pnp.NEEDED))
    out.method[slots[rows]] = "pnp"
    _estimate(lambda own, *_: pnp.p3p_and_fourth(own), ordered[rows], 3, out, slots[rows])


def _estimate(estimator: Estimator, problem: Problem, leds: int, out: Solutions, slots: Array) -> None:
    """Runs an estimator whose result depends on the first `leds` columns."""
    copies = len(_noise(leds))
    step = max(1, _MAX_CELLS // (copies * problem.seen.shape[1]))
    for start in range(0, len(slots), step):
        rows = np.arange(start, min(start + step, len(slots)))
        own, at, mount = problem[rows], slots[rows], problem.rig.base_from_sensor
        fitted, lever = (out.rotations[at], out.positions[at]), out.rotations[at] @ mount.position
        hints = lever[:, 2], fitted[1] + lever
        ideal = _perturbed(_ideal(own, fitted[0] @ mount.rotation, hints[1]), leds)
        rotations, positions = _base_poses(estimator, ideal, *(hint.repeat(copies, 0) for hint in hints))
        rotations, positions = rotations.reshape(-1, copies, 3, 3), positions.reshape(-1, copies, 3)
        errors = _difference(rotations, positions, fitted[0][:, None], fitted[1][:, None])
        solved = np.isfinite(errors).all(2)
        errors[~solved] = 0.0
        covariances = errors.transpose(0, 2, 1) @ errors / np.maximum(solved.sum(1), 1)[:, None, None]
        covariances += _prior_covariance(problem)
        estimate = _base_poses(estimator, own, *hints)
        gaps = _difference(*estimate, *fitted)[..., None]
        sigmas = (gaps * (np.linalg.inv(covariances + out.covariances[at]) @ gaps)).sum((1, 2))
        spokes = own.positions - fitted[1][:, None]
        nearest = np.where(own.seen, dot(spokes, spokes), np.inf).min(1)
        vague = np.trace(covariances[:, :3, :3], 0, 1, 2) > VAGUE**2 * nearest
        out.accept(at, *estimate, covariances)
        out.refuse(at[~(sigmas < _DISAGREEMENT) | (solved.mean(1) < 0.5) | vague], Status.BAD_FIT)


def _base_poses(estimator: Estimator, problem: Problem, rises: Array, near: Array) -> tuple[Array, Array]:
    """The estimator's map_from_base, with the tilt and the height put right where they are known."""
    rotations, positions = estimator(problem, rises, near)
    if problem.up is not None:
        up = (rotations @ problem.up[..., None])[..., 0]
        axes = np.cross(up, (0.0, 0.0, 1.0))
        sines = np.sqrt(dot(axes, axes)) + 1e-30
        rotations = exp(axes * (np.arctan2(sines, up[:, 2]) / sines)[:, None]) @ rotations
    rotations, positions = problem.rig.base_poses(rotations, positions)
    if problem.rig.options.height is not None:
        positions[:, 2] = problem.rig.options.height
    return rotations, positions


def _prior_covariance(problem: Problem) -> Array:
    options = problem.rig.options
    tilt = np.radians(options.tilt_sigma_deg) * (problem.up is not None)
    return np.diag(
        np.square([0, 0, options.height_sigma * (options.height is not None), tilt, tilt, 0]) + 1e-14
    )


def _ideal(problem: Problem, rotations: Array, positions: Array) -> Problem:
    """With the measurements that the model predicts at map_from_sensor poses."""
    points = (problem.positions - positions[:, None]) @ rotations
    ideal = problem.copy()
    ideal.bearings[:] = np.nan_to_num(unit(points))
    ideal.log_rss[:] = problem.light(points, problem.normals @ rotations)[0]
    return ideal if problem.up is None else replace(ideal, up=rotations[:, 2])


def _perturbed(problem: Problem, leds: int) -> Problem:
    """Each epoch once for every noise sample, with the inputs of its first LEDs moved by it."""
    samples = _noise(leds)
    owners, noise = np.arange(len(problem)).repeat(len(samples)), np.tile(samples, (len(problem), 1, 1))
    moved = problem[owners]
    per_pixel = np.linalg.pinv(problem.pixel_weights[:, :leds])[owners]
    bearings = moved.bearings[:, :leds]
    bearings[:] = np.nan_to_num(unit(bearings + (per_pixel @ noise[..., :2, None])[..., 0]))
    moved.log_rss[:, :leds] += noise[..., 2] * np.where(moved.heard, 1 / moved.rss_weights, 0)[:, :leds]
    moved.positions[:, :leds] += noise[..., 3:] * moved.map_sigmas[:, :leds, None]
    return moved


@cache
def _noise(leds: int) -> Array:
    """(K, leds, _INPUTS) fixed samples whose mean is exactly zero and whose covariance is the identity."""
    count = _INPUTS * leds + _SPARE_SAMPLES
    samples = np.random.default_rng(0).normal(size=(count, _INPUTS * leds))
    return np.sqrt(count) * np.linalg.qr(samples - samples.mean(0))[0].reshape(count, leds, _INPUTS)


def _difference(rotations: Array, positions: Array, from_rotations: Array, from_positions: Array) -> Array:
    """(..., 6) along the map's axes."""
    turns = log(rotations @ from_rotations.swapaxes(-1, -2))
    return np.concatenate([positions - from_positions, turns], axis=-1)
