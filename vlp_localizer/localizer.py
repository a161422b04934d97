"""The pipeline. The node, bag replay and the tests all run this one class.

picture -> blobs and their stripes --+   +-> the epoch's own fix, by eCA-RSSR --+-> fix
readings -> RSS at that time --------+---+                                      v
odometry, IMU -> the motion since -------+-> the bank of hypotheses ------------+-> pose, with its radius
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from vlp_localizer.association.reasons import without_lamps
from vlp_localizer.association.view import View
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.learnt import Learnt, Saved
from vlp_localizer.model.measurements import Blob, Epoch, Expected, Reading
from vlp_localizer.model.motion import Odometry
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Imu, Receiver
from vlp_localizer.model.result import Result
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import SECOND, Array, InputError
from vlp_localizer.tracking.answer import Frame, answer, tracked
from vlp_localizer.tracking.births import Guess
from vlp_localizer.tracking.context import Context
from vlp_localizer.tracking.estimator import Estimator
from vlp_localizer.tracking.expected import expected_lamps
from vlp_localizer.tracking.health import LedHealth, Repeats, far_from_files
from vlp_localizer.tracking.stamp_order import Order, StampOrder
from vlp_localizer.tracking.streams import Streams
from vlp_localizer.vision.detector import Detector

_STRONGEST = 1e4
"""Radians a second, or metres a second squared, that no IMU reads."""
_FROZEN = "the camera repeats one picture while the robot moves: restart its driver"


class Localizer:
    """Times are integer nanoseconds, as the sensors stamped them."""

    def __init__(
        self, site: Site, receiver: Receiver, options: Options | None = None, independent: bool = False
    ) -> None:
        """With `independent`, no epoch learns anything from an earlier one."""
        self.site, self.receiver, self.options = site, receiver, options or Options()
        self._independent = independent
        self._streams, self._order = Streams(receiver), StampOrder()
        self._health, self._repeats = LedHealth(), Repeats()
        self._estimator = Estimator(self._streams, Context(receiver, self.options))
        self._detector: Detector | None = None
        self._gaps: dict[str, str] = {}
        self._last = Epoch(0)
        self._shown: tuple[object, tuple[Blob, ...]] = b"", ()
        """Enough of the last picture to tell it from another, and its blobs."""
        self.sweeps_always = independent
        """Otherwise, while the pose is sure, most pictures are measured only where lamps are expected."""
        self._sure: tuple[int, Result] | None = None
        """The last picture's stamp and result, if its lamps left no doubt."""

    def add_readings(self, readings: Iterable[Reading]) -> None:
        """RSS that is interpolated to the epochs that bring none."""
        self._streams.add_readings(readings)

    def add_odometry(self, t: int, odom_from_base: Pose) -> None:
        odom_from_base.check("the odometry's pose")
        self._streams.wheels.add(t, odom_from_base)
        self._current.begin()

    def add_imu(self, t: int, rates: Sequence[float] | Array, force: Sequence[float] | Array) -> None:
        """Radians a second, and specific force in metres a second squared, along the IMU's axes."""
        sample = np.array([*rates, *force], float)
        if len(rates) != 3 or len(force) != 3 or not np.abs(sample).max() < _STRONGEST:
            raise InputError(f"the IMU's sample {sample.tolist()} is not three rates and three forces")
        self._streams.add_imu(t, sample)

    def set_initial_pose(self, map_from_base: Pose, covariance: Array | None = None) -> None:
        """Roughly where the robot is now."""
        map_from_base.check("the initial pose")
        self._current.restart(Guess(map_from_base, covariance))

    def locate_picture(self, picture: Array, t: int) -> Result:
        """From an (H, W) uint8 picture."""
        if self._detector is None:
            self._detector = Detector(self.site, self.receiver.camera or Camera())
        if self._independent:
            self._detector.reset()
        # The detector carries knowledge from picture to picture, so it would not show a repeat as one.
        (digest, blobs), grid = self._shown, picture[::16].copy().tobytes()
        if self._independent or not blobs or digest != (grid, _rows_through(picture, blobs)):
            blobs = self._detector.detect(picture, t, self._expected(t))
            self._shown = (grid, _rows_through(picture, blobs)), blobs
        result = replace(self.locate(Epoch(t, blobs)), picture=picture)
        self._sure = (t, result) if result.pose.ok and not result.rivals and self._estimator.seen else None
        return result if result.blobs else without_lamps(result, picture, self.options)

    def _expected(self, t: int) -> list[Expected] | None:
        if self._sure is None or self._detector is None or self.sweeps_always:
            return None
        if foreseen := self._detector.foreseen(t):
            return foreseen
        if (sensor := self._estimator.sensor) is None:
            return None
        then, result = self._sure
        twist = result.odometry.twist if result.odometry else self._estimator.twist
        return expected_lamps(self.site.map, self.receiver, sensor, twist, (t - then) / SECOND)

    def locate(self, epoch: Epoch) -> Result:
        """From blobs, readings or both."""
        if epoch.blobs and self.receiver.camera is not None and self.receiver.camera.lens is None:
            raise InputError(
                "camera not calibrated: pixels need the receiver file's intrinsics or `calibration`"
            )
        order = Order.NEXT if self._independent else self._order.check(epoch.t)
        if order is Order.OLD:
            refusal = Fix(
                epoch.t, Status.BAD_INPUT, "its stamp is not after the previous one: check the driver"
            )
            return Result(refusal, refusal)
        if order is Order.RESTARTED:
            self._current.step_back((self._last.t - epoch.t) / SECOND)
        epoch = self._streams.aligned(epoch, self.options.max_rss_age)
        now = self._streams.at(epoch.t)
        self._gaps = self._streams.gaps(epoch, now)
        return self._estimate(epoch, now.odometry and self._streams.wheels.reported(epoch.t, now.odometry))

    def _estimate(self, epoch: Epoch, odometry: Odometry | None) -> Result:
        estimator, shown = self._current, epoch.blobs
        twist = estimator.twist if odometry is None else odometry.twist
        force = None if odometry else self._streams.imu.up(epoch.t)
        if not self._independent and self._repeats.is_stale(shown, twist.vector, odometry is not None, force):
            epoch = replace(epoch, blobs=())
            if self._repeats.stale > 1:  # A late camera shows a robot at rest once more as it sets off.
                self._gaps["frozen camera"] = _FROZEN
        frame = Frame(View(self.site, self.receiver, epoch, self._last.readings), self.options, odometry)
        with np.errstate(all="ignore"):
            estimator.update(frame.usable, frame.proposals)
            result = answer(frame, estimator, list(self._gaps.values()))
        if "frozen camera" in self._gaps and odometry is None:  # Its first repeats have misled the filter.
            result = replace(result, pose=Fix(epoch.t, Status.LOST, _FROZEN))
        self._last = epoch
        if result.pose.ok:
            self._health.watch(result.sightings)
            estimator.context.suspects = frozenset(self.site.map.row_of[led] for led in self._health.suspects)
        if self._independent and odometry is None:
            self._estimator = Estimator(self._streams, Context(self.receiver, self.options))
        return replace(result, blobs=shown) if self._repeats.frozen else result

    def coast(self) -> Result | None:
        """The tracked pose, if any, at the newest motion: for when pictures are late or absent."""
        t = self._streams.newest
        now = None if t is None else self._streams.at(t)
        found = self._current.coasted(now) if now else None
        if now is None or found is None:
            return None
        nothing = Fix(now.t, Status.TOO_FEW_LEDS, "no LED has been seen lately")
        odometry = now.odometry and self._streams.wheels.reported(now.t, now.odometry)
        pose = tracked(now.t, self._estimator, *found, (), lambda: nothing.detail)
        return Result(pose, nothing, odometry=odometry, rivals=found[0].rivals)

    @property
    def _current(self) -> Estimator:
        """The estimator, told of the options and the receiver as they now are."""
        self._estimator.context.options, self._estimator.context.receiver = self.options, self.receiver
        return self._estimator

    def set_camera(self, camera: Camera) -> None:
        """Gives the lens and mount that CameraInfo and TF provide."""
        self.receiver, self._detector, self._shown = replace(self.receiver, camera=camera), None, (b"", ())

    def set_imu(self, imu: Imu) -> None:
        """Gives the mount that TF provides."""
        self.receiver = replace(self.receiver, imu=imu)
        self._streams.set_imu(imu)

    def set_site(self, site: Site) -> None:
        """The pose is kept as a guess, for the new site's lamps to confirm or overturn."""
        saved = self.saved()
        self.site, self._detector, self._health = site, None, LedHealth()
        self._estimator.context.suspects, self._shown = frozenset(), (b"", ())
        guess = None
        if saved is not None:
            blind = tuple(self._estimator.bank.blind[0])
            guess = Guess(saved.map_from_base, saved.covariance, exact=True, blind=blind)
        self._current.restart(guess)

    def forget(self) -> None:
        """The robot may be anywhere. What was learnt of it is kept."""
        self._current.restart()

    def saved(self) -> Saved | None:
        """What `resume` needs, if there is a pose."""
        estimator, t = self._current, max(self._streams.newest or 0, self._last.t)
        found, learnt = estimator.coasted(self._streams.at(t)), estimator.learnt
        if found is None or learnt is None or estimator.refusal(t, found[0]) or not found[0].has_heading:
            return None
        return Saved(found[0].pose, found[0].covariance, learnt.mount_error, learnt.mount_sigmas)

    def resume(self, saved: Saved) -> None:
        """Starts where an earlier run ended. There is no pose until a lamp confirms it."""
        saved.map_from_base.check("the saved pose")
        self._current.remember(saved.mount_error, saved.mount_sigmas)
        self._current.restart(Guess(saved.map_from_base, saved.covariance, exact=True, confirmed=False))

    @property
    def learnt(self) -> Learnt | None:
        return self._current.learnt

    def has_caught_up(self, t: int, with_rss: bool) -> bool:
        return self._streams.has_caught_up(t, with_rss)

    @property
    def notices(self) -> dict[str, str]:
        """What is wrong at present, by subject."""
        learnt, notices = self.learnt, self._gaps | self._health.notices()
        breaks = self._streams.wheels.breaks_in(self._last.t - 10 * SECOND, self._last.t + SECOND)
        if jumps := [one.jump for one in breaks if one.jump]:
            how = f"by {jumps[-1]:.2f} m" if jumps[-1] > 0.05 else "in heading"
            notices["odometry jump"] = f"the odometry jumped {how}, which is not taken for driving"
        return notices | (far_from_files(learnt) if learnt else {})


def _rows_through(picture: Array, blobs: tuple[Blob, ...]) -> bytes:
    return picture.take([round(blob.v) for blob in blobs], 0, mode="clip").tobytes()
