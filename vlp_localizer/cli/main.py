"""Chooses the subcommand, and turns unusable input into one message and exit status 2."""

from __future__ import annotations

import argparse
import logging
import os
import signal
import sys
from collections.abc import Sequence

from vlp_localizer.executable import INTERRUPTED, load, on_stop, stop_signals
from vlp_localizer.formats.output import blamed_when_full
from vlp_localizer.model.types import InputError

VERSION = "0.2.0"
COMMANDS = {
    "locate": "poses from a bag, pictures or tables",
    "detect": "find and identify the LEDs in pictures",
    "demodulate": "RSS from photodiode samples",
    "simulate": "render a drive into a bag",
    "evaluate": "errors of a trajectory against the truth",
    "paper": "rerun the paper's experiments",
    "plan": "coverage, accuracy and signals for a site",
    "calibrate": "fit gains, beams and the receiver to a recording",
    "survey": "map the lamps from one drive",
    "doctor": "say what is wrong with a set-up",
    "view": "what the camera sees, and what to change",
    "beacon": "set a lamp driver board from the site file",
    "demo": "simulate, locate and evaluate",
}
_OFFLINE_PACKAGES = ("rosbags", "matplotlib", "tqdm")
_BROUGHT_BY_ROSBAGS = ("lz4", "backports")
_STANDARD_OUTPUT = "standard output"


def dispatch(argv: Sequence[str]) -> int:
    """Runs one subcommand. Only its module is imported, so that each needs only its own libraries."""
    parser = argparse.ArgumentParser(prog="vlp", description="Robot poses from the ceiling lights.")
    parser.add_argument("--version", action="version", version=f"vlp {VERSION}")
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    parsers = {name: subparsers.add_parser(name, help=job, description=job) for name, job in COMMANDS.items()}
    if not argv or argv[0] not in COMMANDS:
        parser.parse_args(argv)
    command = load(f"cli.{argv[0]}")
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
    try:
        with on_stop(_unwind), blamed_when_full(_STANDARD_OUTPUT):
            status = dispatch(argv)
            sys.stdout.flush()
        return status
    except BrokenPipeError:
        _drop_output()
        return 141
    except InputError as error:
        logger.error("error: %s", error)
        return 2
    except OSError as error:
        logger.error("error: %s", f"{error.filename}: {error.strerror}" if error.filename else error)
        if error.filename == _STANDARD_OUTPUT:
            _drop_output()
        return 2
    except ModuleNotFoundError as error:
        if (error.name or "").split(".")[0] not in _OFFLINE_PACKAGES + _BROUGHT_BY_ROSBAGS:
            raise
        logger.error("error: %s. Run: pip install %s", error, " ".join(_OFFLINE_PACKAGES))
        return 2
    except KeyboardInterrupt:
        logger.error("interrupted")
        return INTERRUPTED
    finally:
        logger.removeHandler(handler)


def _unwind(*_: object) -> None:
    """So that unfinished output is removed. A closing terminal hangs up twice, which would cut that short."""
    for number in set(stop_signals()) - {signal.SIGINT}:
        signal.signal(number, lambda *_: None)
    raise KeyboardInterrupt


def _drop_output() -> None:
    """Or Python would try to write it again as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
