"""Faults of the camera's calibration: those that the pictures contradict, and a wrong height."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from vlp_localizer.commissioning.calibrate.camera_model import Bundle
from vlp_localizer.commissioning.calibrate.light_model import Light
from vlp_localizer.commissioning.calibrate.recording import Recording
from vlp_localizer.commissioning.calibrate.selection import Parameter
from vlp_localizer.commissioning.doctor.chart import Chart
from vlp_localizer.commissioning.doctor.light import diode_rise
from vlp_localizer.model.site import Site

DISTORTION = Parameter("distortion", "lens", (3,), 0.02, 0.012)
FOCAL_LENGTH = Parameter("focal length", "lens", (0,), 0.02, 0.03)
PARAMETERS = (DISTORTION, Parameter("principal point", "lens", (1, 2), 0.01, 0.015), FOCAL_LENGTH)
_LEAST_RELIEF = 0.1
"""Of the depth of a picture's LEDs. With less, the focal length passes for the camera's height, and the
principal point for its place."""
_HEIGHT_SHARE = 0.03
"""Of the distance to the LEDs: a height that is off by more means a focal length that is."""
_LOWEST_CEILING = 1.8
"""LEDs above this z mean that z = 0 is the floor."""


def has_relief(found: Bundle) -> bool:
    depths = found.points[found.sightings.seen.sum(1) > 3, :, 2]
    relief = 1 - np.fmin.reduce(depths, 1) / np.fmax.reduce(depths, 1)
    return bool(np.sum(relief > _LEAST_RELIEF) > len(found.start) / 4)


def as_rectified(recording: Recording) -> Recording | None:
    """With a lens that has no distortion. None if it has none already."""
    camera = recording.receiver.camera
    if camera is None or camera.lens is None or camera.lens.is_pinhole:
        return None
    camera = replace(camera, lens=replace(camera.lens, model="plumb_bob", coefficients=()))
    return replace(recording, receiver=replace(recording.receiver, camera=camera))


def rectified_fault(chart: Chart, recording: Recording, evidence: str) -> None:
    chart.fault(
        "wrong_calibration",
        f"The pictures are rectified already ({evidence}), but the receiver file lacks `rectified: true`",
        "Set `rectified: true` in its camera section, or use the raw pictures",
        topic=recording.topics.get("image"),
    )


def check_height(chart: Chart, found: Bundle, site: Site, light: Light | None, height: float | None) -> bool:
    """Under a flat ceiling, a level camera shows a wrong focal length only as a wrong height."""
    heights = found.poses.carrying(found.mount.inverse()).positions[:, 2]
    ceiling = float(np.median(site.map.positions[found.rows, 2]))
    distance = ceiling - float(np.median(found.poses.positions[:, 2]))
    lowest, highest = np.percentile(heights, [5, 95])
    z = float(np.clip(height or 0.0, lowest, highest))  # With ramps, one level may be the right one.
    error, limit = z - (height or 0.0), _HEIGHT_SHARE * abs(distance)
    steady = ceiling > _LOWEST_CEILING and highest - lowest < limit
    if height is None and steady and error > limit:  # The base may be raised, unless RSS says that it is not.
        steady = light is not None and abs(error + diode_rise(light)) < error / 3
    if height is None and not steady:
        chart.skip(
            f"the base appears at z = {np.median(heights):.2f} m; give its true height with --height",
            "height",
        )
        return False
    chart.checked.add("height")
    if abs(error) < limit or chart.has("wrong_calibration"):
        return False
    chart.fault(
        "wrong_calibration",
        f"The base appears at z = {z:.2f} m, not at {height or 0:g}: the focal length in the camera's "
        f"calibration is {abs(error / (distance + error)):.0%} too {'short' if error > 0 else 'long'}, "
        "or the height of the camera's mount or of the LEDs is wrong",
        "Measure from the lens to a lamp. If the files agree with that, calibrate the camera again",
    )
    return True
