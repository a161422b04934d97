"""The path and the lamps as they are known so far, and which sighting shows which lamp."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from vlp_localizer.commissioning.ceiling import from_above
from vlp_localizer.commissioning.survey.odometer import UP
from vlp_localizer.commissioning.survey.sightings import Sightings
from vlp_localizer.model import rotations, sight
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.types import Array

_LEAST_VOTES = 2


@dataclass(frozen=True, eq=False)
class Network:
    """K keyframes and M points. A point is one pass under a lamp, until the passes are joined."""

    seen: Sightings
    pose: Array  # (K, 6): position, the floor's tilt about the map's x and y, heading
    point: Array  # (M, 3)
    point_of: Array  # (S,) the point that each sighting shows; -1 for none
    lag: Array  # (1, 1) seconds to add to a picture's stamp
    mount: Array = field(default_factory=lambda: np.zeros((1, 6)))
    """A shift in the base frame, then a turn in the optical frame."""
    wheels: Array = field(default_factory=lambda: np.zeros((1, 4)))
    """As `wheels.corrected` takes them."""
    offset: Array = field(default_factory=lambda: np.zeros((1, 3)))
    """From the odometry's frame to the map's."""
    lens: Array = field(default_factory=lambda: np.zeros((1, 4)))
    """The focal length's relative error, a radial term, and the principal point's shift in radians."""
    noise: Mapping[str, float] = field(default_factory=dict)
    """What has been learnt of each term's."""

    @classmethod
    def on_odometry(cls, seen: Sightings, lag: float = 0.0) -> Network:
        pose = np.insert(seen.odometer.at(seen.seconds + lag), [3, 3], 0.0, axis=1)
        return cls(seen, pose, np.zeros((0, 3)), np.full(len(seen.frames), -1), np.array([[lag]]))

    @cached_property
    def odometry(self) -> Array:
        """(K, 4) position and heading at the pictures' true times."""
        return self.seen.odometer.at(self.seen.seconds + self.lag[0, 0])

    @cached_property
    def attitudes(self) -> tuple[Array, Array]:
        return self.seen.odometer.attitudes(self.seen.seconds + self.lag[0, 0])

    @cached_property
    def path(self) -> Trajectory:
        """map_from_base."""
        return Trajectory(self.seen.seconds, on_floor(self.pose) @ self.attitudes[0], self.pose[:, :3])

    @cached_property
    def cameras(self) -> Trajectory:
        return self.path.carrying(mounted(self.seen.mount, self.mount))

    @cached_property
    def twists(self) -> Array:
        """(K, 6) of the camera, for the rolling shutter.

        The odometry's own speeds would not do: a localizer's jumps add noise in metres to the rays' origins,
        which the fit would shrink by inflating the whole map.
        """
        steps = np.diff(self.pose * (1, 1, 1, 1, 1, 0), axis=0).reshape(-1, 2, 3)
        steps = steps @ on_floor((self.pose[1:] + self.pose[:-1]) / 2) @ self.attitudes[0][1:]
        rolled = np.cumsum(np.vstack([np.zeros(6), steps.reshape(-1, 6)]), axis=0)
        twists = np.gradient(rolled, self.seen.seconds, axis=0)
        twists[:, 3:] += self.attitudes[1]
        return sight.twist_of_sensor(twists, self.seen.mount.rotation, self.seen.mount.position)

    @cached_property
    def lines(self) -> tuple[Array, Array]:
        """Origins (S, 3) and directions (S, 3) of all sightings in the map."""
        seen, cameras = self.seen, self.cameras[self.seen.frames]
        ends = np.stack([0 * seen.bearings[0], seen.bearings[0]], axis=1)
        ends = sight.exposed(ends, self.twists[seen.frames], -seen.delays[:, None])
        ends = ends @ cameras.rotations.transpose(0, 2, 1)
        return cameras.positions + ends[:, 0], rotations.unit(ends[:, 1] - ends[:, 0])

    @cached_property
    def directions(self) -> Array:
        """(S,) radians in the map of each blob's long axis, if that is level; NaN where it shows none."""
        return level_direction(self.cameras.rotations[self.seen.frames], self.seen.planes)

    @cached_property
    def used(self) -> Array:
        """The indices of the sightings that show a point."""
        return np.flatnonzero(self.point_of >= 0)

    @cached_property
    def members(self) -> list[Array]:
        """The sightings of each point, in order of time. Every point has one."""
        order = self.used[np.argsort(self.point_of[self.used], kind="stable")]
        return np.split(order, np.cumsum(self.counts))[:-1]

    @cached_property
    def counts(self) -> Array:
        """(M,) sightings of each point."""
        return np.bincount(self.point_of[self.used], minlength=len(self.point))

    @cached_property
    def spans(self) -> Array:
        """(M, 2) the first and the last keyframe that show each point."""
        return self.seen.frames[np.array([rows[[0, -1]] for rows in self.members])]

    @cached_property
    def shown(self) -> sparse.csr_matrix:
        """(M, K) ones where a keyframe shows a point."""
        places = self.point_of[self.used], self.seen.frames[self.used]
        return sparse.csr_matrix((np.ones(len(self.used)), places), (len(self.point), len(self.pose)))

    @cached_property
    def marks(self) -> Array:
        """(M, 2) what most of each point's sightings say of it, if they say anything."""
        return np.array([[_voted(votes) for votes in self.seen.marks[rows].T] for rows in self.members])

    def in_picture(self, points: Array, frames: Array) -> Array:
        """(N,) bool: each of (N, 3) points lies well inside the picture of its keyframe, and unmasked."""
        lens, cameras = self.seen.lens, self.cameras[frames]
        pixels = lens.project(sight.in_view(points[:, None], cameras.rotations, cameras.positions)[:, 0])
        return self.seen.camera.shows(pixels, 0.08 * min(lens.width, lens.height))

    def keeping(self, keep: Array) -> Network:
        """With only the points where `keep` (M,) is true."""
        renumbered = np.append(np.where(keep, np.cumsum(keep) - 1, -1), -1)
        return replace(self, point=self.point[keep], point_of=renumbered[self.point_of])

    def moved(self, factor: complex, shift: Array) -> Network:
        """Turned about the map's z axis and scaled by a complex factor, then shifted."""
        angle, scale = float(np.angle(factor)), abs(factor)
        change = Pose(scale * rotations.about_z(angle), shift)
        tilts = from_above(self.pose[:, 3:]) * factor / scale
        return replace(
            self,
            pose=np.c_[change.apply(self.pose[:, :3]), tilts.real, tilts.imag, self.pose[:, 5] + angle],
            point=change.apply(self.point),
            wheels=self.wheels + (scale - 1) * (1 + self.wheels[0, 0]) * np.eye(1, 4),
            offset=(scale * self.offset + shift) * UP,
        )


def on_floor(pose: Array) -> Array:
    """(N, 6) poses -> (N, 3, 3) their tilt times their heading."""
    return rotations.exp(pose[:, 3:] * (1 - UP)) @ rotations.exp(pose[:, 5:] * UP)


def level_direction(cameras: Array, planes: Array) -> Array:
    """(N,) radians in the map of the level lines in (N, 3) planes, from (N, 3, 3) map_from_optical."""
    normals = (cameras @ planes[..., None])[..., 0]
    return np.arctan2(normals[:, 0], -normals[:, 1])


def mounted(stated: Pose, change: Array) -> Pose:
    return Pose(stated.rotation @ rotations.exp(change[0, 3:]), stated.position + change[0, :3])


def _voted(votes: Array) -> int:
    marks, counts = np.unique(votes[votes >= 0], return_counts=True)
    clear = len(marks) and counts.max() >= _LEAST_VOTES and 2 * counts.max() > counts.sum()
    return int(marks[counts.argmax()]) if clear else -1
