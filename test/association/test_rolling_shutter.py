import numpy as np
import pytest
from support import world

from vlp_localizer.localizer import Localizer
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.measurements import Blob, Epoch
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Receiver

MOUNT = Pose.from_rpy((0.3, 0.1, 0.4), (0.05, -0.1, 1.0))
LENS = Lens(1280, 960, 400, 400, 639.5, 479.5)


def base_at(seconds):
    """A circle at 1.5 m/s and 1 rad/s."""
    return Pose.planar(2.0 + 1.5 * np.sin(seconds), 3.5 - 1.5 * np.cos(seconds), seconds)


def exposed(seconds, readout):
    """Each LED where it is when the readout passes over it."""
    axis, middle = (1, 479.5) if readout.startswith("rows") else (0, 639.5)
    blobs = []
    for led in world.ROOM.leds:
        delay = 0.0
        for _ in range(8):
            x, y, z = (base_at(seconds + delay) @ MOUNT).inverse().apply(np.array(led.position))
            pixel = (400 * x / z + 639.5, 400 * y / z + 479.5)
            delay = (pixel[axis] - middle) / 30_000 * (-1 if readout.endswith("reversed") else 1)
        blobs.append(Blob(*pixel, led.id))
    return Epoch(round(seconds * 1e9), tuple(blobs))


def last_error(readout, row_rate_hz, odometry):
    camera = Camera(LENS, row_rate_hz, readout, mount=MOUNT, pixel_sigma=3.0)
    localizer = Localizer(world.ROOM, Receiver(camera))
    for n in range(5):
        for step in range(5 * odometry):
            localizer.add_odometry(round((n / 10 + step / 50) * 1e9), base_at(n / 10 + step / 50))
        fix = localizer.locate(exposed(n / 10, readout)).fix
    return world.error(fix, base_at(0.4))


def test_unrelated_pictures_in_quick_succession_are_not_taken_for_motion():
    sensors = Receiver(Camera(LENS, 30_000), world.receiver().photodiode)
    localizer, rng = Localizer(world.ROOM, sensors), np.random.default_rng(0)
    for n in range(30):
        pose = Pose.planar(*rng.uniform(2.3, 2.7, 2), rng.uniform(0, 0.5))
        epoch = world.measure(world.ROOM, sensors, pose, t=n * 10**8)
        fix = localizer.locate(Epoch(epoch.t, epoch.blobs * (n % 7 > 0), epoch.readings)).pose
        assert world.error(fix, pose) < (0.005 if fix.has_heading else 0.05)


@pytest.mark.parametrize("odometry", [True, False])
@pytest.mark.parametrize("readout", ["rows", "rows_reversed", "columns", "columns_reversed"])
def test_motion_between_rows_is_undone(readout, odometry):
    assert last_error(readout, None, odometry) > 0.005
    assert last_error(readout, 30_000, odometry) < 0.0006
