"""The weight of all the places that the bank has no hypothesis for, and the search that makes some."""

from __future__ import annotations

import math

import numpy as np

from vlp_localizer.association.match import HEARD, MOVED, NAMED, PLAIN
from vlp_localizer.association.view import View
from vlp_localizer.model.types import SECOND, Array
from vlp_localizer.tracking import births
from vlp_localizer.tracking.bank import Bank
from vlp_localizer.tracking.context import Context
from vlp_localizer.tracking.correct import correct
from vlp_localizer.tracking.merge import MOST_HYPOTHESES, NEGLIGIBLE
from vlp_localizer.tracking.proposals import Proposals, with_swapped
from vlp_localizer.tracking.rows import Timing

_CARRIED, _MISINFORMED = 14.0, 6.0
"""Nats against being elsewhere: after a lamp has agreed, and when only the initial pose says so."""
_COINCIDENCE = 3.0
"""More for each lamp that is just where the best hypothesis expects one."""
_WORTH_A_SEARCH = -9.0
_MOST_PLAIN = 7
_MOST_SLOTS = 600
"""Lamps in all the hypotheses of one search. A filter's cost grows with the cube of its own."""
_UNPROVEN, _UNFOUND = 3.0, 0.7
"""Until a place has won among plain blobs, an unfound one is so far behind, and explains this share."""
_FORGIVEN = 1.5
_PAUSE, _LONGEST_PAUSE = SECOND // 3, 2 * SECOND
_OFF_FLOOR, _FLOOR_SIGMA = 10.0, 0.1
"""A ground robot is on the floor that it was on, or pays so much; thrice that unless after darkness."""
_LEANING = 4.0
"""What a pose pays for not having the vertical that the odometry or the IMU gives."""
_SLACK = np.diag([0.04, 0.04, 0.06, 0.012, 0.012, 0.012]) ** 2
"""Within this a proposal looks for its lamps."""


def _ideal(view: View) -> float:
    """The standing of a place that explained every light, but for one stray blob."""
    heard = len(view.by_row) + len(view.by_channel)
    plain = min(len(view.unnamed), _MOST_PLAIN) if view.unnamed and (heard or view.leds.steady.any()) else 0
    return NAMED * len(view.named) + PLAIN * max(plain - 1, 0) + HEARD * max(heard - 1, 0)


def _chance(view: View) -> float:
    """What a new place pays where nothing has a signal, since some place always fits."""
    return PLAIN * (not view.named and not view.by_row and not view.by_channel)


