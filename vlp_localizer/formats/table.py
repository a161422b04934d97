"""The observation table: CSV with `t,led,u,v,rss`, in which rows with one `t` are one epoch."""

from __future__ import annotations

import csv
import json
import math
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, groupby, islice, pairwise
from operator import itemgetter
from pathlib import Path
from typing import Any, TextIO

from vlp_localizer.formats.delimited import Sheet
from vlp_localizer.formats.limits import MAX_EPOCH_ROWS
from vlp_localizer.formats.messages import UNKNOWN
from vlp_localizer.formats.stamps import format_seconds
from vlp_localizer.model.measurements import Blob, Epoch, Reading
from vlp_localizer.model.types import InputError

COLUMNS = ("t", "led", "u", "v", "rss", "channel")
BLOB_COLUMNS = ("channels", "pixel_sigma", "size_px", "striped", "saturated", "contrast", "rate_hz")
READING_COLUMNS = ("rss_sigma", "clipped", "rss_t", "rss_duration")
SHAPE_COLUMNS = ("direction_deg", "direction_sigma_deg", "length_px", "width_px")
_KNOWN = COLUMNS + BLOB_COLUMNS + READING_COLUMNS + SHAPE_COLUMNS
_SYNONYMS = {"time": "t", "timestamp": "t", "stamp": "t", "id": "led", "led_id": "led"}
_FLAGS = {"1": True, "1.0": True, "true": True, "0": False, "0.0": False, "false": False}
_MOST_DIGITS = 300

_Row = tuple[int, Blob | None, Reading | None]


def read_table(path: Path | str) -> Iterator[Epoch]:
    """Epochs in order of time. A sorted file is streamed; any other is sorted in memory.

    Unusable measurements, such as NaN, are kept, so that the pipeline can name the reason.
    """
    streamed = Path(path).is_file() and _is_sorted(_open(path))  # A pipe can be read only once.
    sheet = _open(path)
    rows: Iterable[_Row] = (_row(sheet, cells) for cells in sheet)
    return _epochs(rows if streamed else sorted(rows, key=itemgetter(0)), path)


