"""A long drive with faults mixed in. `make soak` runs 100,000 frames."""

import math
import os
from collections import Counter

import numpy as np
import pytest
from support.ros_robot import BLACK, circling, compressed, errors, image, rss_at

from vlp_localizer.formats import messages
from vlp_localizer.model.types import SECOND

pytestmark = pytest.mark.ros

FRAMES = int(os.environ.get("VLP_SOAK_FRAMES", 300))
LAP = 64  # Frames. Each lap uses the same pictures.
PERIOD = round(4 * math.pi * SECOND / LAP)
FAULTS = ("blackout", "noise", "cut", "jpeg", "nan", "wrong rss", "late", "repeat", "rewind", "restart")
FAULT_EVERY = 25


class Soak:
    def __init__(self, robot):
        self.robot, self.rng = robot, np.random.default_rng(7)
        self.frame = 100 * LAP
        self.pictures = [robot.renderer.render(i * PERIOD, circling(i * PERIOD)) for i in range(LAP)]
        self.counts, self.worst = Counter(), 0.0

    def step(self, picture=None, rss=None, ahead=1):
        self.frame += ahead
        robot = self.robot
        robot.t = self.frame * PERIOD
        pose = circling(robot.t)
        robot.send_odometry(circling(robot.t - PERIOD // 2), robot.t - PERIOD // 2)
        picture = self.pictures[self.frame % LAP] if picture is None else picture
        status = robot.step(pose, picture, rss, odometry=True, seconds=0)
        self.counts["frames"] += 1
        self.counts["ok"] += status.status == "ok"
        for message in robot.poses + robot.fixes:
            if max(message.pose.covariance[[0, 7]]) < 0.1**2:
                self.worst = max(
                    self.worst, errors(message, circling(messages.stamp(message.header.stamp)))[0]
                )
        for heard in (robot.poses, robot.fixes, robot.statuses, robot.detections, robot.transforms):
            heard.clear()
        robot.rig.diagnostics.clear()
        return status

    def fault(self, kind):
        rss = rss_at(circling((self.frame + 1) * PERIOD))
        if kind == "blackout":
            for _ in range(10):
                self.step(BLACK, {})
        elif kind == "noise":
            self.step(self.rng.integers(0, 256, BLACK.shape, dtype=np.uint8))
        elif kind in ("cut", "jpeg"):
            message = image(BLACK) if kind == "cut" else compressed(self.pictures[0], "jpeg")
            message.data = message.data[: self.rng.integers(2000)]
            self.step(message)
        elif kind in ("nan", "wrong rss"):
            values = [math.nan, -1, 0, math.inf] if kind == "nan" else list(rss.values())
            self.step(rss={led: self.rng.choice(values) for led in [*rss, 99]})
        elif kind in ("late", "repeat"):
            back = 2 if kind == "late" else 0
            self.step(ahead=-back)
            self.frame += back
        elif kind == "rewind":
            self.step(ahead=-self.rng.integers(10, FAULT_EVERY))
        elif self.counts["restarts"] < 1 + self.counts["frames"] // 2000:  # It takes a while.
            self.counts["restarts"] += 1
            self.robot.connect()


def test_soak(robot):
    soak = Soak(robot.start(environment={}))
    memory = {}
    while soak.counts["frames"] < FRAMES:
        for _ in range(FAULT_EVERY):
            status = soak.step()
        assert status.status == "ok", status.detail
        soak.fault(FAULTS[len(memory) % len(FAULTS)])
        memory[soak.counts["frames"]] = robot.process.megabytes

    settled = [megabytes for frames, megabytes in memory.items() if frames > FRAMES / 4]
    half = len(settled) // 2
    growth = np.median(settled[half:]) - np.median(settled[:half])
    print(f"\n{dict(soak.counts)}, worst confident pose {100 * soak.worst:.1f} cm off, ", end="")
    print(f"private memory {settled[0]:.1f} MB after a quarter and {settled[-1]:.1f} MB at the end")
    assert soak.worst < 0.5 and soak.counts["ok"] > 0.9 * FRAMES
    assert growth < 5
    assert robot.process.stop() == 0
