"""How cost grows with the site and with the bag."""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import count
from pathlib import Path

from benchmarks.timing import Row, side_by_side
from campaign.trial import Trial, results
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.site import Led, Site
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.recording import write_bag, write_files
from vlp_localizer.simulation.scenario import load_scenario

_LAP = [[3.6, 1.4], [3.6, 3.6], [1.4, 3.6], [1.4, 1.4]]


def run() -> list[Row]:
    return [*_sites(), *_search(), *_bags()]


def _sites() -> Iterator[Row]:
    drive = Drive(load_scenario("demo", {"duration": 2}))
    five = drive.site
    tones = [led.tone_hz for led in five.leds]
    others = [Led(100 + n, (12.0 + 3 * (n % 100), 3.0 * (n // 100), 3.0), tones[n % 5]) for n in range(9995)]
    large = replace(five, leds=(*five.leds, *others))
    small_ms, large_ms = (1e3 * s for s in side_by_side([_frame(drive, five), _frame(drive, large)], 3.0))
    yield Row("Tracked frame, 10,000 LEDs sharing five tones", large_ms, "ms", "5 LEDs", small_ms, 1.5)


def _search() -> Iterator[Row]:
    """With no initial pose, until the robot is found."""
    grid = {"first": [0, 0, 3.5], "count": [40, 25], "step": [3, 3], "scatter": 0.02, "led": {"steady": True}}
    changes = {
        "site": {"signal": {"scheme": "none"}, "grids": [grid]},
        "receiver": {"camera": {"fx": 600}, "photodiode": None},
        "world": {"blackouts": None},
        "camera": {"wrong_ids": 0, "missed": 0.05, "strays": 0.3},
        "route": {"waypoints": [[50, 31], [62, 34], [63, 46]], "speed": 0.8},
    }
    trial = Trial.of(Drive(load_scenario("hall", changes)))
    start = time.process_time()
    frames = next(n for n, result in enumerate(results(trial), 1) if result.pose.ok)
    name = f"A frame of the search among 1,000 steady lamps, which took {frames}"
    yield Row(name, 1e3 * (time.process_time() - start) / frames, "ms", "10 frames a second", 100.0, 1.0)


def _frame(drive: Drive, site: Site) -> Callable[[], None]:
    """At rest under the first frame."""
    t, picture = next(iter(drive.frames()))
    readings = next(iter(drive.epochs())).readings
    localizer, stamps = Localizer(site, drive.receiver), count(t, 33_000_000)
    localizer.set_initial_pose(drive.truth.at(t))

    def frame() -> None:
        now = next(stamps)
        localizer.add_odometry(now, drive.odometry.pose(0))
        localizer.add_readings(replace(reading, t=now) for reading in readings)
        if len(localizer.locate_picture(picture, now).pose.leds) < 3:
            raise RuntimeError("the frame was not solved, so its time means nothing")

    return frame


def _bags() -> Iterator[Row]:
    (short_s, short_mb), (long_s, long_mb) = _locate(12.0), _locate(120.0)
    yield Row("vlp locate, 120 s bag: time", long_s, "s", "12 s bag", short_s, 10.0)
    yield Row("vlp locate, 120 s bag: peak memory", long_mb, "MB", "12 s bag", short_mb, 1.1)


def _locate(duration: float) -> tuple[float, float]:
    """CPU seconds and peak megabytes of the command."""
    route = {"waypoints": [_LAP[-1], *_LAP * 9]}
    drive = Drive(
        load_scenario("demo", {"duration": duration, "route": route, "camera": {"encoding": "jpeg"}})
    )
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_bag(drive, folder / "bag")
        write_files(drive, folder)
        command = [
            "locate",
            "bag",
            "--site",
            "site.yaml",
            "--receiver",
            "receiver.yaml",
            "--out",
            "poses.tum",
        ]
        # The child reports its own peak: the one that the kernel gives a parent includes the parent's.
        script = (
            "import re, time; from vlp_localizer.cli.main import main; assert main() == 0; "
            "print(time.process_time(), re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1])"
        )
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
        child = subprocess.run(
            [sys.executable, "-c", script, *command],
            cwd=folder,
            env=environment,
            capture_output=True,
            check=True,
        )
    seconds, kilobytes = map(float, child.stdout.split())
    return seconds, kilobytes / 1024
