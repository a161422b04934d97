"""What the sensors report, before anyone has decided which LED it belongs to."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Blob:
    """A bright spot in a picture. The pixel is as measured, distortion included."""

    u: float
    v: float
    led: int | None = None
    """Set when the signal itself names one LED: an unshared channel, a packet, a table's label."""
    channels: tuple[int, ...] = ()
    """The channels that its stripes may show, best first. Empty: not known."""
    sigma: float = 0.0
    """Pixels of centre error beyond the camera's `pixel_sigma`, as for a lamp cut by the border."""
    size: float = 0.0
    """Extent along the readout in pixels. Zero: not known."""
    striped: bool = False
    saturated: bool = False
    contrast: float = 0.0
    """Depth of its stripes, from 0 (steady light) to 1 (dark stripes are black)."""
    rate_hz: float | None = None
    """The tone or chip rate that its stripes show, whether or not the site has it."""
    direction: float | None = None
    """Of a long lamp's axis at its centre: radians from +u towards +v, modulo pi. None: it shows none."""
    direction_sigma: float = 0.02
    length: float = 0.0
    """Pixels along that axis, or a round lamp's diameter. Zero: not known."""
    width: float = 0.0


@dataclass(frozen=True)
class Expected:
    """Where the tracked pose puts a lamp in the next picture, give or take `radius` pixels."""

    led: int
    u: float
    v: float
    radius: float


@dataclass(frozen=True)
class Reading:
    """The strength of one LED or channel at the photodiode: linear, any unit, ambient light removed."""

    t: int
    """Middle of the measurement, in nanoseconds."""
    rss: float
    led: int | None = None
    channel: int | None = None
    sigma: float = 0.0
    """Relative error, model error included. Zero: the receiver's."""
    duration: float = 0.0
    clipped: bool = False


@dataclass(frozen=True)
class Epoch:
    """Everything measured for one instant."""

    t: int
    blobs: tuple[Blob, ...] = ()
    readings: tuple[Reading, ...] = ()
