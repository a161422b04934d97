"""Samples as text: one a line, all on one line, or a column of a logger's table."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import TextIO

import numpy as np

from vlp_localizer.formats.delimited import EMPTY_CELLS, MAX_TITLE_LINES, SEPARATORS, Numbers, guess_separator
from vlp_localizer.formats.limits import MAX_LINE_CHARACTERS
from vlp_localizer.formats.text import open_decoded
from vlp_localizer.model.types import Array, InputError

_ROWS = 1 << 14
_PADDING = " \t\n\xa0\"'[]\x1a\ufeff"
_NOT_A_COLUMN = 32
"""A line with more numbers than this is a run of samples."""
_NUMBER = re.compile(r"[-+\u2212]?(\d[\d.']*|\.\d+)(e[-+]?\d*)?|[-+]?(nan|inf)", re.IGNORECASE)
_SURELY_DECIMAL = re.compile(r"-?\d+(,0\d+|,\d+[eE][-+]?\d+)?|-0,\d+")


def read_sample_text(path: Path | str, column: str | None, decimal_comma: bool) -> Iterator[Array]:
    """Chunks of samples. Titles, comments and empty lines are skipped; an empty cell is a missing sample."""
    with open_decoded(path) as stream:
        lines = _lines(stream)
        head = list(islice(lines, MAX_TITLE_LINES + _ROWS))
        first = _first_row([line for _, line in head])
        if first is None:
            raise InputError(f"{path}: holds no samples; expected numbers, one a line or between commas")
        layout = _Layout(path, [line for _, line in head[first:]], decimal_comma)
        header = head[first - 1][1] if first else ""
        index = layout.choose(column, header)
        rows = (row for row in chain(head[first:], lines) if row[1] != header)
        while batch := list(islice(rows, _ROWS if layout.width <= _NOT_A_COLUMN else 8)):
            yield layout.samples(batch, index)


def _lines(stream: TextIO) -> Iterator[tuple[int, str]]:
    """Numbered lines that hold something. An endless line comes in pieces that end between two numbers."""
    number, rest = 1, ""
    while (piece := stream.readline(MAX_LINE_CHARACTERS)) or rest:
        line, rest = rest + piece, ""
        if len(piece) == MAX_LINE_CHARACTERS and not piece.endswith("\n"):
            cut = next((at for mark in ";\t, " if (at := line.rfind(mark)) >= 0), len(line))
            line, rest = line[:cut], line[cut + 1 :]
        bare = line.strip(_PADDING + ",;|")
        if bare and not bare.startswith(("#", "%", "//", "```")) or bare.lower() == "#n/a":
            yield number, line.strip(" \n\x1a\ufeff")
        number += piece.endswith("\n")


def _first_row(lines: list[str]) -> int | None:
    """Titles end at the first line that has a number, and no more words than the rows of samples have."""
    counts = [_words_beside_numbers(line) for line in lines[: 2 * MAX_TITLE_LINES]]
    usual = Counter(count for count in reversed(counts) if count is not None).most_common(1)
    return next((n for n, count in enumerate(counts) if count is not None and count <= usual[0][0]), None)


def _words_beside_numbers(line: str) -> int | None:
    """How many of the line's first cells are labels or clock times. None if it has no number."""
    cells = [cell.strip(_PADDING + "=") for cell in re.split(r"[,;|\s]+", line[:400])[:_NOT_A_COLUMN]]
    numbers = sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)
    return len(cells) - numbers - sum(cell.lower() in EMPTY_CELLS for cell in cells) if numbers else None


