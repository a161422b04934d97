"""An IMU's recent samples, as steps of the base."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.inertia import Inertia, integrate
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.rotations import unit
from vlp_localizer.model.types import SECOND, Array, nanoseconds
from vlp_localizer.tracking.timeline import Timeline

_MAX_GAP = nanoseconds(0.15)
"""For so long a sample holds."""
_SETTLE = nanoseconds(0.2)


class ImuHistory(Timeline[Array]):
    """Each value is (6,): the rates, then the specific force."""

    mount = Pose()

    def samples(self, start: int, end: int) -> tuple[Array, Array] | None:
        """Seconds from `start` (N,) and values (N, 2, 3) along the base's axes, from `start` to `end`."""
        first, last = max(self.first_from(start + 1) - 1, 0), self.first_from(end) + 1
        stamps = np.array(self.stamps[first:last], np.int64) - start
        if not len(stamps) or np.diff(stamps, prepend=0, append=end - start).max() > _MAX_GAP:
            return None
        times = np.concatenate([[0], stamps[(stamps > 0) & (stamps < end - start)], [end - start]])
        values = np.array(
            [np.interp(times, stamps, column) for column in np.array(self.values[first:last]).T]
        )
        return times / SECOND, values.T.reshape(-1, 2, 3) @ self.mount.rotation.T

    def covers(self, t: int) -> bool:
        return bool(self.stamps) and self.stamps[0] - _MAX_GAP <= t <= self.stamps[-1] + _MAX_GAP

    def step(self, start: int, end: int) -> Inertia | None:
        found = self.samples(start, end) if self.stamps and end >= start else None
        return found and integrate(found[0], found[1][:, 0], found[1][:, 1], self.mount.position)

    def up(self, t: int) -> Array | None:
        """The vertical in the base frame, but for the robot's acceleration."""
        found = self.samples(min(max(t - _SETTLE, self.stamps[0]), t), t) if self.covers(t) else None
        return found and unit(found[1][:, 1].mean(0) + 1e-9)
