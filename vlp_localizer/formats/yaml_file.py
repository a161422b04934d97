"""YAML to plain dicts, lists and scalars, within limits, and back.

Values are built from PyYAML's events rather than by its loader, which expands aliases without bound,
lets a repeated key win silently, reads `1e-2` as text and `0101` as 65, and is several times slower.
Scalars follow YAML 1.2, except that digits with a leading zero stay text.
"""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from vlp_localizer.formats.limits import MAX_YAML_DEPTH, MAX_YAML_VALUES
from vlp_localizer.formats.output import open_text
from vlp_localizer.formats.text import read_text
from vlp_localizer.model.types import InputError

_PARSER = getattr(yaml, "CSafeLoader", yaml.SafeLoader)
_INTEGER = re.compile(r"[-+]?(0|[1-9][0-9]{0,299})$|0x[0-9a-fA-F]{1,16}$")
_FLOAT = re.compile(r"[-+]?(([0-9]+\.[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?|[0-9]+[eE][-+]?[0-9]+)$")
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False, ".nan": np.nan, ".NaN": np.nan}
_WORDS |= {".inf": np.inf, "+.inf": np.inf, "-.inf": -np.inf}
_WORDS |= {word.upper(): value for word, value in _WORDS.items()}
_WORDS |= {"Null": None, "True": True, "False": False}
_OPENCV_DIRECTIVE = re.compile(r"\A\s*%YAML[: ]1\.\d")
_NO_BREAK_INDENT = re.compile(r"^[ \xa0]+", re.MULTILINE)


def load_yaml(path: Path | str) -> Any:
    """The file's one document. Tags, such as OpenCV's, are ignored; nothing is ever executed."""
    text = _OPENCV_DIRECTIVE.sub(lambda match: "\n" * match[0].count("\n"), read_text(path))
    if "\xa0" in text:  # Pasted from a web page.
        text = _NO_BREAK_INDENT.sub(lambda match: " " * len(match[0]), text)
    if sum(map(text.count, (",", ":", "[", "{", "- "))) > MAX_YAML_VALUES:  # Each of these opens a value.
        raise InputError(f"{path}: over the limit of {MAX_YAML_VALUES} values")
    try:
        documents = _Builder(path, yaml.parse(text, _PARSER)).documents()
    except yaml.MarkedYAMLError as error:
        raise InputError(f"{path}, {_explain(error, text)}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not valid YAML: {str(error).splitlines()[0]}") from None
    if len(documents) > 1:
        raise InputError(f"{path}: holds {len(documents)} YAML documents, divided by ---; keep one")
    return documents[0] if documents else None


class OneLine(dict[str, Any]):
    """A mapping that `save_yaml` writes in braces on one line."""


def save_yaml(document: Mapping[str, Any], path: Path | str | None) -> None:
    """Keys keep their order. Tuples and `OneLine` mappings take one line. None is standard output."""
    with open_text(path) as stream:
        yaml.dump(dict(document), stream, _Dumper, sort_keys=False, allow_unicode=True, width=2**30)


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    def ignore_aliases(self, data: Any) -> bool:
        return True


_Dumper.add_implicit_resolver("tag:yaml.org,2002:float", _FLOAT, list("-+.0123456789"))  # Quotes "1e3".
_Dumper.add_representer(OneLine, lambda d, value: d.represent_mapping("tag:yaml.org,2002:map", value, True))
_Dumper.add_representer(tuple, lambda d, value: d.represent_sequence("tag:yaml.org,2002:seq", value, True))
_Dumper.add_multi_representer(np.generic, lambda d, value: d.represent_data(value.item()))
_Dumper.add_representer(np.ndarray, lambda d, value: d.represent_data(tuple(value.tolist())))


class _Builder:
    def __init__(self, path: Path | str, events: Iterator[Any]) -> None:
        self._path = path
        self._events = events
        self._anchors: dict[str, tuple[Any, int, int]] = {}  # The value, its size and its height.
        self._values = 0
        self._deepest = 0

    def documents(self) -> list[Any]:
        starts = (event for event in self._events if isinstance(event, yaml.DocumentStartEvent))
        documents = (self._value(next(self._events), 0) for _ in starts)
        return [document for document in documents if document is not None]

    def _value(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self._anchors:
                raise self._error(event, f"*{event.anchor} is used before &{event.anchor} is complete")
            value, size, height = self._anchors[event.anchor]
            self._count(event, size, depth + height)
            return value
        if event.anchor is None:
            return self._build(event, depth)
        values, deepest, self._deepest = self._values, self._deepest, depth
        value = self._build(event, depth)
        self._anchors[event.anchor] = (value, self._values - values, self._deepest - depth)
        self._deepest = max(self._deepest, deepest)
        return value

    def _count(self, event: Any, size: int, depth: int) -> None:
        self._values += size
        if self._values > MAX_YAML_VALUES:
            raise self._error(event, f"over the limit of {MAX_YAML_VALUES} values, with aliases expanded")
        if depth > self._deepest:
            self._deepest = depth
            if depth > MAX_YAML_DEPTH:
                raise self._error(event, f"nested deeper than the limit of {MAX_YAML_DEPTH} levels")

    def _build(self, event: Any, depth: int) -> Any:
        if isinstance(event, yaml.ScalarEvent):
            self._count(event, 1 + len(event.value) // 64, depth)  # Long text weighs as several values.
            quoted = event.style or event.tag == "tag:yaml.org,2002:str"
            return event.value if quoted else _scalar(event.value)
        self._count(event, 1, depth)
        if isinstance(event, yaml.MappingStartEvent):
            return self._mapping(depth + 1)
        return [self._value(item, depth + 1) for item in self._members()]

    def _members(self) -> Iterator[Any]:
        for event in self._events:
            if isinstance(event, yaml.CollectionEndEvent):
                return
            yield event

    def _mapping(self, depth: int) -> dict[Any, Any]:
        own: dict[Any, Any] = {}
        merged: dict[Any, Any] = {}
        for event in self._members():
            key = self._value(event, depth)
            if isinstance(key, (list, dict)):
                raise self._error(event, "a key must be a word, not a list or a mapping")
            if key in own:
                raise self._error(event, f"the key {key!r} is given twice")
            value = self._value(next(self._events), depth)
            if key != "<<" or getattr(event, "style", None):
                own[key] = value
                continue
            for source in reversed(value if isinstance(value, list) else [value]):
                if not isinstance(source, dict):
                    raise self._error(event, "<< must be followed by a mapping or a list of them")
                merged.update(source)
        return {**merged, **own} if merged else own

    def _error(self, event: Any, cause: str) -> InputError:
        return InputError(f"{self._path}, line {event.start_mark.line + 1}: {cause}")


def _scalar(text: str) -> Any:
    if _INTEGER.match(text):
        return int(text, 0)
    if _FLOAT.match(text):
        return float(text)
    return _WORDS.get(text, text)


def _explain(error: yaml.MarkedYAMLError, text: str) -> str:
    row = error.problem_mark.line if error.problem_mark else 0
    line = "".join(text.split("\n")[row : row + 1])
    if re.match(r"[ -]*\t", line):
        return f"line {row + 1}: indented with a tab; YAML needs spaces"
    begun = f" ({error.context} from line {error.context_mark.line + 1})" if error.context_mark else ""
    return f"line {row + 1}: not valid YAML: {error.problem}{begun}"
