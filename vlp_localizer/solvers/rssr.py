"""RSSR: the position of a photodiode of known tilt, from the ratios of all the RSS that it hears.

Three LEDs do at a known height and four without, where the geometry leaves one answer. The heading is not
observed. With no bearings to check them, readings that scatter more than stated widen the covariance.
A calibrated `rss_scale` makes the level of the readings count as well.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.fit import invert
from vlp_localizer.solvers.hypotheses import RSS_PENALTY, Hypotheses, gate, hypothesize, penalties
from vlp_localizer.solvers.outliers import drop_readings
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.ratios import ratio_starts
from vlp_localizer.solvers.rig import Rig
from vlp_localizer.solvers.solutions import Solutions
from vlp_localizer.solvers.starts import Starts
from vlp_localizer.solvers.triangle import choose_triple, dot
from vlp_localizer.solvers.upright import levelling, turned
from vlp_localizer.solvers.verdict import decide

UNKNOWN_YAW_VARIANCE = np.pi**2 / 3
"""Of an angle that is uniform on the circle."""
_NOISE_FLOOR = 0.15
"""With no `rss_noise` given: the share of the strongest reading's error that every reading has."""
_WORST_SCATTER = 0.3
"""Relative RSS error beyond which the light model does not describe the room."""
_LEANING = np.cos(np.radians(0.5))
"""A photodiode that leans more than this hears differently as the base turns."""
_TRIAL_YAWS = np.arange(4) * np.pi / 2
_STRAY = 0.4
"""A reading of which this share is unexplained may be noise, and need not come from within the field."""
_UNSCALED_PENALTY = RSS_PENALTY
"""Ignoring a calibrated `rss_scale` is dropping one measurement."""
_FIELD_MARGIN_DEG = 5.0
_OUT_OF_FIELD_PENALTY = 10.0
"""For a place from which a heard LED is outside the field of view. It decides ties and refuses nothing."""


def needed(problem: Problem) -> int:
    """The fewest LEDs that can give a position."""
    return 4 if problem.rig.options.height is None else 3


def solve_rssr(problem: Problem, out: Solutions, slots: Array) -> None:
    """Writes each epoch's answer into `out`, at its index in `slots`. `problem.up` must be given."""
    diode = _at_photodiode(problem)
    found, photodiode = _search(diode), diode.rig.photodiode
    if photodiode.rss_scale > 0:
        scaled = replace(
            diode.copy(), rig=replace(diode.rig, gain_information=photodiode.rss_scale_sigma**-2)
        )
        scaled.log_rss[:] -= np.log(photodiode.rss_scale)
        # The ratios alone stay in the running, for a dimmed hall or RSS in another unit.
        found = _search(scaled) + replace(found, scores=found.scores + _UNSCALED_PENALTY)
    base = replace(diode, rig=Rig(Pose(), diode.rig.photodiode, diode.rig.options))
    decide(base, _without_heading(diode, found), out, slots)


def starts(problem: Problem, rotations: Array) -> Starts:
    """For a photodiode at the sensor's origin, which is turned by (N, 3, 3) map_from_sensor rotations."""
    height = problem.rig.options.height
    heights = None if height is None else height - rotations[:, 2] @ problem.rig.lever
    epochs, positions = ratio_starts(problem, heights)
    return epochs, rotations[epochs], positions


def _at_photodiode(problem: Problem) -> Problem:
    """The same problem, with the sensor frame at the photodiode and turned like the base."""
    assert problem.up is not None
    rig, mount = problem.rig, problem.rig.base_from_sensor
    x, y, z = mount.rotation @ rig.facing
    photodiode = replace(rig.photodiode, offset=(0.0, 0.0, 0.0), normal=(x, y, z))
    moved = Rig(Pose(position=mount.apply(rig.offset)), photodiode, rig.options, 1 / UNKNOWN_YAW_VARIANCE)
    diode = replace(problem.keeping(False, True), rig=moved, up=problem.up @ mount.rotation.T)
    if not photodiode.rss_noise:
        levels = np.where(diode.heard, diode.log_rss, -np.inf)
        diode.rss_weights[:] /= np.hypot(1, _NOISE_FLOOR * np.expm1(levels.max(1, keepdims=True) - levels))
    return diode


