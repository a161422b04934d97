"""A differential-drive robot with the receiver's camera. The model's origin is the base frame."""

from __future__ import annotations

import math
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from vlp_localizer.formats.frame_names import BASE_FRAME, OPTICAL_FRAME
from vlp_localizer.model.pose import Pose
from vlp_localizer.simulation.gazebo.course import Course
from vlp_localizer.simulation.gazebo.sdf import add, add_system, at, paint
from vlp_localizer.simulation.gazebo.server import COMMAND_TOPIC, IMAGE_TOPIC, TRUTH_TOPIC

_WHEEL_RADIUS, _TRACK = 0.08, 0.36
_CASTER_RADIUS, _CASTER_X = 0.04, -0.25
_BODY = {"box": {"size": (0.42, 0.3, 0.12)}}
_BODY_CENTRE = at(-0.1, 0.0, 0.11)  # Between the axle and the caster, so that braking does not tip it.
_TURN_ACCELERATION = 4.0
_OWN_PARTS = 1  # A visibility bit that the camera lacks, so that no mount is blinded by the body.
_ALL_PARTS = 2**30 - 1  # The renderer keeps the top two bits.
_OPTICAL_FROM_CAMERA = Pose(np.array([[0.0, -1.0, 0.0], [0.0, 0.0, -1.0], [1.0, 0.0, 0.0]]))
"""A Gazebo camera looks along x, with z up."""


def add_robot(world: Element, course: Course, truth_rate_hz: float) -> None:
    model = add(world, "model", {"name": "robot"}, pose=course.start)
    base = add(model, "link", {"name": BASE_FRAME}, inertial={"pose": _BODY_CENTRE, **_inertia(8.0, 0.12)})
    _add_part(base, "body", _BODY_CENTRE, _BODY, friction=1.0)
    caster = {"sphere": {"radius": _CASTER_RADIUS}}
    _add_part(base, "caster", at(_CASTER_X, 0.0, _CASTER_RADIUS), caster, friction=0.0)
    _add_camera(base, course)
    _add_wheel(model, "left", _TRACK / 2)
    _add_wheel(model, "right", -_TRACK / 2)
    acceleration = course.scenario.route.acceleration
    add_system(
        model,
        "diff-drive",
        left_joint="left_axle",
        right_joint="right_axle",
        wheel_separation=_TRACK,
        wheel_radius=_WHEEL_RADIUS,
        topic=COMMAND_TOPIC,
        min_linear_acceleration=-acceleration,
        max_linear_acceleration=acceleration,
        min_angular_acceleration=-_TURN_ACCELERATION,
        max_angular_acceleration=_TURN_ACCELERATION,
    )
    add_system(  # Despite its name, it reports the model's true pose in the world.
        model,
        "odometry-publisher",
        odom_topic=TRUTH_TOPIC,
        odom_frame=course.site.frame_id,
        robot_base_frame=BASE_FRAME,
        odom_publish_frequency=truth_rate_hz,
        dimensions=3,
    )


def _add_camera(base: Element, course: Course) -> None:
    lens = course.lens
    add(
        base,
        "sensor",
        {"name": "camera", "type": "camera"},
        pose=course.true_receiver.base_from_sensor @ _OPTICAL_FROM_CAMERA,
        topic=IMAGE_TOPIC,
        update_rate=course.scenario.camera.rate_hz,
        always_on=True,
        frame_id=OPTICAL_FRAME,
        camera={
            "optical_frame_id": OPTICAL_FRAME,  # What Harmonic reads in place of frame_id.
            "horizontal_fov": 2 * math.atan(lens.width / 2 / lens.fx),
            "image": {"width": lens.width, "height": lens.height, "format": "L8"},
            "clip": {"near": 0.05, "far": 200},
            "visibility_mask": _ALL_PARTS - _OWN_PARTS,
        },
    )


def _add_wheel(model: Element, side: str, y: float) -> None:
    wheel = add(model, "link", {"name": side}, pose=at(0.0, y, _WHEEL_RADIUS), inertial=_inertia(0.5, 0.002))
    # A sphere touches the floor at one point, so the track is exact.
    _add_part(wheel, "tyre", Pose(), {"sphere": {"radius": _WHEEL_RADIUS}}, friction=1.0)
    attributes = {"name": f"{side}_axle", "type": "revolute"}
    add(model, "joint", attributes, parent=BASE_FRAME, child=side, axis={"xyz": (0, 1, 0)})


def _add_part(link: Element, name: str, pose: Pose, geometry: dict[str, Any], friction: float) -> None:
    surface = {"friction": {"ode": {"mu": friction, "mu2": friction}}}
    add(link, "collision", {"name": f"{name}_collision"}, pose=pose, geometry=geometry, surface=surface)
    looks = {"material": paint(0.1, 0.4, 0.7), "visibility_flags": _OWN_PARTS}
    add(link, "visual", {"name": name}, pose=pose, geometry=geometry, **looks)


def _inertia(mass: float, moment: float) -> dict[str, Any]:
    return {"mass": mass, "inertia": {"ixx": moment, "iyy": moment, "izz": moment}}
