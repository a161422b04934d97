"""The survey: map each pass on the odometry, close the loops, name the lamps, place them, and adjust."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vlp_localizer.commissioning.survey import anchors, lamps, naming
from vlp_localizer.commissioning.survey.adjust import Fit, adjust, joint_covariance, point_variances
from vlp_localizer.commissioning.survey.network import SCALE, SKEW, Network
from vlp_localizer.commissioning.survey.passes import triangulated
from vlp_localizer.commissioning.survey.placing import place
from vlp_localizer.commissioning.survey.residuals import Datum, pixels
from vlp_localizer.commissioning.survey.sightings import Keyframe, sightings
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import Array, InputError

logger = logging.getLogger(__name__)

SCALE_SIGMA = 0.02
"""Of wheel odometry that nobody has calibrated."""
_LEAST_SIGMA = 0.001  # Metres. Lens and lamp-centre errors that no number of pictures averages away.
_HOPELESS_SHARE, _POOR_SHARE = 0.25, 0.6  # Of the sightings that fit.
_NOTABLE_SKEW_DEG = 2.0
_HOPELESS_PIXEL_NOISE, _POOR_PIXEL_NOISE = 25.0, 4.0  # Times the receiver's pixel_sigma.
_WRONG_SET_UP = "check the camera's mount, intrinsics and time_offset, and that the odometry is of this drive"


@dataclass(frozen=True, eq=False)
class Survey:
    site: Site
    placed: tuple[int, ...]
    """The LEDs that got a position."""
    left_out: Mapping[int, str]
    """LED id -> why it got none."""
    frame: str
    """What the map's frame comes from, in words."""
    odometry_scale: float | None
    """Share by which the odometry is long. None when nothing else gives a length."""
    sightings: int
    pixel_error: float
    """Root mean square on each axis."""


def survey(
    frames: Sequence[Keyframe],
    site: Site,
    receiver: Receiver,
    height: float | None = None,
    scale_sigma: float = SCALE_SIGMA,
) -> Survey:
    """`height` is the base's z in the map. `scale_sigma` counts when only the odometry gives lengths."""
    seen = sightings(frames, site, receiver)
    free = Datum(start=True, first_height=float(seen.odometry.positions[0, 2]))
    fit = _shaped(Network.on_odometry(seen), free)

    labels, doubled = naming.labels(fit.network, frames, receiver)
    known, rows = anchors.match(fit.network.points, labels, site)
    ids = naming.ids(fit.network, labels, dict(zip(known.tolist(), site.map.ids[rows].tolist())), site)
    if not ids:
        raise InputError("lamps are seen, but neither their signals nor their RSS tell which LEDs they are")
    if len(known):
        good = anchors.agreeing(fit.network.points[known], joint_covariance(fit, free, known), rows, site)
        known, rows = known[good], rows[good]

    placement = place(fit.network, known, site.map, rows, height)
    fit = adjust(replace(fit, network=placement.network), placement.datum)
    variances = point_variances(fit, placement.datum) + _LEAST_SIGMA**2
    if placement.pivot is not None and scale_sigma:
        variances += (scale_sigma * (fit.network.points - placement.pivot)) ** 2
        logger.warning(
            "all lengths are the odometry's, and position_sigma allows for it being %g %% off; "
            "two anchors far apart remove that error",
            100 * scale_sigma,
        )
    found = {led: (fit.network.points[lamp], np.sqrt(variances[lamp].max())) for lamp, led in ids.items()}
    surveyed = _completed(site, found, frames)
    assert receiver.camera is not None
    return Survey(
        site=surveyed,
        placed=tuple(led for led in sorted(found) if led not in site.by_id or not site.by_id[led].position),
        left_out=_left_out(surveyed, fit.network, doubled),
        frame=placement.words,
        odometry_scale=float(fit.network.biases[SCALE])
        if placement.pivot is None and len(rows) > 1
        else None,
        sightings=len(fit.network.used),
        pixel_error=receiver.camera.pixel_sigma * float(np.sqrt(np.mean(pixels(fit.network).values ** 2))),
    )


def _shaped(network: Network, free: Datum) -> Fit:
    """The lamps and the path in the frame of the odometry's start, at the odometry's scale."""
    fit = adjust(_usable(Fit.start(triangulated(network))), free)
    fit = lamps.merged(fit, free)
    fit = adjust(_usable(lamps.pruned(fit)), free)
    share, noise = len(fit.network.used) / len(network.point_of), fit.noise["pixel"]
    quality = f"{100 * share:.0f} % of the sightings fit, with {noise:.1f} times the error of pixel_sigma"
    if share < _HOPELESS_SHARE or noise > _HOPELESS_PIXEL_NOISE:
        raise InputError(f"{quality}; {_WRONG_SET_UP}")
    if share < _POOR_SHARE or noise > _POOR_PIXEL_NOISE:
        logger.warning("%s; %s", quality, _WRONG_SET_UP)
    if abs(skew := np.degrees(fit.network.biases[SKEW])) > _NOTABLE_SKEW_DEG:
        logger.warning("the camera is turned %+.1f degrees from its stated mount; run `vlp calibrate`", -skew)
    return fit


def _usable(fit: Fit) -> Fit:
    if not len(fit.network.points):
        raise InputError(f"the rays to no lamp meet in a point; drive past the lamps, and {_WRONG_SET_UP}")
    return fit


def _completed(site: Site, found: Mapping[int, tuple[Array, float]], frames: Sequence[Keyframe]) -> Site:
    """LEDs that have a position stay as they are. One that still has none is disabled, so the site loads."""
    unlisted = [_new_led(led, site, frames) for led in sorted(found.keys() - site.by_id.keys())]
    leds = []
    for led in (*site.leds, *unlisted):
        if led.position is None and led.id in found:
            (x, y, z), sigma = np.round(found[led.id][0], 4).tolist(), round(float(found[led.id][1]), 4)
            sends = site.signal.scheme == "none" or site.channel_of(led) is not None
            if not sends:
                logger.warning("LED %d has a position now, but is disabled until you give its signal", led.id)
            led = replace(led, position=(x, y, z), position_sigma=sigma, enabled=sends)
        leds.append(led if led.position is not None else replace(led, enabled=False))
    return replace(site, leds=tuple(leds))


def _new_led(led: int, site: Site, frames: Sequence[Keyframe]) -> Led:
    """An id that the site does not list, with its tone or slot if the measurements give that."""
    votes = Counter(r.channel for frame in frames for r in frame.readings if r.led == led)
    votes.update(b.channels[0] for frame in frames for b in frame.blobs if b.led == led and b.channels)
    del votes[None]
    key = {"tones": "tone_hz", "tdm": "slot"}.get(site.signal.scheme)
    signal: dict[str, Any] = {key: votes.most_common(1)[0][0]} if key and votes else {}
    return Led(led, **signal)


def _left_out(site: Site, network: Network, doubled: set[int]) -> dict[int, str]:
    counts = {label.led: count for label, count in zip(network.seen.labels, np.bincount(network.seen.keys))}
    reasons = {}
    for led in {led.id for led in site.leds if led.position is None} | doubled:
        if led in doubled:
            reasons[led] = "seen in two places, so two lamps send its signal or the odometry jumps"
        else:
            reasons[led] = "seen too little, or from one spot only" if counts.get(led) else "not seen"
    return dict(sorted(reasons.items()))
