"""Plays a bag through the same intake as the node's."""

from __future__ import annotations

import logging
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

from vlp_localizer.formats import messages
from vlp_localizer.formats.bag_reader import BagReader
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.result import Result
from vlp_localizer.model.types import blaming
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
    """The bag stays open until its results have been read."""
    with ExitStack() as stack:
        bag = stack.enter_context(BagReader(path))
        topics = choose_topics(bag, localizer.receiver, sources, localizer.options.method == "rssr")
        driver = topics.get("image") or topics.get("rss")
        total = bag.topics[driver][1] if driver else None
        replay = _Replay(bag, topics, localizer, sources)
        return Run(localizer, replay.results(stack.pop_all()), total, topics, replay.notices)


class _Replay:
    def __init__(
        self, bag: BagReader, topics: dict[str, str], localizer: Localizer, sources: Sources
    ) -> None:
        self._bag, self._topics, self._localizer = bag, topics, localizer
        own_odometry = sources.use_bag_odometry and sources.odometry is None
        frames = Frames(sources.odom_frame, sources.base_frame, own_odometry)
        self._intake = Intake(localizer, frames, live=False, use_camera="image" in topics)
        self._intake.image_topic = topics.get("image", "")
        self._odometry = OdometryFeed(sources.odometry, localizer, sources.imu)
        sigma = (localizer.receiver.photodiode or Photodiode()).rss_sigma
        self._samples = SampleIntake(partial(Demodulator, localizer.site, model_sigma=sigma))
        self.notices: dict[str, str] = {}

    def results(self, opened: ExitStack) -> Iterator[Result]:
        roles = {topic: role for role, topic in self._topics.items() if role != "tf_static"}
        with opened:
            revisions = self._read_static_transforms()
            for topic, now, message in self._bag.messages(roles):
                while revisions and revisions[0][0] <= now:
                    sent, revision = revisions.popleft()
                    yield from self._poll(sent)
                    self._intake.on_tf(revision, sent, static=True)
                yield from self._poll(now)
                self._deliver(roles[topic], message, now)
            yield from self._poll(None)
        self._odometry.finish()

    def _read_static_transforms(self) -> deque[tuple[int, Any]]:
        """Stores the messages that bring new frames, since a recorder may log them after the first pictures.

        Returns the others with their log times: a mount that is sent anew holds only from then on.
        """
        revisions: deque[tuple[int, Any]] = deque()
        known: set[str] = set()
        if topic := self._topics.get("tf_static"):
            for _, now, message in islice(self._bag.messages([topic]), self._bag.topics[topic][1]):
                children = {link.child_frame_id for link in message.transforms}
                if children <= known:
                    revisions.append((now, message))
                else:
                    self._intake.on_tf(message, now, static=True)
                known |= children
        return revisions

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
        elif role == "imu":
            intake.on_imu(message, now)
        elif role == "odometry":
            intake.on_odometry(message, now)
        else:
            intake.on_tf(message, now, static=False)

    def _demodulate(self, message: Any, now: int) -> None:
        with blaming(f"{self._bag.path}: {self._topics['samples']}"):
            epochs = self._samples.push(message)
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
                    logger.warning("%s: %s", self._bag.path, notice)
        return results
