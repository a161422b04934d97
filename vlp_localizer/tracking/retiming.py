"""Keeps the bank's camera delay right where the filter cannot: when it is long, or changes."""

from __future__ import annotations

import numpy as np

from vlp_localizer.association.view import View
from vlp_localizer.model.types import Array, nanoseconds
from vlp_localizer.tracking.bank import CORE, DELAY, FLOOR, LEARNT, TWIST, VELOCITY, WHEELS, Bank
from vlp_localizer.tracking.births import DELAY_SIGMA, untaught
from vlp_localizer.tracking.context import Context
from vlp_localizer.tracking.delay import LONGEST, DelaySearch, Sweep
from vlp_localizer.tracking.margin import lamp_height
from vlp_localizer.tracking.mishaps import JOLT, SIGMAS, SLIP
from vlp_localizer.tracking.noise import Noise
from vlp_localizer.tracking.streams import Streams

_LONG_DELAY, _STRAYED = 0.4, 3.0


class Retiming:
    def __init__(self, streams: Streams, context: Context) -> None:
        self._streams, self._context = streams, context
        self.search, self._sweep = DelaySearch(), Sweep()
        self._usual: float | None = 0.0
        """The middle of the delay's prior, while that is the narrow one."""

    def step_back(self, seconds: float) -> None:
        """The pictures' stamps have. If by little, the motion's may not have, and the delay is another."""
        self.search = DelaySearch()
        self.search.changed(LONGEST * (seconds < LONGEST))

    def sweep(self, bank: Bank, t: int) -> Array | None:
        """The twist by which a delay shows."""
        context = self._context
        if context.twist is None:
            return bank.state[0, TWIST] if context.measured and len(bank) else None
        sweep = self._sweep.of(context.twist, context.seconds)
        self.search.follow(t, sweep)
        return sweep

    def watched(self, bank: Bank, view: View, troubled: bool) -> tuple[Bank, bool]:
        """The bank, and whether it has started afresh with another delay."""
        streams, search = self._streams, self.search
        if not self._context.measured or not bank.lamps.size:
            return bank, False
        if self._usual is not None and (wider := _with_long_delay(bank, self._usual)):
            search.changed(max(search.doubt, abs(wider.state[0, DELAY] - self._usual)))
            bank, self._usual = wider, None
        streams.delay = nanoseconds(min(max(bank.state[0, DELAY], -LONGEST), LONGEST))
        search.add(view, lamp_height(bank, view), bank.state[0, VELOCITY])
        delay = search.better(view.epoch.t, streams, troubled)
        if delay is None:
            return bank, False
        self._context.noise, streams.delay, self._usual = Noise(), nanoseconds(delay), delay
        return _retimed(bank, delay, self._context), True


def _with_long_delay(bank: Bank, usual: float) -> Bank | None:
    """As if any delay had been expected all along, once the delay has strayed from the `usual` beyond chance.

    On a smooth drive it shows too slowly for the search, and the narrow prior would hold it back for minutes.
    """
    learnt = DELAY_SIGMA**2 - bank.covariance[0, DELAY, DELAY]
    if learnt < (DELAY_SIGMA / 4) ** 2 or (bank.state[0, DELAY] - usual) ** 2 < _STRAYED**2 * learnt:
        return None
    across = bank.covariance[:, DELAY]
    narrow = across[:, DELAY, None] < DELAY_SIGMA**2  # A mishap may have widened it already.
    less = narrow * (_LONG_DELAY**-2 - DELAY_SIGMA**-2)
    gain = less / (1 + less * across[:, DELAY, None])
    change = gain * across * (usual - bank.state[:, DELAY, None])
    covariance = bank.covariance - (gain * across)[:, None] * across[..., None]
    covariance[:, DELAY, DELAY] += change[:, DELAY] ** 2  # What was learnt under the wrong delay is rough.
    return bank.corrected(change, covariance)


def _retimed(bank: Bank, delay: float, context: Context) -> Bank:
    """With another delay. What was learnt under the wrong one is forgotten."""
    state, covariance = bank.state.copy(), bank.covariance.copy()
    covariance[:, FLOOR.stop : WHEELS.stop] = covariance[:, :, FLOOR.stop : WHEELS.stop] = 0.0
    state[:, LEARNT], covariance[:, LEARNT, LEARNT] = untaught(context)
    covariance[:, WHEELS.stop : CORE, : WHEELS.stop] = covariance[:, : WHEELS.stop, WHEELS.stop : CORE] = 0.0
    covariance[:, WHEELS.stop : CORE, CORE:] = covariance[:, CORE:, WHEELS.stop : CORE] = 0.0
    state[:, DELAY] = delay
    covariance[:, range(CORE), range(CORE)] += SIGMAS[SLIP] ** 2 + SIGMAS[JOLT] ** 2
    return bank.changed(state=state, covariance=covariance, pushed=np.zeros(bank.pushed.shape))
