"""From the centre of a lamp's picture to the picture of its centre.

Distortion and perspective magnify one side of a lamp more than the other. With g the map from pixels to the
ceiling, J its Jacobian and C the second moments of the lamp's picture, the centre lies at an offset of
J⁻¹ (∇²g : C) / 2 + C ∇log|J|. The ceiling is taken to be parallel to the base.
"""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.lens import Lens
from vlp_localizer.model.types import Array

_GRID = 48  # points a side
_RESIDUE = 0.2  # of the terms: the picture is egg-shaped, and stripes choose which part of it is fitted
_MIN_ELEVATION = 0.15  # sine; towards the horizon the offset depends too much on the base being level


class CentreOffsets:
    def __init__(self, lens: Lens, up: Array) -> None:
        """`up` is the base's z axis in the optical frame."""
        self._steps = du, dv = max(lens.width - 1, 1) / (_GRID - 1), max(lens.height - 1, 1) / (_GRID - 1)
        pixels = np.stack(np.meshgrid(du * np.arange(_GRID), dv * np.arange(_GRID), indexing="ij"), axis=-1)
        rays = lens.bearings(pixels)
        elevation = rays @ up
        ceiling = rays @ np.linalg.svd(up[None])[2][1:].T / np.maximum(elevation, 1e-3)[..., None]
        jacobian = self._gradient(ceiling)
        det = jacobian[..., 0, 0] * jacobian[..., 1, 1] - jacobian[..., 0, 1] * jacobian[..., 1, 0]
        usable = (elevation > _MIN_ELEVATION) & (np.abs(det) > 0)
        inverse = np.linalg.inv(np.where(usable[..., None, None], jacobian, np.eye(2)))
        bend = np.einsum("...ij,...jkl->...ikl", inverse, self._gradient(jacobian))
        growth = np.einsum("...iik->...k", bend)
        terms = bend / 2 + np.einsum("ik,...l->...ikl", np.eye(2), growth)
        terms = np.nan_to_num(terms * usable[..., None, None, None]).reshape(_GRID, _GRID, 8)
        self._table = np.dstack([terms, _RESIDUE * np.linalg.norm(terms, axis=2)])

    def at(self, u: float, v: float, moments: tuple[float, float, float]) -> tuple[float, float, float]:
        """Pixels to add to a centre, and their error, given the lamp's (uu, uv, vv) second moments."""
        i = min(max(round(u / self._steps[0]), 0), _GRID - 1)
        j = min(max(round(v / self._steps[1]), 0), _GRID - 1)
        (a, b, c, d, e, f, g, h, error), (uu, uv, vv) = self._table[i, j].tolist(), moments
        return a * uu + (b + c) * uv + d * vv, e * uu + (f + g) * uv + h * vv, error * (uu + vv)

    def _gradient(self, field: Array) -> Array:
        return np.stack(np.gradient(field, *self._steps, axis=(0, 1), edge_order=2), axis=-1)
