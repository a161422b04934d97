"""Centres through a real lens, against the projection of each lamp's middle. Pictures are simulated."""

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from vlp_localizer.model.lens import Lens
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.simulation.render import Renderer
from vlp_localizer.simulation.scene import Scene
from vlp_localizer.vision.detector import Detector

PLACES = ((1, 1), (1, 4), (4, 4), (4, 1), (2.5, 2.5))
LEDS = tuple(Led(i, (x, y, 3.0), 3000 + 1100 * i, diameter=0.3) for i, (x, y) in enumerate(PLACES))
SITE = Site(LEDS, Signal("tones"))
WIDE = Lens(1280, 960, 500, 500, 639.5, 479.5, "plumb_bob", (-0.2, 0.04, 0.001, -0.001, 0.0))
FISHEYE = Lens(1280, 960, 420, 420, 639.5, 479.5, "equidistant", (-0.02, 0.003, 0.0, 0.0))


def projected(lens, points):
    project = cv2.fisheye.projectPoints if lens is FISHEYE else cv2.projectPoints
    return project(points[:, None], np.zeros(3), np.zeros(3), lens.matrix, np.array(lens.coefficients))[0][
        :, 0
    ]


@pytest.mark.parametrize("readout", ["rows", "columns"])
@pytest.mark.parametrize(
    ("lens", "tilt"), [(WIDE, 0), (WIDE, 25), (FISHEYE, 0)], ids=["wide", "tilted", "fisheye"]
)
def test_the_centre_is_the_picture_of_the_lamps_middle(lens, tilt, readout):
    mount = Pose(Rotation.from_euler("x", tilt, degrees=True).as_matrix())
    camera = Camera(lens, 30000, readout, mount=mount)
    renderer, detector = Renderer(Scene(SITE), camera), Detector(SITE, camera)
    rng, errors = np.random.default_rng(0), []
    for i in range(10):
        base = Pose(
            Rotation.from_euler("z", rng.uniform(0, 7)).as_matrix(), np.append(rng.uniform(1, 4, 2), 0.3)
        )
        optical = (SITE.map.positions - base.position) @ base.rotation @ mount.rotation
        truth = projected(lens, optical)
        for blob in detector.detect(renderer.render(i * 1_000_123_457, base), i * 10**9):
            error = np.hypot(*(truth - (blob.u, blob.v)).T)
            assert blob.led in (None, error.argmin())
            assert error.min() < 3 * np.hypot(blob.sigma, 0.05)
            errors.append(error.min())
    print(f"\n{len(errors)} lamps: median {np.median(errors):.3f} px, P90 {np.percentile(errors, 90):.3f} px")
    assert len(errors) > 30
    assert np.median(errors) < 0.04
    assert np.percentile(errors, 90) < (0.25 if tilt else 0.12)
