"""How far each lamp is believed to be from where the site puts it.

A lamp's level sets the prior of its offset. A prior can be exchanged for another after the fact, exactly, so
"that lamp is wrong" is a hypothesis that needs no filter of its own.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vlp_localizer.association.match import MOVED, PRICES, WIDTHS, Matches
from vlp_localizer.association.view import AMPLE_LEDS
from vlp_localizer.model.site import LedMap
from vlp_localizer.model.types import Array
from vlp_localizer.model.wheels import MOUNT_SIGMAS
from vlp_localizer.tracking.bank import CORE, MOUNT, SLOT, Bank

_VARIANCES = np.stack([WIDTHS, WIDTHS, np.minimum(WIDTHS, WIDTHS[MOVED])], 1) ** 2
"""(levels, 3). Even a lamp that could be anywhere hangs from the ceiling."""
_SPARE_SLOTS, _LEAST_SLOTS = 2, 5
_MOST_CHANGES = 4
_RELUCTANCE = 3.0
"""Nats more before a lamp is doubted. Among few lamps, doubting a good one would move the pose far."""
_CLEARED = 0.03
"""Metres within which other lamps must place a suspect before it is trusted again."""
_RECENTRING = 0.1
_LEAST_LOOSE, _MOST_LOOSE, _LOOSE_LENGTH = 0.002, 0.03, 2.0
_I3 = np.eye(3)


@dataclass(frozen=True, eq=False)
class Alternatives:
    """Each of K lamps at each of V levels, for H hypotheses."""

    fits: Array  # (H, K, V) nats gained in fit
    odds: Array  # (H, K, V) log odds against the present level
    gains: Array  # (H, K, V, 3, 3) and
    pulls: Array  # (H, K, V, 3): times a state's covariance with the offset, they give its changes

    @classmethod
    def of(cls, bank: Bank, suspects: frozenset[int]) -> Alternatives:
        count, slots = bank.lamps.shape
        offsets = bank.state[:, CORE:].reshape(count, slots, 1, SLOT, 1)[..., :3, :]
        blocks = bank.covariance[:, CORE:, CORE:].reshape(count, slots, SLOT, slots, SLOT)
        blocks = blocks.diagonal(0, 1, 3).transpose(0, 3, 1, 2)[:, :, None, :3, :3]
        own = bank.sigmas[..., None, None] ** 2
        change = 1 / (own + _VARIANCES) - 1 / (own + _VARIANCES[bank.levels][:, :, None])
        gains = np.linalg.inv(_I3 + change[..., None] * blocks) * change[..., None, :]
        pulls = gains @ offsets
        fits = (pulls * offsets).sum((-1, -2)) / -2
        odds = fits - PRICES + PRICES[bank.levels][..., None]
        if suspects:
            unproven = np.isin(bank.lamps, list(suspects)) & (blocks[:, :, 0, 0, 0] > _CLEARED**2)
            odds[unproven & (bank.levels >= MOVED), :MOVED] = -np.inf
        return cls(fits, odds, gains, pulls[..., 0])


def prior_variances(bank: Bank) -> Array:
    """(H, K, 3) of each lamp's offset."""
    return bank.sigmas[..., None] ** 2 + _VARIANCES[bank.levels]


def reviewed(bank: Bank, seen: Array, held: Array, suspects: frozenset[int]) -> Bank:
    """With each lamp at the level that explains most. The (H, K) `seen` pay for theirs elsewhere.

    The `held` keep theirs: RSS alone cannot tell a lamp that has moved from one that is dim.
    """
    offsets = bank.state[:, CORE:].reshape(len(bank), -1, SLOT)[..., :3]
    strained = np.count_nonzero(np.abs(offsets) > bank.sigmas[..., None]) or bank.paid.max() > PRICES[MOVED]
    if not strained and not np.count_nonzero(bank.levels):
        return bank
    return _exchanged(bank, seen, held, suspects, _MOST_CHANGES)


def _exchanged(bank: Bank, seen: Array, held: Array, suspects: frozenset[int], changes: int) -> Bank:
    """Each hypothesis changes the one level that gains most, and then those that gained try another."""
    found = Alternatives.of(bank, suspects)
    wider = np.arange(len(WIDTHS)) > bank.levels[..., None]
    odds = np.where(held[..., None], 0.0, found.odds - _RELUCTANCE * wider).reshape(len(bank), -1)
    which = np.flatnonzero(odds.max(1, initial=0.0) > 0.5)
    if not len(which):
        return bank
    (slot, level), some, each = (
        np.divmod(odds[which].argmax(1), len(WIDTHS)),
        bank[which],
        np.arange(len(which)),
    )
    across = some.covariance[each[:, None], CORE + SLOT * slot[:, None] + np.arange(3)]
    change = -(found.pulls[which, slot, level][:, None] @ across)[:, 0]
    covariance = some.covariance - across.swapaxes(1, 2) @ found.gains[which, slot, level] @ across
    gained = np.where(seen[which, slot], found.fits[which, slot, level], found.odds[which, slot, level])
    gained, some.levels[each, slot] = np.minimum(gained, some.paid), level
    some = some.corrected(change, covariance).changed(past=some.past + gained, paid=some.paid - gained)
    if changes > 1:
        some = _exchanged(some, seen[which], held[which], suspects, changes - 1)
    return bank.with_rows(which, some)


