"""What a bundle adjustment shows: moved lamps, the lens, the mount, the scale, the odometry's clock."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from vlp_localizer.commissioning.calibrate import camera_fit
from vlp_localizer.commissioning.calibrate.camera_model import Bundle, bundle
from vlp_localizer.commissioning.calibrate.recording import Recording
from vlp_localizer.commissioning.calibrate.selection import Parameter, select
from vlp_localizer.commissioning.calibrate.sightings import ROUGH_BEARING, Sightings
from vlp_localizer.commissioning.doctor.chart import Chart
from vlp_localizer.commissioning.doctor.lamps import check_moved, moved_fault, put_back_strays
from vlp_localizer.commissioning.doctor.shutter import check_direction
from vlp_localizer.commissioning.doctor.sparse import check_sparse
from vlp_localizer.commissioning.doctor.streams import clock_fault
from vlp_localizer.commissioning.least_squares import fit
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.site import Site

_DEGREE = np.radians(1.0)
# `negligible` is here the smallest error that is worth an alarm: about 3 cm of position.
_MOUNT = (
    replace(camera_fit.MOUNT_TILT, resolution=_DEGREE, negligible=_DEGREE),
    replace(camera_fit.MOUNT_YAW, resolution=2 * _DEGREE, negligible=2 * _DEGREE),
    replace(camera_fit.MOUNT_PLACE, resolution=0.04, negligible=0.03),
)
_LAG = replace(camera_fit.LAG, resolution=0.05, negligible=0.05)
_LENS = (
    Parameter("distortion", "lens", (3,), 0.02, 0.012),
    Parameter("principal point", "lens", (1, 2), 0.01, 0.015),
    Parameter("focal length", "lens", (0,), 0.02, 0.03),
)
_CAUTION = 3.0
"""Variances are multiplied by this, since neighbouring pictures share errors."""
_FEWEST_SPARE = 3
_FITTING, _MOSTLY = 5.0, 0.7
_LEAST_MOVE = 0.03
_LEAST_DRIVE = 0.5
_LOOSENED = (0.3, 0.02, 0.0)
"""Metres of doubt about every LED's position, in successive fits."""
_BY_ODOMETRY = ("mount", "odometry_clock", "units")


def check_geometry(
    chart: Chart, recording: Recording, site: Site, sightings: Sightings
) -> tuple[Site, Bundle | None]:
    """Gives the mended site, and the adjusted poses if the pictures give any."""
    if recording.odometry is not None and "mirror" not in chart.checked:
        site = check_sparse(chart, sightings, site, recording.receiver, recording.odometry)
    found = _adjusted(recording, site, sightings)
    if found is None:
        return site, None
    mended, strays = put_back_strays(chart, found, site, recording.receiver)
    if mended is not site:
        found = _adjusted(recording, mended, sightings) or found
        # The strays had dragged the poses along, and so their own places. The new fit shows where they are.
        places = mended.map.positions.copy()
        places[found.rows] += found.model["led"]
        for led in strays:
            row = site.map.row_of[led]
            moved_fault(chart, led, site.map.positions[row], places[row])
        site = mended
    if not camera_fit.agrees_with_base(found.model) or _odometry_stands_still(found, recording):
        if not chart.faults:
            problem = "The odometry does not describe the motion that the camera sees"
            chart.fault(
                "wrong_odometry", problem, "Check its frames, its signs and its clock, and the LEDs' ids"
            )
        found = _adjusted(replace(recording, odometry=None), site, sightings) or found
    camera = recording.receiver.camera
    assert camera is not None and camera.lens is not None
    sigmas = np.linalg.norm(found.model.errors("pixels"), axis=1) / camera.lens.fx / ROUGH_BEARING
    if np.mean(sigmas < _FITTING) < _MOSTLY:
        return site, None  # Whatever else these poses seemed to show would be false.
    return _check_parameters(chart, recording, site, found)


def measured_scale(found: Bundle, recording: Recording) -> float | None:
    """Units of the site in a metre of the odometry, if the robot drove far enough to tell."""
    if recording.odometry is None or "travel" not in found.model.terms:
        return None
    driven = _extent(recording.odometry.sample(found.start.stamps))
    return 1 + float(found.model["wheels"][0, 0]) if driven > _LEAST_DRIVE else None


