"""RViz markers: the site's LEDs, rays to the measured ones, the protection radius and rival poses."""

from __future__ import annotations

import numpy as np
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.result import Result
from vlp_localizer.model.site import Site
from vlp_localizer.ros import conversions

_YELLOW, _WHITE, _GREEN, _RED = (1.0, 0.85, 0.2), (1.0, 1.0, 1.0), (0.2, 0.9, 0.3), (0.9, 0.2, 0.2)
_LED_SIZE, _RAY_WIDTH = 0.15, 0.015
_CIRCLE = np.array([(np.cos(turn), np.sin(turn), 0.0) for turn in np.linspace(0, 2 * np.pi, 33)])
_ARROW = np.array([(-0.2, 0, 0), (0.3, 0, 0), (0.3, 0, 0), (0.15, 0.1, 0), (0.3, 0, 0), (0.15, -0.1, 0)])
_MAX_LABELS = 500  # RViz slows down with more text than this.


def of_site(site: Site, frame: str) -> MarkerArray:
    leds = _marker("leds", Marker.SPHERE_LIST, frame, _LED_SIZE, _YELLOW)
    leds.points = [conversions.point(position) for position in site.map.positions]
    found = [Marker(header=leds.header, action=Marker.DELETEALL), leds]  # Those of an earlier site go.
    if len(site.map) <= _MAX_LABELS:
        for led, position in zip(site.map.ids.tolist(), site.map.positions):
            label = _marker("labels", Marker.TEXT_VIEW_FACING, frame, _LED_SIZE, _WHITE)
            label.id, label.text = len(found), site.by_id[led].name or str(led)
            label.pose.position = conversions.point(position + (0, 0, 1.5 * _LED_SIZE))
            found.append(label)
    return MarkerArray(markers=found)


def of_result(result: Result, site: Site, receiver: Receiver, frame: str) -> MarkerArray:
    """Green rays to the LEDs that went into the pose, and red ones to those that were left out."""
    used = _marker("used", Marker.LINE_LIST, frame, _RAY_WIDTH, _GREEN)
    rejected = _marker("rejected", Marker.LINE_LIST, frame, _RAY_WIDTH, _RED)
    radius = _marker("protection_radius", Marker.LINE_STRIP, frame, _RAY_WIDTH, _YELLOW)
    rivals = _marker("rivals", Marker.LINE_LIST, frame, 2 * _RAY_WIDTH, _RED)
    rivals.points = [conversions.point(end) for rival in result.rivals for end in rival.apply(_ARROW)]
    if result.pose.pose is not None:
        if 0 < (metres := result.pose.protection_radius or 0) < np.inf:
            radius.points = [conversions.point(at) for at in result.pose.pose.position + metres * _CIRCLE]
        sensor = conversions.point((result.pose.pose @ receiver.base_from_sensor).position)
        for sighting in result.sightings:
            row = site.map.row_of.get(sighting.led)
            if row is not None:
                rays = used if sighting.used else rejected
                rays.points.extend([sensor, conversions.point(site.map.positions[row])])
    found = [used, rejected, radius, rivals]
    for marker in found:
        marker.action = Marker.ADD if marker.points else Marker.DELETE
    return MarkerArray(markers=found)


def _marker(namespace: str, kind: int, frame: str, size: float, rgb: tuple[float, float, float]) -> Marker:
    """Its stamp is zero, which RViz takes as "the latest"."""
    marker = Marker(ns=namespace, type=kind, color=ColorRGBA(r=rgb[0], g=rgb[1], b=rgb[2], a=1.0))
    marker.header.frame_id = frame
    marker.scale = conversions.vector((size, size, size))
    return marker
