"""Runs seeded drives with faults through the Localizer, and counts the poses outside their radius."""

from __future__ import annotations

import argparse
import itertools
import os
import sys
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from tqdm import tqdm

from campaign.cases import FRAMES, KINDS, Case
from campaign.layouts import LAYOUTS, SENSORS
from campaign.report import Outcome, passed, report
from campaign.trial import results, scores
from campaign.worlds import WORLDS

_WEIGHTS = {"healthy": 4, "pair": 6}  # Drives for each one of a single fault.
_MOST_REFUSED = 10_000


def run_case(case: Case) -> Outcome:
    trial, found, crash = case.trial(), [], ""
    try:
        found.extend(results(trial))
    except Exception as error:  # One crash must not hide the other drives' figures.
        crash, trial.epochs = repr(error), trial.epochs[: len(found)]
    return Outcome(case, scores(trial, found), trial.settled, crash)


def run_world(name: str, seed: int) -> np.recarray:
    trial = WORLDS[name].trial(seed)
    return scores(trial, list(results(trial)))


def cases(args: argparse.Namespace) -> Iterator[Case]:
    """The kinds take turns, and each drive has a seed of its own."""
    turns = [kind for kind in args.kinds for _ in range(_WEIGHTS.get(kind, 1))]
    refused = 0
    for seed, kind in zip(itertools.count(args.seed), itertools.cycle(turns)):
        case = Case.drawn(kind, seed)
        wanted = case.layout in args.layouts and set(args.having) <= case.sensors
        if wanted and not case.sensors & set(args.without):
            refused = 0
            yield case
        elif (refused := refused + 1) > _MOST_REFUSED:
            sys.exit("no drive has that kind, layout and sensors")


def replay(name: str) -> None:
    kind, _, seed = name.partition(":")
    if kind not in (*KINDS, *WORLDS) or not seed.isdigit():
        sys.exit(f"--replay takes KIND:SEED or WORLD:SEED, not {name}")
    case = None if kind in WORLDS else Case.drawn(kind, int(seed))
    trial = case.trial() if case else WORLDS[kind].trial(int(seed))
    scenario = trial.drive.scenario
    print(case or kind, *trial.story, scenario.flaws, scenario.odometry, sep="\n")
    print("      t status         error  radius    chi2 blobs  (! outside, ~ apart) lamps used, detail")
    found = list(results(trial))
    for frame, result in zip(scores(trial, found), found):
        fix, mark = result.pose, "!" if frame.outside else "~" if frame.apart else " "
        numbers = f"{frame.error:7.3f} {frame.radius:7.3f} {frame.chi2:7.1f} {frame.lamps:5}"
        print(f"{frame.seconds:7.2f} {fix.status.value:12} {numbers} {mark} {list(fix.leds)} {fix.detail}")


def print_worlds(args: argparse.Namespace, pool: ProcessPoolExecutor) -> None:
    print("world          lamps  pose %  P95 cm  target  inside 95 %  median chi2  radius cm")
    for name in args.worlds or WORLDS:
        world, seeds = WORLDS[name], range(args.seed, args.seed + args.seeds)
        got = world.figures(list(pool.map(run_world, itertools.repeat(name), seeds)))
        target = f"{100 * world.p95:.1f}" if world.p95 else ""
        print(
            f"{name:14}{got['lamps']:6.1f}{100 * got['poses']:8.1f}{100 * got['p95']:8.2f}{target:>8}"
            f"{100 * got['inside']:13.1f}{got['chi2']:13.2f}{100 * got['radius']:11.1f}",
            flush=True,
        )


def parse(arguments: list[str] | None = None) -> argparse.Namespace:
    parser = argparse.ArgumentParser("python -m campaign", description=__doc__)
    parser.add_argument("--frames", type=int, default=100_000, help="default: %(default)s")
    parser.add_argument("--seed", type=int, default=0, help="the first; each drive takes the next")
    parser.add_argument(
        "--kinds", nargs="+", choices=KINDS, default=KINDS, metavar="KIND", help=" ".join(KINDS)
    )
    parser.add_argument("--layouts", nargs="+", choices=LAYOUTS, default=LAYOUTS)
    parser.add_argument(
        "--with", dest="having", nargs="+", choices=SENSORS, default=(), help="only such robots"
    )
    parser.add_argument("--without", nargs="+", choices=SENSORS, default=())
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="default: all cores")
    parser.add_argument("--failures", type=int, default=20, help="how many to list (default: %(default)s)")
    parser.add_argument("--replay", metavar="KIND:SEED", help="one drive or world, frame by frame")
    parser.add_argument(
        "--worlds", nargs="*", choices=WORLDS, help="the accuracy of these healthy drives, or all"
    )
    parser.add_argument("--seeds", type=int, default=5, help="drives in each world (default: %(default)s)")
    return parser.parse_args(arguments)


def main() -> int:
    args = parse()
    if args.replay:
        replay(args.replay)
        return 0
    with ProcessPoolExecutor(args.workers) as pool:
        if args.worlds is not None:
            print_worlds(args, pool)
            return 0
        chosen = list(itertools.islice(cases(args), max(-(-args.frames // FRAMES), 1)))
        outcomes = list(tqdm(pool.map(run_case, chosen), "drives", len(chosen), disable=None, leave=False))
    print(*report(outcomes, args.failures), sep="\n")
    return 0 if passed(outcomes) else 1


if __name__ == "__main__":
    sys.exit(main())
