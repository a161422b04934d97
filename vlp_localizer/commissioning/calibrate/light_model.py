"""The light channel as a least-squares model of log RSS at known poses.

Unknowns, all corrections. For each LED: `gain` (log), `beam` (Lambertian order), `tilt` (radians) and `led`
(metres in the map). For the photodiode: `offset`, `normal` (radians), `response` and `delay` (seconds). For
each epoch: `level` (log of the receiver's gain) and `place` (metres in the map).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vlp_localizer.commissioning.calibrate.light_noise import LEAST_RSS_SIGMA, Noise, fit_noise, inflation
from vlp_localizer.commissioning.calibrate.readings import Readings, log_errors, medians, placed
from vlp_localizer.commissioning.calibrate.track import Track, apparent_lag, best_lag, stepped, times
from vlp_localizer.commissioning.least_squares import SHARED, Model, Term, Unknown, fit
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.rotations import unit
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array

FEWEST_READINGS = 10
"""Of one LED. Fewer could all be shaded."""
_OUTLIER = 4.0
_SAMPLE = 600


@dataclass(frozen=True, eq=False)
class Light:
    site: Site
    photodiode: Photodiode
    readings: Readings
    poses: Trajectory
    """map_from_sensor for each reading, `first_delay` after its stamp."""
    twists: Array
    roots: Array | None
    """(R, 6, 6) Cholesky factors of the poses' covariances."""
    first_delay: float

    @classmethod
    def of(cls, readings: Readings, track: Track, site: Site, photodiode: Photodiode, timed: bool) -> Light:
        """With `timed`, the photodiode's clock may differ from the track's."""
        delay = _delay(readings, track, site, photodiode) if timed and track.is_drive else 0.0
        readings = placed(readings.delayed(delay), track, site, photodiode)[0]
        readings = readings[np.bincount(readings.rows)[readings.rows] >= FEWEST_READINGS]
        stamps, roots = readings.stamps, None
        if track.covariances is not None:
            roots = np.linalg.cholesky(track.covariances + 1e-14 * np.eye(6))[track.nearest(stamps)]
        return cls(site, photodiode, readings, track.at(stamps), timed * track.twists(stamps), roots, delay)

    @cached_property
    def rows(self) -> Array:
        """The map's row for each row of the LEDs' unknowns."""
        return np.unique(self.readings.rows)

    @cached_property
    def leds(self) -> Array:
        return np.searchsorted(self.rows, self.readings.rows)

    @cached_property
    def epochs(self) -> Array:
        return np.unique(self.readings.epochs, return_inverse=True)[1]

    def model(self) -> Model:
        """Not yet fitted. The LEDs' positions and the poses are held."""
        errors = log_errors(self.readings, self.poses, self.site, self.photodiode)
        errors -= self.unit
        gains = medians(errors - medians(errors, self.epochs), self.leds)
        levels = medians(errors - gains, self.epochs)
        count, epochs = len(self.rows), int(self.epochs.max()) + 1
        unknowns = {
            "level": Unknown.zeros((epochs, 1), max(float(np.std(levels)), 0.05)),
            "place": Unknown.zeros((epochs, 3), 3.0, False),
            "gain": Unknown.zeros((count, 1), 2.0),
            "beam": Unknown.zeros((count, 1), 5.0 * self.site.map.orders[self.rows, None].clip(1.0)),
            "tilt": Unknown.zeros((count, 2), 0.2),
            "led": Unknown.zeros((count, 3), 0.02, False),
            "offset": Unknown.zeros((1, 3), 0.3),
            "normal": Unknown.zeros((1, 2), 0.2),
            "response": Unknown.zeros((1, 1), 0.5),
            "delay": Unknown.zeros((1, 1), 0.3 + 10 * abs(self.first_delay), bool(self.twists.any())),
        }
        unknowns["gain"].values[self.leds, 0], unknowns["level"].values[self.epochs, 0] = gains, levels
        unknowns["delay"].values[:] = self.first_delay
        term = replace(self.term(self.poses, np.ones(len(errors))), scale=0.3, least_scale=LEAST_RSS_SIGMA)
        return Model(unknowns, {"rss": term})

    def term(self, poses: Trajectory, sigmas: Array) -> Term:
        leds, rows, diode = self.site.map, self.readings.rows, self.photodiode
        spokes, normals = leds.positions[rows] - poses.positions, leds.normals[rows]
        led_axes, diode_axes = tangents(normals), tangents(diode.unit_normal[None])
        measured = np.log(self.readings.rss / leds.gains[rows]) - self.unit

        def errors(*values: Array) -> Array:
            level, place, gain, beam, tilt, led, offset, normal, response, delay = values
            motion = self.twists * (delay - self.first_delay)
            arm, facing = offset + diode.offset, diode.unit_normal + times(diode_axes, normal)
            if motion.any():
                arm = arm + motion[:, :3] + np.cross(motion[:, 3:], arm)
                facing = facing + np.cross(motion[:, 3:], facing)
            rays = spokes + led - place - times(poses.rotations, arm)
            squared = _dot(rays, rays)
            leaving = _log_cosine(-rays, normals + times(led_axes, tilt), squared)
            arriving = _log_cosine(rays, times(poses.rotations, facing), squared)
            beams = (leds.orders[rows, None] + beam) * leaving + (diode.response_order + response) * arriving
            return (measured[:, None] - level - gain - beams + np.log(squared)) / sigmas[:, None]

        uses = [(name, self.epochs) for name in ("level", "place")]
        uses += [(name, self.leds) for name in ("gain", "beam", "tilt", "led")]
        return Term(errors, (*uses, *((name, SHARED) for name in ("offset", "normal", "response", "delay"))))

    def errors(self, model: Model, poses: Trajectory | None = None) -> Array:
        """(R,) log of measured over expected RSS."""
        term = self.term(poses or self.poses, np.ones(len(self.readings)))
        return replace(model, terms={"rss": term}).errors("rss")[:, 0]

    def weighted(self, model: Model, rounds: int = 2) -> tuple[Model, Noise]:
        """A fitted model, fitted again with the noise that its errors show."""
        noise = Noise(model.terms["rss"].scale, 0.0, 0.01)
        for _ in range(rounds):
            errors, known = self.errors(model), self._pose_variances(model)
            expected, levels = self.readings.rss * np.exp(-errors), model["level"][self.epochs, 0]
            good = np.abs(model.errors("rss")[:, 0]) < _OUTLIER * model.terms["rss"].scale
            if good.sum() < FEWEST_READINGS:
                break
            noise = fit_noise((errors + levels)[good], expected[good], self.epochs[good], known[good], noise)
            model = replace(model, terms={"rss": self.term(self.poses, noise.sigmas(expected, known))})
            model = fit(model.changed("level", spread=np.full_like(model["level"], noise.common)))
        return model, noise

    def inflation(self, model: Model) -> float:
        return inflation(model.errors("rss")[:, 0], self.leds)

    def shaken(self, model: Model) -> Term | None:
        """The model's term at poses that are off by as much as the true ones may be."""
        if self.roots is None:
            return None
        draws = np.random.default_rng(0).standard_normal((len(self.roots), 6))
        sigmas = (self.errors(model) + 1e-300) / (model.errors("rss")[:, 0] + 1e-300)
        return self.term(stepped(self.poses, times(self.roots, draws)), sigmas)

    @cached_property
    def unit(self) -> float:
        """Log of the receiver's usual gain, to which `gain` and `level` add."""
        return float(np.median(log_errors(self.readings, self.poses, self.site, self.photodiode)))

    def _pose_variances(self, model: Model) -> Array:
        if self.roots is None:
            return np.zeros(len(self.readings))
        errors = self.errors(model)
        changes = [self.errors(model, stepped(self.poses, self.roots[:, :, k])) - errors for k in range(6)]
        return np.square(changes).sum(0)


