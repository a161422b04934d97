"""Follows blobs from keyframe to keyframe.

The odometry says where a blob goes next, but for its lamp's distance. Each track learns that as it grows.
"""

from __future__ import annotations

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import cKDTree

from vlp_localizer.commissioning.survey.network import Network
from vlp_localizer.commissioning.survey.sightings import Sightings, alike
from vlp_localizer.model.rotations import unit
from vlp_localizer.model.types import Array

_HEIGHTS = np.geomspace(0.8, 20.0, 20)  # Metres from the camera up to the lamps.
_LAGS = np.linspace(-1.0, 1.0, 21)
_CLEARLY_BETTER = 1.05
_ENOUGH_TRIED = 2000
_SWAY, _DRIFT = np.radians(1.2), np.radians(3.0)  # Of a ray: at once, and for each metre or radian.
_GATE = 12.0
_LONGEST_GAP = 1.0  # Metres plus radians for which a track waits.
_FIRST_DOUBT, _NEW_DOUBT = 0.4, 0.03  # Shares of a track's nearness.


def first_guess(seen: Sightings) -> tuple[Network, float]:
    """The path at the camera's rough delay, and the lamps' usual height above the camera."""
    network = Network.on_odometry(seen)
    height = max(_HEIGHTS, key=_Agreement(network))
    later = [Network.on_odometry(seen, lag) for lag in _LAGS]
    best = max(later, key=lambda other: _Agreement(other)(height))
    if _Agreement(best)(height) > _CLEARLY_BETTER * _Agreement(network)(height):
        return best, max(_HEIGHTS, key=_Agreement(best))
    return network, height


class _Agreement:
    """How close blobs lie to where the keyframe before puts them, if the lamps are at a given height."""

    def __init__(self, network: Network) -> None:
        frames, rays = network.seen.frames, network.seen.bearings[0]
        rays = (network.cameras.rotations[frames] @ rays[..., None])[..., 0]
        tried = frames < frames[-1]
        rows = np.flatnonzero(tried & (frames % (1 + len(frames) // _ENOUGH_TRIED) == 0))
        self._next, self._rays = frames[rows] + 1, rays[rows]
        self._steps = np.diff(network.cameras.positions, axis=0)[frames[rows]]
        self._tree = cKDTree(np.c_[rays, frames][np.isin(frames, self._next)], balanced_tree=False)

    def __call__(self, height: float) -> float:
        expected = unit(self._rays - _nearness(self._rays, height)[:, None] * self._steps)
        return float(np.maximum(4 * _SWAY - self._tree.query(np.c_[expected, self._next])[0], 0.0).sum())


def tracks(network: Network, height: float) -> Array:
    """(S,) a number that the sightings of one track share. A signal is evidence, and may be misread."""
    seen, (origins, rays) = network.seen, network.lines
    track, nearness = np.arange(len(rays)), _nearness(rays, height)
    variance, travel = (_FIRST_DOUBT * nearness) ** 2, seen.travel[seen.frames]
    ends, longest = np.zeros(0, int), max(_LONGEST_GAP, 2.5 * np.median(np.diff(seen.travel)))
    for new in np.split(np.arange(len(rays)), np.flatnonzero(np.diff(seen.frames)) + 1):
        gaps, missed = travel[new[0]] - travel[ends], seen.frames[new[0]] - seen.frames[ends] - 1
        ends, gaps, missed = (part[gaps < longest] for part in (ends, gaps, missed))
        steps = origins[new[0]] - origins[ends]
        towards = rays[ends] - nearness[ends, None] * steps
        lengths = np.linalg.norm(towards, axis=1)
        expected = towards / lengths[:, None]
        slopes = (expected * (expected * steps).sum(1, keepdims=True) - steps) / lengths[:, None]
        noise = _SWAY**2 + (_DRIFT * gaps) ** 2
        spread = noise + variance[ends] * (slopes**2).sum(1)
        gain, along = variance[ends] / spread, slopes @ rays[new].T
        costs = (2 - 2 * expected @ rays[new].T - gain[:, None] * along**2) / noise[:, None]
        earlier, now = seen.marks[ends, None], seen.marks[new]
        costs = np.where(alike(earlier, now), costs, costs + _GATE / 3)
        costs[(earlier[..., 0] == now[:, 0]) & (now[:, 0] >= 0)] /= 10
        costs += (np.log(spread / noise) + np.minimum(missed, 4))[:, None]
        old, fresh = linear_sum_assignment(np.minimum(costs, _GATE))
        old, fresh = (part[costs[old, fresh] < _GATE] for part in (old, fresh))
        before, after = ends[old], new[fresh]
        track[after] = track[before]
        nearness[after] = (nearness[before] + gain[old] * along[old, fresh]) / lengths[old]
        variance[after] = variance[before] * (noise / spread)[old] + (_NEW_DOUBT * nearness[after]) ** 2
        ends = np.append(np.delete(ends, old), new)
    return track


def _nearness(rays: Array, height: float) -> Array:
    """One over the distance."""
    return np.maximum(rays[:, 2], 0.2) / height
