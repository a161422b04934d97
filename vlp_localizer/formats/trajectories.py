"""A trajectory from whatever holds one: TUM, CSV, JSON lines or a bag."""

from __future__ import annotations

import json
import logging
import math
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from pathlib import Path

import numpy as np

from vlp_localizer.formats import messages, tum
from vlp_localizer.formats.bag_reader import BagReader, absolute_topic, is_bag
from vlp_localizer.formats.delimited import Sheet
from vlp_localizer.formats.fixes import (
    COVARIANCE_COLUMNS,
    INTEGRITY_TOPIC,
    JSON_SUFFIXES,
    POSE_TOPIC,
    UPPER_TRIANGLE,
)
from vlp_localizer.formats.stamps import parse_seconds
from vlp_localizer.formats.text import read_lines
from vlp_localizer.model.fix import Status
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.types import Array, InputError

logger = logging.getLogger(__name__)

_POSE_TYPES = ("PoseWithCovarianceStamped", "PoseStamped", "Odometry", "TransformStamped")
_USUAL_TOPICS = {  # Most likely first.
    "truth": (r"truth|(^|[/_])gt($|[/_])", r"mocap|vicon|optitrack|vrpn"),
    "estimate": (r"/vlp/pose$", r"/vlp/fix$", r"/amcl_pose$"),
}
_SYNONYMS = {"time": "t", "timestamp": "t", "stamp": "t", "tx": "x", "ty": "y", "tz": "z"}
_STATUSES = {status.value for status in Status}
_NO_COVARIANCE = (math.nan,) * 36

_Row = tuple[int, Sequence[float], Sequence[float], float]
"""The stamp; x, y, z, qx, qy, qz and qw; the 36 numbers of the covariance; and the protection radius."""


def read_trajectory(
    path: Path | str, topic: str | None = None, prefer: str = "truth"
) -> tuple[Trajectory, Array | None]:
    """The poses, and their (N, 6, 6) covariances if every pose has one. Epochs without a fix are left out.

    Of a bag's pose topics, `topic` is read, or else the usual one for a "truth" or an "estimate".
    """
    return read_with_radii(path, topic, prefer)[:2]


def read_with_radii(
    path: Path | str, topic: str | None = None, prefer: str = "estimate"
) -> tuple[Trajectory, Array | None, Array | None]:
    """Also the (N,) protection radii, NaN where a pose has none, if any has one."""
    if is_bag(path):
        return _collect(_bag_rows(path, topic, prefer), path)
    if Path(path).suffix.lower() in JSON_SUFFIXES:
        return _collect(_json_rows(path), path)
    if Path(path).is_file():  # A pipe cannot be looked into twice.
        if next((line for line in read_lines(path) if line.strip()), "").lstrip().startswith("{"):
            return _collect(_json_rows(path), path)
        if sheet := _sheet_of_fixes(path):
            return _collect(_csv_rows(sheet), path)
    return tum.read_tum(path), None, None


def _collect(rows: Iterable[_Row], path: Path | str) -> tuple[Trajectory, Array | None, Array | None]:
    stamps, poses, spreads, bounds = array("q"), array("d"), array("d"), array("d")
    for t, pose, covariance, radius in rows:
        stamps.append(t)
        poses.extend(pose)
        spreads.extend(covariance)
        bounds.append(radius if math.isfinite(radius) else math.nan)
    trajectory, kept = tum.trajectory_from_rows(stamps, np.array(poses).reshape(-1, 7), str(path))
    covariances = np.array(spreads).reshape(-1, 6, 6)[kept]
    radii = np.array(bounds)[kept]
    return (
        trajectory,
        covariances if np.isfinite(covariances).all() else None,
        None if np.isnan(radii).all() else radii,
    )


def _is_ok(status: object, unknown: set[str], path: Path | str) -> bool:
    """Warns once of each status that is none of ours, and notes it in `unknown`."""
    word = str(status).strip(" '").lower()
    if word not in _STATUSES and word not in unknown and len(unknown) < 5:
        unknown.add(word)
        logger.warning("%s: leaving out the rows whose status is %r; a pose needs `ok`", path, word[:40])
    return word == "ok"


