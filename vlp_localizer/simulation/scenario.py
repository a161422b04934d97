"""A scenario: a building, a robot, a drive and everything that is imperfect about them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from vlp_localizer.formats.keys import Section, suggestion
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import SECOND, InputError
from vlp_localizer.simulation import scenario_keys as keys
from vlp_localizer.simulation.floor import Ramp
from vlp_localizer.simulation.inertia import Inertia
from vlp_localizer.simulation.odometry import Wheels
from vlp_localizer.simulation.route import Route
from vlp_localizer.simulation.scene import Box, Lamp
from vlp_localizer.simulation.sensors import Pictures, Rss

_FOLDER = Path(__file__).parent / "scenarios"
_FILE_KEYS = ("site", "receiver", "true_site", "true_receiver")
_SECTION_KEYS = ("errors", "flaws", "world", "route", "camera", "photodiode", "odometry", "imu")
_KEYS = ("format", "extends", "seed", "start", "duration", *_FILE_KEYS, *_SECTION_KEYS)
_START = 1_700_000_000  # Seconds. Wall-clock stamps show up code that keeps times as floats.


@dataclass(frozen=True)
class Errors:
    """Standard deviations by which each real LED differs from the site file."""

    position: float = 0.0
    gain: float = 0.0
    semi_angle_deg: float = 0.0
    tilt_deg: float = 0.0
    anchors: tuple[int, ...] | None = None
    """When given, the user is told the positions of these LEDs only."""


@dataclass(frozen=True)
class Flaws:
    """What every real robot and floor has, and no file says."""

    slope_deg: float = 0.5
    """Of the floor: RMS along any one direction."""
    wavelengths: tuple[float, float] = (2.0, 6.0)
    pitch_deg: float = 0.3
    """When braking at one metre a second squared."""
    mount_deg: float = 1.0
    """The camera is turned by this, and shifted by `mount`, in directions that the seed draws."""
    mount: float = 0.02
    delay: float = 0.05
    """Seconds by which the pictures' stamps are late. Negative is early."""


FLAWLESS = Flaws(slope_deg=0.0, pitch_deg=0.0, mount_deg=0.0, mount=0.0, delay=0.0)


@dataclass(frozen=True)
class World:
    ramps: tuple[Ramp, ...] = ()
    switched_off: tuple[int, ...] = ()
    floor_seed: int | None = None
    """Keeps one floor for drives with different seeds."""
    clutter: tuple[Lamp, ...] = ()
    boxes: tuple[Box, ...] = ()
    blackouts: tuple[tuple[float, float], ...] = ()
    clock_error: float = 0.0
    clock_spread: float = 0.0


@dataclass(frozen=True)
class Scenario:
    site: Site
    receiver: Receiver
    route: Route
    true_site: Site | None = None
    true_receiver: Receiver | None = None
    errors: Errors = Errors()
    flaws: Flaws = FLAWLESS
    world: World = World()
    camera: Pictures = Pictures()
    photodiode: Rss = Rss()
    odometry: Wheels = Wheels()
    imu: Inertia = Inertia()
    seed: int = 0
    start: int = _START * SECOND
    """The first stamp in nanoseconds."""
    duration: float | None = None
    """Seconds after which the drive is cut short."""
    sources: tuple[Path, ...] = ()
    """The files that it was read from."""


def built_in_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.yaml"))


def scenario_path(name: Path | str) -> Path:
    """A file if there is one of that name, and otherwise a built-in scenario."""
    if Path(name).is_file():
        return Path(name)
    if str(name) not in built_in_names():
        hint = suggestion(name, built_in_names())
        raise InputError(f"{name}: no such file, and no such built-in scenario; {hint}")
    return _FOLDER / f"{name}.yaml"


def load_scenario(name: Path | str, changes: Mapping[str, Any] | None = None) -> Scenario:
    """`changes` has the shape of the file and overrides it, such as `{"camera": {"rate_hz": 30}}`."""
    path = scenario_path(name)
    return parse_scenario(keys.merged(_values(path), changes or {}), str(name), path)


