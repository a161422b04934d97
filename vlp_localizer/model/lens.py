"""Pixels to rays and back, for the lens models of `sensor_msgs/CameraInfo`."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from vlp_localizer.model.rotations import unit
from vlp_localizer.model.types import Array

MODELS = ("plumb_bob", "rational_polynomial", "equidistant")
_WIDEST_RAY = np.radians(89.0)
_NEWTON_STEPS = 12
_LAST_STEP = 0.01
"""Pixels. A Newton step this short leaves an error a hundred thousand times smaller."""


@dataclass(frozen=True)
class Lens:
    """Intrinsics. Pixel (0, 0) is the centre of the top-left pixel."""

    width: int
    height: int
    fx: float
    fy: float
    cx: float
    cy: float
    model: str = "plumb_bob"
    coefficients: tuple[float, ...] = ()

    @cached_property
    def matrix(self) -> Array:
        return np.array([[self.fx, 0.0, self.cx], [0.0, self.fy, self.cy], [0.0, 0.0, 1.0]])

    @cached_property
    def is_pinhole(self) -> bool:
        return self.model != "equidistant" and not any(self.coefficients)

    def contains(self, pixels: Array, margin: float = 0.0) -> Array:
        """(..., 2) -> (...) bool: inside the picture by at least `margin` pixels. NaN is outside."""
        low, high = margin - 0.5, np.array([self.width, self.height]) - 0.5 - margin
        return ((pixels >= low) & (pixels <= high)).all(-1)

    def project(self, points: Array) -> Array:
        """(..., 3) optical-frame points -> (..., 2) pixels, which may lie outside the picture.

        NaN behind the camera, and where the distortion polynomial has folded back on itself.
        """
        flat = np.asarray(points, dtype=float).reshape(-1, 3)
        valid = np.hypot(flat[:, 0], flat[:, 1]) < flat[:, 2] * self._max_radius
        pixels = np.full((len(flat), 2), np.nan)
        if valid.any():
            pixels[valid] = self._distort(flat[valid, :2] / flat[valid, 2:])[0]
        return pixels.reshape(np.shape(points)[:-1] + (2,))

    def bearings(self, pixels: Array) -> Array:
        """(..., 2) pixels -> (..., 3) unit rays. NaN for a pixel that no ray reaches."""
        return self.bearings_and_jacobians(pixels)[0]

    def bearings_and_jacobians(self, pixels: Array) -> tuple[Array, Array]:
        """Unit rays (..., 3), and (..., 2, 3) pixels moved per small change of each ray."""
        flat = np.asarray(pixels, dtype=float).reshape(-1, 2)
        plane, slope = self._undistort(flat)
        rays = unit(np.concatenate([plane, np.ones((len(plane), 1))], axis=1))
        jacobians = np.concatenate([slope, -slope @ plane[:, :, None]], axis=2) / rays[:, 2, None, None]
        shape = np.shape(pixels)[:-1]
        return rays.reshape(shape + (3,)), jacobians.reshape(shape + (2, 3))

    @cached_property
    def half_diagonal(self) -> float:
        """Radians from the optical axis to the farthest corner of the picture."""
        corners = np.array([[u, v] for u in (0, self.width - 1) for v in (0, self.height - 1)], dtype=float)
        angles = np.arccos(self.bearings(corners)[:, 2])
        return float(np.nan_to_num(angles, nan=np.arctan(self._max_radius)).max())

    @cached_property
    def _padded_coefficients(self) -> Array:
        padded = np.zeros(4 if self.model == "equidistant" else 14)
        given = self.coefficients[: len(padded)]
        padded[: len(given)] = given
        return padded

    @cached_property
    def _radial_profile(self) -> tuple[Array, Array]:
        """Undistorted and distorted radii on the plane z = 1, as far out as the second keeps growing."""
        radii = np.tan(np.linspace(0.0, _WIDEST_RAY, 891))
        along_x = np.stack([radii, np.zeros_like(radii)], axis=1)
        distorted = (self._distort(along_x)[0][:, 0] - self._distort(-along_x)[0][:, 0]) / (2 * self.fx)
        folds = np.flatnonzero(~(np.diff(distorted) > 0))
        end = folds[0] + 1 if len(folds) else len(radii)
        return radii[:end], distorted[:end]

    @cached_property
    def _max_radius(self) -> float:
        return 1e6 if self.is_pinhole else float(self._radial_profile[0][-1])

    def _distort(self, plane: Array) -> tuple[Array, Array]:
        """(K, 2) points on z = 1 -> pixels (K, 2) and their derivatives (K, 2, 2)."""
        if self.is_pinhole:
            slope = np.broadcast_to(self.matrix[:2, :2], (len(plane), 2, 2))
            return plane * (self.fx, self.fy) + (self.cx, self.cy), slope
        points = np.concatenate([plane, np.ones((len(plane), 1))], axis=1)[:, None, :]
        # Moving a point is moving the translation, whose columns OpenCV's Jacobian holds.
        fisheye = self.model == "equidistant"
        project, column = (cv2.fisheye.projectPoints, 11) if fisheye else (cv2.projectPoints, 3)
        zero = np.zeros((3, 1))
        pixels, jacobian = project(points, zero, zero, self.matrix, self._padded_coefficients)  # type: ignore[operator,unused-ignore]
        return pixels.reshape(-1, 2), jacobian[:, column : column + 2].reshape(-1, 2, 2)

    def _undistort(self, pixels: Array) -> tuple[Array, Array]:
        """Inverts `_distort` by Newton's method. OpenCV's own inverse stops pixels short on wide lenses."""
        plane = (pixels - (self.cx, self.cy)) / (self.fx, self.fy)
        if self.is_pinhole:
            return plane, self._distort(plane)[1]
        radii, distorted = self._radial_profile
        radius = np.hypot(plane[:, :1], plane[:, 1:])
        slope, missed = np.zeros((len(plane), 2, 2)), np.zeros(len(plane), bool)
        with np.errstate(all="ignore"):
            plane *= np.interp(radius, distorted, radii) / np.maximum(radius, 1e-300)
            for _ in range(_NEWTON_STEPS if len(plane) else 0):
                reached, slope = self._distort(plane)
                (du, dv), (a, b, c, d) = (pixels - reached).T, slope.reshape(-1, 4).T
                plane += (np.array([d * du - b * dv, a * dv - c * du]) / (a * d - b * c)).T
                missed = np.hypot(du, dv) >= _LAST_STEP
                plane[np.hypot(*plane.T) >= self._max_radius] = np.nan
                if not np.count_nonzero(missed):
                    break
        plane[missed] = np.nan
        return plane, slope
