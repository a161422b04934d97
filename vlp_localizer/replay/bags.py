"""Plays a bag through the same intake as the node's."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from vlp_localizer.formats import messages
from vlp_localizer.formats.bag_reader import BagReader
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.result import Result
from vlp_localizer.model.types import InputError
from vlp_localizer.photodiode.demodulator import Demodulator
from vlp_localizer.replay.frames import Frames
from vlp_localizer.replay.intake import Intake
from vlp_localizer.replay.samples import SampleIntake
from vlp_localizer.replay.sources import OdometryFeed, Run, Sources
from vlp_localizer.replay.topics import choose_topics

logger = logging.getLogger(__name__)

_SETTLING_EPOCHS = 3
"""TF and CameraInfo may start a moment after the pictures, which is no fault."""


def replay_bag(path: Path, localizer: Localizer, sources: Sources) -> Run:
    with BagReader(path) as bag:
        topics = choose_topics(bag, localizer.receiver, sources, localizer.options.method == "rssr")
        driver = topics.get("image") or topics.get("rss")
        total = bag.topics[driver][1] if driver else None
    replay = _Replay(path, topics, localizer, sources)
    return Run(localizer, replay.results(), total, topics, replay.notices)


class _Replay:
    def __init__(self, path: Path, topics: dict[str, str], localizer: Localizer, sources: Sources) -> None:
        self._path, self._topics, self._localizer = path, topics, localizer
        own_odometry = sources.use_bag_odometry and sources.odometry is None
        frames = Frames(sources.odom_frame, sources.base_frame, own_odometry)
        self._intake = Intake(localizer, frames, live=False, use_camera="image" in topics)
        self._odometry = OdometryFeed(sources.odometry, localizer)
        sigma = (localizer.receiver.photodiode or Photodiode()).rss_sigma
        self._samples = SampleIntake(partial(Demodulator, localizer.site, model_sigma=sigma))
        self.notices: dict[str, str] = {}

    def results(self) -> Iterator[Result]:
        roles = {topic: role for role, topic in self._topics.items()}
        with BagReader(self._path) as bag:
            self._read_static_transforms(bag)
            for topic, now, message in bag.messages(roles):
                yield from self._poll(now)
                self._deliver(roles[topic], message, now)
            yield from self._poll(None)
        self._odometry.finish()

    def _read_static_transforms(self, bag: BagReader) -> None:
        """They hold for all time, but a recorder may log them after the first pictures."""
        if "tf_static" in self._topics:
            for _, now, message in islice(
                bag.messages([self._topics["tf_static"]]), bag.topics[self._topics["tf_static"]][1]
            ):
                self._intake.on_tf(message, now, static=True)

    def _deliver(self, role: str, message: Any, now: int) -> None:
        intake = self._intake
        if role == ("image" if "image" in self._topics else "rss"):
            self._odometry.advance(messages.stamp(message.header.stamp))
        if role == "image":
            intake.on_image(message, now)
        elif role == "camera_info":
            intake.on_camera_info(message)
        elif role == "rss":
            intake.on_rss(message, now)
        elif role == "samples":
            self._demodulate(message, now)
        elif role == "odometry":
            intake.on_odometry(message, now)
        else:
            intake.on_tf(message, now, static=role == "tf_static")

    def _demodulate(self, message: Any, now: int) -> None:
        try:
            epochs = self._samples.push(message)
        except InputError as error:
            raise InputError(f"{self._path}: {self._topics['samples']}: {error}") from None
        for epoch in epochs:
            if "image" not in self._topics:
                self._odometry.advance(epoch.t)
            self._intake.on_readings(epoch, now)

    def _poll(self, now: int | None) -> list[Result]:
        results = self._intake.poll(now)
        if results and (now is None or self._intake.counts["epochs"] > _SETTLING_EPOCHS):
            for subject, notice in (self._intake.notices | self._localizer.notices).items():
                if subject not in self.notices:
                    self.notices[subject] = notice
                    logger.warning("%s: %s", self._path, notice)
        return results
