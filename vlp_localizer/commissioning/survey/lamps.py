"""From passes to lamps: closes the loops, joins the passes of each lamp, and drops what does not fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from vlp_localizer.commissioning.survey.adjust import Fit, adjust
from vlp_localizer.commissioning.survey.network import Network
from vlp_localizer.commissioning.survey.passes import misses
from vlp_localizer.commissioning.survey.residuals import Datum, pixels
from vlp_localizer.model.types import Array

# Metres. Drift gives way to ever stiffer links, and a wrong id cannot.
_LINK_SIGMAS = (10.0, 3.0, 1.0, 0.3, 0.1, 0.03)
_SAME_LAMP = 0.3  # Metres between two passes, once the loops are closed.
_SAME_CHANNEL = 1.5  # Before that. Lamps that share a channel hang farther apart.
_SAME_PLAIN = 0.5
_WIDER = 2.5  # Times those two, across a break in the odometry.
_TWINS_OF_A_BREAK = 2
_AS_WELL = 1.3
_GATE = np.radians(1.5)
_OUTLIER_SIGMAS = 5.0
_LEAST_SIGHTINGS = 5
_LOOSEST = 0.02  # Metres of standard deviation that a lamp's own rays may leave.
_PAIRS_AT_ONCE = 1_000_000


def merged(passes: Fit, datum: Datum) -> Fit:
    """One point for each lamp, adjusted.

    Lamps that still appear twice may mean a break in the odometry: the robot was carried, or its localizer
    jumped. The loops are then closed again, doubting every step that no lamp bridges. That result counts if
    it removes the twins and the pictures fit it as well.
    """
    fit = _closed_and_joined(passes, datum, 1.0)
    cured = len(fit.network.points) - _TWINS_OF_A_BREAK
    if _groups(fit.network, _WIDER * _reaches(fit.network)).max() < cured:
        mended = _closed_and_joined(passes, replace(datum, doubted=_unbridged(passes.network)), _WIDER)
        if len(mended.network.points) <= cured and mended.noise["pixel"] < _AS_WELL * fit.noise["pixel"]:
            return mended
    return fit


def _closed_and_joined(passes: Fit, datum: Datum, widen: float) -> Fit:
    fit = _loops_closed(passes, datum, widen)
    return adjust(replace(fit, network=_joined(fit.network)), replace(datum, doubted=False))


def _unbridged(network: Network) -> Array:
    """(K - 1,) bool: no point is seen both before the step and after it."""
    frames = network.seen.frames[network.used]
    sighted = frames * len(network.points) + network.point_of[network.used]
    bridged = frames[np.isin(sighted + len(network.points), sighted)]
    return ~np.isin(np.arange(len(network.poses) - 1), bridged)


def _loops_closed(fit: Fit, datum: Datum, widen: float) -> Fit:
    """Pulls together the passes that may be of one lamp."""
    for sigma in _LINK_SIGMAS:
        points = fit.network.points
        groups = _groups(fit.network, widen * _reaches(fit.network))
        order = np.argsort(groups, kind="stable")
        links = np.concatenate([np.stack([order[:-skip], order[skip:]], axis=1) for skip in (1, 2)])
        links = links[groups[links[:, 0]] == groups[links[:, 1]]]
        if (np.linalg.norm(points[links[:, 0]] - points[links[:, 1]], axis=1) > sigma).any():
            fit = adjust(fit, replace(datum, links=links, link_sigma=sigma), rounds=4, learn=False)
    return fit


def _joined(network: Network) -> Network:
    """One point for passes that coincide, with every sighting of its label that points at it."""
    groups = _groups(network, np.full(len(network.points), _SAME_LAMP))
    weights = network.counts.astype(float) ** 2
    sums = [np.bincount(groups, weights * axis) for axis in network.points.T]
    points = np.stack(sums, axis=1) / np.bincount(groups, weights)[:, None]
    point_of = np.append(groups, -1)[network.point_of]
    keys, (origins, rays) = network.keys[np.unique(groups, return_index=True)[1]], network.lines
    for key in np.unique(keys):
        lamps, spare = (
            np.flatnonzero(keys == key),
            np.flatnonzero((network.seen.keys == key) & (point_of < 0)),
        )
        for rows in np.array_split(spare, 1 + len(spare) * len(lamps) // _PAIRS_AT_ONCE):
            angles = misses(points[lamps], origins[rows], rays[rows])
            point_of[rows] = np.where(angles.min(0) < _GATE, lamps[angles.argmin(0)], -1)
    return replace(network, points=points, point_of=point_of)


def pruned(fit: Fit) -> Fit:
    """Without the sightings that do not fit, and the lamps that the rest do not pin down."""
    network, block = fit.network, pixels(fit.network).over(fit.noise["pixel"])
    fits = np.linalg.norm(block.values, axis=1) < _OUTLIER_SIGMAS
    slopes = block.slopes[1][1][fits]
    information = np.zeros((len(network.points), 3, 3))
    np.add.at(information, network.point_of[network.used[fits]], slopes.transpose(0, 2, 1) @ slopes)
    point_of = network.point_of.copy()
    point_of[network.used[~fits]] = -1
    network = replace(network, point_of=point_of)
    firm = np.linalg.eigvalsh(information)[:, 0] > _LOOSEST**-2
    return replace(fit, network=network.keeping(firm & (network.counts >= _LEAST_SIGHTINGS)))


def _reaches(network: Network) -> Array:
    """(M,) how far from each point another with its label may be the same lamp."""
    plain_or_shared = {True: _SAME_PLAIN, False: _SAME_CHANNEL}
    labels = (network.seen.labels[key] for key in network.keys)
    return np.array(
        [plain_or_shared[label.channel is None] if label.led is None else np.inf for label in labels]
    )


def _groups(network: Network, reaches: Array) -> Array:
    """(M,) group numbers. Points with one label that are within reach of each other are in one group."""
    apart = np.column_stack([network.points / reaches[:, None], 2.0 * network.keys])
    pairs = cKDTree(apart).query_pairs(1.0, output_type="ndarray")
    graph = sparse.coo_matrix((np.ones(len(pairs)), tuple(pairs.T)), (len(apart), len(apart)))
    return connected_components(graph, directed=False)[1]
