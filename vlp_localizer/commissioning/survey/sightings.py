"""A drive reduced to what the survey needs: keyframes, and the rays seen from them."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from vlp_localizer.commissioning.survey.odometer import Odometer, travel
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.measurements import Blob, Reading
from vlp_localizer.model.motion import Odometry
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.result import Result
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, InputError

logger = logging.getLogger(__name__)

_SHORTEST_STEP = 0.07  # Metres plus radians. Pictures from one spot repeat the same errors.
_LONGEST_STEP = 0.35  # A long drive is thinned, but to no more than this, or lamps pass unseen.
_ENOUGH_KEYFRAMES = 1000
_SHORTEST_DRIVE = 0.5
_STILL = 0.005  # Radians.
_LOWEST_PLAIN = np.sin(np.radians(20.0))  # Nearer the horizon lie windows, and lamps that run together.


@dataclass(frozen=True, eq=False)
class Keyframe:
    t: int
    odometry: Odometry
    blobs: tuple[Blob, ...]
    readings: tuple[Reading, ...] = ()


@dataclass(frozen=True, eq=False)
class Sightings:
    """S blobs in K keyframes."""

    camera: Camera
    lens: Lens
    mount: Pose
    odometer: Odometer
    keyframes: Sequence[Keyframe]
    seconds: Array  # (K,) as stamped, on the odometer's clock
    blobs: Sequence[Blob]
    frames: Array  # (S,) rising index into the keyframes
    names: tuple[dict[Any, int], dict[Any, int]]
    """A number for each LED id, and for each channel, of the site and the drive."""
    marks: Array  # (S, 2) the numbers of the id and the channel that a blob shows; -1 for none

    @cached_property
    def pixels(self) -> Array:
        return _pixels(self.blobs)

    @cached_property
    def sigmas(self) -> Array:
        """(S,) pixels."""
        return np.hypot(self.camera.pixel_sigma, [blob.sigma for blob in self.blobs])

    @cached_property
    def bearings(self) -> tuple[Array, Array]:
        """(S, 3) rays in the optical frame, and (S, 2, 3) weights as `sight.misses` takes them."""
        rays, jacobians = self.lens.bearings_and_jacobians(self.pixels)
        return rays, jacobians / self.sigmas[:, None, None]

    @cached_property
    def planes(self) -> Array:
        """(S, 3) normals of the planes through the camera and each blob's long axis; NaN if it shows none."""
        angles = np.array([blob.direction for blob in self.blobs], float)
        return (np.c_[-np.sin(angles), np.cos(angles)][:, None] @ self.bearings[1])[:, 0]

    @cached_property
    def delays(self) -> Array:
        return self.camera.readout_delays(self.pixels)

    @cached_property
    def travel(self) -> Array:
        """(K,) metres plus radians since the start: what odometry errors grow with."""
        return travel(self.odometer.at(self.seconds))


def alike(first: Array, second: Array) -> Array:
    """(..., 2) marks twice -> (...) bool: they may be of one lamp."""
    return ((first == second) | (first < 0) | (second < 0)).all(-1)


def keyframes(results: Iterable[Result]) -> list[Keyframe]:
    """The epochs that have odometry. Pictures are not kept."""
    kept: list[Keyframe] = []
    epochs = without = 0
    for result in results:
        epochs += 1
        if result.odometry is None:
            without += 1
        elif not kept or result.t > kept[-1].t:
            kept.append(Keyframe(result.t, result.odometry, result.blobs, result.readings))
    if not kept:
        raise InputError(
            f"none of the {epochs} epochs has odometry; give --odometry FILE.tum on the same clock, "
            "or a bag with TF from odom to the base"
        )
    if without > epochs / 10:
        logger.warning("%d of %d epochs have no odometry, and are left out", without, epochs)
    if np.ptp([frame.odometry.odom_from_base.position for frame in kept], axis=0).max() < _SHORTEST_DRIVE:
        raise InputError("the robot hardly moves; a survey needs a drive that passes under each lamp")
    return kept


def sightings(frames: Sequence[Keyframe], site: Site, receiver: Receiver, map_from_odom: Pose) -> Sightings:
    """Of frames that lie a little apart."""
    camera, mount = receiver.camera, receiver.base_from_sensor
    if camera is None or camera.lens is None:
        raise InputError("a survey needs a camera, with its size and intrinsics in the receiver file")
    odometer = Odometer([frame.t for frame in frames], [frame.odometry for frame in frames], map_from_odom)
    picked = _apart(odometer.at(odometer.seconds))
    frames, seconds = [frames[index] for index in picked], odometer.seconds[picked]
    blobs = [blob for frame in frames for blob in frame.blobs]
    indices = np.repeat(np.arange(len(frames)), [len(frame.blobs) for frame in frames])
    said: list[tuple[Any, Any]] = [_said(blob, site) for blob in blobs]
    ids = dict.fromkeys([*site.by_id, *(led for led, _ in said)])
    channels = dict.fromkeys([*site.channels, *(channel for _, channel in said)])
    first, second = ({name: n for n, name in enumerate(all_) if name is not None} for all_ in (ids, channels))
    marks: Array = np.array([(first.get(led, -1), second.get(channel, -1)) for led, channel in said], int)
    marks, ups = marks.reshape(-1, 2), odometer.attitudes(seconds)[0][indices, 2] @ mount.rotation
    rays, plain = camera.lens.bearings(_pixels(blobs)), (marks < 0).all(1)
    rows = np.flatnonzero((rays * ups).sum(1) > np.where(plain, _LOWEST_PLAIN, -1.0))
    rows = rows[~(plain[rows] & _riding(rays[rows], indices[rows]))]
    if not len(rows):
        raise InputError("no lamp is seen overhead in any picture; check the camera's mount, and `vlp view`")
    blobs, names = [blobs[row] for row in rows], (first, second)
    return Sightings(
        camera, camera.lens, mount, odometer, frames, seconds, blobs, indices[rows], names, marks[rows]
    )


def _pixels(blobs: Sequence[Blob]) -> Array:
    return np.array([(blob.u, blob.v) for blob in blobs], float).reshape(-1, 2)


def _riding(rays: Array, frames: Array) -> Array:
    """(S,) bool: the blob stays where it is in the picture while the robot moves, so it is on the robot."""
    tree = cKDTree(np.c_[rays, frames])
    gaps = [tree.query(np.c_[rays, frames + skip], distance_upper_bound=_STILL)[0] for skip in (-4, 4)]
    return np.isfinite(gaps).any(0)


def _apart(track: Array) -> list[int]:
    step = np.clip(travel(track)[-1] / _ENOUGH_KEYFRAMES, _SHORTEST_STEP, _LONGEST_STEP)
    picked = [0]
    for index, pose in enumerate(track):
        moved = pose - track[picked[-1]]
        if np.linalg.norm(moved[:3]) + abs(moved[3]) >= step:
            picked.append(index)
    return picked


def _said(blob: Blob, site: Site) -> tuple[int | None, int | None]:
    """The id and the channel that a blob's light gives."""
    led, channel = blob.led, blob.channels[0] if blob.channels else None
    if led is None and channel is not None:
        led = site.sole_led_on(channel)
    return led, site.channel_of(site.by_id[led]) if led is not None and led in site.by_id else channel
