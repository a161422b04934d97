"""A robot under five LEDs, whose sensors a test publishes one frame at a time."""

import array
from dataclasses import replace
from functools import partial

import cv2
import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import CameraInfo, CompressedImage, Image
from support.ros import REPO
from tf2_msgs.msg import TFMessage
from vlp_localizer.msg import DetectionArray, Integrity, RssArray, RssReading, Status

from vlp_localizer.formats import messages
from vlp_localizer.formats.receiver_file import save_receiver
from vlp_localizer.formats.site_file import save_site
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.light import Photodiode, received_power
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import SECOND
from vlp_localizer.ros import conversions
from vlp_localizer.ros.feed import LATCHED
from vlp_localizer.simulation.render import Renderer
from vlp_localizer.simulation.scene import Scene

_PLACES = ((1, 1, 3), (1, 4, 3), (4, 4, 3), (4, 1, 3), (2.5, 2.5, 3))
_TONES = (1550, 1875, 2250, 2700, 3275)
SITE = Site(
    tuple(Led(i + 1, place, tone, diameter=0.5) for i, (place, tone) in enumerate(zip(_PLACES, _TONES))),
    Signal("tones"),
)
LENS = Lens(640, 480, 250.0, 250.0, 319.5, 239.5)
MOUNT = Pose.planar(0.1, 0.0, np.pi / 2, 0.3)
CAMERA = Camera(LENS, row_rate_hz=15_000, exposure=8e-5, mount=MOUNT)
PHOTODIODE = Photodiode(offset=(0.01, 0.0, 0.0))
HERE = Pose.planar(2.2, 2.7, 0.4)
MAP_FROM_ODOM = Pose.planar(1.0, -2.0, 0.7)
BEST_EFFORT = QoSProfile(depth=5, reliability=ReliabilityPolicy.BEST_EFFORT)
BLACK = np.zeros((LENS.height, LENS.width), np.uint8)
AS_AMCL = ["--params-file", REPO / "config/nav2.yaml"]
FRAME = "camera_optical_frame"
TICK = SECOND // 50


def image(pixels, encoding="mono8", **fields):
    pixels = np.ascontiguousarray(pixels)
    shape = {"height": pixels.shape[0], "width": pixels.shape[1], "step": pixels.strides[0]}
    message = Image(encoding=encoding, **(shape | fields))
    message.data = array.array("B", pixels.tobytes())
    return message


def compressed(pixels, kind):
    return CompressedImage(format=kind, data=array.array("B", cv2.imencode(f".{kind}", pixels)[1].tobytes()))


def camera_info(lens=LENS, **fields):
    stated = {
        "width": lens.width,
        "height": lens.height,
        "distortion_model": "plumb_bob",
        "d": [0.0] * 5,
        "k": lens.matrix.ravel(),
        "p": np.column_stack([lens.matrix, np.zeros(3)]).ravel(),
    }
    return CameraInfo(**(stated | fields))


def rss_at(pose, site=SITE):
    sensor = pose @ MOUNT
    power = received_power(site.map, PHOTODIODE, sensor.rotation, sensor.position)
    return {led: value for led, value in zip(site.map.ids.tolist(), power.tolist()) if value > 0}


def errors(message, truth):
    """Metres and degrees from a pose or transform message to a Pose."""
    error = truth.inverse() @ messages.pose(message)
    return np.linalg.norm(error.position), np.degrees(np.linalg.norm(error.rotation_vector))


def is_near(message, truth, metres=0.03, degrees=1.0):
    distance, angle = errors(message, truth)
    return distance < metres and angle < degrees


def is_right_transform(message):
    """map to odom, judged in the middle of the room, since a turn moves the odometry's far origin more."""
    middle = Pose.planar(2.5, 2.5, 0)
    error = middle.inverse() @ messages.pose(message) @ MAP_FROM_ODOM.inverse() @ middle
    return np.linalg.norm(error.position) < 0.05 and abs(np.degrees(error.yaw)) < 2


def circling(t):
    """0.4 m/s round the middle of the room."""
    turn = 0.5 * t / SECOND
    return Pose.planar(2.5 + 0.8 * np.cos(turn), 2.5 + 0.8 * np.sin(turn), turn + np.pi / 2)


def stamps(stamped):
    return np.array([messages.stamp(item.header.stamp) for item in stamped])


