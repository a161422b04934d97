"""Puts a network that has its shape into the map's frame: on the anchors, or else on the given trajectory."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.commissioning.ceiling import from_above, similarity
from vlp_localizer.commissioning.survey.bundle import Datum
from vlp_localizer.commissioning.survey.network import Network
from vlp_localizer.commissioning.survey.odometer import UP
from vlp_localizer.model.site import LedMap
from vlp_localizer.model.types import Array, InputError

logger = logging.getLogger(__name__)

_SHORTEST_BASELINE = 1.0  # Metres. Anchors closer than this give a place, but no direction or scale.
_LEAST_ANCHOR_SIGMA = 1e-4
_DRIFTING_HEADING = np.radians(1.5)  # Between a drive's first third and its last. AMCL and SLAM stay below.
_DRIFTING_METRES = 0.25
_ERROR_LENGTH = 3.0  # Metres of driving over which a localizer's error persists.
_LEAST_PATH_SIGMA = 0.002


@dataclass(frozen=True, eq=False)
class Placement:
    network: Network
    datum: Datum
    origin: Array
    """Of the network in the map, whose own numbers may be too large to take differences of."""
    words: str
    """Tells the user where the frame and the scale come from."""
    pivot: Array | None = None
    """Set when lengths are the odometry's, so that its scale error stretches the network about this point."""


def on_trajectory(network: Network) -> Placement:
    """On all of a trajectory that a localizer keeps from drifting, or else on its start."""
    path, origin = network.odometry, network.seen.odometer.origin
    here, there = from_above(network.pose), from_above(path)
    turn = np.exp(1j * np.angle(similarity(here, there)[0][0]))
    fitted = _moved(network, turn, there.mean() - turn * here.mean())
    misfit = float(np.sqrt(np.mean((fitted.pose[:, :2] - path[:, :2]) ** 2)))
    early, _, late = (np.median(part) for part in np.array_split(network.pose[:, 5] - path[:, 3], 3))
    if abs(late - early) > _DRIFTING_HEADING or misfit > _DRIFTING_METRES:
        turn = np.exp(1j * (path[0, 3] - network.pose[0, 5]))
        network = _moved(network, turn, there[0] - turn * here[0])
        return Placement(network, Datum(), origin, "the start of the trajectory, which drifts", path[0, :3])
    repeats = max(len(path) * _ERROR_LENGTH / network.seen.travel[-1], 1.0)
    datum = Datum(start=(), free_scale=True, path_sigma=max(misfit, _LEAST_PATH_SIGMA) * np.sqrt(repeats))
    return Placement(fitted, datum, origin, f"the whole trajectory, which fits to {100 * misfit:.1f} cm")


def on_anchors(placed: Placement, lamps: Array, leds: LedMap, rows: Array, height: float | None) -> Placement:
    """`lamps` (A,) are the anchors, and `rows` (A,) their rows in `leds`. `height` is the base's."""
    network, datum, origin, known = placed.network, placed.datum, placed.origin, leds.positions[rows]
    shift = (known - network.point[lamps] - origin).sum(0) / max(len(rows), 1) * (1 - UP)
    origin, pivot, words = origin + shift, placed.pivot, placed.words
    if len(rows) and np.hypot(*np.ptp(known[:, :2], axis=0)) > _SHORTEST_BASELINE:
        factor, move = similarity(from_above(network.point[lamps]), from_above(known - origin))
        network = _moved(network, factor[0], move[0])
        datum, pivot, words = Datum(start=(), free_scale=True), None, f"{len(rows)} anchors"
    else:
        if len(leds) > len(rows):
            _check_one_frame(len(rows), pivot is not None or np.hypot(*shift[:2]) > _SHORTEST_BASELINE)
        if len(rows):  # With `height`, the anchor's height above the base is a length.
            datum = replace(datum, start=datum.start[2:], free_scale=datum.free_scale or height is not None)
            pivot = None if datum.free_scale else known[0] - origin
            words = f"one anchor, and the direction of {words}"
    if height is not None:
        rise = height - np.median(network.odometry[:, 2]) - network.offset[0, 2]
    else:
        rise = np.median(known[:, 2] - network.point[lamps, 2]) if len(rows) else 0.0
    datum = replace(
        datum,
        free_offset=(*[bool(len(rows) and datum.path_sigma)] * 2, len(rows) > 0 and height is None),  # type: ignore[arg-type]
        anchors=lamps,
        anchor_positions=known - origin,
        anchor_sigmas=np.maximum(leds.sigmas[rows], _LEAST_ANCHOR_SIGMA),
    )
    return Placement(network.moved(1.0, rise * UP), datum, origin, words, pivot)


def _moved(network: Network, factor: complex, shift: complex) -> Network:
    return network.moved(factor, np.array([shift.real, shift.imag, 0.0]))


def _check_one_frame(anchors: int, elsewhere: bool) -> None:
    """The site has LEDs that the drive missed, so only the trajectory can put the new ones in their frame."""
    cause = f"the drive saw only {anchors} of the LEDs that have a position"
    if elsewhere:
        raise InputError(
            f"{cause}, and its trajectory is not in their frame; pass under more, or give --initial-pose"
        )
    logger.warning("%s, so the result is right only if the trajectory is in the map's frame", cause)
