"""A recording held in memory, so that it can be located again under other files."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from vlp_localizer.commissioning.calibrate.quiet import each_warning_once, without_replay_warnings
from vlp_localizer.formats.bag_reader import BagReader
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.fix import Status
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.measurements import Epoch, Reading
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.result import Result
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, InputError, nanoseconds
from vlp_localizer.replay.frames import Frames
from vlp_localizer.replay.inputs import open_input
from vlp_localizer.replay.sources import OdometryFeed, Sources
from vlp_localizer.tracking.rss_history import RssHistory

Progress = Callable[[Iterable[Result], str, "int | None"], Iterable[Result]]
_GREY_STRIDE = 8
_KEPT_PICTURES = 8


def named_leds(epoch: Epoch) -> set[int | None]:
    return {blob.led for blob in epoch.blobs} | {reading.led for reading in epoch.readings}


@dataclass(frozen=True, eq=False)
class Recording:
    """Stamps are as the sensors gave them, without `time_offset`."""

    receiver: Receiver
    """Completed from CameraInfo and TF."""
    frames: Sequence[Epoch] = ()
    """The blobs of each picture."""
    rss: Sequence[Epoch] = ()
    odometry: Trajectory | None = None
    initial_pose: Pose | None = None
    topics: Mapping[str, str] = field(default_factory=dict)
    """Of a bag, by role."""
    notices: Mapping[str, str] = field(default_factory=dict)
    refusals: Mapping[str, int] = field(default_factory=dict)
    """Why pictures could not be used, and how many."""
    greys: Sequence[tuple[float, float]] = ()
    """Each picture's median and brightest grey level."""
    pictures: Sequence[Array] = ()
    """A few, from all through the recording."""

    @property
    def rss_topic(self) -> str | None:
        return self.topics.get("rss", self.topics.get("samples"))

    @property
    def odometry_topic(self) -> str | None:
        return self.topics.get("odometry", self.topics.get("tf"))

    def epochs(self, receiver: Receiver) -> list[Epoch]:
        """The frames, each with the RSS of its instant according to `receiver`."""
        photodiode = receiver.photodiode or Photodiode()
        lag = nanoseconds((receiver.camera.time_offset if receiver.camera else 0.0) - photodiode.time_offset)
        own = {epoch.t: epoch.readings for epoch in self.rss}
        if 2 * sum(frame.t + lag in own for frame in self.frames) > len(self.frames):
            return [replace(frame, readings=own.get(frame.t + lag, ())) for frame in self.frames]
        heard = self._interpolated([frame.t + lag for frame in self.frames], photodiode)
        return [replace(frame, readings=readings) for frame, readings in zip(self.frames, heard)]

    def located(self, site: Site, receiver: Receiver, options: Options | None = None) -> Iterator[Result]:
        """What the pipeline makes of each frame."""
        localizer = Localizer(site, receiver, options, independent=self.odometry is None and not self.topics)
        if self.initial_pose is not None:
            localizer.set_initial_pose(self.initial_pose)
        odometry = OdometryFeed(self.odometry, localizer)
        offset = nanoseconds(receiver.camera.time_offset) if receiver.camera else 0
        for epoch in self.epochs(receiver):
            odometry.advance(epoch.t + offset)
            yield localizer.locate(epoch if epoch.blobs else Epoch(epoch.t))

    def _interpolated(self, stamps: list[int], photodiode: Photodiode) -> Iterator[tuple[Reading, ...]]:
        history, fed = RssHistory(photodiode), 0
        for t in stamps:
            while fed < len(self.rss) and self.rss[fed].t < t + nanoseconds(2 * Options.max_rss_age):
                history.add(self.rss[fed].readings)
                fed += 1
            yield history.at(t, Options.max_rss_age)


@each_warning_once()
def read_recording(
    paths: Sequence[Path],
    site: Site,
    receiver: Receiver,
    sources: Sources,
    progress: Progress,
) -> Recording:
    """Reads each stream by itself, so that none is lost when their clocks disagree."""
    with without_replay_warnings(receiver.camera is None):
        run = open_input(paths, site, receiver, sources=sources, solve=False)
    frames, pictures, refusals = [], [], Counter[str]()
    greys: list[tuple[float, float]] = []
    camera = receiver.camera if "image" in run.topics or not run.topics else None
    if camera is not None:
        offset, stride = nanoseconds(camera.time_offset), (run.total or 0) // _KEPT_PICTURES + 1
        for result in progress(run.results, "reading", run.total):
            if result.fix.status is Status.BAD_INPUT:
                refusals[result.fix.detail] += 1
                continue
            frames.append(Epoch(result.t - offset, result.blobs))
            if result.picture is not None:
                if len(greys) % stride == 0:
                    pictures.append(result.picture)
                sample = result.picture[::_GREY_STRIDE, ::_GREY_STRIDE]
                greys.append((float(np.median(sample)), float(sample.max())))
    from_tables = not (run.topics or greys or refusals)
    has_rss = receiver.photodiode is not None and (from_tables or run.topics.keys() & {"rss", "samples"})
    from_bag = sources.odometry is None and bool(run.topics) and sources.use_bag_odometry
    odometry = _bag_odometry(paths[0], run.topics, sources) if from_bag else sources.odometry
    # With no pass over the pictures, the one over the RSS must notice what is wrong with the messages.
    rss_sources = replace(sources, odometry=None, use_bag_odometry=from_bag and camera is None)
    rss, rss_notices = _rss(paths, site, receiver, rss_sources, progress) if has_rss else ((), {})
    return Recording(
        run.localizer.receiver,
        _in_order(frames) if greys or any(frame.blobs for frame in frames) else (),
        rss,
        odometry if odometry is not None and len(odometry) > 1 else None,
        sources.initial_pose,
        run.topics,
        dict(rss_notices if camera is None else run.notices),
        refusals,
        greys,
        pictures,
    )


def _rss(
    paths: Sequence[Path], site: Site, receiver: Receiver, sources: Sources, progress: Progress
) -> tuple[Sequence[Epoch], Mapping[str, str]]:
    """The epochs, and the notices of their replay."""
    assert receiver.photodiode is not None
    alone = Receiver(None, replace(receiver.photodiode, time_offset=0.0))
    with without_replay_warnings(receiver.camera is not None):
        run = open_input(paths, site, alone, sources=sources, solve=False)
        results = progress(run.results, "reading RSS", run.total)
        return _in_order(Epoch(r.t, (), r.readings) for r in results if r.readings), run.notices


def _bag_odometry(path: Path, topics: Mapping[str, str], sources: Sources) -> Trajectory:
    frames, poses = Frames(sources.odom_frame, sources.base_frame), list[tuple[int, Pose]]()
    roles = {topics[role]: role for role in ("tf", "tf_static", "odometry") if role in topics}
    with BagReader(path) as bag:
        for topic, _, message in bag.messages(roles) if roles else ():
            with suppress(InputError):  # The pipeline's own pass has made a notice of it.
                if roles[topic] == "odometry":
                    poses += frames.from_odometry(message)
                else:
                    poses += frames.from_tf(message, roles[topic] == "tf_static")
    return Trajectory.from_poses(poses)


def _in_order(epochs: Iterable[Epoch]) -> list[Epoch]:
    return [epoch for _, epoch in sorted({epoch.t: epoch for epoch in epochs}.items())]
