"""The vlp_photodiode node, alone and in front of the localizer."""

import os
import pty
import shutil
import tty
from functools import partial

import numpy as np
import pytest
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.srv import GetParameters
from support.ros_robot import BEST_EFFORT, SITE
from vlp_localizer.msg import RssArray, Samples, Status
from vlp_localizer.srv import LoadSite

from vlp_localizer.evaluation import metrics
from vlp_localizer.formats import messages
from vlp_localizer.formats.site_file import save_site
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.types import SECOND
from vlp_localizer.ros import conversions
from vlp_localizer.simulation import recording
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.scenario import load_scenario

pytestmark = pytest.mark.ros

RATE = 24_000
SWINGS = {1: 400.0, 3: 900.0}


def light(first, count):
    """LEDs 1 and 3 as square waves over ambient light, with the harmonics that the ADC can hold."""
    t = (first + np.arange(count)) / RATE
    waves = [
        swing * 2 / np.pi / k * np.sin(2 * np.pi * k * SITE.by_id[led].tone_hz * t)
        for led, swing in SWINGS.items()
        for k in (1, 3, 5)
    ]
    return np.rint(2000 + sum(waves) + np.random.default_rng(first).normal(0, 3, count)).astype(int)


def is_right(message):
    return {reading.id: reading.rss for reading in message.readings} == pytest.approx(SWINGS, rel=0.03)


@pytest.fixture
def site(tmp_path):
    save_site(SITE, tmp_path / "site.yaml")
    return tmp_path / "site.yaml"


def test_samples_from_a_topic(rig, site):
    heard = rig.listen(RssArray, "photodiode/rss")
    rig.start("vlp_photodiode", site=site)
    publisher = rig.node.create_publisher(Samples, "photodiode/samples", BEST_EFFORT)
    rig.diagnosis(f"no messages on {rig.namespace}/photodiode/samples")
    rig.matched(publisher)

    def send(second, rate=RATE, clip_high=4095.0):
        message = Samples(header=conversions.header(second * SECOND, "diode"), sample_rate=float(rate))
        message.clip_high, message.samples = clip_high, np.minimum(light(0, RATE // 2), clip_high).tolist()
        publisher.publish(message)

    send(50, rate=0)
    rig.diagnosis("the sample rate must be")
    send(100)
    rig.until(lambda: len(heard) == 5)
    assert all(is_right(message) and message.header.frame_id == "diode" for message in heard)
    seconds = [messages.stamp(message.header.stamp) / SECOND for message in heard]
    assert seconds == pytest.approx([100.05, 100.15, 100.25, 100.35, 100.45], abs=1e-4)

    assert rig.set_parameter("window", 0.25, "vlp_photodiode").successful
    send(200, clip_high=2300.0)
    rig.diagnosis("clipped")
    rig.until(lambda: len(heard) == 7, "two longer windows")
    assert all(reading.flags == reading.CLIPPED for reading in heard[-1].readings)


def test_a_serial_adc_that_comes_late_and_is_plugged_in_again(rig, site, tmp_path):
    link = tmp_path / "adc"
    heard, raw = rig.listen(RssArray, "photodiode/rss"), rig.listen(Samples, "photodiode/samples")
    rig.start("vlp_photodiode", site=site, serial_port=link, sample_rate=RATE, window=0.02)
    for connection in ("1", "2"):
        rig.diagnosis("trying again")
        master, slave = pty.openpty()
        tty.setraw(slave)
        os.set_blocking(master, False)
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(slave))
        heard.clear()
        for first in range(0, 60 * RATE, 480):
            line = f"{first}: {' '.join(map(str, light(first, 480)))}\r\n"
            try:
                os.write(master, line.encode())
            except BlockingIOError:
                rig.pause(0.1)  # An ADC drops what the host does not take.
            rig.pause(0.02)
            if sum(map(is_right, heard)) >= 10:
                break
        assert sum(map(is_right, heard)) >= 10
        assert {reading.id for message in heard for reading in message.readings} == SWINGS.keys()
        assert (
            abs(messages.stamp(heard[-1].header.stamp) - rig.node.get_clock().now().nanoseconds) < 5 * SECOND
        )
        assert rig.diagnosis()[1]["connections"] == connection
        os.close(master)
        os.close(slave)
    assert raw and raw[-1].sample_rate == RATE


def test_a_serial_adc_needs_its_rate(rig, site, tmp_path):
    process = rig.start("vlp_photodiode", site=site, serial_port=tmp_path / "adc")
    assert process.wait() == 2 and "sample_rate is not set" in process.log


def test_a_bag_of_tdm_samples_and_frames_through_both_nodes(rig, tmp_path):
    drive = Drive(load_scenario("tdm", {"duration": 5, "flaws": None}))
    recording.write_bag(drive, tmp_path / "bag")
    recording.write_files(drive, tmp_path)
    poses, statuses = rig.listen(PoseWithCovarianceStamped, "vlp/pose"), rig.listen(Status, "vlp/status")
    rig.start("vlp_photodiode", site=tmp_path / "site.yaml")
    rig.start("vlp_localizer", site=tmp_path / "site.yaml", receiver=tmp_path / "receiver.yaml")
    rig.until(lambda: len({array.status[0].name for array in rig.diagnostics}) == 2, "both nodes")
    player = rig.start("vlp_play", tmp_path / "bag", "--lock-step")
    rig.until(lambda: player.child.poll() is not None, "the end of the bag", timeout=120)

    assert player.wait() == 0 and len(statuses) == len(drive.frame_times)
    stamped = [(messages.stamp(pose.header.stamp), messages.pose(pose)) for pose in poses]
    p95 = np.percentile(metrics.compare(Trajectory.from_poses(stamped), drive.truth).position, 95)
    print(f"tdm through both nodes: {len(poses)} of {len(statuses)} frames, P95 {100 * p95:.2f} cm")
    assert len(poses) >= 0.9 * len(statuses) and p95 <= 0.02

    other = shutil.copy(tmp_path / "site.yaml", tmp_path / "other.yaml")
    assert rig.call(LoadSite, "vlp/load_site", path=str(other)).success
    ask = partial(rig.call, GetParameters, "vlp_photodiode/get_parameters", names=["site"])
    rig.until(lambda: ask().values[0].string_value == str(other), "the photodiode node to follow")
