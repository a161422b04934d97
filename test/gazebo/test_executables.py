"""The executables of gazebo.launch.xml, each in a process of its own."""

import subprocess
import sys

import pytest
from support.gazebo import REPO, SCENARIO

from vlp_localizer.formats import messages
from vlp_localizer.model.motion import Twist
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import SECOND

pytestmark = [pytest.mark.gazebo, pytest.mark.ros]


def test_the_world_command_writes_its_files_or_says_why_not(tmp_path):
    def world(site):
        command = [sys.executable, REPO / "scripts/vlp_gazebo_world", SCENARIO, "--site", site]
        return subprocess.run([*command, "--out", tmp_path], capture_output=True, text=True)

    refused = world(tmp_path / "absent.yaml")
    assert refused.returncode == 2 and "absent.yaml" in refused.stderr and "Traceback" not in refused.stderr
    assert world("").returncode == 0
    assert {path.name for path in tmp_path.iterdir()} == {
        "world.sdf",
        "floor.stl",
        "map.yaml",
        "map.pgm",
        "site.yaml",
        "receiver.yaml",
    }


def test_true_poses_between_pictures_give_rss_camera_info_and_commands(tmp_path):
    from geometry_msgs.msg import Twist as Command
    from nav_msgs.msg import Odometry
    from sensor_msgs.msg import CameraInfo
    from support.ros import Rig
    from tf2_msgs.msg import TFMessage
    from vlp_localizer.msg import RssArray

    from vlp_localizer.ros.conversions import transform
    from vlp_localizer.ros.gazebo.conversions import odometry

    with Rig(tmp_path) as rig:
        topics = {"photodiode/rss": RssArray, "camera/camera_info": CameraInfo, "cmd_vel": Command}
        rss, infos, commands = (rig.listen(kind, topic) for topic, kind in topics.items())
        truth, tf = (
            rig.node.create_publisher(Odometry, "truth", 10),
            rig.node.create_publisher(TFMessage, "tf", 10),
        )
        for executable in ("vlp_gazebo_sensors", "vlp_gazebo_follower"):
            rig.start(executable, scenario=SCENARIO)
        stamps = iter(range(16_000_000, 1000 * SECOND, 20_000_000))  # Unpaused, Gazebo has such an offset.

        def stand_under_led_6():
            truth.publish(odometry(next(stamps), "map", Pose.planar(3.4, 3.0, 0), Twist()))
            return len(infos) > 2 and rss and commands

        rig.until(stand_under_led_6, timeout=120)
        assert not any(command.linear.x or command.angular.z for command in commands)
        assert max(rss[-1].readings, key=lambda reading: reading.rss).id == 6
        assert all(messages.stamp(info.header.stamp) % (SECOND // 10) == 0 for info in infos)
        assert (infos[0].k[2], infos[0].k[5]) == (319.5, 239.5)

        tf.publish(TFMessage(transforms=[transform(1000 * SECOND, "map", "odom", Pose.planar(0, 1.6, 0))]))
        rig.until(lambda: stand_under_led_6() and commands[-1].linear.x > 0.6, timeout=120)
