"""Which column of a list of poses is which, by the names that TUM, EuRoC, rostopic and scripts give them."""

from __future__ import annotations

import re

from vlp_localizer.formats.delimited import Numbers, guess_separator, split

COLUMNS = ("t", "x", "y", "z", "qx", "qy", "qz", "qw")
_POSITION, _TURN = "p|t|pos|position|translation", "q|quat|quaternion|ori|orientation|rot|rotation"
_FORMS = {  # Likeliest first. In lower case, with every run of other signs as one _.
    "t": ("t", "time_?stamp|stamp", r"\w*header_stamp", r"ts|(\w+_)?time(stamp)?"),
    **{x: (x, rf"({_POSITION})_?{x}", rf"(\w+_)?({_POSITION})(_\w+)?_{x}") for x in "xyz"},
    **{
        f"q{x}": (f"q{x}", rf"({_TURN})_?[{x}{i}]", rf"(\w+_)?({_TURN})(_\w+)?_{x}", "w" if x == "w" else i)
        for x, i in zip("xyzw", "ijkr")
    },
}
_SCALAR_FIRST = {"q0": "qw", "q1": "qx", "q2": "qy", "q3": "qz"}
_BRACKETS = re.compile(r" ?[(\[]([^)\]]{0,20})[)\]]")
_GROUP = re.compile(r"\b(\w+) ?[(\[]([wxyz](?:[ ,]+[wxyz]){2,3})[)\]]")  # As in rotation(w x y z).
_LABEL = re.compile(r"(\w+_|\w)?[wxyz\d]|\w")  # A heading, and hardly a word of a sentence.
_UNIT = re.compile(r"\((.*)\)|_(s|sec|ms|us|ns|m|cm|mm)$")
_POWERS = {"ms": -3, "us": -6, "\u00b5s": -6, "ns": -9, "nsec": -9, "cm": -2, "mm": -3}
_LONGEST_HEADER, _LONGEST_HEADING = 8192, 100

Column = tuple[str, int | None]
"""One of COLUMNS or else ? (?? for a plain word, "" for no heading), and its unit's power of ten if any."""


def columns_under(titles: list[str], count: int, numbers: Numbers) -> list[Column]:
    """Of rows with `count` cells, by the title line that names most. With no header, the order is TUM's."""
    lines = (form for line in reversed(titles) for form in (line, line.replace("\t", " ")))
    header = max(map(_header, lines), key=_count_known, default=[])
    if header and not header[0][0] and len(header) != count:  # Else it is over row numbers, as from pandas.
        del header[0]
    if _count_known(header) == len(COLUMNS):
        only_remarks = count == len(COLUMNS)
        return [column for column in header if column[0] in COLUMNS or not only_remarks]
    moved = any(name in COLUMNS and name != usual for (name, _), usual in zip(header, COLUMNS))
    prose = sum(name == "??" for name, _ in header) > 2
    if moved and not prose and len(header) == count and _count_known(header) > 2:
        lacking = ", ".join(name for name in COLUMNS if name not in dict(header))
        raise numbers.error(f"the header gives its own order, but lacks {lacking}; rename those columns")
    return [(name, 0) for name in COLUMNS]


def _header(line: str) -> list[Column]:
    line = _GROUP.sub(_spelt_out, re.sub(r"[^\S\t\n]", " ", line[:_LONGEST_HEADER].lower()))
    line = _BRACKETS.sub(lambda unit: f"({unit[1].replace(' ', '')})", line)
    line = line.lstrip("#%/ ").replace('"', "")
    return _named(split(line, guess_separator(line, lambda cells: _count_known(_named(cells)))))


def _spelt_out(group: re.Match[str]) -> str:
    return re.sub("[wxyz]", rf"{group[1]}_\g<0>", group[2])


def _named(headings: list[str]) -> list[Column]:
    headings = [heading[:_LONGEST_HEADING] for n, heading in enumerate(headings) if heading or not n]
    words = [re.sub(r"[\W_]+", "_", _UNIT.sub("", heading)).strip("_") for heading in headings]
    parts = _quaternion(words)
    words = [parts.get(word, word) for word in words]
    names = {
        next((n for form in forms for n, word in enumerate(words) if re.fullmatch(form, word)), None): name
        for name, forms in _FORMS.items()
    }
    others = ["?" if _LABEL.fullmatch(word) else word and "??" for word in words]
    powers = [_POWERS.get(u[1] or u[2], 0) if u else None for u in map(_UNIT.search, headings)]
    return [(names.get(n, others[n]), power) for n, power in enumerate(powers)]


def _quaternion(words: list[str]) -> dict[str, str]:
    """Its parts, if numbered from 0, or if four headings differ only in w, x, y and z, as rw and rx do."""
    if "q0" in words:
        return _SCALAR_FIRST
    if any(re.fullmatch(form, word) for form in _FORMS["qx"][:3] for word in words):
        return {}
    splits = (s for word in words if word != "w" for s in (word.partition("w"), word.rpartition("w")) if s[1])
    fours = ({before + x + after: f"q{x}" for x in "wxyz"} for before, _, after in splits)
    return next((four for four in fours if four.keys() <= set(words)), {})


def _count_known(header: list[Column]) -> int:
    return sum(name in COLUMNS for name, _ in header)
