import os
import threading

import pytest
from support.formats import write

from vlp_localizer.formats.output import atomic, open_text
from vlp_localizer.model.types import InputError


def test_an_interrupted_write_leaves_the_old_file_and_nothing_else(tmp_path):
    path = write(tmp_path, "poses.tum", "old")
    with pytest.raises(KeyboardInterrupt), open_text(path) as stream:
        stream.write("half")
        raise KeyboardInterrupt
    assert (path.read_text(), list(tmp_path.iterdir())) == ("old", [path])


def test_replacing_keeps_links_and_permissions(tmp_path):
    real = write(tmp_path, "real.txt", "old")
    real.chmod(0o640)
    (tmp_path / "link.txt").symlink_to(real)
    with open_text(tmp_path / "link.txt") as stream:
        stream.write("new")
    assert (real.read_text(), real.stat().st_mode & 0o777) == ("new", 0o640)


def test_a_folder_is_merged_and_never_deleted(tmp_path):
    write(tmp_path, "thesis.tex", "mine")
    write(tmp_path, "plot.txt", "old")
    with atomic(tmp_path) as draft:
        draft.mkdir()
        write(draft, "plot.txt", "new")
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {
        "thesis.tex": "mine",
        "plot.txt": "new",
    }


def test_a_file_does_not_replace_a_folder(tmp_path):
    write(tmp_path, "thesis.tex", "mine")
    with pytest.raises(InputError, match="folder of that name is in the way"), atomic(tmp_path) as draft:
        draft.write_text("result")
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]


def test_a_pipe_is_written_and_not_replaced(tmp_path):
    pipe, received = tmp_path / "pipe", []
    os.mkfifo(pipe)
    reader = threading.Thread(target=lambda: received.append(pipe.read_text()), daemon=True)
    reader.start()
    with open_text(pipe) as stream:
        stream.write("pose")
    reader.join(10)
    assert pipe.is_fifo() and received == ["pose"]
