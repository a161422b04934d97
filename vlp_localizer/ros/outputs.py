"""Publishes each result on the `vlp/` topics. What only people look at is made only when subscribed."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.publisher import Publisher
from sensor_msgs.msg import Image
from visualization_msgs.msg import MarkerArray

from vlp_localizer.model.fix import Fix
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.result import Result
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import nanoseconds
from vlp_localizer.msg import DetectionArray, Integrity, Status
from vlp_localizer.ros import conversions, markers
from vlp_localizer.ros.feed import LATCHED
from vlp_localizer.ros.lifecycle import Scope
from vlp_localizer.ros.map_frame import flat
from vlp_localizer.vision import overlay

_SITE_MARKERS_PERIOD = 1.0
_PLANAR = np.outer((1, 1, 0, 0, 0, 1), (1, 1, 0, 0, 0, 1))


class Outputs:
    def __init__(self, scope: Scope, site: Site, frame: str, as_amcl: bool) -> None:
        self.use_site(site, frame)
        self._amcl_pose = (
            scope.publisher(PoseWithCovarianceStamped, "amcl_pose", LATCHED) if as_amcl else None
        )
        self._integrity = scope.publisher(Integrity, "vlp/integrity", 10)
        self._pose = scope.publisher(PoseWithCovarianceStamped, "vlp/pose", LATCHED)
        self._fix = scope.publisher(PoseWithCovarianceStamped, "vlp/fix", 10)
        self._status = scope.publisher(Status, "vlp/status", 10)
        self._detections = scope.publisher(DetectionArray, "vlp/detections", 10)
        self._markers = scope.publisher(MarkerArray, "vlp/markers", 10)
        self._overlay = scope.publisher(Image, "vlp/overlay", 1)
        self._pose_message, self._status_message = PoseWithCovarianceStamped(), Status()
        scope.timer(_SITE_MARKERS_PERIOD, self._greet_new_viewers)

    def use_site(self, site: Site, frame: str) -> None:
        self._site, self._frame, self._viewers = site, frame, 0

    def publish(self, result: Result, receiver: Receiver, camera_frame: str) -> None:
        self._publish_pose(self._pose, result.pose)
        self.publish_amcl_pose(result.pose)
        self.publish_integrity(result)
        if self._fix.get_subscription_count():
            self._publish_pose(self._fix, result.fix)
        if result.picture is not None and receiver.camera is not None:
            header = conversions.header(result.t - nanoseconds(receiver.camera.time_offset), camera_frame)
            if self._detections.get_subscription_count():
                found = conversions.detections(result, self._site)
                self._detections.publish(DetectionArray(header=header, detections=found))
            if self._overlay.get_subscription_count():
                image = conversions.bgr_image(overlay.draw(result.picture, result.blobs))
                image.header = header
                self._overlay.publish(image)
        if self._markers.get_subscription_count():
            self._markers.publish(markers.of_result(result, self._site, receiver, self._frame))
        self.publish_status(result.pose)  # Last, so that it also tells that the epoch is complete.

    def publish_amcl_pose(self, fix: Fix) -> None:
        """In the plane, and only with a heading."""
        if (
            self._amcl_pose is not None
            and fix.pose is not None
            and fix.covariance is not None
            and fix.has_heading
        ):
            self._publish_pose(
                self._amcl_pose, replace(fix, pose=flat(fix.pose), covariance=fix.covariance * _PLANAR)
            )

    def publish_integrity(self, result: Result) -> None:
        if self._integrity.get_subscription_count():
            self._integrity.publish(conversions.integrity(result, self._frame))

    def publish_status(self, fix: Fix) -> None:
        if self._status.get_subscription_count():
            self._status.publish(conversions.status(fix, self._frame, self._status_message))

    def _publish_pose(self, publisher: Publisher, fix: Fix) -> None:
        if fix.pose is not None and fix.covariance is not None:
            publisher.publish(
                conversions.pose_with_covariance(
                    fix.t, self._frame, fix.pose, fix.covariance, self._pose_message
                )
            )

    def _greet_new_viewers(self) -> None:
        viewers, self._viewers = self._viewers, self._markers.get_subscription_count()
        if self._viewers > viewers:
            self._markers.publish(markers.of_site(self._site, self._frame))
