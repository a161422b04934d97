"""Seconds in files to integer nanoseconds and back. A float would lose 200 ns of a wall-clock stamp."""

from __future__ import annotations

from decimal import Decimal

from vlp_localizer.model.types import SECOND, InputError

_LATEST_SECONDS = (2**63 - 1) // SECOND
_NANOSECOND = Decimal("1e-9")


def parse_seconds(text: str, power: int = 0) -> int:
    """Decimal or scientific notation, times 10 to the `power`, rounded to the nearest nanosecond."""
    try:
        seconds = Decimal(text).scaleb(power)
    except ArithmeticError:
        seconds = Decimal("NaN")
    if not seconds.is_finite():
        raise InputError(f"{text[:40]!r} is not a time in seconds")
    if seconds.copy_abs() > _LATEST_SECONDS:
        raise InputError(f"{text[:40]} is too large for a time in seconds; is it in milli- or nanoseconds?")
    return int(seconds.quantize(_NANOSECOND).scaleb(9))


def format_seconds(t: int) -> str:
    """Exact, with one to nine decimals."""
    seconds, rest = divmod(abs(int(t)), SECOND)
    return f"{'-' if t < 0 else ''}{seconds}.{f'{rest:09d}'.rstrip('0') or '0'}"
