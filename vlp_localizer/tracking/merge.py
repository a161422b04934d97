"""Keeps the bank small: of hypotheses that agree, the best; of the others, those that could still matter."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from vlp_localizer.model.rotations import angle_between
from vlp_localizer.model.types import Array
from vlp_localizer.tracking.bank import Bank

MOST_HYPOTHESES = 300
NEGLIGIBLE = 16.0
"""Nats behind the best."""
_BENDING = 1e-3
_LEAST, _MOST = np.array([0.02, 0.012]), np.array([0.12, 0.15])
"""Metres and radians within which two hypotheses are one, whatever their own spread."""


def distinct(rotations: Array, positions: Array, reach: Array) -> Array:
    """Indices of the poses that lie within reach of no earlier one that is kept. `reach` is (N, 2)."""
    if len(positions) < 2:
        return np.arange(len(positions))
    first, second = cKDTree(positions).query_pairs(reach[:, 0].max(), output_type="ndarray").T
    metres, radians = np.maximum(reach[first], reach[second]).T
    close = np.linalg.norm(positions[first] - positions[second], axis=1) < metres
    close &= angle_between(rotations[first], rotations[second]) < radians
    kept = [True] * len(positions)
    for earlier, later in sorted(zip(first[close].tolist(), second[close].tolist())):
        kept[later] &= not kept[earlier]
    return np.flatnonzero(kept)


def pruned(bank: Bank) -> Bank:
    """Best first."""
    if len(bank) == 1 and np.isfinite(bank.past[0] + bank.positions.sum()):
        return bank
    weights = np.where(np.isfinite(bank.weights + bank.positions.sum(1)), bank.weights, -np.inf)
    order = np.argsort(-weights, kind="stable")
    order = order[weights[order] > weights.max(initial=-np.inf) - NEGLIGIBLE]
    variances = np.abs(bank.covariance.diagonal(0, 1, 2)[order, :6])
    reach = np.clip(np.sqrt(variances.reshape(-1, 2, 3).sum(-1)), _LEAST, _MOST)
    positions = bank.positions[order] + (bank.bend[order, None] > _BENDING)  # Those on a bend are apart.
    return bank[order[distinct(bank.rotations[order], positions, reach)[:MOST_HYPOTHESES]]]
