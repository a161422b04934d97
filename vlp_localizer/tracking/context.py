"""What all hypotheses share."""

from __future__ import annotations

import math
from dataclasses import dataclass, field

import numpy as np

from vlp_localizer.model.options import Options
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.types import Array
from vlp_localizer.tracking.noise import Noise

_PARKED = np.repeat([0.01, 0.05], 3)
_USUAL_WAVE = math.radians(0.45)
_UP_BY_ODOMETRY, _UP_BY_IMU = math.radians(0.25), math.radians(6.0)


@dataclass(eq=False)
class Context:
    receiver: Receiver
    options: Options
    noise: Noise = field(default_factory=Noise)
    measured: bool = False
    """Odometry or an IMU tells the motion."""
    grounded: bool = False
    """The robot has wheels that keep to a plane."""
    floor: float | None = None
    """The base's height when the place was last sure."""
    view_length: float = 3.5
    """Metres of driving after which the lamps in view are others, and so count again."""
    suspects: frozenset[int] = frozenset()
    """Rows of the lamps that have been found out of place."""
    looseness: float = 0.0
    """Radians by which most lamps miss their places, as under a rough lens calibration or survey."""
    misfit: tuple[float, int] = (0.0, 0)
    """Chi-squared and rows of the best hypothesis in this epoch. Others pay for fitting worse."""
    stride: float = 0.0
    """Metres or radians of one correction that count towards discord. A single leap is none."""
    metres: float = 0.0
    seconds: float = 0.1
    """Of the last step."""
    twist: Array | None = None
    """(6,) of the base, if odometry tells it."""

    @property
    def is_parked(self) -> bool:
        """The odometry stands still, so the floor under the robot cannot change."""
        return self.twist is not None and bool((np.abs(self.twist) < _PARKED).all())

    @property
    def up_sigma(self) -> float:
        """Radians by which the vertical that is known at a start is off, beside the floor's waves."""
        if self.options.level:
            return self.tilt_sigma
        return _UP_BY_IMU if self.twist is None else min(_UP_BY_ODOMETRY, self.wave_sigma)

    @property
    def tilt_sigma(self) -> float:
        return max(math.radians(self.options.tilt_sigma_deg), 1e-6)

    @property
    def wave_sigma(self) -> float:
        """Radians of floor, on each axis, before anything is learnt."""
        given = self.options.level or self.options.tilt_sigma_deg != Options.tilt_sigma_deg
        return self.tilt_sigma if given else _USUAL_WAVE
