"""Bags played over DDS into the running node."""

import re
from functools import partial

import numpy as np
import pytest
from rosgraph_msgs.msg import Clock
from support.ros import REPO
from tf2_msgs.msg import TFMessage
from vlp_localizer.msg import RssArray, Status

from vlp_localizer.evaluation import metrics
from vlp_localizer.formats import messages
from vlp_localizer.formats.bag_writer import BagWriter
from vlp_localizer.formats.tum import read_tum
from vlp_localizer.model.pose import Pose
from vlp_localizer.simulation import recording
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.scenario import load_scenario

pytestmark = pytest.mark.ros

FIRST_TURN = 4.5e9  # Nanoseconds. Until it ends, no sensor shows the 2 cm by which the camera is shifted.


def test_the_demo_is_accurate_and_equals_vlp_locate(rig, tmp_path):
    out = tmp_path / "a demo"
    demo = rig.start("vlp_demo", "--out", out, "--duration", 6, environment={})
    assert demo.wait(timeout=240) == 0, demo.log
    located, frames = map(int, re.search(r"(\d+) of (\d+) frames got a pose", demo.log).groups())
    live, offline = read_tum(out / "node.tum"), read_tum(out / "locate.tum")
    assert len(live) == located >= 0.99 * frames > 50

    errors = metrics.compare(live, read_tum(out / "truth.tum"))
    learnt = live.stamps > live.stamps[0] + FIRST_TURN
    assert np.percentile(errors.position[learnt], 95) <= 0.02
    assert np.percentile(errors.yaw_deg[learnt], 95) <= 0.5
    assert float(re.search(r"95 % region: (\S+) % in 3D", demo.log)[1]) >= 85
    assert np.array_equal(live.stamps, offline.stamps)
    np.testing.assert_allclose(live.positions, offline.positions, atol=1e-6, rtol=0)
    np.testing.assert_allclose(live.rotations, offline.rotations, atol=1e-6, rtol=0)
    assert (out / "errors.png").read_bytes().startswith(b"\x89PNG")


def test_a_looping_bag_on_its_own_clock_with_the_example_files(rig, tmp_path):
    drive = Drive(load_scenario("demo", {"duration": 1.6, "camera": {"rate_hz": 4}}))
    recording.write_bag(drive, tmp_path / "bag")
    statuses, clock = rig.listen(Status, "vlp/status"), rig.listen(Clock, "clock")
    files = {name: REPO / f"config/{name}.yaml" for name in ("site", "receiver")}
    own_clock = ["-r", "/clock:=clock"]
    rig.start("vlp_localizer", use_sim_time=True, ros_args=own_clock, **files)
    rig.start("vlp_play", tmp_path / "bag", "--loop", "--clock", ros_args=own_clock)

    def laps():
        return sum(np.diff([messages.stamp(s.header.stamp) for s in statuses if s.status == "ok"]) < 0)

    rig.until(lambda: laps() >= 2, "poses in three laps")
    assert all(abs(messages.stamp(tick.clock) - drive.scenario.start) < 2e9 for tick in clock) and clock
    rig.until(lambda: rig.diagnosis()[1]["latency_ms"] != "unknown", "a latency on the bag's clock")


def test_a_recorded_localizer_is_left_out_and_a_latched_topic_stays_latched(rig, tmp_path, data):
    heard, rss = rig.listen(TFMessage, "tf"), rig.listen(RssArray, "photodiode/rss")
    with BagWriter(tmp_path / "bag") as bag:
        bag.transforms("/tf", 1, [("map", "odom", Pose()), ("odom", "base_link", Pose())])
        bag.rss("/photodiode/rss", 2, [])
        bag.pose("/amcl_pose", 3, Pose())
    rig.start("vlp_play", tmp_path / "bag", "--loop")
    rig.until(lambda: heard and rss)
    assert {link.child_frame_id for message in heard for link in message.transforms} == {"base_link"}
    assert not rig.node.count_publishers("amcl_pose")

    rig.start("vlp_play", data / "bags/evo/nav2_turtlebot.mcap", "--topics", "/amcl_pose", "/odom")
    for topic, durability in (("amcl_pose", "TRANSIENT_LOCAL"), ("odom", "VOLATILE")):
        (offer,) = rig.until(partial(rig.node.get_publishers_info_by_topic, f"{rig.namespace}/{topic}"))
        assert offer.qos_profile.durability.name == durability


def test_a_missing_bag_gives_one_error(rig, tmp_path):
    player = rig.start("vlp_play", tmp_path / "missing.mcap")
    assert player.wait() == 2
    (line,) = player.log.splitlines()
    assert "missing.mcap" in line
