"""Rigid transforms, alone and as a function of time."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.spatial.transform import Rotation

from vlp_localizer.model import rotations
from vlp_localizer.model.types import Array, InputError

FARTHEST = 1e8
"""Metres from the origin. UTM coordinates fit."""


@dataclass(frozen=True, eq=False)
class Pose:
    """`a_from_b`: takes points in frame b to frame a. Equally, the pose of b in a."""

    rotation: Array = field(default_factory=lambda: np.eye(3))
    position: Array = field(default_factory=lambda: np.zeros(3))

    @classmethod
    def from_quaternion(cls, position: Sequence[float] | Array, xyzw: Sequence[float] | Array) -> Pose:
        x, y, z, w = map(float, xyzw)
        if not 0 < (length := x * x + y * y + z * z + w * w) < math.inf:
            raise InputError(f"({x:g}, {y:g}, {z:g}, {w:g}) is not a quaternion")
        k = 2 / length
        rotation = (
            (1 - k * (y * y + z * z), k * (x * y - z * w), k * (x * z + y * w)),
            (k * (x * y + z * w), 1 - k * (x * x + z * z), k * (y * z - x * w)),
            (k * (x * z - y * w), k * (y * z + x * w), 1 - k * (x * x + y * y)),
        )
        return cls(np.array(rotation), np.array(position, float))

    @classmethod
    def from_rpy(cls, position: Sequence[float] | Array, rpy: Sequence[float] | Array) -> Pose:
        """Roll, pitch and yaw in radians about the fixed x, y and z axes, as in URDF."""
        return cls(Rotation.from_euler("xyz", np.array(rpy, float)).as_matrix(), np.array(position, float))

    @classmethod
    def planar(cls, x: float, y: float, yaw: float, z: float = 0.0) -> Pose:
        return cls(rotations.about_z(yaw), np.array([x, y, z], float))

    @property
    def quaternion(self) -> Array:
        """x, y, z, w with w >= 0."""
        x, y, z = self.rotation_vector.tolist()
        angle = math.hypot(x, y, z)
        k = math.sin(angle / 2) / angle if angle else 0.0
        return np.array((k * x, k * y, k * z, math.cos(angle / 2)))

    @property
    def rpy(self) -> Array:
        r = self.rotation
        pitch = np.arctan2(-r[2, 0], np.hypot(r[0, 0], r[1, 0]))
        if np.hypot(r[0, 0], r[1, 0]) < 1e-9:  # Gimbal lock: roll and yaw are one turn, given as yaw.
            return np.array([0.0, pitch, np.arctan2(-r[0, 1], r[1, 1])])
        return np.array([np.arctan2(r[2, 1], r[2, 2]), pitch, self.yaw])

    @property
    def yaw(self) -> float:
        return math.atan2(self.rotation[1, 0], self.rotation[0, 0])

    @property
    def rotation_vector(self) -> Array:
        """Axis times angle. SciPy takes ten times as long, so it serves only near a half turn."""
        (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = self.rotation.tolist()
        axis = (zy - yz, xz - zx, yx - xy)
        sine, cosine = math.hypot(*axis), xx + yy + zz - 1
        if cosine < -1.9:
            return Rotation.from_matrix(np.array(self.rotation)).as_rotvec()
        return np.array(axis) * (math.atan2(sine, cosine) / sine if sine else 0.0)

    def check(self, what: str) -> None:
        """Refuses a pose that no robot has."""
        x, y, z = self.position.tolist()
        if not (abs(x) <= FARTHEST and abs(y) <= FARTHEST and abs(z) <= FARTHEST):
            raise InputError(f"{what} is at ({x:g}, {y:g}, {z:g}), which is not within {FARTHEST:g} m")
        if not math.isfinite(sum(self.rotation.ravel().tolist())):
            raise InputError(f"{what} has a rotation that is not finite")

    def inverse(self) -> Pose:
        return Pose(self.rotation.T, -self.position.dot(self.rotation))

    def __matmul__(self, other: Pose) -> Pose:
        return Pose(self.rotation.dot(other.rotation), self.rotation.dot(other.position) + self.position)

    def apply(self, points: Array) -> Array:
        """(..., 3) points in frame b -> frame a."""
        return points @ self.rotation.T + self.position


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Poses at strictly rising times: stamps (N,) int64 ns, rotations (N, 3, 3), positions (N, 3)."""

    stamps: Array
    rotations: Array
    positions: Array

    @classmethod
    def from_poses(cls, stamped: Iterable[tuple[int, Pose]]) -> Trajectory:
        """Sorts by time. Of poses with one stamp, the last counts."""
        by_stamp = dict(stamped)
        stamps = sorted(by_stamp)
        return cls(
            np.array(stamps, dtype=np.int64),
            np.array([by_stamp[t].rotation for t in stamps]).reshape(-1, 3, 3),
            np.array([by_stamp[t].position for t in stamps]).reshape(-1, 3),
        )

    def __len__(self) -> int:
        return len(self.stamps)

    def __getitem__(self, rows: Array) -> Trajectory:
        """The poses at (M,) indices, or under an (N,) mask."""
        return Trajectory(self.stamps[rows], self.rotations[rows], self.positions[rows])

    def carrying(self, mount: Pose) -> Trajectory:
        """The poses of a frame that is fixed at `mount` in the moving one."""
        return Trajectory(
            self.stamps, self.rotations @ mount.rotation, self.positions + self.rotations @ mount.position
        )

    def pose(self, index: int) -> Pose:
        return Pose(self.rotations[index], self.positions[index])

    def covers(self, stamps: Array) -> Array:
        """(M,) bool: the stamp lies between the first pose and the last."""
        if not len(self):
            return np.zeros(len(stamps), bool)
        return (stamps >= self.stamps[0]) & (stamps <= self.stamps[-1])

    def sample(self, stamps: Array) -> Trajectory:
        """Interpolated at (M,) stamps. Beyond either end, the end pose holds: see `covers`."""
        stamps = np.asarray(stamps, dtype=np.int64)
        last = len(self) - 1
        before = np.clip(np.searchsorted(self.stamps, stamps, side="right") - 1, 0, last)
        after = np.minimum(before + 1, last)
        span = np.maximum(self.stamps[after] - self.stamps[before], 1)
        share = np.clip((stamps - self.stamps[before]) / span, 0.0, 1.0)[:, None]
        start = self.rotations[before]
        if not len(stamps):
            return Trajectory(stamps, start, self.positions[before])
        turn = Rotation.from_matrix(start.transpose(0, 2, 1) @ self.rotations[after]).as_rotvec()
        return Trajectory(
            stamps,
            start @ rotations.exp(share * turn),
            self.positions[before] + share * (self.positions[after] - self.positions[before]),
        )

    def at(self, stamp: int) -> Pose:
        return self.sample(np.array([stamp])).pose(0)
