"""The unknowns of the adjustment, and how a step changes them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vlp_localizer.commissioning.survey.sightings import Sightings
from vlp_localizer.model import rotations
from vlp_localizer.model.types import SECOND, Array

# Places in `Network.biases`: what is wrong with the odometry and the mount throughout the drive.
SCALE, SKEW, DRIFT, TILT, OFFSET = 0, 1, slice(2, 5), slice(5, 8), slice(8, 11)
BIASES = 11
_UP = np.array([0.0, 0.0, 1.0])


@dataclass(frozen=True, eq=False)
class Network:
    """K keyframes and M points. A keyframe's rotation is its heading times its tilt times the odometry's."""

    seen: Sightings
    poses: Array  # (K, 6): position, tilt about the odometry's x and y, heading
    points: Array  # (M, 3)
    point_of: Array  # (S,) the point that each sighting shows; -1 for none
    biases: Array
    """SCALE: share by which the odometry is long. SKEW: radians between its heading and the camera's.
    DRIFT: heading error per metre, per radian and per second. TILT: the mount's error, in the base frame.
    OFFSET: from the odometry's x and y to the map's, and the map's z at the first keyframe."""
    velocities: Array | None = None
    """(K, 6) in the base frame: linear, then the sway that the odometry does not report."""

    @classmethod
    def on_odometry(cls, seen: Sightings) -> Network:
        biases = np.zeros(BIASES)
        biases[OFFSET][2] = seen.odometry.positions[0, 2]
        poses = np.pad(seen.odometry.positions, ((0, 0), (0, 3)))
        return cls(seen, poses, np.zeros((0, 3)), np.full(len(seen.frames), -1), biases)

    def with_velocities(self) -> Network:
        """From the path as it is now, for the rolling shutter.

        The trajectory's own would not do: a localizer's jumps add noise in metres to the rays' origins,
        which the fit would shrink by inflating the whole map.
        """
        odometry = self.seen.odometry
        seconds = (odometry.stamps - odometry.stamps[0]) / SECOND
        linear = np.gradient(self.poses[:, None, :3], seconds, axis=0) @ self.rotations
        sway = np.gradient(self.poses[:, None, 3:5] @ odometry.rotations[:, :2], seconds, axis=0)
        return replace(self, velocities=np.concatenate([linear, sway], axis=2)[:, 0])

    @property
    def first_point_column(self) -> int:
        """Unknowns are ordered: poses, points, biases."""
        return self.poses.size

    @property
    def first_bias_column(self) -> int:
        return self.poses.size + self.points.size

    @cached_property
    def headings(self) -> Array:
        """(K, 3, 3)."""
        return rotations.exp(self.poses[:, 5:] * _UP)

    @cached_property
    def rotations(self) -> Array:
        """(K, 3, 3) map_from_base."""
        tilts = rotations.exp(self.poses[:, 3:] * (1.0, 1.0, 0.0))
        return self.headings @ tilts @ self.seen.odometry.rotations

    @cached_property
    def exposed(self) -> tuple[Array, Array]:
        """For each sighting, at its own row's time: map_from_base (S, 3, 3) and the camera's place (S, 3)."""
        frames = self.seen.frames
        turns, arms = self.rotations[frames], self.seen.origins
        if self.velocities is not None:
            moves = self.velocities[frames] * self.seen.delays[:, None]
            turns, arms = turns @ rotations.exp(moves[:, 3:]), arms + moves[:, :3]
        return turns, self.poses[frames, :3] + (turns @ arms[..., None])[..., 0]

    @property
    def lines(self) -> tuple[Array, Array]:
        """Origins (S, 3) and directions (S, 3) of all sightings in the map."""
        turns, origins = self.exposed
        return origins, (turns @ self.seen.rays[..., None])[..., 0]

    @cached_property
    def used(self) -> Array:
        """The indices of the sightings that show a point."""
        return np.flatnonzero(self.point_of >= 0)

    @cached_property
    def counts(self) -> Array:
        """(M,) sightings of each point."""
        return np.bincount(self.point_of[self.used], minlength=len(self.points))

    @cached_property
    def first_sightings(self) -> Array:
        """(M,) index of each point's first sighting. Every point has one."""
        return self.used[np.unique(self.point_of[self.used], return_index=True)[1]]

    @property
    def keys(self) -> Array:
        """(M,) index into `seen.labels`."""
        return self.seen.keys[self.first_sightings]

    def keeping(self, keep: Array) -> Network:
        """With only the points where `keep` (M,) is true."""
        renumbered = np.append(np.where(keep, np.cumsum(keep) - 1, -1), -1)
        return replace(self, points=self.points[keep], point_of=renumbered[self.point_of])

    def moved(self, yaw: float, shift: Array) -> Network:
        """Turned about the map's z axis, then shifted."""
        turn = rotations.about_z(yaw)
        poses, biases = self.poses.copy(), self.biases.copy()
        poses[:, :3] = poses[:, :3] @ turn.T + shift
        poses[:, 5] += yaw
        biases[OFFSET] += shift
        return replace(self, poses=poses, points=self.points @ turn.T + shift, biases=biases)

    def stepped(self, step: Array) -> Network:
        poses, points, biases = np.split(step, [self.first_point_column, self.first_bias_column])
        return replace(
            self,
            poses=self.poses + poses.reshape(-1, 6),
            points=self.points + points.reshape(-1, 3),
            biases=self.biases + biases,
        )

    def bent(self, step: Array) -> Network:
        """The same step to first order, but the path bends like a chain and takes its points along.

        Undoing a long drive's drift takes whole turns, which `stepped` would make by stretching the path.
        """
        straight = self.stepped(step)
        turns = straight.poses[:, 5] - self.poses[:, 5]

        def swung(before: Array, after: Array, turn: Array) -> Array:
            without_turn = after - turn[:, None] * np.cross(_UP, before)
            return (rotations.exp(turn[:, None] * _UP) @ without_turn[..., None])[..., 0]

        old, new = self.poses[:, :3], straight.poses[:, :3]
        links = swung(np.diff(old, axis=0), np.diff(new, axis=0), (turns[1:] + turns[:-1]) / 2)
        places = np.cumsum(np.concatenate([new[:1], links]), axis=0)
        home = self.seen.frames[self.first_sightings]
        points = places[home] + swung(self.points - old[home], straight.points - new[home], turns[home])
        return replace(straight, poses=np.concatenate([places, straight.poses[:, 3:]], axis=1), points=points)
