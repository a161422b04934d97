"""Draws blobs on their picture."""

from __future__ import annotations

import math
from collections.abc import Iterable

import cv2
import numpy as np

from vlp_localizer.model.measurements import Blob
from vlp_localizer.model.types import Array

_NAMED, _STRIPED, _PLAIN = (80, 255, 80), (0, 200, 255), (255, 160, 90)  # green, amber, blue
_GAMMA = (255 * np.linspace(0.0, 1.0, 256) ** 0.6).astype(np.uint8)  # short exposures are nearly black


def draw(luma: Array, blobs: Iterable[Blob]) -> Array:
    """(H, W) uint8 -> (H, W, 3) BGR. Each blob is labelled with its LED or else its rate.

    A long lamp is boxed, one of unknown size is crossed, and any other is ringed.
    """
    picture = cv2.cvtColor(cv2.LUT(luma, _GAMMA), cv2.COLOR_GRAY2BGR)
    scale = max(1.0, max(luma.shape) / 1280)
    thickness, font = round(1.5 * scale), cv2.FONT_HERSHEY_SIMPLEX
    for blob in blobs:
        colour = _NAMED if blob.led is not None else _STRIPED if blob.striped else _PLAIN
        u, v, radius = round(blob.u), round(blob.v), round(0.6 * (blob.length or blob.size) + 5 * scale)
        if blob.direction is not None:
            size = (blob.length + 8 * scale, blob.width + 8 * scale)
            corners = cv2.boxPoints(((blob.u, blob.v), size, math.degrees(blob.direction)))
            cv2.polylines(picture, [np.rint(corners).astype(np.int32)], True, colour, thickness, cv2.LINE_AA)
        elif blob.length or blob.striped:
            cv2.circle(picture, (u, v), radius, colour, thickness, cv2.LINE_AA)
        else:
            cv2.drawMarker(picture, (u, v), colour, cv2.MARKER_TILTED_CROSS, radius, thickness, cv2.LINE_AA)
        cv2.drawMarker(picture, (u, v), (0, 0, 255), cv2.MARKER_CROSS, round(7 * scale), round(scale))
        label = str(blob.led) if blob.led is not None else f"{blob.rate_hz:.0f} Hz?" if blob.rate_hz else ""
        (width, height), _ = cv2.getTextSize(label, font, 0.7 * scale, thickness)
        left = u + radius + 4 if u + radius + 4 + width < luma.shape[1] else u - radius - 4 - width
        corner = (left, min(max(v + height // 2, height), luma.shape[0] - 2))
        cv2.putText(picture, label, corner, font, 0.7 * scale, colour, thickness, cv2.LINE_AA)
    return picture
