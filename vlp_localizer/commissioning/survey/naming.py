"""Which LED of the site each mapped lamp is."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from vlp_localizer.commissioning.survey.network import Network
from vlp_localizer.model.light import Photodiode, received_power
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Led, Site

logger = logging.getLogger(__name__)

_RIVAL_SHARE = 0.5  # A second place with this share of the sightings leaves an id in doubt.
_MOST_UNLIKE = 0.1  # One minus the cosine between the RSS that is heard and that a lamp would give.
_CLEAR_LEAD = 2.0
_FRAMES_AT_ONCE = 500


def identified(network: Network, site: Site, receiver: Receiver) -> tuple[dict[int, int], set[int]]:
    """Lamp -> the id that its light or its RSS gives; and the ids that were seen in two places."""
    ids = {number: led for led, number in network.seen.names[0].items()}
    lamps_of: dict[int, list[int]] = defaultdict(list)
    for lamp in np.argsort(-network.counts, kind="stable").tolist():
        if network.marks[lamp, 0] >= 0:
            lamps_of[ids[network.marks[lamp, 0]]].append(lamp)
    doubled = {
        led
        for led, (best, *rivals) in lamps_of.items()
        if rivals and network.counts[rivals[0]] >= _RIVAL_SHARE * network.counts[best]
    }
    named = {lamps[0]: led for led, lamps in lamps_of.items() if led not in doubled}
    if site.signal.scheme in ("none", "tdm") and (network.marks[:, 0] < 0).any():
        for lamp, led in _by_rss(network, receiver).items():
            if network.marks[lamp, 0] < 0 and led not in lamps_of:
                named[lamp] = led
    return named, doubled


def by_channel(network: Network, named: Mapping[int, int], site: Site) -> dict[int, int]:
    """Lamps that share a channel take its unplaced ids, in the order in which they were met."""
    channels = {number: channel for channel, number in network.seen.names[1].items()}
    taken, arbitrary = set(named.values()), 0
    found: dict[int, int] = {}
    waiting: dict[int, list[int]] = defaultdict(list)
    for lamp in np.argsort(-network.counts, kind="stable").tolist():
        if lamp not in named and network.marks[lamp, 0] < 0 <= network.marks[lamp, 1]:
            waiting[channels[network.marks[lamp, 1]]].append(lamp)
    for channel, lamps in waiting.items():
        free = [
            led.id for led in site.channels.get(channel, ()) if led.position is None and led.id not in taken
        ]
        found |= dict(zip(sorted(lamps[: len(free)], key=lambda lamp: network.members[lamp][0]), free))
        arbitrary += min(len(lamps), len(free)) if len(free) > 1 else 0
        if len(lamps) > len(free):
            logger.warning(
                "%d more lamps send channel %d than the site lists; add an LED without a position for each",
                *(len(lamps) - len(free), channel),
            )
    if arbitrary:
        logger.warning(
            "%d lamps share their signal with others, so they took its ids in the order in which they "
            "were met; check this if names or gains matter",
            arbitrary,
        )
    return found


def _by_rss(network: Network, receiver: Receiver) -> dict[int, int]:
    """A plain lamp is the LED whose RSS rises and falls as the robot passes it."""
    frames = network.seen.keyframes
    leds = sorted({reading.led for frame in frames for reading in frame.readings if reading.led is not None})
    if not leds:
        return {}
    column_of = {led: column for column, led in enumerate(leds)}
    heard = np.zeros((len(frames), len(leds)))
    for row, frame in zip(heard, frames):
        for reading in frame.readings:
            if reading.led is not None and 0 < reading.rss < np.inf:
                row[column_of[reading.led]] = reading.rss
    lamps = Site(tuple(Led(lamp, tuple(point)) for lamp, point in enumerate(network.point))).map
    photodiode = receiver.photodiode or Photodiode()
    turns, places = network.cameras.rotations, network.cameras.positions
    parts = np.array_split(np.arange(len(frames)), 1 + len(frames) // _FRAMES_AT_ONCE)
    expected = np.concatenate(
        [received_power(lamps, photodiode, turns[part], places[part]) for part in parts]
    )
    expected *= heard.any(1, keepdims=True)
    sizes = np.outer(np.linalg.norm(expected, axis=0), np.linalg.norm(heard, axis=0))
    unlike = 1.0 - expected.T @ heard / np.maximum(sizes, 1e-300)
    found = {}
    for column, led in enumerate(leds):
        best, second = np.sort(np.append(unlike[:, column], 1.0))[:2]
        lamp = int(unlike[:, column].argmin())
        if best < _MOST_UNLIKE and second > _CLEAR_LEAD * best and unlike[lamp].argmin() == column:
            found[lamp] = led
    return found
