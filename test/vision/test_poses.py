"""Whether the centres are good enough for a pose from the camera alone. Pictures are simulated."""

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from vlp_localizer.localizer import Localizer
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.simulation.render import Imaging, Renderer
from vlp_localizer.simulation.scene import Lamp, Scene

PLACES = ((1, 1), (1, 4), (4, 4), (4, 1), (2.5, 2.5))
CAMERA = Camera(Lens(1280, 960, 500, 500, 641.2, 476.8, "plumb_bob", (-0.2, 0.04, 0.001, -0.001)), 30000)
CLUTTER = (
    Lamp((2.5, 0.8, 3.0), "tube", 0.05, yaw_deg=20, brightness=1.5),
    Lamp((3.4, 2.6, 3.0), diameter=0.18),
    Lamp((1.2, 2.5, 3.0), "square", 0.8, brightness=0.6),
    Lamp((2.4, 4.0, 3.0), diameter=0.18, brightness=0.35, led=2),
)
CASES = {
    "discs": ({}, Imaging(), None),
    "saturated discs in halos": ({}, Imaging(brightness=700, halo=0.25), None),
    "dim uneven discs": ({"uneven": 0.5}, Imaging(brightness=50), None),
    "discs in JPEG": ({}, Imaging(gamma=2.2, background=4, noise=1), 75),
    "squares": ({"shape": "square", "yaw_deg": 15}, Imaging(), None),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.slow
def test_camera_only_poses_among_clutter(case):
    meta, imaging, quality = CASES[case]
    leds = (Led(i, (x, y, 3.0), 4000 + 1100 * i, diameter=0.18, meta=meta) for i, (x, y) in enumerate(PLACES))
    site = Site(tuple(leds), Signal("tones"), position_sigma=0.0)
    renderer = Renderer(Scene(site, clutter=CLUTTER), CAMERA, imaging)
    localizer = Localizer(site, Receiver(CAMERA), independent=True)
    rng, errors, frames = np.random.default_rng(0), [], 30
    for i in range(frames):
        turn = Rotation.from_euler("xyz", (*rng.uniform(-0.15, 0.15, 2), rng.uniform(0, 7)))
        base = Pose(turn.as_matrix(), rng.uniform((1.3, 1.3, 0.0), (3.7, 3.7, 0.5)))
        picture = renderer.render(i * 33_412_345, base)
        if quality:
            picture = cv2.imdecode(cv2.imencode(".jpg", picture, (cv2.IMWRITE_JPEG_QUALITY, quality))[1], 0)
        fix = localizer.locate_picture(picture, i).fix
        if fix.ok:
            errors.append(100 * np.linalg.norm(fix.pose.position - base.position))
    p90 = np.percentile(errors, 90)
    print(f"\n{case}: {len(errors)} of {frames} located, P90 {p90:.2f} cm, worst {max(errors):.2f} cm")
    assert len(errors) >= 0.9 * frames
    assert p90 <= (0.7 if case == "squares" else 0.5)  # a stripe can hide the end of an upright square
    assert max(errors) <= 5
