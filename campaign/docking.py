"""How closely simulated approaches to one dock repeat, under three lamps: `python -m campaign.docking`."""

from __future__ import annotations

import argparse

import numpy as np

from campaign.trial import Trial, results
from vlp_localizer.model.types import Array
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.scenario import load_scenario

_DOCK, _LINED_UP = [4.0, 3.0], [3.2, 3.0]
_LAMPS = [(3.0, 2.2, 3), (5.0, 2.4, 3), (3.9, 4.0, 3)]
_ARRIVED = 0.005  # Metres.
_TARGET = 0.005


def stops(approaches: int, seed: int) -> Array:
    """(N, 2) metres by which a robot that stops on its pose misses the dock, for each arrival with a pose."""
    starts = np.random.default_rng(seed).uniform((2.0, 2.0), (2.6, 4.0), (approaches, 2)).tolist()
    leds = [{"id": n, "position": place, "tone_hz": 2000 + 900 * n} for n, place in enumerate(_LAMPS, 1)]
    changes = {
        "seed": seed,
        "site": {"grids": None, "leds": leds},
        "world": {"blackouts": None},
        "camera": {"wrong_ids": 0},
        "route": {"waypoints": [at for start in starts for at in (start, _LINED_UP, _DOCK, {"wait": 0.5})]},
    }
    trial = Trial.of(Drive(load_scenario("hall", changes)))
    fixes = [result.pose for result in results(trial)]
    truth = trial.drive.truth.sample(np.array([fix.t for fix in fixes])).positions[:, :2]
    docked = np.linalg.norm(truth - _DOCK, axis=1) < _ARRIVED
    arrivals = np.flatnonzero(docked[1:] & ~docked[:-1]) + 1
    assert len(arrivals) == approaches and {len(trial.epochs[n].blobs) for n in arrivals} == {len(_LAMPS)}
    return np.array([truth[n] - fixes[n].pose.position[:2] for n in arrivals if fixes[n].ok])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--approaches", type=int, default=50)
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    misses = stops(args.approaches, args.seed)
    middle = np.median(misses, axis=0)
    p95, worst = np.percentile(np.linalg.norm(misses - middle, axis=1), (95, 100))
    print(f"{len(misses)} of {args.approaches} arrivals have a pose")
    print(f"they repeat within {1e3 * p95:.1f} mm at P95 and {1e3 * worst:.1f} mm at worst")
    print(f"their middle is {1e3 * np.linalg.norm(middle):.1f} mm from the dock")
    return 0 if p95 <= _TARGET and len(misses) == args.approaches else 1


if __name__ == "__main__":
    raise SystemExit(main())
