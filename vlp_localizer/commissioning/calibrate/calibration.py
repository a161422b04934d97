"""Calibration from end to end: the camera first, then the light, with the camera's poses as truth."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.commissioning.calibrate import camera_fit
from vlp_localizer.commissioning.calibrate.glitches import without_glitches
from vlp_localizer.commissioning.calibrate.light_fit import FLOOR, fit_light
from vlp_localizer.commissioning.calibrate.light_model import Light
from vlp_localizer.commissioning.calibrate.readings import flatten, rss_floor
from vlp_localizer.commissioning.calibrate.recording import Recording
from vlp_localizer.commissioning.calibrate.row_rate import stripe_rate
from vlp_localizer.commissioning.calibrate.selection import Verdict
from vlp_localizer.commissioning.calibrate.sightings import Sightings, identify
from vlp_localizer.commissioning.calibrate.track import Track
from vlp_localizer.commissioning.calibrate.validation import Errors, errors_of, held_out
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import SECOND, Array, InputError, nanoseconds

logger = logging.getLogger(__name__)

_FEWEST_EPOCHS = 10
_SUSPECT_PIXELS = 0.004
"""Radians of pixel noise that point to a fault which calibration does not cure."""


@dataclass(frozen=True, eq=False)
class Fit:
    site: Site
    receiver: Receiver
    verdicts: list[Verdict]
    track: Track
    """The poses that served as truth: map_from_sensor."""
    used_base: bool
    """The odometry or the truth agreed with the camera."""


@dataclass(frozen=True, eq=False)
class Calibration:
    stated_site: Site
    stated_receiver: Receiver
    fit: Fit
    """To the whole recording."""
    errors: list[tuple[Errors, Errors]]
    """On a fifth of the recording: under the stated files, and after a fit to the other four fifths."""

    def files_receiver(self, written: Receiver) -> Receiver:
        """The fitted receiver, less the unchanged parts that `written` leaves to CameraInfo and TF."""
        fitted = self.fit.receiver.camera
        if fitted is None or written.camera is None:
            return self.fit.receiver
        moved = any(v.parameter.unknown == "mount" and v.state == "fitted" for v in self.fit.verdicts)
        camera = replace(
            fitted, lens=written.camera.lens, mount=fitted.mount if moved else written.camera.mount
        )
        return replace(self.fit.receiver, camera=camera)


def calibrate(recording: Recording, site: Site, truth: Trajectory | None = None) -> Calibration:
    """`truth` is map_from_base. It is needed when the recording has no pixels."""
    stated = recording.receiver
    _check(recording, truth)
    recording, glitches = without_glitches(recording)
    for problem in glitches.values():
        logger.warning("%s; that is left out", problem)
    sightings = identify(recording, site, stated) if recording.frames else None
    whole = _fit(recording, site, sightings, truth)
    if whole is None:
        raise InputError(
            "no picture gives a pose to serve as truth: it takes three LEDs, or two with odometry. "
            "Run `vlp doctor` on the recording, or give --truth"
        )
    _warn(recording, whole, truth)
    truth = truth if whole.used_base else None
    return Calibration(site, stated, whole, _validate(recording, site, sightings, truth, whole))


def _check(recording: Recording, truth: Trajectory | None) -> None:
    epochs = recording.frames or recording.rss
    if len(epochs) < _FEWEST_EPOCHS:
        reasons = "".join(f"; {count} pictures: {why}" for why, count in list(recording.refusals.items())[:1])
        raise InputError(f"{len(epochs)} usable epochs, and calibration needs {_FEWEST_EPOCHS}{reasons}")
    if not recording.frames and truth is None:
        raise InputError("it has no pixels, so the true poses are needed: give --truth FILE.tum")
    sensor = recording.receiver.camera if recording.frames else recording.receiver.photodiode
    assert sensor is not None
    stamps = np.array([epoch.t for epoch in epochs]) + nanoseconds(sensor.time_offset)
    if truth is not None and (not len(truth) or Track(truth).covers(stamps).sum() < _FEWEST_EPOCHS):
        spans = [f"{t[0] / SECOND:.1f} to {t[-1] / SECOND:.1f} s" for t in (stamps, truth.stamps) if len(t)]
        raise InputError(f"--truth must cover the recording's times: {', against '.join(spans)}")


def _fit(
    recording: Recording, site: Site, sightings: Sightings | None, truth: Trajectory | None
) -> Fit | None:
    receiver, verdicts, seen = recording.receiver, [], None
    if sightings is not None:
        stripes, base = stripe_rate(recording.frames, site), truth or recording.odometry
        seen = camera_fit.fit_camera(sightings, site, receiver, stripes, base, truth is not None)
    if seen is not None:
        site, receiver, verdicts = seen.site, replace(receiver, camera=seen.camera), list(seen.verdicts)
    elif receiver.camera is not None:
        unseen = (*camera_fit.PARAMETERS, camera_fit.PIXEL_SIGMA)
        verdicts = [Verdict(replace(p, needs="pictures of LEDs"), "undetermined") for p in unseen]
    if truth is not None and (seen is None or seen.used_base):
        track = Track(truth.carrying(receiver.base_from_sensor))
    elif seen is not None and len(seen.track.poses):
        track = seen.track
    else:
        return None
    if (photodiode := receiver.photodiode) is not None:
        if floor := rss_floor(recording.rss, photodiode):
            photodiode = replace(photodiode, min_rss=floor)
            verdicts.append(Verdict(FLOOR, "fitted"))
        readings = flatten(recording.rss, site, photodiode)
        # Truth that was written row by row beside the readings has no clock of its own.
        timed = seen is not None or 2 * np.isin(readings.stamps, track.poses.stamps).sum() < len(readings)
        heard = fit_light(Light.of(readings, track, site, photodiode, bool(timed)), seen is not None)
        if seen is None and all(verdict.state == "undetermined" for verdict in heard.verdicts):
            return None
        site, receiver = heard.site, replace(receiver, photodiode=heard.photodiode)
        verdicts += heard.verdicts
    return Fit(site, receiver, verdicts, track, seen is None or seen.used_base)


def _warn(recording: Recording, whole: Fit, truth: Trajectory | None) -> None:
    if not whole.used_base and (truth or recording.odometry):
        logger.warning(
            "the %s does not agree with the camera and is not used: check its frame, units, clock, headings",
            "truth" if truth else "odometry",
        )
    camera = whole.receiver.camera
    if camera and camera.lens and recording.frames and camera.pixel_sigma > _SUSPECT_PIXELS * camera.lens.fx:
        logger.warning(
            "pixels scatter by %.1f px even after calibration: run `vlp doctor`", camera.pixel_sigma
        )


def _validate(
    recording: Recording, site: Site, sightings: Sightings | None, truth: Trajectory | None, whole: Fit
) -> list[tuple[Errors, Errors]]:
    camera, photodiode = whole.receiver.camera, whole.receiver.photodiode
    lag = (
        nanoseconds(photodiode.time_offset - camera.time_offset)
        if recording.frames and camera and photodiode
        else 0
    )
    frames, rss = (np.array([e.t for e in epochs], np.int64) for epochs in (recording.frames, recording.rss))
    among = frames if len(frames) else rss
    kept_frames, kept_rss = ~held_out(frames, among), ~held_out(rss + lag, among)

    def part(of_frames: Array, of_rss: Array) -> Recording:
        return replace(
            recording,
            frames=[recording.frames[n] for n in np.flatnonzero(of_frames)],
            rss=[recording.rss[n] for n in np.flatnonzero(of_rss)],
        )

    trial = _fit(part(kept_frames, kept_rss), site, sightings and sightings[kept_frames], truth)
    if trial is None:
        return []
    unseen = part(~kept_frames, ~kept_rss)
    before = errors_of(unseen, site, recording.receiver, whole.track, truth)
    after = errors_of(unseen, trial.site, trial.receiver, whole.track, truth)
    return [pair for pair in zip(before, after) if len(pair[0].values) + len(pair[1].values)]
