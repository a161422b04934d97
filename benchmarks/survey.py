"""`vlp survey` on a 30-minute drive under 1,000 steady lamps, from files to the site, in its own process."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import Row, run_vlp
from vlp_localizer.commissioning.ceiling import from_above
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.model.site import LedMap
from vlp_localizer.model.types import Array

_COLUMNS, _ROWS, _SPACING = 40, 25, 3.0
_SECONDS = 1800
_FILES = {"receiver": "receiver.yaml", "odometry": "odometry.tum", "out": "surveyed.yaml"}
_START = 0.5 + 0.5j


def scenario() -> dict[str, object]:
    """A lane under every other row of a 117 x 72 m hall, then back across them all."""
    width = _SPACING * (_COLUMNS - 1)
    lanes = [
        [x, _SPACING * row + 0.5] for row in range(0, _ROWS, 2) for x in (0.5, width)[:: -1 if row % 4 else 1]
    ]
    grid = {"first": [0, 0, 4], "count": [_COLUMNS, _ROWS], "step": [_SPACING, _SPACING], "scatter": 0.02}
    return {
        "extends": "ordinary",
        "flaws": {},
        "duration": _SECONDS,
        "site": {"grids": [grid | {"led": {"steady": True, "diameter": 0.2}}]},
        "receiver": {"camera": {"width": 1280, "height": 960, "fx": 560}},
        "route": {"waypoints": [*lanes, [width / 2, 0.5], [0.5, 20]], "speed": 0.97},
        "camera": {"rate_hz": 10},
    }


def _fitted(found: LedMap, true: LedMap) -> tuple[Array, Array]:
    """Each lamp's error after a similarity fit that grows from the start of the drive, and its true row."""
    here, there = from_above(found.positions), from_above(true.positions)
    factor, shift, order = 1 + 0j, _START, np.argsort(np.abs(here))
    for count in 4 * 2 ** np.arange(10):
        rows = np.abs((factor * here + shift)[:, None] - there).argmin(1)
        factor, shift = np.polyfit(here[order[:count]], there[rows[order[:count]]], 1)
    rises = abs(factor) * found.positions[:, 2] - true.positions[rows, 2]
    return np.hypot(np.abs(factor * here + shift - there[rows]), rises - np.median(rises)), rows


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "hall.yaml").write_text(json.dumps(scenario()))
        run_vlp("simulate", f"{folder}/hall.yaml", f"--out={folder}/drive.csv", f"--files={folder}")
        seconds, megabytes = run_vlp(
            "survey", f"{folder}/drive.csv", *(f"--{flag}={folder / file}" for flag, file in _FILES.items())
        )
        found, true = (load_site(folder / file).map for file in ("surveyed.yaml", "true_site.yaml"))
    errors, rows = _fitted(found, true)
    return [
        Row("Survey, 1,000 steady lamps in 30 minutes: CPU time", seconds, "s", "limit", 300.0, 1.0),
        Row("Survey: peak memory", megabytes, "MB", "limit", 2000.0, 1.0),
        Row("Survey: lamps missed", len(true) - len(set(rows)), "lamps"),
        Row("Survey: lamps listed twice, or that are none", len(rows) - len(set(rows)), "lamps"),
        Row("Survey: median error after a similarity fit", 1000 * float(np.median(errors)), "mm"),
        Row("Survey: largest error after a similarity fit", 1000 * float(errors.max()), "mm"),
        Row("Survey: median position_sigma", 1000 * float(np.median(found.sigmas)), "mm"),
    ]
