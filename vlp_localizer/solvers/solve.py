"""One signature for every method."""

from __future__ import annotations

import numpy as np

from vlp_localizer.model.observation import Observation
from vlp_localizer.model.options import Options
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.outliers import search
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.solutions import Solutions
from vlp_localizer.solvers.verdict import decide


def solve(
    observation: Observation, receiver: Receiver, options: Options, up: Array | None = None
) -> Solutions:
    out = Solutions.unsolved(observation.ids, lambda solutions, index: solutions.status[index].value)
    with np.errstate(all="ignore"):
        problem = Problem.of(observation, receiver, options, up)
        if problem.seen.size:
            out.method[:] = np.where(problem.heard.sum(1) >= 3, "eca-rssr/basic", "pnp")
            decide(problem, search(problem), out, np.arange(len(problem)))
    return out
