"""The joint least-squares problem: pixels, log RSS and priors, each in units of its own noise.

The unknown is the sensor frame's pose. A step is six numbers in that frame: a shift, then a turn.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vlp_localizer.model import sight
from vlp_localizer.model.light import log_power
from vlp_localizer.model.observation import Observation
from vlp_localizer.model.options import Options
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.rotations import skew, unit
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.rig import Rig, rig_of
from vlp_localizer.solvers.triangle import dot
from vlp_localizer.solvers.weighting import eliminate_gain, saturate, whiten

_EXACT = 1e-7
"""Metres or radians that stand for a prior's sigma of zero."""
_GRAZING = 0.05
"""Cosine of the widest angle from its axis, 87 degrees, at which an LED can be seen or heard."""
_IDENTITY = np.eye(3)
# Columns of `Problem.table`. One array makes choosing epochs one copy.
_POSITION, _NORMAL, _BEARING, _PIXEL_WEIGHT = slice(0, 3), slice(3, 6), slice(6, 9), slice(9, 15)
_LOG_RSS, _RSS_WEIGHT, _ORDER, _MAP_SIGMA, _COLUMNS = 15, 16, 17, 18, 19


@dataclass(frozen=True, eq=False)
class Problem:
    """N epochs of L LEDs, with no NaN: what was not measured has no weight."""

    rig: Rig
    table: Array  # (N, L, _COLUMNS)
    seen: Array  # (N, L)
    heard: Array  # (N, L)
    up: Array | None  # (N, 3) the map's z axis in the sensor frame

    @classmethod
    def of(cls, observation: Observation, receiver: Receiver, options: Options, up: Array | None) -> Problem:
        """With the measurements that the method uses. `up` (N, 3), in the base frame, overrides `level`."""
        rig = rig_of(receiver, options)
        shape = observation.ids.shape
        table = np.empty(shape + (_COLUMNS,))
        table[..., _POSITION], table[..., _NORMAL] = observation.positions, observation.normals
        table[..., _BEARING] = observation.bearings
        table[..., _PIXEL_WEIGHT] = observation.bearing_weights.reshape(shape + (6,))
        table[..., _LOG_RSS] = log_rss = np.log(observation.rss / observation.gains)
        heard = np.isfinite(log_rss)
        table[..., _RSS_WEIGHT] = heard / observation.rss_sigmas
        table[..., _ORDER], table[..., _MAP_SIGMA] = observation.orders, observation.position_sigmas
        table[~np.isfinite(table)] = 0.0
        if up is None and options.level:
            up = np.broadcast_to(_IDENTITY[2], (len(table), 3))
        if up is not None:
            up = unit(up @ rig.base_from_sensor.rotation)
        problem = cls(rig, table, table[..., _BEARING][..., 2] > 0, table[..., _RSS_WEIGHT] > 0, up)
        if options.method in ("rssr", "pnp"):
            return problem.keeping(options.method == "pnp", options.method == "rssr")
        return problem

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, rows: Array) -> Problem:
        """The epochs at (M,) indices."""
        up = None if self.up is None else self.up.take(rows, 0)
        return Problem(
            self.rig, self.table.take(rows, 0), self.seen.take(rows, 0), self.heard.take(rows, 0), up
        )

    def keeping(self, seen: Array | bool, heard: Array | bool) -> Problem:
        """Without the bearings and readings that the (N, L) masks leave out."""
        table, kept_seen, kept_heard = self.table.copy(), self.seen & seen, self.heard & heard
        table[..., _PIXEL_WEIGHT] *= kept_seen[..., None]
        table[..., _RSS_WEIGHT] *= kept_heard
        return Problem(self.rig, table, kept_seen, kept_heard, self.up)

    def copy(self) -> Problem:
        """A copy whose columns below, which are views, may be written to."""
        return Problem(self.rig, self.table.copy(), self.seen, self.heard, self.up)

    @property
    def positions(self) -> Array:
        return self.table[..., _POSITION]

    @property
    def normals(self) -> Array:
        return self.table[..., _NORMAL]

    @property
    def bearings(self) -> Array:
        return self.table[..., _BEARING]

    @property
    def pixel_weights(self) -> Array:
        return self.table[..., _PIXEL_WEIGHT].reshape(self.seen.shape + (2, 3))

    @property
    def log_rss(self) -> Array:
        """With each LED's gain divided out."""
        return self.table[..., _LOG_RSS]

    @property
    def rss_weights(self) -> Array:
        return self.table[..., _RSS_WEIGHT]

    @property
    def orders(self) -> Array:
        return self.table[..., _ORDER]

    @property
    def map_sigmas(self) -> Array:
        return self.table[..., _MAP_SIGMA]

    @property
    def priors(self) -> int:
        """How many of the pose's six numbers are known beforehand."""
        return (self.rig.options.height is not None) + 2 * (self.up is not None)

    def light(self, points: Array, normals: Array) -> tuple[Array, Array, Array]:
        """Log RSS (N, L) of LEDs in the sensor frame, with slopes along their shift and its turn."""
        rig = self.rig
        value, shift, by_facing = log_power(
            points - rig.offset, normals, self.orders, rig.facing, rig.photodiode.response_order
        )
        return value, shift, shift @ rig.crosses[1] - by_facing @ rig.crosses[2]

    def linearize(self, rotations: Array, positions: Array) -> Array:
        """(N, L + 1, 3, 7) at map_from_sensor poses: a Jacobian row of six, then the residual.

        Each LED has two pixel rows and one of RSS. The last three rows are the priors. The map's error and
        the receiver's unknown gain are already eliminated.
        """
        count, width = self.seen.shape
        rows = np.zeros((count, width + 1, 3, 7))
        leds, gain_slopes, any_heard = rows[:, :width], self.rss_weights, np.count_nonzero(self.heard)
        self.measure(rotations, positions, leds)
        power = leds[..., 2, :]
        if self.rig.yaw_information and any_heard:
            gain_slopes = gain_slopes * saturate(power, gain_slopes, self.rig.gain_information)
        power *= self.rss_weights[..., None]
        if np.count_nonzero(self.map_sigmas):
            # Moving an LED is moving the sensor the other way, so the first three columns serve again.
            moved = leds[..., :3] * self.map_sigmas[..., None, None]
            gain_slopes = gain_slopes / whiten(leds, moved @ moved.transpose(0, 1, 3, 2).copy() + _IDENTITY)
        if any_heard:
            eliminate_gain(power, gain_slopes, self.rig.gain_information)
        if self.priors:
            self._add_priors(rows[:, width], rotations, positions)
        return rows

    def measure(self, rotations: Array, positions: Array, leds: Array) -> None:
        """Fills (N, L, 3, 7) zeros with each LED's rows: pixels in sigmas, and log RSS at a gain of one."""
        points = sight.in_view(self.positions, rotations, positions)
        leds[..., :2, :] = sight.misses(points, self.pixel_weights)
        if np.count_nonzero(self.heard):
            value, shift, leds[..., 2, 3:6] = self.light(points, self.normals @ rotations)
            leds[..., 2, :3], leds[..., 2, 6] = -shift, value - self.log_rss

    def _add_priors(self, rows: Array, rotations: Array, positions: Array) -> None:
        options, vertical = self.rig.options, rotations[:, 2]
        if options.height is not None:
            rows[:, 2, :3], rows[:, 2, 3:6] = vertical, -vertical @ self.rig.crosses[0]
            rows[:, 2, 6] = positions[:, 2] + vertical @ self.rig.lever - options.height
            rows[:, 2] /= max(options.height_sigma, _EXACT)
        if self.up is not None:
            # In the map, `up` should have no x and no y.
            rows[:, :2, 3:6] = -rotations[:, :2] @ skew(self.up)
            rows[:, :2, 6:] = rotations[:, :2] @ self.up[:, :, None]
            rows[:, :2] /= max(np.radians(options.tilt_sigma_deg), _EXACT)

    def is_possible(self, rotations: Array, positions: Array, mostly: bool = False) -> Array:
        """(N,) whether the sensor is on its LEDs' lit side, faces those it sees, and is right side up.

        With `mostly`, that need hold for only most of those seen: a wrong id may be anywhere.
        """
        spokes = self.positions - positions[:, None]
        # In the LEDs' own plane the light model is so steep that it fits any readings.
        lit = dot(spokes, self.normals) < -_GRAZING * np.sqrt(dot(spokes, spokes))
        wrong = ~lit & (self.seen | self.heard)
        wrong |= (dot(spokes @ rotations, self.bearings) <= 0) & self.seen
        possible = 2 * wrong.sum(1) < self.seen.sum(1) if mostly else ~wrong.any(1)
        return possible if self.up is None else possible & (dot(rotations[:, 2], self.up) > 0)
