"""Ten goals and then lights out under the real nav2, with AMCL on a simulated lidar riding along.

It needs an installed nav2, so it is run by hand. docs/gazebo.md gives the command.
"""

import argparse
import subprocess
import sys
import threading
import time
from collections import defaultdict
from contextlib import ExitStack, contextmanager
from pathlib import Path
from signal import SIGINT

import numpy as np
import rclpy
import yaml
from action_msgs.msg import GoalStatus
from ament_index_python.packages import get_package_prefix, get_package_share_directory
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped, Twist
from matplotlib.figure import Figure
from nav2_simple_commander.robot_navigator import BasicNavigator
from nav_msgs.msg import OccupancyGrid, Odometry
from rclpy.executors import SingleThreadedExecutor
from scipy import ndimage
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Empty
from tf2_msgs.msg import TFMessage
from vlp_localizer.msg import Status

from vlp_localizer.formats import messages
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import SECOND
from vlp_localizer.ros import conversions
from vlp_localizer.ros.feed import LATCHED

BOXES = [((3.6, 2.6), (4.4, 3.4)), ((5.8, 2.2), (6.2, 3.8)), ((-1.0, 0.0), (-0.4, 2.0)), ((9, 5), (10, 6.5))]
GOALS = [
    *((7.4, 1.4, 90), (7.2, 4.6, 180), (2.0, 2.0, 0), (5.1, 3.0, 90), (1.4, 4.6, -90)),
    *((7.4, 3.0, 180), (3.0, 1.3, 135), (4.0, 4.7, 0), (7.0, 1.5, 180), (1.0, 1.3, 0)),
]
DARK_GOAL, DARK_FROM_X = (9.8, 1.3, 0), 2.0
BEAMS, REACH = np.linspace(-np.pi, np.pi, 360, endpoint=False), np.arange(0.1, 12, 0.02)
RANGE_NOISE = 0.01
MARGIN = 40  # Cells.


class Watcher:
    """Notes where TF puts the robot at each true pose, as nav2 sees it then, and makes the scans."""

    def __init__(self):
        self.node = node = rclpy.create_node("watcher")
        self.truth, self.odometry, self.map_from_odom = {}, {}, {}
        self.estimates = defaultdict(dict)
        self.t = self.expiry = 0
        self.commands, self.statuses = [], []
        self._grid, self._rng = None, np.random.default_rng(0)
        self.switch = node.create_publisher(Empty, "lights_out", 1)
        self._map = node.create_publisher(OccupancyGrid, "lidar/map", LATCHED)
        self._scans = node.create_publisher(LaserScan, "lidar/scan", 10)
        node.create_subscription(OccupancyGrid, "map", self._on_map, LATCHED)
        node.create_subscription(Odometry, "truth", self._on_truth, 100)
        node.create_subscription(TFMessage, "tf", self._on_tf, 100)
        node.create_subscription(PoseWithCovarianceStamped, "lidar/amcl_pose", self._on_amcl, LATCHED)
        node.create_subscription(Twist, "cmd_vel", lambda twist: self.commands.append((self.t, twist)), 100)
        node.create_subscription(Status, "vlp/status", lambda one: self.statuses.append((self.t, one)), 100)
        executor = SingleThreadedExecutor()
        executor.add_node(node)
        threading.Thread(target=executor.spin, daemon=True).start()

    def wait(self, seconds):
        """Simulated ones."""
        end = self.t + seconds * SECOND
        while self.t < end:
            time.sleep(0.05)

    def path(self, first, last):
        stamps = [t for t in list(self.truth) if first <= t <= last]
        return np.array(stamps), np.array([self.truth[t].position[:2] for t in stamps])

    def _on_map(self, grid):
        """As SLAM would draw it. Solid boxes, or walls on the map's very edge, would bias AMCL."""
        info = grid.info
        cells = np.pad(np.reshape(grid.data, (info.height, info.width)), MARGIN, constant_values=-1)
        cells[ndimage.binary_erosion(cells > 50)] = -1
        grid.data, (info.height, info.width) = cells.ravel().tolist(), cells.shape
        info.origin.position.x -= MARGIN * info.resolution
        info.origin.position.y -= MARGIN * info.resolution
        self._map.publish(grid)
        self._grid = grid

    def _on_truth(self, message):
        t = messages.stamp(message.header.stamp)
        self.truth[t], self.t = messages.pose(message), t
        if self._grid is not None:
            self._scans.publish(self._scan(self.truth[t]))

    def _on_tf(self, message):
        for t, _, child, pose in messages.transforms(message):
            if child == "odom":
                self.map_from_odom["vlp_localizer"], self.expiry = pose, t
            else:
                self.odometry[t] = Pose.planar(*pose.position[:2], pose.yaw)
                for name, map_from_odom in self.map_from_odom.items():
                    self.estimates[name][t] = map_from_odom @ self.odometry[t]

    def _on_amcl(self, message):
        if odometry := self.odometry.get(messages.stamp(message.header.stamp)):
            self.map_from_odom["AMCL"] = messages.pose(message) @ odometry.inverse()

    def _scan(self, pose):
        """Of nav2's own map, which is thus perfect. A wall runs through the middle of its cells."""
        info = self._grid.info
        walls = np.reshape(self._grid.data, (info.height, info.width)) > 50
        start = pose.position[:2] - (info.origin.position.x, info.origin.position.y)
        x, y = (
            ((origin + np.outer(wave(BEAMS + pose.yaw), REACH)) / info.resolution).astype(int)
            for origin, wave in zip(start, (np.cos, np.sin))
        )
        hits = walls[y.clip(0, info.height - 1), x.clip(0, info.width - 1)]
        ranges = REACH[hits.argmax(1)] + (info.resolution - (REACH[1] - REACH[0])) / 2
        ranges = np.where(hits.any(1), self._rng.normal(ranges, RANGE_NOISE), np.inf)
        scan = LaserScan(header=conversions.header(self.t, "base_link"), ranges=ranges.tolist())
        scan.angle_min, scan.angle_max = float(BEAMS[0]), float(BEAMS[-1])
        scan.angle_increment, scan.range_max = float(BEAMS[1] - BEAMS[0]), float(REACH[-1])
        return scan


