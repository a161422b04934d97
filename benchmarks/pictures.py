"""Picture to pose, beside two marker detectors and the least that reading a picture can cost."""

from __future__ import annotations

import ctypes
import gzip
import itertools
import os
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import cv2
import numpy as np
import pupil_apriltags
from scipy.spatial.transform import Rotation

from benchmarks import aruco
from benchmarks.timing import Row, cpu_seconds, side_by_side
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import SECOND, Array
from vlp_localizer.simulation.render import Imaging, Renderer
from vlp_localizer.simulation.scene import Scene
from vlp_localizer.vision.detector import Detector

SIZES = ((640, 480), (1280, 960), (1920, 1080))
PLACES = ((1.0, 1.0), (1.0, 4.0), (4.0, 4.0), (4.0, 1.0), (2.5, 2.5))
SITE = Site(
    tuple(Led(i, (x, y, 3.0), 3000 + 900 * i, diameter=0.2) for i, (x, y) in enumerate(PLACES)),
    Signal("tones"),
)
BASE = Pose(Rotation.from_euler("z", 0.1).as_matrix(), np.array([2.4, 2.6, 0.2]))
NOISE = 2.0
FRAME = SECOND // 30
FRAMES = 16  # different pictures, so that stripes move and none is taken for a frozen one


class _Family(ctypes.Structure):
    """The start of AprilTag 3's `apriltag_family_t`."""

    _fields_ = (
        ("count", ctypes.c_uint32),
        ("codes", ctypes.POINTER(ctypes.c_uint64)),
        ("width_at_border", ctypes.c_int),
        ("total_width", ctypes.c_int),
        ("reversed_border", ctypes.c_bool),
        ("bits", ctypes.c_uint32),
        ("bit_x", ctypes.POINTER(ctypes.c_uint32)),
        ("bit_y", ctypes.POINTER(ctypes.c_uint32)),
    )


class _AprilTag(pupil_apriltags.Detector):
    def __del__(self) -> None:
        """Its own frees the tag family before the detector that uses it, which can crash."""


def run() -> list[Row]:
    rows, apriltag = [], _AprilTag()
    for width, height in SIZES:
        tracking, first, of_aruco = (0.05, 0.1, 0.5) if width == 1280 else (None, None, None)
        focal = 0.52 * height
        lens = Lens(
            width, height, focal, focal, (width - 1) / 2, (height - 1) / 2, coefficients=(-0.05, 0.01)
        )
        camera = Camera(lens, row_rate_hz=31.25 * height, exposure=50e-6)
        renderer = Renderer(Scene(SITE), camera, Imaging(noise=NOISE))
        pictures = [renderer.render(i * FRAME + 37_000 * i, BASE) for i in range(FRAMES)]
        localizer = Localizer(SITE, Receiver(camera))
        _check_pose(localizer, pictures[0])
        name, tags = f"Picture to pose, {width}×{height}", _tags(apriltag, width, height)
        if (found := len(apriltag.detect(tags))) != 5:
            raise RuntimeError(f"AprilTag found {found} of the five tags")
        jobs = [
            _in_runs(_feed(localizer.locate_picture, pictures)),
            _in_runs(_feed(partial(_on_wheels, Localizer(SITE, Receiver(camera))), pictures)),
            _feed(Localizer(SITE, Receiver(camera), independent=True).locate_picture, pictures),
            partial(apriltag.detect, tags),
            _feed(Detector(SITE, camera).detect, pictures),
            partial(cv2.sumElems, pictures[0]),
        ]
        pose, wheeled, alone, peer, blobs, limit = 1e3 * np.array(side_by_side(jobs, 1.5))
        rows += [
            Row(f"{name}, tracking", pose / FRAMES, "ms", "AprilTag 3", peer, tracking),
            Row(f"{name}, with odometry", wheeled / FRAMES, "ms", "AprilTag 3", peer, tracking),
            Row(f"{name}, with no earlier pose", alone, "ms", "AprilTag 3", peer, first),
            Row(f"{name}, tracking", pose / FRAMES, "ms", "ArUco", aruco.milliseconds(tags), of_aruco),
            Row(f"Picture to blobs, {width}×{height}", blobs, "ms", "one pass over the pixels", limit),
        ]
    return rows + _fisheye(apriltag)


