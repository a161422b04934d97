"""The survey: map the lamps, say which are the site's, put the map in the site's frame, and list them.

An id, a shared tone and plain light are only stronger and weaker evidence of which lamp a blob is.
"""

from __future__ import annotations

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.commissioning.ceiling import from_above
from vlp_localizer.commissioning.mounts import rounded
from vlp_localizer.commissioning.survey import anchors, loops, naming
from vlp_localizer.commissioning.survey.bundle import Datum, adjusted, draws
from vlp_localizer.commissioning.survey.listing import Listing, listed
from vlp_localizer.commissioning.survey.mapping import mapped, refocused
from vlp_localizer.commissioning.survey.network import Network, mounted
from vlp_localizer.commissioning.survey.placing import Placement, on_anchors, on_trajectory
from vlp_localizer.commissioning.survey.seeing import misses
from vlp_localizer.commissioning.survey.sightings import Keyframe, sightings
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array

logger = logging.getLogger(__name__)

SCALE_SIGMA = 0.02
"""Of wheel odometry that nobody has calibrated."""
_LEAST_SIGMA = 0.001  # Metres. Lens and lamp-centre errors that no number of pictures averages away.
_DRAWS = 200


@dataclass(frozen=True, eq=False)
class Request:
    height: float | None = None
    """The base's z in the map."""
    scale_sigma: float | None = None
    """Counts when only the odometry gives lengths."""
    initial_pose: Pose | None = None
    add_steady: bool | None = None
    """Whether to list plain lamps. None: unless most lamps send a signal."""
    update: bool = False
    """Whether to move the LEDs that have moved, and disable those that are gone."""


@dataclass(frozen=True, eq=False)
class Survey(Listing):
    frame: str
    """What the map's frame comes from, in words."""
    odometry_scale: float | None
    """Share by which the odometry is long. None when nothing else gives a length."""
    sightings: int
    pixel_error: float
    """Root mean square on each axis."""
    camera: Camera
    """With the mount and the delay that were fitted, and another lens if the drive shows one."""
    path: Array  # (K, 3) in the map


def survey(
    frames: Sequence[Keyframe], site: Site, receiver: Receiver, request: Request | None = None
) -> Survey:
    request = request or Request()
    initial_pose = request.initial_pose
    network, open_loop = mapped(sightings(frames, site, receiver, _map_from_odom(frames[0], initial_pose)))
    placed = on_trajectory(network)
    if placed.datum.path_sigma:  # A localizer's trajectory closes the loops that the pictures leave open.
        network, open_loop = loops.closed(adjusted(placed.network, placed.datum, 3), placed.datum)
        placed = replace(placed, network=network)
    if open_loop:
        logger.warning(
            "the odometry drifts too far to tell whether the drive comes back, so lamps may be listed twice; "
            "cross your own path sooner, or give a SLAM trajectory"
        )
    named, doubled = naming.identified(placed.network, site, receiver)
    lamps, rows = _matched(placed, named, site, initial_pose is not None).T
    named |= dict(zip(lamps.tolist(), site.map.ids[rows].tolist()))
    moved = np.zeros(len(lamps), bool)
    if len(lamps) > 1:
        errors = draws(placed.network, Datum(), "point", _DRAWS)
        moved = anchors.moved_anchors(placed.network.point[lamps], errors[lamps], rows, site)

    placed = on_anchors(placed, lamps[~moved], site.map, rows[~moved], request.height)
    network = refocused(adjusted(placed.network, placed.datum), placed.datum)
    sigmas = _sigmas(network, placed, request.scale_sigma, defines_map=not site.leds)
    named |= naming.by_channel(network, named, site)
    network = network.moved(1.0, placed.origin)
    shifted, camera = set(lamps[moved].tolist()), network.seen.camera
    return Survey(
        **vars(listed(network, sigmas, site, named, doubled, shifted, request.add_steady, request.update)),
        frame=placed.words,
        odometry_scale=1 / (1 + network.wheels[0, 0]) - 1 if placed.pivot is None and len(rows) > 1 else None,
        sightings=len(network.used),
        pixel_error=camera.pixel_sigma * float(np.sqrt(np.mean(misses(network)[0] ** 2))),
        camera=replace(
            camera,
            lens=network.seen.lens,
            mount=rounded(mounted(network.seen.mount, network.mount)),
            time_offset=round(camera.time_offset + float(network.lag[0, 0]), 4),
        ),
        path=network.pose[:, :3],
    )


def _map_from_odom(first: Keyframe, initial: Pose | None) -> Pose:
    """A trajectory that starts near the initial pose is in the map's frame already, and knows better."""
    start = first.odometry.odom_from_base
    if initial is None:
        return Pose()
    here, there = (Pose.planar(pose.position[0], pose.position[1], pose.yaw) for pose in (start, initial))
    error = here.inverse() @ there
    near = np.hypot(*error.position[:2]) < anchors.ROUGH_METRES and abs(error.yaw) < anchors.ROUGH_TURN
    if not near:
        return there @ here.inverse()
    logger.warning(
        "the trajectory starts at (%.2f, %.2f, %.2f), near --initial-pose, so it is taken to be "
        "in the map's frame already; only anchors can move it",
        *(*here.position[:2], here.yaw),
    )
    return Pose()


def _matched(placed: Placement, named: Mapping[int, int], site: Site, rough: bool) -> Array:
    """(A, 2) lamps and their rows in `site.map`. A lamp whose id is in doubt is nobody."""
    network, leds = placed.network, site.map
    ids, channels = network.seen.names
    marks = network.marks.copy()
    marks[marks[:, 0] >= 0, 0] = len(ids) + 1
    for lamp, led in named.items():
        marks[lamp, 0] = ids.get(led, len(ids) + 1)
    known = [
        (ids[led], channels.get(channel, len(channels) + 1)) for led, channel in zip(leds.ids, leds.channels)
    ]
    here, there = from_above(network.point), from_above(leds.positions - placed.origin)
    start = complex(*network.pose[0, :2])
    return anchors.match(here, there, marks, np.array(known, int).reshape(-1, 2), start, rough)


def _sigmas(network: Network, placed: Placement, scale_sigma: float | None, defines_map: bool) -> Array:
    """(M,) along each lamp's worst axis. Where lamps define the map, only their pattern's errors count."""
    errors = draws(network, placed.datum, "point", _DRAWS)
    if defines_map and len(errors) > 3:
        arms = network.point - network.point.mean(0)
        moves = [arms, np.cross((0, 0, 1), arms), *(np.ones_like(arms) * axis for axis in np.eye(3))]
        basis, flat = np.linalg.qr(np.reshape(moves, (5, -1)).T)[0], errors.reshape(arms.size, -1)
        errors = (flat - basis @ (basis.T @ flat)).reshape(errors.shape)
    variances = np.mean(errors**2, axis=-1) + _LEAST_SIGMA**2
    if placed.pivot is not None:
        if scale_sigma is None:
            scale_sigma = 0.0 if defines_map else SCALE_SIGMA
        variances += (scale_sigma * (network.point - placed.pivot)) ** 2
        allowance = (
            f"allows for it being {100 * scale_sigma:g} % off" if scale_sigma else "leaves its error out"
        )
        logger.warning(
            "all lengths are the odometry's, and position_sigma %s; "
            "a SLAM trajectory, or two anchors far apart, remove that error",
            allowance,
        )
    return np.sqrt(variances.max(1))
