"""What a bundle adjustment shows: moved lamps, the lens, the mount, the scale, the odometry's clock."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from vlp_localizer.commissioning.calibrate import camera_fit
from vlp_localizer.commissioning.calibrate.camera_model import Bundle, bundle
from vlp_localizer.commissioning.calibrate.recording import Recording
from vlp_localizer.commissioning.calibrate.selection import Verdict, covariances, held, judge, select
from vlp_localizer.commissioning.calibrate.sightings import ROUGH_BEARING, Sightings
from vlp_localizer.commissioning.doctor import clocks, lens
from vlp_localizer.commissioning.doctor.chart import Chart
from vlp_localizer.commissioning.doctor.lamps import check_moved, moved_fault, put_back_strays
from vlp_localizer.commissioning.doctor.shutter import check_direction
from vlp_localizer.commissioning.doctor.sparse import check_sparse
from vlp_localizer.commissioning.least_squares import fit
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.site import Site

_DEGREE = np.radians(1.0)
_TILT, _YAW, _PLACE, _LAG = (
    replace(parameter, resolution=resolution, negligible=None)
    for parameter, resolution in (
        (camera_fit.MOUNT_TILT, 1.5 * _DEGREE),
        (camera_fit.MOUNT_YAW, 2 * _DEGREE),
        (camera_fit.MOUNT_PLACE, 0.06),
        (camera_fit.LAG, 0.08),
    )
)
"""Whatever the recording shows of them stays in the fit, so that no lamp is blamed for it."""
_MOUNT = {_TILT: 2 * _DEGREE, _YAW: 2 * _DEGREE, _PLACE: 0.04}
"""The errors that are worth an alarm. A third of one is worth a word."""
_CAUTION = 3.0
"""Variances are multiplied by this, since neighbouring pictures share errors."""
_FEWEST_SPARE = 3
_FITTING, _MOSTLY = 5.0, 0.7
_LEAST_MOVE = 0.03
_LEAST_DRIVE = 0.5
_LOOSE_STEPS = 6
_LOOSENED = (0.1, 0.02, 0.0)
"""Metres of doubt about every LED's position, in successive fits."""


def check_geometry(
    chart: Chart, recording: Recording, site: Site, sightings: Sightings
) -> tuple[Site, Bundle | None]:
    """Gives the mended site, and the adjusted poses if the pictures give any."""
    if recording.odometry is not None and "mirror" not in chart.checked:
        site = check_sparse(chart, sightings, site, recording.receiver, recording.odometry)
    found = _adjusted(recording, site, sightings)
    if _rectified(chart, recording, site, sightings, found):
        chart.stopped = "the camera's calibration must be right first"
        return site, None
    if found is None:
        return site, None
    mended, strays = put_back_strays(chart, found, site, recording.receiver)
    if mended is not site:
        found = _adjusted(recording, mended, sightings) or found
        # The strays had dragged the poses along, and so their own places. The new fit shows where they are.
        places = mended.map.positions.copy()
        places[found.rows] += found.model["led"]
        for row in (site.map.row_of[led] for led in strays):
            if np.linalg.norm(places[row] - site.map.positions[row]) > 3 * _LEAST_MOVE:
                moved_fault(chart, int(site.map.ids[row]), site.map.positions[row], places[row])
        site = mended
    # A fit would take dead encoders for an endless scale.
    dead = _driven(found) < _LEAST_MOVE and _extent(found.poses) > 2 * _LEAST_DRIVE
    if dead or not found.agrees_with_base:
        if not chart.faults:
            problem = "The odometry does not describe the motion that the camera sees"
            remedy = "Check its frames, its signs and its clock, and the LEDs' ids"
            chart.fault("wrong_odometry", problem, remedy)
        found = _adjusted(replace(recording, odometry=None), site, sightings) or found
    if not _fits(found):
        return site, None  # Whatever else these poses seemed to show would be false.
    return _check_parameters(chart, recording, site, found)


def measured_scale(found: Bundle) -> float | None:
    """Units of the site in a metre of the odometry, if the robot drove far enough to tell."""
    return 1 + float(found.model["wheels"][0, 0]) if _driven(found) > _LEAST_DRIVE else None


def _driven(found: Bundle) -> float:
    """NaN if the fit has no odometry."""
    return np.nan if found.base is None else _extent(found.given.at(found.start.stamps))


def _extent(poses: Trajectory) -> float:
    return float(np.linalg.norm(np.ptp(poses.positions, axis=0)))


def _fits(found: Bundle) -> bool:
    camera = found.receiver.camera
    assert camera is not None and camera.lens is not None
    sigmas = np.linalg.norm(found.model.errors("pixels"), axis=1) / camera.lens.fx / ROUGH_BEARING
    return bool(np.mean(sigmas < _FITTING) >= _MOSTLY)


def _adjusted(recording: Recording, site: Site, sightings: Sightings, zoom: bool = False) -> Bundle | None:
    """With `zoom`, the focal length is fitted even if the pictures hardly show it."""
    found = bundle(sightings, site, recording.receiver, recording.odometry)
    if found is None:
        return None
    relief = lens.has_relief(found)
    model = found.model.changed("lens", free=np.array([[relief or zoom, relief, relief, True]]))
    found = found.fitted(held(model, [camera_fit.MOUNT_HEIGHT]))
    # A moved LED can pass for noise in all, or for a bump in the floor. Set them loose, then tighten them.
    loose, spread = found.model, model.unknowns["led"].spread
    for least in _LOOSENED:
        loose = fit(loose.changed("led", spread=np.maximum(spread, least)), _LOOSE_STEPS)
        if np.linalg.norm(loose["led"], axis=1).max() < _LEAST_MOVE:
            return found
    return replace(found, model=loose) if loose.cost < replace(found.model, terms=loose.terms).cost else found


