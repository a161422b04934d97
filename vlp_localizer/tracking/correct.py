"""Corrects every hypothesis by one epoch, and weighs it by what it explains."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from vlp_localizer.association.match import HEARD, MOVED, NAMED, PRICES, SWAPPED, Matches, match
from vlp_localizer.association.view import UNSEEN, View
from vlp_localizer.model.types import Array
from vlp_localizer.tracking.bank import CORE, VAGUE, Bank
from vlp_localizer.tracking.context import Context
from vlp_localizer.tracking.fit import GATE, Fit
from vlp_localizer.tracking.noise import PIXELS
from vlp_localizer.tracking.rows import RSS, Cameras, Rows, Timing
from vlp_localizer.tracking.trust import reviewed, seated

_MISSHAPEN = 2.0
_SWAP = 6.0
_BROKEN = 3.0
"""Nats when a lamp that is being followed leaps, or keeps a name that is not the one it had."""
_LASTING_PIXEL_ERROR = 0.4
"""Share of the pixel noise that does not average out, as from an imperfect lens model."""
_PLANAR = [0, 1, 5]


@dataclass(frozen=True, eq=False)
class Corrected:
    bank: Bank
    strain: float = 0.0
    """Nats by which the lamps that the best hypothesis was following fell short of fitting."""
    calm: bool = False
    """One hypothesis followed the same lamps as before, and they all fitted."""


def correct(
    bank: Bank, view: View, timing: Timing, context: Context, slack: Array | None = None, main: bool = False
) -> Corrected:
    """The `main` bank, the one from the last epoch, teaches the context. Any other is compared with it.

    `slack` (H, 6, 6) is the covariance within which lamps are looked for, if it is not the bank's own.
    """
    if not len(bank) or view.is_empty:
        return Corrected(bank.unseeing())
    cameras, suspects = Cameras.of(bank, view, timing), context.suspects if main else frozenset()
    pixel_sigma = view.camera.pixel_sigma * math.sqrt(context.noise.scales[PIXELS])
    if main and (calm := _as_before(bank, view, cameras, pixel_sigma, context)):
        return calm
    focal_length = view.camera.lens.fx if view.camera.lens else math.inf
    if slack is None:
        slack = cameras.slopes @ bank.covariance[:, :CORE, :CORE] @ cameras.slopes.swapaxes(1, 2)
    blur = math.hypot(pixel_sigma / focal_length, cameras.smear(view), context.looseness)
    matches = match(view, cameras.rotations, cameras.positions, slack, blur)
    if not matches.rows.size:
        return Corrected(bank.unseeing().changed(standing=-matches.missed))
    spokes = view.leds.positions[matches.rows] - cameras.positions[:, None]
    blur = _LASTING_PIXEL_ERROR * max(pixel_sigma, view.camera.pixel_sigma) / focal_length
    blur = math.hypot(blur, context.looseness)
    sigmas = np.hypot(view.leds.sigmas[matches.rows], np.sqrt((spokes * spokes).sum(-1)) * blur + 1e-4)
    held = bank.lamps
    bank, new = seated(bank, matches, sigmas, suspects)
    if main and bank.lamps is not held:
        context.noise.reseat(bank.state.shape[1])

    rows = Rows(view, matches, pixel_sigma, cameras)
    fit = Fit(bank, rows, rows.at(bank, cameras))
    fit.settle(new, lambda moved: rows.at(moved, Cameras.of(moved, view, timing)))
    followed, freedom, entered = fit.costs(new)
    strains = _strain(followed, freedom)
    if main:
        context.misfit = followed[0] - 2 * strains[0], freedom[0]
        if strains[0] < GATE and context.noise.is_learning:
            fit.teach(context.noise, (pixel_sigma / rows.pixel_sigmas[0]) ** 2)
    # Where two hypotheses follow other lamps, only a difference beyond chance counts.
    more = freedom - context.misfit[1]
    worse, chance = followed - context.misfit[0] - more, 3.0 * np.sqrt(np.abs(more))
    past = bank.past - (worse - np.minimum(np.maximum(worse, -chance), chance) + entered) / 2
    if main and len(bank) > 1:  # Or one that foretells nothing would fit best, every time.
        counts, vagueness = fit.vagueness(new)
        past -= np.minimum(counts, counts[0]) * (vagueness - vagueness[0]) / 2
    paid = np.maximum(bank.paid + bank.past - past, 0.0)
    bank = _weighed(
        _pushed(fit, context).changed(past=past, paid=paid), view, matches, rows, fit, new, suspects
    )
    best = bank.weights.argmax()
    dropped = np.count_nonzero(rows.present[best, :, 0] & ~fit.kept[best, :, 0])
    return Corrected(bank, strains[best] + GATE / 2 * dropped)


def _strain(chi2: Array, freedom: Array | int) -> Array:
    return np.maximum(chi2 - freedom - 3.5 * np.sqrt(freedom), 0.0) / 2


def _pushed(fit: Fit, context: Context) -> Bank:
    bank = fit.updated()
    pushed, change = bank.pushed.copy(), fit.change.take(_PLANAR, 1)
    # A vague hypothesis is only finding its place, unless it is a slip that has made it vague.
    stride = (
        context.stride * ((fit.prior_variances.take(_PLANAR, 1).max(1) < VAGUE**2) | (bank.skid > 0))[:, None]
    )
    pushed[:, :3] += np.minimum(np.maximum(change, -stride), stride)
    if np.count_nonzero(bank.skid):  # A slip is over as soon as the lamps stop correcting the wheels.
        bank = bank.changed(skid=np.minimum(bank.skid, 2 * (change**2).sum(1) / context.seconds**2))
    if np.count_nonzero(bank.bend):  # So is a bend.
        tilted = (fit.change[:, 3:5] ** 2).sum(1) / max(context.metres, 1e-3)
        bank = bank.changed(bend=np.clip(4 * tilted, bank.bend / 3, bank.bend))
    return bank.changed(pushed=pushed)


def _as_before(
    bank: Bank, view: View, cameras: Cameras, pixel_sigma: float, context: Context
) -> Corrected | None:
    """The usual epoch needs no matching: its signals name the very lamps that vouched in the last one."""
    if len(bank) > 1 or view.open_blobs or view.by_channel:
        return None
    matches = Matches.stated(view)
    width, seen = matches.rows.shape[1], matches.blobs >= 0
    same = bank.vouching[:, :width], bank.lamps[:, :width], bank.blobs[:, :width] >= 0, bank.heard[:, :width]
    if [part.tolist() for part in same] != [
        [[True] * width],
        *(part.tolist() for part in (matches.rows, seen, matches.heard)),
    ]:
        return None
    if np.count_nonzero(bank.vouching) > width or np.count_nonzero(bank.levels[:, :width]):
        return None
    rows = Rows(view, matches, pixel_sigma, cameras)
    fit = Fit(bank, rows, rows.at(bank, cameras))
    freedom = np.count_nonzero(fit.kept)
    if not fit.chi2[0] < freedom + 3 * math.sqrt(freedom) or not np.array_equal(
        fit.fitting_rss, matches.heard
    ):
        return None
    if not freedom or not np.abs(fit.change[0, :6]).max() < 0.02:
        return None
    if context.noise.is_learning:
        fit.teach(context.noise, (pixel_sigma / rows.pixel_sigmas[0]) ** 2)
    blobs = bank.blobs.copy()
    blobs[:, :width] = matches.blobs
    return Corrected(_pushed(fit, context).changed(blobs=blobs, blind=np.zeros((1, 2))), calm=True)


def _weighed(
    bank: Bank, view: View, matches: Matches, rows: Rows, fit: Fit, new: Array, suspects: frozenset[int]
) -> Bank:
    """With what this epoch's lamps are worth, once their levels have been reviewed."""
    width = new.shape[1]

    def per_slot(values: Array, empty: bool | int = False) -> Array:
        padded = np.empty(bank.lamps.shape, values.dtype)
        padded[:, :width], padded[:, width:] = values, empty
        return padded

    shown, seen, heard = rows.present[..., 0], fit.kept[..., 0], fit.fitting_rss
    dropped, misnamed, strikes = shown & ~seen, matches.misnamed & seen, bank.strikes.copy()
    # A swap is one fault, which is paid for once. From then on it foretells both lamps as well as any other.
    swapped = misnamed & ((matches.worth >= SWAPPED) | (strikes[:, :width] < 0))
    swaps = (swapped & (strikes[:, :width] >= 0)).sum(1) / 2
    counted = np.where(swapped, -1, (strikes[:, :width] + 1 + 9 * new) * misnamed)
    strikes[:, :width] = np.where(seen, counted, strikes[:, :width])
    broken = (dropped | (misnamed & (counted > 1) & (counted < 4))).sum(1)
    lamps = np.where(per_slot(dropped), -1, bank.lamps)  # If it shows again, it is a new witness.
    bank = bank.changed(past=bank.past - _BROKEN * broken - _SWAP * swaps, strikes=strikes, lamps=lamps)
    bank = reviewed(bank, per_slot(seen), per_slot(heard & ~seen, not view.blobs), suspects)

    levels = bank.levels[:, :width]
    worth = (
        np.maximum(
            np.where(swapped, NAMED, matches.worth) - PRICES[levels] - _MISSHAPEN * rows.misshapen, 0.0
        )
        * seen
    )
    standing, placed, fresh = worth.sum(1) - matches.missed, seen, seen
    if rows.count > RSS:
        ratios = heard.sum(1) - 1
        standing = standing + HEARD * np.maximum((heard | swapped & matches.heard).sum(1) - 1, 0)
        placed = np.where(shown, seen, heard & (ratios > 0)[:, None])
        fresh = seen | fit.kept[..., RSS]
    if rows.count > RSS + 1:
        standing = standing - _MISSHAPEN * (rows.present[..., -1] & ~fit.kept[..., -1]).sum(1)
    placed = placed & (levels < MOVED)
    supported = (placed & fresh).any(1)
    return bank.changed(
        standing=standing,
        blind=bank.blind * ~supported[:, None],
        proven=bank.proven | supported,
        blobs=per_slot(np.where(seen, matches.blobs, UNSEEN), UNSEEN),
        heard=per_slot(heard),
        vouching=per_slot(placed & ~matches.misnamed),
    )
