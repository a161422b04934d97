"""A rough mount, lag and scale between the camera's fixes and the base's own poses, to start a fit from."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial.transform import Rotation

from vlp_localizer.commissioning.calibrate.sightings import Sightings, first_fixes
from vlp_localizer.commissioning.calibrate.track import Track, apparent_lag, best_lag, times, travel, turns
from vlp_localizer.model import rotations
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, nanoseconds

_BASELINE = nanoseconds(0.6)
_LEAST_TRAVEL = 0.05
_MOST_PAIRS = 1500
_FEWEST = 5
_WILD_TILT = np.radians(12.0)
_WILD_HEIGHT = 0.15


@dataclass(frozen=True, eq=False)
class Guess:
    mount: Pose
    lag: float = 0.0
    """Seconds to add to the camera's stamps."""
    scale: float = 1.0
    """Units of the site in a metre of the base's."""


def first_poses(
    sightings: Sightings, site: Site, receiver: Receiver, base: Track | None
) -> tuple[Trajectory, Guess]:
    """map_from_optical for as many pictures as can be placed, with `base` filling in between the fixes."""
    fixes, guess = first_fixes(sightings, site, receiver), Guess(receiver.base_from_sensor)
    if base is None:
        return fixes, guess
    if len(fixes) < len(sightings) / 2:
        assert receiver.camera is not None
        guess = _aligned(fixes, base, guess.mount)
        up = base.at(sightings.stamps + nanoseconds(guess.lag)).rotations[:, 2]
        upright = Receiver(replace(receiver.camera, mount=guess.mount), receiver.photodiode)
        fixes = first_fixes(sightings, site, upright, up)
    guess = _aligned(fixes, base, receiver.base_from_sensor)
    base = base.shifted(-guess.lag)
    fixes = fixes[base.covers(fixes.stamps)] if base.covers(fixes.stamps).any() else fixes
    stamps = sightings.stamps[base.covers(sightings.stamps)]
    return (_reckoned(fixes, base, guess, stamps) if len(fixes) and len(stamps) else fixes), guess


def _aligned(fixes: Trajectory, base: Track, stated: Pose) -> Guess:
    if len(fixes) < _FEWEST:
        return Guess(stated)
    first = np.arange(len(fixes))[:: len(fixes) // _MOST_PAIRS + 1]
    second = np.minimum(np.searchsorted(fixes.stamps, fixes.stamps[first] + _BASELINE), len(fixes) - 1)
    before, after = fixes[first], fixes[second]
    lag = _lag(before, after, base)
    start, end = (base.at(poses.stamps + nanoseconds(lag)) for poses in (before, after))
    seen, driven = travel(before, after), travel(start, end)
    lengths = np.linalg.norm([seen, driven], axis=2) + 1e-9
    moved = lengths[1] > _LEAST_TRAVEL
    moved &= moved.sum() >= _FEWEST
    in_optical = np.concatenate([before.rotations[:, 2], rotations.unit(seen[moved] + 1e-12)])
    in_base = np.concatenate([start.rotations[:, 2], rotations.unit(driven[moved])])
    scale = float(np.median(lengths[0, moved] / lengths[1, moved])) if moved.any() else 1.0
    return Guess(Pose(_wahba(in_base, in_optical, stated.rotation), stated.position), lag, scale)


def _lag(before: Trajectory, after: Trajectory, base: Track) -> float:
    """From the turns and the distances, which hardly depend on the mount."""
    turned, moved = turns(before, after), np.linalg.norm(after.positions - before.positions, axis=1)
    clock = (base.poses.stamps - before.stamps[0]).astype(float)
    courses = np.unwrap(rotations.yaw(base.poses.rotations)), *base.poses.positions.T
    ends = np.array([before.stamps, after.stamps]) - before.stamps[0]

    def misses(lag: float) -> Array:
        at = ends + nanoseconds(lag)
        turn, *shift = (np.diff(np.interp(at, clock, c, np.nan, np.nan), axis=0)[0] for c in courses)
        driven = np.linalg.norm(shift, axis=0)
        going = driven > _LEAST_TRAVEL
        scale = np.median(moved[going] / driven[going]) + 1e-9 if going.any() else 1.0
        return np.minimum(np.hypot(turn - turned, driven - moved / scale), 0.5)

    return best_lag(misses, apparent_lag(np.append(before.stamps, after.stamps[-1]), base.poses.stamps))


def _wahba(in_base: Array, in_optical: Array, stated: Array) -> Array:
    """base_from_optical that takes most directions to their partners; as stated where they are silent."""
    in_base, in_optical = np.concatenate([in_base, np.eye(3)]), np.concatenate([in_optical, stated])
    usual = np.append(np.ones(len(in_base) - 3), [0.01] * 3)
    rotation, weights = stated, usual
    for _ in range(4):
        rotation = Rotation.align_vectors(in_base, in_optical, weights)[0].as_matrix()
        weights = usual / (1 + (np.linalg.norm(in_base - in_optical @ rotation.T, axis=1) / 0.1) ** 2)
    return rotation


def _reckoned(fixes: Trajectory, base: Track, guess: Guess, stamps: Array) -> Trajectory:
    """Each picture follows the base from the nearest fix whose tilt and height suit a floor or a ramp."""

    def expected(at: Array) -> Trajectory:
        poses = base.at(at).carrying(guess.mount)
        return replace(poses, positions=poses.positions * guess.scale)

    there = expected(fixes.stamps)
    tilts = np.linalg.norm(fixes.rotations[:, 2] - there.rotations[:, 2], axis=1)
    heights = (fixes.positions - there.positions)[:, 2] / guess.scale
    sound = (tilts < _WILD_TILT) & (
        np.abs(heights - median_filter(heights, 21, mode="mirror")) < _WILD_HEIGHT
    )
    fixes = fixes[sound] if sound.mean() > 0.3 else fixes
    anchors = fixes[Track(fixes).nearest(stamps)]
    there, here = expected(anchors.stamps), expected(stamps)
    turn = anchors.rotations @ there.rotations.transpose(0, 2, 1)
    positions = anchors.positions + times(turn, here.positions - there.positions)
    return Trajectory(stamps, turn @ here.rotations, positions)
