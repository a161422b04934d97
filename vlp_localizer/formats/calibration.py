"""Camera calibrations as ROS, Kalibr and OpenCV write them, and the checks that every lens must pass."""

from __future__ import annotations

import logging
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from vlp_localizer.formats.image_size import check_size
from vlp_localizer.formats.keys import Section, suggestion
from vlp_localizer.formats.text import read_text
from vlp_localizer.model.lens import MODELS, Lens
from vlp_localizer.model.types import InputError

logger = logging.getLogger(__name__)

_MODEL_SYNONYMS = {"": "plumb_bob", "none": "plumb_bob", "radtan": "plumb_bob"} | dict.fromkeys(
    ("fisheye", "equi", "kannala_brandt"), "equidistant"
)
_MOST_COEFFICIENTS = {"plumb_bob": 14, "rational_polynomial": 14, "equidistant": 4}
_NAMES = {  # ROS and OpenCV files first, then a printed CameraInfo of ROS 2 and of ROS 1.
    "width": ("image_width", "width"),
    "height": ("image_height", "height"),
    "camera_matrix": ("camera_matrix", "cameraMatrix", "k", "K"),
    "distortion": ("distortion_coefficients", "dist_coeffs", "dist_coeff", "distCoeffs", "d", "D"),
    "projection": ("projection_matrix", "p", "P"),
}


def make_lens(
    where: str, size: tuple[int, int], intrinsics: Sequence[float], model: str, coefficients: Sequence[float]
) -> Lens:
    """A checked lens from width and height; fx, fy, cx and cy; and a distortion model by any usual name."""
    fx, fy, cx, cy = map(float, intrinsics)
    terms = tuple(map(float, coefficients))
    if not (all(map(math.isfinite, (fx, fy, cx, cy, *terms))) and fx > 0 and fy > 0):
        raise InputError(f"{where}: camera not calibrated: fx {fx:g}, fy {fy:g}, cx {cx:g}, cy {cy:g}")
    check_size(*size, where)
    model = model.strip().lower()
    model = _MODEL_SYNONYMS.get(model, model)
    if model not in MODELS:
        raise InputError(f"{where}: unknown distortion model {model[:40]!r}; {suggestion(model, MODELS)}")
    most = _MOST_COEFFICIENTS[model]
    if any(terms[most:]):
        raise InputError(f"{where}: {model} takes at most {most} distortion coefficients, not {len(terms)}")
    return Lens(int(size[0]), int(size[1]), fx, fy, cx, cy, model, terms[:most])


def lens_from_matrices(
    where: str, size: tuple[int, int], k: Any, p: Any, model: str, d: Sequence[float], rectified: bool
) -> Lens:
    """From CameraInfo's row-major K (9) and P (12). Rectified pictures follow P and have no distortion."""
    if rectified:
        return make_lens(f"{where}: projection matrix", size, (p[0], p[5], p[2], p[6]), "plumb_bob", ())
    return make_lens(where, size, (k[0], k[4], k[2], k[5]), model, d)


def load_calibration(path: Path | str, rectified: bool = False, camera: str | None = None) -> Lens:
    """`camera` picks from a Kalibr chain; the default is its first."""
    top = _load_xml(path) if Path(path).suffix.lower() == ".xml" else Section.load(path, None)
    chain = [name for name, item in top.values.items() if isinstance(item, dict) and "intrinsics" in item]
    if chain:
        if camera is not None and camera not in chain:
            raise top.error(f"there is no camera {camera!r}; choose from {', '.join(map(str, chain))}")
        if camera is None and len(chain) > 1:
            logger.warning(
                "%s: using %s of %d cameras; `calibration_camera` picks one", path, chain[0], len(chain)
            )
        if rectified:
            raise top.error("`rectified: true` needs a projection matrix, and a Kalibr file has none")
        return _kalibr(top.section(camera or chain[0], None))
    if _key(top, "camera_matrix") not in top:
        raise top.error("not a ROS, Kalibr or OpenCV calibration: it has no camera_matrix or intrinsics")
    size = (top.integer(_key(top, "width")), top.integer(_key(top, "height")))
    model = top.text("distortion_model", "equidistant" if top.flag("fisheye_model", False) else "plumb_bob")
    k, p = _matrix(top, "camera_matrix", 9), _matrix(top, "projection", 12) if rectified else None
    d = _matrix(top, "distortion", None) if _key(top, "distortion") in top else None
    if d is None and not rectified:
        logger.warning("%s: has no distortion_coefficients; assuming no distortion", path)
    return lens_from_matrices(top.where, size, k, p, model, d or (), rectified)


def _kalibr(camera: Section) -> Lens:
    camera.choice("camera_model", ("pinhole",), "pinhole")
    width, height = map(int, camera.numbers("resolution", length=2))
    intrinsics = camera.numbers("intrinsics", length=4)
    model, coefficients = camera.text("distortion_model", "none"), camera.numbers("distortion_coeffs", ())
    return make_lens(camera.where, (width, height), intrinsics, model, coefficients)


def _key(top: Section, quantity: str) -> str:
    return next((name for name in _NAMES[quantity] if name in top), _NAMES[quantity][0])


def _matrix(top: Section, quantity: str, length: int | None) -> tuple[float, ...]:
    """Row-major numbers, from a mapping with `data`, a flat list or a list of rows."""
    key = _key(top, quantity)
    items = top.values.get(key)
    if isinstance(items, dict):
        items = items.get("data")
    if isinstance(items, list):
        items = [number for row in items for number in (row if isinstance(row, list) else [row])]
    numbers = Section({key: items}, top.where, None).numbers(key, length=length)
    if length == 9 and np.any(numbers[6:8]):
        raise top.error(f"{key} is transposed, as MATLAB writes it; its last row must be 0, 0, 1")
    return numbers


def _load_xml(path: Path | str) -> Section:
    text = read_text(path)
    if "<!DOCTYPE" in text:  # Its entities could expand without bound.
        raise InputError(f"{path}: not an OpenCV calibration: it has a DOCTYPE")
    try:
        root = ElementTree.fromstring(text)
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path}: not valid XML: {error}") from None
    values = {node.tag: node.findtext("data", "").split() or (node.text or "").strip() for node in root}
    return Section(values, str(path), None)
