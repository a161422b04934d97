"""The solvers beside PoseLib's P3P and OpenCV's SQPnP, on the paper's room with all five LEDs in view."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import poselib

from benchmarks.timing import Row, side_by_side
from vlp_localizer.model.observation import Observation
from vlp_localizer.model.options import Options
from vlp_localizer.paper.setting import LENS, Setting, draw
from vlp_localizer.paper.sqpnp import sqpnp_one
from vlp_localizer.solvers.ca_rssr import ca_rssr
from vlp_localizer.solvers.eca_rssr import basic
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.solve import solve

BATCH, SINGLES = 2000, 40
MAP_SIGMA = 0.005


def run() -> list[Row]:
    receiver, options, rng = Setting().receiver, Options(), np.random.default_rng(0)
    photodiode = Setting().photodiode
    batch = draw(Setting(), 3 * BATCH, rng).observation
    batch = batch[np.flatnonzero(batch.seen.all(1))[:BATCH]]
    # A site file's default map error, which costs the refinement time.
    batch = replace(
        batch,
        positions=batch.positions + rng.normal(0, MAP_SIGMA, batch.positions.shape),
        position_sigmas=batch.position_sigmas + MAP_SIGMA,
    )
    singles = [batch[index : index + 1] for index in range(SINGLES)]
    floor = draw(Setting(2), 5 * SINGLES, rng).observation
    on_floor = [floor[index : index + 1] for index in np.flatnonzero(floor.seen.all(1))[:SINGLES]]
    assert len(on_floor) == SINGLES
    triples = [(one.bearings[0, :3].copy(), one.positions[0, :3].copy()) for one in singles]
    views = [(one.positions[0], LENS.project(one.bearings[0]), LENS.matrix) for one in singles]

    def ca(one: Observation, options: Options = options) -> object:
        with np.errstate(all="ignore"):
            return ca_rssr(Problem.of(one, receiver, options, None), np.zeros(1))

    jobs = [
        _each(lambda triple: poselib.p3p(*triple), triples),
        _each(lambda view: sqpnp_one(*view), views),
        _each(ca, singles),
        _each(partial(ca, options=Options(height=0.0)), on_floor),
        _each(lambda one: basic(one, photodiode), singles),
        _each(lambda one: solve(one, receiver, options).fix(0, 0), singles),
        lambda: basic(batch, photodiode),
        lambda: solve(batch, receiver, options),
    ]
    micros = 1e6 * np.array(side_by_side(jobs, 0.5)) / ([SINGLES] * 6 + [len(batch)] * 2)
    p3p, sqpnp, ca_one, ca_floor, basic_one, refined_one, basic_batch, refined_batch = micros
    return [
        Row("Basic eCA-RSSR, per fix in a batch", basic_batch, "µs", "poselib.p3p", p3p, 1.0),
        Row("Basic eCA-RSSR, one fix", basic_one, "µs", "CA-RSSR in 3D", ca_one, 0.1),
        Row("Basic eCA-RSSR, one fix", basic_one, "µs", "CA-RSSR in 2D", ca_floor, 0.1),
        Row("Refined, one fix", refined_one, "µs", "SQPnP with LM", sqpnp, 10.0),
        Row("Refined, per fix in a batch", refined_batch, "µs", "SQPnP with LM", sqpnp, 1.0),
    ]


def _each(work: Callable, inputs: Sequence) -> Callable[[], object]:
    return lambda: [work(item) for item in inputs]
