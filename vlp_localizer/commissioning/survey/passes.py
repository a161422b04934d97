"""First positions: one point for each track, which is one pass under a lamp.

Over a few metres the odometry hardly drifts, so a lamp's rays meet. Those of a stray, of a reflection that
moves and of a part of the robot do not.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from vlp_localizer.commissioning.survey.network import Network
from vlp_localizer.model.types import Array

_LONGEST_STRETCH = 6.0  # Metres plus radians.
_TOLERANCE = np.radians(3.0)  # Sway and drift within a stretch stay below this.
_LEAST_PARALLAX = np.radians(7.0)
_LEAST_RAYS = 3
_LEAST_SHARE = 0.3  # Of the keyframes from a stretch's first to its last. Chance meetings are sparser.
_TRIALS = 30
_NEAREST = 0.2  # Metres. Nearer than this it is part of the robot.


def triangulated(network: Network, tracks: Array) -> Network:
    """With a new point for each track whose spare sightings give one."""
    seen, (origins, rays), rng = network.seen, network.lines, np.random.default_rng(0)
    points, point_of = list(network.point), network.point_of.copy()
    spare = np.flatnonzero(point_of < 0)
    spare = spare[np.argsort(tracks[spare], kind="stable")]
    for track in np.split(spare, np.flatnonzero(np.diff(tracks[spare])) + 1):
        if len(track) < _LEAST_RAYS:
            continue
        count = 1 + int(np.ptp(seen.travel[seen.frames[track]]) / _LONGEST_STRETCH)
        stretches = np.array_split(track, min(count, len(track) // _LEAST_RAYS))
        for rows in sorted(stretches, key=lambda rows: -_parallax(rays[rows])):
            point, members = _best_point(origins[rows], rays[rows], rng)
            met = rows[members]
            if len(met) < _LEAST_RAYS or len(met) < _LEAST_SHARE * np.ptp(seen.frames[met]):
                continue
            if min(_parallax(rays[met]), _parallax(seen.bearings[0][met])) > _LEAST_PARALLAX:
                point_of[track] = len(points)
                points.append(point)
                break
    return replace(network, point=np.array(points).reshape(-1, 3), point_of=point_of)


def _parallax(rays: Array) -> float:
    return float(np.arccos(np.clip((rays @ rays.T).min(), -1.0, 1.0)))


def _misses(points: Array, origins: Array, rays: Array) -> Array:
    """(P, 3) points and R rays -> (P, R) radians between each ray and the direction to each point."""
    towards = points[:, None] - origins
    distances = np.linalg.norm(towards, axis=2)
    cosines = (towards * rays).sum(2) / np.maximum(distances, _NEAREST)
    return np.arccos(np.clip(cosines, -1.0, 1.0))


def _best_point(origins: Array, rays: Array, rng: np.random.Generator) -> tuple[Array, Array]:
    """The point that most rays meet in, and which they are."""
    across = np.eye(3) - rays[:, :, None] * rays[:, None, :]
    moments = across @ (origins - origins[0])[..., None]

    def meeting(normal: Array, moment: Array) -> Array:
        return origins[0] + np.linalg.solve(normal + 1e-9 * np.eye(3), moment)[..., 0]

    pairs = rng.integers(len(rays), size=(2, _TRIALS))
    trials = meeting(across[pairs].sum(0), moments[pairs].sum(0))
    point = trials[np.minimum(_misses(trials, origins, rays), _TOLERANCE).sum(1).argmin()]
    members = _misses(point[None], origins, rays)[0] < _TOLERANCE
    point = meeting(across[members].sum(0), moments[members].sum(0))
    return point, _misses(point[None], origins, rays)[0] < _TOLERANCE
