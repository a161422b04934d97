"""What the localizer's diagnostics say: why there is no pose, and how fast and complete the stream is."""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable

from vlp_localizer.model.fix import Fix
from vlp_localizer.model.result import Result
from vlp_localizer.model.types import SECOND
from vlp_localizer.replay.intake import Intake
from vlp_localizer.ros.diagnostics import SILENT, Report, silence
from vlp_localizer.ros.inputs import Inputs
from vlp_localizer.ros.parameters import Settings

_LOSSY_SHARE = 0.2  # Of the pictures in one report. Below this, a few late ones would raise the alarm.
_BUSY_SHARE = 0.7  # Of the time. Above this, it is the node that cannot keep up.
_DARK = SECOND
_CLOCKS_APART = 5 * SECOND


class Health:
    def __init__(
        self, intake: Intake, inputs: Inputs, settings: Settings, *others: Callable[[], dict[str, str]]
    ) -> None:
        """`others` give the problems of the node's other parts."""
        self._others = others
        self._last_lamp: int | None = None
        self._intake, self._inputs, self._settings = intake, inputs, settings
        self.fix: Fix | None = None
        """The latest outcome."""
        self._result: Result | None = None
        self._poses = 0
        self._last_pose = -math.inf
        self._latency: int | None = None
        self._before = self._totals()

    def add(self, result: Result, now: int) -> None:
        """`now` is the node's clock, just after publishing."""
        self._result, self.fix = result, result.pose
        seen = any(sighting.used and sighting.blob is not None for sighting in result.sightings)
        if seen or result.picture is None or self._last_lamp is None or result.t < self._last_lamp:
            self._last_lamp = result.t
        if result.pose.ok:
            self._poses += 1
            self._last_pose = time.monotonic()
        if abs(now - result.t) < _CLOCKS_APART:
            self._latency = max(self._latency or 0, now - result.t)

    def report(self, seconds: float) -> Report:
        totals = self._totals()
        recent, self._before = totals - self._before, totals
        values = self._outcome() | self._learnt() | self._stream(totals, recent, seconds)
        problems = self._silent_topics() | self._intake.notices | self._intake.localizer.notices
        problems |= self._loss(recent, seconds) | self._two_odometries()
        for other in self._others:
            problems |= other()
        problems |= self._outcome_problems() | self._darkness()
        if recent["failures"]:
            problems["bug"] = "a message caused an internal error: see the log"
        self._latency = None
        if self.fix is None:
            return Report(False, "waiting for the first measurement", problems, values)
        working = time.monotonic() - self._last_pose < SILENT
        return Report(
            working, f"located by {self.fix.method}" if working else "no new pose", problems, values
        )

    def _totals(self) -> Counter[str]:
        inputs, counts = self._inputs, self._intake.counts
        return Counter(
            epochs=counts["epochs"],
            unusable=counts["unusable"],
            poses=self._poses,
            rss=inputs.rss.count,
            dropped=inputs.camera.dropped if inputs.camera else 0,
            failures=inputs.guard.failures,
            busy_us=round(inputs.busy * 1e6),
        )

    def _outcome(self) -> dict[str, object]:
        if self.fix is None or self._result is None:
            return {"status": "waiting"}
        values: dict[str, object] = {
            "status": self.fix.status.value,
            "method": self.fix.method or "",
            "blobs": len(self._result.blobs),
            "leds_seen": " ".join(map(str, sorted(b.led for b in self._result.blobs if b.led is not None))),
            "leds_heard": len(self._result.readings),
            "leds_used": " ".join(map(str, self.fix.leds)),
        }
        if self.fix.covariance is not None:
            values["position_sigma_m"] = math.sqrt(self.fix.covariance.diagonal()[:2].max())
        for name, unit in (("protection_radius", "m"), ("blind_time", "s"), ("blind_distance", "m")):
            if getattr(self.fix, name) is not None:
                values[f"{name}_{unit}"] = float(getattr(self.fix, name))
        return values

    def _learnt(self) -> dict[str, object]:
        """The mount and the time offset are given as the receiver file takes them."""
        localizer = self._intake.localizer
        learnt, camera = localizer.learnt, localizer.receiver.camera
        if learnt is None or camera is None:
            return {}
        return {
            "mount_xyz_m": " ".join(f"{value:.3f}" for value in learnt.mount.position),
            "mount_rpy_deg": " ".join(f"{math.degrees(value):.2f}" for value in learnt.mount.rpy),
            "mount_sigma_m": float(learnt.mount_sigmas[:3].max()),
            "mount_sigma_deg": math.degrees(learnt.mount_sigmas[3:].max()),
            "delay_s": float(learnt.delay),
            "delay_sigma_s": float(learnt.delay_sigma),
            "time_offset_s": float(camera.time_offset - learnt.delay),
            "odometry_scale": float(learnt.odometry_scale),
        }

    def _stream(self, totals: Counter[str], recent: Counter[str], seconds: float) -> dict[str, object]:
        return {
            "frame_rate_hz": recent["epochs"] / seconds,
            "rss_rate_hz": recent["rss"] / seconds,
            "pose_rate_hz": recent["poses"] / seconds,
            "latency_ms": "unknown" if self._latency is None else self._latency / 1e6,
            "processing_ms": recent["busy_us"] / 1e3 / max(recent["epochs"], 1),
            "frames": totals["epochs"],
            "dropped_frames": totals["dropped"] + totals["unusable"],
            "unusable_frames": totals["unusable"],
        }

    def _silent_topics(self) -> dict[str, str]:
        camera, localizer = self._inputs.camera, self._intake.localizer
        problems: dict[str, str] = {}
        if camera is not None and localizer.options.method != "rssr":
            problems |= silence(camera.pictures)
            if not camera.info.count and localizer.receiver.camera and localizer.receiver.camera.lens is None:
                problems |= silence(camera.info)
        if localizer.receiver.photodiode is not None and localizer.options.method != "pnp":
            problems |= silence(self._inputs.rss)
        if self._inputs.imu is not None:
            problems |= silence(self._inputs.imu)
        return problems

    def _loss(self, recent: Counter[str], seconds: float) -> dict[str, str]:
        camera, sent = self._inputs.camera, recent["dropped"] + recent["epochs"]
        if camera is None or recent["dropped"] <= max(_LOSSY_SHARE * sent, 1):
            return {}
        if recent["busy_us"] / 1e6 > _BUSY_SHARE * seconds:
            remedy = "the node cannot keep up, so lower the frame rate or the picture's size"
        elif camera.pictures.reliable:
            remedy = "check the camera driver, the network and the computer's load"
        else:
            remedy = "large best-effort messages get lost, so publish reliably or use config/fastdds.xml"
        return {"loss": f"{recent['dropped']} of the last {sent} pictures were dropped: {remedy}"}

    def _two_odometries(self) -> dict[str, str]:
        feed = self._inputs.odometry
        if feed is None or len(nodes := [publisher.node_name for publisher in feed.publishers()]) < 2:
            return {}
        return {feed.topic: f"two nodes publish odometry on {feed.topic} ({', '.join(nodes)}): turn one off"}

    def _darkness(self) -> dict[str, str]:
        if self._result is None or self._last_lamp is None or self._result.t - self._last_lamp < _DARK:
            return {}
        seconds = (self._result.t - self._last_lamp) / SECOND
        return {
            "dark": f"the camera has seen no lamp of the site for {seconds:.1f} s: "
            "check that the lens is clear and the lamps are on"
        }

    def _outcome_problems(self) -> dict[str, str]:
        if self.fix is None or self._result is None:
            return {}
        if not self.fix.ok:
            return {self.fix.status.value: f"no pose ({self.fix.status.value}): {self.fix.detail}"}
        if self._settings["tf_broadcast"] and self._result.odometry is None:
            return {
                "no odometry": f"no odometry from frame '{self._intake.frames.odom}', so no TF is published. "
                "Publish it, set odom_frame_id and base_frame_id, or turn tf_broadcast off"
            }
        return {}