def _json_rows(path: Path | str) -> Iterator[_Row]:
    unknown: set[str] = set()
    for number, line in enumerate(read_lines(path), 1):
        if not line.strip() or line.startswith(("#", "//")):
            continue
        try:
            fix = {key.lower(): value for key, value in json.loads(line, parse_float=Decimal).items()}
            if _is_ok(fix.get("status", "ok"), unknown, path):
                parts = (("position", 3), ("orientation", 4))
                pose = np.concatenate([np.array(fix[key], float).reshape(size) for key, size in parts])
                covariance = np.array(fix.get("covariance") or _NO_COVARIANCE, float).reshape(36)
                radius = float(np.array(fix.get("protection_radius"), float).reshape(()))
                yield parse_seconds(str(fix["t"])), pose.tolist(), covariance.tolist(), radius
        except KeyError as error:
            raise InputError(f"{path}, line {number}: {error} is missing") from None
        except (ValueError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
            raise InputError(f"{path}, line {number}: not a line of `vlp locate --json`: {error}") from None


def _sheet_of_fixes(path: Path | str) -> Sheet | None:
    """None for a plain list of poses, with or without a header, which the TUM reader takes."""
    try:
        sheet = Sheet(path, (*tum.COLUMNS, "status"), _SYNONYMS, ",".join(tum.COLUMNS))
    except InputError:
        return None
    numbered = not sheet.columns[0] and sheet.separator in ",;"  # As pandas writes it.
    names = set(sheet.columns) - (set() if numbered else {""})
    return sheet if names > set(tum.COLUMNS) and sheet.separator != " " else None


def _csv_rows(sheet: Sheet) -> Iterator[_Row]:
    unknown: set[str] = set()
    for cells in sheet:
        if not _is_ok(cells.get("status", "ok"), unknown, sheet.path):
            continue
        for column in tum.COLUMNS:
            if column not in cells:
                raise sheet.error(f"{column} is empty")
        covariance = np.empty((6, 6))
        upper = [sheet.number(column, cells.get(column, "nan")) for column in COVARIANCE_COLUMNS]
        covariance[UPPER_TRIANGLE] = covariance.T[UPPER_TRIANGLE] = upper
        pose = [sheet.number(column, cells[column]) for column in tum.COLUMNS[1:]]
        radius = sheet.number("protection_radius", cells.get("protection_radius", "nan"))
        yield tum.stamp(sheet, cells["t"], None), pose, covariance.ravel().tolist(), radius


def _bag_rows(path: Path | str, topic: str | None, prefer: str) -> Iterator[_Row]:
    with BagReader(path) as bag:
        topic, radii = absolute_topic(_pose_topic(bag, topic, prefer)), {}
        beside = topic.removesuffix(POSE_TOPIC) + INTEGRITY_TOPIC
        if beside in bag.topics_of(("Integrity",)):
            radii = {
                messages.stamp(one.header.stamp): one.protection_radius
                for _, _, one in bag.messages([beside])
            }
        for _, _, message in bag.messages([topic]):
            try:
                pose = messages.pose(message)
                values = [*pose.position, *pose.quaternion]
            except InputError:
                values = [math.nan] * 7  # Counted and left out, as in a file.
            covariance = messages.covariance(message)
            spread = _NO_COVARIANCE if covariance is None else covariance.ravel().tolist()
            t = messages.stamp(message.header.stamp)
            yield t, values, spread, radii.get(t, math.nan)


def _pose_topic(bag: BagReader, topic: str | None, prefer: str) -> str:
    poses = bag.topics_of(_POSE_TYPES)
    if topic is not None:
        if absolute_topic(topic) not in poses:
            raise InputError(f"{bag.path}: has no poses on {topic}; it has {bag.listing()}")
        return topic
    matches = ([name for name in poses if re.search(usual, name)] for usual in _USUAL_TOPICS[prefer])
    candidates = next(filter(None, matches), None)
    if candidates is None and len(poses) == 1:
        logger.warning("%s: taking %s, its only pose topic, as the %s", bag.path, poses[0], prefer)
    candidates = candidates or poses
    if len(candidates) != 1:
        raise InputError(f"{bag.path}: cannot tell which topic holds the {prefer}; it has {bag.listing()}")
    return candidates[0]
