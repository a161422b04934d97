"""Robust sparse least squares over named unknowns, which also learns each term's noise.

Every unknown is a correction, so zero means "as the files say". SciPy's `least_squares` has no sparse
factorization, and the information matrix is needed to judge what the data determine.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from vlp_localizer.model.types import Array

SHARED = np.zeros(1, int)
"""The index by which every row of a term uses an unknown that has one row."""
_KNEE = 3.0
"""Sigmas at which the Cauchy loss halves a weight."""
_STEP = 1e-6
_MOST_STEPS = 25
_SETTLED = 2e-4
"""A fall in cost, for each row, that is not worth another step."""
_LEAST_REDUNDANCY = 0.15
"""A row whose error the fit absorbs more than this says nothing about the noise."""
_FEWEST_ROWS = 12
_MOST_SHARED = 32
"""Columns that are solved apart from the sparse factorization."""

M = TypeVar("M", bound="Model")


@dataclass(frozen=True, eq=False)
class Unknown:
    values: Array  # (n, k)
    free: Array  # (n, k) bool
    spread: Array  # (n, k) standard deviation of the prior about zero
    heavy_tailed: bool = False
    """A few rows may lie far outside `spread`."""

    @classmethod
    def zeros(cls, shape: tuple[int, int], spread: Array | float, free: Array | bool = True) -> Unknown:
        return cls(np.zeros(shape), np.ones(shape, bool) & free, np.ones(shape) * spread)


@dataclass(frozen=True, eq=False)
class Term:
    errors: Callable[..., Array]
    """Takes the rows of the unknowns that `uses` selects, and gives (R, k) errors."""
    uses: tuple[tuple[str, Array], ...]
    scale: float = 1.0
    """Standard deviation of an error."""
    least_scale: float | None = None
    """When given, `scale` is learnt, and stays above this."""
    usual_scale: float | None = None
    """What is learnt when the errors are too few to tell."""
    slopes: Callable[..., Sequence[Array | None]] | None = None
    """Takes what `errors` takes, and gives (R, k, n) slopes for each use. None: by finite differences."""


@dataclass(frozen=True, eq=False)
class Model:
    unknowns: Mapping[str, Unknown]
    terms: Mapping[str, Term]

    def __getitem__(self, name: str) -> Array:
        return self.unknowns[name].values

    def changed(self: M, name: str, **fields: Array | bool) -> M:
        unknown = replace(self.unknowns[name], **fields)  # type: ignore[arg-type]
        return replace(self, unknowns={**self.unknowns, name: unknown})

    def holding(self, *names: str) -> Model:
        """With these unknowns as the files say."""
        model = self
        for name in names:
            model = model.changed(
                name, values=np.zeros_like(self[name]), free=np.zeros(self[name].shape, bool)
            )
        return model

    def errors(self, name: str) -> Array:
        term = self.terms[name]
        return term.errors(*(self[used][index] for used, index in term.uses))

    @cached_property
    def columns(self) -> Mapping[str, Array]:
        """For each unknown, (n, k) places in the vector of free numbers; -1 where it is held."""
        columns, count = {}, 0
        for name, unknown in self.unknowns.items():
            places = count + np.cumsum(unknown.free).reshape(unknown.free.shape) - 1
            columns[name], count = np.where(unknown.free, places, -1), count + int(unknown.free.sum())
        return columns

    def flat(self, of: Callable[[Unknown], Array]) -> Array:
        return np.concatenate([of(unknown)[unknown.free] for unknown in self.unknowns.values()])

    def stepped(self: M, step: Array) -> M:
        padded = np.append(step, 0.0)
        moved = {n: replace(u, values=u.values + padded[self.columns[n]]) for n, u in self.unknowns.items()}
        return replace(self, unknowns=moved)

    def trials(self: M, step: Array) -> Iterator[M]:
        """Ways to take a step, of which the first that lowers the cost is taken."""
        return (self.stepped(share * step) for share in (1.0, 0.4, 0.1, 0.02))

    @cached_property
    def cost(self) -> float:
        """On the scale of a chi-square."""
        total = sum(_loss(self.errors(name) / term.scale) for name, term in self.terms.items())
        for unknown in self.unknowns.values():
            sigmas = unknown.free * unknown.values / unknown.spread
            total += _loss(sigmas) if unknown.heavy_tailed else (sigmas**2).sum()
        return float(total)


class Factor:
    """Solves with a sparse positive definite matrix, which needs no pivoting.

    Unknowns that most rows share would make finding the order of elimination quadratic, so they come last.
    """

    def __init__(self, matrix: sparse.spmatrix) -> None:
        matrix = matrix.tocsc()
        counts = np.diff(matrix.indptr)
        fullest = np.argsort(-counts, kind="stable")[:_MOST_SHARED]
        self._shared = fullest[counts[fullest] > max(len(counts) / 8, 500)]
        self._own = np.setdiff1d(np.arange(len(counts)), self._shared)
        border, inner = matrix[:, self._shared].toarray(), matrix[:, self._own][self._own]
        # The default ordering fills in 20 times more.
        self._inner = splu(inner, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
        self._through = self._inner.solve(border[self._own])
        self._corner = border[self._shared] - border[self._own].T @ self._through

    def solve(self, right: Array) -> Array:
        own, solved = right[self._own], np.empty(right.shape)
        solved[self._shared] = np.linalg.solve(self._corner, right[self._shared] - self._through.T @ own)
        solved[self._own] = self._inner.solve(own) - self._through @ solved[self._shared]
        return solved


class Linear:
    """A model's weighted errors and their slopes, at its present values."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.errors = {name: model.errors(name) for name in model.terms}
        self.weights = {
            n: np.sqrt(_trust(self.errors[n] / t.scale)) / t.scale for n, t in model.terms.items()
        }
        self.prior = model.flat(
            lambda u: (_trust(u.values / u.spread) if u.heavy_tailed else 1.0) / u.spread**2
        )
        self.jacobian = sparse.vstack([self._slopes(name) for name in model.terms], format="csr")
        self.information = (self.jacobian.T @ self.jacobian + sparse.diags(self.prior)).tocsc()

    @cached_property
    def factor(self) -> Factor:
        return Factor(self.information)

    def step(self) -> Array:
        errors = np.concatenate([(self.errors[name] * self.weights[name]).ravel() for name in self.errors])
        return -self.factor.solve(self.jacobian.T @ errors + self.prior * self.model.flat(lambda u: u.values))

    def draws(self, name: str, count: int) -> Array:
        """(n, k, count) random errors of an unknown, as large and as correlated as the fit leaves them."""
        rng, (rows, columns) = np.random.default_rng(0), self.jacobian.shape
        pulls = self.jacobian.T @ rng.standard_normal((rows, count))
        pulls += np.sqrt(self.prior)[:, None] * rng.standard_normal((columns, count))
        return np.vstack([self.factor.solve(pulls), np.zeros(count)])[self.model.columns[name]]

    def noise(self, after: Model | None = None) -> dict[str, float]:
        """The scale of each term with errors to spare, against what a fit leaves of unit noise.

        The errors must be those that these weights leave, as `after` a step, or the scales swing for ever.
        """
        probes = np.random.default_rng(0).standard_normal((self.jacobian.shape[0], 8))
        left = probes - self.jacobian @ self.factor.solve(self.jacobian.T @ probes)
        scales, start = {}, 0
        for name in self.errors:
            errors = after.errors(name) if after else self.errors[name]
            own = np.abs(left[start : start + errors.size])
            telling = own.mean(1) > _LEAST_REDUNDANCY
            if telling.sum() >= _FEWEST_ROWS:
                scales[name] = float(np.median(np.abs(errors.ravel()[telling])) / np.median(own[telling]))
            start += errors.size
        return scales

    def _slopes(self, name: str) -> sparse.csr_matrix:
        """A row depends on one row of each unknown, so finite differences move all of them at once."""
        model, term, errors = self.model, self.model.terms[name], self.errors[name]
        arguments = [model[used][index] for used, index in term.uses]
        slopes, places = [np.zeros(errors.shape)], [np.full(errors.shape, -1)]
        given = term.slopes(*arguments) if term.slopes else [None] * len(arguments)
        for position, ((used, index), known) in enumerate(zip(term.uses, given)):
            columns = model.columns[used][index]
            for k in np.flatnonzero((columns >= 0).any(0)):
                if known is None:
                    nudged = list(arguments)
                    nudged[position] = arguments[position] + _STEP * (np.arange(columns.shape[1]) == k)
                    slope = (term.errors(*nudged) - errors) / _STEP
                else:
                    slope = known[..., k]
                if known is not None and not slope.any():
                    continue
                slopes.append(slope * self.weights[name])
                places.append(np.broadcast_to(columns[:, k, None], errors.shape))
        values, columns = (np.stack(parts, -1).reshape(errors.size, len(parts)) for parts in (slopes, places))
        kept = columns >= 0
        starts = np.append(0, np.cumsum(kept.sum(1)))
        return sparse.csr_matrix((values[kept], columns[kept], starts), (errors.size, len(self.prior)))


