"""Calibrates the LEDs' beams and the photodiode, from RSS at known poses."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.commissioning.calibrate.light_model import FEWEST_READINGS, Light, tangents
from vlp_localizer.commissioning.calibrate.light_noise import Noise
from vlp_localizer.commissioning.calibrate.selection import (
    LIKELY,
    Parameter,
    Verdict,
    covariances,
    held,
    judge,
    select,
)
from vlp_localizer.commissioning.calibrate.track import times
from vlp_localizer.commissioning.least_squares import Model, fit
from vlp_localizer.model import rotations
from vlp_localizer.model.light import Photodiode, semi_angle_deg
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, Vector

_DEGREE = np.radians(1.0)
_TURNING = "many places and headings"
SIDEWAYS = Parameter("photodiode.offset x, y", "offset", (0, 1), 0.01, needs=_TURNING)
DELAY = Parameter("photodiode.time_offset", "delay", (0,), 0.02, 0.003, "a drive with changes of speed")
NORMAL = Parameter("photodiode.normal", "normal", (0, 1), _DEGREE, 0.2 * _DEGREE, _TURNING)
RESPONSE = Parameter(
    "photodiode.response_order",
    "response",
    (0,),
    0.3,
    0.03,
    "a receiver that tilts; the beams stand in for it",
    LIKELY,
)
HEIGHT = Parameter(
    "photodiode.offset z", "offset", (2,), 0.01, 0.01, "a receiver that tilts or changes height"
)
NOISE = Parameter("photodiode.rss_sigma, rss_noise", needs="readings at known poses")
SCALE = Parameter("photodiode.rss_scale", needs="a receiver gain that stays the same")
FIELD = Parameter("photodiode.fov_deg")
FLOOR = Parameter("photodiode.min_rss")
GAIN = Parameter("gain", "gain", needs=f"at least {FEWEST_READINGS} readings at known poses")
BEAM = Parameter("semi_angle_deg", "type", (0,), 0.35, needs="readings from under the LED and from aside")
TILT = Parameter("normal", "tilt", (0, 1), 2 * _DEGREE, _DEGREE, "readings from all sides of the LED", LIKELY)
_OF_PHOTODIODE = (SIDEWAYS, DELAY, NORMAL, RESPONSE, HEIGHT)
_LEAST_ORDER = 0.12
"""A semi-angle of 89.8 degrees. A site file holds none of 90."""
_LEAST_TILTING = 2 * _DEGREE
_STEADY = 0.15
"""Scatter of the receiver's gain up to which the level of the readings says something about distance."""
_ONE_HEADING = 0.95
"""Mean length of the headings' unit vectors above which the receiver hardly turned."""


@dataclass(frozen=True, eq=False)
class LightFit:
    site: Site
    photodiode: Photodiode
    verdicts: list[Verdict]


def fit_light(light: Light, has_camera: bool) -> LightFit:
    if not len(light.readings):
        unknown = [Verdict(parameter, "undetermined") for parameter in (*_OF_PHOTODIODE, NOISE)]
        return LightFit(light.site, light.photodiode, _unheard(light, set()) + unknown)
    model = light.model()
    if not has_camera and abs(np.exp(1j * rotations.yaw(light.poses.rotations)).mean()) > _ONE_HEADING:
        # At one heading these look like a shift of the truth, and RSS alone could not apply them.
        model = model.changed("offset", free=np.array([[False, False, True]])).holding("normal")
    ups = light.poses.rotations[:, 2]
    if np.percentile(np.linalg.norm(ups - np.median(ups, axis=0), axis=1), 75) < _LEAST_TILTING:
        # Only a few poses would tell it from the beams, and those are the likeliest to be wrong.
        model = model.holding("response")
    model, noise = light.weighted(fit(model))
    types = [replace(BEAM, row=n) for n in range(len(model["type"]))]
    model = fit(model.changed("tilt", free=np.tile(light.surrounded[:, None], 2)))
    model, chosen = select(model, [*types, *_OF_PHOTODIODE])
    model, verdicts = _of_leds(light, model, [chosen[kind] for kind in types])
    site, final = _site(light, model), light.noise(model, noise)
    photodiode = _photodiode(light, model, replace(final, relative=max(final.relative, noise.relative)))
    verdicts += [
        *_unheard(light, {led.id for led in site.leds if led != light.site.by_id[led.id]}),
        *(chosen[parameter] for parameter in _OF_PHOTODIODE),
        Verdict(NOISE, "fitted"),
        Verdict(SCALE, "fitted" if photodiode.rss_scale else "undetermined"),
    ]
    verdicts += [Verdict(FIELD, "fitted")] * (photodiode.fov_deg != light.photodiode.fov_deg)
    return LightFit(site, photodiode, verdicts)


