"""One epoch's measurements against every hypothesis, in sigmas, with their slopes along the state.

Each lamp has four rows: two of bearing, its log RSS, and its direction. What was not measured is zero.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from vlp_localizer.association.match import Matches
from vlp_localizer.association.view import View
from vlp_localizer.model import sight
from vlp_localizer.model.light import log_power
from vlp_localizer.model.rotations import exp, skew
from vlp_localizer.model.types import Array
from vlp_localizer.tracking.bank import CORE, DELAY, SLOT, TO_CAMERA, TWIST, Bank

RSS = 2
_STEEPEST = 100.0
"""Log RSS per metre or radian. Only grazing light is steeper, and its slope would explain any reading."""
_OF_RSS = np.array([0.8, 0.6])
"""Shares of a reading's error that change from place to place, and that the lamp keeps."""
_WHOLE, _BLUR = 0.08, 1.5
"""Share of its length or width, and pixels more, that a lamp may lack before it counts as partly hidden."""
_MISSHAPEN = 1.6


@dataclass(frozen=True, eq=False)
class Timing:
    """When the picture was taken, against the bank's own time."""

    lead: float = 0.0
    """Seconds by which the bank is past the picture's stamp."""
    sweep: Array | None = None
    """(6,) twist of the base that makes a delay show. None: nothing measures the motion, so none can."""


@dataclass(frozen=True, eq=False)
class Cameras:
    rotations: Array  # (H, 3, 3) map_from_sensor
    positions: Array  # (H, 3)
    carry: Array  # (H, 6, 6) from a step of the base to the sensor's
    slopes: Array  # (H, 6, CORE) of the sensor's step
    twists: Array  # (H, 6)
    lags: Array  # (H, 1) seconds from the bank's time to the picture's

    @classmethod
    def of(cls, bank: Bank, view: View, timing: Timing) -> Cameras:
        mount, state = view.receiver.base_from_sensor, bank.state
        lean = state[:, :CORE].dot(TO_CAMERA.T)
        turn = exp(lean[:, 3:])
        lever, rotations = lean[:, :3] + turn.dot(mount.position), turn.dot(mount.rotation)
        carry = np.zeros((len(bank), 6, 6))
        carry[:, :3, :3] = carry[:, 3:, 3:] = back = rotations.swapaxes(1, 2)
        carry[:, :3, 3:] = back @ skew(-lever)
        slopes, lags = carry.dot(TO_CAMERA), np.zeros((len(bank), 1))
        if timing.sweep is not None:
            slopes[..., DELAY], lags = carry.dot(timing.sweep), state[:, DELAY, None] - timing.lead
        positions = bank.positions + (bank.rotations @ lever[..., None])[..., 0]
        return cls(
            bank.rotations @ rotations,
            positions,
            carry,
            slopes,
            (carry @ state[:, TWIST, None])[..., 0],
            lags,
        )

    def smear(self, view: View) -> float:
        """Radians by which the lamps move between the bank's time and their own rows'."""
        x, y, z, *turn = self.twists[0].tolist()
        sweep = math.hypot(*turn) + math.hypot(x, y, z) / 3
        return sweep * (abs(self.lags[0, 0]) + 0.7 * max(map(abs, view.delays.tolist())))


