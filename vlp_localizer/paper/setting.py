"""The paper's room, and random receivers in it. docs/paper.md lists what the paper leaves open."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vlp_localizer.model.lens import Lens
from vlp_localizer.model.light import Photodiode, received_power
from vlp_localizer.model.observation import Observation, observe
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.rotations import exp
from vlp_localizer.model.sight import in_view
from vlp_localizer.model.site import Led, LedMap, Site
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.triangle import choose_triple
from vlp_localizer.solvers.upright import turned

ROOM = np.array([5.0, 5.0, 3.0])
_PLACES = ((1.0, 1.0), (1.0, 4.0), (4.0, 4.0), (4.0, 1.0), (2.5, 2.5))
LEDS = Site(tuple(Led(i + 1, (x, y, 3.0)) for i, (x, y) in enumerate(_PLACES)), position_sigma=0.0).map
LENS = Lens(640, 480, 800.0, 800.0, 320.0, 240.0)
"""Pixels are not clipped to its size: 640 x 480 would see 22 degrees, not the paper's 60."""
IMAGES = 10
"""Pictures averaged for one fix."""
SNR_DB = 13.6
RSS_SIGMA = 10 ** (-SNR_DB / 20) / np.sqrt(1000)
"""The mean of 1000 samples: 0.66 %."""
MAX_TILT_DEG = 30.0
MAX_HEIGHT = 2.0
_LEAST_PIXEL_SIGMA = 0.01
"""What the solvers are told when there is no image noise, since a weight cannot be infinite."""


@dataclass(frozen=True)
class Setting:
    """One cell of an experiment. The defaults are the reference setting."""

    dimensions: int = 3
    offset: float = 0.01
    image_noise: float = 2.5
    """Pixels, in one picture."""
    rss_sigma: float = RSS_SIGMA
    fault: str = ""
    """One of `faults.FAULTS`: a way in which the real light differs from the model."""
    model_error: float = 0.0
    """The fault's root-mean-square share of a reading. The receiver's `rss_sigma` includes it."""
    fov_deg: float = 60.0

    @property
    def pixel_sigma(self) -> float:
        return self.image_noise / np.sqrt(IMAGES)

    @cached_property
    def photodiode(self) -> Photodiode:
        sigma = math.hypot(self.rss_sigma, self.model_error)
        return Photodiode(offset=(self.offset, 0.0, 0.0), fov_deg=self.fov_deg, rss_sigma=sigma)

    @cached_property
    def receiver(self) -> Receiver:
        return Receiver(Camera(LENS, pixel_sigma=max(self.pixel_sigma, _LEAST_PIXEL_SIGMA)), self.photodiode)


@dataclass(frozen=True, eq=False)
class Trials:
    """True poses of the camera, and what was measured there."""

    rotations: Array
    positions: Array
    observation: Observation

    def __getitem__(self, rows: Array) -> Trials:
        return Trials(self.rotations[rows], self.positions[rows], self.observation[rows])


def random_ceiling(count: int, rng: np.random.Generator) -> LedMap:
    """LEDs at random over the middle of the room, where the paper's are."""
    places = rng.uniform(1.0, 4.0, (count, 2))
    return Site(tuple(Led(i, (x, y, ROOM[2])) for i, (x, y) in enumerate(places)), position_sigma=0.0).map


def tilts(rng: np.random.Generator, count: int, max_deg: float) -> Array:
    """(count, 3, 3) turns about a random level axis, by an angle uniform up to `max_deg`."""
    azimuths, angles = rng.uniform(0, 2 * np.pi, count), np.radians(rng.uniform(0, max_deg, count))
    return exp(np.stack([np.cos(azimuths), np.sin(azimuths), np.zeros(count)], axis=1) * angles[:, None])


def draw_poses(setting: Setting, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Random poses at which the photodiode hears three LEDs that are not in a row."""
    rotations, positions = np.empty((0, 3, 3)), np.empty((0, 3))
    while len(positions) < count:
        turns = turned(tilts(rng, count, MAX_TILT_DEG), rng.uniform(-np.pi, np.pi, count))
        places = rng.random((count, 3)) * (*ROOM[:2], MAX_HEIGHT * (setting.dimensions == 3))
        power = received_power(LEDS, setting.photodiode, turns, places)
        keep = choose_triple(np.tile(LEDS.positions, (count, 1, 1)), power)[1]
        rotations = np.concatenate([rotations, turns[keep]])
        positions = np.concatenate([positions, places[keep]])
    return rotations[:count], positions[:count]


def measure(
    setting: Setting, rotations: Array, positions: Array, rng: np.random.Generator, leds: LedMap = LEDS
) -> Trials:
    """Noisy pixels and RSS of the LEDs within the photodiode's field of view."""
    power = received_power(leds, setting.photodiode, rotations, positions)
    pixels = LENS.project(in_view(leds.positions, rotations, positions))
    pixels[power == 0] = np.nan
    pixels += rng.normal(0, setting.pixel_sigma, pixels.shape)
    rss = power * (1 + rng.normal(0, setting.rss_sigma, power.shape))
    rows = np.broadcast_to(np.arange(len(leds)), power.shape)
    return Trials(rotations, positions, observe(leds, setting.receiver, rows, pixels, rss))


def draw(setting: Setting, count: int, rng: np.random.Generator) -> Trials:
    return measure(setting, *draw_poses(setting, count, rng), rng)
