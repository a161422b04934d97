"""A kind of fault and a seed decide a whole drive: the building, the robot, the route and the faults."""

from __future__ import annotations

import math
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from campaign import layouts
from campaign.faults import CARRIES, FAULTS, Strike
from campaign.trial import Trial, rough_start
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.scenario import Scenario, parse_scenario

SECONDS, FRAMES = 30.0, 299
KINDS = ("healthy", *FAULTS, "pair")
_AT_THE_START = 0.3  # Share of the faults.
_MID_DRIVE = (6.0, 15.0)


@dataclass(frozen=True)
class Case:
    kind: str
    seed: int
    faults: tuple[str, ...]
    layout: str
    sensors: frozenset[str]

    @classmethod
    def drawn(cls, kind: str, seed: int) -> Case:
        rng = np.random.default_rng([seed, zlib.crc32(kind.encode())])
        while True:
            faults = rng.choice(list(FAULTS), 2, replace=False).tolist() if kind == "pair" else [kind]
            faults = [name for name in faults if name in FAULTS]
            layout = str(rng.choice(list(layouts.LAYOUTS)))
            traits = layouts.LAYOUTS[layout].traits
            sensors = {name for name, share in layouts.SENSORS.items() if rng.random() < share}
            sensors = sensors if "ground" in traits else (sensors | {"imu"}) - {"odometry"}
            sensors = sensors if "signal" in traits else sensors - {"rss"}
            if len(CARRIES.keys() & faults) < 2 and all(FAULTS[f].needs <= sensors | traits for f in faults):
                return cls(kind, seed, tuple(faults), layout, frozenset(sensors))

    def __str__(self) -> str:
        sensors = ", ".join(sorted(self.sensors)) or "camera alone"
        return f"{' + '.join(self.faults) or self.kind} in {self.layout} with {sensors}"

    def trial(self) -> Trial:
        rng = np.random.default_rng([self.seed, zlib.crc32(self.kind.encode()), 1])
        at = 0.0 if rng.random() < _AT_THE_START else rng.uniform(*_MID_DRIVE)
        times = dict(zip(self.faults, (at, at + rng.choice([0, 1]) * rng.uniform(0, 4))))
        trial = Trial.of(Drive(self._scenario(times, rng)))
        if "initial" in self.sensors:
            trial.initial = rough_start(trial.drive, rng)
        lamps, scenario, strikes = list(trial.drive.site.leds), trial.drive.scenario, {}
        for name in sorted(self.faults, key=lambda name: FAULTS[name].in_world is None):
            fault, strike, told = FAULTS[name], Strike(times[name], rng, lamps), "put down elsewhere"
            here = trial.drive.truth.at(scenario.start + round(strike.at * 1e9)).position
            lamps.sort(key=lambda led: math.dist(led.position, here))
            if fault.in_world:
                scenario, told = fault.in_world(scenario, strike)
                # Half of the faults of lamps were there all along, and the robot comes upon them.
                sudden = rng.random() < 0.5 or scenario.true_site is None or len(self.faults) > 1
                first = int(np.searchsorted(trial.seconds, strike.at)) if sudden and strike.at else 0
                trial.epochs[first:] = list(Drive(scenario).epochs())[first:]
                trial.early = max(-scenario.flaws.delay, 0.0)
                told += "" if sudden else ", all along"
            elif fault.in_streams:
                told = fault.in_streams(trial, strike)
            else:
                (strike.at, strike.until), strike.silent = trial.drive.carries[0], True
            span = f"from {strike.at:.1f} s" + (f" to {strike.until:.1f} s" if strike.until else "")
            trial.story.append(f"{name} {span}: {told}")
            trial.settled, strikes[name] = max(trial.settled, strike.at, strike.until), strike
        trial.epochs = [epoch for epoch in trial.epochs if epoch.t <= trial.drive.truth.stamps[-1]]
        trial.unknowable = [span for item in strikes.items() for span in self._unknowable(trial, *item)]
        return trial

    def _scenario(self, times: dict[str, float], rng: np.random.Generator) -> Scenario:
        layout = layouts.LAYOUTS[self.layout]
        keys = layouts.scenario_keys(layout, set(self.sensors), rng)
        speed, here = keys["route"]["speed"], layout.place(rng)
        steps = [here.tolist(), {"wait": rng.uniform(0.1, 1.5)}]
        for name in CARRIES.keys() & times:
            before = layout.wander(here, 0.6 * speed * times[name], rng)
            here = before[-1] if before else here
            there, turn = layout.place_near(here, 0.7, 8.0, rng), rng.choice([0, 1]) * rng.uniform(-180, 180)
            if name == "carried-period":
                there, turn = here + layouts.period(layout), 0.0
            carry = {"to": there.tolist(), "seconds": 1.5 + math.dist(here, there), "turn_deg": turn}
            steps += [
                *(point.tolist() for point in before),
                {"carry": carry | {"covered": name != "carried-lit"}},
            ]
            here = there
        steps += [point.tolist() for point in layout.wander(here, speed * (SECONDS + 8), rng)]
        keys["route"]["waypoints"] = [*steps, {"wait": 1}]
        scenario = parse_scenario(keys | {"duration": SECONDS}, str(self), Path())
        return replace(scenario, seed=int(rng.integers(1 << 31)))

    def _unknowable(self, trial: Trial, name: str, strike: Strike) -> list[tuple[float, float]]:
        """While no lamp is in view, nothing can contradict a wrong initial pose. Nor can anything contradict
        a lone source of motion that is falsified in silence, or a carry by one period of the tones. With only
        a camera, one picture from the start on is what a parked robot sees."""
        if name == "frozen" and not strike.at and self.sensors <= {"initial"}:
            return [(0.0, strike.until)]
        if name != "wrong-initial" and not (strike.silent and len(self.sensors & {"odometry", "imu"}) == 1):
            return []
        if name == "carried-period":
            return [(strike.at, math.inf)]
        lit = [t for t, epoch in zip(trial.seconds, trial.epochs) if epoch.blobs or epoch.readings]
        darks = (pair for pair in zip([-math.inf, *lit], [*lit, math.inf]) if pair[1] - pair[0] > 0.15)
        return [
            (max(since + 1e-3, strike.at), until)
            for since, until in darks
            if since < (strike.until or strike.at + 1)
        ]
