"""What the adjustment fits: each kind of measurement as residuals in sigmas, with their derivatives."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from vlp_localizer.commissioning.survey.network import BIASES, DRIFT, OFFSET, SCALE, SKEW, TILT, Network
from vlp_localizer.model.rotations import skew
from vlp_localizer.model.types import SECOND, Array

FIXED, FREE = 1e-5, 1e3
"""Standard deviations that hold an unknown, and that leave it to the data."""
_DRIFT_SIGMAS = (0.03, 0.1, 0.01)  # Radians per metre, per radian and per second.
_SKEW_SIGMA = np.radians(2.0)
_MOUNT_TILT_SIGMA = np.radians(0.5)
_LEAST_TRAVEL = 0.02
_DOUBT = 2000.0  # Turns a step's millimetres and milliradians into metres and radians.


@dataclass(frozen=True, eq=False)
class Datum:
    """What holds the network in the map."""

    start: bool = False
    """The first keyframe lies on the odometry."""
    path_sigma: float | None = None
    """Every keyframe lies on the odometry, this loosely."""
    anchors: Array = field(default_factory=lambda: np.zeros(0, int))  # (A,) points
    anchor_positions: Array = field(default_factory=lambda: np.zeros((0, 3)))
    anchor_sigmas: Array = field(default_factory=lambda: np.zeros(0))
    scale_sigma: float = FIXED
    offset_sigma: float = FIXED
    first_height: float | None = None
    """The map's z at the first keyframe. None: the anchors tell."""
    links: Array = field(default_factory=lambda: np.zeros((0, 2), int))  # Points that may be one lamp.
    link_sigma: float = 1.0
    doubted: Array | bool = False
    """(K - 1,) the steps in which the odometry may be broken."""


@dataclass(frozen=True, eq=False)
class Block:
    """N residuals of D values each. Each slope is (first columns (N,), derivatives (N, D, width))."""

    kind: str
    values: Array
    slopes: list[tuple[Array, Array]]
    robust: bool = False

    def over(self, sigmas: Array | float) -> Block:
        scale = 1.0 / np.reshape(sigmas, (-1, 1))
        slopes = [(columns, slope * scale[..., None]) for columns, slope in self.slopes]
        return Block(self.kind, self.values * scale, slopes, self.robust)


def blocks(network: Network, datum: Datum) -> Iterator[Block]:
    """Kinds that have an entry in `adjust.NOISE` are still to be divided by it."""
    yield pixels(network)
    yield from _odometry(network, datum)
    yield from _floor(network)
    yield from _frame(network, datum)
    yield _priors(network, datum)
    first, second = (_points(network, points) for points in datum.links.T)
    gaps = network.points[datum.links[:, 0]] - network.points[datum.links[:, 1]]
    yield Block("link", gaps, [first, (second[0], -second[1])], robust=True).over(datum.link_sigma)


def pixels(network: Network) -> Block:
    seen, used = network.seen, network.used
    frames, points = seen.frames[used], network.point_of[used]
    turns, origins = (part[used] for part in network.exposed)
    towards = network.points[points] - origins
    distances = np.linalg.norm(towards, axis=1)[:, None, None]
    rays = towards[..., None] / distances
    weights = seen.weights[used] @ turns.transpose(0, 2, 1)
    values = weights @ rays
    by_point = (weights - values * rays.transpose(0, 2, 1)) / distances
    by_turn = by_point @ skew(network.points[points] - network.poses[frames, :3]) @ network.headings[frames]
    slopes = [
        (6 * frames, np.concatenate([-by_point, by_turn], axis=2)),
        (network.first_point_column + 3 * points, by_point),
    ]
    return Block("pixel", values[..., 0], slopes, robust=True)


