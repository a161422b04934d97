"""What may have befallen a hypothesis that no longer fits: each mishap is a copy of it, at a price."""

from __future__ import annotations

import numpy as np

from vlp_localizer.association.match import MOVED
from vlp_localizer.association.view import View
from vlp_localizer.tracking.bank import (
    ACCELEROMETER,
    CORE,
    DELAY,
    GYROSCOPE,
    MOUNT,
    POSE,
    TWIST,
    WOBBLE,
    Bank,
)
from vlp_localizer.tracking.context import Context
from vlp_localizer.tracking.correct import Corrected, correct
from vlp_localizer.tracking.rows import Timing

SIGMAS = np.zeros((5, CORE))
SIGMAS[0, POSE], SIGMAS[0, TWIST], SIGMAS[0, WOBBLE] = (
    (0.02, 0.02, 0.01, 0.006, 0.006, 0.015),
    0.3,
    0.012,
)
SIGMAS[1, POSE], SIGMAS[1, TWIST] = (0.01, 0.01, 0.02, 0.04, 0.04, 0.005), 0.3
SIGMAS[2, POSE], SIGMAS[2, TWIST] = (0.3, 0.3, 0.03, 0.005, 0.005, 0.12), 1.0
SIGMAS[3, MOUNT] = 0.015, 0.015, 0.005, 0.1, 0.1, 0.1
SIGMAS[4, DELAY] = 0.3
SIGMAS[0, GYROSCOPE], SIGMAS[0, ACCELEROMETER] = 0.02, 0.2
"""Sigmas of a jolt, the foot of a ramp, a slip of the wheels, a knock on the camera, and a new delay."""
JOLT, RAMP, SLIP, KNOCK, LAG = range(5)
_BEND = 0.01
_PRICES = np.array([3.0, 5.0, 7.0, 9.5, 9.5])
_UNFELT = 2.5
"""Added to the price of a ramp, a slip or a knock that no lamp in view gave away as it happened."""
_STRAINED = 1.5
CROWDED, _HOPELESS = 40, 9.0
"""Hypotheses from which the rarer mishaps are left out; and nats behind the best from which all are."""


def is_troubled(found: Corrected, view: View, seen: int) -> bool:
    """Whether even the best hypothesis misfits, or places at most half of the lamps that it should.

    It had `seen` so many in the last epoch.
    """
    if not len(found.bank) or view.is_empty:
        return False
    best = found.bank.weights.argmax()
    placed = np.count_nonzero(found.bank.blobs[best] >= 0 if view.blobs else found.bank.heard[best])
    placed -= np.count_nonzero((found.bank.blobs[best] >= 0) & (found.bank.levels[best] >= MOVED))
    wanted = max(
        len(view.named), min(len(view.unnamed), max(seen, 1)), 0 if view.blobs else len(view.by_row) - 1
    )
    return found.strain > _STRAINED or 0 < wanted >= 2 * placed


def after_mishaps(
    before: Bank, found: Corrected, view: View, timing: Timing, context: Context, seen: int
) -> Bank:
    """The copies that some lamp agrees with. `found` is the bank `before`, corrected with no mishap."""
    kinds = [JOLT]
    if context.measured and not (context.options.level or context.is_parked):
        kinds.append(RAMP)
    if len(before) <= CROWDED:
        kinds += [SLIP, KNOCK, LAG] if context.measured else [SLIP]
    before = before[np.flatnonzero(before.weights > before.weights[0] - _HOPELESS)]
    felt = found.strain > _STRAINED or np.count_nonzero(found.bank.vouching[0]) < seen
    shaken = correct(_copies(before, kinds, felt, context), view, timing, context).bank
    if shaken.weights.max() > found.bank.weights.max() and felt:
        context.noise.jolted()
    agreeing = shaken.vouching | (shaken.blobs >= 0) & (shaken.levels < MOVED)
    return shaken[np.flatnonzero(agreeing.any(1))]


def _copies(bank: Bank, kinds: list[int], felt: bool, context: Context) -> Bank:
    """Each hypothesis after each kind of mishap, kind by kind."""
    copies, kind = bank[np.tile(np.arange(len(bank)), len(kinds))], np.repeat(kinds, len(bank))
    sigmas = SIGMAS[kind]
    if context.is_parked or context.options.level:
        sigmas[:, 3:5] = 0.0
    if context.options.height is not None:
        sigmas[:, 2] = 0.0
    elif not context.grounded:
        sigmas[:, 2] = sigmas[:, 0]
    copies.covariance[:, range(CORE), range(CORE)] += sigmas**2
    return copies.changed(
        bend=np.where(kind == RAMP, _BEND, copies.bend),
        skid=np.where(kind == SLIP, 1.0, copies.skid),
        past=copies.past - _PRICES[kind] - (not felt) * _UNFELT * (kind != JOLT),
    )
