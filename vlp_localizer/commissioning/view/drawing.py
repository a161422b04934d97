"""A picture with its lamps marked, the advice under it, and the site from above beside it."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from itertools import product

import cv2
import numpy as np

from vlp_localizer.commissioning.view.advice import Known, advise
from vlp_localizer.commissioning.view.look import Look
from vlp_localizer.commissioning.view.tally import pose_text
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.site import LedMap
from vlp_localizer.model.types import Array

_WIDTH, _HEIGHT, _TOP_VIEW = 1100, 760, 420
_LINE, _LETTER, _FOOTER_LINES = 20, 9, 5
_NAMED, _STRIPED, _PLAIN = (80, 255, 80), (0, 200, 255), (255, 160, 90)
_RED, _TEXT, _PANEL = (60, 60, 255), (235, 235, 235), 40
_NEAREST_LEDS = 30


def draw(look: Look, known: Known, trail: Iterable[Pose] = ()) -> Array:
    """BGR. White pixels are shown in red, and `trail` is the poses so far."""
    scale = min(_WIDTH / look.picture.shape[1], _HEIGHT / look.picture.shape[0])
    size = [max(round(scale * side), 1) for side in look.picture.shape[::-1]]
    grey = cv2.resize(look.picture, size, interpolation=cv2.INTER_AREA)
    canvas = cv2.cvtColor(grey, cv2.COLOR_GRAY2BGR)
    canvas[grey >= 250] = _RED
    canvas = np.pad(canvas, ((0, max(_TOP_VIEW - size[1], 0)), (0, max(_HEIGHT - size[0], 0)), (0, 0)))
    _mark(canvas, look, known, scale)
    notes = [f"{subject}: {text}." for subject, text in advise(look, known).items()]
    if look.fix is not None and known.site is not None:
        notes.insert(0, pose_text(look.fix))
        if len(known.site.map):
            canvas = np.hstack([canvas, _top_view(known.site.map, look, list(trail), len(canvas))])
    lines = [line for note in notes for line in textwrap.wrap(note, canvas.shape[1] // _LETTER)]
    footer = np.full((_LINE * max(len(lines), _FOOTER_LINES) + 10, *canvas.shape[1:]), _PANEL, np.uint8)
    _write(footer, lines or ["nothing to change"], 8, 0, _TEXT)
    return np.vstack([canvas, footer])


def _mark(canvas: Array, look: Look, known: Known, scale: float) -> None:
    """Rings each lamp, and labels it in the nearest free place."""
    blobs = [lamp.blob for lamp in look.lamps]
    rings = [
        (round(scale * blob.u), round(scale * blob.v), round(0.6 * scale * max(blob.size, blob.length)) + 5)
        for blob in blobs
    ]
    taken = np.zeros(canvas.shape[:2], np.uint8)
    for u, v, radius in rings:
        cv2.circle(taken, (u, v), radius, (1,), -1)
    for lamp, (u, v, radius) in zip(look.lamps, rings):
        colour = _NAMED if lamp.blob.led is not None else _STRIPED if lamp.rows else _PLAIN
        cv2.circle(canvas, (u, v), radius, colour, 1, cv2.LINE_AA)
        words = known.label(lamp).split(", ")
        width, height = _LETTER * max(map(len, words)), _LINE * len(words) + 4
        for shift, side in product((0, -1, 1, -2, 2), (1, -1)):
            edge = u + side * (radius + 8), v + shift * height
            left, top = edge[0] - width * (side < 0), edge[1] - height // 2
            place = taken[max(top, 0) : top + height, max(left, 0) : left + width]
            if place.shape == (height, width) and not place.any():
                place[:] = 1
                cv2.line(canvas, (u + side * radius, v), edge, colour, 1, cv2.LINE_AA)
                _write(canvas, words, left + 2, top - 4, colour)
                break


def _top_view(leds: LedMap, look: Look, trail: list[Pose], height: int) -> Array:
    """The LEDs around the last pose, with x to the right and y up."""
    centre = trail[-1].position if trail else leds.positions.mean(0)
    near = leds.nearest(centre[None], _NEAREST_LEDS)[0]
    places = np.vstack([leds.positions[near], centre])[:, :2]
    middle = (places.min(0) + places.max(0)) / 2
    scale = 0.75 * _TOP_VIEW / max(np.ptp(places, axis=0).max(), 0.5)

    def pixel(point: Array) -> list[int]:
        return (
            np.rint((point[:2] - middle) * (scale, -scale) + (_TOP_VIEW / 2, height / 2)).astype(int).tolist()
        )

    panel = np.full((height, _TOP_VIEW, 3), _PANEL, np.uint8)
    _write(panel, [f"from above: x right, y up, {_TOP_VIEW / scale:.1f} m wide"], 8, 0, _TEXT)
    seen = {lamp.blob.led for lamp in look.lamps}
    for led, position in zip(leds.ids[near].tolist(), leds.positions[near]):
        (u, v), colour = pixel(position), _NAMED if led in seen else _PLAIN
        cv2.circle(panel, (u, v), 5, colour, -1, cv2.LINE_AA)
        _write(panel, [str(led)], u + 7, v - _LINE, colour)
    for pose in trail:
        cv2.circle(panel, pixel(pose.position), 1, _TEXT, -1)
    if look.fix is not None and (now := look.fix.pose) is not None:
        tip = now.position + 36 / scale * now.rotation[:, 0]
        cv2.circle(panel, pixel(now.position), 6, _RED, 2, cv2.LINE_AA)
        cv2.arrowedLine(panel, pixel(now.position), pixel(tip), _RED, 2, cv2.LINE_AA, tipLength=0.3)
    return panel


def _write(canvas: Array, lines: list[str], left: int, top: int, colour: tuple[int, int, int]) -> None:
    """Over shifted black copies: from OpenCV 5 on, thicker text is also wider, and makes no outline."""
    for row, line in enumerate(lines, 1):
        for right, down in (*product((-1, 1), repeat=2), (0, 0)):
            corner, ink = (left + right, top + row * _LINE + down), (0, 0, 0) if right else colour
            cv2.putText(canvas, line, corner, cv2.FONT_HERSHEY_SIMPLEX, 0.5, ink, 1, cv2.LINE_AA)