def _of_leds(light: Light, model: Model, types: list[Verdict]) -> tuple[Model, list[Verdict]]:
    """A lamp's beam is fitted if its type's is, and its tilt only if the evidence is clear."""
    gains, beams, tilts = covariances(model, "gain", "beam", "tilt")
    verdicts, unchanged = [], []
    for n, (led, kind) in enumerate(zip(light.site.map.ids[light.rows].tolist(), light.types[light.rows])):
        gain = Verdict(replace(GAIN, led=led), "fitted", float(np.sqrt(gains[n, 0, 0])))
        own = replace(BEAM, unknown="beam", row=n, led=led)
        beam = Verdict(own, types[kind].state, max(types[kind].sigma, float(np.sqrt(beams[n, 0, 0]))))
        tilt = Verdict(replace(TILT, row=n, led=led), "undetermined")
        tilt = judge(tilt.parameter, model["tilt"][n], tilts[n]) if light.surrounded[n] else tilt
        verdicts += [gain, beam, tilt]
        unchanged += [verdict.parameter for verdict in (beam, tilt) if verdict.state != "fitted"]
    return fit(held(model, unchanged)), verdicts


def _unheard(light: Light, borrowing: set[int]) -> list[Verdict]:
    """A steady lamp has nothing to be heard by."""
    ids = [
        led for led in np.delete(light.site.map.ids, light.rows).tolist() if not light.site.by_id[led].steady
    ]
    return [
        Verdict(
            replace(kind, needs=GAIN.needs, led=led),
            "fitted" if kind is BEAM and led in borrowing else "undetermined",
        )
        for kind in (GAIN, BEAM, TILT)
        for led in ids
    ]


def _site(light: Light, model: Model) -> Site:
    """The median LED keeps its gain, so LEDs that were not heard still suit the others."""
    leds, ids = light.site.map, light.site.map.ids.tolist()
    gains, beams, tilts = np.zeros(len(leds)), np.zeros(len(leds)), np.zeros((len(leds), 2))
    gains[light.rows], tilts[light.rows] = model["gain"][:, 0] - np.median(model["gain"]), model["tilt"]
    beams[light.types > 0] = model["type"][light.types[light.types > 0], 0]
    beams[light.rows] = (model["type"][light.types[light.rows]] + model["beam"])[:, 0]
    angles = semi_angle_deg(np.maximum(leds.orders * np.exp(beams), _LEAST_ORDER))
    normals = rotations.unit(leds.normals + times(tangents(leds.normals), tilts))
    return light.site.with_leds(
        gain={ids[row]: _figures(leds.gains[row] * np.exp(gains[row])) for row in np.flatnonzero(gains)},
        semi_angle_deg={ids[row]: round(float(angles[row]), 2) for row in np.flatnonzero(beams)},
        normal={ids[row]: _vector(normals[row]) for row in np.flatnonzero(tilts.any(1))},
    )


def _photodiode(light: Light, model: Model, noise: Noise) -> Photodiode:
    diode = light.photodiode
    facing = rotations.unit(diode.unit_normal + tangents(diode.unit_normal[None])[0] @ model["normal"][0])
    spokes = rotations.unit(light.site.map.positions[light.readings.rows] - light.poses.positions)
    cosines = (spokes * (light.poses.rotations @ facing)).sum(1)
    cosines = cosines[np.abs(light.errors(model)) < 3 * noise.sigmas(light.readings.rss)]
    widest = float(np.degrees(np.arccos(np.quantile(cosines, 0.005).clip(0, 1)))) if len(cosines) else 0.0
    return replace(
        diode,
        offset=_vector(diode.offset + model["offset"][0]) if model["offset"].any() else diode.offset,
        normal=_vector(facing) if model["normal"].any() else diode.normal,
        fov_deg=float(np.ceil(widest)) if widest > diode.fov_deg + 2 else diode.fov_deg,
        response_order=round(max(diode.response_order + float(model["response"][0, 0]), 0.0), 3),
        rss_sigma=min(_figures(noise.relative, 3), 1.0),
        rss_noise=_figures(noise.absolute, 3),
        rss_scale=_figures(np.exp(light.unit + np.median(model["gain"]))) if noise.common < _STEADY else 0.0,
        rss_scale_sigma=_figures(max(noise.common, Photodiode.rss_scale_sigma), 2),
        time_offset=round(diode.time_offset + float(model["delay"][0, 0]), 4),
    )


def _figures(value: float, digits: int = 5) -> float:
    return float(f"{value:.{digits}g}")


def _vector(values: Array) -> Vector:
    x, y, z = (values.round(4) + 0.0).tolist()
    return x, y, z