def _odometry_stands_still(found: Bundle, recording: Recording) -> bool:
    """A fit would take that for an endless scale, and the camera's arm for none."""
    if recording.odometry is None or "travel" not in found.model.terms:
        return False
    return _extent(found.poses) > 2 * _LEAST_DRIVE and _extent(recording.odometry) < _LEAST_MOVE


def _extent(poses: Trajectory) -> float:
    return float(np.linalg.norm(np.ptp(poses.positions, axis=0)))


def _adjusted(recording: Recording, site: Site, sightings: Sightings) -> Bundle | None:
    found = bundle(sightings, site, recording.receiver, recording.odometry)
    if found is None:
        return None
    model = found.model.changed("mount", free=found.model.unknowns["mount"].free & (np.arange(6) != 2))
    model = fit(model.changed("lens", free=np.ones((1, 4), bool)))
    camera, scatter = recording.receiver.camera, model.terms["pixels"].scale
    if camera is not None and scatter > 1.5 * camera.pixel_sigma:
        # Among few LEDs, a moved one can pass for noise in all. Set them loose, then tighten them again.
        loose, spread = model, model.unknowns["led"].spread
        for least in _LOOSENED:
            loose = fit(loose.changed("led", spread=np.maximum(spread, least)))
        model = loose if loose.terms["pixels"].scale < _MOSTLY * scatter else model
    return replace(found, model=model)


def _check_parameters(chart: Chart, recording: Recording, site: Site, found: Bundle) -> tuple[Site, Bundle]:
    camera = recording.receiver.camera
    assert camera is not None and camera.lens is not None
    spare = 2 * found.sightings.seen.sum() - 6 * len(found.start) * ("travel" not in found.model.terms)
    model, verdicts = select(found.model, (*_MOUNT, _LAG, *_LENS), _CAUTION)
    found, state = replace(found, model=model), {verdict.parameter: verdict.state for verdict in verdicts}
    why = "it takes a drive with turns" if "travel" in model.terms else "it takes odometry"
    chart.skip(why, *_BY_ODOMETRY)
    for subject, parameter in (("mount", _MOUNT[1]), ("odometry_clock", _LAG), ("lens", _LENS[0])):
        chart.checked |= {subject} if state[parameter] != "undetermined" else set()
    chart.skip("it takes many pictures of four or more LEDs", "lens", "positions")
    check_direction(chart, model, camera)
    wrong = [parameter.name for parameter in _LENS if state[parameter] == "fitted"]
    if wrong:
        problem = f"The camera's calibration is wrong: the pictures contradict its {' and '.join(wrong)}"
        remedy = "Calibrate the camera again at this resolution and focus, and check `rectified`"
        chart.fault("wrong_calibration", problem, remedy, topic=recording.topics.get("camera_info"))
        chart.checked.discard("mount")
        chart.skipped |= dict.fromkeys(("mount", "positions"), "the camera's calibration must be right first")
    elif any(state[parameter] == "fitted" for parameter in _MOUNT):
        place, angles = found.mount.position.round(2) + 0.0, np.degrees(found.mount.rpy).round(1) + 0.0
        mount = f"xyz {place.tolist()}, rpy_deg {angles.tolist()}"
        problem = f"The camera's mount is wrong: the motion puts it at {mount}"
        chart.fault(
            "wrong_mount", problem, "Correct `mount` in the receiver file or TF; `vlp calibrate` fits it"
        )
    if state[_LAG] == "fitted":
        clock_fault(chart, "odometry", -found.lag, recording.odometry_topic)
    if spare < _FEWEST_SPARE or wrong:
        return site, found
    chart.checked.add("positions")
    often = np.bincount(found.sighted) >= min(5, len(found.start))
    site = check_moved(chart, model, site, found.rows, often, _LEAST_MOVE)
    scatter = model.terms["pixels"].scale
    if (
        spare > 10 * _FEWEST_SPARE
        and scatter > max(3 * camera.pixel_sigma, ROUGH_BEARING * camera.lens.fx / 2)
        and not chart.faults
    ):
        problem = f"LEDs lie {scatter:.1f} px off any pose, and pixel_sigma is {camera.pixel_sigma:g}"
        remedy = (
            "Check the camera's calibration, its focus and the LEDs' ids; `vlp calibrate` fits pixel_sigma"
        )
        chart.fault("wrong_calibration", problem, remedy)
    return site, found
