"""CSV as people and spreadsheets save it: any common separator, decimal commas, titles, empty rows."""

from __future__ import annotations

import csv
import difflib
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from decimal import Decimal, InvalidOperation
from itertools import islice
from pathlib import Path
from typing import TypeVar

from vlp_localizer.formats.stamps import parse_seconds
from vlp_localizer.formats.text import read_lines
from vlp_localizer.model.types import InputError

T = TypeVar("T")

SEPARATORS = ";\t|, "
MAX_TITLE_LINES = 100
EMPTY_CELLS = frozenset(("", "na", "n/a", "#n/a", "null", "none", "-", "\u2013", "\u2014", "\\n"))
_UNIT = re.compile(r"\s*[(\[]\s*(s|sec|seconds|m|px|pixels?|hz|deg|a\.?u\.?)\s*[)\]]$")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,' \u2019\xa0\u202f])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
COULD_BE_THOUSANDS = re.compile(r"[-+\u2212]?[1-9]\d{0,2}[.,]\d{3}")
SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_ONE_MARK = "use one decimal mark and no thousands separator"


def as_text(cell: str) -> str:
    """A cell that a spreadsheet will show, rather than run as a formula."""
    return f"'{cell}" if cell.lstrip(" ").startswith(_FORMULA_STARTS) else cell


def split(line: str, separator: str) -> list[str]:
    """The cells of one line."""
    line = line.replace("\0", "").strip(" \n")
    return [cell.strip() for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])]


def guess_separator(line: str, score: Callable[[list[str]], int], among: str = SEPARATORS) -> str:
    """The separator whose cells score best. In a tie the rarer wins, as a comma may be a decimal mark."""
    return max(among, key=lambda separator: score(split(line, separator)))


class Numbers:
    """Reads the cells of one file. A column keeps to one decimal mark, so 1,234 is never guessed at."""

    def __init__(self, path: Path | str) -> None:
        self.path = path
        self.line = 0
        self.separator = " "
        self._marks: dict[str, str] = {}
        self._doubts: dict[str, tuple[int, str]] = {}
        """Column -> the line and the cell that gave its mark, while all its cells could be thousands."""

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.path}, line {self.line}: {cause}")

    def number(self, column: str, cell: str) -> float:
        """NaN and infinity are numbers here."""
        return self._parse(column, cell, float, "a number")

    def seconds(self, column: str, cell: str, power: int = 0) -> int:
        """In nanoseconds. `power` is -3 for a cell in milliseconds."""
        return self._parse(column, cell, lambda text: parse_seconds(text, power), "a time in seconds")

    def exact(self, column: str, cell: str) -> Decimal:
        """For ids and codes, which may have more digits than a float holds."""
        return self._parse(column, cell, Decimal, "a number")

    def _parse(self, column: str, cell: str, convert: Callable[[str], T], kind: str) -> T:
        plain, mark = (cell, "." * ("." in cell)) if _is_plain(cell) else _respell(cell)
        if mark and self._marks.get(column) != mark:
            self._adopt(column, cell, mark)
        elif mark and column in self._doubts and not COULD_BE_THOUSANDS.fullmatch(cell):
            del self._doubts[column]
        try:
            return convert(plain)
        except InputError as error:
            raise self.error(f"{column}: {error}") from None
        except (ValueError, InvalidOperation):
            raise self.error(f"{column} must be {kind}, not {cell[:40]!r}") from None

    def _adopt(self, column: str, cell: str, mark: str) -> None:
        if column in self._marks:
            raise self.error(f"{column} has both points and commas ({cell[:40]!r}); {_ONE_MARK}")
        if COULD_BE_THOUSANDS.fullmatch(cell):
            if mark not in (set(self._marks.values()) or {"." if self.separator == "," else mark}):
                raise self.ambiguous(column, cell)
            self._doubts[column] = self.line, cell
        for other, (line, doubted) in self._doubts.items():
            if mark not in doubted:
                self.line = line
                raise self.ambiguous(other, doubted)
        self._marks[column] = mark

    def ambiguous(self, column: str, cell: str) -> InputError:
        return self.error(f"{column} is {cell!r}, which could be a decimal or thousands; {_ONE_MARK}")


