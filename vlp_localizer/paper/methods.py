"""The methods that are compared: trials in, (N, 3) camera positions out, NaN where there is no answer.

All but `refined` are the bare estimators, without the checks of `solvers.solve`, so their large errors count.
In 2D only RSSR and CA-RSSR are told the height.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vlp_localizer.model.options import Options
from vlp_localizer.model.types import Array
from vlp_localizer.paper.setting import LENS, Setting, Trials, tilts
from vlp_localizer.paper.sqpnp import sqpnp
from vlp_localizer.solvers import ca_rssr, eca_rssr, pnp, rssr
from vlp_localizer.solvers.bound import cramer_rao
from vlp_localizer.solvers.hypotheses import hypothesize
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.solve import solve
from vlp_localizer.solvers.starts import strengths, triples
from vlp_localizer.solvers.triangle import choose_triple

Method = Callable[[Trials, Setting, np.random.Generator], Array]
REQUIRED = {"rssr": (4, 5), "pnp": (4, 4), "ca-rssr": (3, 5), "eca-rssr": (3, 3)}
"""The paper's count of LEDs for 2D and for 3D."""
_PERTURBATION_DEG = 5.0
_EXACT_ANGLE = 1e-5
"""Radians: the standard deviation that stands for an attitude known exactly."""


def _problem(trials: Trials, setting: Setting, method: str = "eca-rssr") -> Problem:
    height = 0.0 if setting.dimensions == 2 and method in ("rssr", "ca-rssr") else None
    options = Options(method, height=height, height_sigma=1e-5, tilt_sigma_deg=np.degrees(_EXACT_ANGLE))
    return Problem.of(trials.observation, setting.receiver, options, None)


def _placed(count: int, rows: Array, positions: Array) -> Array:
    placed = np.full((count, 3), np.nan)
    placed[rows] = positions
    return placed


def _rssr(trials: Trials, setting: Setting, believed: Array) -> Array:
    problem = _problem(trials, setting, "rssr")
    problem = replace(problem, rig=replace(problem.rig, yaw_information=_EXACT_ANGLE**-2), up=believed[:, 2])
    rows = np.flatnonzero(problem.heard.sum(1) >= REQUIRED["rssr"][setting.dimensions - 2])
    found = hypothesize(problem[rows], rssr.starts(problem[rows], believed[rows]))
    found = found[found.best()]
    return _placed(len(problem), rows[found.epochs], found.positions)


def rssr_ideal(trials: Trials, setting: Setting, rng: np.random.Generator) -> Array:
    return _rssr(trials, setting, trials.rotations)


def rssr_portable(trials: Trials, setting: Setting, rng: np.random.Generator) -> Array:
    return _rssr(trials, setting, tilts(rng, len(trials.rotations), _PERTURBATION_DEG) @ trials.rotations)


def p3p(trials: Trials, setting: Setting, rng: np.random.Generator) -> Array:
    problem, is_triangle = pnp.triangle_first(_problem(trials, setting))
    rows = np.flatnonzero(is_triangle & (problem.seen.sum(1) >= pnp.NEEDED))
    return _placed(len(problem), rows, pnp.p3p_and_fourth(problem[rows])[1])


def strong_pnp(trials: Trials, setting: Setting, rng: np.random.Generator) -> Array:
    return sqpnp(trials.observation, LENS.matrix)


def camera_assisted(trials: Trials, setting: Setting, rng: np.random.Generator) -> Array:
    problem = _problem(trials, setting, "ca-rssr")
    rows = np.flatnonzero(problem.heard.sum(1) >= ca_rssr.needed(problem))
    return _placed(len(problem), rows, ca_rssr.ca_rssr(problem[rows], np.zeros(len(rows)))[1])


def basic(trials: Trials, setting: Setting, rng: np.random.Generator) -> Array:
    return eca_rssr.basic(trials.observation, setting.photodiode)[1]


def compensated(trials: Trials, setting: Setting, rng: np.random.Generator) -> Array:
    problem = _problem(trials, setting)
    corners, is_triangle = choose_triple(problem.positions, strengths(problem))
    three = triples(problem, corners[is_triangle], None)
    return _placed(len(problem), is_triangle, eca_rssr.closed_form(three, True)[1])


def refined(trials: Trials, setting: Setting, rng: np.random.Generator) -> Array:
    return solve(trials.observation, setting.receiver, Options()).positions


def bound(trials: Trials, setting: Setting, rng: np.random.Generator) -> Array:
    """The truth, plus an error drawn from each pose's Cramér-Rao bound."""
    covariances = cramer_rao(
        trials.observation, setting.receiver, Options(), trials.rotations, trials.positions
    )
    noise = rng.normal(size=(len(covariances), 3, 1))
    return trials.positions + (np.linalg.cholesky(covariances[:, :3, :3]) @ noise)[..., 0]


METHODS: dict[str, Method] = {
    "rssr-ideal": rssr_ideal,
    "rssr-portable": rssr_portable,
    "pnp": p3p,
    "sqpnp": strong_pnp,
    "ca-rssr": camera_assisted,
    "basic": basic,
    "compensated": compensated,
    "refined": refined,
    "bound": bound,
}
