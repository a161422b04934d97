"""`vlp` and the node as processes: signals, full disks and pipes."""

import io
import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import redirect_stderr
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from support.formats import FORMAT_1

from vlp_localizer.cli.common import progress

REPO = Path(__file__).resolve().parents[2]
TRAJECTORY = FORMAT_1 / "trajectory.tum"


def start(script, *arguments, before="", **options):
    program = f"{before}\nexec(open({str(REPO / 'scripts' / script)!r}).read())"
    command = [sys.executable, "-B", "-c", program, *map(str, arguments)]
    return subprocess.Popen(command, cwd=REPO, stderr=subprocess.PIPE, text=True, **options)


def test_one_version(vlp, capsys):
    version = ElementTree.parse(REPO / "package.xml").findtext("version")
    with pytest.raises(SystemExit, match="0"):
        vlp("--version")
    assert capsys.readouterr().out == f"vlp {version}\n"
    assert yaml.safe_load((REPO / "CITATION.cff").read_text())["version"] == version
    assert f"## {version}" in (REPO / "CHANGELOG.md").read_text()


@pytest.mark.parametrize(("script", "status"), [("vlp", 130), ("vlp_localizer", 0), ("vlp_demo", 130)])
def test_ctrl_c_during_the_imports_is_quiet(script, status):
    before = (
        "import signal, sys\n"
        "signal.signal(signal.SIGINT, signal.default_int_handler)\n"
        "sys.addaudithook(lambda event, what: event == 'import' and what[0].split('.')[0]"
        " in ('numpy', 'rclpy') and signal.raise_signal(signal.SIGINT))"
    )
    process = start(script, before=before)
    assert (process.communicate(timeout=60)[1], process.returncode) == ("", status)


def test_a_closed_terminal_leaves_nothing(tmp_path):
    def hang_up_as_usual():
        signal.signal(signal.SIGHUP, signal.SIG_DFL)

    process = start("vlp", "paper", "--out", tmp_path / "out", "--jobs=2", preexec_fn=hang_up_as_usual,
                    start_new_session=True)  # fmt: skip
    while not any(tmp_path.iterdir()) and process.poll() is None:
        time.sleep(0.05)
    time.sleep(0.3)
    os.killpg(process.pid, signal.SIGHUP)
    assert (process.communicate(timeout=60)[1], process.returncode) == ("vlp paper: interrupted\n", 130)
    assert not any(tmp_path.iterdir())


def test_a_file_that_finds_no_room_is_named_and_the_old_one_stays(tmp_path, vlp):
    out = tmp_path / "poses.csv"
    out.write_text("old")
    files = (
        FORMAT_1 / "table.csv",
        "--site",
        FORMAT_1 / "tones.yaml",
        "--receiver",
        FORMAT_1 / "receiver.yaml",
    )
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    vlp("locate", *files)  # Imports all that it needs while there is room.
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, limits[1]))
    try:
        done = vlp("locate", *files, "--out", out)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert done.status == 2 and done.err.endswith(f"error: {out}: File too large\n")
    assert (out.read_text(), list(tmp_path.iterdir())) == ("old", [out])
    assert "/dev/full: No space left" in vlp("locate", *files, "--json", "--out=/dev/full").err


def test_a_full_standard_output_is_named():
    with Path("/dev/full").open("w") as full:
        process = start("vlp", "evaluate", TRAJECTORY, TRAJECTORY, stdout=full)
    assert (
        process.communicate(timeout=60)[1]
        == "vlp evaluate: error: standard output: No space left on device\n"
    )
    assert process.returncode == 2


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_gets_a_progress_bar(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("vlp_localizer.cli.common._QUIET_SECONDS", -1)
    with redirect_stderr(stream):
        assert list(progress(range(3), "waiting")) == [0, 1, 2]
    assert ("waiting" in stream.getvalue()) is terminal
