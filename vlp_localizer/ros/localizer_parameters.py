"""The parameters of the `vlp_localizer` node."""

from __future__ import annotations

import math
from dataclasses import fields

from vlp_localizer.model.options import METHODS, Options
from vlp_localizer.ros.parameters import Setting, Settings

_FAR = 1e7  # Metres: room for UTM coordinates.
_DEFAULTS = Options()


def _option(name: str, description: str, limits: tuple[float, float] | None = None) -> Setting:
    default = getattr(_DEFAULTS, name)
    return Setting(name, math.nan if default is None else default, description, limits, live=True)


SETTINGS = (
    Setting("site", "", "The site file: LEDs and their signals."),
    Setting("receiver", "", "The receiver file: camera and photodiode."),
    Setting("global_frame_id", "", "The frame of the poses. Empty: the site's frame_id."),
    Setting("odom_frame_id", "odom", "The odometry's fixed frame."),
    Setting(
        "base_frame_id", "", "The frame that is located. Empty: base_footprint, or what the odometry moves."
    ),
    Setting("odom_topic", "odom", "nav_msgs/Odometry, used while TF has no odometry. Empty: TF only."),
    Setting("max_rate", 0.0, "The most pictures a second to process. 0: all.", (0, 1e3), live=True),
    Setting("method", _DEFAULTS.method, "The solver.", choices=METHODS, live=True),
    _option("refine", "Refine each fix with all of its measurements."),
    _option(
        "compensation_threshold", "Metres from camera to photodiode past which eCA-RSSR compensates.", (0, 10)
    ),
    _option("height", "The base frame's z in the map, in metres. NaN: not known.", (-1e4, 1e4)),
    _option("height_sigma", "How well height is known, in metres.", (1e-6, 10)),
    _option("level", "The base stays level."),
    _option("tilt_sigma_deg", "How well level, or the odometry's tilt, holds.", (1e-4, 45)),
    _option("max_rss_age", "Seconds from a picture past which RSS is stale.", (0.001, 10)),
    _option(
        "lost_sigma", "Metres of position standard deviation past which the robot is lost.", (0.001, 1e3)
    ),
    _option("max_protection_radius", "Metres of that radius past which it is lost. 0: no limit.", (0, 1e3)),
    _option("max_blind_distance", "Metres without a lamp past which it is lost. 0: no limit.", (0, 1e6)),
    _option("odometry_sigma", "The odometry's random error, in metres after driving 1 m.", (1e-5, 10)),
    _option("odometry_yaw_sigma", "The odometry's random error, in radians after 1 m.", (1e-5, 10)),
    Setting(
        "tf_broadcast", True, "Publish the transform from the global frame to the odometry's.", live=True
    ),
    Setting(
        "transform_tolerance", 1.0, "Seconds by which that transform is dated ahead.", (0, 60), live=True
    ),
    Setting("stop_tf_when_lost", True, "Stop that transform when lost, so that nav2 stops.", live=True),
    Setting("set_initial_pose", False, "Start from the initial_pose parameters."),
    Setting("initial_pose.x", 0.0, "Metres.", (-_FAR, _FAR)),
    Setting("initial_pose.y", 0.0, "Metres.", (-_FAR, _FAR)),
    Setting("initial_pose.z", 0.0, "Metres.", (-_FAR, _FAR)),
    Setting("initial_pose.yaw", 0.0, "Radians.", (-10, 10)),
    Setting("state_file", "", "Keeps the pose and the learnt mount for the next start. Empty: nowhere."),
    Setting(
        "publish_amcl_pose", False, "Publish amcl_pose and answer amcl/get_state, unless seed_amcl is set."
    ),
    Setting("seed_amcl", False, "Publish fixes on initialpose, instead of listening to it."),
    Setting(
        "seed_distance", 0.5, "Metres that AMCL may be off before it is seeded again.", (0.01, 1e3), live=True
    ),
)


def options(settings: Settings) -> Options:
    values = {field.name: settings[field.name] for field in fields(Options)}
    if math.isnan(values["height"]):
        values["height"] = None
    return Options(**values)
