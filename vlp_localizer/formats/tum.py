"""TUM trajectories: `t x y z qx qy qz qw`, a pose a line."""

from __future__ import annotations

import logging
import re
from array import array
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

import numpy as np
from scipy.spatial.transform import Rotation

from vlp_localizer.formats.delimited import SPREADSHEET_ERROR, Numbers
from vlp_localizer.formats.messages import UNIT_TOLERANCE
from vlp_localizer.formats.stamps import format_seconds
from vlp_localizer.formats.text import read_lines
from vlp_localizer.model.pose import FARTHEST, Pose, Trajectory
from vlp_localizer.model.types import Array, InputError

logger = logging.getLogger(__name__)

COLUMNS = ("t", "x", "y", "z", "qx", "qy", "qz", "qw")
SYNONYMS = {"time": "t", "timestamp": "t", "stamp": "t", "tx": "x", "ty": "y", "tz": "z"}
_STARTS_WITH_NUMBER = re.compile(r"""["']?[-+\u2212]?[.,]?\d""")


def read_tum(path: Path | str) -> Trajectory:
    """Cells may be divided by spaces, tabs, commas or semicolons. A header may give another order."""
    numbers, columns = Numbers(path), list(COLUMNS)
    stamps, values = array("q"), array("d")
    for line in read_lines(path):
        numbers.line += 1
        cells = _split(line if SPREADSHEET_ERROR.match(line) else line.partition("#")[0])
        if not stamps and not _is_data(cells):
            names = [SYNONYMS.get(name, name) for name in _split(line.lower().lstrip("#% "))]
            columns = names if set(names) >= set(COLUMNS) else columns
        elif cells:
            if not stamps and len(cells) == len(COLUMNS):  # The header's other words were only remarks.
                columns = [name for name in dict.fromkeys(columns) if name in COLUMNS]
            if len(cells) != len(columns):
                raise numbers.error(f"{len(cells)} values; expected {len(columns)}: {' '.join(columns)}")
            row = dict(zip(columns, cells))
            stamps.append(numbers.seconds("t", row["t"]))
            values.extend(numbers.number(column, row[column]) for column in COLUMNS[1:])
    return trajectory_from_rows(stamps, np.array(values).reshape(-1, 7), str(path))[0]


def write_tum(poses: Iterable[tuple[int, Pose]], stream: TextIO) -> None:
    for t, pose in poses:
        stream.write(" ".join((format_seconds(t), *pose_cells(pose))) + "\n")


def pose_cells(pose: Pose) -> list[str]:
    """x, y, z, qx, qy, qz and qw to nine decimals."""
    return [f"{round(value, 9) + 0.0:.9f}" for value in (*pose.position.tolist(), *pose.quaternion.tolist())]


def trajectory_from_rows(stamps: Sequence[int], values: Array, where: str) -> tuple[Trajectory, Array]:
    """From (N,) stamps and (N, 7) positions and quaternions in any order. Also gives the rows it kept.

    Rows with NaN, as from motion capture while it is blind, are left out. Of equal stamps the last counts.
    """
    times = np.array(stamps, dtype=np.int64)
    finite = np.flatnonzero(np.isfinite(values).all(1))[::-1]
    if not len(finite):
        raise InputError(f"{where}: holds no poses; expected {' '.join(COLUMNS)}")
    if len(finite) < len(times):
        logger.warning("%s: left out %d poses that are not finite", where, len(times) - len(finite))
    rows = finite[np.unique(times[finite], return_index=True)[1]]
    lengths = np.linalg.norm(values[rows, 3:].clip(-1e9, 1e9), axis=1)
    for row in rows[np.abs(lengths - 1) > UNIT_TOLERANCE][:1]:
        raise InputError(
            f"{where}: at t = {format_seconds(times[row])}, {values[row, 3:].tolist()} is not a unit "
            f"quaternion; expected {' '.join(COLUMNS)}"
        )
    for row in rows[np.abs(values[rows, :3]).max(1) > FARTHEST][:1]:
        raise InputError(
            f"{where}: at t = {format_seconds(times[row])}, the position {values[row, :3].tolist()} is not "
            f"within {FARTHEST:g} m; expected {' '.join(COLUMNS)}"
        )
    return Trajectory(times[rows], Rotation.from_quat(values[rows, 3:]).as_matrix(), values[rows, :3]), rows


def _split(line: str) -> list[str]:
    line = line.replace('"', "").strip()
    if ";" in line:
        cells = line.split(";")
    else:
        cells = line.split()
        if len(cells) < len(COLUMNS) or any(cell.endswith(",") for cell in cells):
            cells = line.replace(",", " ").split()
    return [cell.strip() for cell in cells if cell.strip()]


def _is_data(cells: list[str]) -> bool:
    """Tells a first pose, even a faulty one, from a title or a header."""
    return 2 * sum(bool(_STARTS_WITH_NUMBER.match(cell)) for cell in cells) > max(len(cells), 4)
