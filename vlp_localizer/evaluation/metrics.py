"""Errors of an estimated trajectory, against a truth that is interpolated to the estimate's times."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtri

from vlp_localizer.model.fix import NO_HEADING
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.types import SECOND, Array, InputError

PERCENTILES = (50, 80, 95)
_GAP_STEPS = 5  # The truth is not interpolated across more than this many of its usual steps...
_SHORTEST_GAP = 0.5  # ...unless that is under this many seconds.
_ROWS = {
    "position_m": ("position, cm", 100.0),
    "horizontal_m": ("horizontal, cm", 100.0),
    "yaw_deg": ("yaw, degrees", 1.0),
    "protection_radius_m": ("radius, cm", 100.0),
}


@dataclass(frozen=True, eq=False)
class Comparison:
    """The N estimated poses for which there is truth."""

    estimate: Trajectory
    truth: Trajectory
    covariances: Array | None  # (N, 6, 6)
    without_truth: int
    radii: Array | None = None
    """(N,) protection radii. NaN: none was given."""

    @property
    def offsets(self) -> Array:
        """(N, 3) metres from the truth to the estimate."""
        return self.estimate.positions - self.truth.positions

    @property
    def position(self) -> Array:
        return np.linalg.norm(self.offsets, axis=1)

    @property
    def horizontal(self) -> Array:
        return np.linalg.norm(self.offsets[:, :2], axis=1)

    @property
    def yaw_deg(self) -> Array:
        """(N,) size of the turn about the vertical. NaN where the covariance says that yaw is unobserved."""
        turn = self.estimate.rotations @ self.truth.rotations.transpose(0, 2, 1)
        yaw = np.abs(np.degrees(np.arctan2(turn[:, 1, 0] - turn[:, 0, 1], turn[:, 0, 0] + turn[:, 1, 1])))
        if self.covariances is not None:
            yaw[self.covariances[:, 5, 5] >= NO_HEADING] = np.nan
        return yaw

    def share_inside(self, axes: int) -> float | None:
        """Of errors in the first 2 or 3 axes that lie in the reported 95 % region. None without any."""
        if self.covariances is None:
            return None
        blocks = np.nan_to_num(self.covariances[:, :axes, :axes], posinf=0.0, neginf=0.0)
        variances, directions = np.linalg.eigh(blocks)
        stated = variances[:, 0] > 0
        if not stated.any():
            return None
        along = (self.offsets[stated, None, :axes] @ directions[stated])[:, 0]
        return float(np.mean((along**2 / variances[stated]).sum(1) <= chdtri(axes, 0.05)))


def compare(
    estimate: Trajectory, truth: Trajectory, covariances: Array | None = None, radii: Array | None = None
) -> Comparison:
    """Poses outside the truth's span, or in one of its gaps, are left out and counted."""
    if not len(estimate) or not len(truth):
        raise InputError(f"the {'truth' if len(estimate) else 'estimate'} holds no poses")
    known = truth.covers(estimate.stamps) & ~_in_gap(truth.stamps, estimate.stamps)
    if not known.any():
        raise InputError(
            f"the truth has no poses at the estimate's times: the estimate runs {_span(estimate)} "
            f"and the truth {_span(truth)}. Are they of one run, and on one clock?"
        )
    kept = estimate[known]
    stated, bounds = (None if values is None else values[known] for values in (covariances, radii))
    return Comparison(kept, truth.sample(kept.stamps), stated, int((~known).sum()), bounds)


def started_on(odometry: Trajectory, truth: Trajectory) -> Trajectory:
    """`odometry`, moved as a whole so that it begins on the truth. What is left is its drift."""
    both = compare(odometry, truth)
    shift = both.truth.pose(0) @ both.estimate.pose(0).inverse()
    return Trajectory(odometry.stamps, shift.rotation @ odometry.rotations, shift.apply(odometry.positions))


def summary(comparison: Comparison) -> dict[str, Any]:
    """Plain numbers, ready for JSON."""
    stamps = comparison.estimate.stamps
    return {
        "poses": len(stamps),
        "without_truth": comparison.without_truth,
        "duration_s": int(stamps[-1] - stamps[0]) / SECOND,
        "longest_gap_s": int(np.diff(stamps).max(initial=0)) / SECOND,
        "position_m": _spread(comparison.position),
        "horizontal_m": _spread(comparison.horizontal),
        "yaw_deg": _spread(comparison.yaw_deg),
        "inside_95": comparison.share_inside(3),
        "inside_95_horizontal": comparison.share_inside(2),
        "protection_radius_m": None if comparison.radii is None else _spread(comparison.radii),
        **_beyond_radius(comparison),
    }


def report(comparison: Comparison) -> str:
    figures = summary(comparison)
    lines = ["{poses} poses in {duration_s:.1f} s, at most {longest_gap_s:.2f} s apart".format(**figures)]
    if comparison.without_truth:
        lines[0] += f"; {comparison.without_truth} more have no truth"
    lines.append(
        f"{'error':<16}" + "".join(f"{name:>9}" for name in (*(f"P{p}" for p in PERCENTILES), "max", "RMS"))
    )
    for key, (label, scale) in _ROWS.items():
        if figures[key] is not None:
            lines.append(
                f"{label:<16}" + "".join(f" {value * scale:8.2f}" for value in figures[key].values())
            )
    shares = {"in 3D": figures["inside_95"], "horizontally": figures["inside_95_horizontal"]}
    stated = [f"{100 * share:.1f} % {where}" for where, share in shares.items() if share is not None]
    if stated:
        lines.append(f"inside the reported 95 % region: {', '.join(stated)}")
    if (share := figures["outside_radius_share"]) is not None:
        lines.append(
            f"outside the protection radius: {figures['outside_radius']} poses, {1000 * share:.1f} in 1,000"
        )
    return "\n".join(lines)


def _beyond_radius(comparison: Comparison) -> dict[str, float | None]:
    if comparison.radii is None or np.isnan(comparison.radii).all():
        return {"outside_radius": None, "outside_radius_share": None}
    count = int((comparison.horizontal > comparison.radii).sum())
    return {"outside_radius": count, "outside_radius_share": count / int(np.isfinite(comparison.radii).sum())}


def _spread(errors: Array) -> dict[str, float] | None:
    errors = errors[~np.isnan(errors)]
    if not len(errors):
        return None
    figures = {f"p{p}": float(np.percentile(errors, p)) for p in PERCENTILES}
    return figures | {"max": float(errors.max()), "rms": float(np.sqrt(np.mean(errors**2)))}


def _in_gap(known: Array, stamps: Array) -> Array:
    if len(known) < 2:
        return np.zeros(len(stamps), bool)
    steps = np.diff(known)
    after = np.clip(np.searchsorted(known, stamps), 1, len(steps))
    longest = max(_GAP_STEPS * float(np.median(steps)), _SHORTEST_GAP * SECOND)
    return (steps[after - 1] > longest) & ~np.isin(stamps, known)


def _span(trajectory: Trajectory) -> str:
    return f"from {trajectory.stamps[0] / SECOND:.3f} to {trajectory.stamps[-1] / SECOND:.3f} s"
