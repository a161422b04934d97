"""`vlp paper`: rerun the paper's simulations, and set its figures beside ours."""

from __future__ import annotations

import argparse
import logging
import os
from pathlib import Path

from vlp_localizer.cli.common import progress
from vlp_localizer.formats.output import atomic
from vlp_localizer.model.types import InputError
from vlp_localizer.paper import own_solvers
from vlp_localizer.paper.claims import claims, markdown
from vlp_localizer.paper.results import EXPERIMENTS, Results, run_all
from vlp_localizer.paper.tables import comparison, listed_files, write_tables
from vlp_localizer.paper.trials_file import describe_trials

logger = logging.getLogger(__name__)

_MAX_RUNS = 10_000_000
_MAX_DEFAULT_JOBS = 8
"""Each process takes about 150 MB."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, help="the folder for the plots and tables")
    parser.add_argument(
        "--runs", type=int, default=100_000, help="random poses a cell (default: the paper's 100000)"
    )
    parser.add_argument(
        "--experiments",
        nargs="+",
        choices=EXPERIMENTS,
        default=EXPERIMENTS,
        metavar="NAME",
        help=f"some of {', '.join(EXPERIMENTS)} (default: all)",
    )
    parser.add_argument(
        "--solver",
        action="append",
        default=[],
        metavar="FILE.py:FUNCTION",
        help="a solver of your own, from (observation, setting) to (N, 3) positions; may be repeated",
    )
    parser.add_argument("--trials", action="store_true", help="also write every pose, measurement and answer")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--jobs", type=int, help=f"processes (default: one a core, up to {_MAX_DEFAULT_JOBS})"
    )


def run(args: argparse.Namespace) -> int:
    jobs = min(os.cpu_count() or 1, _MAX_DEFAULT_JOBS) if args.jobs is None else args.jobs
    if not 1 <= args.runs <= _MAX_RUNS:
        raise InputError(f"--runs must be from 1 to {_MAX_RUNS}, not {args.runs}")
    if jobs < 1 or args.seed < 0:
        raise InputError("--jobs must be at least 1, and --seed at least 0")
    if args.out.exists() and not args.out.is_dir():
        raise InputError(f"{args.out}: is not a folder")
    earlier = listed_files(args.out)
    with own_solvers.added(args.solver) as own:
        with atomic(args.out) as folder:
            folder.mkdir()
            export = folder if args.trials else None
            results = run_all(args.runs, args.seed, jobs, progress, args.experiments, export)
            if args.trials and results.accuracy:
                describe_trials(folder)
            write_tables(results, folder)
            stale = [args.out / name for name in earlier if not (folder / name).exists()]
        for path in filter(Path.is_file, stale):
            path.unlink()
        for name in set(EXPERIMENTS) - set(results.experiments):
            if (path := args.out / f"{name}.png").exists():
                logger.warning("%s is not from this run", path)
        logger.info("simulated, %d runs a cell; the tables are in %s", args.runs, args.out)
        print(markdown(claims(results)))
        if own:
            print("\n" + comparison(results, [*own, "pnp", "ca-rssr", "basic", "compensated", "refined"]))
        return _plot(results, args.out)


def _plot(results: Results, folder: Path) -> int:
    """The tables are safe by now, and one plot that fails does not cost the others."""
    from vlp_localizer.paper.plots import write_plot

    status = 0
    for name in results.experiments:
        try:
            with atomic(folder / f"{name}.png") as draft:
                write_plot(results, name, draft)
        except Exception as error:
            logger.error("error: %s.png was not drawn: %s", name, error)
            status = 2
    return status
