"""The line-of-sight light channel: P = gain * cos^m(phi) * cos^n(psi) / d^2.

phi is the angle at the LED, psi the angle at the photodiode, m the LED's Lambertian order and n the
photodiode's response order. The receiver's own gain is unknown, so only ratios of P mean anything.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from vlp_localizer.model.rotations import unit
from vlp_localizer.model.types import Array, Vector

if TYPE_CHECKING:
    from vlp_localizer.model.site import LedMap

_TINY = 1e-30


def lambertian_order(semi_angle_deg: Array | float) -> Array:
    return -np.log(2.0) / np.log(np.cos(np.radians(semi_angle_deg)))


def semi_angle_deg(order: Array | float) -> Array:
    return np.degrees(np.arccos(0.5 ** (1.0 / np.asarray(order))))


@dataclass(frozen=True)
class Photodiode:
    offset: Vector = (0.0, 0.0, 0.0)
    """From the camera in the optical frame; with no camera, from the base in the base frame."""
    normal: Vector = (0.0, 0.0, 1.0)
    fov_deg: float = 60.0
    """Half-angle."""
    response_order: float = 1.0
    """Sensitivity falls as cos(psi) to this power. A flat, bare diode has 1."""
    rss_sigma: float = 0.05
    """Relative error of a strong LED's RSS, model error included."""
    rss_noise: float = 0.0
    """Error in RSS units that does not shrink with the signal, so weak LEDs are trusted less."""
    min_rss: float = 0.0
    """A reading at or below this means "not heard"."""
    rss_scale: float = 0.0
    """RSS of an LED of gain 1, on axis at 1 m. Zero: unknown. Only photodiode-only fixes use it."""
    rss_scale_sigma: float = 0.05
    """Relative error of `rss_scale` in one epoch."""
    time_offset: float = 0.0

    @property
    def unit_normal(self) -> Array:
        return unit(np.array(self.normal, dtype=float))

    @property
    def unbounded(self) -> Photodiode:
        """The same diode with no edge to its field of view, for predicting a reading that exists."""
        return replace(self, fov_deg=90.0)

    def relative_sigma(self, rss: Array | float) -> Array:
        """Standard deviation of log RSS at each reading."""
        return np.hypot(self.rss_sigma, self.rss_noise / rss)


def log_power(
    spokes: Array, normals: Array, orders: Array, facing: Array, response: Array | float
) -> tuple[Array, Array, Array]:
    """Log RSS (...) at a gain of one, with its (..., 3) slopes along the spoke and along `facing`.

    Spokes (..., 3) run from the photodiode to each LED. `normals` and `facing` are the unit axes of the LEDs
    and of the photodiode, in the same frame. The cosines' signs are ignored, so that a fit can pass through
    impossible poses.
    """
    leaving, arriving = (spokes * normals).sum(-1) + _TINY, (spokes * facing).sum(-1) + _TINY
    squared, power = (spokes * spokes).sum(-1) + _TINY, orders + (response + 2)
    value = orders * np.log(np.abs(leaving)) + response * np.log(np.abs(arriving))
    incidence = (response / arriving)[..., None]
    along = (
        (orders / leaving)[..., None] * normals + incidence * facing - (power / squared)[..., None] * spokes
    )
    return value - 0.5 * power * np.log(squared), along, incidence * spokes


def received_power(
    leds: LedMap, photodiode: Photodiode, rotations: Array, positions: Array, rows: Array | None = None
) -> Array:
    """(..., L) RSS of each LED, zero outside the LED's half-space or the photodiode's field of view.

    rotations (..., 3, 3) and positions (..., 3) place the sensor frame (see `Receiver.base_from_sensor`)
    in the map. rows (L,) or (..., L) selects LEDs; the default is all.
    """
    pick = slice(None) if rows is None else rows
    diode = positions + rotations @ np.array(photodiode.offset, dtype=float)
    spokes, normals = leds.positions[pick] - diode[..., None, :], leds.normals[pick]
    facing = (rotations @ photodiode.unit_normal)[..., None, :]
    arriving, distances = (spokes * facing).sum(-1), np.sqrt((spokes * spokes).sum(-1))
    lit = ((spokes * normals).sum(-1) < 0) & (arriving > 0)
    lit &= arriving >= distances * np.cos(np.radians(photodiode.fov_deg))
    value = log_power(spokes, normals, leds.orders[pick], facing, photodiode.response_order)[0]
    return leds.gains[pick] * np.exp(np.where(lit, value, -np.inf))
