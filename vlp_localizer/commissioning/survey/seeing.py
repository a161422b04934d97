"""The terms of the bundle adjustment that pictures give: blobs' centres, and long lamps' directions."""

from __future__ import annotations

import numpy as np

from vlp_localizer.commissioning.least_squares import SHARED, Term
from vlp_localizer.commissioning.survey.network import Network, level_direction, mounted, on_floor
from vlp_localizer.commissioning.survey.odometer import UP
from vlp_localizer.model import rotations, sight
from vlp_localizer.model.types import Array

_LEAST_DIRECTION_SIGMA = 0.02  # Radians. An outline's errors change slowly, and do not average away.


def misses(network: Network) -> tuple[Array, Array]:
    """For the sightings in use: (N, 2) errors in stated sigmas, and (N, 2, 3) slopes along the point."""
    term = pixels(network)
    values = [getattr(network, name)[index] for name, index in term.uses]
    assert term.slopes is not None
    return term.errors(*values), np.asarray(term.slopes(*values)[1])


def pixels(network: Network) -> Term:
    seen, used = network.seen, network.used
    frames, lens = seen.frames[used], seen.lens
    weights, delays = seen.bearings[1][used], seen.delays[used, None]
    _, firsts, each = np.unique(frames, return_index=True, return_inverse=True)
    leans, twists = network.attitudes[0][frames[firsts]], network.twists[frames]
    # Speeds grow with the map, or the rolling shutter would hold it at its present scale.
    speeds = twists * (1, 1, 1, 0, 0, 0) / (1 + network.wheels[0, 0])
    radial = (seen.pixels[used] - (lens.cx, lens.cy))[..., None] / lens.fx
    by_lens = np.dstack([radial, radial * (radial**2).sum(1, keepdims=True), np.eye(2) + 0 * radial])
    by_lens *= lens.fx / seen.sigmas[used, None, None]

    def view(pose: Array, point: Array, mount: Array, faults: Array) -> tuple[Array, ...]:
        base, on = (on_floor(pose[firsts]) @ leans)[each], mounted(seen.mount, mount)
        camera, arm = base @ on.rotation, base @ on.position
        points = sight.in_view(point[:, None], camera, pose[:, :3] + arm)
        later = sight.exposed(points, twists + speeds * (faults - network.wheels)[0, 0], delays)
        return sight.misses(later[:, 0], weights), points[:, 0], base, camera, arm

    def errors(*values: Array) -> Array:
        return (1 + values[4][0, 0]) * view(*values[:4])[0][..., 6] + by_lens @ values[4][0]

    def slopes(*values: Array) -> list[Array]:
        miss, points, base, camera, arm = view(*values[:4])
        own_shift = miss[..., :3] - miss[..., :3] @ rotations.skew(twists[:, 3:] * delays)
        own_turn = -own_shift @ rotations.skew(points)
        shift, turn = (part @ camera.transpose(0, 2, 1) for part in (own_shift, own_turn))
        turn -= shift @ rotations.skew(arm)
        heading = turn @ (UP + np.cross(values[0][:, 3:], UP))[..., None]
        return [
            np.dstack([shift, turn[..., :2], heading]),
            -shift,
            np.dstack([shift @ base, own_turn]),
            miss[..., :6] @ (speeds * delays)[..., None] * (1, 0, 0, 0),
            by_lens + miss[..., 6:] * (1, 0, 0, 0),
        ]

    shared = ((name, SHARED) for name in ("mount", "wheels", "lens"))
    return Term(errors, (("pose", frames), ("point", network.point_of[used]), *shared), slopes=slopes)


def directions(network: Network, rows: Array) -> tuple[dict[str, Term], Array]:
    """A long lamp gives the heading, and mostly lies along or across the lamps that were met before it.

    Also gives the (N, 1) directions in the map of the long lamps.
    """
    seen, frames = network.seen, network.seen.frames[rows]
    _, firsts, each = np.unique(network.point_of[rows], return_index=True, return_inverse=True)
    doubled, leans, planes = 2 * network.directions[rows], network.attitudes[0][frames], seen.planes[rows]
    yaws = np.arctan2(np.bincount(each, np.sin(doubled)), np.bincount(each, np.cos(doubled))) / 2
    sigmas = np.array([[max(seen.blobs[row].direction_sigma, _LEAST_DIRECTION_SIGMA)] for row in rows])

    def errors(pose: Array, yaw: Array, mount: Array) -> Array:
        cameras = on_floor(pose) @ leans @ mounted(seen.mount, mount).rotation
        return _wrapped(level_direction(cameras, planes)[:, None] - yaw, np.pi) / sigmas

    terms = {"direction": Term(errors, (("pose", frames), ("yaw", each), ("mount", SHARED)))}
    if len(met := np.argsort(firsts)) > 1:
        pairs = np.concatenate([np.c_[met[:-skip], met[skip:]] for skip in (1, 3, 9, 27)])
        terms["parallel"] = Term(
            lambda a, b: _wrapped(b - a, np.pi / 2), tuple(("yaw", end) for end in pairs.T)
        )
    return terms, yaws[:, None]


def _wrapped(angles: Array, period: float) -> Array:
    return (angles + period / 2) % period - period / 2
