"""Which sightings fit their lamps, and which lamps are fixed ones that the drive pins down."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import cKDTree

from vlp_localizer.commissioning.survey.network import Network
from vlp_localizer.commissioning.survey.seeing import misses
from vlp_localizer.model.rotations import unit
from vlp_localizer.model.types import Array

_OUTLIER_SIGMAS = 5.0
_LEAST_SIGHTINGS = 5
_LOOSEST, _LOOSEST_SHARE = 0.02, 0.01  # Metres, or share of its distance, that a lamp's rays may leave open.
_LEAST_SHARE = 0.4  # Of the pictures that should show a plain lamp, and are not dark.
_GATE = np.radians(1.5)
_NEARBY = 30
_PART_OF_A_LAMP = 0.5  # Metres.


def trimmed(network: Network, least: int = 3) -> Network:
    """Without the sightings that do not fit, and the points that keep fewer than `least`."""
    far = np.linalg.norm(misses(network)[0], axis=1) > _OUTLIER_SIGMAS * network.noise["pixel"]
    point_of = network.point_of.copy()
    point_of[network.used[far]] = -1
    network = replace(network, point_of=point_of)
    return network.keeping((network.counts >= least) & (_looseness(network) < 10))


def claimed(network: Network) -> Network:
    """With each spare sighting that points at a lamp which its picture does not show yet."""
    spare, (origins, rays) = np.flatnonzero(network.point_of < 0), network.lines
    near = cKDTree(network.point).query(origins[spare], np.arange(min(_NEARBY, len(network.point))) + 1)[1]
    cosines = (unit(network.point[near] - origins[spare, None]) * rays[spare, None]).sum(-1)
    lamps, point_of = near[np.arange(len(spare)), cosines.argmax(1)], network.point_of.copy()
    keys = network.seen.frames * len(network.point)
    free = ~np.isin(keys[spare] + lamps, (keys + point_of)[network.used])
    point_of[spare] = np.where(free & (cosines.max(1) > np.cos(_GATE)), lamps, -1)
    return replace(network, point_of=point_of)


def pruned(network: Network) -> Network:
    """Without loose lamps, and plain ones that are mostly missing: a glint, or a part of another lamp."""
    network = trimmed(network, _LEAST_SIGHTINGS)
    if not len(network.point):
        return network
    radii = np.array([np.median(part) for part in _reaches(network)])
    lamps, frames = chances(network, network.point, radii)
    shown = np.isin(
        lamps * len(network.pose) + frames, network.point_of * len(network.pose) + network.seen.frames
    )
    lit = np.isin(frames, network.seen.frames[network.used])
    steady = np.bincount(lamps, lit * (shown - _LEAST_SHARE), len(radii)) >= 0
    for pair in cKDTree(network.point).query_pairs(_PART_OF_A_LAMP):
        less, more = sorted(pair, key=network.counts.__getitem__)
        steady[less] &= 2 * network.counts[less] > network.counts[more]
    return network.keeping((_looseness(network) < 1) & (steady | (network.marks >= 0).any(1)))


def chances(network: Network, points: Array, radii: Array | float) -> tuple[Array, Array]:
    """Each point and keyframe in which it should be seen, from no farther aside than its radius."""
    near = cKDTree(network.cameras.positions[:, :2]).query_ball_point(points[:, :2], radii)
    lamps = np.repeat(np.arange(len(points)), [len(frames) for frames in near])
    frames = np.array([frame for some in near for frame in some], int)
    inside = network.in_picture(points[lamps], frames)
    return lamps[inside], frames[inside]


def usual_reach(network: Network) -> float:
    """How far aside the camera usually is of a lamp that it sees."""
    return float(np.median(np.concatenate(_reaches(network))))


def _reaches(network: Network) -> list[Array]:
    origins = network.lines[0]
    return [
        np.hypot(*(origins[rows] - point)[:, :2].T) for rows, point in zip(network.members, network.point)
    ]


def _looseness(network: Network) -> Array:
    """(M,) the standard deviation that each point's own rays leave, over the most that is allowed."""
    slopes, points = misses(network)[1] / network.noise["pixel"], network.point_of[network.used]
    information = np.zeros((len(network.point), 3, 3))
    np.add.at(information, points, slopes.transpose(0, 2, 1) @ slopes)
    heights = np.abs(network.point[:, 2] - np.median(network.cameras.positions[:, 2]))
    allowed = np.maximum(_LOOSEST, _LOOSEST_SHARE * heights)
    return np.maximum(np.linalg.eigvalsh(information)[:, 0], 1e-12) ** -0.5 / allowed
