import numpy as np
import pytest

from vlp_localizer.model.lens import Lens


def lens(model="plumb_bob", *coefficients):
    return Lens(1280, 960, 500.0, 510.0, 639.5, 479.5, model, coefficients)


LENSES = [
    lens(),
    lens("plumb_bob", -0.28, 0.07, 0.001, -0.002, 0.0),
    lens("rational_polynomial", 0.5, 0.05, 0.0005, 0.0002, 0.001, 0.85, 0.15, 0.01),
    lens("equidistant", -0.03, 0.004, -0.001, 0.0002),
    lens("equidistant", 0, 0, 0, 0),
]


@pytest.mark.parametrize(
    ("model", "u"),
    [
        (lens(), 639.5 + 250),
        (lens("plumb_bob", -0.2), 639.5 + 250 * 0.95),
        (lens("rational_polynomial", 0, 0, 0, 0, 0, 1.0, 0, 0), 639.5 + 250 / 1.25),
        (lens("equidistant", 0, 0, 0, 0), 639.5 + 500 * 0.4636476090),
    ],
)
def test_projection_matches_values_worked_out_from_the_formulas(model, u):
    assert model.project(np.array([1.0, 0.0, 2.0])) == pytest.approx([u, 479.5])


@pytest.mark.parametrize("model", LENSES)
def test_bearings_invert_projection_and_the_jacobian_predicts_pixel_motion(model):
    rng = np.random.default_rng(0)
    points = np.c_[rng.uniform(-1, 1, (200, 2)), np.ones(200)]
    points[0] = (0, 0, 1)
    pixels = model.project(points)
    rays, jacobians = model.bearings_and_jacobians(pixels)
    assert rays == pytest.approx(points / np.linalg.norm(points, axis=1, keepdims=True), abs=1e-8)
    moved = rays + rng.normal(0, 1e-5, rays.shape)
    assert np.einsum("nij,nj->ni", jacobians, moved) == pytest.approx(model.project(moved) - pixels, abs=1e-4)


def test_points_behind_the_camera_or_past_the_fold_have_no_pixel():
    barrel = lens("plumb_bob", -0.3)
    assert np.isnan(barrel.project(np.array([[0.0, 0.0, -1.0], [1.8, 0.0, 1.0]]))).all()
    assert np.isnan(barrel.bearings(np.array([[5000.0, 479.5], [np.nan, 1.0]]))).all()
