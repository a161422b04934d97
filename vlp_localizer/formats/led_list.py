"""A site's LEDs as a CSV file, read into the entries that the site file would have held."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from vlp_localizer.formats.delimited import COULD_BE_THOUSANDS, Sheet
from vlp_localizer.formats.keys import Section

logger = logging.getLogger(__name__)

_VECTORS = {"position": ("x", "y", "z"), "normal": ("nx", "ny", "nz"), "size": ("length", "width")}
_NUMBERS = ("id", "tone_hz", "slot", "gain", "semi_angle_deg", "diameter", "position_sigma", "yaw_deg")
_WORDS = ("code", "enabled", "name", "steady")
_COLUMNS = (*_NUMBERS, *_WORDS, *_VECTORS["position"], *_VECTORS["normal"])
_OF_ORDINARY_LAMPS = {"steady", "yaw_deg"}
_LOWEST_LIKELY_TONE = 50.0
_SYNONYMS = {"led": "id", "led_id": "id", "tone": "tone_hz", "semi_angle": "semi_angle_deg"} | {
    name: usual for axis in "xyz" for name, usual in ((f"{axis}_m", axis), (f"normal_{axis}", f"n{axis}"))
}


def read_led_list(path: Path) -> Iterator[Section]:
    """One entry a row. Columns that are not ours go into each LED's `meta`."""
    sheet = Sheet(path, _COLUMNS, _SYNONYMS, "id,x,y,z")
    # In any other list, `length` and `width` are the user's own notes, in any unit.
    ours = _COLUMNS + (_VECTORS["size"] if _OF_ORDINARY_LAMPS & set(sheet.columns) else ())
    others = [name for name in sheet.columns if name and name not in ours]
    _check_header(sheet, others)
    if others:
        logger.info("%s: keeping the columns %s as meta", path, ", ".join(others))
    for row in sheet:
        entry: dict[str, Any] = {key: sheet.number(key, row[key]) for key in _NUMBERS if key in row}
        if COULD_BE_THOUSANDS.fullmatch(row.get("tone_hz", "")) and entry["tone_hz"] < _LOWEST_LIKELY_TONE:
            raise sheet.ambiguous("tone_hz", row["tone_hz"])
        entry |= {key: row[key] for key in _WORDS if key in row}
        for key, axes in _VECTORS.items():
            given = [sheet.number(axis, row[axis]) for axis in axes if axis in row and axis in ours]
            if len(given) not in (0, len(axes)):
                raise sheet.error(f"give all of {', '.join(axes)}, or none")
            entry[key] = given or None
        if "code" in entry:
            entry["code"] = entry["code"].strip("'=\"")  # How spreadsheets are told to keep leading zeros.
        entry["meta"] = {name: row[name] for name in others if name in row} or None
        yield Section(entry, f"{path}, line {sheet.line}", None)


def _check_header(sheet: Sheet, others: list[str]) -> None:
    absent = [name for name in _COLUMNS if name not in {*sheet.columns, *_OF_ORDINARY_LAMPS}]
    lacking = [name for name in ("id", "x", "y", "z") if name in absent]
    if lacking and (others or lacking != ["x", "y", "z"]):  # A list to be surveyed may have no positions.
        raise sheet.error(f"the header lacks {', '.join(lacking)}; expected id,x,y,z, in metres")
    sheet.refuse_misspelt(_COLUMNS, absent, likeness=0.75)
