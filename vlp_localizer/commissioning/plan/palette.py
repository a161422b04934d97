"""Sets of tones and codes that the receiver can tell apart."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from vlp_localizer.commissioning.signal_checks import (
    CAMERA_RATIO,
    CLOCK_ERROR,
    MIN_ROWS_PER_STRIPE,
    STRONG_HARMONICS,
    lands_on,
    on_flicker,
)
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.signal import as_seen

_HIGHEST_TONE = 10_000.0
"""Common LED drivers and photodiode amplifiers are still square here."""
_LOWEST_TONE = 150.0
_UNNOTICED_TONE = 1000.0
"""Lower tones can be seen as flicker, and are used only when the receiver forces it."""
_SHARE_OF_SAMPLE_RATE = 0.42
_SHARE_OF_ROW_LIMIT = 0.96
_PHOTODIODE_RATIO = 1 + 4 * CLOCK_ERROR
_LEAST_GAP_BINS = 4.0
_FINE_STEP = 1.002
_LONGEST_RUN = 3
"""Chips. A longer dark run hides much of a lamp from the camera."""
_CODE_LENGTHS = range(6, 21, 2)


@dataclass(frozen=True)
class Hardware:
    camera: Camera | None
    """None unless it has a rolling shutter."""
    sample_rate: float | None
    window: float

    @property
    def stripe_rate(self) -> float:
        """The most light or dark stripes a second that the camera shows well."""
        if self.camera is None or self.camera.row_rate_hz is None:
            return np.inf
        return min(
            _SHARE_OF_ROW_LIMIT * self.camera.row_rate_hz / MIN_ROWS_PER_STRIPE,
            1 / (self.camera.exposure or 1e-9),
        )


@dataclass(frozen=True)
class _Care:
    """Which harmonics are kept off the other tones."""

    orders: tuple[int, ...]
    row_orders: tuple[int, ...] = ()
    """Once folded by the camera's row rate."""
    worst_orders: tuple[int, ...] = ()
    """Wherever the clocks' errors may move their aliases."""


_CARES = (
    _Care((2, 3, 5, 7, 9), (3, 5), (3, 5)),
    _Care((2, 3, 5, 7), (3,), (3,)),
    _Care((2, 3, 5), (3,)),
    _Care(STRONG_HARMONICS),
)
_NEARLY = 0.85


def tone_palette(
    hardware: Hardware, kept: Sequence[float], wanted: int, needed: int, striped: float
) -> list[float]:
    """`kept`, and new tones from the top of the band down, to `wanted` in all if they fit.

    Below `striped` hertz lamps show too few stripes, so the band goes lower only to reach `needed` tones.
    """
    top = min(
        _HIGHEST_TONE, hardware.stripe_rate / 2, _SHARE_OF_SAMPLE_RATE * (hardware.sample_rate or np.inf)
    )
    palettes = []
    for care in _CARES:
        tones = list(kept)
        for tone in _candidates(top):
            if len(tones) >= (wanted if tone >= max(striped, min(_UNNOTICED_TONE, top / 4)) else needed):
                break
            if _fits(tone, tones, hardware, care):
                tones.append(tone)
        palettes.append(tones)
        if len(tones) >= wanted and min(tones) >= striped:
            return tones
    # Care is worth a few tones, unless they would have spared the site from reusing any.
    scores = [
        len(tones) + sum(tone >= striped for tone in tones) + wanted * (len(tones) >= wanted)
        for tones in palettes
    ]
    return next(tones for tones, score in zip(palettes, scores) if score >= _NEARLY * max(scores))


def _candidates(top: float) -> Iterator[float]:
    tones = top / _FINE_STEP ** np.arange(max(np.log(top / _LOWEST_TONE) / np.log(_FINE_STEP), 0))
    rounded = np.where(tones > _UNNOTICED_TONE, tones // 10 * 10, tones // 1)
    return reversed(np.unique(rounded).tolist())


def _fits(tone: float, others: list[float], hardware: Hardware, care: _Care) -> bool:
    ratio = _PHOTODIODE_RATIO if hardware.camera is None else CAMERA_RATIO * (1 + 2 * CLOCK_ERROR)
    if any(
        max(tone / other, other / tone) < ratio or abs(tone - other) * hardware.window < _LEAST_GAP_BINS
        for other in others
    ):
        return False
    new, every = np.full(len(others) + 1, tone), np.array([*others, tone])
    sources, targets = np.concatenate([new, every]), np.concatenate([every, new])
    row_rate = hardware.camera.row_rate_hz if hardware.camera else None
    tests = [(order, hardware.sample_rate, False) for order in care.orders]
    tests += [(order, hardware.sample_rate, True) for order in care.worst_orders]
    tests += [(order, row_rate, False) for order in care.row_orders]
    clashes = (
        lands_on(sources, targets, order, rate, hardware.window, worst).any() for order, rate, worst in tests
    )
    return not (on_flicker(new[:1], hardware.window)[0] or any(clashes))


def code_palette(kept: Sequence[str], wanted: int) -> list[str]:
    """`kept`, and the shortest codes that make `wanted` in all, each half on and no turn of another."""
    taken = {as_seen(code) for code in kept} | {code.lstrip("0") for code in kept}
    codes: list[str] = []
    for length in _CODE_LENGTHS:
        if length >= min(max(map(len, kept), default=0), _CODE_LENGTHS[-1]):
            codes = [code for code in _codes(length) if code not in taken]
            if len(kept) + len(codes) >= wanted:
                break
    return [*kept, *codes[: max(wanted - len(kept), 0)]]


def _codes(length: int) -> Iterator[str]:
    for lit in combinations(range(2, length - 1), length // 2 - 2):
        code = "11" + "".join("01"[place in lit] for place in range(2, length))
        runs = any(chip * (_LONGEST_RUN + 1) in code + code for chip in "01")
        if not runs and code == as_seen(code):
            yield code
