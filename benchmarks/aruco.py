"""Times OpenCV's ArUco detector in a process of its own, since it needs a newer OpenCV than ROS 2 Jazzy's."""

from __future__ import annotations

import io
import os
import subprocess
import sys
from pathlib import Path

import cv2
import numpy as np

from benchmarks.timing import cpu_seconds

_ROOT = Path(__file__).parents[1]
_NEWER_OPENCV = _ROOT / ".env" / "aruco"
"""Where `make benchmark` puts it. Without that folder, the environment's own must be 4.7 or later."""


def milliseconds(picture: np.ndarray) -> float:
    """To find the five tags of a picture."""
    stream = io.BytesIO()
    np.save(stream, picture)
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, (_NEWER_OPENCV, _ROOT)))}
    command = [sys.executable, "-m", __name__]
    return float(subprocess.check_output(command, input=stream.getvalue(), env=environment))


def _main() -> None:
    cv2.setNumThreads(1)
    picture = np.load(io.BytesIO(sys.stdin.buffer.read()))
    detector = cv2.aruco.ArucoDetector(cv2.aruco.getPredefinedDictionary(cv2.aruco.DICT_APRILTAG_36h11))
    if (found := len(detector.detectMarkers(picture)[0])) != 5:
        raise RuntimeError(f"ArUco found {found} of the five tags")
    print(1e3 * cpu_seconds(lambda: detector.detectMarkers(picture), budget=1.5))


if __name__ == "__main__":
    _main()
