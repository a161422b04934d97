"""Keeps the bank small: of hypotheses that agree, the best; of the others, those that could still matter."""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from vlp_localizer.model.rotations import angle_between
from vlp_localizer.model.types import Array
from vlp_localizer.tracking.bank import Bank

MOST_HYPOTHESES = 80
NEGLIGIBLE, _NEGLIGIBLE_NEARBY = 15.0, 9.5
"""Nats behind the best. One that is near it cannot grow into another answer, so it goes sooner."""
_NEARBY, _NOWHERE = 0.4, 100.0
_BENDING, _SKIDDING, _YOUNG = 1e-3, 0.3, 1.5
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


def is_sound(bank: Bank) -> Array:
    """(H,) whether each filter's numbers still mean something. One that follows wrong lamps can blow up."""
    variances = bank.covariance.diagonal(0, 1, 2)
    finite = np.isfinite(bank.weights + bank.positions.sum(1) + bank.state.sum(1))
    return finite & ((variances > -1e-9) & (variances < _NOWHERE**2)).all(1)


def pruned(bank: Bank) -> Bank:
    """Best first."""
    sound = is_sound(bank)
    if len(bank) == 1 and sound[0]:
        return bank
    order = np.flatnonzero(sound)[np.argsort(-bank.weights[sound], kind="stable")]
    behind = bank.weights[order[:1]] - bank.weights[order]
    near = np.linalg.norm(bank.positions[order] - bank.positions[order[:1]], axis=1) < _NEARBY
    young = bank.age < _YOUNG
    order = order[behind < np.where(near & ~young[order], _NEGLIGIBLE_NEARBY, NEGLIGIBLE)]
    variances = np.abs(bank.covariance.diagonal(0, 1, 2)[order, :6])
    reach = np.clip(np.sqrt(variances.reshape(-1, 2, 3).sum(-1)), _LEAST, _MOST)
    modes = (bank.bend > _BENDING) + 2 * (bank.skid > _SKIDDING) + 100 * np.minimum(bank.age, _YOUNG)
    positions = (
        bank.positions[order] + _NOWHERE * modes[order, None]
    )  # Those that foresee otherwise are apart.
    order = order[distinct(bank.rotations[order], positions, reach)]
    order = order[:MOST_HYPOTHESES]
    return bank if order.tolist() == list(range(len(bank))) else bank[order]
