"""The solvers beside PoseLib's P3P and OpenCV's SQPnP, on the paper's room with all five LEDs in view."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import poselib

from benchmarks.timing import Row, cpu_seconds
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
    triples = [(one.bearings[0, :3].copy(), one.positions[0, :3].copy()) for one in singles]
    views = [(one.positions[0], LENS.project(one.bearings[0]), LENS.matrix) for one in singles]

    def ca(one: Observation) -> object:
        with np.errstate(all="ignore"):
            return ca_rssr(Problem.of(one, receiver, options, None), np.zeros(1))

    p3p = _each(lambda triple: poselib.p3p(*triple), triples)
    sqpnp = _each(lambda view: sqpnp_one(*view), views)
    basic_batch = _each(lambda whole: basic(whole, photodiode), [batch]) / len(batch)
    basic_one = _each(lambda one: basic(one, photodiode), singles)
    refined_one = _each(lambda one: solve(one, receiver, options).fix(0, 0), singles)
    refined_batch = _each(lambda whole: solve(whole, receiver, options), [batch]) / len(batch)
    return [
        Row("Basic eCA-RSSR, per fix in a batch", basic_batch, "µs", "poselib.p3p", p3p, 1.0),
        Row("Basic eCA-RSSR, one fix", basic_one, "µs", "CA-RSSR in 3D", _each(ca, singles), 0.1),
        Row("Refined, one fix", refined_one, "µs", "SQPnP with LM", sqpnp, 10.0),
        Row("Refined, per fix in a batch", refined_batch, "µs", "SQPnP with LM", sqpnp, 1.0),
    ]


def _each(work: Callable, inputs: Sequence) -> float:
    """Mean microseconds of `work` on one of the inputs."""
    return 1e6 * cpu_seconds(lambda: [work(item) for item in inputs], budget=0.5) / len(inputs)
