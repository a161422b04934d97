"""Bundle adjustment of the base's poses against pixels, and against odometry or truth. No RSS enters it.

Unknowns, all corrections: `pose` (a shift and a turn in the base frame), `led` (metres in the map), `mount`
(a shift and a turn in the base frame), `lag` (seconds), `readout` (relative change of the row time), `lens`
(relative focal length, principal point in radians, radial term) and `wheels` (the errors of `model.wheels`).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from vlp_localizer.commissioning.calibrate.hand_eye import Guess, first_poses
from vlp_localizer.commissioning.calibrate.selection import covariances
from vlp_localizer.commissioning.calibrate.sightings import ROUGH_BEARING, Sightings
from vlp_localizer.commissioning.calibrate.track import Track, stepped, times, travel, turns
from vlp_localizer.commissioning.least_squares import SHARED, Model, Term, Unknown, fit
from vlp_localizer.model import rotations, sight, wheels
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import SECOND, Array

_LEAST_PIXEL_SIGMA = 0.05
_LEAST_MAP_SIGMA = 3e-4
_LENS_SPREAD = np.array([0.2, 0.05, 0.05, 0.2])
_MOUNT_SPREAD = np.array([0.5, 0.5, 0.5, 3.0, 3.0, 3.0])
_WHEELS_SPREAD = np.array([10.0, *(3 * wheels.ERROR_SIGMAS[1:])])
"""The scale is left free, to show a site that is not in metres."""
_ROUGHEST_FLOOR, _FLATTEST_FLOOR = np.radians([1.5, 0.1])
_LAG_REACH = 0.25
"""Seconds over which a velocity is taken for the lag. Its noise would hold the lag to its guess."""
_VAGUE = 0.03
"""A pose cannot serve as truth if it is uncertain by this share of the distance to the LEDs."""
_UNRELATED = {"place": 0.15, "attitude": 0.1, "travel": 15.0, "heading": 15.0}
"""Errors at which the base's poses cannot be those of this drive in this map."""


@dataclass(frozen=True, eq=False)
class Bundle:
    model: Model
    sightings: Sightings
    """Of the pictures that have a pose."""
    site: Site
    receiver: Receiver
    base: Track | None
    """Odometry or truth."""
    is_truth: bool
    start: Trajectory
    """map_from_base of each picture, if the lag is as guessed."""
    guess: Guess

    @cached_property
    def rows(self) -> Array:
        """The map's row for each row of the unknown `led`."""
        return np.unique(self.sightings.rows[self.sightings.seen])

    @cached_property
    def given(self) -> Track:
        """The base's motion on the camera's clock."""
        return self.base.shifted(-self.guess.lag) if self.base else Track(self.start, continuous=False)

    def twists(self, reach: float = 0.0) -> Array:
        return self.given.twists(self.start.stamps, reach) * np.repeat([self.guess.scale, 1.0], 3)

    @cached_property
    def poses(self) -> Trajectory:
        """map_from_optical of each picture."""
        steps = self.model["pose"] + self.twists(_LAG_REACH) * (self.lag - self.guess.lag)
        return stepped(self.start, steps).carrying(self.mount)

    @property
    def points(self) -> Array:
        """(N, L, 3) the LEDs of each picture in the optical frame. Padding is NaN."""
        poses, places = self.poses, self.site.map.positions[self.sightings.rows]
        places[~self.sightings.seen] = np.nan
        return sight.in_view(places, poses.rotations, poses.positions)

    @property
    def mount(self) -> Pose:
        return _mounted(self.receiver, self.model["mount"])

    @property
    def lag(self) -> float:
        return float(self.model["lag"][0, 0])

    @property
    def agrees_with_base(self) -> bool:
        return all(
            np.percentile(np.linalg.norm(self.model.errors(name), axis=1), 75) < _UNRELATED[name]
            for name in _UNRELATED.keys() & self.model.terms.keys()
        )

    def fitted(self, model: Model) -> Bundle:
        """First with any mount, on a rough floor. Then anew from the lag found, with a mount that is likely
        to be near the stated one, on a floor as uneven as the first fit shows."""
        first = replace(self, model=fit(model))
        if self.base is None or not first.agrees_with_base:
            return first
        start, scale = first.poses.carrying(first.mount.inverse()), 1 + first.model["wheels"][0, 0]
        second = replace(first, start=start, guess=Guess(first.mount, first.lag, scale))
        terms = {n: replace(term, scale=first.model.terms[n].scale) for n, term in second.terms().items()}
        if "floor" in terms:
            slopes = times(start.rotations, second.given.at(start.stamps).rotations[:, 2])[:, :2]
            usual = max(float(np.sqrt(np.mean(slopes**2))), _FLATTEST_FLOOR)
            terms["floor"] = replace(terms["floor"], scale=usual, least_scale=usual)
        model = first.model.changed("pose", values=np.zeros((len(start), 6)))
        model = model.changed("mount", spread=wheels.MOUNT_SIGMAS[None], heavy_tailed=True)
        return replace(second, model=fit(replace(model, terms=terms)))

    def terms(self) -> dict[str, Term]:
        terms = {"pixels": _pixels(self)}
        if self.base is not None:
            terms |= (_truth if self.is_truth else _odometry)(self.start, self.given.at(self.start.stamps))
        return terms

    def track(self) -> Track:
        """The poses that are good enough to serve as truth, at the camera's own stamps."""
        (spreads,) = covariances(self.model, "pose")
        fitting = np.full(self.sightings.seen.shape, False)
        sigmas = np.linalg.norm(self.model.errors("pixels"), axis=1) / self.model.terms["pixels"].scale
        fitting[self.sightings.seen] = sigmas < 5.0
        good = np.einsum("nii->n", spreads[:, :3, :3]) < _VAGUE**2 * np.nanmedian((self.points**2).sum(-1))
        good &= 2 * fitting.sum(1) > self.sightings.seen.sum(1)
        if self.base is None:
            good &= fitting.sum(1) >= min(self.sightings.seen.sum(1).min(), 4)
        return Track(self.poses[good], continuous=False)


