"""ROS messages in, results out. The node and bag replay share this, so that they give the same poses.

Messages are duck-typed: rclpy's and rosbags' both work. `now` is any steady clock in nanoseconds, such
as a bag's log time. No method raises on bad input: the cause goes into a result or into `notices`.
"""

from __future__ import annotations

from collections import Counter, deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from vlp_localizer.formats import camera_info, images, messages
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.measurements import Epoch
from vlp_localizer.model.motion import Odometry, Twist
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.result import Result
from vlp_localizer.model.types import SECOND, InputError, nanoseconds
from vlp_localizer.replay.frames import Alternation, Frames, same_mount
from vlp_localizer.replay.imu import ImuIntake

LOOKAHEAD = nanoseconds(0.3)
"""How long a recorded picture waits for the RSS and odometry that follow it."""
_LIVE_WAIT = nanoseconds(0.1)
_LIVE_WAIT_SHARE = 0.6
"""A live picture waits at most this share of the frame period, so that no backlog forms."""
_MAX_WAITING = 64
_CLOCKS_APART = 5.0
_TWO_ODOMETRIES = (
    "the odometry alternates between two poses, so two nodes publish odometry: turn one off. "
    "Usually the wheel driver and a filter both broadcast the transform"
)
_MISFITS = 10  # Pictures in a row.


@dataclass(frozen=True)
class _Waiting:
    t: int
    deadline: int
    image: Any
    epoch: Epoch | None = None


