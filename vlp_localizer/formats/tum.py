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

from vlp_localizer.formats.delimited import (
    MAX_TITLE_LINES,
    SEPARATORS,
    SPREADSHEET_ERROR,
    Numbers,
    guess_separator,
)
from vlp_localizer.formats.messages import UNIT_TOLERANCE
from vlp_localizer.formats.pose_headings import COLUMNS, Column, columns_under
from vlp_localizer.formats.stamps import format_seconds
from vlp_localizer.formats.text import read_lines
from vlp_localizer.model.pose import FARTHEST, Pose, Trajectory
from vlp_localizer.model.types import Array, InputError

logger = logging.getLogger(__name__)

_STARTS_WITH_NUMBER = re.compile(r"""["']?[-+\u2212]?[.,]?\d""")
_NUMBER = re.compile(r"'?[-+\u2212]?([.,]?\d[^\s;|]*(?<!,)|nan|inf)", re.IGNORECASE)
_DIVIDING_COMMA = re.compile(r",[-\s]|\.\d+,\d+\.\d")
_NANOSECONDS_SINCE_1970 = re.compile(r"\d{18,19}")


def read_tum(path: Path | str) -> Trajectory:
    """Cells may be divided as in a CSV file. A header may give another order, units and more columns."""
    numbers = Numbers(path)
    titles: list[str] = []
    columns: list[Column] = []
    stamps, values, separator = array("q"), array("d"), " "
    for line in read_lines(path):
        numbers.line += 1
        data = (line if SPREADSHEET_ERROR.match(line) else line.partition("#")[0]).replace('"', "")
        if columns and not data.strip(SEPARATORS + "\n"):
            continue
        cells = _cells(data, separator)
        if len(cells) != len(columns):
            separator = guess_separator(data.replace("\t", " "), _count_numbers)
            cells = _cells(data, separator)
        if not columns and 2 * sum(bool(_STARTS_WITH_NUMBER.match(c)) for c in cells) <= max(len(cells), 4):
            titles = [*titles[-MAX_TITLE_LINES:], line]
        else:
            columns = columns or columns_under(titles, len(cells), numbers)
            if len(cells) != len(columns):
                names = " ".join(name for name, _ in columns)
                raise numbers.error(f"{len(cells)} values; expected {len(columns)}: {names}")
            row = {name: (cell, power) for (name, power), cell in zip(columns, cells)}
            stamps.append(stamp(numbers, *row["t"]))
            values.extend(
                numbers.number(name, row[name][0]) * 10 ** (row[name][1] or 0) for name in COLUMNS[1:]
            )
    return trajectory_from_rows(stamps, np.array(values).reshape(-1, 7), str(path))[0]


def stamp(numbers: Numbers, cell: str, power: int | None) -> int:
    """Under a heading with no unit, as EuRoC's and rostopic's, so many digits can only be nanoseconds."""
    in_nanoseconds = power is None and _NANOSECONDS_SINCE_1970.fullmatch(cell)
    return numbers.seconds("t", cell, -9 if in_nanoseconds else power or 0)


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


def _cells(line: str, separator: str) -> list[str]:
    if separator == " " and _DIVIDING_COMMA.search(line):
        separator = ","
    parts = line.replace(separator, " ").split() if separator in ", " else line.split(separator)
    return [cell for part in parts if (cell := part.strip())]


def _count_numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