def bundle(
    sightings: Sightings, site: Site, receiver: Receiver, base: Trajectory | None, is_truth: bool = False
) -> Bundle | None:
    """Not yet fitted. `base` is odometry or truth. None if no picture gives a pose."""
    track, stated = None if base is None else Track(base), receiver.base_from_sensor
    start, guess = first_poses(sightings, site, receiver, track)
    if not len(start) and track is not None and is_truth:
        start = track.at(sightings.stamps[track.covers(sightings.stamps)]).carrying(guess.mount)
    sightings = sightings[np.isin(sightings.stamps, start.stamps)]
    if not sightings.seen.any():
        return None
    if track is not None and (len(start) < 3 or not track.shifted(-guess.lag).covers(start.stamps).all()):
        track, guess = None, Guess(stated)
    ample = sightings.seen.sum(1) > 3
    if track is None and ample.mean() > 1 / 3:
        # Three bearings alone check nothing, fit a wrong pose as well, and near a double root stall the fit.
        sightings, start = sightings[ample], start[ample]
    rows, start = np.unique(sightings.rows[sightings.seen]), start.carrying(guess.mount.inverse())
    unknowns = {
        "pose": Unknown.zeros((len(start), 6), 3.0),
        "led": Unknown.zeros((len(rows), 3), np.maximum(site.map.sigmas[rows], _LEAST_MAP_SIGMA)[:, None]),
        "mount": Unknown.zeros((1, 6), _MOUNT_SPREAD, track is not None),
        "lag": Unknown.zeros((1, 1), 0.3 + 10 * abs(guess.lag), track is not None),
        "readout": Unknown.zeros((1, 1), 0.5, bool(receiver.camera and receiver.camera.row_rate_hz)),
        "lens": Unknown.zeros((1, 4), _LENS_SPREAD, False),
        "wheels": Unknown.zeros((1, 4), _WHEELS_SPREAD, track is not None and not is_truth),
    }
    unknowns["mount"].values[0, 3:] = Pose(guess.mount.rotation @ stated.rotation.T).rotation_vector
    unknowns["lag"].values[0, 0], unknowns["wheels"].values[0, 0] = guess.lag, guess.scale - 1
    model = Model(unknowns, {}).changed("led", heavy_tailed=True)
    found = Bundle(model, sightings, site, receiver, track, is_truth, start, guess)
    return replace(found, model=replace(model, terms=found.terms()))


def _mounted(receiver: Receiver, change: Array) -> Pose:
    stated = receiver.base_from_sensor
    return Pose(rotations.exp(change[0, 3:]) @ stated.rotation, stated.position + change[0, :3])


