"""From sightings to the shape of the ceiling, in the odometry's frame and at its scale."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from vlp_localizer.commissioning.survey import following, lamps, loops
from vlp_localizer.commissioning.survey.bundle import Datum, adjusted, draws
from vlp_localizer.commissioning.survey.network import Network
from vlp_localizer.commissioning.survey.passes import triangulated
from vlp_localizer.commissioning.survey.sightings import Sightings
from vlp_localizer.model.types import InputError

logger = logging.getLogger(__name__)

_HOPELESS_SHARE, _POOR_SHARE = 0.25, 0.6  # Of the sightings that fit.
_HOPELESS_PIXEL_NOISE, _POOR_PIXEL_NOISE = 25.0, 4.0  # Times the receiver's pixel_sigma.
_NOTABLE_TURN_DEG, _NOTABLE_LAG = 2.0, 0.1
_FOCAL_KNOWN, _FOCAL_WRONG, _FOCAL_SIGMAS = 0.02, 0.01, 2.5
_SHARPER = 0.97
_TELLING_TILT = np.radians(8.0)
_WRONG_SET_UP = "check the camera's mount, intrinsics and time_offset, and that the odometry is of this drive"


def mapped(seen: Sightings) -> tuple[Network, bool]:
    """One point for each fixed lamp; and whether a loop stays open."""
    network, height = following.first_guess(seen)
    tracks = following.tracks(network, height)
    wary = Datum(doubted=loops.leaps(network))
    network = adjusted(_usable(triangulated(network, tracks)), wary)
    network = adjusted(network, wary, 3)  # With the speeds and the tilts at the delay that was found.
    network = _usable(lamps.trimmed(triangulated(lamps.trimmed(network), tracks)))
    network, open_loop = loops.closed(adjusted(network, wary, 3), Datum())
    network = adjusted(lamps.claimed(network), Datum(), 4)
    network = adjusted(_usable(lamps.pruned(network)), Datum(), 4)

    named = (seen.marks >= 0).any(1)
    lasting = named if 2 * named.sum() > len(named) else np.bincount(tracks)[tracks] > 4
    share, noise = float(np.mean(network.point_of[lasting] >= 0)), network.noise["pixel"]
    quality = f"{100 * share:.0f} % of the sightings fit, with {noise:.1f} times the error of pixel_sigma"
    if share < _HOPELESS_SHARE or noise > _HOPELESS_PIXEL_NOISE:
        raise InputError(f"{quality}; {_WRONG_SET_UP}")
    if share < _POOR_SHARE or noise > _POOR_PIXEL_NOISE:
        logger.warning("%s; %s", quality, _WRONG_SET_UP)
    if abs(turn := np.degrees(seen.mount.rotation[2] @ network.mount[0, 3:])) > _NOTABLE_TURN_DEG:
        logger.warning("the camera is turned %+.1f degrees from its stated mount; run `vlp calibrate`", turn)
    if abs(lag := network.lag[0, 0]) > _NOTABLE_LAG:
        logger.warning("the pictures' stamps are off; add %+.3f s to the camera's time_offset", lag)
    return network, open_loop


def refocused(network: Network, datum: Datum) -> Network:
    """With another lens, if the drive shows that the focal length is wrong.

    A level camera cannot tell a longer focal length from a higher ceiling. A tilted one can,
    and so can anchors together with the base's height. The radial distortion, and a fisheye's
    principal point, are fitted with it.
    """
    if np.median(network.cameras.rotations[:, 2, 2]) > np.cos(_TELLING_TILT) and not datum.gives_both_heights:
        return network
    free = replace(datum, free_lens=True)
    sigma = float(draws(network, free, "lens", 32)[0, 0].std())
    if sigma > _FOCAL_KNOWN:
        return network
    trial = adjusted(network, free, 6)
    if abs(trial.lens[0, 0]) < max(_FOCAL_WRONG, _FOCAL_SIGMAS * sigma):
        return network
    if trial.noise["pixel"] > _SHARPER * network.noise["pixel"] and not datum.gives_both_heights:
        return network
    for _ in range(2):
        trial = adjusted(_with_lens(trial), free, 4)
    return adjusted(_with_lens(trial), datum, 4)


def _with_lens(network: Network) -> Network:
    old, (focal, radial, right, down) = network.seen.lens, network.lens[0].tolist()
    first, *rest = old.coefficients or (0.0,) * (4 if old.model == "equidistant" else 5)
    values = old.fx * (1 + focal), old.fy * (1 + focal), old.cx + right * old.fx, old.cy + down * old.fx
    fx, fy, cx, cy = (round(value, 2) for value in values)
    lens = replace(old, fx=fx, fy=fy, cx=cx, cy=cy, coefficients=(round(first + radial, 5), *rest))
    seen = replace(network.seen, lens=lens)
    point_of = np.where(np.isfinite(seen.bearings[0]).all(1), network.point_of, -1)
    return replace(network, seen=seen, lens=np.zeros((1, 4)), point_of=point_of)


def _usable(network: Network) -> Network:
    if not len(network.point):
        raise InputError(f"the rays to no lamp meet in a point; drive past the lamps, and {_WRONG_SET_UP}")
    return network
