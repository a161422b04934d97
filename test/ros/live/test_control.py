"""Lifecycle, parameters, and what people look at."""

import signal

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from rcl_interfaces.srv import DescribeParameters
from sensor_msgs.msg import Image
from support.ros import REPO
from support.ros_robot import HERE, LENS, MOUNT, SITE
from visualization_msgs.msg import MarkerArray
from vlp_localizer.msg import Detection

from vlp_localizer.formats import messages
from vlp_localizer.ros.localizer_parameters import SETTINGS

pytestmark = pytest.mark.ros


def test_under_a_lifecycle_manager(robot, rig, tmp_path):
    robot.start(qos=None, autostart=False)
    good = next(tmp_path.glob("*_site.yaml"))
    assert not rig.change_state("activate")
    assert rig.set_parameter("site", str(tmp_path / "missing.yaml")).successful
    assert not rig.change_state("configure")
    assert "missing.yaml" in robot.process.log
    assert rig.set_parameter("site", str(good)).successful

    for _ in range(2):
        assert rig.change_state("configure")
        for _ in range(2):
            assert rig.change_state("activate")
            robot.connect()
            robot.assert_locates()
            assert rig.change_state("deactivate")
            answered = len(robot.statuses)
            robot.send_picture(robot.picture(), robot.t + 1)
            rig.pause(0.3)
            assert len(robot.statuses) == answered
        assert rig.change_state("cleanup")
    assert robot.process.stop(signal.SIGTERM) == 0


@pytest.mark.parametrize(
    ("site", "parameters", "cause"),
    [
        ("format: 1\nleds: [{id: 1, positon: [1, 1, 3]}]", {}, "position"),
        ("leds: [", {}, "site.yaml"),
        ("", {"site": ""}, "parameter site is not set"),
        ("", {"method": "magic"}, "must be one of eca-rssr"),
        ("", {"lost_sigma": -1.0}, "lost_sigma"),
    ],
)
def test_a_bad_start_gives_one_error(rig, tmp_path, site, parameters, cause):
    (tmp_path / "site.yaml").write_text(site)
    files = {"site": tmp_path / "site.yaml", "receiver": REPO / "config/receiver.yaml"}
    process = rig.start("vlp_localizer", **(files | parameters))
    assert process.wait() == 2
    (line,) = process.log.splitlines()
    assert "ERROR" in line and cause in line


def test_parameters_are_described_checked_and_live(robot, rig):
    robot.start()
    names = [setting.name for setting in SETTINGS]
    found = rig.call(DescribeParameters, "vlp_localizer/describe_parameters", names=names).descriptors
    assert len(found) == len(names) and all(item.description for item in found)
    (limits,) = found[names.index("transform_tolerance")].floating_point_range
    assert (limits.from_value, limits.to_value) == (0, 60)

    for name, value in (
        ("method", "magic"),
        ("lost_sigma", -1),
        ("height", 1e9),
        ("refine", 3),
        ("site", "other.yaml"),
    ):
        answer = rig.set_parameter(name, value)
        assert not answer.successful and name in answer.reason
    assert robot.assert_locates().method == "eca-rssr/basic"
    assert rig.set_parameter("compensation_threshold", 0).successful
    assert robot.assert_locates().method == "eca-rssr/compensated"
    free = robot.poses[-1].pose.covariance[14]
    assert rig.set_parameter("method", "pnp").successful and rig.set_parameter("height", 0).successful
    assert robot.assert_locates().method == "pnp"
    assert robot.poses[-1].pose.covariance[14] <= 0.001**2 < free


def test_detections_overlay_markers_and_healthy_diagnostics(robot, rig):
    overlays, markers = rig.listen(Image, "vlp/overlay"), rig.listen(MarkerArray, "vlp/markers")
    robot.start()
    picture = robot.picture()
    status, values = rig.diagnosis("located by", lambda: robot.step(picture=picture, odometry=True))
    assert status.level == DiagnosticStatus.OK
    assert np.array(values["mount_xyz_m"].split(), float) == pytest.approx(MOUNT.position, abs=0.02)
    assert values["leds_seen"] == "1 2 3 4 5" and float(values["pose_rate_hz"]) > 0

    optical_from_map = (HERE @ MOUNT).inverse()
    for found in robot.last_detections():
        led = SITE.by_id[found.id]
        assert (found.u, found.v) == pytest.approx(
            LENS.project(optical_from_map.apply(np.array(led.position))), abs=1
        )
        assert found.channel == str(led.tone_hz) and found.rate_hz == pytest.approx(led.tone_hz, rel=0.05)
        assert found.flags == Detection.STRIPED | Detection.USED and 0 <= found.residual < 1

    rig.until(lambda: overlays or not robot.step(picture=picture, odometry=True), "an overlay")
    overlay = overlays[-1]
    assert (overlay.encoding, overlay.width, overlay.step) == ("bgr8", 640, 1920)
    bgr = np.array(overlay.data).reshape(480, 640, 3)
    assert (bgr[..., 0] != bgr[..., 1]).any()

    def by_namespace():
        return {marker.ns: marker for array in markers for marker in array.markers}

    rig.until(lambda: "leds" in by_namespace(), "the site's markers")
    assert [[p.x, p.y, p.z] for p in by_namespace()["leds"].points] == SITE.map.positions.tolist()
    # Rays are made only for a subscriber that the node knows of, which may be after the pictures above.
    rig.until(lambda: "used" in by_namespace() or not robot.step(picture=picture, odometry=True), "the rays")
    rays = by_namespace()["used"].points
    assert len(rays) == 10
    assert (rays[0].x, rays[0].y, rays[0].z) == pytest.approx((HERE @ MOUNT).position, abs=0.03)
    centre, radius = messages.pose(robot.poses[-1]).position, robot.last_integrity().protection_radius
    ring = [(p.x, p.y, p.z) for p in by_namespace()["protection_radius"].points]
    assert np.linalg.norm(ring - centre, axis=1) == pytest.approx(radius, abs=0.02) and 0 < radius < 0.2
    assert messages.stamp(overlay.header.stamp) <= robot.t
