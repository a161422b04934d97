"""The lens of the pictures as they arrive, from the receiver file and sensor_msgs/CameraInfo."""

from __future__ import annotations

import dataclasses
import re
from functools import lru_cache
from typing import Any

import numpy as np

from vlp_localizer.formats.calibration import lens_from_matrices
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.types import InputError

_AGREEMENT_PIXELS = 1.0  # Conventions for the pixel's centre alone differ by half of this on each axis.
_OFF_CENTRE = 0.12  # Of the picture's width or height. A real lens is within half of this.
_OFF_CENTRE_BOTH_WAYS = 0.08
_FOCAL_LENGTHS = (0.05, 1000.0)  # In widths or heights of the picture: views of 169 and 0.06 degrees.
_RECTIFIED_PIXELS = 2.0
_FISHEYE = re.compile("equi|fish|kannala", re.IGNORECASE)
_REMEDY = "calibrate it, or give fx, fy, cx, cy or `calibration:` in the receiver file"


def resolve_lens(camera: Camera, info: Any | None, width: int, height: int) -> tuple[Lens, list[str]]:
    """The lens for pictures of this size, and warnings. The receiver file's lens wins over `info`."""
    if camera.lens is None:
        if info is None:
            raise InputError(f"camera not calibrated: no CameraInfo has arrived; publish it, {_REMEDY}")
        published = _published(info, camera.rectified)
        # A lens may be off the sensor's middle if the ROI is cut around it.
        views = published, _cropped_and_binned(published, info)
        _check(min(views, key=lambda view: np.hypot(*_offsets(view))), "CameraInfo", may_be_cropped=False)
        return _fitted(published, info, width, height, "CameraInfo"), []
    lens = _fitted(camera.lens, info, width, height, "the receiver file")
    warnings = _check(camera.lens, "the receiver file", may_be_cropped=True)
    return lens, warnings + ([] if info is None else _disagreements(lens, info, camera.rectified))


def rectifying_matters(camera: Camera, info: Any | None) -> bool:
    """Whether raw and rectified pictures differ, as far as the lens in use tells."""
    if camera.lens is not None:
        return camera.lens.model == "equidistant" or any(camera.lens.coefficients)
    try:
        return _pixels_apart(_published(info, False), _published(info, True)) > _RECTIFIED_PIXELS
    except InputError:
        return False


@lru_cache(maxsize=4)
def _check(lens: Lens, source: str, may_be_cropped: bool) -> list[str]:
    """Refuses a lens that no camera has, and gives warnings. A crop may put the centre anywhere."""
    size, (least, most) = np.array([lens.width, lens.height]), _FOCAL_LENGTHS
    focal = (lens.fx, lens.fy) / size
    if focal.min() < least or focal.max() > most or not 0.2 < lens.fx / lens.fy < 5:
        raise InputError(
            f"{source}: fx {lens.fx:g} and fy {lens.fy:g} cannot be the focal lengths, in pixels, "
            f"of a {lens.width}x{lens.height} picture; calibrate the camera"
        )
    if np.isnan(lens.bearings((lens.cx, lens.cy) + size / 8)).any():
        raise InputError(f"{source}: the distortion folds the middle of the picture over; calibrate again")
    off = _offsets(lens)
    scaled = min(map(abs, off)) > _OFF_CENTRE_BOTH_WAYS and off[0] * off[1] > 0
    if not scaled and max(map(abs, off)) <= _OFF_CENTRE:
        return []
    problem = (
        f"{source}: the principal point ({lens.cx:g}, {lens.cy:g}) is far from the middle of "
        f"{lens.width}x{lens.height}, so the intrinsics seem to be for "
        f"{2 * lens.cx + 1:.0f}x{2 * lens.cy + 1:.0f}. "
        "Calibrate at the stated size, before any binning; declare a crop in CameraInfo's roi"
    )
    if scaled or not may_be_cropped:
        raise InputError(problem)
    return [problem]


def _offsets(lens: Lens) -> tuple[float, float]:
    """Of the principal point from the middle, in widths and heights."""
    return (lens.cx + 0.5) / max(lens.width, 1) - 0.5, (lens.cy + 0.5) / max(lens.height, 1) - 0.5


def _published(info: Any, rectified: bool) -> Lens:
    """At the sensor's full resolution."""
    k, p, d = (getattr(info, name if hasattr(info, name) else name.upper()) for name in "kpd")  # ROS 1: K.
    if not np.any(k) and not np.any(p):
        raise InputError(f"camera not calibrated: CameraInfo's K and P are all zero; {_REMEDY}")
    size = (int(info.width), int(info.height))
    # Drivers name all sorts of models beside zero coefficients. Only a fisheye still bends rays then.
    model = info.distortion_model if np.any(d) or _FISHEYE.search(info.distortion_model) else ""
    return lens_from_matrices("CameraInfo", size, k, p, model, d, rectified)


def _fitted(lens: Lens, info: Any | None, width: int, height: int, source: str) -> Lens:
    """`lens` if it is for this size, or else after the crop and binning that `info` declares."""
    if source != "CameraInfo" and (lens.width, lens.height) == (width, height):
        return lens
    size = f"{lens.width}x{lens.height}"
    if info is not None and (info.width, info.height) == (lens.width, lens.height):
        full, lens = lens, _cropped_and_binned(lens, info)
        if lens != full:
            size += f", or {lens.width}x{lens.height} after its ROI and binning"
    if (lens.width, lens.height) == (width, height):
        return lens
    turned = (lens.height, lens.width) == (width, height)
    remedy = "it is turned by 90 degrees: turn it back" if turned else "calibrate at the size in use"
    raise InputError(f"the picture is {width}x{height}, but {source} is for {size}; {remedy}")


def _cropped_and_binned(lens: Lens, info: Any) -> Lens:
    across, down, roi = max(int(info.binning_x), 1), max(int(info.binning_y), 1), info.roi
    if not (roi.x_offset or roi.y_offset or roi.width or roi.height) and across == down == 1:
        return lens
    # Binning scales about the picture's corner, which is at (-0.5, -0.5).
    return dataclasses.replace(
        lens,
        width=(int(roi.width) or lens.width) // across,
        height=(int(roi.height) or lens.height) // down,
        fx=lens.fx / across,
        fy=lens.fy / down,
        cx=(lens.cx - int(roi.x_offset) + 0.5) / across - 0.5,
        cy=(lens.cy - int(roi.y_offset) + 0.5) / down - 0.5,
    )


def _disagreements(lens: Lens, info: Any, rectified: bool) -> list[str]:
    try:
        published = _published(info, rectified)
    except InputError:
        return []  # An uncalibrated driver is the usual reason to put the lens in the file.
    try:
        published = _fitted(published, info, lens.width, lens.height, "CameraInfo")
    except InputError:
        difference = f"is for {info.width}x{info.height}, not {lens.width}x{lens.height}"
    else:
        apart = _pixels_apart(lens, published)
        if apart <= _AGREEMENT_PIXELS:
            return []
        difference = f"differs by up to {apart:.1f} pixels (fx {published.fx:g}, not {lens.fx:g})"
    return [f"CameraInfo disagrees with the receiver file: it {difference}; using the file"]


@lru_cache(maxsize=4)  # Every picture asks about the same two lenses.
def _pixels_apart(first: Lens, second: Lens) -> float:
    shares = np.linspace(0.1, 0.9, 3)
    pixels = np.array([(u * first.width, v * first.height) for u in shares for v in shares])
    return float(np.nan_to_num(np.linalg.norm(second.project(first.bearings(pixels)) - pixels, axis=1)).max())
