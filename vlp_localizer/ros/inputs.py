"""Subscribes to the sensors, feeds the intake, and hands on each result as soon as it is due."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu

from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.result import Result
from vlp_localizer.msg import RssArray
from vlp_localizer.replay.intake import Intake
from vlp_localizer.ros.camera_feed import CameraFeed
from vlp_localizer.ros.feed import Feed, Gate
from vlp_localizer.ros.guard import Guard
from vlp_localizer.ros.lifecycle import Scope
from vlp_localizer.ros.map_frame import MapFrame, TFMessage
from vlp_localizer.ros.parameters import Settings

_DEPTH = 100  # tf2's own: a second of odometry, for when a picture takes long.
_IMU_DEPTH = 1000
_STATIC_WAIT = 2.0  # Seconds. A publisher of static transforms may have none to send.
_FRESH = 0.03  # Seconds for which a tick need not look again for small messages.
_SOON = 100_000  # Nanoseconds. A timer's period must be above zero.


class Inputs:
    def __init__(
        self,
        scope: Scope,
        settings: Settings,
        intake: Intake,
        map_frame: MapFrame,
        on_result: Callable[[Result], None],
    ) -> None:
        self._map_frame = map_frame
        self._scope, self._intake, self._on_result = scope, intake, on_result
        self.guard = Guard()
        self.busy = 0.0
        """Seconds spent on epochs."""
        self._draining, self._drained = False, 0.0
        self._alarm = scope.timer(1.0, self._catch_up)
        self._alarm.cancel()
        gate = Gate(self._is_listening)
        feed = partial(Feed, scope, depth=_DEPTH, gate=gate)
        self._small: list[Feed] = []
        self._awaited: Feed | None = None
        """/tf_static, while the camera's mount may still be on its way there."""
        self._held: Any = None
        self._give_up: float | None = None
        if TFMessage is not None:
            for topic, static in (("/tf_static", True), ("/tf", False)):
                on_tf = self._timed(partial(self._on_tf, static=static))
                self._small.append(feed(TFMessage, topic, on_tf, latched=static))
            camera = intake.localizer.receiver.camera
            self._awaited = self._small[0] if camera is not None and camera.mount is None else None
            scope.every_tick(self._release)
        self.odometry: Feed | None = None
        if settings["odom_topic"]:
            self.odometry = feed(
                Odometry, settings["odom_topic"], self._timed(intake.on_odometry), latched=False
            )
            self._small.append(self.odometry)
        self.imu: Feed | None = None
        if intake.localizer.receiver.imu is not None:
            self.imu = feed(Imu, "imu", self._timed(intake.on_imu), depth=_IMU_DEPTH, latched=False)
            self._small.append(self.imu)
        self.camera: CameraFeed | None = None
        if intake.localizer.receiver.camera is not None:
            self.camera = CameraFeed(
                scope, settings, self._on_image, self._timed(lambda m, _: intake.on_camera_info(m)), gate
            )
            intake.image_topic = self.camera.raw.topic
            self._small.append(self.camera.info)
        self.rss = feed(RssArray, "photodiode/rss", self._timed(intake.on_rss))
        self._small.append(self.rss)
        scope.every_tick(self._catch_up_if_idle)
        scope.callback(intake.poll, None)  # A picture that still waits would be stale after a pause.

    def _is_listening(self) -> bool:
        """Small messages wait for the next picture or tick, unless one of them may complete an epoch."""
        return self.camera is None or not self._intake.use_camera or self._intake.deadline is not None

    def _timed(self, handle: Callable[[Any, int], None]) -> Callable[[Any], None]:
        def callback(message: Any) -> None:
            self.guard(handle, message, time.monotonic_ns())
            if self._intake.deadline is not None and not self._draining:
                self._catch_up()

        return callback

    def _on_tf(self, message: Any, now: int, static: bool) -> None:
        if not self._map_frame.overhear(message, static):
            self._intake.on_tf(message, now, static)

    def _on_image(self, message: Any) -> None:
        self._held = message
        self._release()
        self._scope.tick_early()

    def _release(self) -> None:
        """Holds the first pictures until /tf_static is in, or they would be solved with the default mount."""
        if self._held is None:
            return
        if self._awaited is not None:
            self._give_up = self._give_up or time.monotonic() + _STATIC_WAIT
            self._awaited.drain()
            if self._awaited.count < len(self._awaited.publishers()) and time.monotonic() < self._give_up:
                return
        message, self._held, self._awaited = self._held, None, None
        self._drain()
        self._intake.on_image(message, time.monotonic_ns())
        self._hand_on()

    def _catch_up_if_idle(self) -> None:
        if time.monotonic() - self._drained > _FRESH:
            self._catch_up()

    def _catch_up(self) -> None:
        self._drain()
        self._hand_on()

    def _drain(self) -> None:
        """Takes in everything small that has arrived, so that it never lags behind a slow picture."""
        self._draining = True
        for feed in self._small:
            feed.drain()
        self._draining, self._drained = False, time.monotonic()

    def _hand_on(self) -> None:
        start = time.monotonic()
        self.guard(self._poll)
        self.busy += time.monotonic() - start
        deadline = self._intake.deadline
        if deadline is None:
            self._alarm.cancel()
        else:
            self._alarm.timer_period_ns = max(deadline - time.monotonic_ns(), _SOON)
            self._alarm.reset()

    def _poll(self) -> None:
        try:
            results = self._intake.poll(time.monotonic_ns())
        except Exception:
            self._intake.localizer.forget()  # Or the same fault might stop every later picture.
            refusal = Fix(self._intake.latest, Status.BAD_INPUT, "it caused an internal error: see the log")
            self._on_result(Result(refusal, refusal))
            raise
        for result in results:
            self._on_result(result)