def parse_scenario(values: Mapping[str, Any], where: str, path: Path) -> Scenario:
    """From a file's keys, less `extends`. Files that they name are relative to `path`."""
    flawed = values.get("flaws") is not None
    top = Section(keys.merged({"odometry": {"tilt": not flawed}}, values), where, _KEYS)
    named = [top.file(key, path) for key in _FILE_KEYS if isinstance(top.values.get(key), str)]
    scenario = Scenario(
        site=keys.site(top, "site", path),
        receiver=keys.receiver(top, "receiver", path),
        route=keys.fill(Route, top, "route"),
        true_site=keys.site(top, "true_site", path) if "true_site" in top else None,
        true_receiver=keys.receiver(top, "true_receiver", path) if "true_receiver" in top else None,
        errors=keys.fill(Errors, top, "errors"),
        flaws=keys.fill(Flaws, top, "flaws") if flawed else FLAWLESS,
        world=keys.fill(World, top, "world"),
        camera=keys.fill(Pictures, top, "camera"),
        photodiode=keys.fill(Rss, top, "photodiode"),
        odometry=keys.fill(Wheels, top, "odometry"),
        imu=keys.fill(Inertia, top, "imu"),
        seed=top.integer("seed", 0, least=0),
        start=top.integer("start", _START, least=0, most=2**31 - 10**6) * SECOND,
        duration=top.number("duration", None, least=0.2),
        sources=tuple(file.resolve() for file in (path, *named)),
    )
    _check(scenario, top)
    return scenario


def _values(path: Path) -> Mapping[str, Any]:
    """`flaws` is never inherited, so that a file without the key always means a flawless drive."""
    top = Section.load(path, _KEYS)
    parent = top.choice("extends", built_in_names(), None)
    if parent is None:
        return top.values
    return keys.merged(keys.merged(_values(_FOLDER / f"{parent}.yaml"), {"flaws": None}), top.values)


def _check(scenario: Scenario, top: Section) -> None:
    """What no single key shows."""
    camera = (scenario.true_receiver or scenario.receiver).camera
    if camera is not None and camera.lens is None:
        raise top.error("a simulated camera needs width, height and fx, in receiver or true_receiver")
    waypoints = scenario.route.waypoints
    if len(waypoints) < 2 or not isinstance(waypoints[0], tuple):
        raise top.error("route: waypoints needs a start [x, y] and at least one more step, such as {wait: 5}")
    if scenario.route.rough_duration > keys.LONGEST_DRIVE:
        raise top.error(f"route: takes over {keys.LONGEST_DRIVE:.0f} s; are the waypoints in metres?")
    shining = {led.id for led in (scenario.true_site or scenario.site).leds}
    for led_id in set(scenario.world.switched_off) - shining:
        raise top.error(f"world: switched_off: the site has no LED {led_id}")
    shining -= set(scenario.world.switched_off)
    if min(scenario.flaws.wavelengths) < 0.1:
        raise top.error("flaws: wavelengths is [shortest, longest], each at least 0.1")
    if any(math.dist(ramp.foot, ramp.top) < 0.01 for ramp in scenario.world.ramps):
        raise top.error("world: ramps: foot and top must be different places")
    for lamp in scenario.world.clutter:
        if lamp.led is not None and lamp.led not in shining:
            raise top.error(f"world: clutter: the site has no LED {lamp.led} to reflect")
        if lamp.semi_angle_deg < 0.1:
            raise top.error("world: clutter: semi_angle_deg must be at least 0.1")
    for led_id in set(scenario.errors.anchors or ()) - scenario.site.by_id.keys():
        raise top.error(f"errors: anchors: the site has no LED {led_id}")
    if any(end <= begin for begin, end in scenario.world.blackouts):
        raise top.error("world: blackouts: each is [from, until] in seconds, and must end after it begins")
    if any(low >= high for box in scenario.world.boxes for low, high in zip(box.low, box.high)):
        raise top.error("world: boxes: low must be below high on every axis")
    adc = scenario.photodiode.samples
    if adc and adc.clip and adc.clip[0] >= adc.clip[1]:
        raise top.error("photodiode: samples: clip is [low, high]")
