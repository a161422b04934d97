"""The parameters of the `vlp_localizer` node."""

from __future__ import annotations

import math

from vlp_localizer.model.options import OPTIONS, Options
from vlp_localizer.model.settings import Setting
from vlp_localizer.ros.parameters import Settings

_FAR = 1e7  # Metres: room for UTM coordinates.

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
    *OPTIONS,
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
    """A parameter that is NaN is not known."""
    known = (item.name for item in OPTIONS if not (item.optional and math.isnan(settings[item.name])))
    return Options(**{name: settings[name] for name in known})