class Sheet(Numbers):
    """A file with a header, to be iterated once. Each row is {column: cell}, without its empty cells.

    The header is the first line with two `known` columns. `synonyms` maps other names to those.
    """

    def __init__(
        self, path: Path | str, known: Collection[str], synonyms: Mapping[str, str], usual: str
    ) -> None:
        super().__init__(path)
        self._lines = read_lines(path)
        for line in islice(self._lines, MAX_TITLE_LINES):
            self.line += 1
            line = line.replace("\0", "").lstrip("#%")
            self.separator = guess_separator(
                line, lambda cells: sum(name in known for name in _names(cells, synonyms))
            )
            self._header = split(line, self.separator)
            self.columns = _names(self._header, synonyms)
            named = [name for name in self.columns if name in known]
            if len(named) >= 2 and (self.separator != " " or 2 * len(named) > len(self.columns)):
                break
        else:
            self._lines.close()
            cause = "has no header line with known column names" if self.line else "is empty"
            raise InputError(f"{path}: {cause}; expected {usual}")
        for name in named:
            if named.count(name) > 1:
                raise self.error(f"the column {name} is given twice")

    def refuse_misspelt(self, known: Collection[str], absent: Collection[str], likeness: float) -> None:
        """Raises for a column that is not `known` and resembles an `absent` one."""
        for name in self.columns:
            if name not in known and (meant := difflib.get_close_matches(name, absent, 1, likeness)):
                raise self.error(f"unknown column {name!r}; did you mean {meant[0]!r}?")

    def __iter__(self) -> Iterator[dict[str, str]]:
        first = self.line
        spaced = self.separator == " "
        lines = (line.strip() for line in self._lines) if spaced else self._lines
        reader = csv.reader(lines, delimiter=self.separator, skipinitialspace=True, strict=False)
        try:
            for raw in reader:
                if first + reader.line_num > self.line + 1:
                    self._check_quotes(raw)
                self.line = first + reader.line_num
                cells = [cell.strip() for cell in raw]
                if not any(cells) or self._is_comment(cells) or cells == self._header:
                    continue
                if any(cells[len(self.columns) :]) or (spaced and 1 < len(cells) < len(self.columns)):
                    hint = "; are there decimal commas?" if self.separator == "," else ""
                    raise self.error(f"{len(cells)} cells under {len(self.columns)} headings{hint}")
                yield {
                    name: cell for name, cell in zip(self.columns, cells) if cell.lower() not in EMPTY_CELLS
                }
        except csv.Error as error:
            raise self.error(f"not valid CSV ({error}); is a quote left open?") from None

    def _is_comment(self, cells: list[str]) -> bool:
        """A whole row can begin with # too: with a spreadsheet's error, or with text such as "#3"."""
        if not cells[0].startswith("#") or SPREADSHEET_ERROR.fullmatch(cells[0]):
            return False
        return len(cells) != len(self.columns) or self.columns[0] in ("t", "id", "led")

    def _check_quotes(self, cells: list[str]) -> None:
        """A quoted cell may span lines, but one that swallows whole rows was not meant to."""
        later_lines = (line for cell in cells for line in cell.split("\n")[1:])
        if any(line.count(self.separator) >= len(self.columns) - 1 for line in later_lines):
            self.line += 1
            raise self.error("a quote is left open")


def _names(headings: list[str], synonyms: Mapping[str, str]) -> list[str]:
    names = [re.sub(r"[\s-]+", "_", _UNIT.sub("", cell.lower().strip("'"))) for cell in headings]
    return [name if synonyms.get(name, name) in names else synonyms[name] for name in names]


def _is_plain(cell: str) -> bool:
    return cell.replace(".", "", 1).isdigit()


def _respell(cell: str) -> tuple[str, str]:
    """The number as Python spells it, and the decimal mark that it had, if any."""
    cell = cell.replace("\u2212", "-").removeprefix("'")
    if cell.startswith('="') and cell.endswith('"'):  # How spreadsheets are told to keep every digit.
        cell = cell[2:-1]
    grouped = _GROUPED.fullmatch(cell)
    if grouped and (grouped[1] not in ".," or grouped[2] or grouped[3]):
        other = {".": ",", ",": "."}.get(grouped[1], (grouped[3] or "")[:1])
        return cell.replace(grouped[1], "").replace(",", "."), other
    return cell.replace(",", "."), "," if "," in cell else "." * ("." in cell)