def _search(diode: Problem) -> Hypotheses:
    found = _attempt(diode, np.arange(len(diode)), diode.seen, diode.heard)
    best = found.best()
    doubtful = found.doubtful(best) | (found.costs[best] > gate(found.dof[best]))
    return drop_readings(diode, found, found.epochs[best][doubtful], _attempt)


def _attempt(problem: Problem, epochs: Array, seen: Array, heard: Array) -> Hypotheses:
    variants = problem[epochs].keeping(seen, heard)
    rows = np.flatnonzero(choose_triple(variants.positions, variants.heard * 1.0)[1])
    variants, epochs = variants[rows], epochs[rows]
    assert variants.up is not None
    owners, rotations, positions = starts(variants, levelling(variants.up))
    leaning = variants.up[owners] @ variants.rig.facing < _LEANING
    rows, yaws = (leaning[:, None] | (_TRIAL_YAWS == 0)).nonzero()
    begun = owners[rows], turned(rotations[rows], _TRIAL_YAWS[yaws]), positions[rows]
    found = hypothesize(variants, begun, unknowns=4 if problem.rig.gain_information else 5)
    own = variants[found.epochs]
    found = replace(found, epochs=epochs[found.epochs])
    # Beyond a little more than its mean, the cost is that of a fit which estimates the noise as well.
    knee = found.dof + 2
    scores = np.minimum(found.scores, knee * (1 + np.log(np.maximum(found.scores / knee, 1))))
    spokes = (own.positions - found.positions[:, None]) @ found.rotations
    direct = own.heard & (found.residuals[:, :-1, 2] > -_STRAY * own.rss_weights)
    cosines = np.where(direct, dot(spokes, own.rig.facing) / np.sqrt(dot(spokes, spokes)), 1).min(1)
    outside = cosines < np.cos(np.radians(own.rig.photodiode.fov_deg + _FIELD_MARGIN_DEG))
    scores = np.where(cosines > 0, scores + _OUT_OF_FIELD_PENALTY * outside, np.inf)
    penalty, vouched = penalties(problem, found)
    scatter = np.sqrt(found.costs / np.maximum(found.dof, 1)) / own.rss_weights.max(1)
    passed = np.isfinite(scores) & vouched & (found.passed | (scatter < _WORST_SCATTER))
    return replace(found, scores=scores + penalty, passed=passed)


def _without_heading(diode: Problem, found: Hypotheses) -> Hypotheses:
    """Hypotheses of the base with a heading of zero. It is anywhere on a circle around the photodiode."""
    assert diode.up is not None
    rig, up = diode.rig, diode.up[found.epochs]
    rise = up @ rig.lever
    circle = (rig.lever @ rig.lever - rise**2)[:, None, None] / 2 * np.diag([1.0, 1.0, 0.0])
    inflation = np.maximum(found.costs / np.maximum(found.dof, 1), 1)[:, None, None]
    spread = found.rotations @ invert(found.information)[:, :3, :3] @ found.rotations.transpose(0, 2, 1)
    along_map = np.zeros_like(found.information)
    along_map[:, :3, :3] = inflation * spread + circle
    along_map[:, 3:, 3:] = np.diag([np.radians(rig.options.tilt_sigma_deg) ** 2] * 2 + [UNKNOWN_YAW_VARIANCE])
    rotations = levelling(up)
    carry = np.kron(np.eye(2)[None], rotations)
    return replace(
        found,
        rotations=rotations,
        positions=found.positions + rise[:, None] * (0.0, 0.0, 1.0),
        information=invert(carry.transpose(0, 2, 1) @ along_map @ carry),
    )
