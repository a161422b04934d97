"""Bundle adjustment of the camera's poses against pixels, and against odometry or truth. No RSS enters it.

Unknowns, all corrections: `pose` (a shift and a turn in the optical frame), `led` (metres in the map),
`readout` (relative change of the row time), `lens` (relative focal length, principal point in radians,
radial term), `mount` (a shift and a turn in the base frame), `lag` (seconds), and `wheels` (the odometry's
scale, its scale of turns, and its drift in radians a metre).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vlp_localizer.commissioning.calibrate.hand_eye import Guess, first_poses
from vlp_localizer.commissioning.calibrate.sightings import ROUGH_BEARING, Sightings
from vlp_localizer.commissioning.calibrate.track import Track, stepped, times
from vlp_localizer.commissioning.least_squares import SHARED, Linear, Model, Term, Unknown
from vlp_localizer.model import rotations
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array

_LEAST_PIXEL_SIGMA = 0.05
_LEAST_MAP_SIGMA = 3e-4
_LENS_SPREAD = np.array([0.2, 0.05, 0.05, 0.2])
_MOUNT_SPREAD = np.array([0.5, 0.5, 0.5, 3.0, 3.0, 3.0])
_WHEELS_SPREAD = np.array([10.0, 0.1, 0.05])
_VAGUE = 0.06
"""Metres of standard deviation past which a pose cannot serve as truth."""


@dataclass(frozen=True, eq=False)
class Bundle:
    model: Model
    sightings: Sightings
    """Of the pictures that have a pose."""
    start: Trajectory
    rows: Array
    """The map's row for each row of the unknown `led`."""
    stated_mount: Pose

    @property
    def poses(self) -> Trajectory:
        return stepped(self.start, self.model["pose"])

    @property
    def mount(self) -> Pose:
        return _mounted(self.stated_mount, self.model["mount"])

    @property
    def lag(self) -> float:
        return float(self.model["lag"][0, 0])

    @property
    def sighted(self) -> Array:
        """For each row of the term `pixels`, its row of the unknown `led`."""
        return self.model.terms["pixels"].uses[1][1]

    def track(self) -> Track:
        """The poses that are good enough to serve as truth, at the camera's own stamps."""
        information, places = Linear(self.model).information.tocsr(), self.model.columns["pose"]
        pairs = np.repeat(places, 6, axis=1).ravel(), np.tile(places, 6).ravel()
        covariances = np.linalg.inv(np.asarray(information[pairs]).reshape(-1, 6, 6))
        fitting = np.full(self.sightings.seen.shape, False)
        sigmas = np.linalg.norm(self.model.errors("pixels"), axis=1) / self.model.terms["pixels"].scale
        fitting[self.sightings.seen] = sigmas < 5.0
        good = np.trace(covariances[:, :3, :3], axis1=1, axis2=2) < _VAGUE**2
        good &= 2 * fitting.sum(1) > self.sightings.seen.sum(1)
        checked = good & (fitting.sum(1) > 3)
        if len(self.model.terms) == 1 and 2 * checked.sum() > good.sum():
            good = checked  # Three bearings alone fit the wrong one of their poses just as well.
        return Track(self.poses[good], covariances[good])


def bundle(
    sightings: Sightings, site: Site, receiver: Receiver, base: Trajectory | None, is_truth: bool = False
) -> Bundle | None:
    """Not yet fitted. `base` is odometry or truth. None if no picture gives a pose."""
    track = None if base is None else Track(base)
    start, guess = first_poses(sightings, site, receiver, track)
    if not len(start) and track is not None and is_truth:
        start = track.at(sightings.stamps[track.covers(sightings.stamps)]).carrying(guess.mount)
    sightings = sightings[np.isin(sightings.stamps, start.stamps)]
    if not sightings.seen.any():
        return None
    track = track and track.shifted(-guess.lag)
    if track is not None and (len(start) < 3 or not track.covers(start.stamps).all()):
        track, guess = None, Guess(receiver.base_from_sensor)
    moving = Track(start, np.zeros(0)) if track is None else Track(track.poses.carrying(guess.mount))
    twists = moving.twists(start.stamps) * np.repeat([guess.scale, 1.0], 3)
    rows, index = np.unique(sightings.rows[sightings.seen], return_inverse=True)
    stated = receiver.base_from_sensor
    terms = {"pixels": _pixels(sightings, site, receiver, start, twists, index)}
    if track is not None:
        terms |= (_truth if is_truth else _odometry)(start, track, stated, guess.lag)
    turn = Pose(guess.mount.rotation @ stated.rotation.T).rotation_vector
    unknowns = {
        "pose": Unknown.zeros((len(start), 6), 3.0),
        "led": Unknown.zeros((len(rows), 3), np.maximum(site.map.sigmas[rows], _LEAST_MAP_SIGMA)[:, None]),
        "readout": Unknown.zeros((1, 1), 0.5, bool(receiver.camera and receiver.camera.row_rate_hz)),
        "lens": Unknown.zeros((1, 4), _LENS_SPREAD, False),
        "mount": Unknown.zeros((1, 6), _MOUNT_SPREAD, track is not None),
        "lag": Unknown.zeros((1, 1), 0.3 + 10 * abs(guess.lag), track is not None),
        "wheels": Unknown.zeros((1, 3), _WHEELS_SPREAD, "travel" in terms),
    }
    model = Model(unknowns, terms).changed("led", heavy_tailed=True)
    model = model.changed("mount", values=np.append(np.zeros(3), turn)[None])
    model = model.changed("lag", values=np.array([[guess.lag]]))
    model = model.changed("wheels", values=np.array([[guess.scale - 1.0, 0.0, 0.0]]))
    return Bundle(model, sightings, start, rows, stated)


