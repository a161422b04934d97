"""Rotation matrices in batches. These run in the solvers' inner loops, where SciPy's call cost dominates."""

import math

import cv2
import numpy as np

from vlp_localizer.model.types import Array

_GENERATORS = np.array(
    [[0, 0, 0, 0, 0, -1, 0, 1, 0], [0, 0, 1, 0, 0, 0, -1, 0, 0], [0, -1, 0, 1, 0, 0, 0, 0, 0]], dtype=float
)
_IDENTITY = np.eye(3)


def skew(vectors: Array) -> Array:
    """(..., 3) -> (..., 3, 3), such that skew(a) @ b is the cross product of a and b."""
    return (vectors @ _GENERATORS).reshape(vectors.shape + (3,))


def exp(rotation_vectors: Array) -> Array:
    """(..., 3) axis times angle -> (..., 3, 3) rotation matrices, by Rodrigues' formula."""
    if rotation_vectors.ndim == 1:
        return cv2.Rodrigues(rotation_vectors.astype(float))[0]
    if rotation_vectors.shape == (1, 3):
        return exp(rotation_vectors[0])[None]
    angle = np.sqrt((rotation_vectors * rotation_vectors).sum(-1))[..., None, None] + 1e-30
    axis = skew(rotation_vectors) / angle
    return _IDENTITY + np.sin(angle) * axis + (1.0 - np.cos(angle)) * (axis @ axis)


def about_z(angle: float) -> Array:
    cosine, sine = math.cos(angle), math.sin(angle)
    return np.array(((cosine, -sine, 0.0), (sine, cosine, 0.0), (0.0, 0.0, 1.0)))


def log(rotations: Array) -> Array:
    """(..., 3, 3) -> (..., 3) axis times angle. At a half turn the axis is arbitrary."""
    flat = rotations.reshape(rotations.shape[:-2] + (9,))
    axes = flat.take((7, 2, 3), -1) - flat.take((5, 6, 1), -1) + 1e-100
    sines = np.sqrt((axes * axes).sum(-1))
    return axes * (np.arctan2(sines, flat[..., 0] + flat[..., 4] + flat[..., 8] - 1) / sines)[..., None]


def angle_between(first: Array, second: Array) -> Array:
    """(..., 3, 3) twice -> (...) radians of the rotation that takes one to the other."""
    chord = np.sqrt(((first - second) ** 2).sum((-1, -2)) / 8.0)
    return 2.0 * np.arcsin(np.minimum(chord, 1.0))


def yaw(rotations: Array) -> Array:
    """(..., 3, 3) -> (...) heading of the x axis in radians."""
    return np.arctan2(rotations[..., 1, 0], rotations[..., 0, 0])


def unit(vectors: Array) -> Array:
    """(..., 3) scaled to length one."""
    return vectors / np.sqrt((vectors * vectors).sum(-1, keepdims=True))
