"""Boxes, and uint8 masks that are 255 where set."""

from __future__ import annotations

from functools import lru_cache

import cv2
import numpy as np

from vlp_localizer.model.types import Array

Box = tuple[int, int, int, int]
"""Left, top, width, height."""


@lru_cache(maxsize=512)
def kernel(rows: int, columns: int) -> Array:
    return np.ones((rows, columns), np.uint8)


def above(picture: Array, level: float) -> Array:
    return cv2.threshold(picture, level, 255, cv2.THRESH_BINARY)[1].astype(np.uint8, copy=False)


def bridged(mask: Array, rows: int) -> Array:
    """The picture with its dark gaps of up to `rows` along the readout filled."""
    if rows < 1:
        return mask
    rows = min(rows, len(mask))
    padded = cv2.copyMakeBorder(mask, 0, rows, 0, 0, cv2.BORDER_CONSTANT)
    trailing = cv2.dilate(padded, kernel(rows + 1, 1), anchor=(0, rows))
    return cv2.erode(trailing, kernel(rows + 1, 1), anchor=(0, 0))[: len(mask)]


def outlines(mask: Array, origin: tuple[int, int] = (0, 0)) -> list[Array]:
    """The outer contours, each (N, 1, 2), of a mask whose corner is at `origin`."""
    return list(cv2.findContours(mask, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE, offset=origin)[0])


def filled(contours: list[Array], box: Box) -> Array:
    """A mask covering the box, set on and inside the contours."""
    canvas = np.zeros((box[3], box[2]), np.uint8)
    return cv2.drawContours(canvas, contours, -1, (255,), cv2.FILLED, offset=(-box[0], -box[1]))


def crop(picture: Array, box: Box) -> Array:
    x, y, w, h = box
    return picture[y : y + h, x : x + w]


def bounds(contour: Array) -> Box:
    x, y, w, h = cv2.boundingRect(contour)
    return x, y, w, h


def scaled(box: Box, factor: int) -> Box:
    return box[0] * factor, box[1] * factor, box[2] * factor, box[3] * factor


def grown(box: Box, across: int, along: int, limit: Box) -> Box:
    """The box with margins across and along the readout, as far as it stays within `limit`."""
    x, y = max(box[0] - across, limit[0]), max(box[1] - along, limit[1])
    right = min(box[0] + box[2] + across, limit[0] + limit[2])
    bottom = min(box[1] + box[3] + along, limit[1] + limit[3])
    return x, y, right - x, bottom - y


def gaps(a: Box, b: Box) -> tuple[int, int]:
    """Columns and rows between two boxes; negative where they overlap."""
    return max(a[0] - b[0] - b[2], b[0] - a[0] - a[2]), max(a[1] - b[1] - b[3], b[1] - a[1] - a[3])
