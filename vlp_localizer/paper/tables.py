"""The results as CSV files, and as one JSON file that holds them all."""

from __future__ import annotations

import csv
import json
import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from vlp_localizer.paper import coverage, faults, timing
from vlp_localizer.paper.accuracy import experiments, felt_by
from vlp_localizer.paper.claims import claims, markdown
from vlp_localizer.paper.methods import METHODS
from vlp_localizer.paper.results import Results
from vlp_localizer.paper.trials_file import file_name

Row = dict[str, Any]


def write_tables(results: Results, folder: Path) -> None:
    """Into a folder that holds only this run. results.json lists its files, and the plots to come."""
    tables = {
        name: [{key: _plain(cell) for key, cell in row.items()} for row in rows]
        for name, rows in _tables(results)
        if rows
    }
    for name, rows in tables.items():
        with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as stream:
            writer = csv.DictWriter(stream, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)
    (folder / "claims.md").write_text(markdown(claims(results)) + "\n", encoding="utf-8")
    files = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*.*"))
    files += [f"{name}.png" for name in results.experiments]
    whole = {"simulated": True, "runs": results.runs, "seed": results.seed, "files": files, **tables}
    (folder / "results.json").write_text(
        json.dumps(whole, indent=1, allow_nan=False) + "\n", encoding="utf-8"
    )


def listed_files(folder: Path) -> set[str]:
    """Those that the last run into this folder says that it made."""
    try:
        names = json.loads((folder / "results.json").read_bytes())["files"]
        return {name for name in names if re.fullmatch(r"(trials/)?\w[\w.]*\.(csv|png|json)", name)}
    except (OSError, ValueError, LookupError, TypeError):
        return set()


def comparison(results: Results, methods: Sequence[str]) -> str:
    """A Markdown table of these methods in every cell, and of their times."""
    rows = [["P80 in cm (share solved)", *methods], ["---"] * (1 + len(methods))]
    for cell in dict.fromkeys(cell for cells in experiments(results.experiments).values() for cell in cells):
        found = (results.accuracy.of(method, cell) for method in methods)
        figures = (f"{100 * errors.percentile(80):.1f} ({errors.solved:.0%})" for errors in found)
        rows.append([Path(file_name(cell)).stem.replace("_", " "), *figures])
    for dimensions in (2, 3) if results.timing else ():
        times = (f"{1000 * results.timing[dimensions, 'single', method][0]:.3g} ms" for method in methods)
        rows.append([f"{dimensions}d, time for one fix", *times])
    return "\n".join(f"| {' | '.join(row)} |" for row in rows)


def _tables(results: Results) -> Iterator[tuple[str, list[Row]]]:
    yield "claims", [{**asdict(claim), "reproduced": claim.reproduced} for claim in claims(results)]
    yield "accuracy", list(_accuracy(results))
    for name, curves, columns, along in (
        ("coverage", results.coverage, ("attitude", "method", "fov_deg", "share"), coverage.FOVS_DEG),
        ("leds", results.solvable, ("method", "leds", "solved"), coverage.LED_COUNTS),
        ("timing", results.timing, ("mode", "method", "leds", "seconds"), timing.LED_COUNTS),
    ):
        yield name, _long(curves, ("dimensions", *columns), along)


def _accuracy(results: Results) -> Iterator[Row]:
    for experiment, cells in experiments(results.experiments).items():
        for cell in cells:
            for method in METHODS:
                errors = results.accuracy.of(method, cell)
                yield {
                    "experiment": experiment,
                    "dimensions": cell.dimensions,
                    "offset_m": cell.offset,
                    "image_noise_px": cell.image_noise,
                    "fault": cell.fault,
                    "model_error": cell.model_error,
                    "fault_strength": faults.strength(cell) if cell.fault else 0.0,
                    "method": method,
                    "solved": errors.solved,
                    "mean_m": errors.mean,
                    **{f"p{percent}_m": errors.percentile(percent) for percent in (50, 80, 95)},
                    "share_over_1m": errors.large,
                    "trials": file_name(felt_by(method, cell)),
                }


def _long(curves: dict[Any, Any], columns: tuple[str, ...], along: tuple[int, ...]) -> list[Row]:
    """A row for every point of every curve: its key, then x and y."""
    return [dict(zip(columns, (*key, x, y))) for key, curve in curves.items() for x, y in zip(along, curve)]


def _plain(cell: Any) -> Any:
    if isinstance(cell, float):
        return float(f"{cell:.6g}") if math.isfinite(cell) else None
    return cell
