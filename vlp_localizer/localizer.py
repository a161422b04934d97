"""The pipeline. The node, bag replay and the tests all run this one class.

picture -> blobs and their stripes --+
                                     +-> association -> Observation -> solver -> Fix -> tracker -> pose
readings -> RSS at that time --------+        ^ the prediction
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import partial

from vlp_localizer.association.identify import Matched, fix_of, identify, match
from vlp_localizer.association.reasons import without_lamps
from vlp_localizer.association.sightings import labelled, sightings
from vlp_localizer.association.view import View
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.measurements import Epoch, Reading
from vlp_localizer.model.motion import Odometry, Prediction
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.result import Result
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, InputError
from vlp_localizer.tracking.alignment import Alignment
from vlp_localizer.tracking.belief import Belief
from vlp_localizer.tracking.health import LedHealth
from vlp_localizer.tracking.last_pose import LastPose
from vlp_localizer.tracking.own_motion import identify_in_motion
from vlp_localizer.tracking.stamp_order import Order, StampOrder
from vlp_localizer.tracking.tracker import Tracker
from vlp_localizer.vision.detector import Detector

_Estimate = tuple[Matched, Fix, Fix | Callable[[], Fix]]
"""An epoch's labelling, its best pose, and its own fix."""


class Localizer:
    """Times are integer nanoseconds, as the sensors stamped them."""

    def __init__(
        self, site: Site, receiver: Receiver, options: Options | None = None, independent: bool = False
    ) -> None:
        """With `independent`, no epoch learns anything from an earlier one."""
        self.site, self.receiver, self.options = site, receiver, options or Options()
        self._independent = independent
        self._streams, self._order, self._health = Alignment(receiver), StampOrder(), LedHealth()
        self._tracker, self._last = Tracker(), LastPose()
        self._detector: Detector | None = None
        self._gaps: dict[str, str] = {}

    def add_readings(self, readings: Iterable[Reading]) -> None:
        """RSS that is interpolated to the epochs that bring none."""
        self._streams.add_readings(readings)

    def add_odometry(self, t: int, odom_from_base: Pose) -> None:
        odom_from_base.check("the odometry's pose")
        self._streams.odometry.add(t, odom_from_base)
        if self._last.initial is not None and self._tracker.belief is None:
            self._tracker.start(t, odom_from_base, self._last.initial, self.options)

    def set_initial_pose(self, map_from_base: Pose, covariance: Array | None = None) -> None:
        """Roughly where the robot is now."""
        map_from_base.check("the initial pose")
        self._tracker = Tracker()
        self._last.give(map_from_base, covariance, self.options)
        odometry = self._streams.odometry
        if odometry.stamps:
            self.add_odometry(odometry.stamps[-1], odometry.values[-1])

    def locate_picture(self, picture: Array, t: int) -> Result:
        """From an (H, W) uint8 picture."""
        if self._detector is None:
            self._detector = Detector(self.site, self.receiver.camera or Camera())
        if self._independent:
            self._detector.reset()
        result = replace(self.locate(Epoch(t, self._detector.detect(picture, t))), picture=picture)
        return result if result.blobs else without_lamps(result, picture, self.options)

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
            self._tracker, self._last = Tracker(), LastPose()
        epoch = self._streams.aligned(epoch, self.options.max_rss_age)
        odometry = self._streams.odometry.at(epoch.t)
        self._gaps = self._streams.gaps(epoch, odometry is not None)
        return self._estimate(epoch, odometry)

    def _estimate(self, epoch: Epoch, odometry: Odometry | None) -> Result:
        t, options = epoch.t, self.options
        belief = self._tracker.predict(t, odometry.odom_from_base, options) if odometry else None
        prediction = belief.prediction if belief else self._last.predict(t)
        near = prediction.map_from_base if prediction else Pose.planar(0, 0, 0, options.height or 0.0)
        view = View(
            self.site, self.receiver, epoch, odometry.twist if odometry else self._last.twist(t), near
        )
        followed = self._follow(view, belief, odometry) if belief and odometry else None
        matched, pose, fix = followed or self._solve(view, belief, prediction, odometry)
        if not self._independent and (pose.leds or odometry is not None):
            self._last.remember(pose)
        seen = sightings(view, matched, pose)
        result = Result(pose, fix, labelled(epoch.blobs, seen), epoch.readings, seen, odometry)
        self._health.watch(result)
        return result

    def _follow(self, view: View, belief: Belief, odometry: Odometry) -> _Estimate | None:
        """The usual frame: a sound track explains every LED, so the frame's own fix can wait."""
        if not self._tracker.is_sound or self._gaps:
            return None
        matched, options = match(view, belief.prediction), self.options
        pose = self._tracker.follow(
            belief, self._tracker.step(view, matched, odometry.odom_from_base, options)
        )
        if pose is None:
            return None
        return matched, pose, partial(fix_of, view, matched, options, belief.prediction, odometry.up)

    def _solve(
        self, view: View, belief: Belief | None, prediction: Prediction | None, odometry: Odometry | None
    ) -> _Estimate:
        if odometry is None and not self._independent:
            found = identify_in_motion(view, self.options, prediction, self._last)
        else:
            found = identify(view, self.options, prediction, odometry.up if odometry else None)
        fix = found.fix
        if not fix.ok and self._gaps:
            fix = replace(fix, detail="; ".join([fix.detail, *self._gaps.values()]))
        if odometry is None:
            return found, fix, fix
        step = self._tracker.step(view, found, odometry.odom_from_base, self.options)
        return found, *self._tracker.update(belief, step, fix)

    def coast(self) -> Result | None:
        """The tracked pose, if any, at the newest odometry: for when pictures are late or absent."""
        t = self._streams.odometry.newest
        odometry = None if t is None else self._streams.odometry.at(t)
        if t is None or odometry is None:
            return None
        belief = self._tracker.coast(t, odometry.odom_from_base, self.options)
        nothing = Fix(t, Status.TOO_FEW_LEDS, "no LED has been seen lately")
        if belief is None:
            return None
        return Result(
            self._tracker.report(belief, (), nothing.detail, self.options), nothing, odometry=odometry
        )

    def set_camera(self, camera: Camera) -> None:
        """Gives the lens and mount that CameraInfo and TF provide."""
        self.receiver, self._detector = replace(self.receiver, camera=camera), None

    def has_caught_up(self, t: int, with_rss: bool) -> bool:
        return self._streams.has_caught_up(t, with_rss)

    @property
    def notices(self) -> dict[str, str]:
        """What is wrong at present, by subject."""
        return self._gaps | self._health.notices()
