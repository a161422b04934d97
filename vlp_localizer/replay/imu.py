"""sensor_msgs/Imu into the localizer, once its mount is known and its units make sense."""

from __future__ import annotations

from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from vlp_localizer.formats import messages
from vlp_localizer.formats.imu import wrong_units
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Imu
from vlp_localizer.model.types import InputError
from vlp_localizer.replay.frames import Frames, same_mount

_BATCH = 100  # Samples between looks at the units and at TF.


class ImuIntake:
    def __init__(self, localizer: Localizer, frames: Frames) -> None:
        self._localizer, self._frames = localizer, frames
        self._stated = localizer.receiver.imu or Imu()
        self._mount: Pose | None = None
        self._recent: deque[list[float]] = deque(maxlen=_BATCH)
        self._count, self._fault = 0, ""

    def add(self, message: Any) -> None:
        """Raises, with the cause, for a sample that is not used."""
        turn, push = message.angular_velocity, message.linear_acceleration
        t = messages.stamp(message.header.stamp)
        if message.angular_velocity_covariance[0] < 0 or message.linear_acceleration_covariance[0] < 0:
            raise InputError("it marks its turn rate or its acceleration as absent; both are needed")
        sample = [turn.x, turn.y, turn.z, push.x, push.y, push.z]
        self._recent.append(sample)
        self._count += 1
        if self._count < _BATCH or self._count % _BATCH == 0:
            recent = np.nan_to_num(self._recent)
            self._fault = wrong_units(recent[:, :3], recent[:, 3:]) or self._place(message.header.frame_id, t)
        if self._fault:
            raise InputError(self._fault)
        self._localizer.add_imu(t, sample[:3], sample[3:])

    def _place(self, frame: str, t: int) -> str:
        """Gives what is wrong. Where TF does not know the frame, the IMU's axes are the base's."""
        mount = self._stated.mount or self._frames.place(frame, t)
        if mount is not None and (self._mount is None or not same_mount(mount, self._mount)):
            self._mount = mount
            self._localizer.set_imu(replace(self._stated, mount=mount))
        if self._mount is None and (others := self._frames.named("imu")):
            return (
                f"TF does not join its frame_id '{frame}' to the base, though it has '{others[0]}'. "
                "Set the driver's frame_id, or give the IMU's `mount` in the receiver file"
            )
        return ""
