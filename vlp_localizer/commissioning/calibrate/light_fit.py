"""Calibrates the LEDs' beams and the photodiode, from RSS at known poses."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.commissioning.calibrate.light_model import FEWEST_READINGS, Light, tangents
from vlp_localizer.commissioning.calibrate.light_noise import Noise
from vlp_localizer.commissioning.calibrate.selection import Parameter, Verdict, select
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
    0.05,
    0.03,
    "a receiver that tilts; the beams stand in for it",
)
HEIGHT = Parameter(
    "photodiode.offset z", "offset", (2,), 0.01, 0.01, "a receiver that tilts or changes height"
)
NOISE = Parameter("photodiode.rss_sigma, rss_noise", "", (), 0.0, needs="readings at known poses")
SCALE = Parameter("photodiode.rss_scale", "", (), 0.0, needs="a receiver gain that stays the same")
FIELD = Parameter("photodiode.fov_deg", "", (), 0.0)
FLOOR = Parameter("photodiode.min_rss", "", (), 0.0)
GAIN = Parameter("gain", "gain", (0,), 0.15, needs=f"at least {FEWEST_READINGS} readings at known poses")
BEAM = Parameter("semi_angle_deg", "beam", (0,), 0.15, needs="readings from under the LED and from aside")
TILT = Parameter("normal", "tilt", (0, 1), 1.5 * _DEGREE, 0.5 * _DEGREE, "readings from all sides of the LED")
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
    parameters = list(_parameters(light))
    verdicts = _unheard(light)
    if not len(light.readings):
        verdicts += [Verdict(parameter, "undetermined") for parameter in (*parameters, NOISE)]
        return LightFit(light.site, light.photodiode, verdicts)
    model = light.model()
    if not has_camera and abs(np.exp(1j * rotations.yaw(light.poses.rotations)).mean()) > _ONE_HEADING:
        # At one heading these look like a shift of the truth, and RSS alone could not apply them.
        model = model.changed("offset", free=np.array([[False, False, True]])).holding("normal")
    ups = light.poses.rotations[:, 2]
    if np.percentile(np.linalg.norm(ups - np.median(ups, axis=0), axis=1), 75) < _LEAST_TILTING:
        # Only a few poses would tell it from the beams, and those are the likeliest to be wrong.
        model = model.holding("response")
    model = light.weighted(fit(model))[0]
    model, chosen = select(model, parameters, light.inflation(model), light.shaken(model))
    model, noise = light.weighted(_with_possible_orders(light, model), rounds=1)
    photodiode = _photodiode(light, model, noise)
    verdicts += [
        *chosen,
        Verdict(NOISE, "fitted"),
        Verdict(SCALE, "fitted" if photodiode.rss_scale else "undetermined"),
    ]
    verdicts += [Verdict(FIELD, "fitted")] * (photodiode.fov_deg != light.photodiode.fov_deg)
    return LightFit(_site(light, model), photodiode, verdicts)


def _parameters(light: Light) -> Iterator[Parameter]:
    """In order of precedence."""
    leds = light.site.map
    own = [(n, int(leds.ids[row]), max(leds.orders[row], 1.0)) for n, row in enumerate(light.rows)]
    yield from (replace(GAIN, row=n, led=led) for n, led, _ in own)
    yield from (replace(BEAM, row=n, led=led, resolution=BEAM.resolution * order) for n, led, order in own)
    yield from (SIDEWAYS, DELAY, NORMAL, RESPONSE, HEIGHT)
    yield from (replace(TILT, row=n, led=led) for n, led, _ in own)


def _unheard(light: Light) -> list[Verdict]:
    ids = np.delete(light.site.map.ids, light.rows).tolist()
    kinds = [replace(kind, needs=GAIN.needs) for kind in (GAIN, BEAM, TILT)]
    return [Verdict(replace(kind, led=led), "undetermined") for kind in kinds for led in ids]


def _with_possible_orders(light: Light, model: Model) -> Model:
    for name, stated, least in (
        ("response", np.array([[light.photodiode.response_order]]), 0.0),
        ("beam", light.site.map.orders[light.rows, None], _LEAST_ORDER),
    ):
        free = model.unknowns[name].free
        if (low := free & (stated + model[name] < least)).any():
            model = fit(
                model.changed(name, values=np.where(low, least - stated, model[name]), free=free & ~low)
            )
    return model


def _usual_gain(model: Model) -> float:
    fitted = model["gain"][model.unknowns["gain"].free]
    return float(np.median(fitted)) if len(fitted) else 0.0


def _site(light: Light, model: Model) -> Site:
    """The median LED keeps its gain, so LEDs that were not heard still suit the others."""
    leds, rows, fitted = light.site.map, light.rows, model.unknowns["gain"].free[:, 0]
    gains = leds.gains[rows] * np.exp(model["gain"][:, 0] - _usual_gain(model))
    angles = semi_angle_deg(np.maximum(leds.orders[rows] + model["beam"][:, 0], _LEAST_ORDER))
    normals = leds.normals[rows] + times(tangents(leds.normals[rows]), model["tilt"])
    changed = dict(light.site.by_id)
    for n, led_id in enumerate(leds.ids[rows].tolist()):
        led = changed[led_id]
        changed[led_id] = replace(
            led,
            gain=_figures(gains[n]) if fitted[n] else led.gain,
            semi_angle_deg=round(float(angles[n]), 2) if model["beam"][n].any() else led.semi_angle_deg,
            normal=_vector(rotations.unit(normals[n])) if model["tilt"][n].any() else led.normal,
        )
    return replace(light.site, leds=tuple(changed.values()))


def _photodiode(light: Light, model: Model, noise: Noise) -> Photodiode:
    diode = light.photodiode
    facing = rotations.unit(diode.unit_normal + tangents(diode.unit_normal[None])[0] @ model["normal"][0])
    spokes = rotations.unit(light.site.map.positions[light.readings.rows] - light.poses.positions)
    cosines = (spokes * (light.poses.rotations @ facing)).sum(1)[np.abs(model.errors("rss")[:, 0]) < 3]
    widest = float(np.degrees(np.arccos(np.quantile(cosines, 0.005).clip(0, 1)))) if len(cosines) else 0.0
    return replace(
        diode,
        offset=_vector(diode.offset + model["offset"][0]) if model["offset"].any() else diode.offset,
        normal=_vector(facing) if model["normal"].any() else diode.normal,
        fov_deg=float(np.ceil(widest)) if widest > diode.fov_deg + 2 else diode.fov_deg,
        response_order=round(max(diode.response_order + float(model["response"][0, 0]), 0.0), 3),
        rss_sigma=min(_figures(noise.relative, 3), 1.0),
        rss_noise=_figures(noise.absolute, 3),
        rss_scale=_figures(np.exp(light.unit + _usual_gain(model))) if noise.common < _STEADY else 0.0,
        rss_scale_sigma=_figures(max(noise.common, Photodiode.rss_scale_sigma), 2),
        time_offset=round(diode.time_offset + float(model["delay"][0, 0]), 4),
    )


def _figures(value: float, digits: int = 5) -> float:
    return float(f"{value:.{digits}g}")


def _vector(values: Array) -> Vector:
    x, y, z = (values.round(4) + 0.0).tolist()
    return x, y, z
