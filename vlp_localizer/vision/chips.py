"""The `codes` and `tdm` schemes: on/off chips read from stripes, and the words that they may be part of."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import Array
from vlp_localizer.vision.stripes import Identity, Stripes, crossings

_MIN_CONTRAST = 0.2
_DARK, _DARK_ROWS = 0.2, 3  # blur dims a tip, but not this far over this many rows
_MIN_ROWS_PER_CHIP = 1.15  # finer chips alias
_MAX_ERROR = 0.065  # of the chip rate: a row rate 5 % off, and a driver's clock 1 % off
_MIN_COHERENCE = 0.7  # of the edges with the chip clock; 1 is perfect
_MIN_EDGES = 3  # two are just a bar across a lamp
_DOUBTFUL, _CLEAR = 0.1, 0.5  # a chip's distance from the threshold, where fully on or off is 1
_EXCLUDED = 0.6  # clearly wrong chips that rule a word out
_MAX_COST = 3.0  # so that later frames can outweigh a misreading
_MIN_SHARE, _MIN_CHIPS = 0.6, 7  # of a word, to be read before it is believed
_MAX_CANDIDATES = 256
_OPEN = 0.8  # share of clear chips under which the stripes are sharpened and read again
_FINE = 4  # points a row of sharpened stripes
_TIP = 1.5  # rows at the ends of a lamp that sharpening darkens whatever it sends


@dataclass(frozen=True, eq=False)
class Chips:
    costs: Array | None = None
    """(words,) chips that contradict each word at its best shift. None: stripes, but no chips were read."""
    count: float = 0.0
    """Clear chips read."""
    rows_per_chip: float | None = None


class Words:
    """The site's codes, or its LEDs' packets."""

    periodic = False

    def __init__(self, site: Site, row_rate_hz: float) -> None:
        assert site.signal.chip_rate_hz is not None
        self._site, self._row_rate = site, row_rate_hz
        self._rows_per_chip = row_rate_hz / site.signal.chip_rate_hz
        self._packets = self.takes_turns = site.signal.scheme == "tdm"
        senders = [led for leds in site.channels.values() for led in (leds if self._packets else leds[:1])]
        entries = sorted(((self._word(led), led) for led in senders), key=lambda entry: len(entry[0]))
        self._senders = [led for _, led in entries]
        words = [word for word, _ in entries]
        self._books = [_Book(list(group)) for _, group in itertools.groupby(words, len)]
        self._longest_run = max(_longest_run(word, chip) for word in words for chip in "01")
        self.dark_rows = max(_longest_run(word, "0") for word in words) * self._rows_per_chip * 1.06 + 1.0
        self.cycle_rows = len(words[-1]) * self._rows_per_chip
        self._needed = min(len(words[-1]), max(_MIN_CHIPS, _MIN_SHARE * len(words[-1])))
        # Packets differ in two chips or more, and a single one may be the steady light before a slot.
        self._margin = _EXCLUDED * (2 if self._packets else 1)

    def read(self, stripes: Stripes) -> Chips | None:
        if stripes.contrast < max(_MIN_CONTRAST, 8.0 * stripes.noise):
            # One long dark chip may cover an end of the lamp, and so lie between no lit rows.
            return Chips() if np.count_nonzero(stripes.levels < _DARK) >= _DARK_ROWS else None
        if self._rows_per_chip < _MIN_ROWS_PER_CHIP:
            return Chips()
        dark = float(stripes.levels.min())
        signal = (stripes.levels - dark) * (2.0 / (1.0 - dark)) - 1.0
        chips = self._slice(signal, 1)
        if chips.count < _OPEN * len(signal) / self._rows_per_chip:
            sharp = self._slice(_sharpened(signal, self._rows_per_chip), _FINE)
            chips = sharp if sharp.count > chips.count and self.is_ample(sharp) else chips
        return chips

    def _slice(self, signal: Array, fine: int) -> Chips:
        """From levels between -1 and 1, at `fine` points a row."""
        places, steps = crossings(signal, 0.0)
        places, last = places / fine, (len(signal) - 1) / fine
        clock = self._clock(places, steps) if len(places) >= _MIN_EDGES else None
        if clock is None:
            return Chips()
        start, rows_per_chip = clock
        middles = np.arange((start + rows_per_chip / 2) % rows_per_chip, last, rows_per_chip)
        if self._packets:  # the slot may begin or end within the lamp
            reach = self._longest_run * rows_per_chip
            steady = (places[0] > reach, places[-1] < last - reach)
            middles = middles[((middles > places[0]) | ~steady[0]) & ((middles < places[-1]) | ~steady[1])]
        chips = np.interp(middles * fine, np.arange(len(signal)), signal)
        clarity = np.clip((np.abs(chips) - _DOUBTFUL) / (_CLEAR - _DOUBTFUL), 0.0, 1.0)
        if fine > 1:
            clarity *= (chips > 0) | (np.minimum(middles, last - middles) > _TIP)
        costs = np.concatenate([book.costs(chips > 0, clarity) for book in self._books])
        best = float(costs.min())
        if best >= _EXCLUDED + len(chips) // 60:
            return Chips(rows_per_chip=rows_per_chip)
        return Chips(np.minimum(costs - best, _MAX_COST), float(clarity.sum()), rows_per_chip)

    def is_ample(self, evidence: Chips) -> bool:
        return evidence.count >= self.cycle_rows / self._rows_per_chip

    def merge(self, old: Chips, new: Chips) -> Chips | None:
        if old.costs is None or new.costs is None:
            return new if old.costs is None else old
        costs = old.costs + new.costs
        best = float(costs.min())
        if best >= _EXCLUDED:
            return None
        # Two frames may show the same part of the word.
        count = max(old.count, new.count) + min(old.count, new.count) / 2
        return Chips(np.minimum(costs - best, _MAX_COST), count, new.rows_per_chip)

    def identify(self, lamps: Sequence[Chips]) -> list[Identity]:
        return [self._identity(chips) for chips in lamps]

    def _identity(self, chips: Chips) -> Identity:
        rate = None if chips.rows_per_chip is None else self._row_rate / chips.rows_per_chip
        if chips.costs is None:
            return Identity(rate_hz=rate)
        left = np.flatnonzero(chips.costs < self._margin)
        if len(left) > _MAX_CANDIDATES:
            return Identity(rate_hz=rate)
        senders = [self._senders[index] for index in left[np.argsort(chips.costs[left], kind="stable")]]
        sent = (self._site.channel_of(led) for led in senders)
        channels = tuple(dict.fromkeys(channel for channel in sent if channel is not None))
        if len(senders) > 1 or chips.count < self._needed:
            return Identity(None, channels, rate)
        return Identity(
            senders[0].id if self._packets else self._site.sole_led_on(channels[0]), channels, rate
        )

    def _word(self, led: Led) -> str:
        return "".join(map(str, self._site.signal.packet(led.id))) if self._packets else str(led.code)

    def _clock(self, places: Array, steps: Array) -> tuple[float, float] | None:
        """A row at which a chip begins, and rows a chip. None if the edges keep no such time."""
        chips = (places[-1] - places[0]) / self._rows_per_chip
        errors = np.linspace(-_MAX_ERROR, _MAX_ERROR, 2 * math.ceil(chips * 0.7) + 3)
        rates = (1.0 + errors) / self._rows_per_chip
        phasors = np.exp(2j * np.pi * np.outer(rates, places))
        rising, falling = phasors @ np.maximum(steps, 0.0), phasors @ np.maximum(-steps, 0.0)
        coherence = (np.abs(rising) + np.abs(falling)) / np.abs(steps).sum()
        best = int((coherence - 10.0 * errors**2).argmax())
        if coherence[best] < _MIN_COHERENCE:
            return None
        # Saturation and gamma widen the lit stripes: rises come early and falls as much late.
        widening = (np.angle(falling[best] / rising[best]) + 0.75 * np.pi) % (2 * np.pi) - 0.75 * np.pi
        phase = np.angle(rising[best]) + widening / 2
        return float(phase / (2 * np.pi * rates[best])), float(1.0 / rates[best])


class _Book:
    """Words of one length."""

    def __init__(self, words: list[str]) -> None:
        self._length = length = len(words[0])
        self._ones = (
            np.frombuffer("".join(words).encode(), np.uint8).reshape(-1, length) == ord("1")
        ).astype("f4")
        self._always, self._never = self._ones.min(0), 1.0 - self._ones.max(0)
        self._shifts = (np.arange(length)[:, None] + np.arange(length)) % length

    def costs(self, lit: Array, clarity: Array) -> Array:
        """(words,) clarity of the chips that contradict each word, at the shift that suits it best."""
        places = np.arange(len(lit)) % self._length
        on = np.bincount(places, clarity * lit, self._length).astype("f4")[self._shifts]
        off = np.bincount(places, clarity * ~lit, self._length).astype("f4")[self._shifts]
        # The chips that all words share rule most shifts out, which keeps a large site cheap.
        shared = off @ self._always + on @ self._never
        shifts = shared < shared.min() + 2 * _EXCLUDED
        return ((off - on)[shifts] @ self._ones.T + on[0].sum()).min(0)


def _sharpened(signal: Array, rows_per_chip: float) -> Array:
    """Blur and a long exposure leave a lone chip near the threshold. This takes its neighbours' light out."""
    size = (_FINE * len(signal), 1)
    fine = cv2.resize(signal[None].astype(np.float32), size, interpolation=cv2.INTER_LANCZOS4)[0]
    lag = round(_FINE * rows_per_chip)
    padded = np.pad(fine, lag, mode="edge")
    return np.clip(2.0 * fine - (padded[: -2 * lag] + padded[2 * lag :]) / 2, -1.0, 1.0)


def _longest_run(word: str, chip: str) -> int:
    """Of one kind of chip, as the word repeats."""
    return min(len(word), max(map(len, (word * 2).split("1" if chip == "0" else "0"))))
