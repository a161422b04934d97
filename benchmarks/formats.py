"""Reading a large site and a bag, each beside the library that only parses it."""

from __future__ import annotations

import tempfile
from collections import deque
from pathlib import Path

import numpy as np
import yaml
from rosbags.highlevel import AnyReader

from benchmarks.timing import Row, cpu_seconds
from vlp_localizer.formats.bag_reader import BagReader
from vlp_localizer.formats.bag_writer import BagWriter
from vlp_localizer.formats.site_file import load_site, save_site
from vlp_localizer.model.site import Led, Site

_LEDS = 10_000
_FRAMES = 100


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        return [_site(Path(folder) / "site.yaml"), _bag(Path(folder) / "drive.mcap")]


def _site(path: Path) -> Row:
    save_site(
        Site(tuple(Led(n, (3.1 * (n % 100), 3.2 * (n // 100), 6.0), 2000.0) for n in range(_LEDS))), path
    )
    ours = cpu_seconds(lambda: load_site(path))
    peer = cpu_seconds(lambda: yaml.load(path.read_bytes(), yaml.CSafeLoader))
    return Row("load and check a site of 10,000 LEDs", ours, "s", "PyYAML's C loader", peer)


def _bag(path: Path) -> Row:
    with BagWriter(path, compress=False) as bag:
        for t in range(_FRAMES):
            bag.image("/image", t, np.zeros((960, 1280), np.uint8))

    def ours() -> None:
        with BagReader(path) as bag:
            deque(bag.messages(), maxlen=0)

    def peer() -> None:
        with AnyReader([path]) as bag:
            deque((bag.deserialize(data, topic.msgtype) for topic, _, data in bag.messages()), maxlen=0)

    per_frame = [1e3 * cpu_seconds(work) / _FRAMES for work in (ours, peer)]
    return Row("read a 1280x960 frame from a bag", per_frame[0], "ms", "rosbags", per_frame[1])