class Elsewhere:
    def __init__(self, unplaced: bool) -> None:
        self._start = 0.0 if unplaced else -math.inf
        """The weight that a robot began with, which its first hypotheses must outdo."""
        self.weight, self._carried = self._start, -math.inf
        self._rival = 0.0
        """What a place that the search missed is taken to make of the plain blobs in view."""
        self.unlisted, self.unlisted_odds = 0, 0.0
        """Look-alikes for which there was no room, and their odds against the best hypothesis."""
        self._searched: tuple[int, float] | None = None
        self._best_seed, self._pause = -math.inf, _PAUSE

    @property
    def is_unplaced(self) -> bool:
        return self._start + self._rival >= self._carried

    def leak(self, before: Bank, after: Bank, view: View, founded: bool) -> None:
        """Every epoch, the robot may just have been carried. Unless `founded`, two lamps placed it."""
        if not view.is_empty:
            self._rival = _UNFOUND * _ideal(view) * (not view.named and not view.by_row)
        if not len(after):
            self.weight, self._start, self._carried = 0.0, 0.0, -math.inf
            return
        best = int(after.weights.argmax())
        price = _CARRIED if after.proven[best] or not view.stated else _MISINFORMED
        placed = np.count_nonzero(
            (after.blobs[best] >= 0) & (after.levels[best] < MOVED) & (after.strikes[best] <= 0)
        )
        price += _COINCIDENCE * (placed if view.named else min(max(2 * placed - len(view.blobs), 0), placed))
        if not founded and (after.strikes[best] < 0).any():  # The earlier names may be the swapped ones.
            price = _UNPROVEN
        carried = before.past[0] - price + min(math.log1p(abs(before.blind[0, 0]) / 2), 4.0)
        # Plain blobs fit somewhere by chance, so whoever lives on them answers for recent costs.
        self._carried = carried if view.named else max(carried, self._carried - _FORGIVEN)
        if self._rival and self._start > -math.inf:
            self._start = before.past[0] - _UNPROVEN
        self.weight = max(self._start, self._carried)

    def odds(self, bank: Bank, strangers: int) -> float:
        """Log odds of a place that no search has found, where the blobs that are `strangers` would fit."""
        return max(self._start + self._rival, self._carried) + NAMED * strangers - bank.weights.max()

    def place(self) -> None:
        """A hypothesis has outdone all others, so the robot is no longer as likely to be anywhere."""
        self._start = -math.inf

    def unplace(self, bank: Bank) -> None:
        """The place that was sure has lost to another, which has yet to prove itself."""
        if self._rival:
            self._start = bank.past[0] - _UNPROVEN

    def is_worth_a_search(self, bank: Bank, view: View, vague: bool) -> bool:
        """Whether a place that explained every light would matter. The same lights are tried seldom."""
        if view.is_empty or not len(bank):
            return not view.is_empty and bool(len(view.leds))
        odds = self.weight + _ideal(view) - _chance(view) - bank.weights.max()
        if self.unlisted or (vague and (view.open_blobs or not bank.vouching.any())):
            odds = max(odds, 0.0)
        if odds < _WORTH_A_SEARCH:
            self._searched, self._pause = None, _PAUSE
            return False
        if self._searched and odds < self._searched[1] + 3:
            if view.epoch.t - self._searched[0] < self._pause:
                return False
            self._pause = min(2 * self._pause, _LONGEST_PAUSE)
        self._searched = view.epoch.t, odds
        return True

    def search(
        self,
        found: Proposals,
        before: Bank,
        elder: Bank,
        view: View,
        up: Array | None,
        timing: Timing,
        context: Context,
    ) -> Bank:
        """The proposals as hypotheses, corrected by this epoch. `before` is the bank as it was predicted."""
        if not len(found):
            self.unlisted, self.unlisted_odds = 0, 0.0
            return Bank.empty()
        if len(before) and not before.proven[0]:
            found = with_swapped(found, view)
        leaning = (found.sigmas[:, 3] > 0) & (up is not None)
        anywhere = np.full(len(found), self.weight - math.log(max(len(found) / 3, 1.0)))
        if self._rival and self._start >= self._carried and len(before):
            # Plain blobs also fit a coarser grid from lower down, and the best may be on that one.
            anywhere[np.abs(found.positions[:, 2] - before.positions[0, 2]) > 3 * _FLOOR_SIGMA] = self.weight
        anywhere -= _chance(view)
        inherited = births.inherited(before, found.rotations, found.positions, generous=len(view.named) > 1)
        in_place = births.in_place(before, found.rotations, found.positions)
        past = np.max([anywhere, inherited, in_place], axis=0) - _LEANING * leaning
        lead = births.leads(before, inherited, in_place)
        if context.grounded and context.floor is not None:
            most = _OFF_FLOOR * (3 if len(before) and before.proven[0] and before.blind[0, 0] < 1 else 1)
            past -= np.minimum(((found.positions[:, 2] - context.floor) / _FLOOR_SIGMA) ** 2 / 2, most)
        order = np.argsort(-past.round(), kind="stable")
        order, rest = np.split(order, [min(MOST_HYPOTHESES, _MOST_SLOTS // max(len(view.blobs), 1))])
        order, rest = (part[past[part] > past.max() - NEGLIGIBLE] for part in (order, rest))
        self.unlisted, self.unlisted_odds = len(rest), float(np.exp(past[rest] - past.max()).sum())
        found = found[order]
        sigmas = np.where(
            found.sigmas > 0, found.sigmas, context.up_sigma if up is not None or not view.blobs else 0.1
        )
        seeds = births.born(found.rotations, found.positions, sigmas, past[order], elder, context)
        seeds = seeds.changed(lead=lead[order])
        seeds = correct(seeds, view, timing, context, np.broadcast_to(_SLACK, (len(seeds), 6, 6))).bank
        self._best_seed = seeds.weights.max()
        return seeds.changed(past=np.where(seeds.proven, seeds.past, -np.inf))

    def settle(self, bank: Bank) -> None:
        """After a search: the look-alikes left out are as good as its best, which may be far behind."""
        if self.unlisted and len(bank):
            self.unlisted_odds *= math.exp(min(self._best_seed - bank.weights[0], 0.0))
            self.unlisted *= self.unlisted_odds > math.exp(-NEGLIGIBLE / 2)
