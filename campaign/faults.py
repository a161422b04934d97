"""The faults. Each changes the scenario from some time on, or the finished streams, and says what it did."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from campaign.trial import Trial
from vlp_localizer.formats.imu import ImuSamples
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.rotations import exp, unit
from vlp_localizer.model.site import Led
from vlp_localizer.model.types import Array
from vlp_localizer.simulation.scenario import Scenario
from vlp_localizer.simulation.scene import Lamp


@dataclass
class Strike:
    """When and where one fault strikes."""

    at: float
    """Seconds."""
    rng: np.random.Generator
    lamps: list[Led]
    """The lit lamps that no other fault has touched, the nearest to the robot first."""
    until: float = 0.0
    """When it ended. Zero: it stays."""
    silent: bool = False
    """It falsifies one source of motion in a way that only a lamp or the other can show."""

    def lasting(self, least: float, most: float) -> tuple[float, float]:
        self.until = self.at + self.rng.uniform(least, most)
        return self.at, self.until

    def size(self, least: float, most: float) -> float:
        """As likely in each decade."""
        return float(least * (most / least) ** self.rng.random())

    def shift(self, metres: float) -> Array:
        return metres * np.append(unit(self.rng.standard_normal(2)), 0.0)


@dataclass(frozen=True)
class Fault:
    needs: frozenset[str]
    """Sensors, and traits of the layout."""
    in_world: Callable[[Scenario, Strike], tuple[Scenario, str]] | None = None
    in_streams: Callable[[Trial, Strike], str] | None = None


CARRIES = {
    "carried-lit": {"ground"},
    "carried-dark": {"ground"},
    "carried-period": {"period", "odometry", "initial"},
}
"""These change the route, so `cases` makes them."""
FAULTS = {name: Fault(frozenset(needs)) for name, needs in CARRIES.items()}


def _fault(stage: str, *needs: str) -> Callable[[Any], Any]:
    def register(function: Any) -> Any:
        FAULTS[function.__name__.replace("_", "-")] = Fault(frozenset(needs), **{stage: function})
        return function

    return register


def _with_leds(scenario: Scenario, *changed: Led) -> Scenario:
    site = scenario.true_site or scenario.site
    by_id = {**site.by_id, **{led.id: led for led in changed}}
    return replace(scenario, true_site=replace(site, leds=tuple(by_id.values())))


def _with_more(scenario: Scenario, key: str, *items: Any) -> Scenario:
    return replace(scenario, world=replace(scenario.world, **{key: (*getattr(scenario.world, key), *items)}))


def _with_table(scenario: Scenario, **changes: Any) -> Scenario:
    return replace(scenario, camera=replace(scenario.camera, **changes))


@_fault("in_world")
def moved(scenario: Scenario, strike: Strike) -> tuple[Scenario, str]:
    led, metres = strike.lamps.pop(0), strike.size(0.05, 3.0)
    place = led.position + strike.shift(metres) - (0, 0, min(metres, 1.0) * strike.rng.choice([0, 0, 0.5]))
    return _with_leds(scenario, replace(led, position=tuple(place))), f"lamp {led.id} by {metres:.2f} m"


@_fault("in_world", "signal")
def swapped(scenario: Scenario, strike: Strike) -> tuple[Scenario, str]:
    one, two = strike.lamps.pop(0), strike.lamps.pop(strike.rng.choice([0, 0, 0, 1, 4]))
    changed = replace(one, position=two.position), replace(two, position=one.position)
    return _with_leds(scenario, *changed), f"lamps {one.id} and {two.id}"


@_fault("in_world", "signal")
def misnamed(scenario: Scenario, strike: Strike) -> tuple[Scenario, str]:
    led, other = strike.lamps.pop(0), strike.lamps.pop(strike.rng.integers(6))
    scenario = _with_more(
        _with_more(scenario, "switched_off", led.id), "clutter", Lamp(led.position, led=other.id)
    )
    return _with_table(scenario, clutter=True), f"lamp {led.id} shows the signal of {other.id}"


@_fault("in_world", "signal")
def wrong_ids(scenario: Scenario, strike: Strike) -> tuple[Scenario, str]:
    share = strike.size(0.03, 0.3)
    return _with_table(scenario, wrong_ids=share), f"{share:.0%} of sightings"


@_fault("in_world")
def reflection(scenario: Scenario, strike: Strike) -> tuple[Scenario, str]:
    led, metres = strike.lamps.pop(0), strike.size(0.2, 3.0)
    image = Lamp(tuple(led.position + strike.shift(metres)), diameter=led.diameter or 0.15, led=led.id)
    return _with_table(
        _with_more(scenario, "clutter", image), clutter=True
    ), f"of {led.id}, {metres:.2f} m off"


@_fault("in_world")
def lamp_off(scenario: Scenario, strike: Strike) -> tuple[Scenario, str]:
    ids = [strike.lamps.pop(0).id for _ in range(strike.rng.choice([1, 1, 3]))]
    return _with_more(scenario, "switched_off", *ids), f"lamps {ids}"


@_fault("in_world")
def strays(scenario: Scenario, strike: Strike) -> tuple[Scenario, str]:
    return _with_table(scenario, strays=4.0, missed=0.25), "four a picture, and a quarter of the lamps missed"


@_fault("in_world", "rss")
def rss_gain(scenario: Scenario, strike: Strike) -> tuple[Scenario, str]:
    led, gain = strike.lamps.pop(0), strike.size(1.2, 4.0) ** strike.rng.choice([-1, 1])
    return _with_leds(scenario, replace(led, gain=gain)), f"lamp {led.id} has {gain:.2f}"


@_fault("in_world", "odometry")
def knocked(scenario: Scenario, strike: Strike) -> tuple[Scenario, str]:
    receiver, degrees = scenario.true_receiver or scenario.receiver, strike.size(2.0, 8.0)
    turn = Pose(exp(math.radians(degrees) * unit(strike.rng.standard_normal(3))))
    camera = replace(receiver.camera, mount=receiver.base_from_sensor @ turn)
    return replace(
        scenario, true_receiver=replace(receiver, camera=camera)
    ), f"the camera, by {degrees:.1f} deg"


@_fault("in_world", "odometry")
def long_delay(scenario: Scenario, strike: Strike) -> tuple[Scenario, str]:
    delay = strike.size(0.15, 1.0) * strike.rng.choice([-1, 1])
    return replace(scenario, flaws=replace(scenario.flaws, delay=delay)), f"stamps {delay:+.2f} s late"


def _during(trial: Trial, span: tuple[float, float]) -> list[int]:
    return np.flatnonzero((trial.seconds >= span[0]) & (trial.seconds < span[1])).tolist()


@_fault("in_streams")
def blackout(trial: Trial, strike: Strike) -> str:
    for n in _during(trial, strike.lasting(2, 10)):
        trial.epochs[n] = replace(trial.epochs[n], blobs=(), readings=())
    return "no light"


@_fault("in_streams")
def frozen(trial: Trial, strike: Strike) -> str:
    frames = _during(trial, strike.lasting(1, 6))
    for n in frames:
        trial.epochs[n] = replace(trial.epochs[n], blobs=trial.epochs[frames[0]].blobs)
    return "one picture repeats under new stamps"


@_fault("in_streams")
def dropped(trial: Trial, strike: Strike) -> str:
    lost = set(_during(trial, strike.lasting(1, 4)))
    trial.epochs = [epoch for n, epoch in enumerate(trial.epochs) if n not in lost]
    return "no pictures"


@_fault("in_streams", "rss")
def rss_shaded(trial: Trial, strike: Strike) -> str:
    share = strike.rng.uniform(0.2, 0.8)
    for n in _during(trial, strike.lasting(2, 8)):
        heard = sorted(trial.epochs[n].readings, key=lambda reading: -reading.rss)
        shaded = [replace(reading, rss=share * reading.rss) for reading in heard[:1]]
        trial.epochs[n] = replace(trial.epochs[n], readings=(*shaded, *heard[1:]))
    return f"the strongest lamp gives {share:.0%}"


def _rows(trial: Trial, *seconds: float) -> Array:
    return np.searchsorted(trial.drive.scene.seconds(trial.odometry.stamps), seconds)


def _go_on_from(trial: Trial, row: int, pose: Pose) -> None:
    """Moves the odometry from `row` on, so that it has `pose` there."""
    old, change = trial.odometry, pose @ trial.odometry.pose(row).inverse()
    turns, places = old.rotations.copy(), old.positions.copy()
    turns[row:], places[row:] = change.rotation @ turns[row:], change.apply(places[row:])
    trial.odometry = Trajectory(old.stamps, turns, places)


@_fault("in_streams", "odometry")
def odometry_jump(trial: Trial, strike: Strike) -> str:
    (row,), metres = _rows(trial, strike.at + 0.2), strike.size(0.2, 10.0)
    degrees, pose = strike.rng.choice([0, 1]) * strike.rng.uniform(-60, 60), trial.odometry.pose(row)
    turn = exp(np.radians([0, 0, degrees]))
    _go_on_from(trial, row, Pose(turn @ pose.rotation, pose.position + strike.shift(metres)))
    return f"by {metres:.2f} m and {degrees:.0f} deg"


@_fault("in_streams", "odometry")
def odometry_pause(trial: Trial, strike: Strike) -> str:
    first, last = _rows(trial, *strike.lasting(1, 4))
    trial.odometry = trial.odometry[np.r_[:first, last : len(trial.odometry)]]
    return "no messages, but it keeps count"


@_fault("in_streams", "odometry")
def odometry_restart(trial: Trial, strike: Strike) -> str:
    first, last = _rows(trial, *(0.2 + np.array(strike.lasting(0, 3))))
    _go_on_from(trial, last, Pose())
    trial.odometry = trial.odometry[np.r_[:first, last : len(trial.odometry)]]
    return "no messages, and then it counts from zero"


@_fault("in_streams", "odometry")
def odometry_slip(trial: Trial, strike: Strike) -> str:
    (first, last), old, gain = _rows(trial, *strike.lasting(1, 3)), trial.odometry, strike.size(1.3, 3.0)
    slipped = old.positions[np.clip(np.arange(len(old)), first, last)] - old.positions[first]
    trial.odometry, strike.silent = replace(old, positions=old.positions + (gain - 1) * slipped), True
    return f"the wheels count {gain:.1f} times the distance"


@_fault("in_streams", "odometry")
def odometry_stuck(trial: Trial, strike: Strike) -> str:
    first, last = _rows(trial, *strike.lasting(1, 5))
    _go_on_from(trial, last, trial.odometry.pose(first))
    rows = np.arange(len(trial.odometry))
    rows[first:last] = first
    trial.odometry, strike.silent = replace(trial.odometry[rows], stamps=trial.odometry.stamps), True
    return "it repeats one pose, and then counts on from there"


@_fault("in_streams", "imu")
def imu_bias(trial: Trial, strike: Strike) -> str:
    imu, (rates, forces) = trial.imu, strike.rng.normal(0, [[0.03], [0.3]], (2, 3))
    after = (trial.drive.scene.seconds(imu.stamps) >= strike.at)[:, None]
    strike.silent = True
    trial.imu = ImuSamples(imu.stamps, imu.rates + after * rates, imu.forces + after * forces)
    return f"jumps by {np.linalg.norm(rates):.3f} rad/s and {np.linalg.norm(forces):.2f} m/s2"


@_fault("in_streams", "imu")
def imu_pause(trial: Trial, strike: Strike) -> str:
    imu, (begin, end) = trial.imu, strike.lasting(0.3, 3)
    seconds = trial.drive.scene.seconds(imu.stamps)
    kept = (seconds < begin) | (seconds >= end)
    trial.imu = ImuSamples(imu.stamps[kept], imu.rates[kept], imu.forces[kept])
    return "no messages"


@_fault("in_streams", "initial")
def wrong_initial(trial: Trial, strike: Strike) -> str:
    metres, turn = strike.size(0.7, 10.0), strike.rng.choice([0, 1]) * strike.rng.uniform(-np.pi, np.pi)
    x, y, z = trial.initial.position + strike.shift(metres)
    trial.initial, strike.at = Pose.planar(x, y, trial.initial.yaw + turn, z), 0.0
    return f"by {metres:.1f} m and {math.degrees(turn):.0f} deg"
