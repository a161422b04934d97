"""The messages that only a simulated robot sends."""

from __future__ import annotations

import array

import numpy as np
from geometry_msgs.msg import Twist as TwistMessage
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Image, Imu

from vlp_localizer.formats.frame_names import BASE_FRAME, IMU_FRAME, OPTICAL_FRAME
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.motion import Twist
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import Array
from vlp_localizer.ros.conversions import header, set_pose, vector


def twist(linear: Array | tuple[float, ...], angular: Array | tuple[float, ...]) -> TwistMessage:
    return TwistMessage(linear=vector(linear), angular=vector(angular))


def odometry(t: int, frame: str, frame_from_base: Pose, motion: Twist) -> Odometry:
    message = Odometry(header=header(t, frame), child_frame_id=BASE_FRAME)
    set_pose(message.pose.pose.position, message.pose.pose.orientation, frame_from_base)
    message.twist.twist = twist(motion.linear, motion.angular)
    return message


def imu(t: int, rates: Array, force: Array) -> Imu:
    message = Imu(
        header=header(t, IMU_FRAME), angular_velocity=vector(rates), linear_acceleration=vector(force)
    )
    message.orientation_covariance[0] = -1.0  # It gives no attitude.
    return message


def mono_image(t: int, luma: Array) -> Image:
    height, width = luma.shape
    message = Image(header=header(t, OPTICAL_FRAME), height=height, width=width, step=width, encoding="mono8")
    message.data = array.array("B", luma.tobytes())
    return message


def pinhole_info(t: int, lens: Lens) -> CameraInfo:
    message = CameraInfo(header=header(t, OPTICAL_FRAME), height=lens.height, width=lens.width)
    message.distortion_model, message.d = "plumb_bob", [0.0] * 5
    message.k[:], message.r[:] = lens.matrix.ravel(), np.eye(3).ravel()
    message.p[:] = np.c_[lens.matrix, np.zeros(3)].ravel()
    return message
