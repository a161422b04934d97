from types import SimpleNamespace

import numpy as np
import pytest

from vlp_localizer.formats.camera_info import resolve_lens
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.types import InputError

FULL = Lens(1280, 960, 500, 500, 639.5, 479.5, "plumb_bob", (-0.3, 0.1, 0, 0, 0))
POINT = np.array([0.4, -0.3, 2.0])


def info(roi=(0, 0, 0, 0), binning=0, **changes):
    fields = {
        "width": 1280,
        "height": 960,
        "distortion_model": "plumb_bob",
        "d": FULL.coefficients,
        "k": FULL.matrix.ravel(),
        "p": [420, 0, 630, 0, 0, 420, 470, 0, 0, 0, 1, 0],
        "roi": SimpleNamespace(**dict(zip(("x_offset", "y_offset", "width", "height"), roi))),
    }
    return SimpleNamespace(binning_x=binning, binning_y=binning, **fields | changes)


def test_raw_pictures_use_k_and_rectified_ones_p():
    assert resolve_lens(Camera(), info(), 1280, 960) == (FULL, [])
    assert resolve_lens(Camera(rectified=True), info(), 1280, 960) == (
        Lens(1280, 960, 420, 420, 630, 470),
        [],
    )


def test_a_lens_of_cropped_pictures_in_the_file_is_used_with_a_warning():
    cropped = Lens(1280, 600, 500, 500, 639.5, 479.5)
    lens, (warning,) = resolve_lens(Camera(cropped), None, 1280, 600)
    assert lens == cropped and "principal point" in warning


@pytest.mark.parametrize("name", ["fisheye", "Equidistant", "kannala_brandt"])
def test_a_fisheye_without_coefficients_is_no_pinhole(name):
    assert resolve_lens(Camera(), info(distortion_model=name, d=[0] * 4), 1280, 960)[0].model == "equidistant"


def test_ros_1_spells_the_matrices_in_capitals():
    fields = {name.upper() if len(name) == 1 else name: value for name, value in vars(info()).items()}
    assert resolve_lens(Camera(), SimpleNamespace(**fields), 1280, 960)[0] == FULL


@pytest.mark.parametrize("camera", [Camera(), Camera(FULL)])
@pytest.mark.parametrize(
    ("roi", "binning", "size"),
    [
        ((0, 0, 0, 0), 2, (640, 480)),
        ((200, 100, 800, 600), 1, (800, 600)),
        ((200, 100, 800, 600), 4, (200, 150)),
    ],
)
def test_binning_and_roi_keep_every_ray(camera, roi, binning, size):
    lens, warnings = resolve_lens(camera, info(roi, binning), *size)
    middle_of_first_bin = np.array(roi[:2]) + np.arange(binning).mean()
    assert lens.project(POINT) == pytest.approx((FULL.project(POINT) - middle_of_first_bin) / binning)
    assert ((lens.width, lens.height), warnings) == (size, [])


@pytest.mark.parametrize(
    ("camera", "message", "size", "cause"),
    [
        (Camera(), None, (1280, 960), "camera not calibrated"),
        (Camera(), info(k=np.zeros(9), p=np.zeros(12)), (1280, 960), "camera not calibrated"),
        (Camera(), info(k=np.full(9, np.nan)), (1280, 960), "camera not calibrated"),
        (
            Camera(rectified=True),
            info(p=np.zeros(12)),
            (1280, 960),
            "projection matrix: camera not calibrated",
        ),
        (Camera(), info(distortion_model="double_sphere"), (1280, 960), "unknown distortion model"),
        (Camera(), info(), (640, 480), "640x480, but CameraInfo is for 1280x960"),
        (Camera(), info(binning=2), (1280, 960), "640x480 after its ROI and binning"),
        (
            Camera(),
            info(k=[250, 0, 319.5, 0, 250, 239.5, 0, 0, 1]),
            (1280, 960),
            "principal point.*for 640x480",
        ),
        (
            Camera(),
            info(k=[500, 0, 639.5, 0, 500, 359.5, 0, 0, 1]),
            (1280, 960),
            "principal point.*for 1280x720",
        ),
        (
            Camera(),
            info(k=[400, 0, 511.5, 0, 400, 383.5, 0, 0, 1]),
            (1280, 960),
            "principal point.*for 1024x768",
        ),
        (Camera(), info(k=[3.6, 0, 639.5, 0, 3.6, 479.5, 0, 0, 1]), (1280, 960), "fx 3.6 .* in pixels"),
        (Camera(), info(k=[1e12, 0, 639.5, 0, 1e12, 479.5, 0, 0, 1]), (1280, 960), "in pixels"),
        (Camera(), info(d=[-1e4, 0, 0, 0, 0]), (1280, 960), "distortion folds"),
        (
            Camera(Lens(640, 480, 500, 500, 639.5, 479.5)),
            None,
            (640, 480),
            "receiver file: the principal point",
        ),
        (Camera(Lens(640, 480, 1e-9, 1e-9, 319.5, 239.5)), None, (640, 480), "receiver file: fx 1e-09"),
        (Camera(FULL), None, (640, 480), "the receiver file is for 1280x960"),
        (Camera(FULL), None, (960, 1280), "turned by 90 degrees"),
    ],
)
def test_no_lens_is_made_up(camera, message, size, cause):
    with pytest.raises(InputError, match=cause):
        resolve_lens(camera, message, *size)


@pytest.mark.parametrize(
    ("message", "warning"),
    [
        (info(), None),
        (info(k=[500, 0, 640, 0, 500, 480, 0, 0, 1]), None),
        (info(k=np.zeros(9), p=np.zeros(12)), None),
        (info(k=[520, 0, 639.5, 0, 520, 479.5, 0, 0, 1]), "fx 520, not 500"),
        (info(d=[]), "differs by up to"),
        (info(width=640), "is for 640x960"),
    ],
)
def test_the_file_wins_with_a_warning(message, warning):
    lens, warnings = resolve_lens(Camera(FULL), message, 1280, 960)
    assert lens == FULL
    assert [warning in text for text in warnings] == ([True] if warning else [])
