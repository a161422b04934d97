"""What the receiver sees from each place on the floor, whether that gives a fix, and how good a one."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from vlp_localizer.commissioning.plan.floor import Floor
from vlp_localizer.model import rotations
from vlp_localizer.model.fix import Status
from vlp_localizer.model.light import received_power
from vlp_localizer.model.observation import Observation, observe
from vlp_localizer.model.options import Options
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.site import LedMap
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.bound import cramer_rao
from vlp_localizer.solvers.solve import solve
from vlp_localizer.solvers.triangle import choose_triple

HEADINGS_DEG = (0.0, 135.0, 270.0, 45.0)
"""They turn a picture every 45 degrees, and take a tilted camera round the circle."""
STATUSES = tuple(Status)
_WIDEST_VIEW = math.radians(80.0)
_MOST_LEDS = 256
_PAIRS_AT_ONCE = 40_000
_PLENTY = 5
"""So many LEDs, not in a row, leave one pose. With fewer the solver itself is asked."""
_SURELY_SHARP = 0.1
"""Metres of expected error above which the solver is asked as well."""
_ASKED_LEDS = 10


@dataclass(frozen=True, eq=False)
class Coverage:
    """For N places and H headings."""

    seen: Array  # (N, H) LEDs in the picture
    heard: Array  # (N, H) LEDs at the photodiode
    statuses: Array  # (N, H) indices into STATUSES
    in_a_row: Array  # (N, H) bool: three or more LEDs, all on one line
    covariances: Array  # (N, H, 3, 3) of the base's position; NaN without a fix
    yaw_variances: Array  # (N, H)

    @property
    def ok(self) -> Array:
        return self.statuses == STATUSES.index(Status.OK)

    def share(self, status: Status) -> float:
        return float(np.mean(self.statuses == STATUSES.index(status)))

    def rms(self, axes: int = 3) -> Array:
        """(N,) expected error over the first `axes` of x, y and z, at the headings that have a fix."""
        variances = np.nansum(np.einsum("nhii->nh", self.covariances[..., :axes, :axes]), axis=1)
        return np.sqrt(variances / np.where(self.ok.any(1), self.ok.sum(1), np.nan))


def reach(leds: LedMap, receiver: Receiver, height: float) -> float:
    """The farthest, along the floor, that an LED can be and still be seen or heard."""
    mount, angles = receiver.base_from_sensor, [0.0]
    if receiver.camera is not None and receiver.camera.lens is not None:
        angles.append(receiver.camera.lens.half_diagonal + math.acos(np.clip(mount.rotation[2, 2], -1, 1)))
    if receiver.photodiode is not None:
        upness = (mount.rotation @ receiver.photodiode.unit_normal)[2]
        angles.append(math.radians(receiver.photodiode.fov_deg) + math.acos(np.clip(upness, -1, 1)))
    rise = max(float(leds.positions[:, 2].max()) - height - mount.position[2], 0.0)
    return rise * math.tan(min(max(angles), _WIDEST_VIEW))


def predict(
    leds: LedMap,
    receiver: Receiver,
    options: Options,
    floor: Floor,
    height: float,
    headings_deg: Sequence[float] = HEADINGS_DEG,
    progress: Callable[[range], Iterable[int]] = iter,
) -> Coverage:
    """For a level base at `height`, single pictures, and LEDs of known ids. Steady ones give no RSS."""
    if receiver.photodiode is not None and not receiver.photodiode.rss_scale:
        # These two are in the ADC's unit, which only `rss_scale` ties to the LEDs.
        receiver = replace(receiver, photodiode=replace(receiver.photodiode, rss_noise=0.0, min_rss=0.0))
    places = np.c_[floor.points, np.full(len(floor.points), height)]
    above = np.c_[floor.points, np.full(len(places), np.median(leds.positions[:, 2]))]
    arm = np.linalg.norm(receiver.base_from_sensor.position[:2]) + floor.step
    radius = math.hypot(reach(leds, receiver, height) + arm, np.ptp(leds.positions[:, 2]))
    nearby = int(np.clip(leds.tree.query_ball_point(above, radius, return_length=True).max(), 1, _MOST_LEDS))
    turns = rotations.exp(np.outer(np.radians(headings_deg), (0.0, 0.0, 1.0)))
    step, parts = max(_PAIRS_AT_ONCE // (nearby * len(turns)), 1), []
    for first in progress(range(0, len(places), step)):
        part = slice(first, first + step)
        rows = leds.nearest(above[part], nearby)
        poses = np.tile(turns, (len(rows), 1, 1)), places[part].repeat(len(turns), 0)
        observation = _ideal_observation(leds, receiver, floor, rows.repeat(len(turns), 0), *poses)
        parts.append(_judge(observation, receiver, options, *poses))
    columns = (np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(Coverage))
    return Coverage(*(column.reshape(len(places), len(turns), *column.shape[1:]) for column in columns))


def _ideal_observation(
    leds: LedMap, receiver: Receiver, floor: Floor, rows: Array, turns: Array, places: Array
) -> Observation:
    """Noise-free measurements of the (N, K) LEDs `rows` from map_from_base poses, the best ones first."""
    mount = receiver.base_from_sensor
    turns, places = turns @ mount.rotation, places + turns @ mount.position
    spokes = leds.positions[rows] - places[:, None]
    pixels, rss = np.full(rows.shape + (2,), np.nan), np.zeros(rows.shape)
    if receiver.camera is not None:
        pixels = _pixels(receiver.camera, spokes @ turns, (spokes * leds.normals[rows]).sum(-1) < 0)
    if receiver.photodiode is not None:
        rss = (receiver.photodiode.rss_scale or 1.0) * received_power(
            leds, receiver.photodiode, turns, places, rows
        )
        rss[leds.steady[rows]] = 0.0
    epochs, columns = np.nonzero(~np.isnan(pixels[..., 0]) | (rss > 0))
    hidden = floor.blocked(places[epochs], leds.positions[rows[epochs, columns]])
    pixels[epochs[hidden], columns[hidden]], rss[epochs[hidden], columns[hidden]] = np.nan, 0.0
    worth = 2 * ~np.isnan(pixels[..., 0]) + (rss > 0)
    best = np.argsort(-worth, axis=1, kind="stable")[:, : max((worth > 0).sum(1).max(), 3)]
    each = np.arange(len(rows))[:, None]
    return observe(leds, receiver, rows[each, best], pixels[each, best], rss[each, best])


def _pixels(camera: Camera, points: Array, facing: Array) -> Array:
    """(N, K, 2) of optical-frame points, NaN for those that the camera does not see."""
    lens = camera.lens
    assert lens is not None
    pixels = np.full(points.shape[:-1] + (2,), np.nan)
    ahead = facing & (rotations.unit(points + 1e-12)[..., 2] > math.cos(lens.half_diagonal + 0.02))
    pixels[ahead] = lens.project(points[ahead])
    return np.where(camera.shows(pixels)[..., None], pixels, np.nan)


def _judge(
    observation: Observation, receiver: Receiver, options: Options, turns: Array, places: Array
) -> Coverage:
    """One entry an epoch."""
    seen, heard = observation.seen.sum(1), observation.heard.sum(1)
    by_camera = receiver.camera is not None and options.method != "rssr"
    used = observation.seen if by_camera else observation.heard
    with np.errstate(all="ignore"):
        in_a_row = (used.sum(1) >= 3) & ~choose_triple(observation.positions, 1.0 * used)[1]
    covariances = cramer_rao(observation, receiver, options, turns, places)
    sharp = np.einsum("nii->n", covariances[:, :3, :3]) < _SURELY_SHARP**2
    asked = np.flatnonzero(~(by_camera & (seen >= _PLENTY) & sharp & ~in_a_row))
    statuses = np.full(len(seen), STATUSES.index(Status.OK), np.uint8)
    if len(asked):
        width = _ASKED_LEDS if by_camera else None
        few = Observation(*(getattr(observation, field.name)[asked, :width] for field in fields(Observation)))
        solutions = solve(few, receiver, options)
        statuses[asked] = [STATUSES.index(status) for status in solutions.status]
        # RSS alone is solved with a level base and no heading, which only the solver's covariance holds.
        blind = solutions.ok & (solutions.method == "rssr")
        covariances[asked[blind]] = solutions.covariances[blind]
    covariances[statuses != STATUSES.index(Status.OK)] = np.nan
    return Coverage(seen, heard, statuses, in_a_row, covariances[:, :3, :3], covariances[:, 5, 5])
