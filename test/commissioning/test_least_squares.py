"""The fitting engine and the choice of parameters, on straight lines whose answers are known."""

import numpy as np
import pytest

from vlp_localizer.commissioning.calibrate.selection import Parameter, covariances, select
from vlp_localizer.commissioning.least_squares import SHARED, Linear, Model, Term, Unknown, fit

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
    variance = covariances(model, "p")[0].item()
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
    assert [verdict.state for verdict in verdicts.values()] == ["fitted", "undetermined", "confirmed"]
    assert model["p"][0, 0] == pytest.approx(3, abs=0.03)
    assert not model["p"][0, 1:].any()


def walk(slopes=None):
    """A chain of 2,000 places whose steps share one scale error. Every tenth place is measured."""
    steps, places = np.arange(1999), np.arange(0, 2000, 10)
    uses = (("x", steps), ("x", steps + 1), ("scale", SHARED))
    terms = {
        "steps": Term(lambda a, b, scale: b - a - (1 + scale), uses, 0.1, slopes=slopes),
        "places": Term(lambda x: x - 1.02 * places[:, None], (("x", places),), 0.1),
    }
    unknowns = {"x": Unknown.zeros((2000, 1), 1e6), "scale": Unknown.zeros((1, 1), 1.0)}
    return Model(unknowns, terms).changed("x", values=1.02 * np.arange(2000.0)[:, None])


def test_given_slopes_and_a_shared_unknown_give_the_dense_solution():
    one = np.ones((1999, 1, 1))
    given, numeric = Linear(walk(lambda *_: (-one, None, -one))), Linear(walk())
    assert abs(given.jacobian - numeric.jacobian).max() < 1e-4
    right = np.random.default_rng(0).normal(size=(2001, 2))
    assert given.information @ given.factor.solve(right) == pytest.approx(right, abs=1e-6)
    assert fit(given.model)["scale"][0, 0] == pytest.approx(0.02, abs=1e-5)


def test_draws_scatter_as_the_inverse_of_the_information_says():
    linear = Linear(fit(walk()))
    variance = linear.factor.solve(np.arange(2001.0) == 1005)[1005]
    assert linear.draws("x", 400)[1005].var() == pytest.approx(variance, rel=0.25)
