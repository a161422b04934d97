import pytest
from support.ros import Rig
from support.ros_robot import Robot


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path) as rig:
        yield rig


@pytest.fixture
def robot(rig):
    return Robot(rig)
