"""The files that a site, receiver or map file names, so that no result replaces one."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from vlp_localizer.formats.keys import Section
from vlp_localizer.model.types import InputError

_KEYS = ("leds", "calibration", "mask", "image")
_SECTIONS = ("camera", "imu", "site", "true_site", "receiver", "true_receiver")


def with_companions(paths: Iterable[Path | None]) -> Iterator[Path]:
    """These YAML files, and those that they name. A fault in one is left for its reader to report."""
    for path in filter(None, paths):
        yield path
        with suppress(InputError):
            if path.is_file():  # A pipe can be read only once.
                yield from _named(Section.load(path, None).values, path)


def _named(values: Mapping[Any, Any], beside: Path) -> Iterator[Path]:
    for key, value in values.items():
        if key in _KEYS and isinstance(value, str):
            yield Section(values, str(beside), None).file(key, beside)
        elif key in _SECTIONS and isinstance(value, Mapping):
            yield from _named(value, beside)
