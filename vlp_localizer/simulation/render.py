"""Pictures of a scene through a real lens and a rolling shutter.

Only a patch around each lamp is computed. Each of its pixels casts a ray, from the pose at that line's time,
onto the lamp's plane. The optics then spread the light, and last each line takes the share of its exposure
for which the lamp was on, so that a halo has stripes too.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import lru_cache

import cv2
import numpy as np

from vlp_localizer.model.lens import Lens
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.types import SECOND, Array
from vlp_localizer.simulation.scene import Box, Lamp, Scene
from vlp_localizer.simulation.shutter import PosesAt, exposed_pixels

DEFAULT_EXPOSURE = 50e-6
_RAY_STEP = 4  # Pixels between exact rays. Interpolating the rest is good to 0.01 px on a wide lens.
_NOISE_OFFSETS = 1 << 18  # Each picture takes its noise from one bank, starting at one of this many places.
_ANGLES = np.linspace(0.0, 2 * np.pi, 16, endpoint=False)
_CIRCLE = np.stack([np.cos(_ANGLES), np.sin(_ANGLES)], axis=1)
_SQUARE = _CIRCLE / np.abs(_CIRCLE).max(1, keepdims=True)
_PATCH_SLACK = 0.03  # Share of a patch's size that covers the curve between two points of the outline.
_BLUR_REACH = 3.5  # Standard deviations.
_HOUSING = 0.04  # Metres of dark frame around a lamp that lights the ceiling.


@dataclass(frozen=True)
class Imaging:
    """How light becomes grey levels. They hold for any exposure time, as if the gain made up for it."""

    brightness: float = 200.0
    """Added by an LED of gain 1 that is on. Above 255 it saturates."""
    background: float = 12.0
    noise: float = 2.0
    shot_noise: float = 0.2
    """Further noise, times the root of a lamp's grey level."""
    blur: float = 0.7
    """Standard deviation in pixels."""
    halo: float = 0.0
    """Share of the light that the lens scatters widely."""
    halo_size: float = 8.0
    """Standard deviation of that scatter in pixels."""
    gamma: float = 1.0


