"""What the user chooses about solving and tracking. A field here is a flag and a node parameter too."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, fields
from typing import Any, cast

from vlp_localizer.model.settings import Setting
from vlp_localizer.model.types import InputError

METHODS = ("eca-rssr", "ca-rssr", "rssr", "pnp")
_THRESHOLD = (0, math.inf)
_AMOUNT = (0, 1e9)  # These are squared or turned into nanoseconds, and must not overflow.


def _option(default: Any, description: str, limits: tuple[float, float] | None = None, **more: Any) -> Any:
    return field(default=default, metadata={"description": description, "limits": limits, **more})


@dataclass(frozen=True)
class Options:
    method: str = _option("eca-rssr", "The solver.", choices=METHODS)
    refine: bool = _option(True, "Refine each fix with all of its measurements.")
    compensation_threshold: float = _option(
        0.06, "Metres from camera to photodiode past which eCA-RSSR compensates.", _THRESHOLD
    )
    height: float | None = _option(None, "The base's z in the map, in metres, at any tilt.", (-1e8, 1e8))
    height_sigma: float = _option(0.001, "Metres by which the height may be off.", _AMOUNT)
    level: bool = _option(False, "The base stays level.")
    tilt_sigma_deg: float = _option(0.05, "How well level, or the odometry's tilt, holds.", _AMOUNT)
    max_rss_age: float = _option(0.25, "Seconds from a picture past which RSS is stale.", _AMOUNT)
    lost_sigma: float = _option(0.5, "Metres of standard deviation past which a pose is lost.", _THRESHOLD)
    odometry_sigma: float = _option(0.015, "The odometry's random error, in metres after 1 m.", _AMOUNT)
    odometry_yaw_sigma: float = _option(0.008, "The odometry's random error, in radians after 1 m.", _AMOUNT)
    max_protection_radius: float = _option(
        0.0, "Metres of protection radius past which a pose is lost. 0: no limit.", _THRESHOLD
    )
    max_blind_distance: float = _option(
        0.0, "Metres driven without a lamp past which a pose is lost. 0: no limit.", _THRESHOLD
    )

    def __post_init__(self) -> None:
        for setting in OPTIONS:
            value = getattr(self, setting.name)
            if not ((value is None and setting.optional) or setting.allows(value)):
                raise InputError(f"{setting.name} must be {setting.allowed}, not {value!r}")


OPTIONS = tuple(
    Setting(
        item.name, math.nan if item.default is None else cast(Any, item.default), live=True, **item.metadata
    )
    for item in fields(Options)
)
