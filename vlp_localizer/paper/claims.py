"""Every number that the paper's simulation section states, beside ours."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from vlp_localizer.model.options import Options
from vlp_localizer.paper.accuracy import DIMENSIONS, FINE_OFFSETS, IMAGE_NOISES, Accuracy
from vlp_localizer.paper.coverage import ATTITUDES, FOVS_DEG, required
from vlp_localizer.paper.methods import REQUIRED
from vlp_localizer.paper.results import Results
from vlp_localizer.paper.setting import Setting

_TOLERANCE = 0.25
"""The paper's "about" is read off plots: within this share counts as reproduced."""
_NAMES = {
    **{"rssr": "RSSR", "pnp": "PnP", "ca-rssr": "CA-RSSR", "eca-rssr": "eCA-RSSR"},
    **{"basic": "basic eCA-RSSR", "compensated": "compensated eCA-RSSR"},
}
# Method, dimensions, offset in cm, relation, the paper's figure.
_OFFSET_P80 = (
    *(("ca-rssr", 2, offset, "about", cm) for offset, cm in ((0, 5), (1, 6), (3, 9), (6, 14))),
    *(("basic", 2, offset, "about", cm) for offset, cm in ((0, 4), (1, 4), (3, 4), (6, 8))),
    ("compensated", 2, 20, "about", 10),
    ("compensated", 3, 20, "about", 15),
)
_TILT_P80 = (
    *(("basic", 2, 1, "about", 4), ("basic", 3, 1, "about", 4)),
    *(("ca-rssr", 2, 1, "about", 6), ("ca-rssr", 3, 1, "about", 5)),
    *(("compensated", 2, 10, "about", 6), ("compensated", 3, 10, "about", 8)),
    *(("ca-rssr", 2, 10, "over", 20), ("ca-rssr", 3, 10, "about", 15)),
    *(("pnp", 2, 1, "about", 11), ("pnp", 3, 1, "about", 13)),
)
_WORST_MEAN = (
    *(("basic", 2, 1, "under", 5), ("basic", 3, 1, "under", 5)),
    *(("ca-rssr", 2, 1, "about", 4), ("ca-rssr", 3, 1, "about", 14)),
    *(("pnp", 2, 1, "over", 20), ("pnp", 3, 1, "over", 20)),
)
_WORST_LARGE = (
    *(("basic", 2, 1, "exactly", 0), ("compensated", 2, 10, "exactly", 0)),
    *(("basic", 3, 1, "under", 0.3), ("compensated", 3, 10, "under", 0.7), ("pnp", 2, 1, "about", 5.8)),
    *(("ca-rssr", 2, offset, "under", 0.5) for offset in (1, 10)),
    *(("ca-rssr", 3, offset, "about", 4.5) for offset in (1, 10)),
)
_COVERAGE_LEADS = (
    (2, "ca-rssr", 0),
    (2, "pnp", 15),
    (2, "rssr", 50),
    (3, "ca-rssr", 30),
    (3, "rssr", 60),
    (3, "pnp", 15),
)


@dataclass(frozen=True)
class Claim:
    experiment: str
    subject: str
    relation: str
    """about, over, under or exactly."""
    paper: float
    ours: float
    unit: str

    @property
    def reproduced(self) -> bool:
        if self.relation == "about":
            return bool(abs(self.ours - self.paper) <= _TOLERANCE * self.paper)
        if self.relation == "exactly":
            return bool(round(self.ours, 2) == self.paper)
        return bool(self.ours > self.paper if self.relation == "over" else self.ours < self.paper)


def claims(results: Results) -> list[Claim]:
    accuracy = results.accuracy
    rows = {  # Generators, so that only those of the experiments that ran are worked out.
        "leds": _led_counts(results),
        "coverage": _coverage(results),
        "offset": _p80(accuracy, "Offset", _OFFSET_P80),
        "tilt": _tilt(accuracy),
        "image_noise": _image_noise(accuracy),
        "compensation": _compensation(accuracy),
        "time": _times(results),
    }
    return [claim for name in results.experiments for claim in rows.get(name, ())]


def markdown(rows: list[Claim]) -> str:
    lines = ["| Experiment | Figure | Paper | Ours | Reproduced |", "|---|---|---|---|---|"]
    for row in rows:
        paper = f"{row.relation} {row.paper:g} {row.unit}".removeprefix("exactly ")
        cells = (
            row.experiment,
            row.subject,
            paper,
            f"{row.ours:.3g} {row.unit}",
            "yes" if row.reproduced else "no",
        )
        lines.append("| " + " | ".join(cell.strip() for cell in cells) + " |")
    return "\n".join(lines)


