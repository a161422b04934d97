"""Writes fixes as they come: JSON lines, TUM, CSV or a bag."""

from __future__ import annotations

import csv
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from vlp_localizer.formats import tum
from vlp_localizer.formats.delimited import as_text
from vlp_localizer.formats.output import open_text
from vlp_localizer.formats.stamps import format_seconds
from vlp_localizer.model.fix import Fix
from vlp_localizer.model.types import Array, InputError

POSE_TOPIC, STATUS_TOPIC, INTEGRITY_TOPIC = "/vlp/pose", "/vlp/status", "/vlp/integrity"
TRUST = ("protection_radius", "blind_time", "blind_distance")
UPPER_TRIANGLE = np.triu_indices(6)
_AXES = ("x", "y", "z", "rx", "ry", "rz")
COVARIANCE_COLUMNS = tuple(f"cov_{_AXES[row]}_{_AXES[column]}" for row, column in zip(*UPPER_TRIANGLE))
JSON_SUFFIXES = (".json", ".jsonl", ".ndjson")


def write_fixes(
    fixes: Iterable[Fix], path: Path | None, frame_id: str = "map", as_json: bool = False
) -> None:
    """The suffix of `path` chooses the format; TUM is the default, and None is standard output.

    `as_json` gives JSON lines: into `path`, or on standard output beside a .tum, .csv or .mcap file.
    """
    suffix = "" if path is None else Path(path).suffix.lower()
    if suffix in (".bag", ".db3"):
        raise InputError(f"{path}: cannot write {suffix} files; use .tum, .csv, .jsonl or .mcap")
    if as_json and suffix in (".tum", ".csv", ".mcap"):
        fixes, as_json = map(_printed, fixes), False
    if path is not None and suffix == ".mcap":
        _write_bag(fixes, path, frame_id)
        return
    with open_text(path) as stream:
        if as_json or suffix in JSON_SUFFIXES:
            stream.writelines(json_line(fix) + "\n" for fix in fixes)
        elif suffix == ".csv":
            _write_csv(fixes, stream)
        else:
            tum.write_tum(((fix.t, fix.pose) for fix in fixes if fix.ok and fix.pose is not None), stream)


def json_line(fix: Fix) -> str:
    """`t` is spelled exactly, which a float would not be. JSON has no NaN, so null stands for it."""
    fields: dict[str, Any] = {"status": fix.status.value}
    if fix.ok and fix.pose is not None:
        fields |= {"method": fix.method, "leds": [int(led) for led in fix.leds]}
        fields |= {"position": _finite(fix.pose.position), "orientation": _finite(fix.pose.quaternion)}
        fields["covariance"] = None if fix.covariance is None else _finite(fix.covariance)
        fields |= _trust(fix)
    if fix.detail or not fix.ok:
        fields["detail"] = fix.detail
    return f'{{"t": {format_seconds(fix.t)}, {json.dumps(fields, allow_nan=False)[1:]}'


def _finite(values: Array) -> list[float | None]:
    return [value + 0.0 if math.isfinite(value) else None for value in np.ravel(values).tolist()]


def _trust(fix: Fix) -> dict[str, float | None]:
    return dict(zip(TRUST, _finite(np.array([getattr(fix, key) for key in TRUST], float))))


def _printed(fix: Fix) -> Fix:
    print(json_line(fix))
    return fix


def _write_csv(fixes: Iterable[Fix], stream: TextIO) -> None:
    columns = (*tum.COLUMNS, "status", "method", "leds", "detail", *COVARIANCE_COLUMNS, *TRUST)
    writer = csv.DictWriter(stream, columns, lineterminator="\n")
    writer.writeheader()
    for fix in fixes:
        row: dict[str, Any] = {"t": format_seconds(fix.t), "status": fix.status.value, "method": fix.method}
        row |= {
            "leds": as_text(" ".join(map(str, fix.leds))),
            "detail": as_text(" ".join(fix.detail.split())),
        }
        if fix.ok and fix.pose is not None:
            row.update(zip(tum.COLUMNS[1:], tum.pose_cells(fix.pose)), **_trust(fix))
            if fix.covariance is not None:
                row.update(zip(COVARIANCE_COLUMNS, fix.covariance[UPPER_TRIANGLE].tolist()))
        writer.writerow(row)


def _write_bag(fixes: Iterable[Fix], path: Path, frame_id: str) -> None:
    from vlp_localizer.formats.bag_writer import BagWriter, header, make  # Needs rosbags.

    with BagWriter(path) as bag:
        for fix in fixes:
            if fix.ok and fix.pose is not None:
                bag.pose(POSE_TOPIC, fix.t, fix.pose, frame_id, fix.covariance)
            fields = (fix.status.value, fix.detail, fix.method or "", np.array(fix.leds, np.int32))
            bag.write(STATUS_TOPIC, fix.t, make("vlp_localizer/Status", header(fix.t, frame_id), *fields))
            trust = (math.inf if value is None else value for value in _trust(fix).values())
            integrity: Any = (header(fix.t, frame_id), fix.status.value, *trust, np.zeros(0, np.int32), [])
            bag.write(INTEGRITY_TOPIC, fix.t, make("vlp_localizer/Integrity", *integrity))