class _Layout:
    """How the first lines of numbers are laid out."""

    def __init__(self, path: Path | str, lines: list[str], decimal_comma: bool) -> None:
        self._path, self._numbers, self._lines = path, Numbers(path), lines
        plain = [line.strip(_PADDING) for line in lines]
        lone = all(line.count(",") <= 1 for line in plain)
        quoted = all(re.fullmatch(r'"[^"]*"|[^,]*', line) for line in lines)
        pointless = not any("." in line for line in plain)
        decimal_comma |= quoted and any('"' in line for line in lines)
        decimal_comma |= lone and pointless and any(map(_SURELY_DECIMAL.fullmatch, plain[1:-1]))
        sample = f"{lines[0]} {lines[len(lines) // 2]}"[:MAX_LINE_CHARACTERS].replace('"', "")
        among = SEPARATORS.replace(",", "") if decimal_comma else SEPARATORS
        self._separator = guess_separator(sample, lambda cells: len(cells) > 1, among).strip(" ") or None
        self.width = max(len(self._cells(line)) for line in lines[:MAX_TITLE_LINES])

    def choose(self, column: str | None, header: str) -> int | None:
        """The index of the column that holds the samples. None: every cell is a sample."""
        names = [name.lower() for name in self._cells(header)]
        if column == "all" or (column is None and (self.width > _NOT_A_COLUMN or len(self._lines) == 1)):
            return None
        if column is not None:
            if column.isdecimal() and 1 <= int(column) <= self.width:
                return int(column) - 1
            if column.lower() in names:
                return names.index(column.lower())
            raise InputError(f"{self._path}: has no column {column!r}; {self._choices(header)}")
        rows = [self._cells(line) for line in self._lines[:_ROWS]]
        varying = [n for n in range(self.width) if _may_be_light(row[n] for row in rows if n < len(row))]
        if self.width == 1 or (len(varying) == 1 and not self._may_be_decimal(names, varying[0], rows)):
            return varying[0] if varying else 0
        hint = ", or --decimal-comma if these are single numbers" * (
            self._separator == "," and self.width == 2
        )
        raise InputError(
            f"{self._path}: cannot tell which numbers are the samples; {self._choices(header)}. "
            f"Give --column, or --column all to read them row by row{hint}"
        )

    def _may_be_decimal(self, names: list[str], index: int, rows: list[list[str]]) -> bool:
        """`0,52` could be a channel number and a sample, or one sample."""
        bare = self._separator == "," and self.width == 2 and index == 1 and len(names) != 2
        return (
            bare and len({row[0] for row in rows}) < len(rows) / 2 and all(row[-1].isdigit() for row in rows)
        )

    def _choices(self, header: str) -> str:
        return f"it has {self.width} columns, numbered from 1" + (
            f" and headed {header[:80]!r}" if header else ""
        )

    def _cells(self, line: str) -> list[str]:
        cells = [cell.strip(_PADDING) for cell in line.split(self._separator)]
        return cells[:-1] if len(cells) > 1 and not cells[-1] else cells

    def samples(self, rows: list[tuple[int, str]], index: int | None) -> Array:
        if self.width == 1:
            try:
                return np.array([line for _, line in rows], dtype=float)
            except ValueError:
                pass  # The slow way below reads other spellings, or names the line.
        values = []
        for self._numbers.line, line in rows:
            cells = self._cells(line)
            if index is not None and len(cells) > self.width:
                raise self._numbers.error(f"{len(cells)} cells where the first lines have {self.width}")
            values += [
                self._number(cell) for cell in (cells if index is None else cells[index : index + 1] or [""])
            ]
        return np.array(values)

    def _number(self, cell: str) -> float:
        try:
            return float(cell)
        except ValueError:
            return (
                np.nan if cell.lower() in EMPTY_CELLS else self._numbers.number("a sample", cell.lstrip('="'))
            )


def _may_be_light(cells: Iterable[str]) -> bool:
    """Light goes both up and down. A clock, a counter or a label does not."""
    try:
        steps = np.diff(
            [
                float(cell.replace(",", ".").replace("\u2212", "-"))
                for cell in cells
                if cell.lower() not in EMPTY_CELLS
            ]
        )
    except ValueError:
        return False
    return bool((steps > 0).any() and (steps < 0).any())
