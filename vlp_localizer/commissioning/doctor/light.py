"""RSS at the camera's poses: dimmed lamps, swapped labels, the photodiode's mount and clock."""

from __future__ import annotations

from dataclasses import replace
from itertools import combinations

import numpy as np

from vlp_localizer.commissioning.calibrate import light_fit
from vlp_localizer.commissioning.calibrate.light_model import Light
from vlp_localizer.commissioning.calibrate.readings import Readings, flatten, log_errors, medians
from vlp_localizer.commissioning.calibrate.recording import Recording
from vlp_localizer.commissioning.calibrate.selection import select
from vlp_localizer.commissioning.calibrate.track import Track
from vlp_localizer.commissioning.doctor.chart import Chart
from vlp_localizer.commissioning.doctor.clocks import note_lag
from vlp_localizer.commissioning.least_squares import fit
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array

_DELAY = replace(light_fit.DELAY, resolution=0.08, negligible=None)
_SIDEWAYS = replace(light_fit.SIDEWAYS, resolution=0.04, negligible=0.04)
_NORMAL = replace(light_fit.NORMAL, resolution=np.radians(3.0), negligible=np.radians(4.0))
_CAUTION = 2.0
_UNEXPLAINED = 0.2
"""Relative error that no real room's reflections account for."""
_LEAST_DIMMING = 0.18
"""In log RSS. Lamps of one batch differ by less."""
_DIMMING_SIGMAS = 3.5
TOLERATED_SCATTER = 2.0
"""In the receiver file's sigmas."""
_MAD = 1.48


def check_light(chart: Chart, recording: Recording, site: Site, track: Track) -> Light | None:
    photodiode, topic = recording.receiver.photodiode, recording.rss_topic
    assert photodiode is not None
    readings = flatten(recording.rss, site, photodiode)
    light = Light.of(readings, track, site, photodiode, timed=True)
    if len(light.readings) and (pair := _swapped_labels(light)):
        ids = site.map.ids[list(pair)].tolist()
        problem = f"The photodiode's ids of LED {ids[0]} and LED {ids[1]} are swapped, against the camera's"
        chart.fault("swapped_ids", problem, "Exchange the two ids in the photodiode's driver", ids, topic)
        light = Light.of(_relabelled(readings, *pair), track, site, photodiode, timed=True)
    if not len(light.readings):
        return None
    model = light.model().holding("response").changed("offset", free=np.array([[True, True, False]]))
    model, noise = light.weighted(fit(model))
    if noise.relative > max(_UNEXPLAINED, TOLERATED_SCATTER * photodiode.rss_sigma):
        problem = f"RSS does not follow the robot's place: {noise.relative:.0%} of it stays unexplained"
        remedy = (
            "Check the photodiode's ids, clock and wiring, that its RSS is linear, and that nothing shades it"
        )
        chart.fault("wrong_rss", problem, remedy, topic=topic)
        return None
    model, verdicts = select(fit(model), (_DELAY, _SIDEWAYS, _NORMAL), _CAUTION)
    delay, sideways, normal = (verdict.state for verdict in verdicts.values())
    chart.checked |= {"photodiode"} if sideways != "undetermined" else set()
    chart.skip("it takes a longer drive with turns", "rss_clock", "photodiode")
    if delay != "undetermined":
        lag, right = float(model["delay"][0, 0]), chart.lags.get("odometry_clock", 0.0)
        note_lag(
            chart, recording, "rss_clock", lag if abs(lag - right) > 2 * verdicts[_DELAY].sigma else right
        )
    if "fitted" in (sideways, normal) and not chart.has("wrong_calibration"):
        what = "offset" if normal != "fitted" else "normal" if sideways != "fitted" else "offset and normal"
        problem = f"The photodiode's mount is wrong: its RSS does not suit the receiver file's {what}"
        chart.fault(
            "wrong_mount", problem, "Measure it from the camera, in the optical frame, or run `vlp calibrate`"
        )
    if len(light.rows) > 2 and not chart.has("wrong_calibration"):
        check_gains(chart, light, light.errors(model.holding("gain", "type", "beam", "level")))
    return light