def _odometry(network: Network, datum: Datum) -> Iterator[Block]:
    seen, biases, count = network.seen, network.biases, len(network.poses) - 1
    here, shared = 6 * np.arange(count), np.full(count, network.first_bias_column)
    spread = np.sqrt(np.diff(seen.travel) + _LEAST_TRAVEL) * np.where(datum.doubted, _DOUBT, 1.0)
    angle = (network.poses[1:, 5] + network.poses[:-1, 5]) / 2 + biases[SKEW]
    back = np.stack([np.cos(angle), np.sin(angle), -np.sin(angle), np.cos(angle)], axis=1).reshape(-1, 2, 2)
    step = back @ np.diff(network.poses[:, :2], axis=0)[..., None]
    scale = 1.0 + biases[SCALE]
    by_angle = scale * step[:, ::-1] * np.array([[1.0], [-1.0]])
    slopes = [
        (here, -scale * back),
        (here + 6, scale * back),
        (shared + SCALE, step),
        (shared + SKEW, by_angle),
    ]
    slopes += [(here + 5, by_angle / 2), (here + 11, by_angle / 2)]
    yield Block("step", scale * step[..., 0] - seen.steps[:, :2], slopes, robust=True).over(spread)

    lengths, seconds = np.linalg.norm(seen.steps, axis=1), np.diff(seen.odometry.stamps) / SECOND
    causes, one = np.stack([lengths, seen.turns, seconds], axis=1), np.ones((count, 1, 1))
    slopes = [(here + 5, -one), (here + 11, one), (shared + DRIFT.start, -causes[:, None])]
    values = np.diff(network.poses[:, 5]) - causes @ biases[DRIFT]
    yield Block("turn", values[:, None], slopes, robust=True).over(spread)


def _floor(network: Network) -> Iterator[Block]:
    """Height and tilt do not drift: the odometry gives them outright, if only as "level, on the floor"."""
    odometry, biases, count = network.seen.odometry, network.biases, len(network.poses)
    here, shared = 6 * np.arange(count), np.full(count, network.first_bias_column)
    rise = (network.poses[:, 2] - biases[OFFSET][2])[:, None]
    scale = np.full((count, 1, 1), 1.0 + biases[SCALE])
    slopes = [(here + 2, scale), (shared + OFFSET.start + 2, -scale), (shared + SCALE, rise[..., None])]
    yield Block(
        "height", scale[:, 0] * rise - (odometry.positions[:, 2:] - odometry.positions[0, 2]), slopes, True
    )
    level = odometry.rotations[:, :2]
    slopes = [(here + 3, _identities(count, 2)), (shared + TILT.start, -level)]
    yield Block("tilt", network.poses[:, 3:5] - level @ biases[TILT], slopes, robust=True)


def _frame(network: Network, datum: Datum) -> Iterator[Block]:
    misses = network.points[datum.anchors] - datum.anchor_positions
    yield Block("anchor", misses, [_points(network, datum.anchors)]).over(datum.anchor_sigmas)
    tied = np.arange(len(network.poses) if datum.path_sigma else int(datum.start))
    shared, same = np.full(len(tied), network.first_bias_column), _identities(len(tied), 2)
    misses = network.poses[tied, :2] - network.seen.odometry.positions[tied, :2] - network.biases[OFFSET][:2]
    yield Block("tie", misses, [(6 * tied, same), (shared + OFFSET.start, -same)]).over(
        datum.path_sigma or FIXED
    )
    if datum.start:
        slopes = [(np.array([5]), np.ones((1, 1, 1))), (shared[:1] + SKEW, np.ones((1, 1, 1)))]
        yield Block("tie", network.poses[:1, 5:] + network.biases[SKEW], slopes).over(FIXED)


def _priors(network: Network, datum: Datum) -> Block:
    sigmas, means = np.empty(BIASES), np.zeros(BIASES)
    sigmas[SCALE], sigmas[SKEW] = datum.scale_sigma, _SKEW_SIGMA
    sigmas[DRIFT], sigmas[TILT] = _DRIFT_SIGMAS, _MOUNT_TILT_SIGMA
    sigmas[OFFSET] = datum.offset_sigma, datum.offset_sigma, FREE if datum.first_height is None else FIXED
    means[OFFSET][2] = datum.first_height or 0.0
    means = np.where(sigmas == FREE, network.biases, means)
    slope = (network.first_bias_column + np.arange(BIASES), np.ones((BIASES, 1, 1)))
    return Block("prior", (network.biases - means)[:, None], [slope]).over(sigmas)


def _points(network: Network, points: Array) -> tuple[Array, Array]:
    return network.first_point_column + 3 * points, _identities(len(points), 3)


def _identities(count: int, size: int) -> Array:
    return np.broadcast_to(np.eye(size), (count, size, size))
