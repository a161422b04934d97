"""Chooses the subcommand, and turns unusable input into one message and exit status 2."""

from __future__ import annotations

import argparse
import importlib
import logging
import os
import signal
import sys
from collections.abc import Sequence

from vlp_localizer.cli.common import INTERRUPTED
from vlp_localizer.model.types import InputError

COMMANDS = {
    "locate": "poses from a bag, pictures or tables",
    "detect": "find and identify the LEDs in pictures",
    "demodulate": "RSS from photodiode samples",
    "simulate": "render a drive into a bag",
    "evaluate": "errors of a trajectory against the truth",
    "paper": "rerun the paper's experiments",
    "plan": "coverage, accuracy and signals for a site",
    "calibrate": "fit gains, beams and the receiver to a recording",
    "survey": "LED positions from a drive",
    "doctor": "say what is wrong with a set-up",
    "beacon": "set a lamp driver board from the site file",
    "demo": "simulate, locate and evaluate",
}
_OFFLINE_PACKAGES = ("rosbags", "matplotlib", "tqdm")


def dispatch(argv: Sequence[str]) -> int:
    """Runs one subcommand. Only its module is imported, so that each needs only its own libraries."""
    parser = argparse.ArgumentParser(prog="vlp", description="Robot poses from the ceiling lights.")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    parsers = {name: subparsers.add_parser(name, help=job, description=job) for name, job in COMMANDS.items()}
    if not argv or argv[0] not in COMMANDS:
        parser.parse_args(argv)
    command = importlib.import_module(f"vlp_localizer.cli.{argv[0]}")
    command.add_arguments(parsers[argv[0]])
    return command.run(parser.parse_args(argv)) or 0


def main(argv: Sequence[str] | None = None) -> int:
    argv = list(sys.argv[1:] if argv is None else argv)
    logger = logging.getLogger("vlp_localizer")
    handler = logging.StreamHandler()
    handler.setFormatter(
        logging.Formatter(f"vlp {argv[0]}: %(message)s" if argv and argv[0] in COMMANDS else None)
    )
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    # SIGTERM unwinds as Ctrl-C does, so that unfinished output is removed.
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        return dispatch(argv)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except InputError as error:
        logger.error("error: %s", error)
        return 2
    except OSError as error:
        logger.error("error: %s", f"{error.filename}: {error.strerror}" if error.filename else error)
        return 2
    except ModuleNotFoundError as error:
        if (error.name or "").split(".")[0] not in _OFFLINE_PACKAGES:
            raise
        logger.error("error: %s. Run: pip install %s", error, " ".join(_OFFLINE_PACKAGES))
        return 2
    except KeyboardInterrupt:
        logger.error("interrupted")
        return INTERRUPTED
    finally:
        signal.signal(signal.SIGTERM, previous)
        logger.removeHandler(handler)
