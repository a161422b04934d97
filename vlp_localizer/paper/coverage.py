"""How many LEDs each method needs, and the share of the room in which that many are heard."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.light import Photodiode, received_power
from vlp_localizer.model.options import Options
from vlp_localizer.model.rotations import unit
from vlp_localizer.model.types import Array
from vlp_localizer.paper.methods import REQUIRED
from vlp_localizer.paper.setting import LEDS, ROOM, SNR_DB, Setting, measure, random_ceiling
from vlp_localizer.solvers.solve import solve
from vlp_localizer.solvers.triangle import choose_triple
from vlp_localizer.solvers.upright import levelling, turned

FOVS_DEG = tuple(range(0, 85, 5))
ATTITUDES = ("upright", "aimed")
"""The paper does not say how the receiver is held: facing up, or at the middle of the ceiling."""
LED_COUNTS = (2, 3, 4, 5, 6)
_GRID = 0.05
_AMPERES = 2.2 * 2 * 1e-4 / (2 * np.pi) * 0.5
"""On the axis at 1 m, before the concentrator: 2.2 W, order 1, 1 cm^2 and 0.5 A/W."""
_REFRACTIVE_INDEX = 1.5
_NOISE_AMPERES = np.sqrt(2 * 1.602e-19 * 5e-3 * 1e5)
"""Assumed, since the paper gives none: the shot noise of 5 mA of daylight over 100 kHz."""
_CEILINGS, _POSES = 12, 10
_ENOUGH = 0.9
_EXACT = 1e-3


def coverage() -> dict[tuple[int, str, str], Array]:
    """(dimensions, attitude, method) -> the share of the grid that is covered at each of `FOVS_DEG`."""
    subsets = (np.arange(2 ** len(LEDS))[:, None] >> np.arange(len(LEDS))) & 1
    is_triangle = choose_triple(np.tile(LEDS.positions, (len(subsets), 1, 1)), 1.0 * subsets)[1]
    levels = np.arange(round(ROOM[2] / _GRID)) * _GRID
    shares = {}
    for attitude in ATTITUDES:
        layers = np.array([_heard_subsets(z, attitude) for z in levels])
        for method, counts in REQUIRED.items():
            for dimensions, share, count in zip((2, 3), (layers[0], layers.mean(0)), counts):
                shares[dimensions, attitude, method] = share @ (is_triangle & (subsets.sum(1) >= count))
    return shares


def _heard_subsets(z: float, attitude: str) -> Array:
    """(fields of view, 2^L) the share of one level of the grid that hears each subset of the LEDs."""
    x, y = np.meshgrid(*(np.linspace(0, size, round(size / _GRID) + 1) for size in ROOM[:2]))
    places = np.column_stack([x.ravel(), y.ravel(), np.full(x.size, z)])
    facing = (
        unit(ROOM * (0.5, 0.5, 1) - places) if attitude == "aimed" else np.tile((0.0, 0.0, 1.0), (x.size, 1))
    )
    currents = _AMPERES * received_power(
        LEDS, Photodiode(fov_deg=90), levelling(facing).swapaxes(1, 2), places
    )
    cosines = (unit(LEDS.positions - places[:, None]) * facing[:, None]).sum(-1)
    shares = []
    for fov in np.radians(FOVS_DEG):
        least = _NOISE_AMPERES * 10 ** (SNR_DB / 20) * (np.sin(fov) / _REFRACTIVE_INDEX) ** 2
        heard = (cosines >= np.cos(fov)) & (currents >= least)
        shares.append(np.bincount(heard @ 2 ** np.arange(len(LEDS)), minlength=2 ** len(LEDS)) / len(places))
    return np.array(shares)


def solvable(seed: int) -> dict[tuple[int, str], Array]:
    """(dimensions, method) -> for each of `LED_COUNTS`, the share of noise-free epochs solved exactly.

    The receiver is level, which only RSSR is told, under random ceilings. In 2D all but PnP know the height.
    """
    rng = np.random.default_rng(seed)
    exact, stated = (Setting(3, 0.0, 0.0, sigma, fov_deg=80.0) for sigma in (0.0, 1e-4))
    shares = {(dimensions, method): np.zeros(len(LED_COUNTS)) for dimensions in (2, 3) for method in REQUIRED}
    for column, _ in np.ndindex(len(LED_COUNTS), _CEILINGS):
        rotations = turned(np.eye(3), rng.uniform(-np.pi, np.pi, _POSES))
        positions = rng.random((_POSES, 3)) * (*ROOM[:2], 0.0)
        observation = measure(
            exact, rotations, positions, rng, random_ceiling(LED_COUNTS[column], rng)
        ).observation
        observation.rss_sigmas[:] = stated.rss_sigma
        for dimensions, method in shares:
            options = Options(method, height=0.0 if dimensions == 2 and method != "pnp" else None)
            errors = np.linalg.norm(
                solve(observation, stated.receiver, options).positions - positions, axis=1
            )
            shares[dimensions, method][column] += np.mean(errors < _EXACT) / _CEILINGS
    return shares


def required(shares: Array) -> float:
    """The fewest LEDs with which nine epochs in ten are solved."""
    return next((count for count, share in zip(LED_COUNTS, shares) if share >= _ENOUGH), np.nan)
