"""The new site: the old one with what the drive adds, and how the two differ."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vlp_localizer.commissioning.survey import lamps
from vlp_localizer.commissioning.survey.network import Network
from vlp_localizer.commissioning.survey.patterns import MATCH
from vlp_localizer.commissioning.survey.shapes import shape
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import Array, InputError, Vector

logger = logging.getLogger(__name__)

_LEAST_CHANCES = 8  # Keyframes that should have shown a lamp, before it counts as gone.


@dataclass(frozen=True, eq=False)
class Listing:
    site: Site
    placed: tuple[int, ...]
    """The LEDs that got a position."""
    added: tuple[int, ...]
    """Those of them that the site did not list."""
    gone: tuple[int, ...]
    """The LEDs that the drive passed under and did not see."""
    moved: Mapping[int, tuple[Vector, Vector]]
    """LED id -> where the site had it, and where the drive saw it."""
    left_out: Mapping[int, str]
    """LED id -> why it got no position."""


def listed(
    network: Network,
    sigmas: Array,
    site: Site,
    named: Mapping[int, int],
    doubled: set[int],
    moved: set[int],
    add_plain: bool | None,
    update: bool,
) -> Listing:
    """`named` maps lamps to ids, `doubled` holds the ids seen in two places, and `moved` the lamps that have.

    Plain lamps are added as steady ones; by default, unless most lamps send a signal. LEDs that have a
    position stay as they are, but `update` moves those that have moved and disables those that are gone.
    One that still has no position is disabled, so that the site loads.
    """
    plain = _plain(network, site, named, add_plain)
    if not named and not plain:
        raise InputError("lamps are seen, but neither their signals nor their RSS tell which LEDs they are")
    first = max([0, *site.by_id, *named.values()]) + 1
    lamp_of = {led: lamp for lamp, led in named.items()}
    unlisted = [
        _new_led(led, lamp_of[led], network, site) for led in sorted(lamp_of.keys() - site.by_id.keys())
    ]
    unlisted += [Led(led, steady=True) for led in range(first, first + len(plain))]
    lamp_of |= dict(enumerate(plain, first))
    gone, leds, placed, changes = _gone(network, site, named), [], [], {}
    for led in (*site.leds, *unlisted):
        if (lamp := lamp_of.get(led.id)) is not None:
            x, y, z = np.round(network.point[lamp], 4).tolist()
            if lamp in moved and led.position:
                changes[led.id] = led.position, (x, y, z)
            if led.position is None or (update and lamp in moved):
                sends = site.signal.scheme == "none" or led.steady or site.channel_of(led) is not None
                if not sends:
                    logger.warning(
                        "LED %d has a position now, but is disabled until you give its signal", led.id
                    )
                outline = shape(network, lamp) if led.steady or not (led.size or led.diameter) else {}
                sigma = round(float(sigmas[lamp]), 4)
                led = replace(led, position=(x, y, z), position_sigma=sigma, enabled=sends, **outline)
                placed.append(led.id)
        leds.append(
            replace(led, enabled=False) if led.position is None or (update and led.id in gone) else led
        )
    new = replace(site, leds=tuple(leds))
    added = tuple(led.id for led in unlisted)
    return Listing(new, tuple(sorted(placed)), added, gone, changes, _left_out(new, network, doubled))


def _plain(network: Network, site: Site, named: Mapping[int, int], wanted: bool | None) -> list[int]:
    """The lamps to add, in the order in which they were met. One that the site has disabled is not new."""
    off = np.array([led.position for led in site.leds if led.position and not led.enabled]).reshape(-1, 3)
    plain = [
        lamp
        for lamp in np.argsort(network.spans[:, 0], kind="stable").tolist()
        if lamp not in named
        and (network.marks[lamp] < 0).all()
        and not (np.linalg.norm(off - network.point[lamp], axis=1) < MATCH).any()
    ]
    sending = sum(not (led in site.by_id and site.by_id[led].steady) for led in named.values())
    if site.signal.scheme == "none":
        sending = sum(led not in site.by_id or not site.by_id[led].position for led in named.values())
    if wanted is None and plain and 2 * sending >= len(network.point):
        logger.info("%d lamps send no signal, and are left out; --add-steady adds them", len(plain))
        return []
    return [] if wanted is False else plain


def _gone(network: Network, site: Site, named: Mapping[int, int]) -> tuple[int, ...]:
    unseen = np.flatnonzero(~np.isin(site.map.ids, list(named.values())))
    passed = lamps.chances(network, site.map.positions[unseen], lamps.usual_reach(network))[0]
    return tuple(site.map.ids[unseen[np.bincount(passed, minlength=len(unseen)) >= _LEAST_CHANCES]].tolist())


def _new_led(led: int, lamp: int, network: Network, site: Site) -> Led:
    """An id that the site does not list, with its tone or slot if the measurements give that."""
    seen = network.seen
    votes = Counter(r.channel for frame in seen.keyframes for r in frame.readings if r.led == led)
    votes.update(channel for row in network.members[lamp] for channel in seen.blobs[row].channels[:1])
    del votes[None]
    key = {"tones": "tone_hz", "tdm": "slot"}.get(site.signal.scheme)
    signal: dict[str, Any] = {key: votes.most_common(1)[0][0]} if key and votes else {}
    return Led(led, **signal)


def _left_out(site: Site, network: Network, doubled: set[int]) -> dict[int, str]:
    shown, reasons = Counter(network.seen.marks[:, 0].tolist()), {}
    for led in {led.id for led in site.leds if led.position is None} | doubled:
        if led in doubled:
            reasons[led] = "seen in two places, so two lamps send its signal or the odometry jumps"
        else:
            reasons[led] = (
                "seen too little, or from one spot only"
                if shown[network.seen.names[0][led]] > 2
                else "not seen"
            )
    return dict(sorted(reasons.items()))
