import numpy as np
import pytest
from support import world

from vlp_localizer.association.view import View
from vlp_localizer.model import rotations
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.tracking.residuals import residuals


def test_residuals_vanish_at_the_truth_and_their_derivative_is_right():
    mount = Pose.from_rpy((0.3, -0.1, 0.4), (0.1, 0.05, 0.7))
    sensors = world.receiver(mount=mount)
    sensors = Receiver(sensors.camera, type(sensors.photodiode)(offset=(0.2, 0.1, 0.0)))
    base = Pose.from_rpy((2.0, 2.4, 0.1), (0.05, -0.1, 1.0))
    view = View(world.ROOM, sensors, world.measure(world.ROOM, sensors, base @ mount))
    problem = Problem.of(view.observation([view.stated]), sensors, Options(), None)
    at_truth = residuals(problem, base)
    assert np.abs(at_truth.values).max() < 1e-8
    for axis, step in enumerate(np.eye(6) * 1e-6):
        moved = Pose(rotations.exp(step[3:]) @ base.rotation, base.position + step[:3])
        measured, predicted = (
            residuals(problem, moved).values / 1e-6,
            at_truth.by_pose[..., axis],
        )
        assert measured[:, :2] == pytest.approx(predicted[:, :2], abs=0.02)
        assert np.diff(measured[:, 2]) == pytest.approx(np.diff(predicted[:, 2]), abs=1e-3)
