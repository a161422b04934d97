"""Text files in whatever encoding and line endings an editor gave them."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from vlp_localizer.formats.limits import MAX_LINE_CHARACTERS, MAX_TEXT_BYTES
from vlp_localizer.model.types import InputError

_MARKS = (  # UTF-32's little-endian mark begins with UTF-16's, so it comes first.
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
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


@contextmanager
def open_bytes(path: Path | str) -> Iterator[io.BufferedReader]:
    """Opens any input file, or says why that failed."""
    try:
        stream = Path(path).open("rb")  # noqa: SIM115
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {getattr(error, 'strerror', error)}") from None
    with stream:
        yield stream


@contextmanager
def open_decoded(path: Path | str) -> Iterator[TextIO]:
    """A text file as a stream, with \\n line ends. It may begin with a byte-order mark."""
    with open_bytes(path) as raw:
        head = raw.peek(1024)[:1024]
        encoding = _encoding(head)
        if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError(f"{path}: a spreadsheet or an archive, not text; save it as CSV or unpack it")
        if head.startswith(b"\x1f\x8b"):
            raise InputError(f"{path}: compressed with gzip; unpack it first")
        if _BINARY.search(head.decode(encoding, "ignore")):
            raise InputError(f"{path}: not a text file")
        errors = "vlp_windows_1252" if encoding == "utf-8" else "replace"
        with io.TextIOWrapper(raw, encoding, errors) as stream:
            yield stream


def _encoding(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > min(even, odd):  # Mostly ASCII in UTF-16: every other byte is zero.
        return "utf-16-le" if odd > even else "utf-16-be"
    return "utf-8"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    """Bytes that are not UTF-8 most likely come from a Windows program."""
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("vlp_windows_1252", _as_windows_1252)
