"""Typed values from a mapping that a person wrote, with errors that name the file, the key and the cause.

    top = Section.load(path, ("speed", "start"))
    speed = top.number("speed", 0.5, above=0)          # optional, with a default
    start = top.section("start", ("xyz",)).vector("xyz")  # required

A key without a value counts as absent.
"""

from __future__ import annotations

import difflib
import math
import reprlib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from vlp_localizer.formats.yaml_file import load_yaml
from vlp_localizer.model.types import InputError, Vector

FORMAT = 1
"""Of site and receiver files."""
REQUIRED: Any = object()
_FLAGS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(("false", "no", "off", "0"), False)


def suggestion(word: object, known: Collection[str]) -> str:
    """The end of a message about an unknown word: the likely one, or else all of them."""
    text = str(word)[:80].lower()
    close = difflib.get_close_matches(text, list(known), n=1, cutoff=0.7)
    close += [
        name for name in known if len(text) > 2 and (name.startswith(text) or text.startswith(f"{name}_"))
    ]
    return f"did you mean {close[0]!r}?" if close else f"choose from {', '.join(known)}"


class Section:
    """One mapping. `keys` are all that it may hold; None allows any, as in other programs' files."""

    def __init__(self, values: Any, where: str, keys: Collection[str] | None) -> None:
        self.where = where
        if values is not None and not isinstance(values, Mapping):
            raise self.error(f"expected `key: value` pairs, found {reprlib.repr(values)}")
        self.values: Mapping[Any, Any] = values or {}
        if keys is not None:
            self.allow(keys)

    @classmethod
    def load(cls, path: Path | str, keys: Collection[str] | None) -> Section:
        """The top of a YAML file. If `format` is among the keys, a newer one is refused first."""
        top = cls(load_yaml(path), str(path), None)
        if not top.values:
            raise top.error("the file is empty")
        if keys is not None:
            if "format" in keys and (version := top.integer("format", FORMAT, least=1)) > FORMAT:
                raise top.error(f"format {version} is newer than this release reads; upgrade vlp_localizer")
            top.allow(keys)
        return top

    def allow(self, keys: Collection[str]) -> None:
        for key in self.values:
            if key not in keys:
                hint = "put a space after the colon" if ":" in str(key) else suggestion(key, keys)
                if isinstance(key, int):
                    hint = "write decimals with a point, and lists in [brackets]"
                raise self.error(f"unknown key {reprlib.repr(key)}; {hint}")

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.where}: {cause}")

    def __contains__(self, key: str) -> bool:
        return self.values.get(key) is not None

    def section(self, key: str, keys: Collection[str] | None) -> Section:
        """A nested mapping; an empty one if the key is absent."""
        return Section(self.values.get(key), f"{self.where}: {key}", keys)

    def sections(self, key: str, keys: Collection[str] | None) -> list[Section]:
        """A list of mappings; an empty one if the key is absent."""
        items = self.values[key] if key in self else []
        if not isinstance(items, list):
            raise self._wrong(key, "a list")
        return [Section(item, f"{self.where}: {key}, entry {n}", keys) for n, item in enumerate(items, 1)]

    def number(
        self,
        key: str,
        default: Any = REQUIRED,
        *,
        above: float = -math.inf,
        least: float = -math.inf,
        below: float = math.inf,
        most: float = math.inf,
    ) -> Any:
        """A finite float. `above` and `below` exclude their bound; `least` and `most` include it."""
        if key not in self:
            return self._default(key, default)
        value = _as_float(self.values[key])
        if not math.isfinite(value):
            comma = "," in str(self.values[key])
            raise self._wrong(key, "a number with a decimal point" if comma else "a finite number")
        if not (above < value < below and least <= value <= most):
            bounds = {"above": above, "at least": least, "below": below, "at most": most}
            words = (f"{word} {bound:.10g}" for word, bound in bounds.items() if math.isfinite(bound))
            raise self._wrong(key, " and ".join(words))
        return value

    def integer(
        self, key: str, default: Any = REQUIRED, *, least: float = -math.inf, most: float = math.inf
    ) -> Any:
        if key not in self:
            return self._default(key, default)
        value = self.number(key, least=least, most=most)
        if not value.is_integer():
            raise self._wrong(key, "a whole number")
        return self.values[key] if isinstance(self.values[key], int) else int(value)

    def numbers(self, key: str, default: Any = REQUIRED, *, length: int | None = None) -> Any:
        """A tuple of finite floats."""
        if key not in self:
            return self._default(key, default)
        items = self.values[key]
        values = tuple(map(_as_float, items)) if isinstance(items, (list, tuple)) else (math.nan,)
        if not all(map(math.isfinite, values)) or length not in (None, len(values)):
            raise self._wrong(key, f"a list of {f'{length} ' if length else ''}finite numbers")
        return values

    def vector(self, key: str, default: Any = REQUIRED) -> Vector:
        return self.numbers(key, default, length=3)

    def direction(self, key: str, default: Any = REQUIRED) -> Vector:
        """A vector of any length but zero."""
        vector = self.vector(key, default)
        if key in self and not 1e-9 < math.hypot(*vector) < 1e9:
            raise self._wrong(key, "a direction, such as [0, 0, 1]")
        return vector

    def flag(self, key: str, default: Any = REQUIRED) -> Any:
        if key not in self:
            return self._default(key, default)
        value = _FLAGS.get(str(self.values[key]).lower())
        if value is None:
            raise self._wrong(key, "true or false")
        return value

    def text(self, key: str, default: Any = REQUIRED) -> Any:
        if key not in self:
            return self._default(key, default)
        if isinstance(self.values[key], (list, dict)):
            raise self._wrong(key, "text")
        return str(self.values[key])

    def choice(self, key: str, choices: Collection[str], default: Any = REQUIRED) -> Any:
        """One of some lower-case words, written in any case."""
        if key not in self:
            return self._default(key, default)
        word = self.text(key).strip().lower()
        if word not in choices:
            raise self.error(f"unknown {key} {reprlib.repr(word)}; {suggestion(word, choices)}")
        return word

    def file(self, key: str, beside: Path | str) -> Path:
        """An existing file, named relative to the file `beside`."""
        name = self.text(key).replace("\\", "/")
        try:
            # A symlinked install keeps a file's companions beside its source.
            folders = (Path(beside).parent, Path(beside).resolve().parent)
            candidates = [folder / Path(name).expanduser() for folder in folders]
            return next(path for path in candidates if path.is_file())
        except (StopIteration, OSError, RuntimeError, ValueError):
            raise self.error(f"{key}: there is no file {Path(beside).parent / name[:200]}") from None

    def _default(self, key: str, default: Any) -> Any:
        if default is REQUIRED:
            raise self.error(f"{key} is missing")
        return default

    def _wrong(self, key: str, expected: str) -> InputError:
        return self.error(f"{key} must be {expected}, not {reprlib.repr(self.values[key])}")


def _as_float(value: Any) -> float:
    """NaN for whatever is not a number. A number in quotes is one."""
    if isinstance(value, bool):
        return math.nan
    try:
        return float(value.replace("\u2212", "-") if isinstance(value, str) else value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
