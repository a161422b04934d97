"""`vlp survey` on a 30-minute drive under 500 LEDs, from files to the written site, in its own process."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import Row, run_vlp
from vlp_localizer.formats.site_file import load_site

_COLUMNS, _ROWS, _SPACING = 25, 20, 3.0
_SECONDS = 1800
_FILES = {
    "site": "site.yaml",
    "receiver": "receiver.yaml",
    "odometry": "odometry.tum",
    "out": "surveyed.yaml",
}


def scenario() -> dict[str, object]:
    """A lane under each row of a 72 x 57 m hall, then round its edge, with anchors in three corners."""
    width, depth = _SPACING * (_COLUMNS - 1), _SPACING * (_ROWS - 1)
    lanes = [[x, _SPACING * row + 0.5] for row in range(_ROWS) for x in (0.0, width)[:: -1 if row % 2 else 1]]
    edge = [[0.5, 0.5], [width, 0.5], [width - 0.5, depth], [0.5, depth]]
    grid = {
        "first": [0, 0, 4],
        "count": [_COLUMNS, _ROWS],
        "step": [_SPACING, _SPACING],
        "height_spread": 0.25,
    }
    return {
        "extends": "survey",
        "duration": _SECONDS,
        "site": {"signal": {"scheme": "none"}, "grids": [grid]},
        "errors": {"anchors": [1, _COLUMNS, _COLUMNS * _ROWS]},
        "route": {"waypoints": lanes + edge, "speed": 0.98},
        "camera": {"rate_hz": 10, "labels": "id"},
    }


def run() -> list[Row]:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "hall.yaml").write_text(json.dumps(scenario()))
        run_vlp("simulate", f"{folder}/hall.yaml", f"--out={folder}/drive.csv", f"--files={folder}")
        seconds, megabytes = run_vlp(
            "survey", f"{folder}/drive.csv", *(f"--{flag}={folder / file}" for flag, file in _FILES.items())
        )
        found, true = (load_site(folder / file).map for file in ("surveyed.yaml", "true_site.yaml"))
    errors = np.linalg.norm(found.positions - true.positions[[true.row_of[led] for led in found.ids]], axis=1)
    return [
        Row("Survey, 500 LEDs in 30 minutes: CPU time", seconds, "s", "limit", 300.0, 1.0),
        Row("Survey: peak memory", megabytes, "MB", "limit", 2000.0, 1.0),
        Row("Survey: LEDs left without a position", len(true) - len(found), "LEDs"),
        Row("Survey: median LED error", 1000 * float(np.median(errors)), "mm"),
        Row("Survey: largest LED error", 1000 * float(errors.max()), "mm"),
        Row("Survey: median position_sigma", 1000 * float(np.median(found.sigmas)), "mm"),
    ]
