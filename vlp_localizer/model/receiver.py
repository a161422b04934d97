"""The sensors on the robot."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from vlp_localizer.model.lens import Lens
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import Array

READOUTS = ("rows", "columns", "rows_reversed", "columns_reversed")
_IDENTITY = Pose()


@dataclass(frozen=True, eq=False)
class Camera:
    lens: Lens | None = None
    """Of the pictures as they arrive. None: it comes from CameraInfo."""
    row_rate_hz: float | None = None
    """None: a global shutter."""
    readout: str = "rows"
    exposure: float | None = None
    pixel_sigma: float = 0.5
    rectified: bool = False
    mask: Array | None = field(default=None, repr=False)
    """(height, width) uint8. Zero pixels are ignored."""
    time_offset: float = 0.0
    """Added to a stamp, gives the middle of the middle row's exposure."""
    mount: Pose | None = None
    """base_from_optical. None: it comes from TF, and failing that the camera looks straight up."""

    def shows(self, pixels: Array, margin: float = 0.0) -> Array:
        """(..., 2) -> (...) bool: inside the picture by `margin` pixels, and not masked. It needs a lens."""
        assert self.lens is not None
        inside = self.lens.contains(pixels, margin)
        if self.mask is not None:
            u, v = np.ceil(pixels[inside] - 0.5).clip(0).astype(int).T
            inside[inside.copy()] = self.mask[v, u] > 0
        return inside

    def readout_delays(self, pixels: Array) -> Array:
        """(..., 2) pixels -> (...) seconds by which each was exposed after the middle row."""
        if self.row_rate_hz is None or self.lens is None:
            return np.zeros(np.shape(pixels)[:-1])
        axis, lines = (1, self.lens.height) if self.readout.startswith("rows") else (0, self.lens.width)
        sign = -1.0 if self.readout.endswith("reversed") else 1.0
        return sign * (pixels[..., axis] - (lines - 1) / 2) / self.row_rate_hz


@dataclass(frozen=True, eq=False)
class Imu:
    """Noise under Kalibr's names and in its units. The defaults suit a consumer part."""

    mount: Pose | None = None
    """base_from_imu. None: it comes from TF, and failing that the IMU's frame is the base's."""
    gyroscope_noise_density: float = 2.0e-4
    gyroscope_random_walk: float = 2.0e-5
    accelerometer_noise_density: float = 2.0e-3
    accelerometer_random_walk: float = 3.0e-3
    time_offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Receiver:
    camera: Camera | None = None
    photodiode: Photodiode | None = None
    imu: Imu | None = None

    @property
    def base_from_sensor(self) -> Pose:
        """The sensor frame is the camera's optical frame, or the base frame when there is no camera."""
        if self.camera is None or self.camera.mount is None:
            return _IDENTITY
        return self.camera.mount
