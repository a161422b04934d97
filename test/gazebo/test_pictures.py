"""What Gazebo makes of our world."""

import subprocess

import numpy as np
import pytest
from scipy import ndimage
from scipy.spatial.transform import Rotation
from support.gazebo import AWKWARD_TEXT, PATIENCE, scenario

from vlp_localizer.simulation.gazebo import stepper
from vlp_localizer.simulation.gazebo.course import load_course
from vlp_localizer.simulation.gazebo.world import write_world

pytestmark = pytest.mark.gazebo

SEEN = np.array([[-19.0, 30.2, 4.0], [-20.4, 31.0, 4.6], [-20.9, 29.3, 4.2]])
HIDDEN = [-19.5, 29.0, 4.0]
MOUNT = {"xyz": [-0.1, 0.02, 0.0], "rpy_deg": [6, -4, 35]}  # Under the robot's body.


@pytest.fixture
def course(tmp_path):
    looks = ({"name": AWKWARD_TEXT}, {"meta": {"shape": "square"}}, {"normal": [0.3, 0, -1]}, {})
    places = [*SEEN.tolist(), HIDDEN]
    leds = [{"id": n, "position": place, **look} for n, (place, look) in enumerate(zip(places, looks))]
    camera = {"width": 642, "height": 400, "fx": 330, "fy": 335, "cx": 300, "cy": 210, "mount": MOUNT}
    path = scenario(
        tmp_path,
        site={"frame_id": "a<b>&c", "signal": {"scheme": "none"}, "leds": leds},
        receiver={"camera": camera},
        errors={},
        world={"boxes": [{"low": [-19.8, 28.7, 3.7], "high": [-19.3, 29.4, 3.8]}]},
        route={"waypoints": [[-20, 30], [-20, 31]], "height": 1.0},
        camera={"rate_hz": 25},
    )
    course = load_course(path)
    write_world(course, tmp_path, real_time=False)
    return course


def test_lamps_appear_where_a_pinhole_puts_them_while_the_robot_drives(course, tmp_path):
    with stepper.running(course, tmp_path) as gazebo:
        before, now = [gazebo.step(0.4, 0.5) for _ in range(15)][-2:]
        gazebo.switch_off()
        assert gazebo.step(0.0, 0.0).picture.max() < 30
    step = before.map_from_base.inverse() @ now.map_from_base
    assert (25 * step.position[0], 25 * step.yaw) == pytest.approx((0.4, 0.5), rel=0.01)
    assert now.t == 600_000_000 and now.map_from_base.position == pytest.approx([-20, 30.16, 1], abs=0.04)

    in_base = (SEEN - now.map_from_base.position) @ now.map_from_base.rotation - MOUNT["xyz"]
    rays = Rotation.from_euler("xyz", MOUNT["rpy_deg"], degrees=True).inv().apply(in_base)
    expected = 330 * rays[:, :2] / rays[:, 2:] + [320.5, 199.5]
    light = np.clip(now.picture - 30.0, 0, None)
    labels, count = ndimage.label(light)
    centres = np.array(ndimage.center_of_mass(light, labels, range(1, count + 1)))[:, ::-1]
    assert count == len(SEEN)
    assert np.linalg.norm(expected[:, None] - centres, axis=2).min(1).max() < 0.2
    assert "Error" not in (tmp_path / "gazebo.log").read_text()


SWITCH = """
import os, sys, time
from gz.msgs.empty_pb2 import Empty
from gz.sim import Server, ServerConfig
from gz.transport import Node
config = ServerConfig()
config.set_sdf_file(sys.argv[1])
server, node = Server(config), Node()
server.run(True, 10, False)
assert server.has_entity("lamps", 0)
switch = node.advertise("/lights_out", Empty)
switch.publish(Empty())
for _ in range(600):
    server.run(True, 1, False)
    if not server.has_entity("lamps", 0):
        os._exit(0)
    time.sleep(0.1)
os._exit(1)
"""


def test_the_light_switch_of_ros_gz_users_removes_the_lamps(course, tmp_path):
    prefix = stepper.installation()
    command = [prefix / "bin/python", "-I", "-c", SWITCH, tmp_path / "world.sdf"]
    subprocess.run(
        command,
        env=stepper.environment(prefix, str(tmp_path)),
        timeout=PATIENCE,
        capture_output=True,
        check=True,
    )