def _fisheye(apriltag: pupil_apriltags.Detector) -> list[Row]:
    """Andy Sloane's real video of office panels, where `VLP_TEST_DATA` has it."""
    folder = (
        Path(os.environ.get("VLP_TEST_DATA", Path(__file__).parents[2] / "shared/data")) / "cycloid-ceiling"
    )
    if not folder.is_dir():
        print(f"no {folder}: the real video is left out", file=sys.stderr)
        return []
    video = np.frombuffer(gzip.decompress((folder / "data.raw.gz").read_bytes()), np.uint8).reshape(
        -1, 480, 640
    )
    u, v, turn = np.loadtxt(folder / "golden.txt")[0]
    height, grid = 2.5146, itertools.product(range(-8, 9), repeat=2)
    site = Site(
        tuple(Led(n, (3.048 * i, 3.6576 * j, height)) for n, (i, j) in enumerate(grid)), position_sigma=0.05
    )
    lens = Lens(640, 480, 188.89, 188.89, 316.05, 227.16, "equidistant", (0.015,))
    camera = Camera(lens, mount=Pose(Rotation.from_euler("y", 22, degrees=True).as_matrix()))
    localizer, tags = Localizer(site, Receiver(camera)), _tags(apriltag, 640, 480)
    ours, peer, located = [], [], 0
    localizer.set_initial_pose(Pose.planar(-u * height, -v * height, -turn))
    for n, picture in enumerate(video):
        start = time.process_time()
        located += localizer.locate_picture(picture, n * FRAME).pose.ok
        ours.append(time.process_time() - start)
        if n % 40 == 0:
            peer.append(cpu_seconds(partial(apriltag.detect, tags), 0.0))
    name = f"Picture to pose, real fisheye video ({located} of {len(video)} located)"
    return [Row(name, 1e3 * float(np.mean(ours)), "ms", "AprilTag 3", 1e3 * float(np.mean(peer)), 0.5)]


def _on_wheels(localizer: Localizer, picture: Array, t: int) -> None:
    localizer.add_odometry(t, Pose())
    localizer.locate_picture(picture, t)


def _in_runs(work: Callable[[], object]) -> Callable[[], object]:
    """So that every timing holds its share of sweeps."""
    return lambda: [work() for _ in range(FRAMES)]


def _feed(consume: Callable[[Array, int], object], pictures: list[Array]) -> Callable[[], object]:
    frames = zip(itertools.cycle(pictures), itertools.count(FRAME, FRAME))
    return lambda: consume(*next(frames))


def _check_pose(localizer: Localizer, picture: Array) -> None:
    fix = localizer.locate_picture(picture, 0).fix
    if fix.pose is None or len(fix.leds) != 5 or np.linalg.norm(fix.pose.position - BASE.position) > 0.02:
        raise RuntimeError(f"the benchmark's picture was not located from its five LEDs: {fix}")


def _tags(apriltag: pupil_apriltags.Detector, width: int, height: int) -> Array:
    """Five tag36h11 markers on grey, drawn from the detector's own table of codes."""
    family = ctypes.cast(apriltag.tag_families["tag36h11"], ctypes.POINTER(_Family)).contents
    picture, cell = np.full((height, width), 128.0), height // 80
    for i, (x, y) in enumerate(PLACES):
        cells = np.zeros((family.width_at_border,) * 2)
        for bit, digit in enumerate(f"{family.codes[i]:0{family.bits}b}"):
            cells[family.bit_y[bit], family.bit_x[bit]] = 255 * int(digit)
        tag = np.kron(np.pad(cells, 1, constant_values=255), np.ones((cell, cell)))
        left, top = int(width * x / 5) - 5 * cell, int(height * y / 5) - 5 * cell
        picture[top : top + 10 * cell, left : left + 10 * cell] = 30 + 0.75 * tag
    noise = np.random.default_rng(0).normal(0.0, NOISE, picture.shape)
    return np.rint(cv2.GaussianBlur(picture, (0, 0), 0.7) + noise).astype(np.uint8)
