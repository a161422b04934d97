"""One absurd number in an ordinary drive, as a driver with an unset field sends it."""

from dataclasses import replace

import numpy as np
import pytest
from support import world

from vlp_localizer.localizer import Localizer
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import InputError

SENSORS, PLACE = world.receiver(), Pose.planar(2.5, 2.8, 0.3)
FAULTY_FRAME = 3


@pytest.mark.parametrize("value", [1e-320, 1e7, 3e38, 1.7e308])
@pytest.mark.parametrize("field", ["rss", "sigma", "u"])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_an_absurd_measurement_leaves_the_pose_right(field, value):
    localizer, rng = Localizer(world.ROOM, SENSORS), np.random.default_rng(0)
    for frame in range(6):
        t = frame * 10**8
        epoch = world.measure(world.ROOM, SENSORS, PLACE, rng, t)
        if frame == FAULTY_FRAME:
            kind = "blobs" if field == "u" else "readings"
            first, *rest = getattr(epoch, kind)
            epoch = replace(epoch, **{kind: (replace(first, **{field: value}), *rest)})
        localizer.add_odometry(t, Pose())
        fix = localizer.locate(epoch).pose
        assert world.error(fix, PLACE) < 0.1 and np.isfinite(fix.covariance).all()


@pytest.mark.parametrize(
    "pose", [*(Pose.planar(0, y, 0) for y in (-1e9, 1e160, np.inf, np.nan)), Pose(np.full((3, 3), np.nan))]
)
def test_a_pose_that_no_robot_has_is_refused_and_spares_the_track(pose):
    localizer = Localizer(world.ROOM, SENSORS)
    localizer.add_odometry(0, Pose())
    localizer.locate(world.measure(world.ROOM, SENSORS, PLACE))
    with pytest.raises(InputError, match="the initial pose"):
        localizer.set_initial_pose(pose)
    with pytest.raises(InputError, match="the odometry's pose"):
        localizer.add_odometry(10**8, pose)
    assert world.error(localizer.coast().pose, PLACE) < 0.01