class Rows:
    """Of H hypotheses and their L matched lamps, which sit in the first slots."""

    def __init__(self, view: View, matches: Matches, pixel_sigma: float, cameras: Cameras) -> None:
        leds, blobs = view.leds, matches.blobs
        self._view, self._rows = view, matches.rows
        self._places, self._delays = leds.positions[matches.rows], view.delays[blobs]
        self.count = 4 if view.directions is not None else 3 if np.count_nonzero(matches.heard) else 2
        hidden, self.misshapen = _by_size(view, matches, cameras)
        self.pixel_sigmas = np.sqrt(pixel_sigma**2 + view.sigmas[blobs] ** 2 + hidden**2)
        self._weights = view.jacobians[blobs] / self.pixel_sigmas[..., None, None]
        self.present = np.zeros((*blobs.shape, self.count), bool)
        self.present[..., :2] = (blobs >= 0)[..., None]
        if self.count > RSS:
            self._log_rss, self.rss_weights, self.spent = (
                view.levels[matches.rows] * matches.heard[..., None]
            ).transpose(2, 0, 1)
            self.present[..., RSS] = self.rss_weights > 0
        if view.directions is not None:
            self._planes = view.directions[blobs] * ~np.isnan(leds.yaws[matches.rows, None])
            self.present[..., 3] = self._planes.any(-1)

    def at(self, bank: Bank, cameras: Cameras) -> tuple[Array, Array]:
        """Measured minus predicted (H, L, rows), and the prediction's slopes (H, L, rows, n)."""
        count, width = self._rows.shape
        slots = bank.state[:, CORE : CORE + SLOT * width].reshape(count, width, SLOT)
        delays = self._delays + cameras.lags
        points = sight.in_view(self._places + slots[..., :3], cameras.rotations, cameras.positions)
        points = sight.exposed(points, cameras.twists, delays)
        rows = sight.misses(points, self._weights)
        by_lamp = np.zeros((count, width, self.count, SLOT))
        if self.count > RSS:
            rows = np.concatenate([rows, np.zeros((count, width, self.count - 2, 7))], 2)
        if self.count > RSS and self.present[..., RSS].any():
            self._light(rows[:, :, RSS], points, cameras, slots[..., 3:].dot(_OF_RSS))
            by_lamp[:, :, RSS, 3:] = self.present[..., RSS, None] * _OF_RSS
        if self.count > 3:
            self._direction(rows[:, :, 3], cameras, slots[..., 4])
            by_lamp[:, :, 3, 4] = self.present[..., 3]
        steps = rows[..., :6]
        by_lamp[..., :3] = steps[..., :3] @ -cameras.rotations.swapaxes(1, 2)[:, None]
        slopes = np.zeros((count, width, self.count, bank.state.shape[1]))
        slopes[..., :CORE] = steps @ cameras.slopes[:, None]
        slopes[..., TWIST] = delays[..., None, None] * (steps @ cameras.carry[:, None])
        for lamp in range(width):
            slopes[:, lamp, :, CORE + SLOT * lamp : CORE + SLOT * (lamp + 1)] = by_lamp[:, lamp]
        return -rows[..., 6], slopes

    def _light(self, rows: Array, points: Array, cameras: Cameras, errors: Array) -> None:
        """The receiver's gain is taken to be the readings' median."""
        leds, diode, heard = self._view.leds, self._view.photodiode, self.present[..., RSS]
        offset, facing = np.array(diode.offset), diode.unit_normal
        normals = leds.normals[self._rows] @ cameras.rotations
        value, along, by_facing = log_power(
            points - offset, normals, leds.orders[self._rows], facing, diode.response_order
        )
        rows[..., :3], rows[..., 3:6] = -along, along.dot(skew(offset)) - by_facing.dot(skew(facing))
        rows[np.abs(rows).max(-1) > _STEEPEST] = 0.0
        misses = value - self._log_rss + errors / (self.rss_weights + 1e-30) * heard
        ranked, last = np.sort(np.where(heard, misses, 1e30), 1), np.maximum(heard.sum(1), 1) - 1
        each = np.arange(len(ranked))
        rows[..., 6] = misses - (ranked[each, last // 2] + ranked[each, (last + 1) // 2])[:, None] / 2
        rows *= self.rss_weights[..., None]

    def _direction(self, rows: Array, cameras: Cameras, errors: Array) -> None:
        """A long lamp's axis lies in the plane that its picture spans with the camera."""
        yaws = np.nan_to_num(self._view.leds.yaws[self._rows])
        axes = np.stack([np.cos(yaws), np.sin(yaws), np.zeros(yaws.shape)], -1) @ cameras.rotations
        rows[..., 3:6] = (self._planes[..., None, :] @ skew(axes))[..., 0, :]
        rows[..., 6] = (self._planes * axes).sum(-1) + errors * self.present[..., 3]


def _by_size(view: View, matches: Matches, cameras: Cameras) -> tuple[Array | float, Array | bool]:
    """(H, L): the pixels by which a partly hidden lamp's centre may be off, and the oversize blobs."""
    leds, rows = view.leds, matches.rows
    if not any(blob.length for blob in view.epoch.blobs) or not leds.steady[rows].any():
        return 0.0, False
    measured = np.array([(blob.length, blob.width) for blob in view.epoch.blobs] + [(0.0, 0.0)])[
        matches.blobs
    ]
    spokes, long = leds.positions[rows] - cameras.positions[:, None], ~np.isnan(leds.yaws[rows])
    yaws = np.where(long, leds.yaws[rows], np.arctan2(spokes[..., 1], spokes[..., 0]))[..., None] + (
        0,
        np.pi / 2,
    )
    axes = np.stack([np.cos(yaws), np.sin(yaws), np.zeros(yaws.shape)], -1) @ cameras.rotations[:, None]
    spans = np.linalg.norm(axes @ view.jacobians[matches.blobs].swapaxes(-1, -2), axis=-1)
    spans *= np.nan_to_num(leds.sizes[rows]) / np.linalg.norm(spokes, axis=-1, keepdims=True)
    spans = np.where(long[..., None], spans, -np.sort(-spans)) * (leds.steady[rows, None] & (measured > 0))
    lacking = (spans - measured) * (measured < (1 - _WHOLE) * spans - _BLUR)
    return lacking.max(-1) / 2, (spans[..., 0] > 0) & (
        measured[..., 0] > _MISSHAPEN * spans[..., 0] + 3 * _BLUR
    )
