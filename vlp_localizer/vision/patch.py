"""The pixels of one spot at full resolution, and how to part two lamps that share them."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import cv2
import numpy as np

from vlp_localizer.model.types import Array
from vlp_localizer.vision.cores import CORE_LEVEL
from vlp_localizer.vision.masks import Box, above, bridged, crop, filled, kernel, outlines
from vlp_localizer.vision.spots import Spot

SATURATED = 250  # JPEG ringing takes a few levels off white
_LIT_CEILING = 25  # grey levels of background from which its slope is worth removing
_CONVEX = 0.95  # share of its hull that a shape without a waist fills; two discs fill 0.88
_MIN_PIXELS = 3  # fewer are hot pixels
_MAX_PARTS = 6


@dataclass(frozen=True, eq=False)
class Patch:
    light: Array
    """(h, w) float32 grey levels over the background; zero where hidden or a neighbour's."""
    left: int
    top: int
    hidden: Array | None
    """(h, w) uint8, set where the lamp may go on unseen: the mask, the border. None: nowhere."""
    peak: float
    white: float
    """The value of `light` from which a pixel is saturated."""
    noise: float

    @property
    def saturated(self) -> bool:
        return self.peak >= self.white


def cut_patch(picture: Array, masked: Array | None, spot: Spot, glow: bool = False) -> Patch:
    """The spot's core, or all of its glow. `masked` is uint8, 255 on the pixels to ignore."""
    x, y, w, h = box = spot.glow if glow else spot.box
    grey = crop(picture, box)
    hidden = _border(box, picture.shape, spot.cell)
    # A low quantile, since the sides may hold the lit stripes of a halo.
    sides = np.sort(grey[:, :: w - 1], axis=None, kind="stable")
    darkest, low, middle = sides.item(h // 8), sides.item(h // 2), sides.item(h)
    background = min(low + 0.5 * spot.noise, middle, spot.backdrop + spot.noise)
    light = grey.astype(np.float32, order="C")
    light -= background
    if darkest > _LIT_CEILING and middle - darkest > 2.0 * spot.noise + 2.0 and hidden is None:
        light -= _slope(light)
    if spot.foreign is not None and not glow:
        light[cv2.resize(spot.foreign, (w, h), interpolation=cv2.INTER_NEAREST) > 0] = 0.0
    peak = cv2.minMaxLoc(light)[1]
    if sides.item(-1) - background > peak / 2:  # the lamp may run on into other light
        hidden = np.zeros((h, w), np.uint8) if hidden is None else hidden
        hidden[:, :: w - 1][light[:, :: w - 1] > peak / 2] = 255
    if masked is not None and (covered := crop(masked, box)).any():
        light[covered > 0] = 0.0
        peak = cv2.minMaxLoc(light)[1]
        covered = cv2.dilate(np.ascontiguousarray(covered), kernel(3, 3))
        hidden = covered if hidden is None else hidden | covered
    return Patch(light, x, y, hidden, peak, SATURATED - background, spot.noise)


def separate(patch: Patch, dark_rows: float) -> list[Patch]:
    """One patch for each piece of light that no dark stripe could join to another. Empty for specks."""
    lit = above(patch.light, max(CORE_LEVEL * patch.peak, 3.0 * patch.noise))
    if cv2.countNonZero(lit) < _MIN_PIXELS:
        return []
    pieces = outlines(bridged(lit, math.ceil(dark_rows)))
    if len(pieces) == 1:
        return [patch]
    masks = [_mask(piece, lit) for piece in sorted(pieces, key=cv2.contourArea)[: -_MAX_PARTS - 1 : -1]]
    sizes = [cv2.countNonZero(mask & lit) for mask in masks]
    least = max(_MIN_PIXELS, max(sizes) / 50)
    return [_without(patch, lit & ~mask, False) for mask, size in zip(masks, sizes) if size >= least]


def halves(patch: Patch, dark_rows: float) -> list[Patch]:
    """The patch cut in two at its waist, where two lamps may meet. Empty if it has no waist."""
    lit = above(patch.light, CORE_LEVEL * patch.peak)
    solid = bridged(lit, math.ceil(dark_rows))
    outline = max(outlines(solid), key=cv2.contourArea)[:, 0]
    hull = cv2.convexHull(outline)
    if cv2.contourArea(outline) > _CONVEX * cv2.contourArea(hull):
        return []
    depth = cv2.distanceTransform(_mask(hull, lit), cv2.DIST_L2, 3)[outline[:, 1], outline[:, 0]]
    first = outline[depth.argmax()]
    # The other side of the waist is deep too, near in space and far along the outline.
    steps = np.abs(np.arange(len(outline)) - depth.argmax())
    detour = np.minimum(steps, len(outline) - steps) / (np.hypot(*(outline - first).T) + 2.0)
    if depth.max() < 2.5 or detour.max() < 2.0:
        return []
    second = outline[detour.argmax()]
    cv2.line(solid, tuple(first.tolist()), tuple(second.tolist()), (0,), 2)
    pieces = sorted(outlines(solid), key=cv2.contourArea)[-2:]
    if len(pieces) < 2:
        return []
    return [_without(patch, lit & ~_mask(piece, lit), True) for piece in pieces]


def _slope(light: Array) -> Array:
    """The plane through the dark rows of the two sides, each side taken in an upper and a lower half."""
    h, w = light.shape
    corners = np.sort(light[: h // 2 * 2, :: w - 1].reshape(2, h // 2, 2), axis=1)[:, h // 8]
    down, across = np.diff(corners.mean(1)).item(), np.diff(corners.mean(0)).item()
    return corners.mean() + down * np.linspace(-1.0, 1.0, h)[:, None] + across * np.linspace(-0.5, 0.5, w)


def _mask(outline: Array, like: Array) -> Array:
    return filled([outline], (0, 0, like.shape[1], like.shape[0]))


def _without(patch: Patch, others: Array, touching: bool) -> Patch:
    """Removes the light of `others` and its fringe. What touches the lamp also hides its edge."""
    fringe = cv2.dilate(others, kernel(3, 3))
    light = np.where(fringe, np.float32(0.0), patch.light)
    hidden = patch.hidden
    if touching:
        fringe = cv2.dilate(fringe, kernel(3, 3))
        hidden = fringe if hidden is None else hidden | fringe
    return replace(patch, light=light, hidden=hidden, peak=cv2.minMaxLoc(light)[1])


def _border(box: Box, shape: tuple[int, ...], cell: int) -> Array | None:
    """Marks the sides of the box that lie on the picture's border, less than a cell being left over."""
    x, y, w, h = box
    sides = (y == 0, y + h > shape[0] - cell, x == 0, x + w > shape[1] - cell)
    if not any(sides):
        return None
    hidden = np.zeros((h, w), np.uint8)
    for side, line in zip(sides, (hidden[0], hidden[-1], hidden[:, 0], hidden[:, -1])):
        if side:
            line[:] = 255
    return hidden