def _rectified(
    chart: Chart, recording: Recording, site: Site, sightings: Sightings, found: Bundle | None
) -> bool:
    """Whether the lens has distortion and the pictures have none. Failing them, the topic's name decides."""

    def states(fitted: Bundle | None) -> tuple[list[str], float]:
        """Of the distortion and the focal length; and the pixels' scatter."""
        if fitted is None or not _fits(fitted):
            return ["fitted", "fitted"], np.inf
        model, spread = fitted.model, _CAUTION * covariances(fitted.model, "lens")[0][0]
        verdicts = (
            judge(p, p.value(model), spread[np.ix_(p.columns, p.columns)])
            for p in (lens.DISTORTION, lens.FOCAL_LENGTH)
        )
        return [verdict.state for verdict in verdicts], model.terms["pixels"].scale

    plain, topic = lens.as_rectified(recording), recording.topics.get("image", "")
    if plain is None:
        return False
    stated, scatter = states(found)
    if "image_rect" in topic and (stated[0] != "confirmed" or "fitted" in stated):
        lens.rectified_fault(chart, recording, f"they come from {topic}")
    elif "fitted" in stated:
        without, its_scatter = states(_adjusted(plain, site, sightings, zoom=True))
        if without[0] != "fitted" and its_scatter < 1.1 * scatter:
            lens.rectified_fault(chart, recording, "they show none of the lens's distortion")
    return chart.has("wrong_calibration")


def _check_parameters(chart: Chart, recording: Recording, site: Site, found: Bundle) -> tuple[Site, Bundle]:
    camera = recording.receiver.camera
    assert camera is not None and camera.lens is not None
    spare = 2 * found.sightings.seen.sum() - 6 * len(found.start) * (found.base is None)
    model, verdicts = select(found.model, (*_MOUNT, _LAG, *lens.PARAMETERS), _CAUTION)
    found = replace(found, model=model)
    why = "it takes odometry" if found.base is None else "it takes a drive with turns"
    chart.skip(why, "mount", "odometry_clock", "units")
    chart.skip("it takes many pictures of four or more LEDs", "lens", "positions")
    chart.checked |= {"lens"} if verdicts[lens.DISTORTION].state != "undetermined" else set()
    check_direction(chart, model, camera)
    if verdicts[_LAG].state == "fitted":
        _check_lag(chart, recording, found.lag if _shown(found, verdicts[_LAG]) else 0.0)
    if wrong := [parameter.name for parameter in lens.PARAMETERS if verdicts[parameter].state == "fitted"]:
        problem = f"The camera's calibration is wrong: the pictures contradict its {' and '.join(wrong)}"
        remedy = "Calibrate the camera again at this resolution and focus, and check `rectified`"
        chart.fault("wrong_calibration", problem, remedy, topic=recording.topics.get("camera_info"))
        chart.skipped |= dict.fromkeys(("mount", "positions"), "the camera's calibration must be right first")
        return site, found
    chart.checked |= {"mount"} if verdicts[_YAW].state != "undetermined" else set()
    _check_mount(chart, found, max(_shown(found, verdicts[p]) / limit for p, limit in _MOUNT.items()))
    if spare < _FEWEST_SPARE:
        return site, found
    chart.checked.add("positions")
    often = np.bincount(found.sightings.rows[found.sightings.seen])[found.rows] >= min(5, len(found.start))
    site = check_moved(chart, model, site, found.rows, often, _LEAST_MOVE)
    scatter = model.terms["pixels"].scale
    limit = max(3 * camera.pixel_sigma, ROUGH_BEARING * camera.lens.fx / 2)
    if spare > 10 * _FEWEST_SPARE and scatter > limit and not chart.faults:
        problem = f"LEDs lie {scatter:.1f} px off any pose, and pixel_sigma is {camera.pixel_sigma:g}"
        remedy = (
            "Check the camera's calibration, its focus and the LEDs' ids; `vlp calibrate` fits pixel_sigma"
        )
        chart.fault("wrong_calibration", problem, remedy)
    return site, found


def _shown(found: Bundle, verdict: Verdict) -> float:
    """The size of a parameter's error, or zero if that may be chance."""
    size = float(np.linalg.norm(verdict.parameter.value(found.model)))
    return size if size > 2 * verdict.sigma else 0.0


def _check_lag(chart: Chart, recording: Recording, lag: float) -> None:
    clocks.note_lag(chart, recording, "odometry_clock", -lag)
    if clocks.CAMERA_LIMIT / 3 < abs(lag) <= clocks.CAMERA_LIMIT:
        side = "early" if lag > 0 else "late"
        chart.advice.append(
            f"The pictures are stamped {abs(lag):.2f} s {side}; `vlp calibrate` fits the delay"
        )


def _check_mount(chart: Chart, found: Bundle, worst: float) -> None:
    place, angles = found.mount.position.round(2) + 0.0, np.degrees(found.mount.rpy).round(1) + 0.0
    where = f"the motion puts it at xyz {place.tolist()}, rpy_deg {angles.tolist()}"
    if worst > 1:
        remedy = "Correct `mount` in the receiver file or TF; `vlp calibrate` fits it"
        chart.fault("wrong_mount", f"The camera's mount is wrong: {where}", remedy)
    elif worst > 1 / 3:
        chart.advice.append(f"The camera is a little off its mount: {where}; `vlp calibrate` fits it")