@contextmanager
def running(log, *command):
    with log.open("w") as stream, subprocess.Popen(command, stdout=stream, stderr=stream) as process:
        try:
            yield
        finally:
            process.send_signal(SIGINT)


def beside(out, package, executable, **parameters):
    """In the namespace `lidar`, so that it does not meet the names that the localizer has from AMCL."""
    command = [Path(get_package_prefix(package), "lib", package, executable), "--ros-args"]
    command += ["-r", "__ns:=/lidar", "-p", "use_sim_time:=true"]
    for name, value in parameters.items():
        command += ["-p", f"{name}:={value}"]
    return running(out / f"{executable}.log", *command)


def send(navigator, x, y, yaw_deg):
    goal = PoseStamped(header=conversions.header(0, "map"))
    conversions.set_pose(goal.pose.position, goal.pose.orientation, Pose.planar(x, y, np.radians(yaw_deg)))
    navigator.goToPose(goal)


def outcome(navigator):
    while not navigator.isTaskComplete():
        time.sleep(0.05)
    result = navigator.result_future.result()
    return (
        "succeeded" if result.status == GoalStatus.STATUS_SUCCEEDED else f"error {result.result.error_code}"
    )


def length(places):
    return np.linalg.norm(np.diff(places, axis=0), axis=1).sum()


