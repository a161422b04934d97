"""Calibrates the camera: its mount, row rate, clock and noise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.commissioning.calibrate.camera_model import Bundle, bundle
from vlp_localizer.commissioning.calibrate.row_rate import StripeRate
from vlp_localizer.commissioning.calibrate.selection import LIKELY, Parameter, Verdict, select
from vlp_localizer.commissioning.calibrate.sightings import Sightings
from vlp_localizer.commissioning.calibrate.track import Track
from vlp_localizer.commissioning.least_squares import Linear
from vlp_localizer.commissioning.mounts import rounded
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.site import Site
from vlp_localizer.model.wheels import MOUNT_SIGMAS

_DEGREE = np.radians(1.0)
_TURNS = "turns with odometry, or --truth"
MOUNT_TILT = Parameter("camera.mount tilt", "mount", (3, 4), _DEGREE, 0.1 * _DEGREE, _TURNS, LIKELY)
MOUNT_YAW = Parameter("camera.mount yaw", "mount", (5,), 0.5 * _DEGREE, 0.1 * _DEGREE, _TURNS, LIKELY)
MOUNT_PLACE = Parameter("camera.mount x, y", "mount", (0, 1), 0.8 * MOUNT_SIGMAS[0], 0.003, _TURNS, LIKELY)
MOUNT_HEIGHT = Parameter("camera.mount z", "mount", (2,), 0.01, 0.005, "--truth")
LAG = Parameter("camera.time_offset", "lag", (0,), 0.02, 0.003, _TURNS, LIKELY)
ROW_RATE = Parameter("camera.row_rate_hz", "readout", (0,), 0.1, 0.08, "stripes, or quick turns")
PIXEL_SIGMA = Parameter("camera.pixel_sigma", needs="pictures of four LEDs, or of three with odometry")
POSITION_SIGMA = Parameter("position_sigma")
PARAMETERS = (MOUNT_TILT, MOUNT_YAW, MOUNT_PLACE, MOUNT_HEIGHT, LAG, ROW_RATE)
_LEAST_PIXEL_SIGMA = 0.15
"""Another drive shakes the camera in ways that this one did not."""
_LEAST_READOUT = 0.25
"""A share of the stated readout time below which the receiver was at rest for each picture."""


@dataclass(frozen=True, eq=False)
class CameraFit:
    camera: Camera
    site: Site
    """With a wider `position_sigma`, if the LEDs are not where it says."""
    verdicts: list[Verdict]
    track: Track
    """map_from_optical at the corrected stamps."""
    used_base: bool


def fit_camera(
    sightings: Sightings,
    site: Site,
    receiver: Receiver,
    stripes: StripeRate | None,
    base: Trajectory | None,
    is_truth: bool,
) -> CameraFit | None:
    """`base` is odometry or truth. None if no picture gives a pose."""
    found = bundle(sightings, site, receiver, base, is_truth)
    if found is None:
        return None
    found = found.fitted(found.model if stripes is None else found.model.holding("readout"))
    if not found.agrees_with_base:
        return fit_camera(sightings, site, receiver, stripes, None, False)
    model, chosen = select(found.model, PARAMETERS)
    found, verdicts = replace(found, model=model), list(chosen.values())
    assert receiver.camera is not None
    camera = replace(receiver.camera, time_offset=round(receiver.camera.time_offset + found.lag, 4))
    if any(verdict.state == "fitted" and verdict.parameter.unknown == "mount" for verdict in verdicts):
        camera = replace(camera, mount=rounded(found.mount))
    camera, verdicts[-1] = _row_rate(camera, found, stripes, verdicts[-1])
    pixels = model.terms["pixels"]
    shown = "pixels" in Linear(model).noise() and not pixels.scale == pixels.least_scale == camera.pixel_sigma
    noise = pixels.scale if shown else None
    if noise is not None:
        own = max(noise**2 - np.median(found.sightings.sigmas[found.sightings.seen]) ** 2, noise**2 / 2)
        camera = replace(camera, pixel_sigma=round(max(float(np.sqrt(own)), _LEAST_PIXEL_SIGMA), 3))
    verdicts.append(Verdict(PIXEL_SIGMA, "undetermined" if noise is None else "fitted"))
    widened = _with_map_error(site, found)
    verdicts += [Verdict(POSITION_SIGMA, "fitted")] * (widened is not site)
    return CameraFit(camera, widened, verdicts, found.track().shifted(found.lag), found.base is not None)


def _row_rate(
    camera: Camera, found: Bundle, stripes: StripeRate | None, by_motion: Verdict
) -> tuple[Camera, Verdict]:
    if camera.row_rate_hz is None:
        return camera, Verdict(
            replace(ROW_RATE, needs="a rough value; none means a global shutter"), "undetermined"
        )
    readout = 1 + float(found.model["readout"][0, 0])
    if stripes is None and readout < _LEAST_READOUT:
        return camera, Verdict(ROW_RATE, "undetermined")
    if stripes is not None and abs(stripes.factor - 1) < 2 * stripes.sigma:
        return camera, Verdict(ROW_RATE, "confirmed", stripes.sigma)
    factor = 1 / readout if stripes is None else stripes.factor
    verdict = by_motion if stripes is None else Verdict(ROW_RATE, "fitted", stripes.sigma)
    return replace(camera, row_rate_hz=camera.row_rate_hz * factor), verdict


def _with_map_error(site: Site, found: Bundle) -> Site:
    """The fit lets LEDs shift, so `pixel_sigma` leaves their error out, and `position_sigma` must hold it."""
    shifts, spread = found.model["led"], found.model.unknowns["led"].spread
    # The poses absorb seven of the numbers: a shift, a turn and a scale of the whole map.
    unseen = np.sqrt(shifts.size / max(shifts.size - 7, 2))
    factor = unseen * float(np.sqrt(np.median(((shifts / spread) ** 2).mean(1))))
    if factor < 2.0:
        return site
    sigma = round(factor * float(np.median(spread)), 4)
    own = {led.id: max(led.position_sigma, sigma) for led in site.leds if led.position_sigma is not None}
    return replace(site.with_leds(position_sigma=own), position_sigma=max(site.position_sigma, sigma))