class Robot:
    """The lens comes from CameraInfo and the mount from TF, as on most robots."""

    def __init__(self, rig):
        self.rig = rig
        self.t = 100 * SECOND
        self.info = camera_info()
        self.frame_id = FRAME
        self.links = [("base_footprint", FRAME, MOUNT)]
        self.map_from_odom = MAP_FROM_ODOM
        self.enter(SITE)
        self.integrity = rig.listen(Integrity, "vlp/integrity")
        self.poses = rig.listen(PoseWithCovarianceStamped, "vlp/pose")
        self.fixes = rig.listen(PoseWithCovarianceStamped, "vlp/fix")
        self.statuses = rig.listen(Status, "vlp/status")
        self.detections = rig.listen(DetectionArray, "vlp/detections")
        self.transforms = []
        rig.node.create_subscription(TFMessage, "tf", self._on_tf, 200)

    def enter(self, world, camera=CAMERA):
        """The lamps that really hang above it."""
        self.world, self.renderer = world, Renderer(Scene(world), camera)

    def start(self, site=SITE, camera=None, photodiode=PHOTODIODE, qos=10, imu=None, **parameters):
        """Starts the node, and unless `qos` is None, connects the sensors to it."""
        files = {
            name: self.rig.folder / f"{self.rig.namespace[1:]}_{name}.yaml" for name in ("site", "receiver")
        }
        save_site(site, files["site"])
        camera = replace(CAMERA, lens=None, mount=None) if camera is None else camera or None
        save_receiver(Receiver(camera, photodiode, imu), files["receiver"])
        self.has_camera = camera is not None
        self.process = self.rig.start("vlp_localizer", **(files | parameters))
        if qos is not None:
            self.connect(qos)
        return self

    def connect(self, qos=10, image_topic="camera/image_raw"):
        """New publishers, as after a driver's restart."""
        node = self.rig.node
        for publisher in getattr(self, "publishers", {}).values():
            node.destroy_publisher(publisher)
        topics = {RssArray: "photodiode/rss", TFMessage: "tf"}
        if self.has_camera:
            topics |= {Image: image_topic, CompressedImage: f"{image_topic}/compressed"}
            topics[CameraInfo] = "camera/camera_info"
        self.publishers = {
            kind: node.create_publisher(kind, topic, 200 if kind is TFMessage else qos)
            for kind, topic in topics.items()
        }
        self.publishers["static"] = node.create_publisher(TFMessage, "tf_static", LATCHED)
        self.publishers["static"].publish(self._tf(0, self.links))
        self.rig.until(
            lambda: self.publishers[TFMessage].get_subscription_count() > 1, "the node's TF listener"
        )
        self.rig.matched(*self.publishers.values())

    def picture(self, pose=HERE):
        return self.renderer.render(self.t, pose)

    def moving_picture(self, t, route=circling):
        """With the rolling shutter's shear."""
        return self.renderer.render(t, Trajectory.from_poses((t + d, route(t + d)) for d in (-TICK, 0, TICK)))

    def drive(self, frames, route=circling, dark=False, ticks=5, early=0):
        """The statuses of a frame every `ticks` odometry readings. Pictures are stamped `early`."""
        statuses = []
        for _ in range(frames):
            for _ in range(ticks):
                self.t += TICK
                self.send_odometry(route(self.t))
            self.send_rss({} if dark else rss_at(route(self.t), self.world))
            picture = BLACK if dark else self.moving_picture(self.t, route)
            statuses.append(self.answer(partial(self.send_picture, picture, self.t - early)))
        return statuses

    def send_odometry(self, pose, t=None):
        link = ("odom", "base_footprint", self.map_from_odom.inverse() @ pose)
        self.publishers[TFMessage].publish(self._tf(self.t if t is None else t, [link]))

    def send_rss(self, rss, t=None):
        readings = [RssReading(id=led, rss=float(value)) for led, value in rss.items()]
        header = conversions.header(self.t if t is None else t, "photodiode")
        self.publishers[RssArray].publish(RssArray(header=header, readings=readings))

    def send_picture(self, picture, t=None):
        message = image(picture) if isinstance(picture, np.ndarray) else picture
        self._shown, self.last_picture = self.t if t is None else t, picture
        message.header = conversions.header(self._shown, self.frame_id)
        if self.info is not None:
            self.info.header = message.header
            self.publishers[CameraInfo].publish(self.info)
        self.publishers[type(message)].publish(message)

    def answer(self, send):
        """The status that `send` brings about. The other outputs of that epoch have arrived by then."""
        before = len(self.statuses)
        send()
        self.rig.until(lambda: len(self.statuses) > before, "a status")
        if self.statuses[-1].status == "lost" and self.has_camera:
            # The node also says this between pictures, so the picture's own answer may be still to come.
            self.rig.until(lambda: self._shown in stamps(self.detections[-3:]), "the picture's answer")
            self.rig.pause(0.1)
        status = self.statuses[-1]
        if status.status == "ok":
            self.rig.until(
                lambda: self.poses and self.poses[-1].header.stamp == status.header.stamp, "a pose"
            )
        return status

    def step(self, pose=HERE, picture=None, rss=None, odometry=False, seconds=0.1):
        """One frame from `pose`, and its status. `rss` False: the photodiode sends nothing."""
        self.t += round(seconds * SECOND)
        if odometry:
            self.send_odometry(pose)
        if rss is not False:
            self.send_rss(rss_at(pose, self.world) if rss is None else rss)
        picture = self.picture(pose) if picture is None else picture
        return self.answer(lambda: self.send_picture(picture))

    def assert_locates(self, pose=HERE, metres=0.03, **frame):
        status = self.step(pose, **frame)
        assert status.status == "ok", status.detail
        assert is_near(self.poses[-1], pose, metres), errors(self.poses[-1], pose)
        return status

    def refusal(self, **frame):
        """The status of a frame that must get no pose."""
        status = self.step(**frame)
        self.rig.pause(0.05)
        assert status.status != "ok" and status.detail
        assert all(message.header.stamp != status.header.stamp for message in self.poses + self.fixes)
        return status

    def last_integrity(self):
        """That of the last status."""
        stamp = self.statuses[-1].header.stamp
        return self.rig.until(
            lambda: [one for one in self.integrity if one.header.stamp == stamp], "integrity"
        )[-1]

    def last_detections(self):
        stamp = conversions.time(self.t)
        self.rig.until(lambda: self.detections and self.detections[-1].header.stamp == stamp, "detections")
        return self.detections[-1].detections

    def _on_tf(self, message):
        self.transforms += [item for item in message.transforms if item.child_frame_id == "odom"]

    def _tf(self, t, links):
        return TFMessage(transforms=[conversions.transform(t, *link) for link in links])
