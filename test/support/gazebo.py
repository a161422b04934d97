"""Courses, and runs of `vlp_gazebo` as a user starts them."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import yaml

REPO = Path(__file__).resolve().parents[2]
SCENARIO = REPO / "config/gazebo.yaml"
PARAMETERS = REPO / "config/gazebo_localizer.yaml"
AWKWARD_TEXT = '</visual><include><uri>x</uri></include> R&D "hall" ]]> a::b \u00e9\u5eca'
PATIENCE = 1200  # Seconds. Only a failing test waits this long.


def save(path, values):
    path.write_text(yaml.safe_dump(values), encoding="utf-8")
    return path


def scenario(folder, **sections):
    """The shipped scenario, with whole sections replaced. It has flaws only if they are given."""
    return save(folder / "scenario.yaml", yaml.safe_load(SCENARIO.read_text()) | {"flaws": None} | sections)


class Run:
    def __init__(self, process, out, log):
        self.process, self.out, self.bag, self._log = process, out, out / "bag", log

    @property
    def output(self):
        return self._log.read_text()

    def wait(self):
        return self.process.wait(PATIENCE)

    def children(self):
        """The ids of Gazebo and of the localizer, once both have started."""
        listing = Path(f"/proc/{self.process.pid}/task/{self.process.pid}/children")
        while len(ids := listing.read_text().split()) < 2 or "LEDs in frame" not in self.output:
            assert self.process.poll() is None, self.output
            time.sleep(0.1)
        return [int(pid) for pid in ids]


@contextmanager
def started(folder, *arguments, parameters=PARAMETERS):
    out, log = folder / "out", folder / "output.txt"
    folder.mkdir(exist_ok=True)
    command = [
        sys.executable,
        REPO / "scripts/vlp_gazebo",
        *arguments,
        "--out",
        out,
        "--params-file",
        parameters,
    ]
    with log.open("w") as stream:
        environment = os.environ | {"ROS_PYTHON_CHECK_FIELDS": "1"}
        process = subprocess.Popen(command, stdout=stream, stderr=stream, env=environment)
    with process:
        try:
            yield Run(process, out, log)
        finally:
            process.send_signal(signal.SIGTERM)


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False