def diode_rise(light: Light) -> float:
    """Metres by which RSS puts the photodiode higher than the poses do, if the beams are as stated."""
    model = fit(light.model().holding("response", "type", "beam"))
    return float(np.median(light.poses.rotations[:, 2] @ model["offset"][0]))


def check_gains(chart: Chart, light: Light, errors: Array) -> None:
    """`errors` (R,) of log RSS under the files. A few odd lamps are named; many are one fault."""
    chart.checked.add("brightness")
    gains = np.zeros(len(errors))
    for _ in range(4):
        levels = medians(errors - gains, light.epochs)
        # Where an epoch has too few LEDs to outvote an odd one, the receiver's gain is taken to be steady.
        levels = np.where(np.bincount(light.epochs)[light.epochs] > 2, levels, np.median(levels))
        gains = medians(errors - levels, light.leds)
    own = np.zeros(len(light.rows))
    own[light.leds] = gains
    own -= np.median(own)
    sigmas = light.photodiode.relative_sigma(light.readings.rss)
    odd = np.abs(own) > np.maximum(
        _DIMMING_SIGMAS * medians(sigmas, light.leds)[np.unique(light.leds, True)[1]], _LEAST_DIMMING
    )
    rest = ~odd[light.leds]
    scatter = _ratio_scatter(errors[rest], sigmas[rest], light.epochs[rest])
    isolated = odd.sum() <= max(len(own) / 4, 1) and np.abs(own[odd]).min(initial=np.inf) > 4 * np.std(
        own[~odd]
    )
    for n in np.flatnonzero(odd & isolated):
        led, share = int(light.site.map.ids[light.rows[n]]), float(np.exp(own[n]))
        state = "dimmed" if share < 1 else "too bright"
        problem = f"LED {led} is {state}: it gives {share:.0%} of the light that its gain says"
        remedy = "Clean, uncover or replace the lamp; if it is meant to be so, run `vlp calibrate`"
        chart.fault("dimmed_lamp" if share < 1 else "bright_lamp", problem, remedy, [led])
    if not isolated or scatter > TOLERATED_SCATTER:
        uncalibrated_fault(
            chart, _ratio_scatter(errors, np.ones(len(errors)), light.epochs), light.photodiode.rss_sigma
        )


def uncalibrated_fault(chart: Chart, scatter: float, stated: float) -> None:
    problem = f"RSS is {scatter:.0%} off the light model and rss_sigma is {stated:.0%}: it needs calibration"
    chart.fault("uncalibrated_rss", problem, "Run `vlp calibrate` on a drive that covers the floor")


def _ratio_scatter(errors: Array, sigmas: Array, epochs: Array) -> float:
    """In sigmas, from differences within an epoch, which its common level leaves alone."""
    same = np.diff(epochs) == 0
    differences = (np.diff(errors) / np.hypot(sigmas[1:], sigmas[:-1]))[same]
    return _MAD * float(np.median(np.abs(differences))) if same.any() else 0.0


def _relabelled(readings: Readings, first: int, second: int) -> Readings:
    rows = readings.rows
    return replace(readings, rows=np.where(rows == first, second, np.where(rows == second, first, rows)))


def _swapped_labels(light: Light) -> tuple[int, int] | None:
    """Two rows of the map whose readings vary over the floor as each other's should."""

    def scatters(readings: Readings) -> Array:
        errors = log_errors(readings, light.poses, light.site, light.photodiode)
        misses = np.minimum(np.abs(errors - medians(errors, light.leds)), 2.0)
        return np.bincount(light.leds, misses) / np.bincount(light.leds)

    stated = scatters(light.readings)
    for pair in combinations(sorted(np.argsort(-stated)[:3].tolist()), 2):
        first, second = light.rows[list(pair)].tolist()
        before, after = stated[list(pair)], scatters(_relabelled(light.readings, first, second))[list(pair)]
        if before.min() > 0.1 and (after < before / 3).all():
            return first, second
    return None
