"""Which parameters a recording determines, and which of those differ from the files.

Parameters are listed in order of precedence. One is determined if it is still known well with all the
earlier ones free, so of two that the data confuse, the first is fitted and the second is left alone.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import chdtri

from vlp_localizer.commissioning.least_squares import Linear, Model, fit
from vlp_localizer.model.types import Array

State = Literal["fitted", "confirmed", "undetermined"]
LIKELY = 0.1
"""The `chance` for what is always a little off, and bends the other parameters if it is left so."""
_BLATANT = 6.0
"""Sigmas from the file's value at which even a rough estimate is better than that value."""
_DRAWS = 40


@dataclass(frozen=True)
class Parameter:
    name: str
    unknown: str = ""
    columns: tuple[int, ...] = (0,)
    resolution: float = 0.0
    """The standard deviation above which it counts as undetermined."""
    negligible: float | None = None
    """A smaller or an insignificant change is not made. None: any change is."""
    needs: str = ""
    """What a recording must have to determine it."""
    chance: float = 0.003
    """Of changing it although it was right."""
    row: int = 0
    led: int | None = None

    def value(self, model: Model) -> Array:
        return model[self.unknown][self.row, self.columns]

    def places(self, model: Model) -> Array:
        return model.columns[self.unknown][self.row, self.columns]


@dataclass(frozen=True)
class Verdict:
    parameter: Parameter
    state: State
    sigma: float = np.inf


def judge(parameter: Parameter, value: Array, spread: Array) -> Verdict:
    """A Wald test of an estimate with this covariance."""
    sigma, size = float(np.sqrt(np.linalg.eigvalsh(spread)[-1])), float(np.linalg.norm(value))
    if sigma > max(parameter.resolution, size / _BLATANT):
        return Verdict(parameter, "undetermined")
    differs = parameter.negligible is None or (
        size > parameter.negligible
        and value @ np.linalg.solve(spread, value) > chdtri(len(value), parameter.chance)
    )
    return Verdict(parameter, "fitted" if differs else "confirmed", sigma)


def select(
    model: Model, parameters: Sequence[Parameter], caution: float = 1.0
) -> tuple[Model, dict[Parameter, Verdict]]:
    """From a model fitted with a few parameters free, the fit in which only those worth changing are.

    `caution` multiplies variances, for errors that are not independent.
    """
    verdicts = {p: Verdict(p, "undetermined") for p in parameters}
    loose = [p for p in parameters if (p.places(model) >= 0).all()]
    if not loose:
        return model, verdicts
    linear, places = Linear(model), np.concatenate([p.places(model) for p in loose])
    owners = np.repeat(np.arange(len(loose)), [len(p.columns) for p in loose])
    columns = linear.factor.solve(1.0 * (np.arange(len(linear.prior))[:, None] == places))
    information = np.linalg.inv(columns[places])
    pull = information @ np.concatenate([p.value(model) for p in loose])
    free = np.zeros(len(places), bool)

    def estimate(n: int) -> tuple[Array, Array]:
        spread, own = np.linalg.inv(information[np.ix_(free, free)]), owners[free] == n
        return (spread @ pull[free])[own], caution * spread[np.ix_(own, own)]

    for n, parameter in enumerate(loose):
        free[owners == n] = True
        free[owners == n] = judge(parameter, parameter.value(model), estimate(n)[1]).state != "undetermined"
    for n in np.unique(owners[free])[::-1]:  # One that is confirmed sharpens those before it.
        verdicts[loose[n]] = judge(loose[n], *estimate(n))
        free[owners == n] = verdicts[loose[n]].state == "fitted"
    # Every other number first moves as the linear model says.
    chosen = information[:, free] @ np.linalg.solve(information[np.ix_(free, free)], pull[free])
    model = model.stepped(columns @ (chosen - pull))
    return fit(held(model, [p for p in loose if verdicts[p].state != "fitted"])), verdicts


def held(model: Model, parameters: Sequence[Parameter]) -> Model:
    """With these as the files say."""
    free = {p.unknown: model.unknowns[p.unknown].free.copy() for p in parameters}
    for parameter in parameters:
        free[parameter.unknown][parameter.row, parameter.columns] = False
    for name, own in free.items():
        model = model.changed(name, free=own, values=np.where(own, model[name], 0.0))
    return model


def covariances(model: Model, *names: str) -> list[Array]:
    """(n, k, k) of each unknown's rows, to about 20 %. Sampling keeps the cost in proportion to the model."""
    linear = Linear(model)
    return [own @ own.swapaxes(1, 2) / _DRAWS for own in (linear.draws(name, _DRAWS) for name in names)]
