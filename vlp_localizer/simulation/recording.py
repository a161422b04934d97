"""Writes a drive as a robot would record it, and the files that go with the recording."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from operator import itemgetter
from pathlib import Path

import numpy as np

from vlp_localizer.formats.bag_writer import BagWriter
from vlp_localizer.formats.frame_names import BASE_FRAME, ODOM_FRAME
from vlp_localizer.formats.imu import write_imu
from vlp_localizer.formats.output import atomic, open_text
from vlp_localizer.formats.receiver_file import save_receiver
from vlp_localizer.formats.site_file import save_site
from vlp_localizer.formats.tum import write_tum
from vlp_localizer.model.motion import Twist
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.types import SECOND, nanoseconds
from vlp_localizer.simulation.drive import Drive

FILES = (
    "site.yaml",
    "receiver.yaml",
    "true_site.yaml",
    "true_receiver.yaml",
    "truth.tum",
    "odometry.tum",
    "imu.csv",
)
_TRUTH_STRIDE = 4  # 50 Hz, at which interpolation is good to 0.05 mm.

_Messages = Iterator[tuple[int, Callable[..., None]]]
"""The log time, and a call that writes the message when given `log_time`."""


def write_bag(drive: Drive, path: Path | str, progress: Callable[[range], Iterable[int]] = iter) -> None:
    """Streams. `progress` wraps the drive's whole seconds, as a progress bar does."""
    seconds = iter(progress(range(int(drive.duration) + 1)))
    with BagWriter(path) as bag:
        streams = (stream(drive, bag) for stream in (_mounts, _odometry, _imu, _truth, _photodiode, _camera))
        reached = -1
        for log_time, write in heapq.merge(*streams, key=itemgetter(0)):
            while reached < (log_time - drive.scenario.start) // SECOND:
                reached = next(seconds, reached + 1)
            write(log_time=log_time)


def write_files(drive: Drive, folder: Path | str) -> None:
    """The `FILES`: what the user is told, and how it really is. A sensor that the robot lacks has no file."""
    with atomic(folder) as draft:
        draft.mkdir()
        site, receiver, true_site, true_receiver, truth, odometry, imu = (draft / name for name in FILES)
        save_site(drive.site, site)
        save_receiver(drive.receiver, receiver)
        save_site(drive.scene.site, true_site)
        save_receiver(drive.true_receiver, true_receiver)
        with open_text(truth) as stream:
            write_tum(_true_poses(drive), stream)
        if drive.odometry:
            with open_text(odometry) as stream:
                write_tum(_poses(drive.odometry), stream)
        if drive.imu:
            with open_text(imu) as stream:
                write_imu(drive.imu, stream)


def _poses(trajectory: Trajectory) -> Iterator[tuple[int, Pose]]:
    return ((t, trajectory.pose(index)) for index, t in enumerate(trajectory.stamps.tolist()))


def _true_poses(drive: Drive) -> Iterator[tuple[int, Pose]]:
    stamps = drive.truth.stamps[::_TRUTH_STRIDE]
    return _poses(drive.truth.sample(stamps[drive.scene.seconds(stamps) <= drive.duration]))


def _mounts(drive: Drive, bag: BagWriter) -> _Messages:
    if links := [(BASE_FRAME, frame, mount) for frame, mount in drive.mounts.items()]:
        yield drive.scenario.start, partial(bag.transforms, "/tf_static", drive.scenario.start, links)


def _odometry(drive: Drive, bag: BagWriter) -> _Messages:
    wheels, previous = drive.scenario.odometry, None
    for t, pose in _poses(drive.odometry):
        twist, previous = Twist.between(previous or pose, pose, 1.0 / wheels.rate_hz), pose
        rates, arrival = np.concatenate([twist.linear, twist.angular]), t + nanoseconds(wheels.latency)
        yield arrival, partial(bag.odometry, "/odom", t, pose, ODOM_FRAME, BASE_FRAME, rates)
        yield arrival, partial(bag.transforms, "/tf", t, [(ODOM_FRAME, BASE_FRAME, pose)])


def _imu(drive: Drive, bag: BagWriter) -> _Messages:
    if drive.imu and drive.true_receiver.imu:
        late = nanoseconds(drive.true_receiver.imu.time_offset + drive.scenario.imu.latency)
        for t, rates, force in drive.imu:
            yield t + late, partial(bag.imu, "/imu", t, rates, force)


def _truth(drive: Drive, bag: BagWriter) -> _Messages:
    for t, pose in _true_poses(drive):
        yield t, partial(bag.odometry, "/truth", t, pose, drive.site.frame_id, BASE_FRAME)


def _photodiode(drive: Drive, bag: BagWriter) -> _Messages:
    photodiode, how = drive.true_receiver.photodiode, drive.scenario.photodiode
    if photodiode is None:
        return
    late = nanoseconds(photodiode.time_offset + how.latency)
    if adc := how.samples:
        for t, chunk in drive.samples():
            write = partial(bag.samples, "/photodiode/samples", t, chunk, adc.sample_rate, adc.clip)
            yield t + late + nanoseconds(adc.chunk), write
    else:
        for epoch in drive.readings():
            yield epoch.t + late, partial(bag.rss, "/photodiode/rss", epoch.t, epoch.readings)


def _camera(drive: Drive, bag: BagWriter) -> _Messages:
    stated, true, how = drive.receiver.camera, drive.true_receiver.camera, drive.scenario.camera
    if true is None:
        return
    lens = (stated and stated.lens) or true.lens
    assert lens is not None
    topic = "/camera/image_raw" if how.encoding == "raw" else "/camera/image_raw/compressed"
    for t, picture in drive.frames():
        arrival = t + nanoseconds(true.time_offset + max(how.latency, drive.scenario.flaws.delay))
        yield arrival, partial(bag.camera_info, "/camera/camera_info", t, lens)
        yield arrival, partial(bag.image, topic, t, picture, jpeg=how.encoding == "jpeg")