class Renderer:
    def __init__(self, scene: Scene, camera: Camera, imaging: Imaging | None = None, seed: int = 0) -> None:
        assert camera.lens is not None
        self._scene, self._camera, self._lens = scene, camera, camera.lens
        self._imaging = imaging = imaging or Imaging()
        self._exposure = camera.exposure or DEFAULT_EXPOSURE
        self._by_columns = camera.readout.startswith("columns")
        self._rays = _ray_map(self._lens)
        self._rng = np.random.default_rng(seed)
        self._normal = self._rng.standard_normal(self._rays.size // 3 + _NOISE_OFFSETS, dtype=np.float32)
        self._empty = np.clip(np.rint(imaging.background + imaging.noise * self._normal), 0, 255).astype("u1")
        self._outlines = np.array([_outline(lamp) for lamp in scene.lamps]).reshape(-1, len(_CIRCLE), 3)
        self._centres = self._outlines.mean(1)
        self._radii = np.linalg.norm(self._outlines - self._centres[:, None], axis=2).max(1)

    def render(self, t: int, motion: Pose | Trajectory, impostors: Mapping[int, int] | None = None) -> Array:
        """(height, width) uint8.

        `t` is the middle of the middle row's exposure, and `motion` is map_from_base, one pose for a
        camera at rest. `impostors` maps an LED's id to the id whose signal it shows in this picture.
        """
        picture = self._draw(self._empty, (self._lens.height, self._lens.width)).copy()
        if not self._scene.dark(t):
            path = Trajectory.from_poses([(t, motion)]) if isinstance(motion, Pose) else motion
            poses_at = self._sweep(t, path)
            for lamp, window, boxes in self._in_view(poses_at):
                if impostors and lamp.led is not None and lamp.led in impostors:
                    lamp = replace(lamp, led=impostors[lamp.led])
                light = self._light(lamp, window, boxes, poses_at, float(self._scene.seconds(t)))
                light += self._imaging.shot_noise * np.sqrt(light) * self._draw(self._normal, light.shape)
                picture[window] = np.clip(light + picture[window] + 0.5, 0, 255)
        if self._camera.mask is not None:
            picture[self._camera.mask == 0] = 0
        if self._imaging.gamma != 1.0:
            curve = 255.0 * (np.arange(256) / 255.0) ** (1.0 / self._imaging.gamma)
            picture = cv2.LUT(picture, np.rint(curve).astype(np.uint8))
        return picture

    def _draw(self, bank: Array, shape: tuple[int, ...]) -> Array:
        first = self._rng.integers(_NOISE_OFFSETS)
        return bank[first : first + shape[0] * shape[1]].reshape(shape)

    def _sweep(self, t: int, path: Trajectory) -> PosesAt:
        """The camera's motion during one picture, as a parabola through the first, middle and last line."""
        half = max(abs(float(self._camera.readout_delays(np.zeros(2)))), 1e-6)
        stamps = t + np.rint(np.array([-half, 0.0, half]) * SECOND).astype(np.int64)
        poses = path.sample(stamps).carrying(self._camera.mount or Pose())
        first, middle, last = np.concatenate([poses.rotations.reshape(3, 9), poses.positions], axis=1)
        slope, bend = (last - first) / 2, (last + first) / 2 - middle

        def poses_at(delays: Array) -> tuple[Array, Array]:
            share = delays[..., None] / half
            values = middle + share * (slope + share * bend)
            return values[..., :9].reshape(delays.shape + (3, 3)), values[..., 9:]

        return poses_at

    def _in_view(self, poses_at: PosesAt) -> list[tuple[Lamp, tuple[slice, slice], list[Box]]]:
        """Each lamp that may show, its part of the picture, and the boxes that hide some of it."""
        rotation, position = poses_at(np.zeros(()))
        offsets = self._centres - position
        distances = np.maximum(np.linalg.norm(offsets, axis=1), 1e-9)
        angles = np.arccos(np.clip(offsets @ rotation[:, 2] / distances, -1.0, 1.0))
        near = np.flatnonzero(angles - 2.0 * self._radii / distances < self._lens.half_diagonal + 0.1)
        outlines = self._outlines[near]
        hidden = np.array([box.blocks(position, outlines) for box in self._scene.boxes], dtype=bool)
        hidden = hidden.reshape((len(self._scene.boxes),) + outlines.shape[:2])
        shown = np.flatnonzero(~hidden.any(0).all(1))
        found = []
        for index, pixels in zip(shown, exposed_pixels(self._camera, outlines[shown], poses_at, rounds=2)):
            window = self._window(pixels)
            if window is not None:
                boxes = [box for box, hides in zip(self._scene.boxes, hidden[:, index]) if hides.any()]
                found.append((self._scene.lamps[near[index]], window, boxes))
        return found

    def _window(self, outline: Array) -> tuple[slice, slice] | None:
        size = np.array([self._lens.width, self._lens.height])
        if np.isnan(outline).any():  # It reaches behind the camera, so its outline does not bound it.
            return (slice(0, size[1]), slice(0, size[0])) if self._lens.contains(outline).any() else None
        imaging = self._imaging
        low, high = outline.min(0), outline.max(0)
        spread = _BLUR_REACH * (imaging.blur + (imaging.halo_size if imaging.halo else 0.0))
        margin = 2.0 + spread + _PATCH_SLACK * (high - low).max()
        (left, top), (right, bottom) = np.clip([low - margin, high + margin + 1], 0, size).astype(int)
        return (slice(top, bottom), slice(left, right)) if min(right - left, bottom - top) > 1 else None

    def _light(
        self, lamp: Lamp, window: tuple[slice, slice], boxes: list[Box], poses_at: PosesAt, seconds: float
    ) -> Array:
        """Grey levels that one lamp adds to its window."""
        rays = self._rays[window].swapaxes(0, 1) if self._by_columns else self._rays[window]
        span = window[self._by_columns]
        lines = np.arange(span.start, span.stop, dtype=float)
        delays = self._camera.readout_delays(np.stack([lines, lines], axis=1))
        light = _radiance(lamp, rays, *poses_at(delays), boxes)
        imaging = self._imaging
        if imaging.blur:
            light = cv2.GaussianBlur(light, (0, 0), imaging.blur)
        if imaging.halo:
            light += imaging.halo * (cv2.GaussianBlur(light, (0, 0), imaging.halo_size) - light)
        light *= imaging.brightness * lamp.brightness
        if lamp.led is not None:
            light *= np.abs(self._scene.emissions[lamp.led].mean(seconds + delays, self._exposure))[:, None]
        return light.T if self._by_columns else light


def _radiance(lamp: Lamp, rays: Array, rotations: Array, positions: Array, boxes: list[Box]) -> Array:
    """(H, W) brightness, 1 when seen face on, along rays (H, W, 3) from one camera pose for each line."""
    face_from_map = lamp.map_from_face.inverse()
    turns = (face_from_map.rotation @ rotations).astype(np.float32)
    origins = face_from_map.apply(positions).astype(np.float32)[:, :, None]
    directions = turns @ rays.swapaxes(1, 2)
    facing = np.maximum(-directions[:, 2], np.float32(1e-4))
    reach = origins[:, 2] / facing
    x, y = (origins[:, axis] + reach * directions[:, axis] for axis in (0, 1))
    half_length, half_width = map(float, lamp.half_size)
    if lamp.shape == "round":
        light = _inside(cv2.magnitude(x, y), half_width)
    else:
        light = _inside(x, half_length) * _inside(y, half_width)
    if lamp.tubes > 1:
        radius = half_width / lamp.tubes / 3
        places = np.linspace(radius - half_width, half_width - radius, lamp.tubes).tolist()
        light *= sum(_inside(y - place, radius) for place in places)
    if lamp.glow:
        behind = (
            np.maximum(np.abs(flat + lamp.drop / facing * directions[:, axis]) - half, 0.0)
            for axis, (flat, half) in enumerate([(x, half_length), (y, half_width)])
        )
        housing = _inside(x, half_length + _HOUSING) * _inside(y, half_width + _HOUSING)
        light += lamp.glow * (1.0 - housing) * np.exp(-0.5 * (cv2.magnitude(*behind) / lamp.drop) ** 2)
    light *= (directions[:, 2] < 0) & (reach > 0)
    if lamp.order != 1.0:
        light *= facing ** (lamp.order - 1.0)
    if lamp.uneven:
        light *= 1.0 - lamp.uneven * np.clip(0.5 + x / (2 * half_length), 0.0, 1.0)
    for box in boxes:
        hits = lamp.map_from_face.apply(np.stack([x, y, np.zeros_like(x)], axis=-1))
        light *= ~box.blocks(positions[:, None], hits)
    return light


def _inside(coordinate: Array, limit: float) -> Array:
    """The share of each pixel in which |coordinate| < limit."""
    slopes = (
        cv2.Sobel(coordinate, -1, dx, 1 - dx, ksize=1, borderType=cv2.BORDER_REPLICATE) for dx in (0, 1)
    )
    pixel = cv2.magnitude(*slopes) / 2 + 1e-9
    distance = np.abs(coordinate)
    share = np.minimum((limit - distance) / pixel + 0.5, np.minimum(2 * limit / pixel, 1.0))
    return np.maximum(share, 0.0)


def _outline(lamp: Lamp) -> Array:
    """(16, 3) points around all that it lights."""
    half_size = lamp.half_size + (5.0 * lamp.drop if lamp.glow else 0.0)
    flat = (_CIRCLE if lamp.shape == "round" else _SQUARE) * half_size
    return lamp.map_from_face.apply(np.pad(flat, ((0, 0), (0, 1))))


@lru_cache(maxsize=4)
def _ray_map(lens: Lens) -> Array:
    """(height, width, 3) the ray of every pixel; zero where the lens model has none."""
    us, vs = (
        np.arange(-1, size // _RAY_STEP + 2) * _RAY_STEP + (_RAY_STEP - 1) / 2
        for size in (lens.width, lens.height)
    )
    coarse = lens.bearings(np.stack(np.meshgrid(us, vs), axis=-1)).astype(np.float32)
    fine = cv2.resize(coarse, None, fx=_RAY_STEP, fy=_RAY_STEP, interpolation=cv2.INTER_LINEAR)
    return np.nan_to_num(fine[_RAY_STEP:, _RAY_STEP:][: lens.height, : lens.width])
