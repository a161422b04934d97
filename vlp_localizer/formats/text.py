"""Text files in whatever encoding and line endings an editor gave them."""

from __future__ import annotations

import io
import re
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from json import detect_encoding
from pathlib import Path
from typing import Any, TextIO

from bs4 import UnicodeDammit

from vlp_localizer.formats.limits import MAX_LINE_CHARACTERS, MAX_TEXT_BYTES
from vlp_localizer.model.types import InputError

_SAMPLE_BYTES = 2**22
"""The start of a file, from which its encoding is judged."""
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19]")
_DOS_END_OF_FILE = "\x1a"


def read_text(path: Path | str) -> str:
    """The whole of a small file, with \\n line ends and no byte-order mark."""
    with open_decoded(path) as stream:
        text = "" if Path(path).stat().st_size > MAX_TEXT_BYTES else stream.read(MAX_TEXT_BYTES + 1)
        if stream.read(1):
            raise InputError(f"{path}: larger than the limit of {MAX_TEXT_BYTES >> 20} MiB")
    return text.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)


def read_lines(path: Path | str) -> Generator[str, None, None]:
    """The lines of a file of any length, each with its \\n."""
    with open_decoded(path) as stream:
        for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE_CHARACTERS + 1), ""), 1):
            if len(line) > MAX_LINE_CHARACTERS:
                raise InputError(f"{path}, line {number}: over the limit of {MAX_LINE_CHARACTERS} characters")
            yield line.lstrip("\ufeff").rstrip(_DOS_END_OF_FILE)


def open_bytes(path: Path | str, buffering: int = -1) -> Any:
    """Opens any input file, or says why that failed."""
    try:
        return Path(path).open("rb", buffering)
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None


@contextmanager
def open_decoded(path: Path | str) -> Iterator[TextIO]:
    """A text file as a stream, with \\n line ends. It may begin with a byte-order mark."""
    with open_bytes(path, _SAMPLE_BYTES) as raw:
        head = raw.peek()
        if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
            raise InputError(f"{path}: a spreadsheet or an archive, not text; save it as CSV or unpack it")
        encoding: str = detect_encoding(head)  # Knows Unicode's forms, but takes any other bytes for UTF-8.
        if _BINARY.search(head[:1024].decode(encoding, "ignore")):
            raise InputError(f"{path}: not a text file")
        if encoding == "utf-8":
            encoding = UnicodeDammit(head, [encoding, "windows-1252"]).original_encoding or encoding
        with io.TextIOWrapper(raw, encoding, "replace") as stream:
            yield stream
