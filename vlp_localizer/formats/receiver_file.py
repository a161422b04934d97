"""The receiver file: the camera, the photodiode and the IMU. docs/files.md lists the keys."""

from __future__ import annotations

import dataclasses
import itertools
import logging
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from vlp_localizer.formats.calibration import load_calibration, make_lens
from vlp_localizer.formats.images import read_mask
from vlp_localizer.formats.keys import FORMAT, Section
from vlp_localizer.formats.output import atomic
from vlp_localizer.formats.yaml_file import OneLine, save_yaml
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import READOUTS, Camera, Imu, Receiver
from vlp_localizer.model.types import Array

logger = logging.getLogger(__name__)

_RECEIVER_KEYS = ("format", "camera", "photodiode", "imu")
_SIZE = ("width", "height")
_INTRINSICS = ("fx", "fy", "cx", "cy")
_SETTINGS = tuple(f.name for f in dataclasses.fields(Camera) if f.name not in ("lens", "mask", "mount"))
_CAMERA_KEYS = (
    *_SIZE,
    *_INTRINSICS,
    "distortion",
    "calibration",
    "calibration_camera",
    *_SETTINGS,
    "mask",
    "mount",
)
_PHOTODIODE_KEYS = tuple(field.name for field in dataclasses.fields(Photodiode))
_IMU_NOISES = tuple(
    field.name for field in dataclasses.fields(Imu) if field.name.endswith(("density", "walk"))
)
_IMU_KEYS = ("mount", *_IMU_NOISES, "calibration", "time_offset")
_LONGEST_ARM = 5.0  # Metres between two parts of one robot.
_LATEST = 2.0**32  # Seconds. An offset may bridge simulated and wall-clock time.


def load_receiver(path: Path | str) -> Receiver:
    """A section that is there but empty means that sensor with its defaults."""
    return parse_receiver(Section.load(path, _RECEIVER_KEYS), path)


def parse_receiver(top: Section, path: Path | str) -> Receiver:
    """From a mapping within any file. Files that it names are relative to `path`."""
    top.allow(_RECEIVER_KEYS)
    if not {"camera", "photodiode"} & top.values.keys():
        raise top.error("needs a camera section, a photodiode section or both")
    camera, photodiode = top.section("camera", _CAMERA_KEYS), top.section("photodiode", _PHOTODIODE_KEYS)
    return Receiver(
        camera=_camera(camera, path) if "camera" in top.values else None,
        photodiode=_photodiode(photodiode) if "photodiode" in top.values else None,
        imu=_imu(top.section("imu", _IMU_KEYS), path) if "imu" in top.values else None,
    )


def save_receiver(receiver: Receiver, path: Path | str) -> None:
    """Self-contained: the lens is written out, and a mask goes into a PNG file beside it."""
    document: dict[str, Any] = {"format": FORMAT}
    if receiver.camera is not None:
        document["camera"] = _camera_keys(receiver.camera, Path(path))
    if receiver.photodiode is not None:
        document["photodiode"] = dataclasses.asdict(receiver.photodiode)
    if (imu := receiver.imu) is not None:
        document["imu"] = {key: getattr(imu, key) for key in (*_IMU_NOISES, "time_offset")}
        document["imu"] |= _mount_keys(imu.mount)
    save_yaml(document, path)


def _camera(section: Section, path: Path | str) -> Camera:
    rectified = section.flag("rectified", Camera.rectified)
    lens = _lens(section, path, rectified)
    return Camera(
        lens=lens,
        row_rate_hz=section.number("row_rate_hz", None, least=1),
        readout=section.choice("readout", READOUTS, Camera.readout),
        exposure=section.number("exposure", None, above=0, most=1),
        pixel_sigma=section.number("pixel_sigma", Camera.pixel_sigma, above=0),
        rectified=rectified,
        mask=_mask(section, path, lens) if "mask" in section else None,
        time_offset=section.number("time_offset", Camera.time_offset, above=-_LATEST, below=_LATEST),
        mount=_mount(section),
    )


