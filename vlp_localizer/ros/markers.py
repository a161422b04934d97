"""RViz markers: the site's LEDs, and rays to those that an epoch measured."""

from __future__ import annotations

from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.result import Result
from vlp_localizer.model.site import Site
from vlp_localizer.ros import conversions

_YELLOW, _WHITE, _GREEN, _RED = (1.0, 0.85, 0.2), (1.0, 1.0, 1.0), (0.2, 0.9, 0.3), (0.9, 0.2, 0.2)
_LED_SIZE, _RAY_WIDTH = 0.15, 0.015
_MAX_LABELS = 500  # RViz slows down with more text than this.


def of_site(site: Site, frame: str) -> MarkerArray:
    leds = _marker("leds", Marker.SPHERE_LIST, frame, _LED_SIZE, _YELLOW)
    leds.points = [conversions.point(position) for position in site.map.positions]
    found = [leds]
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
    if result.pose.pose is not None:
        sensor = conversions.point((result.pose.pose @ receiver.base_from_sensor).position)
        for sighting in result.sightings:
            row = site.map.row_of.get(sighting.led)
            if row is not None:
                rays = used if sighting.used else rejected
                rays.points.extend([sensor, conversions.point(site.map.positions[row])])
    for rays in (used, rejected):
        rays.action = Marker.ADD if rays.points else Marker.DELETE
    return MarkerArray(markers=[used, rejected])


def _marker(namespace: str, kind: int, frame: str, size: float, rgb: tuple[float, float, float]) -> Marker:
    """Its stamp is zero, which RViz takes as "the latest"."""
    marker = Marker(ns=namespace, type=kind, color=ColorRGBA(r=rgb[0], g=rgb[1], b=rgb[2], a=1.0))
    marker.header.frame_id = frame
    marker.scale = conversions.vector((size, size, size))
    return marker
