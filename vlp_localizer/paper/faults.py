"""Ways in which real light departs from the paper's model, each scaled to a given error of a reading."""

from __future__ import annotations

from dataclasses import replace
from functools import cache

import numpy as np

from vlp_localizer.model.light import received_power
from vlp_localizer.model.types import Array
from vlp_localizer.paper.setting import LEDS, ROOM, Setting, Trials, draw

FAULTS = {"gains": "unequal gains", "beam": "wrong beam width", "walls": "wall reflections"}
_PATCH = 0.5
"""Metres along the side of a piece of wall."""
_PILOT_RUNS = 4000


def with_fault(trials: Trials, setting: Setting, rng: np.random.Generator) -> Trials:
    if not setting.fault:
        return trials
    errors = strength(setting) * _unit_errors(trials, setting, rng)
    factors = 1 + errors if setting.fault == "walls" else np.exp(errors)
    return replace(trials, observation=replace(trials.observation, rss=trials.observation.rss * factors))


@cache
def strength(setting: Setting) -> float:
    """The gains' scatter, the excess Lambertian order or the walls' reflectance that gives `model_error`."""
    rng = np.random.default_rng(0)
    pilot = draw(setting, _PILOT_RUNS, rng)
    errors = _unit_errors(pilot, setting, rng)[pilot.observation.heard]
    return setting.model_error / float(np.sqrt(np.mean(errors**2)))


def reflected_power(setting: Setting, rotations: Array, positions: Array) -> Array:
    """(N, L) light that reaches the photodiode after one bounce off white, matt walls."""
    centres, normals = _walls()
    outward = centres[:, None] - LEDS.positions
    distances = np.linalg.norm(outward, axis=-1)
    emitted = ((outward * LEDS.normals).sum(-1) / distances) ** LEDS.orders
    lit = emitted * -(outward * normals[:, None]).sum(-1) / distances**3 * _PATCH**2
    diodes, facing = positions + rotations @ setting.photodiode.offset, rotations[:, :, 2]
    squared = (diodes**2).sum(1)[:, None] - 2 * diodes @ centres.T + (centres**2).sum(1)
    leaving = np.maximum(diodes @ normals.T - (centres * normals).sum(1), 0.0)
    arriving = facing @ centres.T - (facing * diodes).sum(1)[:, None]
    in_field = arriving >= np.sqrt(squared) * np.cos(np.radians(setting.fov_deg))
    # The patch's own area in the denominator keeps a receiver against the wall finite, as for a disc.
    return (in_field * leaving * arriving / squared / (np.pi * squared + _PATCH**2)) @ lit


def _unit_errors(trials: Trials, setting: Setting, rng: np.random.Generator) -> Array:
    """(N, L) relative errors of the readings at a strength of one."""
    heard = trials.observation.heard
    if setting.fault == "gains":
        return rng.normal(size=heard.shape)
    if setting.fault == "beam":
        spokes = LEDS.positions - trials.positions[:, None]
        return np.log(spokes[..., 2] / np.linalg.norm(spokes, axis=-1))
    direct = received_power(LEDS, setting.photodiode, trials.rotations, trials.positions)
    return reflected_power(setting, trials.rotations, trials.positions) / np.where(heard, direct, np.inf)


@cache
def _walls() -> tuple[Array, Array]:
    """Centres and inward normals of the patches, each (P, 3)."""
    centres, normals = [], []
    for axis, side in np.ndindex(2, 2):
        lines = [np.arange(_PATCH / 2, size, _PATCH) for size in ROOM]
        lines[axis] = np.array([side * ROOM[axis]])
        centres.append(np.stack(np.meshgrid(*lines), axis=-1).reshape(-1, 3))
        normals.append(np.tile((1 - 2 * side) * np.eye(3)[axis], (len(centres[-1]), 1)))
    return np.concatenate(centres), np.concatenate(normals)
