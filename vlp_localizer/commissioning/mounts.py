"""A fitted mount, with no more digits than a person wants to read in the receiver file."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.pose import Pose


def rounded(mount: Pose) -> Pose:
    """To 0.1 mm and 0.001 degrees."""
    return Pose.from_rpy(mount.position.round(4) + 0.0, np.radians(np.degrees(mount.rpy).round(3)))
