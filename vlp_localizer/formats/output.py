"""Results appear whole or not at all."""

from __future__ import annotations

import errno
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from vlp_localizer.model.types import InputError

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_PARTIAL = ".partial"


@contextmanager
def blamed_when_full(path: Path | str) -> Iterator[None]:
    """Names the file that found no room, where a failed write names none, or a draft."""
    try:
        yield
    except OSError as error:
        if error.errno in NO_ROOM and _PARTIAL in str(error.filename or _PARTIAL):
            error.filename = str(path)
        raise


@contextmanager
def atomic(path: Path | str) -> Iterator[Path]:
    """Yields a path with the same name that does not exist yet. Make a file or a folder there.

    On success it moves to `path`; on any exception it is removed and `path` is untouched. A folder is
    merged into an existing one, file by file, so nothing is deleted but files of the same name.
    """
    path = Path(path)
    if _is_stream(path):
        with blamed_when_full(path):
            yield path
        return
    target = path.resolve()
    home = target if target.is_dir() else target.parent
    try:
        home.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".vlp-", suffix=_PARTIAL, dir=home))
    except OSError as error:
        raise InputError(f"{path}: cannot write in {home}: {error.strerror}") from None
    try:
        draft = scratch / (target.name if target.is_dir() else path.name)
        with blamed_when_full(path):
            yield draft
        for source, destination in list(_moves(draft, target)):
            if destination.exists():
                shutil.copymode(destination, source)
            source.replace(destination)
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def open_text(path: Path | str | None) -> Iterator[TextIO]:
    """A UTF-8 file that is written atomically, or standard output for None and `-`."""
    if path is None or str(path) == "-":
        yield sys.stdout
        sys.stdout.flush()
        return
    if Path(path).is_dir():
        raise InputError(f"{path}: is a folder; name a file")
    with atomic(path) as draft, draft.open("a", encoding="utf-8", newline="") as stream:
        yield stream


def refuse_to_overwrite(outputs: Iterable[Path | None], inputs: Iterable[Path | None]) -> None:
    """Under any name or link. None stands for an option that was not given."""
    existing = {_identity(path): path for path in outputs if path and path.exists() and not _is_stream(path)}
    for path in inputs if existing else ():
        if path and path.exists() and (clash := existing.get(_identity(path))):
            raise InputError(f"{clash}: that is an input, and is never overwritten; write somewhere else")


def _identity(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_dev, status.st_ino


def _is_stream(path: Path) -> bool:
    """A pipe, a device or an open descriptor such as /dev/stdout must be written, never replaced."""
    if path.absolute().parent in (Path("/dev"), Path("/dev/fd")):
        return path.exists() and not path.is_dir()
    return path.exists() and not (path.is_file() or path.is_dir())


def _moves(draft: Path, target: Path) -> Iterator[tuple[Path, Path]]:
    if target.exists() and target.is_dir() != draft.is_dir():
        kind = "folder" if target.is_dir() else "file"
        raise InputError(f"{target}: a {kind} of that name is in the way; choose another name")
    if target.is_dir():
        for child in sorted(draft.iterdir()):
            yield from _moves(child, target / child.name)
    else:
        yield draft, target
