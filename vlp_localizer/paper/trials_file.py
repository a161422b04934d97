"""The trials of one cell as CSV: the true pose, what was measured, and each method's answer."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from vlp_localizer.model.types import Array
from vlp_localizer.paper.setting import LEDS, LENS, Setting, Trials


def file_name(cell: Setting) -> str:
    fault = f"_{cell.fault}_{100 * cell.model_error:g}pc" if cell.fault else ""
    return f"trials/{cell.dimensions}d_{100 * cell.offset:g}cm_{cell.image_noise:g}px{fault}.csv"


def append_trials(folder: Path, cell: Setting, trials: Trials, answers: Mapping[str, Array]) -> None:
    bearings, path = trials.observation.bearings, folder / file_name(cell)
    pixels = (bearings / bearings[..., 2:]) @ LENS.matrix[:2].T
    measured = np.dstack([pixels, trials.observation.rss]).reshape(len(bearings), -1)
    turns = Rotation.from_matrix(trials.rotations).as_quat()
    names = ["x", "y", "z", "qx", "qy", "qz", "qw"]
    names += [f"{quantity}{led}" for led in LEDS.ids for quantity in ("u", "v", "rss")]
    names += [f"{method}_{axis}" for method in answers for axis in "xyz"]
    path.parent.mkdir(exist_ok=True)
    with path.open("a", encoding="utf-8") as stream:
        rows = np.hstack([trials.positions, turns, measured, *answers.values()])
        np.savetxt(stream, rows, "%.9g", ",", header="" if stream.tell() else ",".join(names), comments="")
