"""A scenario, as far as Gazebo can stage it."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from vlp_localizer.model.lens import Lens
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.rotations import exp
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, InputError, nanoseconds
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.floor import Floor
from vlp_localizer.simulation.scenario import Scenario, load_scenario
from vlp_localizer.simulation.scene import Scene

logger = logging.getLogger(__name__)

_CAMERA_RATES = (5, 10, 25, 50)  # Each period is a whole number of physics steps.
_LOOP_INSET = 0.7  # Share of the LEDs' extent that a loop under them spans.
_LOOP_HALF_SIDES = (0.5, 3.0)  # Metres, least and most.


@dataclass(frozen=True, eq=False)
class Course:
    """`site` and `receiver` are what the localizer is told. `scene` and `true_receiver` are how it is."""

    scenario: Scenario
    site: Site
    receiver: Receiver
    scene: Scene
    true_receiver: Receiver
    waypoints: Array  # (N, 2). The robot starts on the first.
    floor: Floor
    mounts: dict[str, Pose]
    """By frame, what TF says."""

    @property
    def lens(self) -> Lens:
        assert self.true_receiver.camera is not None and self.true_receiver.camera.lens is not None
        return self.true_receiver.camera.lens

    @property
    def frame_period(self) -> int:
        """Nanoseconds. Every picture's stamp is a multiple of it."""
        return nanoseconds(1 / self.scenario.camera.rate_hz)

    @property
    def rough_duration(self) -> float:
        """Seconds for one round, allowing for a stop and a half turn at each waypoint."""
        route, length = self.scenario.route, np.linalg.norm(np.diff(self.waypoints, axis=0), axis=1).sum()
        corner = 2 * route.speed / route.acceleration + 180 / route.turn_rate_deg
        return float(length / route.speed + len(self.waypoints) * corner)

    @property
    def start(self) -> Pose:
        """map_from_base, facing the second waypoint."""
        (x, y), (dx, dy) = self.waypoints[0], self.waypoints[1] - self.waypoints[0]
        (height,), ((along_x, along_y),) = self.floor.at(self.waypoints[:1])
        place = np.array([x, y, self.scenario.route.height + height])
        return Pose(exp(np.array([along_y, -along_x, 0.0])), place) @ Pose.planar(0, 0, np.arctan2(dy, dx))


def load_course(name: Path | str, site: str = "", receiver: str = "") -> Course:
    """A site or receiver file replaces the scenario's. Another site also gets a route of its own."""
    changes: dict[str, Any] = {"start": 0}
    if site:
        changes |= {"site": str(Path(site).absolute()), "true_site": None, "world": None}
    if receiver:
        changes |= {"receiver": str(Path(receiver).absolute()), "true_receiver": None}
    scenario = load_scenario(name, changes)
    _check(scenario, name, receiver or name)
    drive = Drive(scenario)
    if not len(drive.site.map):
        raise InputError(f"{site or name}: no LED is enabled")
    if drive.site.map.positions[:, 2].max() <= scenario.route.height:
        raise InputError(f"{site or name}: no LED is above the floor, at z = {scenario.route.height:g}")
    waypoints = _loop_under(drive.site) if site else np.array(scenario.route.waypoints, dtype=float)
    assert drive.true_receiver.camera is not None and drive.true_receiver.camera.lens is not None
    lens = _pinhole(drive.true_receiver.camera.lens)
    stated, true = _ideal(drive.receiver, lens, scenario.flaws.delay), _ideal(drive.true_receiver, lens, 0.0)
    scene = replace(drive.scene, blackouts=())
    return Course(scenario, drive.site, stated, scene, true, waypoints, drive.floor, drive.mounts)


def _check(scenario: Scenario, name: Path | str, receiver_name: Path | str) -> None:
    if scenario.receiver.camera is None or (scenario.true_receiver or scenario.receiver).camera is None:
        raise InputError(f"{receiver_name}: the Gazebo robot needs a receiver with a camera")
    if scenario.camera.rate_hz not in _CAMERA_RATES:
        raise InputError(f"{name}: camera: in Gazebo, rate_hz is one of {', '.join(map(str, _CAMERA_RATES))}")
    if not all(isinstance(step, tuple) for step in scenario.route.waypoints):
        raise InputError(f"{name}: route: the Gazebo robot takes only [x, y] waypoints, no wait or carry")
    if scenario.route.flying or not scenario.odometry.enabled:
        raise InputError(f"{name}: the Gazebo robot has wheels and odometry, and cannot fly")
    if scenario.world.blackouts:
        logger.warning("%s: world: Gazebo ignores blackouts", name)


def _loop_under(site: Site) -> Array:
    """(5, 2): once round a rectangle, about the LED that is nearest the middle of the site."""
    places = site.map.positions[:, :2]
    low, high = places.min(0), places.max(0)
    wanted = _LOOP_INSET * (high - low) / 2
    half, middle = np.clip(wanted, *_LOOP_HALF_SIDES), (low + high) / 2
    nearest = places[np.linalg.norm(places - middle, axis=1).argmin()]
    centre = np.where(wanted > half, nearest, middle)  # The middle of a large site may be a courtyard.
    return centre + half * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])


def _pinhole(lens: Lens) -> Lens:
    """What Gazebo renders. Its own camera info puts the centre half a pixel off."""
    return Lens(lens.width, lens.height, lens.fx, lens.fx, (lens.width - 1) / 2, (lens.height - 1) / 2)


def _ideal(receiver: Receiver, lens: Lens, delay: float) -> Receiver:
    """With Gazebo's global shutter and single clock. Its stamps are exact, so a delay is a wrong offset."""
    assert receiver.camera is not None
    given, photodiode = receiver.camera, receiver.photodiode
    camera = Camera(
        lens, pixel_sigma=given.pixel_sigma, mask=given.mask, time_offset=delay, mount=given.mount
    )
    imu = receiver.imu and replace(receiver.imu, time_offset=0.0)
    return Receiver(camera, photodiode and replace(photodiode, time_offset=0.0), imu)