def break_even(accuracy: Accuracy, dimensions: int) -> float:
    """The offset in metres from which the basic algorithm's P80 is 10 % above the compensated one's."""
    cells = [Setting(dimensions, offset) for offset in FINE_OFFSETS]
    basic, compensated = (
        np.array([accuracy.of(method, cell).percentile(80) for cell in cells])
        for method in ("basic", "compensated")
    )
    return float(np.interp(1.1, np.maximum.accumulate(basic / compensated), FINE_OFFSETS))


def _led_counts(results: Results) -> Iterator[Claim]:
    for method, counts in REQUIRED.items():
        for dimensions, count in zip(DIMENSIONS, counts):
            ours = required(results.solvable[dimensions, method])
            yield Claim("LEDs required", f"{_NAMES[method]}, {dimensions}D", "exactly", count, ours, "")


def _coverage(results: Results) -> Iterator[Claim]:
    def shares(dimensions: int, method: str, attitude: str = "upright") -> np.ndarray:
        return 100 * results.coverage[dimensions, attitude, method][FOVS_DEG.index(40) :]

    for attitude, dimensions in product(ATTITUDES, DIMENSIONS):
        subject = f"eCA-RSSR, {dimensions}D, {attitude}, least from 40° to 80°"
        yield Claim("Coverage", subject, "over", 80, shares(dimensions, "eca-rssr", attitude).min(), "%")
    for dimensions, method, lead in _COVERAGE_LEADS:
        ours = (shares(dimensions, "eca-rssr") - shares(dimensions, method)).max()
        subject = f"greatest lead over {_NAMES[method]}, {dimensions}D, upright"
        yield Claim("Coverage", subject, "over" if lead else "exactly", lead, ours, "points")


def _p80(
    accuracy: Accuracy, experiment: str, table: Iterable[tuple[str, int, int, str, int]]
) -> Iterator[Claim]:
    for method, dimensions, cm, relation, paper in table:
        ours = 100 * accuracy.of(method, Setting(dimensions, cm / 100)).percentile(80)
        yield Claim(experiment, f"P80, {_subject(method, dimensions, cm)}", relation, paper, ours, "cm")


def _tilt(accuracy: Accuracy) -> Iterator[Claim]:
    yield from _p80(accuracy, "Tilt", _TILT_P80)
    for dimensions in DIMENSIONS:
        ours, ideal = (
            accuracy.of(method, Setting(dimensions)).percentile(80) for method in ("basic", "rssr-ideal")
        )
        yield Claim("Tilt", f"P80, eCA-RSSR over ideal RSSR, {dimensions}D", "under", 1, ours / ideal, "")


def _image_noise(accuracy: Accuracy) -> Iterator[Claim]:
    def sweep(method: str, dimensions: int, cm: float, field: str) -> np.ndarray:
        cells = (Setting(dimensions, cm / 100, noise) for noise in IMAGE_NOISES)
        return 100 * np.array([getattr(accuracy.of(method, cell), field) for cell in cells])

    for name, field, unit, rows in (
        ("mean", "mean", "cm", _WORST_MEAN),
        ("share over 1 m", "large", "%", _WORST_LARGE),
    ):
        for method, dimensions, cm, relation, figure in rows:
            subject = f"worst {name}, {_subject(method, dimensions, cm)}"
            yield Claim(
                "Image noise", subject, relation, figure, sweep(method, dimensions, cm, field).max(), unit
            )
    for dimensions in DIMENSIONS:
        lead = (
            sweep("ca-rssr", dimensions, 10, "mean") - sweep("compensated", dimensions, 10, "mean")
        ).mean()
        yield Claim(
            "Image noise", f"mean, CA-RSSR less eCA-RSSR, {dimensions}D, 10 cm", "about", 15, lead, "cm"
        )


def _compensation(accuracy: Accuracy) -> Iterator[Claim]:
    paper_cm = 100 * Options.compensation_threshold
    for dimensions in DIMENSIONS:
        subject = f"offset at which it gains 10 %, {dimensions}D"
        yield Claim("Compensation", subject, "about", paper_cm, 100 * break_even(accuracy, dimensions), "cm")


def _times(results: Results) -> Iterator[Claim]:
    for dimensions in DIMENSIONS:
        basic, slow = (results.timing[dimensions, "single", method][0] for method in ("basic", "ca-rssr"))
        yield Claim(
            "Time", f"one fix, basic eCA-RSSR over CA-RSSR, {dimensions}D", "about", 0.1, basic / slow, ""
        )


def _subject(method: str, dimensions: int, cm: float) -> str:
    return f"{_NAMES[method]}, {dimensions}D" + ("" if method == "pnp" else f", {cm:g} cm")