def tangents(normals: Array) -> Array:
    """(N, 3) unit vectors -> (N, 3, 2) two unit vectors across each."""
    first = unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(1)]))
    return np.stack([first, np.cross(normals, first)], axis=2)


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("...i,...i->...", first, second)[..., None]


def _log_cosine(rays: Array, axes: Array, squared: Array) -> Array:
    return np.log(np.maximum(_dot(rays, axes) / np.sqrt(squared * _dot(axes, axes)), 1e-3))


def _delay(readings: Readings, track: Track, site: Site, photodiode: Photodiode) -> float:
    """A rough delay, too large for the fit's velocities to bridge."""
    if len(readings) < FEWEST_READINGS:
        return 0.0
    sample = readings[readings.epochs % (len(readings) // _SAMPLE + 1) == 0]
    enough = max(min(track.covers(sample.stamps).sum(), len(sample)) / 2, FEWEST_READINGS)

    def misfit(lag: float) -> float:
        own, poses = placed(sample.delayed(lag), track, site, photodiode)
        if len(own) < enough:
            return np.inf
        errors = log_errors(own, poses, site, photodiode)
        return float(np.minimum(np.abs(errors - medians(errors, own.rows)), 1.0).mean()) + 0.02

    return best_lag(misfit, apparent_lag(readings.stamps, track.poses.stamps))
