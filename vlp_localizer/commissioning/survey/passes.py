"""First positions: one point for each time that the robot passes a lamp.

Within one pass the odometry hardly drifts, so its rays meet. Rays that do not, such as those with a wrong id,
are left out.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from vlp_localizer.commissioning.survey.network import Network
from vlp_localizer.commissioning.survey.sightings import Sightings
from vlp_localizer.model.types import Array

_LONGEST_PASS = 6.0  # Metres plus radians.
_LONGEST_GAP = 2.0
_TOLERANCE = np.radians(3.0)  # Sway and drift within a pass stay below this.
_LEAST_PARALLAX = np.radians(7.0)
_LEAST_RAYS = 3
_LEAST_SHARE = 0.3  # Of the keyframes from a pass's first to its last. Chance meetings of rays are sparser.
_TRIALS = 30
_NEAREST = 0.2  # Metres. Nearer than this it is part of the robot.


def triangulated(network: Network) -> Network:
    seen, (origins, rays) = network.seen, network.lines
    rng = np.random.default_rng(0)
    points: list[Array] = []
    point_of = np.full(len(rays), -1)
    for left in _stretches(seen):
        while len(left) >= _LEAST_RAYS:
            frames = seen.frames[left]
            point, members = _best_point(origins[left], rays[left], len(left) / len(set(frames)), rng)
            if members.sum() < _LEAST_RAYS:
                break
            met, directions = frames[members], rays[left[members]]
            parallax = np.arccos(np.clip((directions @ directions.T).min(), -1.0, 1.0))
            if parallax > _LEAST_PARALLAX and len(set(met)) >= max(_LEAST_SHARE * np.ptp(met), _LEAST_RAYS):
                point_of[left[members]] = len(points)
                points.append(point)
            left = left[~members]
    return replace(network, points=np.array(points).reshape(-1, 3), point_of=point_of)


def misses(points: Array, origins: Array, rays: Array) -> Array:
    """(P, 3) points and R rays -> (P, R) radians between each ray and the direction to each point."""
    towards = points[:, None] - origins
    distances = np.linalg.norm(towards, axis=2)
    cosines = (towards * rays).sum(2) / np.maximum(distances, _NEAREST)
    return np.arccos(np.clip(cosines, -1.0, 1.0))


def _stretches(seen: Sightings) -> Iterator[Array]:
    """The sightings of each label, cut at gaps and into pieces that are short enough."""
    order = np.argsort(seen.keys, kind="stable")
    travel = seen.travel[seen.frames]
    cuts = (np.diff(seen.keys[order]) != 0) | (np.diff(travel[order]) > _LONGEST_GAP)
    for run in np.split(order, np.flatnonzero(cuts) + 1):
        yield from np.array_split(run, 1 + int(np.ptp(travel[run]) / _LONGEST_PASS))


def _best_point(origins: Array, rays: Array, crowd: float, rng: np.random.Generator) -> tuple[Array, Array]:
    """The point that most rays meet in, and which they are. `crowd` is the number of rays in a picture."""
    across = np.eye(3) - rays[:, :, None] * rays[:, None, :]
    moments = across @ (origins - origins[0])[..., None]

    def meeting(normal: Array, moment: Array) -> Array:
        return origins[0] + np.linalg.solve(normal + 1e-9 * np.eye(3), moment)[..., 0]

    pairs = rng.integers(len(rays), size=(2, int(_TRIALS * min(crowd, 20.0))))
    trials = meeting(across[pairs].sum(0), moments[pairs].sum(0))
    point = trials[np.minimum(misses(trials, origins, rays), _TOLERANCE).sum(1).argmin()]
    members = misses(point[None], origins, rays)[0] < _TOLERANCE
    point = meeting(across[members].sum(0), moments[members].sum(0))
    return point, misses(point[None], origins, rays)[0] < _TOLERANCE
