import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from vlp_localizer.model import rotations
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.types import InputError


def test_roll_is_applied_before_yaw():
    pose = Pose.from_rpy([1, 0, 0], [np.pi / 2, 0, np.pi / 2])
    assert pose.apply(np.eye(3)) == pytest.approx(np.array([[1, 1, 0], [1, 0, 1], [2, 0, 0]]))


@pytest.mark.parametrize("rpy", [(0.1, -0.4, 2.0), (0.3, np.pi / 2, 1.0), (0.3, -np.pi / 2, 1.0)])
def test_conversions_round_trip(rpy):
    pose = Pose.from_rpy([1, 2, 3], rpy)
    assert Pose.from_rpy(pose.position, pose.rpy).rotation == pytest.approx(pose.rotation)
    assert Pose.from_quaternion(pose.position, pose.quaternion).rotation == pytest.approx(pose.rotation)
    assert rotations.exp(pose.rotation_vector) == pytest.approx(pose.rotation)
    assert (pose @ pose.inverse()).position == pytest.approx(np.zeros(3))


def test_trajectory_turns_the_short_way_and_holds_its_ends():
    path = Trajectory.from_poses([(10, Pose.planar(2, 0, -3.0)), (0, Pose.planar(0, 0, 3.0))])
    assert path.at(5).position == pytest.approx([1, 0, 0])
    assert abs(path.at(5).yaw) == pytest.approx(np.pi)
    assert path.at(99).position == pytest.approx([2, 0, 0])
    assert path.covers(np.array([-1, 0, 10, 11])).tolist() == [False, True, True, False]


def test_quaternions_are_scipys_at_every_angle():
    half_turns = np.pi * np.array([[1, 0, 0], [0, 0.6, -0.8], [0, 0, 1 - 1e-7], [0, 0, 0]])
    for turn in [*Rotation.random(200, 0), *Rotation.from_rotvec(half_turns)]:
        pose = Pose.from_quaternion((0, 0, 0), 1.02 * turn.as_quat())
        assert pose.rotation == pytest.approx(turn.as_matrix(), abs=1e-12)
        assert abs(pose.quaternion @ turn.as_quat()) == pytest.approx(1, abs=1e-12)
        assert pose.quaternion[3] >= 0
    with pytest.raises(InputError, match="not a quaternion"):
        Pose.from_quaternion((0, 0, 0), (0, 0, 0, 0))