def seated(bank: Bank, matches: Matches, sigmas: Array, suspects: frozenset[int]) -> tuple[Bank, Array]:
    """With the matched lamps in the first slots, in their order; and which (H, L) of them are new there.

    `sigmas` (H, L) are the metres by which they may be off at level 0.
    """
    rows, width = matches.rows, matches.rows.shape[1]
    count, held = max(width + _SPARE_SLOTS, _LEAST_SLOTS), bank.lamps.shape[1]
    if held == count and not np.count_nonzero((bank.lamps[:, :width] != rows) & (rows >= 0)):
        return bank, np.zeros(rows.shape, bool)
    orders, most = [], held
    for wanted, lamps in zip(rows.tolist(), bank.lamps.tolist()):
        slots, blank = {row: slot for slot, row in enumerate(lamps)}, iter(range(held, held + count))
        order = [slots[row] if row in slots else next(blank) for row in wanted if row >= 0]
        order += [slot for slot in range(held) if slot not in order] + list(blank)
        orders.append(order[:count])
        most = max(most, max(orders[-1]) + 1)
    bank = bank.with_slots(most).in_slot_order(np.array(orders))
    new = (bank.lamps[:, :width] != rows) & (rows >= 0)
    which, slot = new.nonzero()
    levels = np.maximum(
        matches.levels[new],
        ~matches.misnamed[new] * [MOVED * (row in suspects) for row in rows[new].tolist()],
    ).astype(int)
    bank.lamps[which, slot], bank.levels[which, slot], bank.sigmas[which, slot] = (
        rows[new],
        levels,
        sigmas[new],
    )
    columns = CORE + SLOT * slot[:, None] + np.arange(3)
    bank.covariance[which[:, None], columns, columns] = sigmas[new][:, None] ** 2 + _VARIANCES[levels]
    return bank, new


def looseness(bank: Bank, last: float) -> float:
    """The next `Context.looseness`. One lamp in four may be out of place by its own fault, but not more."""
    levels = bank.levels[0, bank.blobs[0] >= 0]
    if len(levels) < AMPLE_LEDS:
        return last
    if np.count_nonzero(levels) > max(len(levels) / 4, 2):
        return min(max(1.15 * last, _LEAST_LOOSE), _MOST_LOOSE)
    return 0.998 * last * (last > _LEAST_LOOSE / 2)


def loosened(bank: Bank, leds: LedMap, last: float, now: float, moved: float) -> Bank:
    """With the looseness gone from `last` to `now`. It changes as a lamp crosses the picture.

    `moved` is in metres or radians.
    """
    squares = ((leds.positions[bank.lamps] - bank.positions[:, None]) ** 2).sum(-1) * (bank.lamps >= 0)
    grown = squares * max(now**2 - last**2, 0.0)
    sigmas = np.sqrt(bank.sigmas**2 + grown)
    priors = sigmas[..., None] ** 2 + _VARIANCES[bank.levels]
    memory, added = np.ones((*squares.shape, SLOT)), np.zeros((*squares.shape, SLOT))
    shares = np.minimum(squares[..., None] * now**2 / priors, 1.0)
    memory[..., :3] = np.exp(-moved / _LOOSE_LENGTH * shares)
    added[..., :3] = (1 - memory[..., :3] ** 2) * priors + memory[..., :3] ** 2 * grown[..., None]
    memory = np.concatenate([np.ones((len(bank), CORE)), memory.reshape(len(bank), -1)], 1)
    covariance = bank.covariance * memory[:, None] * memory[..., None]
    offsets = np.arange(CORE, memory.shape[1])
    covariance[:, offsets, offsets] += added.reshape(len(bank), -1)
    return bank.changed(state=bank.state * memory, covariance=covariance, sigmas=sigmas)


def recentred(bank: Bank) -> Bank:
    """With the lamps' offsets and the camera's height drawn a little to zero, where nothing shows them.

    Each linearization nudges what no picture shows, and under the same lamps that would add up for hours.
    """
    weights = np.zeros((*bank.lamps.shape, SLOT))
    weights[..., :3] = ((bank.lamps >= 0) & (bank.levels == 0))[..., None] / bank.sigmas[..., None] ** 2
    weights = np.concatenate([np.zeros((len(bank), CORE)), weights.reshape(len(bank), -1)], 1)
    weights[:, MOUNT.start + 2] = MOUNT_SIGMAS[2] ** -2
    return bank.stepped(
        -_RECENTRING * (bank.covariance @ (weights * bank.state)[..., None])[..., 0], bank.covariance
    )