class Intake:
    def __init__(self, localizer: Localizer, frames: Frames, live: bool, use_camera: bool = True) -> None:
        """Without a camera, or with `use_camera` off, each set of readings is an epoch."""
        self.localizer, self.frames = localizer, frames
        self.notices: dict[str, str] = {}
        """What is wrong at present, by subject, each with its remedy."""
        self.counts: Counter[str] = Counter()
        """`epochs` that were processed, and how many of them were `unusable`."""
        self.latest = 0
        """The stamp of the epoch that was last begun."""
        self._live = live
        self.use_camera = use_camera
        self.image_topic = ""
        """Its name may tell that the pictures are rectified."""
        self._alternation, self._misfits = Alternation(), 0
        self._imu = ImuIntake(localizer, frames)
        self._camera = localizer.receiver.camera
        self._info: Any = None
        self._lens: Lens | None = None
        """Of the last picture, until camera info arrives."""
        self._waiting: deque[_Waiting] = deque()
        self._last_arrival: int | None = None
        self._heard: dict[str, tuple[int, int]] = {}  # source -> its newest stamp, and when that arrived

    @property
    def _stated(self) -> Camera | None:
        """The camera as the receiver file gives it, if pictures are wanted."""
        return self._camera if self.use_camera else None

    def on_camera_info(self, message: Any) -> None:
        self._info, self._lens = message, None

    def on_image(self, message: Any, now: int) -> None:
        """An Image or a CompressedImage. Call `poll` for its result."""
        if self._stated is not None:
            self._enqueue(messages.stamp(message.header.stamp), now, message)

    def on_rss(self, message: Any, now: int) -> None:
        with self._noting("photodiode/rss"):
            self.on_readings(Epoch(messages.stamp(message.header.stamp), (), messages.readings(message)), now)

    def on_readings(self, epoch: Epoch, now: int) -> None:
        self._heard["RSS"] = (epoch.t, now)
        if self.localizer.receiver.photodiode is None:
            self.notices["photodiode"] = "RSS is ignored: the receiver file has no `photodiode` section"
        elif self._stated is None:
            self._enqueue(epoch.t, now, None, epoch)
        else:
            self.localizer.add_readings(epoch.readings)

    def on_tf(self, message: Any, now: int, static: bool) -> None:
        with self._noting("tf"):
            self._add_odometry(self.frames.from_tf(message, static), now)

    def on_odometry(self, message: Any, now: int) -> None:
        with self._noting("odometry"):
            self._add_odometry(self.frames.from_odometry(message), now)

    def on_imu(self, message: Any, now: int) -> None:
        with self._noting("imu"):
            self._imu.add(message)
            self._heard["the IMU"] = (messages.stamp(message.header.stamp), now)

    @property
    def odometry_t(self) -> int:
        """The latest odometry's stamp."""
        return self._heard.get("odometry", (0, 0))[0]

    @property
    def deadline(self) -> int | None:
        """When `poll` must next be called, if a picture is waiting."""
        return self._waiting[0].deadline if self._waiting else None

    def poll(self, now: int | None) -> list[Result]:
        """The results of the pictures that need wait no longer. `now` = None flushes them all."""
        results = []
        while self._waiting and (now is None or self._is_due(self._waiting[0], now)):
            results.append(self._process(self._waiting.popleft()))
        return results

    def _enqueue(self, t: int, now: int, image: Any, epoch: Epoch | None = None) -> None:
        wait = LOOKAHEAD
        if self._live:
            period = SECOND if self._last_arrival is None else now - self._last_arrival
            wait = min(_LIVE_WAIT, round(_LIVE_WAIT_SHARE * period))
        self._last_arrival = now
        self._waiting.append(_Waiting(t, now + wait, image, epoch))
        self._compare_clocks(t, now)

    def _is_due(self, item: _Waiting, now: int) -> bool:
        if now >= item.deadline or len(self._waiting) > (1 if self._live else _MAX_WAITING):
            return True
        if not self._live:
            return False
        no_lens = self._stated is not None and self._stated.lens is None and self._info is None
        return not no_lens and self.localizer.has_caught_up(item.t, with_rss=item.epoch is None)

    def _process(self, item: _Waiting) -> Result:
        self.counts["epochs"] += 1
        self.latest = item.t
        try:
            if item.epoch is not None:
                result = self.localizer.locate(item.epoch)
            else:
                picture = images.luma(item.image)
                self._update_camera(item, picture.shape[1], picture.shape[0])
                result = self.localizer.locate_picture(picture, item.t)
                self._doubt_rectification(result)
        except InputError as error:
            refusal = Fix(item.t, Status.BAD_INPUT, f"camera image: {error}")
            result = Result(refusal, refusal)
        if result.odometry is None and (fixed := self.frames.fixed_odometry()) is not None:
            result = replace(result, odometry=Odometry(fixed, Twist()))
        self.counts["unusable"] += result.pose.status is Status.BAD_INPUT
        return result

    def _update_camera(self, item: _Waiting, width: int, height: int) -> None:
        """Completes the receiver file's camera from CameraInfo and TF."""
        assert self._camera is not None
        if "_rect" in self.image_topic and not self._camera.rectified and self._rectifying_matters:
            raise InputError(
                f"{self.image_topic} is rectified, but the lens is for raw pictures: set `rectified: true` "
                "in the receiver file, with the lens from CameraInfo or `calibration`, or use the raw topic"
            )
        if self._lens is None or (self._lens.width, self._lens.height) != (width, height):
            self._lens, warnings = camera_info.resolve_lens(self._camera, self._info, width, height)
            self._note("camera_info", "; ".join(warnings))
        lens, mount = self._lens, self._mount(self._camera, item)
        current = self.localizer.receiver.camera
        if current is None or lens != current.lens or not same_mount(mount, current.mount or Pose()):
            self.localizer.set_camera(replace(self._camera, lens=lens, mount=mount))

    @property
    def _rectifying_matters(self) -> bool:
        known = self._camera is not None and (self._camera.lens or self._info) is not None
        return known and camera_info.rectifying_matters(self._camera or Camera(), self._info)

    def _doubt_rectification(self, result: Result) -> None:
        """The wrong one of a camera's two lenses looks like lamps that are out of place."""
        seen = [sighting for sighting in result.sightings if sighting.blob is not None]
        misfit = result.pose.status is Status.BAD_FIT or not all(sighting.used for sighting in seen)
        self._misfits = self._misfits + 1 if misfit else 0
        if not self._misfits:
            self._note("rectified", "")
        elif self._misfits == _MISFITS and self._camera is not None and self._rectifying_matters:
            kind, value = ("raw", "false") if self._camera.rectified else ("rectified", "true")
            notice = (
                f"lamps do not fit: if the pictures are {kind}, set `rectified: {value}` in the receiver file"
            )
            self._note("rectified", notice)

    def _mount(self, stated: Camera, item: _Waiting) -> Pose:
        frame = item.image.header.frame_id
        try:
            from_tf = self.frames.mount(frame, item.t)
        except InputError:
            if stated.mount is None:
                raise
            from_tf = None
        notice = ""
        if stated.mount is None and from_tf is None:
            notice = (
                f"TF does not join '{frame}' to the base frame, so the camera is taken to look straight up "
                "from the base. Publish that transform, or give `mount` in the receiver file"
            )
        elif stated.mount is not None and from_tf is not None and not same_mount(stated.mount, from_tf):
            notice = f"the receiver file's `mount` disagrees with TF for '{frame}'; the file's is used"
        self._note("mount", notice)
        return stated.mount or from_tf or Pose()

    def _add_odometry(self, poses: Iterable[tuple[int, Pose]], now: int) -> None:
        for t, odom_from_base in poses:
            self._heard["odometry"] = (t, now)
            self._alternation.add(odom_from_base, now)
            self._note("two odometries", _TWO_ODOMETRIES if self._alternation.seen else "")
            self.localizer.add_odometry(t, odom_from_base)

    def _compare_clocks(self, t: int, now: int) -> None:
        epochs = "the RSS" if self._stated is None else "the pictures"
        for source, (stamp, arrived) in self._heard.items():
            apart = (stamp - t) / SECOND
            wrong = abs(apart) > _CLOCKS_APART and now - arrived < SECOND
            notice = (
                f"clock mismatch: {source} is stamped {apart:+.1f} s from {epochs}. "
                "Give every node the same use_sim_time, and synchronize the computers' clocks"
            )
            self._note(f"{source} clock", notice if wrong else "")

    def _note(self, subject: str, notice: str) -> None:
        if notice:
            self.notices[subject] = notice
        else:
            self.notices.pop(subject, None)

    @contextmanager
    def _noting(self, subject: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self._note(subject, f"{subject}: {error}")
        else:
            self._note(subject, "")
