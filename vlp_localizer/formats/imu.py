"""An IMU's samples as CSV: `t,wx,wy,wz,ax,ay,az`, or EuRoC's or Kalibr's file."""

from __future__ import annotations

import logging
from array import array
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TextIO

import numpy as np

from vlp_localizer.formats.delimited import Sheet
from vlp_localizer.formats.stamps import format_seconds
from vlp_localizer.formats.tum import stamp
from vlp_localizer.model.types import SECOND, Array, InputError

logger = logging.getLogger(__name__)

COLUMNS = ("t", "wx", "wy", "wz", "ax", "ay", "az")
_STEMS = {
    "w": ("w", "g", "gyr", "gyro", "omega", "w_rs_s", "angular_velocity"),
    "a": ("a", "acc", "accel", "alpha", "a_rs_s", "linear_acceleration"),
}
_UNITS = {  # As a heading spells it -> what is added to the column's name.
    "w": {"rad/s": "", "rad_s^_1": "", "deg/s": "_deg", "\u00b0/s": "_deg", "dps": "_deg"},
    "a": {"m/s^2": "", "m/s2": "", "m/s\u00b2": "", "m_s^_2": "", "g": "_g"},
    "t": {"ms": "_ms", "us": "_us", "ns": "_ns"},
}
_SCALES = {"": 1.0, "_deg": np.pi / 180, "_g": 9.80665}
_POWERS = {"t_ns": -9, "t_us": -6, "t_ms": -3, "t": None}
_NAMES = {
    stem + link + axis: kind + axis
    for kind, stems in _STEMS.items()
    for stem, link, axis in product(stems, ("", "_", "."), "xyz")
}
_NAMES |= dict.fromkeys(("t", "time", "timestamp", "#timestamp", "stamp"), "t")  # A spreadsheet keeps the #.
_SYNONYMS = _NAMES | {
    name + form.format(unit): column + suffix
    for name, column in _NAMES.items()
    for unit, suffix in _UNITS[column[0]].items()
    for form in ("_{}", "({})", "[{}]", "_({})", "_[{}]")
}
_SLOWEST = SECOND // 5  # Between samples. Any slower, and they cannot be integrated.
_GAP_STEPS = 20
_SPIN, _SPIN_SHARE = 10.0, 0.02  # Radians a second that no robot keeps up for this share of its time.


@dataclass(frozen=True, eq=False)
class ImuSamples:
    stamps: Array  # (N,) int64 nanoseconds, rising
    rates: Array  # (N, 3) radians a second
    forces: Array  # (N, 3) specific force in metres a second squared: at rest, it points up

    def __iter__(self) -> Iterator[tuple[int, Array, Array]]:
        return zip(self.stamps.tolist(), self.rates, self.forces)


def read_imu(path: Path | str) -> ImuSamples:
    """Rows may come in any order. Of rows with one stamp, the first counts."""
    sheet = Sheet(path, set(_SYNONYMS.values()), _SYNONYMS, ",".join(COLUMNS))
    clock = next((name for name in _POWERS if name in sheet.columns), "t")
    units = {c: next((unit for unit in _SCALES if c + unit in sheet.columns), "") for c in COLUMNS[1:]}
    times, numbers = array("q"), array("d")
    for cells in sheet:
        for column in (clock, *(c + unit for c, unit in units.items())):
            if column not in cells:
                among = (
                    "" if column in sheet.columns else f" among the columns {','.join(sheet.columns)[:200]}"
                )
                raise sheet.error(f"{column} is missing{among}; expected {','.join(COLUMNS)}")
        times.append(stamp(sheet, cells[clock], _POWERS[clock]))
        numbers.extend(sheet.number(c, cells[c + unit]) * _SCALES[unit] for c, unit in units.items())
    stamps, rows = np.unique(np.array(times, np.int64), return_index=True)
    values = np.array(numbers).reshape(-1, 6)[rows]
    for t in stamps[~np.isfinite(values).all(1)][:1]:
        raise InputError(f"{path}: the sample at t = {format_seconds(t)} is not finite")
    samples = ImuSamples(stamps, values[:, :3], values[:, 3:])
    if cause := _too_few(len(times), stamps) or wrong_units(samples.rates, samples.forces):
        raise InputError(f"{path}: {cause}")
    steps = np.diff(stamps)
    if gaps := np.count_nonzero(steps > _GAP_STEPS * np.median(steps)):
        longest = f"{steps.max() / SECOND:.2f} s from t = {format_seconds(stamps[steps.argmax()])}"
        logger.warning("%s: gaps in the samples: %d, the longest %s", path, gaps, longest)
    return samples


def wrong_units(rates: Array, forces: Array) -> str:
    """What (N, 3) samples show to be wrong with their units, if anything."""
    force = float(np.median(np.linalg.norm(forces, axis=1)))
    if not 7 < force < 14:
        cause = (
            "is gravity taken out?" if force < 0.7 else "is it in g?" if force < 1.4 else "is its unit right?"
        )
        return f"the acceleration is usually {force:.3g}; {cause} It must be in m/s^2, and 9.81 at rest"
    if np.mean(np.linalg.norm(rates, axis=1) > _SPIN) > _SPIN_SHARE:
        return f"the turn rate is often over {_SPIN:g}; is it in degrees a second? It must be in rad/s"
    return ""


def _too_few(rows: int, stamps: Array) -> str:
    if len(stamps) < max(rows / 2, 2):
        return (
            f"{rows} samples with {len(stamps)} different times; each needs its own t, with all its decimals"
        )
    if (step := np.median(np.diff(stamps))) > _SLOWEST:
        return f"the samples are {step / SECOND:.3g} s apart, too far to integrate; is t in seconds?"
    return ""


def write_imu(samples: ImuSamples, stream: TextIO) -> None:
    print(*COLUMNS, sep=",", file=stream)
    for t, rates, force in samples:
        print(format_seconds(t), *(f"{value:.6f}" for value in (*rates, *force)), sep=",", file=stream)
