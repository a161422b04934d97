"""Runs headless Gazebo in a process of its own, and advances it one picture at a time."""

from __future__ import annotations

import os
import subprocess
import tempfile
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import Any

import numpy as np

from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import Array, InputError
from vlp_localizer.simulation.gazebo import server
from vlp_localizer.simulation.gazebo.course import Course
from vlp_localizer.simulation.gazebo.world import WORLD_FILE

PREFIX_VARIABLE = "GAZEBO_PREFIX"
_LOG_FILE = "gazebo.log"
_LOG_TAIL = 3
_NAP = 0.1


@dataclass(frozen=True, eq=False)
class Snapshot:
    t: int
    map_from_base: Pose
    picture: Array  # (height, width) uint8
    path: tuple[tuple[int, Pose], ...]
    """The stamped poses since the last picture, this one included."""


class Stepper:
    def __init__(self, pipe: Connection, course: Course, log: Path, check: Callable[[], None]) -> None:
        self._pipe, self._log, self._check = pipe, log, check
        self._shape = course.lens.height, course.lens.width
        self._period = course.frame_period
        self._t = 0

    def step(self, speed: float, turn_rate: float) -> Snapshot:
        """Drives at metres and radians per second until the next picture."""
        self._t += self._period
        poses, pixels = self._call("step", self._t, float(speed), float(turn_rate))
        picture = np.frombuffer(pixels, np.uint8).reshape(self._shape)
        path = tuple((t, Pose.from_quaternion(position, quaternion)) for t, position, quaternion in poses)
        return Snapshot(self._t, path[-1][1], picture, path)

    def switch_off(self) -> None:
        """No later picture shows a lamp."""
        self._call("switch_off")

    def _call(self, *request: Any) -> Any:
        try:
            self._pipe.send(request)
            while not self._pipe.poll(_NAP):
                self._check()
            return self._pipe.recv()
        except (EOFError, OSError):
            last = "\n".join(self._log.read_text(errors="replace").splitlines()[-_LOG_TAIL:])
            raise InputError(f"Gazebo stopped. {self._log} ends:\n{last}") from None


@contextmanager
def running(course: Course, folder: Path, check: Callable[[], None] = lambda: None) -> Iterator[Stepper]:
    """The world that `write_world` put in `folder`. While Gazebo is busy, `check` may raise to end it."""
    prefix = installation()
    ours, theirs = Pipe()
    command = [prefix / "bin/python", "-I", server.__file__, folder.absolute() / WORLD_FILE]
    with ours, tempfile.TemporaryDirectory() as home, (folder / _LOG_FILE).open("w") as log:
        with theirs:
            child = subprocess.Popen(
                [*map(str, command), str(theirs.fileno())],
                env=environment(prefix, home),
                pass_fds=[theirs.fileno()],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,  # Ctrl-C is ours to handle.
            )
        try:
            yield Stepper(ours, course, folder / _LOG_FILE, check)
        finally:
            child.kill()  # It has nothing to save.
            child.wait()


def installation() -> Path:
    name = os.environ.get(PREFIX_VARIABLE)
    if not name:
        raise InputError(f"set {PREFIX_VARIABLE} to a conda environment with Gazebo, or run `make gazebo`")
    if not (Path(name) / "bin/python").is_file():
        raise InputError(f"{PREFIX_VARIABLE}={name}: not a conda environment with Gazebo: no bin/python")
    return Path(name).absolute()


def environment(prefix: Path, home: str) -> dict[str, str]:
    """Made afresh: a sourced ROS would bring another Gazebo's libraries, and a display is not wanted."""
    return {
        "PATH": f"{prefix / 'bin'}:{os.defpath}",
        "HOME": home,  # For its logs and caches.
        "OGRE2_RESOURCE_PATH": str(prefix / "lib/OGRE-Next"),
        "GZ_IP": "127.0.0.1",
        "GZ_PARTITION": f"vlp_{uuid.uuid4().hex}",
    }
