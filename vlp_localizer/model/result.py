"""Everything that the pipeline makes of one epoch."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

from vlp_localizer.model.fix import Fix
from vlp_localizer.model.measurements import Blob, Reading
from vlp_localizer.model.motion import Odometry
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import Array


@dataclass(frozen=True)
class Sighting:
    """The measurements that belong to one LED."""

    led: int
    blob: int | None = None
    """Index into the epoch's blobs."""
    reading: Reading | None = None
    used: bool = False
    """It went into the pose."""
    pixel_error: float | None = None
    """Distance in pixels from where the pose puts the LED."""


@dataclass(frozen=True, eq=False)
class Result:
    pose: Fix
    """The best estimate: tracked when there is odometry, and otherwise the same as `fix`."""
    own_fix: Fix | Callable[[], Fix] = field(repr=False)
    """`fix`, or how to work it out. A sound track does not need it, so it waits until someone asks."""
    blobs: tuple[Blob, ...] = ()
    """With `led` set wherever stripes or geometry identify one."""
    readings: tuple[Reading, ...] = ()
    """At the epoch's time."""
    sightings: tuple[Sighting, ...] = ()
    odometry: Odometry | None = None
    picture: Array | None = field(default=None, repr=False)
    """(height, width) uint8."""
    rivals: tuple[Pose, ...] = ()
    """Other places where the robot may be, the likeliest first."""

    @cached_property
    def fix(self) -> Fix:
        """From this epoch's measurements alone."""
        return self.own_fix() if callable(self.own_fix) else self.own_fix

    @property
    def t(self) -> int:
        """The sensor's stamp plus its `time_offset`, in nanoseconds."""
        return self.pose.t
