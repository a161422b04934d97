"""Looks at pictures from anywhere, with or without the two files."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Iterator
from pathlib import Path

from vlp_localizer.commissioning.view.finder import NOMINAL_ROW_RATE, Finder
from vlp_localizer.commissioning.view.look import Look, look_at
from vlp_localizer.formats import images, messages
from vlp_localizer.formats.bag_reader import BagReader, absolute_topic
from vlp_localizer.formats.camera_info import resolve_lens
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.result import Result
from vlp_localizer.model.types import Array, InputError
from vlp_localizer.replay.topics import ROLES

logger = logging.getLogger(__name__)

Dated = Iterable[tuple[int, Array]]


def bag_pictures(path: Path, topic: str | None) -> Dated:
    with BagReader(path) as bag:
        kinds, usual = ROLES["image"]
        found = sorted(bag.topics_of(kinds), key=lambda name: not name.endswith(usual))
        chosen = absolute_topic(topic) if topic else next(iter(found), None)
        if chosen not in found:
            raise InputError(f"{path}: no pictures on {topic or 'any topic'}. The bag has: {bag.listing()}")
        if len(found) > 1 and not topic:
            logger.info("showing %s; --image-topic chooses among %s", chosen, ", ".join(found))
        for _, _, message in bag.messages([chosen]):
            try:
                yield messages.stamp(message.header.stamp), images.luma(message)
            except InputError as error:
                logger.warning("%s: %s: %s", path, chosen, error)


def unaided(pictures: Dated) -> Iterator[Look]:
    finder = Finder()
    for t, picture in pictures:
        blobs = finder.find(picture, t)
        yield look_at(picture, t, blobs, finder.readout, NOMINAL_ROW_RATE)


def locate_each(pictures: Dated, localizer: Localizer) -> Iterator[Result]:
    assert localizer.receiver.camera is not None
    for t, picture in pictures:
        resolve_lens(localizer.receiver.camera, None, picture.shape[1], picture.shape[0])
        yield localizer.locate_picture(picture, t)


def located(results: Iterable[Result], localizer: Localizer) -> Iterator[Look]:
    """`results` must not have begun, since every picture is to be swept whole."""
    localizer.sweeps_always = True
    chips_a_period = 1 if localizer.site.signal.scheme == "tones" else 2
    for result in results:
        if result.picture is None:
            logger.warning("a picture is left out: %s", result.pose.detail)
        elif camera := localizer.receiver.camera:
            rate = camera.row_rate_hz and camera.row_rate_hz * chips_a_period
            yield look_at(result.picture, result.t, result.blobs, camera.readout, rate, result.pose)
