"""Pictures and camera info in every shape that drivers give them."""

import csv
from dataclasses import replace

import cv2
import numpy as np
import pytest
from sensor_msgs.msg import RegionOfInterest
from support.ros_robot import (
    BLACK,
    CAMERA,
    FRAME,
    LENS,
    MOUNT,
    SITE,
    camera_info,
    compressed,
    errors,
    image,
)

from vlp_localizer.formats import messages
from vlp_localizer.formats.images import read_picture
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.simulation.render import Imaging, Renderer
from vlp_localizer.simulation.scene import Scene

pytestmark = pytest.mark.ros


def encodings(grey):
    height, width = grey.shape
    neutral, twelve_bits = np.full_like(grey, 128), grey.astype(np.uint16) * 16
    yield "mono16", image(twelve_bits, "mono16")
    yield "big-endian", image(twelve_bits.astype(">u2"), "mono16", is_bigendian=1)
    for name in ("8UC1", "bayer_rggb8", "bayer_bggr8", "bayer_gbrg8", "bayer_grbg8"):
        yield name, image(grey, name)
    for names, planes in (
        (("yuv422", "uyvy"), [neutral, grey]),
        (("yuv422_yuy2", "yuyv"), [grey, neutral]),
        (("8UC3", "rgb8", "bgr8"), [grey] * 3),
        (("bgra8",), [grey] * 3 + [neutral]),
    ):
        yield from ((name, image(np.dstack(planes), name)) for name in names)
    yield "nv21", image(np.vstack([grey, neutral[: height // 2]]), "nv21", height=height)
    yield "nv24", image(np.vstack([grey, neutral, neutral]), "nv24", height=height)
    yield "padded rows", image(np.hstack([grey, np.full((height, 2), 255, np.uint8)]), width=width)
    yield from ((kind, compressed(grey, kind)) for kind in ("jpeg", "png"))


def test_every_encoding_gives_the_same_detections(robot):
    robot.start()
    grey = robot.picture()
    robot.assert_locates(picture=grey)
    expected = {found.id: (found.u, found.v) for found in robot.last_detections()}
    assert sorted(expected) == [1, 2, 3, 4, 5]
    for name, message in encodings(grey):
        robot.assert_locates(picture=message, seconds=5)  # So long after, no id is carried over.
        found = {found.id: (found.u, found.v) for found in robot.last_detections()}
        assert found.keys() == expected.keys(), name
        assert max(np.abs(np.subtract(found[led], expected[led])).max() for led in found) < 0.4, name


def test_unusable_frames_get_a_reason_and_are_counted(robot, rig):
    robot.start()
    cut = image(robot.picture())
    cut.data = cut.data[:1000]
    broken_jpeg = compressed(BLACK, "jpeg")
    broken_jpeg.data = broken_jpeg.data[:20]
    for picture in (cut, broken_jpeg, image(BLACK, "nonsense")):
        assert robot.refusal(picture=picture).status == "bad_input"
    for picture in (BLACK, BLACK + 255):
        assert robot.refusal(picture=picture, rss={}).status == "too_few_leds"
    robot.assert_locates()
    values = rig.diagnosis()[1]
    assert (values["frames"], values["unusable_frames"], values["dropped_frames"]) == ("6", "3", "3")


def test_camera_info_that_is_missing_empty_cropped_binned_or_wrong(robot, rig):
    robot.start()
    robot.info = None
    assert "camera not calibrated" in robot.refusal().detail
    robot.info = camera_info(k=np.zeros(9), p=np.zeros(12))
    assert "camera not calibrated" in robot.refusal().detail
    rig.diagnosis("camera not calibrated")

    full = Lens(1280, 960, 500.0, 500.0, 639.5, 479.5)
    robot.info = camera_info(full, binning_x=2, binning_y=2)
    robot.assert_locates()
    region = RegionOfInterest(x_offset=100, y_offset=300, width=640, height=480)
    robot.info = camera_info(replace(full, fx=250.0, fy=250.0, cx=419.5, cy=539.5), roi=region)
    robot.assert_locates()
    robot.info = camera_info(full)
    detail = robot.refusal().detail
    assert "640x480" in detail and "1280x960" in detail

    for robot.info, cause in (
        (camera_info(k=full.matrix.ravel()), "principal point"),
        (camera_info(width=1280, height=960, binning_x=2, binning_y=2), "principal point"),
        (camera_info(replace(LENS, fx=1e-9)), "fx 1e-09"),
    ):
        status = robot.refusal()
        assert status.status == "bad_input" and cause in status.detail

    robot.enter(SITE, replace(CAMERA, lens=replace(LENS, model="equidistant")))
    robot.info = camera_info(distortion_model="fisheye", d=[0.0] * 4)
    robot.assert_locates(seconds=5)


def test_a_rectified_picture_uses_the_projection_matrix(robot):
    robot.start(camera=replace(CAMERA, lens=None, rectified=True))
    raw = replace(LENS, fx=LENS.fx * 500 / 420, fy=LENS.fy * 500 / 420)
    robot.info = camera_info(k=raw.matrix.ravel(), d=[-0.3, 0.0, 0.0, 0.0, 0.0])
    robot.assert_locates()


def test_a_rectified_topic_without_the_flag_is_refused(robot):
    robot.start(qos=None, ros_args=["-r", "camera/image_raw:=image_rect"]).connect(image_topic="image_rect")
    robot.info = camera_info(k=replace(LENS, fx=300.0, fy=300.0).matrix.ravel(), d=[-0.3, 0.0, 0.0, 0.0, 0.0])
    assert "`rectified: true`" in robot.refusal().detail
    robot.info = camera_info()  # Raw and rectified are the same.
    robot.assert_locates()


def test_a_frame_that_is_not_the_optical_one_is_refused_instead_of_turning_the_pose(robot):
    link_from_optical = Pose.from_rpy((0, 0, 0), (-np.pi / 2, 0, -np.pi / 2))
    robot.links = [
        ("base_footprint", "camera_link", MOUNT @ link_from_optical.inverse()),
        ("camera_link", FRAME, link_from_optical),
    ]
    robot.start()
    robot.frame_id = "camera_link"
    detail = robot.refusal().detail
    assert "'camera_link'" in detail and "not an optical frame" in detail
    for robot.frame_id in ("", "usb_cam", "base_footprint"):
        assert f"TF has '{FRAME}'" in robot.refusal(odometry=True).detail
    assert not robot.transforms
    robot.frame_id = FRAME
    robot.assert_locates()


def test_no_flips_under_the_middle_of_a_symmetric_ceiling(robot):
    robot.start(site=replace(SITE, leds=SITE.leds[:4]))
    robot.renderer = Renderer(Scene(replace(SITE, leds=SITE.leds[:4])), CAMERA)
    for yaw in np.radians(np.arange(0, 360, 22.5)):
        pose = Pose.planar(2.5, 2.5, yaw) @ Pose.planar(-0.1, 0, 0)
        assert robot.step(pose, seconds=5).status == "ok"
        distance, angle = errors(robot.poses[-1], pose)
        assert distance < 0.05 and angle < 2


def test_auto_exposure_gives_a_pose_by_geometry_or_the_remedy(robot):
    robot.start()
    robot.renderer = Renderer(Scene(SITE), replace(CAMERA, exposure=0.01), Imaging(brightness=1500))
    assert "shorten the exposure" in robot.refusal(rss=False).detail.lower()
    robot.assert_locates(Pose.planar(1.9, 2.3, 0.4), metres=0.05, seconds=5)


def real_photo(data, name):
    """Landscape, as the reference detections are."""
    photo = read_picture(data / "luxapose" / f"{name}.jpg")
    return cv2.rotate(photo, cv2.ROTATE_90_COUNTERCLOCKWISE) if photo.shape[0] > photo.shape[1] else photo


def start_on_real_room(robot, data, room):
    with (data / "luxapose/led_map_derived.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if row["room"] == room]
    flip = (1, 1, 1) if room == "test_rig" else (1, -1, -1)
    leds = tuple(
        Led(
            int(r["freq_hz"]), tuple(s * float(r[f"{a}_m"]) for s, a in zip(flip, "xyz")), float(r["freq_hz"])
        )
        for r in rows
    )
    robot.info, robot.links = camera_info(Lens(7712, 4352, 5620.0, 5620.0, 3855.5, 2175.5)), []
    robot.start(Site(leds, Signal("tones")), Camera(row_rate_hz=47_540, pixel_sigma=3.0), photodiode=None)


def assert_real_ids(robot, data, name):
    with (data / "luxapose/derived_detections.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if name.split("/")[1] in row["file"]]
    found = {item.id: (item.u, item.v) for item in robot.last_detections() if item.id >= 0}
    assert len(found) == sum(item.id >= 0 for item in robot.last_detections())
    assert found.keys() == {int(row["nominal_hz"]) for row in rows}
    for row in rows:
        assert (
            np.hypot(
                *np.subtract(
                    found[int(row["nominal_hz"])], (float(row["u_landscape"]), float(row["v_landscape"]))
                )
            )
            < 15
        )


def test_real_photos_of_the_rig(robot, data):
    start_on_real_room(robot, data, "test_rig")
    name = "test_rig/x_0_y_1.27"
    assert robot.step(picture=real_photo(data, name), rss=False).status == "ok"
    assert_real_ids(robot, data, name)
    distance = np.linalg.norm(messages.pose(robot.poses[-1]).position - (0.020, 0.035, 0.008))
    print(f"{name} through the node: {100 * distance:.1f} cm from the reference")
    assert distance < 0.05

    name = "test_rig/2014-02-27--18-16-34-97"
    robot.step(picture=compressed(real_photo(data, name), "jpeg"), rss=False, seconds=60)
    assert_real_ids(robot, data, name)

    name = "test_rig/2014-02-27--18-15-03-62"
    assert robot.refusal(picture=compressed(real_photo(data, name), "jpeg"), rss=False, seconds=60)
    assert_real_ids(robot, data, name)


def test_a_real_photo_of_a_chandelier_among_clutter(robot, data):
    start_on_real_room(robot, data, "chandelier0")
    name = "chandelier0/2013-05-11--02-08-21-25"
    robot.step(picture=compressed(real_photo(data, name), "jpeg"), rss=False)
    assert_real_ids(robot, data, name)
