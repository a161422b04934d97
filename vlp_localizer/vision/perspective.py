"""The ceiling as the camera sees it, taken to be parallel to the base."""

from __future__ import annotations

import cv2
import numpy as np

from vlp_localizer.model.lens import Lens
from vlp_localizer.model.types import Array

_GRID, _FINER = 64, 4  # points a side, and times as many in the table of rays
_FARTHEST = 4.0  # heights from the zenith
_RESIDUE = 0.2  # of the terms: the picture is egg-shaped, and stripes choose which part of it is fitted
_MIN_ELEVATION = 0.15  # sine; towards the horizon too much depends on the base being level
_LOOKS_UP = 0.5  # sine of the elevation under which a camera is taken to face its lamps instead


class Ceiling:
    """Places on it are in units that make it one focal length high: pixels, when seen overhead."""

    def __init__(self, lens: Lens, up: Array, readout: int) -> None:
        """`up` is the base's z axis in the optical frame, and `readout` the pixel axis that is read along."""
        self.lens, self.height, self.readout = lens, lens.fy, readout
        up = up if up[2] > _LOOKS_UP else np.array([0.0, 0.0, 1.0])
        self._axes = np.vstack([np.linalg.svd(up[None])[2][1:], up])
        self._steps = du, dv = max(lens.width - 1, 1) / (_GRID - 1), max(lens.height - 1, 1) / (_GRID - 1)
        pixels = np.stack(np.meshgrid(du * np.arange(_GRID), dv * np.arange(_GRID), indexing="ij"), axis=-1)
        rays = lens.bearings(pixels) @ self._axes.T
        # Scaled so that they are linear in the pixels of a pinhole, or nearly so in those of a fisheye.
        scale = 1.0 if lens.model == "equidistant" else rays @ self._axes[:, 2:]
        # OpenCV interpolates in steps of 1/32, so the table is first made finer.
        side, finer = _FINER * (_GRID - 1) + 1, np.eye(2, 3) * _FINER
        self._rays = cv2.warpAffine(
            (rays / scale).astype(np.float32), finer, (side, side), borderMode=cv2.BORDER_REPLICATE
        )
        self._table = self._offsets(rays)

    def places(self, pixels: Array) -> Array:
        """(P, 2) -> (P, 2); NaN near the horizon."""
        grid = np.zeros((-(-len(pixels) // 64), 64, 2), np.float32)  # OpenCV limits a row's length
        grid.reshape(-1, 2)[: len(pixels)] = pixels[:, ::-1] * (
            _FINER / self._steps[1],
            _FINER / self._steps[0],
        )
        rays = cv2.remap(self._rays, grid, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)  # type: ignore[call-overload,unused-ignore]
        x, y, z = rays.reshape(-1, 3)[: len(pixels)].T.astype(float)
        scale = self.height / np.where(_FARTHEST * z > np.sqrt(x * x + y * y), z, np.nan)
        return np.array([x * scale, y * scale]).T

    def pixels(self, places: Array) -> Array:
        """(..., 2) -> (..., 2)."""
        return self.lens.project(places @ self._axes[:2] + self.height * self._axes[2])

    def offset(self, u: float, v: float, moments: tuple[float, float, float]) -> tuple[float, float, float]:
        """Pixels from the centre of a lamp's picture to the picture of its centre, and their error.

        One side is magnified more than the other. With g the map from pixels to places, J its Jacobian and C
        the picture's (uu, uv, vv) second moments, the offset is J⁻¹ (∇²g : C) / 2 + C ∇log|J|.
        """
        i = min(max(round(u / self._steps[0]), 0), _GRID - 1)
        j = min(max(round(v / self._steps[1]), 0), _GRID - 1)
        (a, b, c, d, e, f, g, h, error), (uu, uv, vv) = self._table[i, j].tolist(), moments
        return a * uu + (b + c) * uv + d * vv, e * uu + (f + g) * uv + h * vv, error * (uu + vv)

    def _offsets(self, rays: Array) -> Array:
        jacobian = self._gradient(rays[..., :2] / np.maximum(rays[..., 2:], 1e-3))
        det = jacobian[..., 0, 0] * jacobian[..., 1, 1] - jacobian[..., 0, 1] * jacobian[..., 1, 0]
        usable = (rays[..., 2] > _MIN_ELEVATION) & (np.abs(det) > 0)
        inverse = np.linalg.inv(np.where(usable[..., None, None], jacobian, np.eye(2)))
        bend = np.einsum("...ij,...jkl->...ikl", inverse, self._gradient(jacobian))
        growth = np.einsum("...iik->...k", bend)
        terms = bend / 2 + np.einsum("ik,...l->...ikl", np.eye(2), growth)
        terms = np.nan_to_num(terms * usable[..., None, None, None]).reshape(_GRID, _GRID, 8)
        return np.dstack([terms, _RESIDUE * np.linalg.norm(terms, axis=2)])

    def _gradient(self, field: Array) -> Array:
        return np.stack(np.gradient(field, *self._steps, axis=(0, 1), edge_order=2), axis=-1)
