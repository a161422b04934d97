"""Judges a Gazebo run by its bag alone."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vlp_localizer.evaluation import metrics
from vlp_localizer.evaluation.plots import plot_run
from vlp_localizer.formats import messages
from vlp_localizer.formats.bag_reader import BagReader
from vlp_localizer.formats.frame_names import ODOM_FRAME
from vlp_localizer.formats.trajectories import read_trajectory, read_with_radii
from vlp_localizer.model.fix import Status
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.types import SECOND, Array
from vlp_localizer.simulation.gazebo.course import Course

_REACHED = 0.1  # Metres from the true path to a waypoint. nav2's default goal tolerance is 0.25.
_AT_REST = 1e-4  # Metres from where the robot ends up.
_STOPPED = SECOND  # At rest for so long.


@dataclass
class _Events:
    """Simulated nanoseconds. None: it never happened."""

    dark: int | None = None
    lost: int | None = None
    tf_expiry: int | None = None
    last_status: str = ""


def report(course: Course, folder: Path) -> bool:
    """Prints the figures and writes the plot. True if every waypoint was reached and the robot stopped."""
    bag = folder / "bag"
    events, truth = _events(bag), read_trajectory(bag, "/truth")[0]
    lit = truth[truth.stamps <= (events.dark or truth.stamps[-1])]
    misses = _closest_approaches(lit, course.waypoints)
    reached = int((misses <= _REACHED).sum())
    print(f"\nSimulated in Gazebo: {_length(lit):.1f} m in closed loop")
    print(
        f"waypoints reached: {reached} of {len(misses)}, the farthest missed by {100 * misses.max():.1f} cm"
    )
    if events.tf_expiry is not None:
        _report_errors(course, folder, lit)
    print(f"bag: {bag}")
    if events.dark is None:
        print(f"The robot did not finish the round. The localizer's last status: {events.last_status}")
        return False
    return _report_darkness(events, events.dark, truth) and reached == len(misses)


def _report_errors(course: Course, folder: Path, truth: Trajectory) -> None:
    estimate, *trust = read_with_radii(folder / "bag", "/vlp/pose")
    odometry = read_trajectory(folder / "bag", "/odom")[0]
    odometry, lit = odometry[truth.covers(odometry.stamps)], truth.covers(estimate.stamps)
    errors = metrics.compare(estimate[lit], truth, *(None if each is None else each[lit] for each in trust))
    drift = metrics.compare(metrics.started_on(odometry, truth), truth).position
    print(metrics.report(errors))
    print(f"odometry alone, cm: P95 {100 * np.percentile(drift, 95):.1f}, max {100 * drift.max():.1f}")
    plot_run(errors, folder / "errors.png", course.site, odometry, "Closed loop in Gazebo (simulated)")
    print(f"plot: {folder / 'errors.png'}")


def _report_darkness(events: _Events, dark: int, truth: Trajectory) -> bool:
    ahead = truth.positions + truth.rotations[:, :, 0]  # This point also shows a turn on the spot.
    moving = np.linalg.norm(ahead - ahead[-1], axis=1) > _AT_REST
    rest = int(truth.stamps[moving].max(initial=dark))
    stopped = truth.stamps[-1] - rest > _STOPPED
    print(f"\nThe lights went out at {dark / SECOND:.1f} s. Seconds from then:")
    for what, t in (
        ("status lost", events.lost),
        ("map to odom expired", events.tf_expiry),
        ("robot stopped", rest if stopped else None),
    ):
        print(f"{what:<20}{'never' if t is None else f'{(t - dark) / SECOND:5.1f}'}")
    print(f"driven in the dark: {_length(truth[truth.stamps >= dark]):.1f} m")
    return stopped and events.lost is not None


def _events(path: Path) -> _Events:
    events = _Events()
    with BagReader(path) as bag:
        for topic, t, message in bag.messages({"/lights_out", "/vlp/status", "/tf"} & bag.topics.keys()):
            if topic == "/lights_out":
                events.dark = t
            elif topic == "/vlp/status":
                events.last_status = f"{message.status} {message.detail}"
                if events.dark is not None and events.lost is None and message.status == Status.LOST.value:
                    events.lost = messages.stamp(message.header.stamp)
            else:
                stamps = (stamp for stamp, _, child, _ in messages.transforms(message) if child == ODOM_FRAME)
                events.tf_expiry = max(stamps, default=events.tf_expiry)
    return events


def _closest_approaches(truth: Trajectory, waypoints: Array) -> Array:
    """(N,) metres. A waypoint counts only after the robot has come near the one before."""
    places, misses = truth.positions[:, :2], []
    for waypoint in waypoints:
        distances = np.linalg.norm(places - waypoint, axis=1)
        misses.append(distances.min())
        places = places[np.argmax(distances <= _REACHED) :]
    return np.array(misses)


def _length(trajectory: Trajectory) -> float:
    return float(np.linalg.norm(np.diff(trajectory.positions, axis=0), axis=1).sum())
