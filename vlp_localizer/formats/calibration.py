"""Camera calibrations as ROS, Kalibr and OpenCV write them, and the checks that every lens must pass."""

from __future__ import annotations

import logging
import math
import re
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
_NAMES = {  # In lower case, without spaces and underscores.
    "width": ("imagewidth", "width"),
    "height": ("imageheight", "height"),
    "size": ("imagesize", "resolution"),
    "camera_matrix": ("cameramatrix", "k", "mtx", "intrinsicmatrix"),
    "distortion": (
        "distortioncoefficients",
        "distcoeffs",
        "distcoeff",
        "d",
        "dist",
        "distortioncoeffs",
        "distortion",
    ),
    "projection": ("projectionmatrix", "p", "projection"),
    "model": ("distortionmodel",),
    "fisheye": ("fisheyemodel",),
}
_INI_IMAGE = re.compile(r"^[ \t]*\[image\][ \t]*$", re.IGNORECASE | re.MULTILINE)
_INI_ENTRY = re.compile(r"^[ \t]*([a-z]+(?: [a-z]+)?)((?:\s+[-+.\d]\S*)+)", re.IGNORECASE | re.MULTILINE)
_INI_CAMERA = re.compile(r"\[([^\]\[]+)\]\s*camera matrix", re.IGNORECASE)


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


def load_calibration(
    path: Path | str,
    rectified: bool = False,
    camera: str | None = None,
    size: Sequence[int | None] = (None, None),
) -> Lens:
    """`camera` picks from a file of several; the default is its first. `size` serves a file that has none."""
    top = _load(path)
    chain = [
        name
        for name, item in top.values.items()
        if isinstance(item, dict) and ("intrinsics" in item or "camera matrix" in item)
    ]
    if chain:
        if camera is not None and camera not in chain:
            raise top.error(f"there is no camera {camera!r}; choose from {', '.join(map(str, chain))}")
        if camera is None and len(chain) > 1:
            logger.warning(
                "%s: using %s of %d cameras; `calibration_camera` picks one", path, chain[0], len(chain)
            )
        top = top.section(camera or chain[0], None)
    if chain and "intrinsics" in top:
        if rectified:
            raise top.error("`rectified: true` needs a projection matrix, and a Kalibr file has none")
        return _kalibr(top)
    if _key(top, "camera_matrix") not in top:
        raise top.error("not a ROS, Kalibr or OpenCV calibration: it has no camera_matrix or intrinsics")
    if _key(top, "width") not in top and _key(top, "size") in top:
        size = [int(side) for side in _matrix(top, "size", 2)]
    width, height = (top.integer(_key(top, side), given) for side, given in zip(("width", "height"), size))
    if width is None or height is None:
        raise top.error("image_width or image_height is missing; give width and height in the receiver file")
    fisheye = top.flag(_key(top, "fisheye"), False)
    model = top.text(_key(top, "model"), "equidistant" if fisheye else "plumb_bob")
    k, p = _matrix(top, "camera_matrix", 9), _matrix(top, "projection", 12) if rectified else None
    d = _matrix(top, "distortion", None) if _key(top, "distortion") in top else None
    if d is None and not rectified:
        logger.warning("%s: has no distortion_coefficients; assuming no distortion", path)
    return lens_from_matrices(top.where, (width, height), k, p, model, d or (), rectified)


def _kalibr(camera: Section) -> Lens:
    camera.choice("camera_model", ("pinhole",), "pinhole")
    width, height = map(int, camera.numbers("resolution", length=2))
    intrinsics = camera.numbers("intrinsics", length=4)
    model, coefficients = camera.text("distortion_model", "none"), camera.numbers("distortion_coeffs", ())
    return make_lens(camera.where, (width, height), intrinsics, model, coefficients)


def _key(top: Section, quantity: str) -> str:
    """The key under which the file has it, in any case."""
    keys = {re.sub(r"[\s_]", "", str(key).lower()): key for key in sorted(top.values, key=str) if key in top}
    return next((keys[name] for name in _NAMES[quantity] if name in keys), quantity)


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


def _load(path: Path | str) -> Section:
    text = read_text(path)
    if text.lstrip().startswith("<"):
        return Section(_from_xml(text, path), str(path), None)
    if _INI_IMAGE.search(text):
        return Section(_from_ini(text, path), str(path), None)
    return Section.load(path, None)


def _from_xml(text: str, path: Path | str) -> dict[str, Any]:
    if "<!DOCTYPE" in text:  # Its entities could expand without bound.
        raise InputError(f"{path}: not an OpenCV calibration: it has a DOCTYPE")
    try:
        root = ElementTree.fromstring(text.lstrip())
    except (ElementTree.ParseError, ValueError) as error:
        raise InputError(f"{path}: not valid XML: {error}") from None
    return {node.tag: _words(node.findtext("data") or node.text or "") for node in root}


def _from_ini(text: str, path: Path | str) -> dict[str, Any]:
    """The ROS calibrator's: for each camera, [image] and then its name, with numbers under headings."""
    cameras = {}
    for part in _INI_IMAGE.split(re.sub(r"[#;].*", "", text))[1:]:
        keys = {name.strip().lower(): _words(numbers) for name, numbers in _INI_ENTRY.findall(part)}
        for key, least in (("distortion", 4), ("projection", 12)):
            if not isinstance(keys.get(key), list) or len(keys[key]) < least:
                raise InputError(f"{path}: {key} has fewer than {least} numbers; is the file cut short?")
        if len(keys["distortion"]) == 4:  # It names no model, and gives any other five or more.
            logger.warning("%s: has four distortion coefficients; reading it as a fisheye lens", path)
            keys["distortion_model"] = "equidistant"
        cameras[name[1] if (name := _INI_CAMERA.search(part)) else "camera"] = keys
    return cameras


def _words(text: str) -> Any:
    words = text.split()
    return words if len(words) > 1 else text.strip()
