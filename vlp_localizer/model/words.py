"""Pieces of the sentences that the reports and warnings are made of."""

from __future__ import annotations

from collections.abc import Iterable

_MOST_LEDS = 20


def name_some(items: Iterable[object], most: int = 5) -> str:
    """The first few, and how many more there are."""
    names = [str(item) for item in items]
    more = len(names) - most
    return ", ".join(names[:most]) + (f" and {more} more" if more > 0 else "")


def led_list(ids: Iterable[int]) -> str:
    ordered = sorted(ids)
    return f"LED{'s' * (len(ordered) > 1)} {name_some(ordered, _MOST_LEDS)}"


def capitalized(text: str) -> str:
    """Unlike `str.capitalize`, it leaves the other letters alone."""
    return text[:1].upper() + text[1:]
