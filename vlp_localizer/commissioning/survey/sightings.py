"""A drive reduced to what the survey needs: keyframes, and the rays seen from them."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vlp_localizer.model import rotations
from vlp_localizer.model.measurements import Blob, Reading
from vlp_localizer.model.motion import Odometry
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.result import Result
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, InputError

logger = logging.getLogger(__name__)

_SHORTEST_STEP = 0.07  # Metres plus radians. Pictures from one spot repeat the same errors.
_LONGEST_STEP = 0.4  # A long drive is thinned, but to no more than this, or lamps pass unseen.
_ENOUGH_KEYFRAMES = 4000
_SHORTEST_DRIVE = 0.5


@dataclass(frozen=True, eq=False)
class Keyframe:
    t: int
    odometry: Odometry
    blobs: tuple[Blob, ...]
    readings: tuple[Reading, ...] = ()


@dataclass(frozen=True)
class Label:
    """What a lamp's light says of it: its id, or only a channel that it shares, or nothing."""

    led: int | None = None
    channel: int | None = None


@dataclass(frozen=True, eq=False)
class Sightings:
    """S rays from K keyframes, in the base frame at the keyframe's time."""

    odometry: Trajectory
    labels: tuple[Label, ...]
    frames: Array  # (S,) rising index into `odometry`
    keys: Array  # (S,) index into `labels`
    delays: Array  # (S,) seconds after the keyframe; the turn in that time is in the rays, the travel is not
    origins: Array  # (S, 3)
    rays: Array  # (S, 3)
    weights: Array  # (S, 2, 3); times a predicted unit ray, gives its pixel error in sigmas

    @cached_property
    def steps(self) -> Array:
        """(K - 1, 3) by the odometry."""
        return np.diff(self.odometry.positions, axis=0)

    @cached_property
    def turns(self) -> Array:
        """(K - 1,) radians about the vertical, by the odometry."""
        return rotations.yaw(self.odometry.rotations[1:] @ self.odometry.rotations[:-1].transpose(0, 2, 1))

    @cached_property
    def travel(self) -> Array:
        """(K,) metres plus radians since the start: what odometry errors grow with."""
        return np.append(0.0, np.cumsum(np.linalg.norm(self.steps, axis=1) + np.abs(self.turns)))


def keyframes(results: Iterable[Result]) -> list[Keyframe]:
    """The epochs that have odometry and lie a little apart. Pictures are not kept."""
    kept: list[Keyframe] = []
    epochs = without = 0
    for result in results:
        epochs += 1
        if result.odometry is None:
            without += 1
        elif not kept or (result.t > kept[-1].t and _apart(kept[-1].odometry, result.odometry)):
            kept.append(Keyframe(result.t, result.odometry, result.blobs, result.readings))
    if not kept:
        raise InputError(
            f"none of the {epochs} epochs has odometry; give --odometry FILE.tum on the same clock, "
            "or a bag with TF from odom to the base"
        )
    if without > epochs / 10:
        logger.warning("%d of %d epochs have no odometry, and are left out", without, epochs)
    places = np.array([frame.odometry.odom_from_base.position for frame in kept])
    if np.ptp(places, axis=0).max() < _SHORTEST_DRIVE:
        raise InputError("the robot hardly moves; a survey needs a drive that passes under each lamp")
    step = np.linalg.norm(np.diff(places, axis=0), axis=1).mean()
    return kept[:: max(min(round(len(kept) / _ENOUGH_KEYFRAMES), int(_LONGEST_STEP / step)), 1)]


def sightings(frames: Sequence[Keyframe], site: Site, receiver: Receiver) -> Sightings:
    camera = receiver.camera
    if camera is None or camera.lens is None:
        raise InputError("a survey needs a camera, with its size and intrinsics in the receiver file")
    seen = _labelled(frames, site)
    pixels = np.array([(blob.u, blob.v) for _, blob, _ in seen]).reshape(-1, 2)
    rays, jacobians = camera.lens.bearings_and_jacobians(pixels)
    usable = np.flatnonzero(np.isfinite(rays).all(1))
    if not len(usable):
        raise InputError("no LED is identified in any picture; `vlp doctor` says why")
    indices, blobs, labels = zip(*(seen[row] for row in usable))
    key_of = {label: key for key, label in enumerate(dict.fromkeys(labels))}
    delays, mount = camera.readout_delays(pixels[usable]), receiver.base_from_sensor
    turn_rates = np.array([frame.odometry.twist.angular for frame in frames])
    turned = rotations.exp(turn_rates[list(indices)] * delays[:, None])
    base_from_optical = turned @ mount.rotation
    sigmas = np.hypot(camera.pixel_sigma, [blob.sigma for blob in blobs])
    return Sightings(
        odometry=Trajectory.from_poses((frame.t, frame.odometry.odom_from_base) for frame in frames),
        labels=tuple(key_of),
        frames=np.array(indices),
        keys=np.array([key_of[label] for label in labels]),
        delays=delays,
        origins=turned @ mount.position,
        rays=(base_from_optical @ rays[usable, :, None])[..., 0],
        weights=jacobians[usable] @ base_from_optical.transpose(0, 2, 1) / sigmas[:, None, None],
    )


def _apart(earlier: Odometry, later: Odometry) -> bool:
    first, second = earlier.odom_from_base, later.odom_from_base
    turn = rotations.angle_between(first.rotation, second.rotation)
    return bool(np.linalg.norm(second.position - first.position) + turn >= _SHORTEST_STEP)


def _labelled(frames: Sequence[Keyframe], site: Site) -> list[tuple[int, Blob, Label]]:
    """Plain blobs are clutter, unless the scheme leaves it to the photodiode to tell lamps apart."""
    seen = [(index, blob, _label(blob, site)) for index, frame in enumerate(frames) for blob in frame.blobs]
    named = [item for item in seen if item[2] != Label()]
    heard = any(reading.led is not None for frame in frames for reading in frame.readings)
    if heard and site.signal.scheme in ("none", "tdm") and len(named) < len(seen) / 3:
        return [(index, blob, Label()) for index, blob, _ in seen]
    return named


def _label(blob: Blob, site: Site) -> Label:
    if blob.led is not None or not blob.channels:
        return Label(blob.led)
    led = site.sole_led_on(blob.channels[0])
    return Label(channel=blob.channels[0]) if led is None else Label(led)
