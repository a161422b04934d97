"""Puts a network that has its shape into the map's frame: on the anchors, or else on the given trajectory."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.commissioning.survey.anchors import rigid_fit
from vlp_localizer.commissioning.survey.network import Network
from vlp_localizer.commissioning.survey.residuals import FREE, Datum
from vlp_localizer.model.site import LedMap
from vlp_localizer.model.types import Array, InputError

logger = logging.getLogger(__name__)

_SHORTEST_BASELINE = 1.0  # Metres. Anchors closer than this give a place, but no direction or scale.
_LEAST_ANCHOR_SIGMA = 1e-4
_DRIFTING_HEADING = np.radians(1.5)  # Between a drive's first third and its last. AMCL and SLAM stay below.
_DRIFTING_METRES = 0.25
_ERROR_LENGTH = 3.0  # Metres of driving over which a localizer's error persists.
_LEAST_PATH_SIGMA = 0.002
_ANY_SCALE = 0.1


@dataclass(frozen=True, eq=False)
class Placement:
    network: Network
    datum: Datum
    words: str
    """Tells the user where the frame and the scale come from."""
    pivot: Array | None = None
    """Set when lengths are the odometry's, so that its scale error stretches the map about this point."""


def place(network: Network, lamps: Array, leds: LedMap, rows: Array, height: float | None) -> Placement:
    """`lamps` (A,) are the anchors, and `rows` (A,) their rows in `leds`."""
    known, path = leds.positions[rows], network.seen.odometry.positions
    first_height = None if height is None else height + float(path[0, 2] - np.median(path[:, 2]))
    if height is None and not len(rows):
        first_height = float(path[0, 2])
    sigmas = np.maximum(leds.sigmas[rows], _LEAST_ANCHOR_SIGMA)
    datum = Datum(anchors=lamps, anchor_positions=known, anchor_sigmas=sigmas, first_height=first_height)
    if len(rows) and np.hypot(*np.ptp(known[:, :2], axis=0)) > _SHORTEST_BASELINE:
        network = network.moved(*rigid_fit(network.points[lamps], known))
        return Placement(network, replace(datum, scale_sigma=_ANY_SCALE), f"{len(rows)} anchors")

    on_path = network.moved(*rigid_fit(network.poses[:, :3], path))
    misfit = float(np.sqrt(np.mean((on_path.poses[:, :2] - path[:, :2]) ** 2)))
    early, _, late = (np.median(part) for part in np.array_split(network.poses[:, 5], 3))
    drifts = abs(late - early) > _DRIFTING_HEADING or misfit > _DRIFTING_METRES
    if drifts:
        datum, words = replace(datum, start=True), "the start of the trajectory, which drifts"
    else:
        repeats = max(len(path) * _ERROR_LENGTH / network.seen.travel[-1], 1.0)
        sigma = max(misfit, _LEAST_PATH_SIGMA) * np.sqrt(repeats)
        network, datum = on_path, replace(datum, path_sigma=sigma, scale_sigma=_ANY_SCALE)
        words = f"the whole trajectory, which fits to {100 * misfit:.1f} cm"
    shift = (known - network.points[lamps]).sum(0) / max(len(rows), 1)
    if len(leds) > len(rows):
        _check_one_frame(len(rows), drifts or np.hypot(*shift[:2]) > _SHORTEST_BASELINE)
    if len(rows):
        network = network.moved(0.0, shift)
        datum, words = replace(datum, offset_sigma=FREE), f"one anchor, and the direction of {words}"
        if height is not None:  # The anchor's height above the base is a length.
            return Placement(network, replace(datum, scale_sigma=_ANY_SCALE), words)
    pivot = known[0] if len(rows) else path[0]
    return Placement(network, datum, words, pivot if drifts else None)


def _check_one_frame(anchors: int, elsewhere: bool) -> None:
    """The site has LEDs that the drive missed, so only the trajectory can put the new ones in their frame."""
    cause = f"the drive saw only {anchors} of the LEDs that have a position"
    if elsewhere:
        raise InputError(
            f"{cause}, and its trajectory is not in their frame; pass under two that are far apart"
        )
    logger.warning("%s, so the result is right only if the trajectory is in the map's frame", cause)
