"""What a recording holds that is no measurement: jumps of the odometry, and pictures that repeat."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import median_filter

from vlp_localizer.commissioning.calibrate.recording import Recording
from vlp_localizer.commissioning.calibrate.track import turns
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.types import SECOND, Array, nanoseconds
from vlp_localizer.model.words import name_some

_JUMP = 0.3
"""Metres and radians in one step, beyond three times what the speed around it accounts for."""
_MOVED = 0.05
"""Metres and radians after which no two pictures are the same."""


def without_glitches(recording: Recording) -> tuple[Recording, dict[str, str]]:
    """Also says what there was, by kind. It takes odometry, since a picture may repeat at rest."""
    odometry, found = recording.odometry, dict[str, str]()
    if odometry is None:
        return recording, found
    later, spans = np.arange(1, len(odometry)), np.diff(odometry.stamps) / SECOND
    steps = _moves(odometry[later - 1], odometry[later])
    jumps = np.flatnonzero(steps > _JUMP + 3 * spans * median_filter(steps / spans, 5, mode="mirror")) + 1
    if len(jumps):
        when = name_some(f"{t / SECOND:.1f}" for t in odometry.stamps[jumps])
        found["odometry_jump"] = f"the odometry jumps or restarts at t = {when} s"
    for n in jumps:
        join = odometry.pose(n - 1) @ odometry.pose(n).inverse()
        turned, placed = odometry.rotations.copy(), odometry.positions.copy()
        turned[n:], placed[n:] = join.rotation @ turned[n:], join.apply(placed[n:])
        odometry = Trajectory(odometry.stamps, turned, placed)
    frames, camera = recording.frames, recording.receiver.camera
    if frames and camera is not None:
        spots = [[(blob.u, blob.v) for blob in frame.blobs] for frame in frames]
        fresh = np.array([not own or own != last for last, own in zip([[], *spots], spots)])
        runs, stamps = np.cumsum(fresh) - 1, np.array([frame.t for frame in frames])
        poses = odometry.sample(stamps + nanoseconds(camera.time_offset))
        frozen = ~fresh & np.isin(runs, runs[_moves(poses[fresh][runs], poses) > _MOVED])
        if frozen.any():
            found["frozen_camera"] = (
                f"the camera freezes at t = {stamps[frozen][0] / SECOND:.1f} s: "
                f"{frozen.sum()} pictures repeat the one before while the robot moves"
            )
            frames = [frames[n] for n in np.flatnonzero(~frozen)]
    return replace(recording, frames=frames, odometry=odometry), found


def _moves(before: Trajectory, after: Trajectory) -> Array:
    return np.hypot(np.linalg.norm(after.positions - before.positions, axis=1), turns(before, after))
