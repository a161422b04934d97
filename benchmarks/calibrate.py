"""`vlp calibrate` in its own process, on one drive and on ten times its lamps and epochs."""

from __future__ import annotations

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.timing import Row, run_vlp
from vlp_localizer.formats.site_file import load_site

_SPACING = 2.5
_FILES = {"site": "site.yaml", "receiver": "receiver.yaml", "odometry": "odometry.tum", "out": "new"}


def scenario(columns: int, rows: int) -> dict[str, object]:
    """A lane beside each row of lamps, on an uneven floor, with a camera, a photodiode and odometry."""
    ends = (0.0, _SPACING * (columns - 1))
    lanes = [[x, _SPACING * row + 0.7] for row in range(rows) for x in ends[:: -1 if row % 2 else 1]]
    grid = {"first": [0, 0, 3], "count": [columns, rows], "step": [_SPACING, _SPACING]}
    return {
        "flaws": {},
        "duration": 2.4 * columns * rows,
        "site": {"signal": {"scheme": "none"}, "grids": [grid]},
        "receiver": {"camera": {"width": 1280, "height": 960, "fx": 500}, "photodiode": {}},
        "errors": {"gain": 0.15, "semi_angle_deg": 2},
        "route": {"waypoints": lanes, "speed": 0.9},
        "camera": {"rate_hz": 5, "labels": "id"},
    }


def _measured(columns: int, rows: int) -> tuple[float, float, int, float]:
    """CPU seconds, peak megabytes, rows of the table, and the median error of a gain in per cent."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "hall.yaml").write_text(json.dumps(scenario(columns, rows)))
        run_vlp("simulate", f"{folder}/hall.yaml", f"--out={folder}/drive.csv", f"--files={folder}")
        flags = (f"--{flag}={folder / file}" for flag, file in _FILES.items())
        seconds, megabytes = run_vlp("calibrate", f"{folder}/drive.csv", *flags)
        found, true = (load_site(folder / file).map.gains for file in ("new/site.yaml", "true_site.yaml"))
        count = len((folder / "drive.csv").read_text().splitlines())
    return (
        seconds,
        megabytes,
        count,
        100 * float(np.median(np.abs(found / true / np.median(found / true) - 1))),
    )


def run() -> list[Row]:
    """The larger hall has less edge, so its epochs hold more lamps. The work is counted in rows."""
    start = np.array([*run_vlp("calibrate", "--help"), 0, 0])
    small, large = ((_measured(*size) - start).tolist() for size in ((8, 5), (25, 16)))
    tenth, growth = "a tenth of both", round(large[2] / small[2], 1)
    return [
        Row("Calibrate, 400 LEDs in 4,800 epochs: rows of the table", large[2], "rows", tenth, small[2]),
        Row("Calibrate: CPU time beyond start-up", large[0], "s", tenth, small[0], growth),
        Row("Calibrate: peak memory beyond start-up", large[1], "MB", tenth, small[1], growth),
        Row("Calibrate: median error of a gain", large[3], "%", tenth, small[3]),
    ]