def _mounted(stated: Pose, change: Array) -> Pose:
    return Pose(rotations.exp(change[0, 3:]) @ stated.rotation, stated.position + change[0, :3])


def _pixels(
    sightings: Sightings, site: Site, receiver: Receiver, start: Trajectory, twists: Array, index: Array
) -> Term:
    """Errors in pixels. A blob that says it is less sharp than the usual one counts for less."""
    camera, seen = receiver.camera, sightings.seen
    assert camera is not None and camera.lens is not None
    frames, pixels, extra = seen.nonzero()[0], sightings.pixels[seen], sightings.sigmas[seen]
    bearings, weights = camera.lens.bearings_and_jacobians(pixels)
    weights = weights / np.maximum(extra / max(3 * np.median(extra), 0.3), 1.0)[:, None, None]
    radii = bearings[:, 2:] ** -2 - 1
    inverse = start.rotations[frames].transpose(0, 2, 1).copy()
    spokes = site.map.positions[sightings.rows[seen]] - start.positions[frames]
    points = times(inverse, spokes)
    drift = twists[frames, :3] + np.cross(twists[frames, 3:], points)
    skews = camera.readout_delays(pixels)[:, None] * drift

    def errors(pose: Array, led: Array, readout: Array, lens: Array) -> Array:
        rays = times(rotations.exp(-pose[:, 3:]), times(inverse, spokes + led) - pose[:, :3])
        rays -= skews * (1 + readout)
        rays[:, :2] += rays[:, :2] * (lens[:, :1] + lens[:, 3:] * radii) + rays[:, 2:] * lens[:, 1:3]
        return times(weights, rotations.unit(rays))

    uses = (("pose", frames), ("led", index), ("readout", SHARED), ("lens", SHARED))
    return Term(errors, uses, 3 * ROUGH_BEARING * camera.lens.fx, _LEAST_PIXEL_SIGMA, camera.pixel_sigma)


def _truth(start: Trajectory, truth: Track, stated: Pose, first_lag: float) -> dict[str, Term]:
    poses, twists = truth.at(start.stamps), truth.twists(start.stamps)

    def pair(pose: Array, mount: Array, lag: Array) -> tuple[Trajectory, Trajectory]:
        return stepped(start, pose), stepped(poses, twists * (lag - first_lag)).carrying(
            _mounted(stated, mount)
        )

    def place(*values: Array) -> Array:
        own, true = pair(*values)
        return own.positions - true.positions

    def attitude(*values: Array) -> Array:
        own, true = pair(*values)
        return rotations.log(own.rotations @ true.rotations.transpose(0, 2, 1))

    uses = (("pose", np.arange(len(start))), ("mount", SHARED), ("lag", SHARED))
    return {"place": Term(place, uses, 0.05, 5e-4), "attitude": Term(attitude, uses, 0.02, 2e-4)}


def _odometry(start: Trajectory, odometry: Track, stated: Pose, first_lag: float) -> dict[str, Term]:
    """Errors of travel and turn in units of `Options`' odometry noise, and of tilt in radians."""
    poses, twists = odometry.at(start.stamps), odometry.twists(start.stamps)
    count = len(start)
    first, second = start[np.arange(count - 1)], start[np.arange(1, count)]
    back = poses.rotations[:-1].transpose(0, 2, 1)
    shift, turn = times(back, np.diff(poses.positions, axis=0)), back @ poses.rotations[1:]
    length, angle = np.linalg.norm(shift, axis=1, keepdims=True), rotations.yaw(turn)[:, None]
    # How a step changes when both its ends are taken later.
    shift_rate = times(turn, twists[1:, :3]) - twists[:-1, :3] - np.cross(twists[:-1, 3:], shift)
    angle_rate = np.diff(twists[:, 5:], axis=0)
    effort = np.sqrt(length + 0.3 * np.abs(angle) + 0.005)

    def travel(a: Array, b: Array, mount: Array, lag: Array, wheels: Array) -> Array:
        before, after, on = stepped(first, a), stepped(second, b), _mounted(stated, mount)
        seen = times(before.rotations.transpose(0, 2, 1), after.positions - before.positions) @ on.rotation.T
        driven = shift + shift_rate * (lag - first_lag) + turn @ on.position - on.position
        return (seen / (1 + wheels[:, :1]) - driven) / (Options.odometry_sigma * effort)

    def heading(a: Array, b: Array, lag: Array, wheels: Array) -> Array:
        seen = rotations.yaw(stepped(second, b).rotations @ stepped(first, a).rotations.transpose(0, 2, 1))
        driven = angle * (1 + wheels[:, 1:2]) + wheels[:, 2:] * length + angle_rate * (lag - first_lag)
        return 2 * np.sin((seen[:, None] - driven) / 2) / (Options.odometry_yaw_sigma * effort)

    def tilt(pose: Array, mount: Array) -> Array:
        up = stepped(start, pose).rotations[:, 2] @ _mounted(stated, mount).rotation.T
        return (up - poses.rotations[:, 2])[:, :2]

    ends, every = (("pose", np.arange(count - 1)), ("pose", np.arange(1, count))), np.arange(count)
    mount, lag, wheels = ("mount", SHARED), ("lag", SHARED), ("wheels", SHARED)
    return {
        "travel": Term(travel, (*ends, mount, lag, wheels), 3.0, 0.25),
        "heading": Term(heading, (*ends, lag, wheels), 3.0, 0.25),
        "tilt": Term(tilt, (("pose", every), mount), 0.02, np.radians(Options.tilt_sigma_deg)),
    }