def write_table(
    epochs: Iterable[Epoch], stream: TextIO, extra: Sequence[str] = BLOB_COLUMNS + READING_COLUMNS
) -> None:
    """`extra` names the optional columns; with all of them, nothing in an epoch is lost.

    The shape columns come with `size_px`, if any blob has a shape. Until that is known, rows wait on disk.
    """
    rows = (_cells(epoch.t, blob, reading) for epoch in epochs for blob, reading in _pairs(epoch))
    shaped = False
    with tempfile.SpooledTemporaryFile(2**20, "w+") as waiting:
        for row in rows if "size_px" in extra else ():
            waiting.write(json.dumps(row, default=int) + "\n")
            if shaped := not row.keys().isdisjoint(SHAPE_COLUMNS):
                break
        waiting.seek(0)
        columns = (*COLUMNS, *extra, *(SHAPE_COLUMNS if shaped else ()))
        writer = csv.DictWriter(stream, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        writer.writerows(chain(map(json.loads, waiting), rows))


def _open(path: Path | str) -> Sheet:
    usual = "t,led,u,v,rss"
    sheet = Sheet(path, _KNOWN, _SYNONYMS, usual)
    has = set(sheet.columns)
    absent = [name for name in COLUMNS[:5] if name not in has]
    sheet.refuse_misspelt(_KNOWN, absent, likeness=0.65)
    misnamed_led = not has & {"led", "channel"} and has - {"", *_KNOWN}
    if "t" not in has or ("u" in has) != ("v" in has) or not has & {"u", "rss"} or misnamed_led:
        raise sheet.error(f"the header lacks {', '.join(absent)}; expected {usual}, with t in seconds")
    return sheet


def _is_sorted(sheet: Sheet) -> bool:
    return all(first <= second for first, second in pairwise(_time(sheet, cells) for cells in sheet))


def _epochs(rows: Iterable[_Row], path: Path | str) -> Iterator[Epoch]:
    for t, group in groupby(rows, itemgetter(0)):
        members = list(islice(group, MAX_EPOCH_ROWS + 1))
        if len(members) > MAX_EPOCH_ROWS:
            raise InputError(
                f"{path}: more rows at t = {format_seconds(t)} than the limit of {MAX_EPOCH_ROWS}"
            )
        blobs = tuple(blob for _, blob, _ in members if blob is not None)
        yield Epoch(t, blobs, tuple(reading for _, _, reading in members if reading is not None))


def _time(sheet: Sheet, cells: dict[str, str]) -> int:
    if "t" not in cells:
        raise sheet.error("t is empty; every row needs its time")
    return sheet.seconds("t", cells["t"])


def _row(sheet: Sheet, cells: dict[str, str]) -> _Row:
    t = _time(sheet, cells)
    led, channel = _label(sheet, "led", cells.get("led")), _label(sheet, "channel", cells.get("channel"))
    if ("u" in cells) != ("v" in cells):
        raise sheet.error("give both u and v, or neither")
    blob = reading = None
    if "u" in cells:
        several = (_label(sheet, "channels", word) for word in cells.get("channels", "").split())
        direction = sheet.number("direction_deg", cells.get("direction_deg", "nan"))
        blob = Blob(
            u=sheet.number("u", cells["u"]),
            v=sheet.number("v", cells["v"]),
            led=led,
            channels=tuple(item for item in tuple(several) or (channel,) if item is not None),
            sigma=_amount(sheet, cells, "pixel_sigma"),
            size=_amount(sheet, cells, "size_px"),
            striped=_flag(sheet, cells, "striped"),
            saturated=_flag(sheet, cells, "saturated"),
            contrast=_amount(sheet, cells, "contrast"),
            rate_hz=_amount(sheet, cells, "rate_hz") or None,
            direction=math.radians(direction) if math.isfinite(direction) else None,
            direction_sigma=math.radians(_amount(sheet, cells, "direction_sigma_deg"))
            or Blob.direction_sigma,
            length=_amount(sheet, cells, "length_px"),
            width=_amount(sheet, cells, "width_px"),
        )
    if "rss" in cells:
        reading = Reading(
            t=sheet.seconds("rss_t", cells["rss_t"]) if "rss_t" in cells else t,
            rss=sheet.number("rss", cells["rss"]),
            led=led,
            channel=channel,
            sigma=_amount(sheet, cells, "rss_sigma"),
            duration=_amount(sheet, cells, "rss_duration"),
            clipped=_flag(sheet, cells, "clipped"),
        )
    return t, blob, reading


def _label(sheet: Sheet, column: str, cell: str | None) -> int | None:
    """An id or a channel. Data frames write these as 3.0, and an empty one as NaN. Tones are rounded."""
    if cell is None:
        return None
    value = sheet.exact(column, cell)
    if value.is_nan() or value == UNKNOWN:
        return None
    sized = value.is_finite() and value.adjusted() < (10 if column == "led" else _MOST_DIGITS)
    if not sized or (column == "led" and value != value.to_integral_value()):
        raise sheet.error(f"{column} must be a whole number of ordinary size, not {cell[:40]!r}")
    return int(value.to_integral_value())


def _amount(sheet: Sheet, cells: dict[str, str], column: str) -> float:
    """An optional number. Zero stands for "not known"."""
    value = sheet.number(column, cells[column]) if column in cells else 0.0
    return value if 0 < value < math.inf else 0.0


def _flag(sheet: Sheet, cells: dict[str, str], column: str) -> bool:
    value = _FLAGS.get(cells.get(column, "0").lower())
    if value is None:
        raise sheet.error(f"{column} must be 1, 0 or empty, not {cells[column][:40]!r}")
    return value


def _pairs(epoch: Epoch) -> list[tuple[Blob | None, Reading | None]]:
    """The rows of an epoch. The blob and the reading of one LED share a row."""
    left = dict(enumerate(epoch.readings))
    index_of = {reading.led: index for index, reading in reversed(left.items()) if reading.led is not None}
    pairs: list[tuple[Blob | None, Reading | None]] = [
        (blob, left.pop(index_of.pop(blob.led)) if blob.led in index_of else None) for blob in epoch.blobs
    ]
    return pairs + [(None, reading) for reading in left.values()] or [(None, None)]


def _cells(t: int, blob: Blob | None, reading: Reading | None) -> dict[str, Any]:
    cells: dict[str, Any] = {"t": format_seconds(t)}
    extras: dict[str, Any] = {}
    if blob is not None:
        sole = blob.channels[0] if len(blob.channels) == 1 else None
        cells |= {"led": blob.led, "u": float(blob.u), "v": float(blob.v), "channel": sole}
        extras |= {"pixel_sigma": blob.sigma, "size_px": blob.size, "contrast": blob.contrast}
        extras |= {"striped": int(blob.striped), "saturated": int(blob.saturated), "rate_hz": blob.rate_hz}
        extras |= {"length_px": blob.length, "width_px": blob.width}
        if blob.direction is not None:
            cells["direction_deg"] = f"{math.degrees(blob.direction):.7g}"
            extras["direction_sigma_deg"] = math.degrees(blob.direction_sigma)
    if reading is not None:
        cells |= {"led": reading.led, "rss": float(reading.rss), "channel": reading.channel}
        if reading.t != t:
            cells["rss_t"] = format_seconds(reading.t)
        extras |= {
            "rss_sigma": reading.sigma,
            "clipped": int(reading.clipped),
            "rss_duration": reading.duration,
        }
    if blob is not None and blob.channels != (cells["channel"],):
        cells["channels"] = " ".join(map(str, blob.channels))
    return cells | {column: f"{value:.7g}" for column, value in extras.items() if value}