def drive(navigator, watcher, out):
    start, outcomes = watcher.t, []
    for goal in GOALS:
        send(navigator, *goal)
        outcomes.append(outcome(navigator))
        miss = np.linalg.norm(watcher.truth[watcher.t].position[:2] - goal[:2])
        print(f"goal {goal}: {outcomes[-1]}, {100 * miss:.1f} cm from it", flush=True)
    stamps, places = watcher.path(start, watcher.t - SECOND // 5)
    print(f"{length(places):.1f} m in {(stamps[-1] - start) / SECOND:.0f} s")
    anchor = watcher.truth[stamps[0]] @ watcher.odometry[stamps[0]].inverse()
    estimates = watcher.estimates | {"odometry alone": {t: anchor @ watcher.odometry[t] for t in stamps}}
    figure, p95 = Figure(figsize=(14, 5.5), layout="constrained"), {}
    plan, course = figure.subplots(1, 2)
    plan.plot(*places.T, "k", linewidth=3, label="truth")
    plan.plot(*np.array(GOALS)[:, :2].T, "r*", markersize=12, zorder=3, label="goals")
    for name, poses in estimates.items():
        believed = np.array([poses[t].position[:2] for t in stamps])
        errors = 100 * np.linalg.norm(believed - places, axis=1)
        bias, p95[name] = (believed - places).mean(0), np.percentile(errors, 95)
        about_bias = np.percentile(100 * np.linalg.norm(believed - places - bias, axis=1), 95)
        print(
            f"{name}, cm: median {np.median(errors):.2f}, P95 {p95[name]:.2f}, worst {errors.max():.2f}; ",
            end="",
        )
        print(f"P95 about its mean offset {about_bias:.2f}", flush=True)
        plan.plot(*believed.T, linewidth=1, label=name)
        course.semilogy((stamps - start) / SECOND, errors)
    plan.set(aspect="equal", xlabel="x, m", ylabel="y, m", title="Ten goals under nav2 (simulated)")
    course.set(xlabel="seconds", ylabel="error, cm", ylim=(0.05, None))
    plan.legend()
    figure.savefig(out / "drive.png")
    return set(outcomes) == {"succeeded"} and p95["vlp_localizer"] <= 3


def lights_out(navigator, watcher, limit):
    send(navigator, *DARK_GOAL)
    while watcher.truth[watcher.t].position[0] < DARK_FROM_X and not navigator.isTaskComplete():
        time.sleep(0.05)
    watcher.switch.publish(Empty())
    result, ended = outcome(navigator), watcher.t
    watcher.wait(5)
    dark = max(messages.stamp(one.header.stamp) for _, one in watcher.statuses if one.leds)
    driven = length(watcher.path(dark, watcher.t)[1])
    print("\nSeconds and metres from the last lamp:")
    for what, t in (
        ("status lost", min((t for t, one in watcher.statuses if one.status == "lost"), default=None)),
        ("map to odom expired", watcher.expiry),
        ("last command to move", max(t for t, twist in watcher.commands if twist != Twist())),
        (f"goal: {result}", ended),
    ):
        print(f"{what:<22}", t and f"{(t - dark) / SECOND:5.1f} {length(watcher.path(dark, t)[1]):5.2f}")
    print(f"at rest after {driven:.2f} m; max_blind_distance is {limit:g} m")
    send(navigator, *GOALS[0])
    result = outcome(navigator)
    print(f"a new goal: {result}, after {length(watcher.path(dark, watcher.t)[1]) - driven:.2f} m more")
    return driven <= limit


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, required=True)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("launch", nargs="*", help="more arguments of gazebo_nav2.launch.xml")
    args = parser.parse_args()
    out, config = args.out, Path(get_package_share_directory("vlp_localizer"), "config")
    scenario = yaml.safe_load((config / "gazebo.yaml").read_text()) | {"seed": args.seed}
    scenario["world"]["boxes"] = [{"low": [*low, 0], "high": [*high, 0.25]} for low, high in BOXES]
    out.mkdir(parents=True, exist_ok=True)
    (out / "scenario.yaml").write_text(yaml.safe_dump(scenario))
    (limits,) = yaml.safe_load((config / "nav2.yaml").read_text()).values()

    rclpy.init()
    watcher, navigator = Watcher(), BasicNavigator()
    launch = ["ros2", "launch", "--noninteractive", "vlp_localizer", "gazebo_nav2.launch.xml", *args.launch]
    with ExitStack() as stack:
        files = f"scenario:={out / 'scenario.yaml'}", f"out:={out / 'world'}"
        stack.enter_context(running(out / "launch.log", *launch, *files))
        navigator.waitUntilNav2Active()
        start = watcher.truth[watcher.t]
        known = zip(("x", "y", "yaw"), (*start.position[:2], start.yaw))
        amcl = {f"initial_pose.{name}": f"{value:.4f}" for name, value in known}
        stack.enter_context(
            beside(out, "nav2_amcl", "amcl", tf_broadcast=False, set_initial_pose=True, **amcl)
        )
        manager = "nav2_lifecycle_manager", "lifecycle_manager"
        stack.enter_context(beside(out, *manager, node_names="[amcl]", autostart=True))
        while "AMCL" not in watcher.estimates:
            watcher.wait(1)
        driven = drive(navigator, watcher, out)
        stopped = lights_out(navigator, watcher, limits["ros__parameters"]["max_blind_distance"])
    return 0 if driven and stopped else 1


if __name__ == "__main__":
    sys.exit(main())