def _pixels(found: Bundle) -> Term:
    """Errors in pixels. A blob that says it is less sharp than the usual one counts for less."""
    sightings, camera, seen = found.sightings, found.receiver.camera, found.sightings.seen
    assert camera is not None and camera.lens is not None
    frames, pixels, extra = seen.nonzero()[0], sightings.pixels[seen], sightings.sigmas[seen]
    bearings, weights = camera.lens.bearings_and_jacobians(pixels)
    weights = weights / np.maximum(extra / max(3 * np.median(extra), 0.3), 1.0)[:, None, None]
    # How each part of `lens` bends a point. The radius is the blob's, or a wrong id could be bent into view.
    bending = np.zeros((len(pixels), 3, 3, 4))
    bending[:, (0, 1, 0, 1), (0, 1, 2, 2), (0, 0, 1, 2)] = 1
    bending[:, (0, 1), (0, 1), 3] = bearings[:, 2:] ** -2 - 1
    delays = camera.readout_delays(pixels)[:, None]
    places, start = found.site.map.positions[sightings.rows[seen]], found.start[frames]
    twists, smooth = found.twists()[frames], found.twists(_LAG_REACH)[frames]

    def seen_from(*values: Array) -> tuple[Array, Array, Pose]:
        pose, led, mount, lag, readout = values
        base, on = stepped(start, pose + smooth * (lag - found.guess.lag)), _mounted(found.receiver, mount)
        points = sight.in_view((places + led)[:, None], base.rotations, base.positions)
        points = sight.exposed(points, twists, delays * (1 + readout))[:, 0]
        return on.inverse().apply(points), base.rotations, on

    def bends(lens: Array) -> Array:
        return np.eye(3) + np.tensordot(bending, lens[0], 1)

    def errors(*values: Array) -> Array:
        return sight.misses(times(bends(values[-1]), seen_from(*values[:-1])[0]), weights)[..., 6]

    def slopes(pose: Array, led: Array, mount: Array, lag: Array, readout: Array, lens: Array) -> list[Array]:
        points, turned, on = seen_from(pose, led, mount, lag, readout)
        towards = sight.misses(times(bends(lens), points), weights)[..., :3]
        by_shift, arms = towards @ bends(lens) @ on.rotation.T, rotations.skew(points @ on.rotation.T)
        step = np.dstack([by_shift, -by_shift @ (arms + rotations.skew(on.position))])
        # A change of `pose` is a step only after the turn that it has made already. Simpson's rule sums that.
        half = rotations.exp(-(pose + smooth * (lag - found.guess.lag))[:, 3:] / 2)
        return [
            np.dstack([by_shift @ half @ half, step[..., 3:] @ (np.eye(3) + 4 * half + half @ half) / 6]),
            -by_shift @ turned.transpose(0, 2, 1),
            np.dstack([by_shift, -by_shift @ arms @ rotations.exp(mount[0, 3:] / 2)]),
            step @ smooth[..., None],
            step @ (twists * delays)[..., None],
            -towards @ np.einsum("rijk,rj->rik", bending, points),
        ]

    uses = (("pose", frames), ("led", np.searchsorted(found.rows, sightings.rows[seen])))
    shared = ((name, SHARED) for name in ("mount", "lag", "readout", "lens"))
    rough = 3 * ROUGH_BEARING * camera.lens.fx
    # The floor can take up the noise of two LEDs.
    least = _LEAST_PIXEL_SIGMA if np.median(seen.sum(1)) > 2 else camera.pixel_sigma
    return Term(errors, (*uses, *shared), rough, least, camera.pixel_sigma, slopes)


def _truth(start: Trajectory, truth: Trajectory) -> dict[str, Term]:
    def place(pose: Array) -> Array:
        return stepped(start, pose).positions - truth.positions

    def attitude(pose: Array) -> Array:
        return rotations.log(stepped(start, pose).rotations @ truth.rotations.transpose(0, 2, 1))

    uses = (("pose", np.arange(len(start))),)
    return {"place": Term(place, uses, 0.05, 5e-4), "attitude": Term(attitude, uses, 0.02, 2e-4)}


def _odometry(start: Trajectory, odometry: Trajectory) -> dict[str, Term]:
    """From each pose to the next: errors of travel and heading in sigmas, and of the floor in radians.

    The floor is whatever tilt the odometry does not know. It belongs to the place, and so to the map's axes.
    """
    later = np.arange(1, len(start))
    first, second, before, after = start[later - 1], start[later], odometry[later - 1], odometry[later]
    shifts, angles, seconds = travel(before, after), turns(before, after), np.diff(start.stamps) / SECOND
    worn = np.asarray(wheels.wear(np.linalg.norm(shifts, axis=1), seconds))
    shift_sigmas, turn_sigmas = np.sqrt(wheels.step_variances(worn, angles, Options()))[..., None]
    memory = wheels.floor_memory(worn + 0.1 * np.abs(angles))[:, None]

    def along(a: Array, b: Array, errors: Array) -> Array:
        driven = wheels.corrected(shifts, angles, seconds, errors)[0]
        return (travel(stepped(first, a), stepped(second, b)) - driven) / (1 + errors[:, :1]) / shift_sigmas

    def heading(a: Array, b: Array, errors: Array) -> Array:
        driven = wheels.corrected(shifts, angles, seconds, errors)[1]
        return 2 * np.sin((turns(stepped(first, a), stepped(second, b)) - driven)[:, None] / 2) / turn_sigmas

    def floor(a: Array, b: Array) -> Array:
        was = times(stepped(first, a).rotations, before.rotations[:, 2])
        now = times(stepped(second, b).rotations, after.rotations[:, 2])
        return (now - memory * was)[:, :2] / np.sqrt(1 - memory**2)

    ends, lasting = (("pose", later - 1), ("pose", later)), ("wheels", SHARED)
    return {
        "travel": Term(along, (*ends, lasting), 3.0, 0.25),
        "heading": Term(heading, (*ends, lasting), 3.0, 0.25),
        "floor": Term(floor, ends, 3 * _ROUGHEST_FLOOR, _ROUGHEST_FLOOR),
    }
