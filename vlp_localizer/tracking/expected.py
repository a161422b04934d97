"""Where the next picture should show each lamp, so that the detector need not look elsewhere."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model import sight
from vlp_localizer.model.measurements import Expected
from vlp_localizer.model.motion import Twist
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import LedMap

_NEIGHBOURS = 48
_LOWEST = 0.33  # sine of elevation; `association.match` uses steady lamps from 4 degrees higher
_DOUBT, _OF_MOTION = 0.008, 0.5  # radians, and the share of a lamp's motion since the last picture


def expected_lamps(
    leds: LedMap, receiver: Receiver, map_from_sensor: Pose, twist: Twist, seconds: float
) -> list[Expected]:
    """`seconds` after the camera had that pose, if the base keeps its twist."""
    assert receiver.camera is not None and receiver.camera.lens is not None
    lens, mount = receiver.camera.lens, receiver.base_from_sensor
    rows = leds.nearest(map_from_sensor.position, _NEIGHBOURS)
    before = sight.in_view(leds.positions[rows], map_from_sensor.rotation, map_from_sensor.position)
    moving = sight.twist_of_sensor(twist.vector, mount.rotation, mount.position)
    then, now = lens.project(np.array([before, sight.exposed(before, moving, np.full(len(rows), seconds))]))
    radii = _DOUBT * lens.fy + _OF_MOTION * np.nan_to_num(np.hypot(*(now - then).T))
    rises = before @ map_from_sensor.rotation[2] / np.linalg.norm(before, axis=1)
    shown = lens.contains(now) & ((rises > _LOWEST) | ~leds.steady[rows])
    columns = leds.ids[rows[shown]].tolist(), *now[shown].T.tolist(), radii[shown].tolist()
    return [Expected(*lamp) for lamp in zip(*columns)]
