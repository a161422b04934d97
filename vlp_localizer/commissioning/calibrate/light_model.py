"""The light channel as a least-squares model of log RSS at known poses.

Unknowns, all corrections. For each type of lamp: `type` (log of the Lambertian order). For each LED: `gain`
(log), `beam` (log of its order over its type's), `tilt` (radians) and `led` (metres in the map). For the
photodiode: `offset`, `normal` (radians), `response` and `delay` (seconds). For each epoch: `level` (log of
the receiver's gain) and `place` (metres in the map).
"""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vlp_localizer.commissioning.calibrate.light_noise import LEAST_RSS_SIGMA, Noise, fit_noise, lasting_error
from vlp_localizer.commissioning.calibrate.readings import Readings, log_errors, medians, placed
from vlp_localizer.commissioning.calibrate.track import Track, apparent_lag, best_lag, times
from vlp_localizer.commissioning.least_squares import SHARED, Model, Term, Unknown, fit
from vlp_localizer.model.light import Photodiode, log_power
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.rotations import unit
from vlp_localizer.model.sight import exposed, in_view
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array

FEWEST_READINGS = 10
"""Of one LED. Fewer could all be shaded."""
_USUAL_BEAM, _USUAL_TILT = 0.1, np.radians(3.0)
"""How far a lamp usually is from its type, 2 degrees of semi-angle in 60, and from its stated axis."""
_PATCH = 0.3
"""The share of the distance to the LEDs over which the model's error stays much the same."""
_LEAST_BREADTH = 0.2
"""Radians by which an LED's readings must scatter in their narrowest direction to show a tilt."""
_DWELLING = 3.0
"""A patch with more readings counts for at most this many usual ones."""
_STEADY = 0.2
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
    first_delay: float

    @classmethod
    def of(cls, readings: Readings, track: Track, site: Site, photodiode: Photodiode, timed: bool) -> Light:
        """With `timed`, the photodiode's clock may differ from the track's."""
        delay = _delay(readings, track, site, photodiode) if timed and track.is_drive else 0.0
        readings, poses = placed(readings.delayed(delay), track, site, photodiode)
        often = np.bincount(readings.rows)[readings.rows] >= FEWEST_READINGS
        twists = timed * track.twists(readings.stamps[often])
        return cls(site, photodiode, readings[often], poses[often], twists, delay)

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

    @cached_property
    def types(self) -> Array:
        """For each row of the map, its row of `type`: one for each stated beam and size that two heard
        lamps have, and row 0 for all the other lamps."""
        leds = (self.site.by_id[led] for led in self.site.map.ids.tolist())
        keys = [(led.semi_angle_deg, led.diameter, led.size) for led in leds]
        common = (key for key, count in Counter(keys[row] for row in self.rows).items() if count > 1)
        numbers = {key: n for n, key in enumerate(common, 1)}
        return np.array([numbers.get(key, 0) for key in keys])

    @cached_property
    def surrounded(self) -> Array:
        """For each LED, whether its readings spread every way across its beam. One pass does not."""
        rows, counts = self.readings.rows, np.bincount(self.leds)
        rays = unit(self.poses.positions - self.site.map.positions[rows])[:, None]
        across = (rays @ tangents(self.site.map.normals)[rows])[:, 0] @ (1, 1j)
        sums = np.zeros((3, len(counts)), complex)
        np.add.at(sums.T, self.leds, np.c_[across, across**2, np.abs(across) ** 2])
        mean, square, power = sums / counts
        return (power.real - np.abs(mean) ** 2 - np.abs(square - mean**2)) / 2 > _LEAST_BREADTH**2

    @cached_property
    def unit(self) -> float:
        """Log of the receiver's usual gain, to which `gain` and `level` add."""
        return float(np.median(log_errors(self.readings, self.poses, self.site, self.photodiode)))

    def model(self) -> Model:
        """Not yet fitted. The LEDs' positions and tilts and the poses are held."""
        errors = log_errors(self.readings, self.poses, self.site, self.photodiode) - self.unit
        gains = medians(errors - medians(errors, self.epochs), self.leds)
        levels = medians(errors - gains, self.epochs)
        count, epochs = len(self.rows), int(self.epochs.max()) + 1
        unknowns = {
            "level": Unknown.zeros((epochs, 1), max(float(np.std(levels)), 0.05)),
            "place": Unknown.zeros((epochs, 3), 3.0, False),
            "type": Unknown.zeros((self.types.max() + 1, 1), 1.5),
            "gain": Unknown.zeros((count, 1), 2.0),
            "beam": replace(Unknown.zeros((count, 1), _USUAL_BEAM), heavy_tailed=True),
            "tilt": replace(Unknown.zeros((count, 2), _USUAL_TILT, False), heavy_tailed=True),
            "led": Unknown.zeros((count, 3), 0.02, False),
            "offset": Unknown.zeros((1, 3), 0.3),
            "normal": Unknown.zeros((1, 2), 0.2),
            "response": Unknown.zeros((1, 1), 0.5),
            "delay": Unknown.zeros((1, 1), 0.3 + 10 * abs(self.first_delay), bool(self.twists.any())),
        }
        unknowns["gain"].values[self.leds, 0], unknowns["level"].values[self.epochs, 0] = gains, levels
        unknowns["delay"].values[:] = self.first_delay
        term = replace(self.term(np.ones(len(errors))), scale=0.3, least_scale=LEAST_RSS_SIGMA)
        return Model(unknowns, {"rss": term})

    def term(self, sigmas: Array) -> Term:
        """Worked out in the sensor's frame."""
        leds, rows, diode, turned = self.site.map, self.readings.rows, self.photodiode, self.poses.rotations
        lamps, normals = leds.positions[rows, None], leds.normals[rows, None] @ turned
        led_axes, diode_axes = self._across, tangents(diode.unit_normal[None])[0]
        measured = np.log(self.readings.rss / leds.gains[rows]) - self.unit
        spins = self.twists * (0, 0, 0, 1, 1, 1)

        def channel(*values: Array) -> tuple[Array, Array, Array, Array, Array]:
            place, kind, beam, tilt, led, offset, normal, response, delay = values
            points = in_view(lamps + led[:, None], turned, self.poses.positions + place)
            axes = normals + times(led_axes, tilt)[:, None]
            return (
                exposed(points, self.twists, delay - self.first_delay)[:, 0] - offset - diode.offset,
                unit(exposed(axes, spins, delay - self.first_delay)[:, 0]),
                leds.orders[rows] * np.exp(np.minimum(kind + beam, 10.0)[:, 0]),
                unit(diode.unit_normal + normal @ diode_axes.T),
                diode.response_order + response[0],
            )

        def errors(level: Array, gain: Array, *values: Array) -> Array:
            return ((measured - log_power(*channel(*values))[0])[:, None] - level - gain) / sigmas[:, None]

        def slopes(level: Array, gain: Array, *values: Array) -> list[Array | None]:
            spokes, axes, orders, facing, response = arguments = channel(*values)
            _, along, by_facing = log_power(*arguments)
            by_axis = log_power(spokes, facing, response, axes, orders)[2] - orders[:, None] * axes
            leaving, arriving = (
                np.log(np.abs((unit(spokes) * n).sum(1, keepdims=True))) for n in (axes, facing)
            )
            by_led, by_order = times(turned, along), orders[:, None] * leaving
            by_tilt = times(led_axes.transpose(0, 2, 1), by_axis)
            by_normal = (by_facing - response * facing) @ diode_axes
            ones = np.ones_like(level)
            known = ones, ones, -by_led, by_order, by_order, by_tilt, by_led, -along, by_normal, arriving
            return [*(-(slope / sigmas[:, None])[:, None] for slope in known), None]

        uses = [
            ("level", self.epochs),
            ("gain", self.leds),
            ("place", self.epochs),
            ("type", self.types[rows]),
        ]
        uses += [(name, self.leds) for name in ("beam", "tilt", "led")]
        uses += [(name, SHARED) for name in ("offset", "normal", "response", "delay")]
        return Term(errors, tuple(uses), slopes=slopes)

    @cached_property
    def _across(self) -> Array:
        """(R, 3, 2) the directions in which each reading's LED can tilt, in the sensor's frame."""
        return self.poses.rotations.transpose(0, 2, 1) @ tangents(self.site.map.normals)[self.readings.rows]

    def errors(self, model: Model) -> Array:
        """(R,) log of measured over expected RSS."""
        return replace(model, terms={"rss": self.term(np.ones(len(self.readings)))}).errors("rss")[:, 0]

    def noise(self, model: Model, start: Noise) -> Noise:
        errors = self.errors(model)
        expected, levels = self.readings.rss * np.exp(-errors), model["level"][self.epochs, 0]
        good = np.abs(errors) < _OUTLIER * start.sigmas(expected)
        if good.sum() < FEWEST_READINGS:
            return start
        return fit_noise((errors + levels)[good], expected[good], self.epochs[good], start)

    def weighted(self, model: Model) -> tuple[Model, Noise]:
        """A fitted model with the noise that its errors show, to be fitted again.

        An LED's readings in one patch of the floor share the model's error, so a usual patch counts as
        one reading against it. That keeps a narrow path from bending the lamps to suit itself.
        """
        noise = self.noise(model, Noise(model.terms["rss"].scale, 0.0, 0.01))
        sigmas = noise.sigmas(self.readings.rss * np.exp(-self.errors(model)))
        model = fit(self._with(model, sigmas, noise.common))
        noise, errors = self.noise(model, noise), self.errors(model)
        shares = noise.sigmas(self.readings.rss * np.exp(-errors)) / noise.relative
        errors, sigmas = errors / shares, np.full(len(errors), noise.relative)
        sigmas = np.where(np.abs(errors) < _OUTLIER * sigmas, sigmas, errors**2 / sigmas)
        spokes = self.site.map.positions[self.readings.rows] - self.poses.positions
        spokes = (spokes - np.median(spokes, axis=0) * (0, 0, 1)) / np.median(np.linalg.norm(spokes, axis=1))
        cells = np.c_[self.leds, np.rint(spokes / _PATCH).astype(int)]
        patches = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
        lasting = lasting_error(errors, sigmas, patches, 2 * len(self.rows))
        weights = np.bincount(patches, sigmas**-2)
        usual = np.percentile(weights, 75)
        widening = np.sqrt(1 + np.maximum(usual, weights[patches] / _DWELLING) * lasting**2)
        model = self._with(model, sigmas * shares * widening, noise.common * widening.min())
        return model, replace(noise, relative=max(noise.relative, lasting))

    def _with(self, model: Model, sigmas: Array, common: float) -> Model:
        """A steady receiver gain is held, which leaves each lamp a problem of its own."""
        spread, steady = np.full_like(model["level"], common), common < _STEADY * sigmas.min()
        model = model.changed("level", spread=spread, free=np.ones(spread.shape, bool))
        return replace(model.holding("level") if steady else model, terms={"rss": self.term(sigmas)})


def tangents(normals: Array) -> Array:
    """(N, 3) unit vectors -> (N, 3, 2) two unit vectors across each."""
    first = unit(np.cross(normals, np.eye(3)[np.abs(normals).argmin(1)]))
    return np.stack([first, np.cross(normals, first)], axis=2)


def _delay(readings: Readings, track: Track, site: Site, photodiode: Photodiode) -> float:
    """A rough delay, too large for the fit's velocities to bridge."""
    if len(readings) < FEWEST_READINGS:
        return 0.0
    sample = readings[readings.epochs % (len(readings) // _SAMPLE + 1) == 0]
    sample = replace(sample, epochs=np.arange(len(sample)))

    def misses(lag: float) -> Array:
        own, poses = placed(sample.delayed(lag), track, site, photodiode)
        found = np.full(len(sample), np.nan)
        errors = log_errors(own, poses, site, photodiode)
        found[own.epochs] = np.minimum(np.abs(errors - medians(errors, own.rows)), 1.0)
        return found

    return best_lag(misses, apparent_lag(readings.stamps, track.poses.stamps))
