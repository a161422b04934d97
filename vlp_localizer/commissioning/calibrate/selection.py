"""Which parameters a recording determines, and which of those differ from the files.

Parameters are listed in order of precedence. One is determined if it is still known well with all the
earlier ones free, so of two that the data confuse, the first is fitted and the second is left alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.special import chdtri

from vlp_localizer.commissioning.least_squares import Linear, Model, Term, factorize, fit
from vlp_localizer.model.types import Array

State = Literal["fitted", "confirmed", "undetermined"]
_CHANCE = 0.003
"""Of changing a parameter that was right."""
_BLATANT = 6.0
"""Sigmas from the file's value at which even a rough estimate is better than that value."""
_PHANTOM_MARGIN = 8.0
"""Information must be this many times what noise in the poses alone would seem to give."""
_CHUNK = 128


@dataclass(frozen=True)
class Parameter:
    name: str
    unknown: str
    columns: tuple[int, ...]
    resolution: float
    """The standard deviation above which it counts as undetermined."""
    negligible: float | None = None
    """A smaller or an insignificant change is not made. None: any change is."""
    needs: str = ""
    """What a recording must have to determine it."""
    row: int = 0
    led: int | None = None


@dataclass(frozen=True)
class Verdict:
    parameter: Parameter
    state: State
    sigma: float = np.inf


def select(
    model: Model, parameters: Sequence[Parameter], inflation: float = 1.0, shaken: Term | None = None
) -> tuple[Model, list[Verdict]]:
    """From a model fitted with every parameter free, the fit in which only those worth changing are.

    `inflation` multiplies variances, for errors that are not independent. `shaken` is the model's only term
    again, with its inputs disturbed by as much as they are uncertain.
    """
    verdicts = {p: Verdict(p, "undetermined") for p in parameters}
    kept = [p for p in parameters if model.unknowns[p.unknown].free[p.row, p.columns].all()]
    if kept:
        kept = _determined(model, kept, _information(model, kept, shaken) / inflation)
    model = _holding(model, set(parameters) - set(kept))
    if kept:
        verdicts |= _tested(model, kept, inflation * covariance(model, kept))
    confirmed = {p for p in kept if verdicts[p].state == "confirmed"}
    return _holding(model, confirmed), list(verdicts.values())


def covariance(model: Model, parameters: Sequence[Parameter]) -> Array:
    """Of the parameters' numbers in their order, with every other free number unknown too."""
    return np.linalg.inv(_reduced(Linear(model).information, _places(model, parameters)))


def value_of(model: Model, parameter: Parameter) -> Array:
    return model[parameter.unknown][parameter.row, parameter.columns]


def spans(parameters: Sequence[Parameter]) -> list[slice]:
    """Where each parameter lies in `covariance`."""
    ends = np.cumsum([len(p.columns) for p in parameters]).tolist()
    return [slice(end - len(p.columns), end) for p, end in zip(parameters, ends)]


def _places(model: Model, parameters: Sequence[Parameter]) -> Array:
    return np.concatenate([model.columns[p.unknown][p.row, p.columns] for p in parameters])


def _information(model: Model, parameters: Sequence[Parameter], shaken: Term | None) -> Array:
    """What the data alone say. Noisy poses look like variety, so their share is taken off."""
    linear, places = Linear(model), _places(model, parameters)
    information = _reduced(linear.information, places) - np.diag(linear.prior[places])
    if shaken is not None:
        other = Linear(Model(model.unknowns, dict.fromkeys(model.terms, shaken)), linear)
        phantom = (other.jacobian - linear.jacobian)[:, places]
        information -= _PHANTOM_MARGIN * (phantom.T @ phantom).toarray()
    return information


def _reduced(information: sparse.csc_matrix, places: Array) -> Array:
    """The Schur complement: the information on `places`, once all the other numbers are fitted."""
    others = np.setdiff1d(np.arange(information.shape[0]), places)
    reduced = information[places][:, places].toarray()
    if len(others):
        rest = information[others]
        factor, coupling = factorize(rest[:, others]), rest[:, places].tocsc()
        for start in range(0, len(places), _CHUNK):
            part = slice(start, start + _CHUNK)
            reduced[:, part] -= coupling.T @ factor.solve(coupling[:, part].toarray())
    return reduced


def _determined(model: Model, parameters: Sequence[Parameter], information: Array) -> list[Parameter]:
    """A block Cholesky factorization that skips the pivots which are too weak."""
    factor, size, kept = np.zeros_like(information), 0, []
    for parameter, own in zip(parameters, spans(parameters)):
        below = slice(own.start, None)
        column = information[below, own] - factor[below, :size] @ factor[own, :size].T
        pivot = column[: len(parameter.columns)]
        limit = max(parameter.resolution, float(np.linalg.norm(value_of(model, parameter))) / _BLATANT)
        if np.linalg.eigvalsh(pivot)[0] > limit**-2:
            factor[below, size : size + len(pivot)] = np.linalg.solve(np.linalg.cholesky(pivot), column.T).T
            size += len(pivot)
            kept.append(parameter)
    return kept


def _tested(model: Model, parameters: Sequence[Parameter], spread: Array) -> dict[Parameter, Verdict]:
    """Wald tests from the last parameter to the first. One that is confirmed sharpens the others."""
    values, verdicts = np.concatenate([value_of(model, p) for p in parameters]), {}
    for parameter, own in reversed(list(zip(parameters, spans(parameters)))):
        value, block, earlier = values[own], spread[own, own], slice(own.start)
        differs = parameter.negligible is None or (
            np.linalg.norm(value) > parameter.negligible
            and value @ np.linalg.solve(block, value) > chdtri(len(value), _CHANCE)
        )
        sigma = float(np.sqrt(block.diagonal().max()))
        verdicts[parameter] = Verdict(parameter, "fitted" if differs else "confirmed", sigma)
        if not differs:
            gain = np.linalg.solve(block, spread[own, earlier]).T
            values[earlier] -= gain @ value
            spread[earlier, earlier] -= gain @ spread[own, earlier]
    return verdicts


def _holding(model: Model, parameters: set[Parameter]) -> Model:
    """Fitted again with these at the files' values. The others first move as the linear model says."""
    loose = [p for p in parameters if model.unknowns[p.unknown].free[p.row, p.columns].all()]
    if not loose:
        return model
    information, places = Linear(model).information, _places(model, loose)
    others = np.setdiff1d(np.arange(information.shape[0]), places)
    step, rest = np.zeros(information.shape[0]), information[others]
    step[places] = -np.concatenate([value_of(model, p) for p in loose])
    step[others] = -factorize(rest[:, others]).solve(rest @ step)
    model = model.stepped(step)
    for parameter in loose:
        free = model.unknowns[parameter.unknown].free.copy()
        free[parameter.row, parameter.columns] = False
        model = model.changed(parameter.unknown, free=free)
    return fit(model)
