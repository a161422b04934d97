"""A stream of frames with no odometry, on measurements made without the package's simulator."""

from dataclasses import replace

import numpy as np
import pytest
from support import world

from vlp_localizer.localizer import Localizer
from vlp_localizer.model.measurements import Epoch
from vlp_localizer.model.pose import Pose

FRAME = 33_000_000
HERE, THERE = Pose.planar(2.0, 2.8, 0.3), Pose.planar(3.2, 1.9, 1.0)
SENSORS = world.receiver()


def frame(n, pose, leds=(1, 2, 3, 4, 5)):
    epoch = world.measure(world.ROOM, SENSORS, pose, t=n * FRAME)
    return Epoch(
        epoch.t, *(tuple(m for m in part if m.led in leds) for part in (epoch.blobs, epoch.readings))
    )


def steady():
    localizer = Localizer(world.ROOM, SENSORS)
    assert all(localizer.locate(frame(n, HERE)).pose.ok for n in range(3))
    return localizer


def test_wrong_ids_that_fit_another_place_give_no_pose():
    def misread(n):  # Each corner is taken for the next, which is the room turned by 90 degrees.
        epoch = frame(n, HERE, (1, 2, 3))
        parts = (tuple(replace(m, led=m.led + 1) for m in part) for part in (epoch.blobs, epoch.readings))
        return Epoch(epoch.t, *parts)

    alone = Localizer(world.ROOM, SENSORS).locate(misread(3)).pose
    assert np.linalg.norm(alone.pose.position - HERE.position) > 0.5
    localizer = steady()
    for n in (3, 5):
        assert "an id may be wrong" in localizer.locate(misread(n)).pose.detail
        assert localizer.locate(frame(n + 1, HERE)).pose.pose.position == pytest.approx(
            HERE.position, abs=1e-4
        )


@pytest.mark.parametrize(("leds", "first"), [((1, 2, 3), False), ((1, 2, 3, 4, 5), True)])
def test_a_carried_robot_is_found_by_the_second_frame(leds, first):
    localizer = steady()
    assert localizer.locate(frame(3, THERE, leds)).pose.ok == first
    assert localizer.locate(frame(4, THERE, leds)).pose.pose.position == pytest.approx(
        THERE.position, abs=1e-4
    )
