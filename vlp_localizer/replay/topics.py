"""Finds the topics of a bag that the pipeline needs."""

from __future__ import annotations

import logging
import re

from vlp_localizer.formats.bag_reader import BagReader, absolute_topic
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.types import InputError
from vlp_localizer.replay.sources import Sources

logger = logging.getLogger(__name__)

ROLES = {
    "image": (("Image", "CompressedImage"), ("/camera/image_raw", "/camera/image_raw/compressed")),
    "camera_info": (("CameraInfo",), ("/camera/camera_info",)),
    "rss": (("RssArray",), ("/photodiode/rss",)),
    "samples": (("Samples",), ("/photodiode/samples",)),
    "odometry": (("Odometry",), ("/odom", "/odometry/filtered")),
    "imu": (("Imu",), ("/imu", "/imu/data", "/imu/data_raw", "/imu0")),
}
"""Role -> its message types, and its usual names in any namespace."""
_TRUTH = re.compile(r"truth|/gt\b", re.IGNORECASE)


def choose_topics(
    bag: BagReader, receiver: Receiver, sources: Sources, rss_only: bool = False
) -> dict[str, str]:
    """Role -> topic. Only the usual names are taken unasked: another camera or odometry may be anything."""
    chosen = {role: _given(bag, role, name) for role, name in sources.topics.items()}
    imu = chosen.get("imu")
    wanted = ["image"] if receiver.camera is not None and not rss_only else []
    if receiver.photodiode is not None:
        wanted += ["rss", "samples"]
    chosen = {role: name for role, name in chosen.items() if role in (*wanted, "camera_info", "odometry")}
    namespace = _namespace(chosen)
    for role in wanted:
        if role not in chosen and (name := _usual(bag, role, namespace)):
            chosen[role] = name
            namespace = _namespace(chosen)
    if "rss" in chosen and "samples" in chosen:
        del chosen["rss" if "samples" in sources.topics else "samples"]
    if not chosen.keys() & {"image", "rss", "samples"}:
        needs = " or ".join(ROLES[role][1][0] for role in wanted) or "a sensor in the receiver file"
        raise InputError(
            f"{bag.path}: it needs {needs}; name another with --image-topic or --rss-topic. "
            f"The bag has: {bag.listing()}"
        )
    if "image" in wanted and "image" not in chosen:
        hint = "".join(f"; for {name}, pass --image-topic {name}" for name in _of_type(bag, "image")[:3])
        logger.warning("%s: no pictures on %s, so only RSS is used%s", bag.path, ROLES["image"][1][0], hint)
    if "image" not in wanted and not rss_only and (names := _of_type(bag, "image")):
        logger.warning(
            "%s: %s is ignored, because the receiver file has no `camera` section. To use the pictures with "
            "the bag's CameraInfo and TF, add `camera: {}`",
            *(bag.path, names[0]),
        )
    if "image" in chosen and "camera_info" not in chosen:
        sibling = chosen["image"].removesuffix("/compressed").rpartition("/")[0] + "/camera_info"
        if sibling in bag.topics:
            chosen["camera_info"] = sibling
    if "odometry" not in chosen and (name := _usual(bag, "odometry", namespace)):
        chosen["odometry"] = name
    if receiver.imu is not None and sources.imu is None:
        if imu := imu or _usual(bag, "imu", namespace):
            chosen["imu"] = imu
        else:
            hint = "".join(f"; for {name}, pass --imu-topic {name}" for name in _of_type(bag, "imu")[:3])
            logger.warning("%s: the receiver file has an IMU, but there is none on /imu%s", bag.path, hint)
    for role in ("tf", "tf_static"):
        names = [name for name in (f"{namespace or ''}/{role}", f"/{role}") if name in bag.topics]
        if names:
            chosen[role] = names[0]
    return chosen


def _of_type(bag: BagReader, role: str) -> list[str]:
    return bag.topics_of(ROLES[role][0])


def _given(bag: BagReader, role: str, name: str) -> str:
    name = absolute_topic(name)
    if name not in _of_type(bag, role):
        raise InputError(
            f"{bag.path}: no {' or '.join(ROLES[role][0])} on {name}. The bag has: {bag.listing()}"
        )
    return name


def _usual(bag: BagReader, role: str, namespace: str | None) -> str | None:
    names = [name for name in _of_type(bag, role) if not _TRUTH.search(name)]
    for usual in ROLES[role][1]:
        matches = [name for name in names if name.endswith(usual)]
        if f"{namespace or ''}{usual}" in matches:
            return f"{namespace or ''}{usual}"
        if len(matches) > 1 and role != "odometry":
            raise InputError(f"{bag.path}: choose one of {', '.join(matches)} with --{role}-topic")
        if len(matches) == 1 and (not namespace or matches[0] == usual):
            return matches[0]
    return names[0] if len(names) == 1 and role in ("rss", "samples") and not namespace else None


def _namespace(chosen: dict[str, str]) -> str | None:
    for role, name in chosen.items():
        for usual in ROLES[role][1]:
            if name.endswith(usual):
                return name.removesuffix(usual)
    return None
