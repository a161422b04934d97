"""The floor's true shape. It belongs to the place, so a robot that comes back finds the same tilt."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from vlp_localizer.model.types import Array

_WAVES = 24
_BEND = 0.08  # Metres. A ramp's tilt builds up over about five of these, as over a wheelbase.


@dataclass(frozen=True)
class Ramp:
    """The floor rises from `foot` to `top` over its whole width, and is level on either side."""

    foot: tuple[float, float]
    top: tuple[float, float]
    slope_deg: float = 5.0


@dataclass(frozen=True)
class Floor:
    slope_deg: float = 0.0
    """RMS along any one direction."""
    wavelengths: tuple[float, float] = (2.0, 6.0)
    ramps: tuple[Ramp, ...] = ()
    seed: int = 0

    @property
    def is_flat(self) -> bool:
        return not (self.slope_deg or self.ramps)

    def at(self, places: Array) -> tuple[Array, Array]:
        """(N, 2) places -> heights (N,), and their (N, 2) gradients."""
        heights, gradients = np.zeros(len(places)), np.zeros((len(places), 2))
        for wave, phase in self._waves():
            steepest, angles = 2 * math.radians(self.slope_deg) / math.sqrt(_WAVES), places @ wave + phase
            amplitude = steepest / math.hypot(*wave)
            heights += amplitude * np.sin(angles)
            gradients += amplitude * np.cos(angles)[:, None] * wave
        for ramp in self.ramps:
            length, rise = math.dist(ramp.foot, ramp.top), math.tan(math.radians(ramp.slope_deg))
            uphill = np.subtract(ramp.top, ramp.foot) / length
            past_foot, past_top = ((places - ramp.foot) @ uphill - [[0.0], [length]]) / _BEND
            heights += rise * _BEND * (np.logaddexp(0.0, past_foot) - np.logaddexp(0.0, past_top))
            gradients += rise * (expit(past_foot) - expit(past_top))[:, None] * uphill
        return heights, gradients

    def _waves(self) -> list[tuple[Array, float]]:
        """Wave vectors in evenly spread directions, and their phases."""
        if not self.slope_deg:
            return []
        rng = np.random.default_rng([self.seed, _WAVES])
        directions = np.pi * (np.arange(_WAVES) + rng.random()) / _WAVES
        numbers = 2 * np.pi / rng.uniform(min(self.wavelengths), max(self.wavelengths), _WAVES)
        vectors = numbers[:, None] * np.stack([np.cos(directions), np.sin(directions)], axis=1)
        return list(zip(vectors, rng.uniform(0, 2 * np.pi, _WAVES)))
