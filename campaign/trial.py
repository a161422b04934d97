"""One drive: what the robot's sensors give, and what the Localizer makes of it."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from vlp_localizer.formats.imu import ImuSamples
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.measurements import Epoch
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.result import Result
from vlp_localizer.model.types import Array, nanoseconds
from vlp_localizer.simulation.drive import Drive

RIGHT, GROSS = 0.25, 0.5
"""Metres of horizontal error up to which a pose is right, and from which it is grossly wrong."""
_LEAD = nanoseconds(0.06)  # Odometry and IMU have got this much further when a picture is located.


@dataclass
class Trial:
    """The streams start as the drive's own. Faults then change them."""

    drive: Drive
    epochs: list[Epoch]
    odometry: Trajectory
    imu: ImuSamples | None
    initial: Pose | None = None
    story: list[str] = field(default_factory=list)
    settled: float = 0.0
    """Seconds at which the last fault ended, or began if it stays."""
    early: float = 0.0
    """Seconds by which pictures are stamped before they are taken, and so before they can arrive."""
    unknowable: list[tuple[float, float]] = field(default_factory=list)
    """Spans of seconds in which no sensor could know that the pose is wrong."""

    @classmethod
    def of(cls, drive: Drive) -> Trial:
        return cls(drive, list(drive.epochs()), drive.odometry, drive.imu)

    @property
    def seconds(self) -> Array:
        """(N,) of the epochs' stamps."""
        return self.drive.scene.seconds(np.array([epoch.t for epoch in self.epochs]))


def rough_start(drive: Drive, rng: np.random.Generator) -> Pose:
    """An initial pose as a person gives it."""
    true = drive.truth.pose(0)
    x, y, yaw = rng.normal((*true.position[:2], true.yaw), (0.12, 0.12, 0.05))
    return Pose.planar(x, y, yaw, drive.scenario.route.height)


def results(trial: Trial) -> Iterator[Result]:
    """On default options. Each stream arrives when it would on a robot, never early."""
    localizer = Localizer(trial.drive.site, trial.drive.receiver)
    if trial.initial is not None:
        localizer.set_initial_pose(trial.initial)
    odometry, imu = deque(enumerate(trial.odometry.stamps.tolist())), deque(trial.imu or ())
    lead = _LEAD + nanoseconds(trial.early)
    for epoch in trial.epochs:
        while odometry and odometry[0][1] <= epoch.t + lead:
            index, t = odometry.popleft()
            localizer.add_odometry(t, trial.odometry.pose(index))
        while imu and imu[0][0] <= epoch.t + lead:
            localizer.add_imu(*imu.popleft())
        yield localizer.locate(epoch)


def scores(trial: Trial, found: list[Result]) -> np.recarray:
    """A record for each frame. Errors and radii are NaN where there is no pose."""
    seconds, fixes = trial.seconds, [result.pose for result in found]
    ok = np.array([fix.ok for fix in fixes], bool)
    misses, (radius, chi2) = np.full((len(fixes), 3), np.nan), np.full((2, len(fixes)), np.nan)
    true = trial.drive.truth.sample(np.array([fix.t for fix in fixes])).positions
    for n in np.flatnonzero(ok):
        misses[n] = fixes[n].pose.position - true[n]
        chi2[n] = misses[n, :2] @ np.linalg.solve(fixes[n].covariance[:2, :2], misses[n, :2])
        radius[n] = fixes[n].protection_radius or np.nan
    apart = np.zeros(len(fixes), bool)
    for begin, end in trial.unknowable:
        apart |= (seconds >= begin) & (seconds < end)
    error = np.hypot(misses[:, 0], misses[:, 1])
    outside = ok & ~(error <= radius)
    columns = {
        "seconds": seconds,
        "lamps": [len(epoch.blobs) for epoch in trial.epochs],
        "ok": ok,
        "error": error,
        "error_3d": np.linalg.norm(misses, axis=1),
        "radius": radius,
        "chi2": chi2,
        "right": error <= RIGHT,
        "apart": apart,
        "outside": outside & ~apart,
        "gross": outside & ~apart & (error > GROSS),
    }
    return np.rec.fromarrays(list(columns.values()), names=list(columns))
