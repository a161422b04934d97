"""Faults that last: a lamp out of place, a camera that repeats itself, sensors that contradict each other."""

from __future__ import annotations

import math
from collections import deque

import numpy as np

from vlp_localizer.model.learnt import Learnt
from vlp_localizer.model.measurements import Blob
from vlp_localizer.model.result import Sighting
from vlp_localizer.model.types import Array

_MEMORY = 0.9
_SUSPECT = 0.6
"""Reached after nine bad frames in a row."""
_MOVING = 0.04
"""Metres or radians a second."""
_JERK = 0.012
_DISCORD = 0.2, 0.35
_FAR_MOUNT, _FAR_DELAY = (0.05, math.radians(3.0)), 0.1


class LedHealth:
    def __init__(self) -> None:
        self._faults: dict[int, tuple[float, float]] = {}  # LED -> recent share of bad frames, latest pixels

    def watch(self, sightings: tuple[Sighting, ...]) -> None:
        for sighting in sightings:
            if sighting.pixel_error is not None and (self._faults or not sighting.used):
                share = _MEMORY * self._faults.pop(sighting.led, (0.0, 0.0))[0] + (1 - _MEMORY) * (
                    not sighting.used
                )
                if share > 0.01:
                    self._faults[sighting.led] = (share, sighting.pixel_error)

    @property
    def suspects(self) -> list[int]:
        return [led for led, (share, _) in self._faults.items() if share > _SUSPECT]

    def notices(self) -> dict[str, str]:
        return {
            f"LED {led}": f"LED {led} stays {self._faults[led][1]:.0f} px from where the site file puts it: "
            "it has moved, or its id is wrong. Run `vlp doctor` on a recording"
            for led in self.suspects
        }


class Repeats:
    """A picture that comes again while the robot moves is stale, and stays so until another comes."""

    def __init__(self) -> None:
        self._recent: deque[list[tuple[float, float]]] = deque(maxlen=8)
        self._changes = 0
        self._force: Array | None = None
        self.frozen = False
        self.stale = 0
        """Pictures in a row."""

    def is_stale(self, blobs: tuple[Blob, ...], twist: Array, measured: bool, force: Array | None) -> bool:
        """Unless the (6,) twist is `measured`, it is the pictures' own, and counts if several show it.

        `force` is the direction of an IMU's specific force, which changes when the robot sets off.
        """
        pixels = [(blob.u, blob.v) for blob in blobs]
        if pixels and pixels in self._recent:
            moving = np.abs(twist).max() > _MOVING * (1 if measured else 3)
            self.frozen |= bool(moving and (measured or self._changes > 3))
            self.frozen |= (
                force is not None and self._force is not None and math.dist(force, self._force) > _JERK
            )
            self._changes = 0
        else:
            self._force = force
            self._recent.append(pixels)
            self.frozen, self._changes = False, self._changes + 1
        self.stale = (self.stale + 1) * self.frozen
        return self.frozen


def is_discordant(pushed: Array) -> bool:
    """Whether the lamps keep correcting the measured motion by a good part of it. See `Bank.pushed`."""
    x, y, turn, metres, radians = pushed.tolist()
    return math.hypot(x, y) > _DISCORD[0] + 0.35 * metres or abs(turn) > _DISCORD[1] + 0.35 * radians


def far_from_files(learnt: Learnt) -> dict[str, str]:
    notices = {}
    beyond = np.maximum(np.abs(learnt.mount_error) - learnt.mount_sigmas, 0.0)
    if np.linalg.norm(beyond[:3]) > _FAR_MOUNT[0] or np.linalg.norm(beyond[3:]) > _FAR_MOUNT[1]:
        metres, radians = np.linalg.norm(learnt.mount_error.reshape(2, 3), axis=1)
        notices["learnt mount"] = (
            f"the camera is {100 * metres:.0f} cm and {math.degrees(radians):.1f} degrees from its stated "
            "mount. That is allowed for; `vlp calibrate` writes the right mount"
        )
    if abs(learnt.delay) - learnt.delay_sigma > _FAR_DELAY:
        notices["learnt delay"] = (
            f"the pictures are stamped {abs(learnt.delay):.2f} s {'late' if learnt.delay > 0 else 'early'}. "
            "That delay is allowed for; mend the driver, "
            f"or add {-learnt.delay:+.2f} to the camera's time_offset"
        )
    return notices
