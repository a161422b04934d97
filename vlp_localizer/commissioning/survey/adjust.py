"""Sparse Gauss-Newton with a Cauchy loss, which also learns how noisy each kind of measurement is.

Nobody knows beforehand how good a robot's odometry is or how much it sways. Each kind's noise is therefore
scaled until its residuals match its share of the redundancy (Foerstner's variance component estimation).
That is what makes the reported uncertainty honest.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from vlp_localizer.commissioning.least_squares import factorize
from vlp_localizer.commissioning.survey.network import BIASES, Network
from vlp_localizer.commissioning.survey.residuals import Block, Datum, blocks
from vlp_localizer.model.types import Array

NOISE = {  # Where each kind's noise starts, and the least that is believed.
    "pixel": (2.0, 0.4),  # Times the receiver's pixel_sigma.
    "step": (0.02, 0.002),  # Metres after 1 m.
    "turn": (0.02, 0.001),  # Radians after 1 m or 1 rad.
    "height": (0.005, 0.001),
    "tilt": (0.005, 0.0003),
    "anchor": (1.0, 1.0),  # Times the site's position_sigma.
}
_CAUCHY_SIGMAS = 4.0
_PROBES = 6  # Random vectors with which the redundancy is estimated.
_LEAST_REDUNDANCY = 2.0
_SETTLED_METRES, _SETTLED_NOISE = 3e-4, 0.05
_DAMPING = 1e-12
_HALVINGS = 6
_COLUMNS_AT_ONCE = 60


@dataclass(frozen=True, eq=False)
class Fit:
    network: Network
    noise: Mapping[str, float]

    @classmethod
    def start(cls, network: Network) -> Fit:
        return cls(network, {kind: first for kind, (first, _) in NOISE.items()})


def adjust(fit: Fit, datum: Datum, rounds: int = 15, learn: bool = True) -> Fit:
    for _ in range(rounds):
        fit = Fit(fit.network.with_velocities(), fit.noise)
        system = _System(fit, datum)
        step = -system.solve(system.jacobian.T @ system.residuals)
        network = _descend(fit, datum, step)
        noise = system.learnt_noise(step) if learn else fit.noise
        moved = np.abs(network.points - fit.network.points).max()
        changed = max(abs(noise[kind] / fit.noise[kind] - 1.0) for kind in noise)
        fit = Fit(network, noise)
        if moved < _SETTLED_METRES and changed < _SETTLED_NOISE:
            break
    return fit


def point_variances(fit: Fit, datum: Datum) -> Array:
    """(M, 3) along the map's axes."""
    parts = _covariance_columns(fit, datum, np.arange(len(fit.network.points)))
    return np.concatenate([np.diagonal(part, -first) for first, part in parts]).reshape(-1, 3)


def joint_covariance(fit: Fit, datum: Datum, points: Array) -> Array:
    """(3 A, 3 A) of A points."""
    return np.concatenate([part for _, part in _covariance_columns(fit, datum, points)], axis=1)


def _covariance_columns(fit: Fit, datum: Datum, points: Array) -> Iterator[tuple[int, Array]]:
    system = _System(fit, datum)
    columns = (fit.network.first_point_column + 3 * points[:, None] + np.arange(3)).ravel()
    for first in range(0, len(columns), _COLUMNS_AT_ONCE):
        some = columns[first : first + _COLUMNS_AT_ONCE]
        units = np.zeros((system.jacobian.shape[1], len(some)))
        units[some, np.arange(len(some))] = 1.0
        yield first, system.solve(units)[columns]


class _System:
    """The normal equations at one fit, factorised."""

    def __init__(self, fit: Fit, datum: Datum) -> None:
        self._noise = fit.noise
        self._blocks = _whitened(fit.network, fit.noise, datum)
        weighted = [block.over(np.sqrt(1.0 + _excess(block))) for block in self._blocks]
        self.residuals = np.concatenate([block.values.ravel() for block in weighted])
        width = fit.network.first_bias_column + BIASES
        self.jacobian = sparse.vstack([_matrix(block, width) for block in weighted], format="csr")
        normal = (self.jacobian.T @ self.jacobian).tocsc()
        normal = (normal + sparse.diags(_DAMPING * normal.diagonal() + _DAMPING)).tocsc()
        # The biases touch every keyframe, which would ruin the sparse ordering, so they are solved apart.
        self._factor = factorize(normal[:-BIASES, :-BIASES])
        border = normal[:, -BIASES:].toarray()
        self._through = self._factor.solve(border[:-BIASES])
        self._corner = border[-BIASES:] - border[:-BIASES].T @ self._through

    def solve(self, right: Array) -> Array:
        biases = np.linalg.solve(self._corner, right[-BIASES:] - self._through.T @ right[:-BIASES])
        return np.concatenate([self._factor.solve(right[:-BIASES]) - self._through @ biases, biases])

    def learnt_noise(self, step: Array) -> dict[str, float]:
        """What the fit cannot absorb of random residuals is, on average, each row's redundancy."""
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (len(self.residuals), _PROBES))
        redundancy = ((probes - self.jacobian @ self.solve(self.jacobian.T @ probes)) ** 2).mean(1)
        after = self.residuals + self.jacobian @ step
        noise, first = dict(self._noise), 0
        for block in self._blocks:
            rows = slice(first, first + block.values.size)
            first = rows.stop
            if block.kind in NOISE and redundancy[rows].sum() > _LEAST_REDUNDANCY:
                squares = after[rows].reshape(block.values.shape) ** 2 * (1.0 + _excess(block))[:, None]
                ratio = np.minimum(squares, _CAUCHY_SIGMAS**2).sum() / redundancy[rows].sum()
                noise[block.kind] = max(noise[block.kind] * float(np.sqrt(ratio)), NOISE[block.kind][1])
        return noise


def _whitened(network: Network, noise: Mapping[str, float], datum: Datum) -> list[Block]:
    return [block.over(noise.get(block.kind, 1.0)) for block in blocks(network, datum) if len(block.values)]


def _excess(block: Block) -> Array:
    """(N,) such that the Cauchy weight is 1 / (1 + excess)."""
    return (block.values**2).sum(1) / _CAUCHY_SIGMAS**2 * block.robust


def _cost(network: Network, noise: Mapping[str, float], datum: Datum) -> float:
    return sum(
        _CAUCHY_SIGMAS**2 * np.log1p(_excess(block)).sum() if block.robust else (block.values**2).sum()
        for block in _whitened(network, noise, datum)
    )


def _descend(fit: Fit, datum: Datum, step: Array) -> Network:
    before = _cost(fit.network, fit.noise, datum)
    for halvings in range(_HALVINGS):
        for take in (fit.network.stepped, fit.network.bent)[:: -1 if datum.start else 1]:
            network = take(step / 2**halvings)
            if _cost(network, fit.noise, datum) < before:
                return network
    return fit.network


def _matrix(block: Block, width: int) -> sparse.csr_matrix:
    count, size = block.values.shape
    columns = np.concatenate([first[:, None] + np.arange(slope.shape[2]) for first, slope in block.slopes], 1)
    values = np.concatenate([slope for _, slope in block.slopes], axis=2)
    starts = np.arange(count * size + 1) * columns.shape[1]
    return sparse.csr_matrix(
        (values.ravel(), np.repeat(columns, size, 0).ravel(), starts), (count * size, width)
    )