def _lens(section: Section, path: Path | str, rectified: bool) -> Lens | None:
    size = [section.integer(key, None, least=1) for key in _SIZE]
    written = [key for key in (*_INTRINSICS, "distortion") if key in section]
    if "calibration" in section:
        if written:
            raise section.error(f"give either calibration or {', '.join(written)}, not both")
        name = section.text("calibration_camera", None)
        lens = load_calibration(section.file("calibration", path), rectified, name, size)
        for key, given in zip(_SIZE, size):
            if given not in (None, getattr(lens, key)):
                raise section.error(
                    f"{key} is {given}, but the calibration is for {lens.width}x{lens.height}"
                )
        return lens
    if not written:
        return None
    width, height = (section.integer(key) for key in _SIZE)
    fx = section.number("fx", above=0)
    centre = (section.number("cx", (width - 1) / 2), section.number("cy", (height - 1) / 2))
    intrinsics = (fx, section.number("fy", fx, above=0), *centre)
    distortion = section.section("distortion", ("model", "coefficients"))
    model, coefficients = distortion.text("model", Lens.model), distortion.numbers("coefficients", ())
    lens = make_lens(section.where, (width, height), intrinsics, model, coefficients)
    if fx < max(width, height) / 20:  # Wider than any fisheye.
        logger.warning("%s: fx is %g; is it in millimetres? It must be in pixels", section.where, fx)
    return dataclasses.replace(lens, model=Lens.model, coefficients=()) if rectified else lens


def _mask(section: Section, path: Path | str, lens: Lens | None) -> Array:
    mask = read_mask(section.file("mask", path))
    height, width = mask.shape
    if lens is not None and (width, height) != (lens.width, lens.height):
        raise section.error(f"the mask is {width}x{height}, but the camera is {lens.width}x{lens.height}")
    if not mask.any():
        raise section.error("the mask is all black, which hides everything; paint what to keep white")
    return mask


def _mount(sensor: Section) -> Pose | None:
    if "mount" not in sensor:
        return None
    section = sensor.section("mount", ("xyz", "rpy_deg"))
    return Pose.from_rpy(_arm(section, "xyz"), np.radians(section.vector("rpy_deg", (0.0, 0.0, 0.0))))


def _photodiode(section: Section) -> Photodiode:
    return Photodiode(
        offset=_arm(section, "offset"),
        normal=section.direction("normal", Photodiode.normal),
        fov_deg=section.number("fov_deg", Photodiode.fov_deg, above=0, most=90),
        response_order=section.number("response_order", Photodiode.response_order, least=0),
        rss_sigma=section.number("rss_sigma", Photodiode.rss_sigma, above=0, most=1),
        rss_noise=section.number("rss_noise", Photodiode.rss_noise, least=0),
        rss_scale=section.number("rss_scale", Photodiode.rss_scale, least=0),
        rss_scale_sigma=section.number("rss_scale_sigma", Photodiode.rss_scale_sigma, above=0),
        min_rss=section.number("min_rss", Photodiode.min_rss, least=0),
        time_offset=section.number("time_offset", Photodiode.time_offset, above=-_LATEST, below=_LATEST),
    )


def _imu(section: Section, path: Path | str) -> Imu:
    """A calibration gives the four noises, at its top or under Kalibr's `imu0`. A key beside it wins."""
    noises = {key: getattr(Imu, key) for key in _IMU_NOISES}
    if "calibration" in section:
        file = Section.load(section.file("calibration", path), None)
        file = file.section("imu0", None) if "imu0" in file else file
        noises = {key: file.number(key, least=0, most=1) for key in noises}
    return Imu(
        mount=_mount(section),
        time_offset=section.number("time_offset", Imu.time_offset, above=-_LATEST, below=_LATEST),
        **{key: section.number(key, value, least=0, most=1) for key, value in noises.items()},
    )


def _arm(section: Section, key: str) -> tuple[float, float, float]:
    arm = section.vector(key, (0.0, 0.0, 0.0))
    if max(map(abs, arm)) > _LONGEST_ARM:
        logger.warning(
            "%s: %s is %s; is it in millimetres? It must be in metres", section.where, key, list(arm)
        )
    return arm


def _camera_keys(camera: Camera, path: Path) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    if (lens := camera.lens) is not None:
        keys |= {key: getattr(lens, key) for key in (*_SIZE, *_INTRINSICS)}
        if lens.coefficients or lens.model != Lens.model:
            keys["distortion"] = OneLine(model=lens.model, coefficients=lens.coefficients)
    keys |= {key: getattr(camera, key) for key in _SETTINGS if getattr(camera, key) is not None}
    if camera.mask is not None:
        keys["mask"] = _save_mask(camera.mask, path).name
    return keys | _mount_keys(camera.mount)


def _mount_keys(mount: Pose | None) -> dict[str, Any]:
    if mount is None:
        return {}
    return {"mount": OneLine(xyz=mount.position, rpy_deg=np.degrees(mount.rpy).round(10) + 0.0)}


def _save_mask(mask: Array, beside: Path) -> Path:
    """Under the first name that is free or already holds this mask, so that no other picture is lost."""
    png = cv2.imencode(".png", mask)[1].tobytes()
    names = (beside.with_name(f"{beside.stem}_mask{n or ''}.png") for n in itertools.count())
    path = next(name for name in names if not name.exists() or name.read_bytes() == png)
    with atomic(path) as draft:
        draft.write_bytes(png)
    return path
