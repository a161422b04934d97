"""`vlp paper`: rerun the paper's simulations, and set its figures beside ours."""

from __future__ import annotations

import argparse
import logging
import os
from pathlib import Path

from vlp_localizer.cli.common import progress
from vlp_localizer.formats.output import atomic
from vlp_localizer.model.types import InputError
from vlp_localizer.paper.claims import claims, markdown
from vlp_localizer.paper.plots import write_plots
from vlp_localizer.paper.results import run_all
from vlp_localizer.paper.tables import write_tables

_MAX_RUNS = 10_000_000
_MAX_DEFAULT_JOBS = 8
"""Each process takes about 150 MB."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, required=True, help="the folder for the plots and tables")
    parser.add_argument(
        "--runs", type=int, default=100_000, help="random poses a cell (default: the paper's 100000)"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--jobs", type=int, help=f"processes (default: one a core, up to {_MAX_DEFAULT_JOBS})"
    )


def run(args: argparse.Namespace) -> None:
    jobs = min(os.cpu_count() or 1, _MAX_DEFAULT_JOBS) if args.jobs is None else args.jobs
    if not 1 <= args.runs <= _MAX_RUNS:
        raise InputError(f"--runs must be from 1 to {_MAX_RUNS}, not {args.runs}")
    if jobs < 1 or args.seed < 0:
        raise InputError("--jobs must be at least 1, and --seed at least 0")
    if args.out.exists() and not args.out.is_dir():
        raise InputError(f"{args.out}: is not a folder")
    with atomic(args.out) as folder:
        folder.mkdir()
        results = run_all(args.runs, args.seed, jobs, lambda parts, total: progress(parts, "cells", total))
        write_tables(results, folder)
        write_plots(results, folder)
    print(markdown(claims(results)))
    logging.getLogger(__name__).info(
        "simulated, %d runs a cell; plots and tables are in %s", args.runs, args.out
    )