def fit(model: M, steps: int = _MOST_STEPS) -> M:
    """Gauss-Newton with a Cauchy loss. Learnt scales start as wide as the errors, which anneals the loss."""
    rows = sum(len(model.errors(name)) for name in model.terms)
    for _ in range(steps):
        linear = Linear(model)
        better = next((trial for trial in model.trials(linear.step()) if trial.cost < model.cost), model)
        settled = model.cost - better.cost < _SETTLED * rows + 0.1
        model, change = _rescaled(better, linear)
        if settled and change < 0.05:
            break
    return model


def _rescaled(model: M, linear: Linear) -> tuple[M, float]:
    """With the noise that the errors showed, and the largest relative change of a scale."""
    if all(term.least_scale is None for term in model.terms.values()):
        return model, 0.0
    terms, change = dict(model.terms), 0.0
    usual = {name: term.usual_scale for name, term in terms.items() if term.usual_scale}
    for name, scale in (usual | linear.noise(model)).items():
        term = terms[name]
        if term.least_scale is not None:
            # Where a term has little to spare, only its outliers tell, and they would make it any size.
            scale = min(max(scale, term.scale / 3), 3 * term.scale)
            terms[name] = replace(term, scale=max(scale, term.least_scale))
            change = max(change, abs(np.log(terms[name].scale / term.scale)))
    return replace(model, terms=terms), change


def _trust(sigmas: Array) -> Array:
    return 1.0 / (1.0 + (sigmas**2).sum(-1, keepdims=True) / _KNEE**2)


def _loss(sigmas: Array) -> float:
    return float(-(_KNEE**2) * np.log(_trust(sigmas)).sum())
