"""The trials of one cell as CSV: the true pose, what was measured, and each method's answer."""

from __future__ import annotations

import json
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from vlp_localizer.model.types import Array
from vlp_localizer.paper.setting import IMAGES, LEDS, LENS, RSS_SIGMA, Setting, Trials

_COLUMNS = {
    "x, y, z": "the camera's true position in the room, in metres, with z up",
    "qx, qy, qz, qw": "its true rotation, from the optical frame (x right, y down, z ahead) to the room",
    "uN, vN": "the noisy pixel of LED N, not clipped to the picture's size; nan if it is out of view",
    "rssN": "its noisy RSS, or nan; ideally cos(at the LED) * cos(at the photodiode) / metres^2",
    "METHOD_x, METHOD_y, METHOD_z": "that method's answer, or nan; in 2D only x and y are scored",
}


def describe_trials(folder: Path) -> None:
    """What is needed to use the files without this package."""
    setting = {
        "files": "named by dimensions, the photodiode's offset along the camera's x, image noise and fault",
        "columns": _COLUMNS,
        "leds": dict(zip(map(str, LEDS.ids), LEDS.positions.tolist())),
        "facing": "the LEDs straight down, and the photodiode along the camera's z",
        "camera_matrix": LENS.matrix.tolist(),
        "distortion": "none",
        "image_noise": f"pixels in one picture; each u and v is the mean of {IMAGES} pictures",
        "rss_relative_sigma": RSS_SIGMA,
        "fov_deg": Setting.fov_deg,
    }
    (folder / "trials/setting.json").write_text(json.dumps(setting, indent=1) + "\n", encoding="utf-8")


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
