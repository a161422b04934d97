"""The `vlp_localizer` node: wires topics, TF and parameters to the pipeline that bag replay also runs."""

from __future__ import annotations

import logging
from dataclasses import replace
from functools import partial

import cv2
import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped

from vlp_localizer.formats import messages
from vlp_localizer.formats.receiver_file import load_receiver
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.result import Result
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import InputError
from vlp_localizer.replay.frames import Frames
from vlp_localizer.replay.intake import Intake
from vlp_localizer.ros import amcl, process, site_service
from vlp_localizer.ros.braking import Braking
from vlp_localizer.ros.diagnostics import Diagnostics
from vlp_localizer.ros.health import Health
from vlp_localizer.ros.inputs import Inputs
from vlp_localizer.ros.lifecycle import ManagedNode, Scope
from vlp_localizer.ros.localizer_parameters import SETTINGS, options
from vlp_localizer.ros.map_frame import MapFrame
from vlp_localizer.ros.outputs import Outputs
from vlp_localizer.ros.seeding import Seeder
from vlp_localizer.ros.state_file import StateFile
from vlp_localizer.srv import LoadSite

logger = logging.getLogger(__name__)

_LARGE_BLOCK = 16 * 2**20


class LocalizerNode(ManagedNode):
    def __init__(self) -> None:
        super().__init__("vlp_localizer")

    def start(self, scope: Scope) -> None:
        if not self.settings["seed_amcl"]:
            amcl.take_parameters(self)
        if self._as_amcl:
            amcl.answer_for_its_state(scope)
        site_service.serve(self, scope, "vlp/load_site", self._use_site)
        self._photodiode = self.create_client(LoadSite, site_service.PHOTODIODE)

    def configure(self, scope: Scope) -> None:
        settings = self.settings
        site, receiver = load_site(settings.path("site")), load_receiver(settings.path("receiver"))
        self._localizer = Localizer(site, receiver)
        frames = Frames(settings["odom_frame_id"], settings["base_frame_id"] or None)
        self._intake = Intake(self._localizer, frames, live=True)
        self._retune()
        self._lost: Fix | None = None
        if settings["set_initial_pose"]:
            x, y, z, yaw = (settings[f"initial_pose.{name}"] for name in ("x", "y", "z", "yaw"))
            self._localizer.set_initial_pose(Pose.planar(x, y, yaw, z), None)
        self._outputs = Outputs(scope, site, self._frame, self._as_amcl)
        self._braking = Braking(settings)
        self._map_frame = MapFrame(scope, settings, frames.odom, self._braking)
        self._watched = [self._map_frame.problems]
        if settings["state_file"]:
            self._watched.append(StateFile(scope, settings, self._localizer).problems)
        scope.enter_context(settings.in_use(self._retune))
        self._log_site()

    def activate(self, scope: Scope) -> None:
        self._inputs = Inputs(scope, self.settings, self._intake, self._map_frame, self._on_result)
        self._health = Health(self._intake, self._inputs, self.settings, *self._watched)
        Diagnostics(scope, "localization", self._health.report)
        guard = self._inputs.guard
        scope.every_tick(partial(guard, self._coast))
        self._seeder = Seeder(scope, self.settings) if self.settings["seed_amcl"] else None
        if self._seeder is None:
            acts = self._on_initial_pose, self._forget, self._update
            amcl.take_commands(scope, *(partial(guard, act) for act in acts))

    @property
    def _frame(self) -> str:
        return messages.frame(self.settings["global_frame_id"] or self._localizer.site.frame_id)

    @property
    def _as_amcl(self) -> bool:
        return self.settings["publish_amcl_pose"] and not self.settings["seed_amcl"]

    def _retune(self) -> None:
        self._localizer.options = options(self.settings)
        self._intake.use_camera = self.settings["method"] != "rssr"

    def _use_site(self, site: Site, path: str) -> None:
        self._localizer.set_site(site)
        self.settings.force("site", path)
        self._outputs.use_site(site, self._frame)
        if self._photodiode.service_is_ready():
            self._photodiode.call_async(LoadSite.Request(path=path))
        self._log_site()

    def _log_site(self) -> None:
        site = self._localizer.site
        logger.info("%d LEDs in frame '%s', scheme %s", len(site.map), self._frame, site.signal.scheme)

    def _on_result(self, result: Result) -> None:
        camera, result = self._inputs.camera, self._braking.vetted(result)
        if result.pose.ok or result.pose.status is Status.LOST:
            self._lost = None if result.pose.ok else result.pose
        self._map_frame.update(result, self._frame)
        if self._seeder is not None:
            self._seeder.update(result.fix, self._frame)
        self._outputs.publish(result, self._localizer.receiver, camera.frame_id if camera else "")
        self._health.add(result, self.get_clock().now().nanoseconds)

    def _coast(self, asked: bool = False) -> None:
        """Keeps TF going on odometry while pictures are slow or absent, until the robot is lost."""
        due = asked or self._map_frame.is_stale(self._intake.odometry_t)
        result = self._localizer.coast() if due and "odometry clock" not in self._intake.notices else None
        if result is None:
            return
        result = self._braking.vetted(result)
        if self._lost is None:
            self._outputs.publish_integrity(result)
            if asked:
                self._outputs.publish_amcl_pose(result.pose)
            if result.pose.status is Status.LOST:
                self._lost, self._health.fix = result.pose, result.pose
                self._outputs.publish_status(result.pose)
        # Only a measurement ends being lost, even if the odometry leads back to where the last one was made.
        self._map_frame.update(
            replace(result, pose=replace(self._lost, t=result.t)) if self._lost else result, self._frame
        )

    def _on_initial_pose(self, message: PoseWithCovarianceStamped) -> None:
        if amcl.is_unset(message):
            logger.info(
                "ignored an initialpose of all zeros and no stamp, which is Simple Commander's for none"
            )
            return
        try:
            if messages.frame(message.header.frame_id) != self._frame:
                raise InputError(f"it is in frame '{message.header.frame_id}', not '{self._frame}'")
            self._localizer.set_initial_pose(messages.pose(message), messages.covariance(message))
        except InputError as error:
            logger.warning("ignored an initialpose: %s", error)
        else:
            self._lost = None
            logger.info("took the initial pose")
            self._update()

    def _forget(self) -> None:
        self._localizer.forget()
        logger.info("forgot the pose")

    def _update(self) -> None:
        """Publishes the pose now, and again from the next picture."""
        if self._inputs.camera is not None:
            self._inputs.camera.take_next()
        self._coast(asked=True)


def main() -> int:
    cv2.setNumThreads(1)  # Its pool spends more on waking threads than a picture's few passes gain.
    # Once glibc has freed so large a block, it keeps the memory of pictures and spares their page faults.
    np.empty(_LARGE_BLOCK, np.uint8)
    return process.run(LocalizerNode, lambda node, stop: node.serve(stop, SETTINGS))
