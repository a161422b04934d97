"""Paints lamps straight into a picture, sharing no code with the detector or the simulator."""

from dataclasses import dataclass

import cv2
import numpy as np

from vlp_localizer.model.lens import Lens
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site

ROW_RATE = 30000.0
_FINE = 6  # samples a pixel, each way


@dataclass(frozen=True)
class Light:
    u: float
    v: float
    size: float = 30.0
    chips: str = "1"
    """Repeated: 1 is on, 0 is off, h is half."""
    rows_per_chip: float = 3.0
    phase: float = 0.0
    """Chips sent before the top row."""
    level: float = 180.0
    square: bool = False
    aspect: float = 1.0
    angle: float = 0.0
    slant: float = 0.0
    """One side is this share darker than the other."""
    dome: float = 0.0
    """The rim is this share darker than the middle."""
    halo: float = 0.0
    """Grey levels of the halo's middle."""
    halo_size: float = 12.0


def tone(u, v, hz, size=30.0, **others):
    return Light(u, v, size, "10", ROW_RATE / hz / 2, **others)


def paint(lights, shape=(240, 320), *, exposure=1.5, blur=0.7, blur_last=False, noise=2.0, background=12.0,
          gamma=1.0, seed=0):  # fmt: skip
    """A picture read from top to bottom. `exposure` is in rows. `blur_last` smears the stripes too."""
    picture = np.zeros(shape, np.float32)
    for light in lights:
        reach = int(
            0.75 * light.size * max(light.aspect, 1) + 4 * blur + 3 + 5 * light.halo_size * bool(light.halo)
        )
        left, top = int(light.u) - reach, int(light.v) - reach
        rows, columns = top + np.arange(2 * reach), left + np.arange(2 * reach)
        face, sent = _face(light, columns, rows), _sent(light, rows, exposure)[:, None]
        face = _blurred(face * sent, blur) if blur_last else _blurred(face, blur) * sent
        in_rows, in_columns = (rows >= 0) & (rows < shape[0]), (columns >= 0) & (columns < shape[1])
        picture[np.ix_(rows[in_rows], columns[in_columns])] += face[np.ix_(in_rows, in_columns)]
    picture = 255 * ((picture + background) / 255) ** (1 / gamma)
    picture += noise * np.random.default_rng(seed).standard_normal(shape, np.float32)
    return np.clip(np.rint(picture), 0, 255).astype(np.uint8)


def camera(shape=(240, 320), row_rate_hz=ROW_RATE, **others):
    height, width = shape
    return Camera(Lens(width, height, 500, 500, (width - 1) / 2, (height - 1) / 2), row_rate_hz, **others)


def tone_site(*tones):
    """LED 1 has the first tone, and so on."""
    return Site(tuple(Led(i, tone_hz=hz) for i, hz in enumerate(tones, 1)), Signal("tones"))


def nearest(blobs, light):
    """The blob closest to a light, and how many pixels off it is."""
    blob = min(blobs, key=lambda blob: np.hypot(blob.u - light.u, blob.v - light.v))
    return blob, float(np.hypot(blob.u - light.u, blob.v - light.v))


def _face(light, columns, rows):
    within = (np.arange(_FINE) + 0.5) / _FINE - 0.5
    x = ((columns[:, None] + within).ravel() - light.u).astype(np.float32)
    y = ((rows[:, None] + within).ravel() - light.v).astype(np.float32)[:, None]
    cos, sin = float(np.cos(light.angle)), float(np.sin(light.angle))
    along, across = (
        (x * cos + y * sin) * 2 / (light.size * light.aspect),
        (y * cos - x * sin) * 2 / light.size,
    )
    radius = np.maximum(np.abs(along), np.abs(across)) if light.square else np.hypot(along, across)
    fine = (radius <= 1) * (1 - light.slant * (along + 1) / 2) * (1 - light.dome * radius**2)
    face = light.level * cv2.resize(
        fine.astype(np.float32), (len(columns), len(rows)), interpolation=cv2.INTER_AREA
    )
    distance = np.hypot(columns - light.u, rows[:, None] - light.v)
    return face + light.halo * np.exp(-distance / light.halo_size)


def _sent(light, rows, exposure):
    instants = rows[:, None] + exposure * ((np.arange(32) + 0.5) / 32 - 0.5)
    chips = np.array([{"1": 1.0, "0": 0.0, "h": 0.5}[chip] for chip in light.chips])
    return chips[np.floor(instants / light.rows_per_chip + light.phase).astype(int) % len(chips)].mean(1)


def _blurred(face, sigma):
    return cv2.GaussianBlur(face, (0, 0), sigma) if sigma else face
