"""The campaign's figures, by kind of fault."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from campaign.cases import KINDS, Case
from campaign.trial import GROSS, RIGHT

ALLOWED = 1e-3
"""Share of poses that may lie outside their radius."""
_STEADY_FRAMES = 10  # Right poses in a row that count as having recovered.


@dataclass(frozen=True)
class Outcome:
    case: Case
    frames: np.recarray
    settled: float
    crash: str = ""

    @property
    def recovery(self) -> float:
        """Seconds from the end of the fault until the pose is right for a second. Infinite if it never is."""
        after = self.frames[self.frames.seconds >= self.settled]
        runs = np.convolve(after.right, np.ones(_STEADY_FRAMES), "valid") if len(after) else np.zeros(0)
        starts = after.seconds[np.flatnonzero(runs == _STEADY_FRAMES)]
        return starts[0] - self.settled if len(starts) else np.inf


def joined(outcomes: Sequence[Outcome]) -> np.recarray:
    return np.concatenate([outcome.frames for outcome in outcomes]).view(np.recarray)


def passed(outcomes: Sequence[Outcome]) -> bool:
    frames, crashed = joined(outcomes), any(outcome.crash for outcome in outcomes)
    return not crashed and not frames.gross.any() and frames.outside.sum() <= ALLOWED * frames.ok.sum()


def report(outcomes: Sequence[Outcome], failures: int) -> Iterator[str]:
    yield f"outside: poses outside their radius. gross: also over {GROSS} m off. right: within {RIGHT} m."
    yield "apart: frames in which no sensor could know; they count as neither outside, gross nor right."
    yield "held: share with a pose, from the first one on. recover: median and 90th percentile, in seconds."
    yield from _table(
        "kind", sorted(outcomes, key=lambda one: KINDS.index(one.case.kind)), lambda case: case.kind
    )
    by_layout = sorted(outcomes, key=lambda one: (one.case.layout, _motion(one.case)))
    yield from _table("layout", by_layout, lambda case: case.layout)
    if healthy := [outcome for outcome in by_layout if outcome.case.kind == "healthy"]:
        yield from _table("healthy", healthy, lambda case: f"{case.layout}, {_motion(case)}")
        frames = joined(healthy)
        radii = {n: frames.radius[frames.ok & (np.minimum(frames.lamps, 6) == n)] for n in range(7)}
        medians = (f"{n}: {100 * np.median(values):.1f} cm" for n, values in radii.items() if len(values))
        yield f"\nMedian radius of healthy drives by lamps in view (6 is 6 or more): {', '.join(medians)}"
    yield from _table("", outcomes, lambda case: "all")
    failed = [outcome for outcome in outcomes if outcome.crash or outcome.frames.outside.any()]
    failed.sort(
        key=lambda one: (bool(one.crash), one.frames.gross.sum(), one.frames.outside.sum()), reverse=True
    )
    yield f"\n{len(failed)} of {len(outcomes)} drives have a pose outside its radius, or crashed."
    for outcome in failed[:failures]:
        case, frames = outcome.case, outcome.frames
        worst = frames.error[frames.outside].max(initial=0)
        what = (
            outcome.crash
            or f"{frames.outside.sum()} outside, {frames.gross.sum()} gross, worst {worst:.2f} m"
        )
        yield f"  python -m campaign --replay {case.kind}:{case.seed}  # {case}: {what}"


def _motion(case: Case) -> str:
    return " + ".join(sorted(case.sensors & {"odometry", "imu"})) or "no motion"


def _table(title: str, outcomes: Sequence[Outcome], name_of: Callable[[Case], str]) -> Iterator[str]:
    groups = defaultdict(list)
    for outcome in outcomes:
        groups[name_of(outcome.case)].append(outcome)
    headings = ("drives", "frames", "outside", "per 1000", "gross", "apart", "pose %", "held %", "right %")
    yield f"\n{title:26}{''.join(f'{heading:>9}' for heading in headings)}  recover"
    for name, group in groups.items():
        frames = joined(group)
        outside, poses, known = frames.outside.sum(), frames.ok.sum(), ~frames.apart
        since_first = sum(np.maximum.accumulate(outcome.frames.ok).sum() for outcome in group)
        counts = (
            len(group),
            len(frames),
            outside,
            f"{1000 * outside / max(poses, 1):.2f}",
            frames.gross.sum(),
        )
        shares = ((poses, len(frames)), (poses, since_first), (frames.right[known].sum(), known.sum()))
        cells = (
            *counts,
            frames.apart.sum(),
            *(f"{100 * part / max(whole, 1):.1f}" for part, whole in shares),
        )
        times = np.sort([outcome.recovery for outcome in group])[[len(group) // 2, len(group) * 9 // 10]]
        recover = ", ".join(f"{time:.1f}" if np.isfinite(time) else "never" for time in times)
        yield f"{name:26}{''.join(f'{cell:>9}' for cell in cells)}  {recover}"
