"""The fitting engine and the choice of parameters, on straight lines whose answers are known."""

import numpy as np
import pytest

from vlp_localizer.commissioning.calibrate.selection import Parameter, covariance, select
from vlp_localizer.commissioning.least_squares import SHARED, Model, Term, Unknown, fit

RNG = np.random.default_rng(0)
X, NOISE = np.linspace(-1, 1, 400), RNG.normal(0, 0.1, 400)


def linear(design, y):
    term = Term(lambda p: design @ p.T - y[:, None], (("p", SHARED),), 1.0, 1e-3)
    return fit(Model({"p": Unknown.zeros((1, design.shape[1]), 100.0)}, {"line": term}))


def test_outliers_move_neither_the_line_nor_its_noise():
    model = linear(np.c_[X**0, X], 2 + 3 * X + NOISE + 5 * (np.arange(400) % 10 == 0))
    assert model["p"][0] == pytest.approx([2, 3], abs=0.02)
    assert model.terms["line"].scale == pytest.approx(0.1, rel=0.25)


def test_the_variance_of_a_mean_is_the_textbook_one():
    model = linear(np.ones((400, 1)), NOISE)
    variance = covariance(model, [Parameter("mean", "p", (0,), 1.0)])[0, 0]
    assert np.sqrt(variance) == pytest.approx(0.1 / 20, rel=0.2)


def test_noise_allows_for_what_the_unknowns_absorb():
    pairs = np.arange(4000) // 2
    values = np.random.default_rng(1).normal(0, 0.1, (4000, 1))
    term = Term(lambda mean: mean - values, (("mean", pairs),), 1.0, 1e-3)
    model = fit(Model({"mean": Unknown.zeros((2000, 1), 100.0)}, {"pairs": term}))
    assert np.std(model.errors("pairs")) < 0.08
    assert model.terms["pairs"].scale == pytest.approx(0.1, rel=0.15)


def test_of_two_confused_parameters_the_first_is_fitted_and_a_needless_one_is_kept():
    parameters = [Parameter(name, "p", (n,), 0.1, 0.0) for n, name in enumerate(("slope", "twin", "bend"))]
    model, verdicts = select(linear(np.c_[X, 2 * X, X**2], 3 * X + NOISE), parameters)
    assert [verdict.state for verdict in verdicts] == ["fitted", "undetermined", "confirmed"]
    assert model["p"][0, 0] == pytest.approx(3, abs=0.03)
    assert not model["p"][0, 1:].any()
