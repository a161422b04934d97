"""Ordinary lamps. Rendered pictures are simulated; the reference for the real ones is model-labelled."""

import gzip
from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from vlp_localizer.model.lens import Lens
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.simulation.render import Imaging, Renderer
from vlp_localizer.simulation.scene import Box, Lamp, Scene
from vlp_localizer.vision.detector import Detector

EMPTY = Site(())
PINHOLE = Camera(Lens(640, 480, 300, 300, 319.5, 239.5), 20000)
FISHEYE = Camera(
    Lens(640, 480, 250, 250, 319.5, 239.5, "equidistant", (0.015,)),
    20000,
    mount=Pose(Rotation.from_euler("y", 20, degrees=True).as_matrix()),
)
NORMAL = Imaging(background=100, brightness=900)
BLOOM = replace(NORMAL, brightness=3000, halo=0.15, halo_size=6)
TUBE = Led(1, (0, 0, 3), steady=True, size=(1.2, 0.06), yaw_deg=30)
TWIN = replace(TUBE, size=(1.2, 0.3), meta={"tubes": 2})
KINDS = {
    "panel": (replace(TUBE, size=(1.2, 0.6)), NORMAL),
    "square": (replace(TUBE, size=(0.6, 0.6)), NORMAL),
    "tube": (TUBE, NORMAL),
    "twin tubes": (TWIN, NORMAL),
    "twin tubes at short exposure": (TWIN, Imaging()),
    "twin tubes in bloom": (TWIN, BLOOM),
    "four tubes": (replace(TUBE, size=(0.6, 0.6), meta={"tubes": 4}), NORMAL),
    "tube under a glow": (replace(TUBE, size=(1.2, 0.12), meta={"glow": 0.3}), NORMAL),
    "high bay in bloom": (Led(1, (0, 0, 3), diameter=0.4), BLOOM),
    "downlight": (Led(1, (0, 0, 3), diameter=0.12), NORMAL),
}


def views(count, reach=1.0):
    rng = np.random.default_rng(0)
    for height in np.linspace(0.5, -2.5, count):
        x, y = rng.uniform(-0.25, 0.25, 2) * (3 - height) * reach
        yield Pose.planar(x, y, rng.uniform(0, 7), height)


def seen_at(camera, base, points):
    optical = (np.array(points, float) - base.position) @ base.rotation @ (camera.mount or Pose()).rotation
    lens = camera.lens
    project = cv2.fisheye.projectPoints if lens.model == "equidistant" else cv2.projectPoints
    distortion = np.array((lens.coefficients + (0.0,) * 4)[:4])
    return project(optical[:, None], np.zeros(3), np.zeros(3), lens.matrix, distortion)[0][:, 0]


def pictured(leds, camera=PINHOLE, imaging=NORMAL, base=Pose(), **scene):  # noqa: B008
    return Renderer(Scene(Site(tuple(leds)), **scene), camera, imaging).render(0, base)


@pytest.mark.parametrize("camera", [PINHOLE, FISHEYE], ids=["pinhole", "fisheye"])
@pytest.mark.parametrize("kind", KINDS)
def test_a_fitting_is_one_blob_at_its_true_middle_from_near_and_far(kind, camera):
    led, imaging = KINDS[kind]
    renderer, detector = Renderer(Scene(Site((led,))), camera, imaging), Detector(EMPTY, camera)
    length, width = led.size or (led.diameter,) * 2
    arms = np.array([[np.sqrt(3), 1, 0], [-1, np.sqrt(3), 0]]) / 4 * [[length], [width]]
    for base in views(5, 2.0 if camera is FISHEYE else 1.0):
        (blob,) = detector.detect(renderer.render(0, base), 0)
        middle, *ends = seen_at(camera, base, np.vstack([np.zeros(3), arms, -arms]) + led.position)
        along, across = ends[0] - ends[2], ends[1] - ends[3]
        if "glow" in kind and blob.width > 2 * np.hypot(*across):  # Its housing is thinner than a pixel.
            assert camera is FISHEYE and base.position[2] < -1
            continue
        assert np.hypot(*(middle - (blob.u, blob.v))) < camera.pixel_sigma
        assert blob.sigma < 2
        if length > width:
            turn = (blob.direction - np.arctan2(along[1], along[0]) + np.pi / 2) % np.pi - np.pi / 2
            assert abs(turn) < 3 * blob.direction_sigma < 0.25
        else:
            assert blob.direction is None
        if imaging is not BLOOM:
            sizes = sorted(np.hypot(*np.transpose([across, along])))
            assert (blob.width, blob.length) == pytest.approx(sizes, abs=1.5, rel=0.1 * (length == width))


@pytest.mark.parametrize("led", [TUBE, TWIN], ids=["single", "twin"])
def test_tubes_end_to_end_stay_apart(led):
    row = [replace(led, id=i, position=(1.3 * i, 0, 4), yaw_deg=0) for i in (-1, 0, 1)]
    renderer, detector = Renderer(Scene(Site(tuple(row))), PINHOLE, NORMAL), Detector(EMPTY, PINHOLE)
    for base in views(5, 0.2):
        blobs = np.array([(blob.u, blob.v) for blob in detector.detect(renderer.render(0, base), 0)])
        truth = seen_at(PINHOLE, base, [led.position for led in row])
        assert len(blobs) == 3
        assert np.linalg.norm(blobs[:, None] - truth, axis=2).min(0).max() < 0.5


@pytest.mark.parametrize("yaw", [0, 2, 45, 90])
@pytest.mark.parametrize("scheme", ["tones", "codes"])
def test_a_fitting_looks_the_same_in_a_site_with_beacons(scheme, yaw):
    beacon = Led(2, (1.5, 1, 3), 2500, "1110100", diameter=0.4)
    site = Site((replace(TWIN, yaw_deg=yaw), beacon), Signal(scheme, 7000))
    picture = Renderer(Scene(site), PINHOLE, Imaging()).render(0, Pose())
    named, fitting = Detector(site, PINHOLE).detect(picture, 0)
    assert named.led == 2 and named.length == pytest.approx(40, abs=1)
    assert fitting in Detector(EMPTY, PINHOLE).detect(picture, 0) and fitting.direction is not None


@pytest.mark.parametrize("kind", ["panel", "twin tubes", "high bay in bloom"])
def test_a_cut_lamp_owns_its_error_or_shows_the_wrong_size(kind):
    led, imaging = KINDS[kind]
    detector = Detector(EMPTY, PINHOLE)
    (whole,) = detector.detect(pictured([led], imaging=imaging), 0)
    for x in (2.9, 3.1, 3.3):
        for blob in detector.detect(pictured([replace(led, position=(x, 0, 3))], imaging=imaging), 0):
            error = np.hypot(blob.u - 319.5 - 100 * x, blob.v - 239.5)
            assert error < 0.5 or (blob.length == 0 and error < 2 * blob.sigma)
    for edge in (0.0, 0.04, 0.08, 0.2):
        rack = Box((edge, -2, 1.4), (2, 2, 1.5))
        (blob,) = detector.detect(pictured([led], imaging=imaging, boxes=(rack,)), 0)
        error = np.hypot(blob.u - 319.5, blob.v - 239.5)
        assert error < 3 * np.hypot(blob.sigma, 0.5) or 0 < blob.length < whole.length - error


def test_a_twin_tube_with_one_tube_out_of_view_owns_its_error():
    (blob,) = Detector(EMPTY, PINHOLE).detect(pictured([replace(TWIN, position=(0, 2.4, 3), yaw_deg=0)]), 0)
    assert blob.length == 0 and abs(blob.v - 479.5) < blob.sigma


@pytest.mark.parametrize("white", [255, 235])
def test_smeared_lamps_and_dim_lamps_on_a_lit_ceiling(white):
    leds = [
        replace(TWIN, id=i, position=(1.6 * i, 0, 3), gain=gain)
        for i, gain in [(-1, 1), (0, 0.08), (1, 0.15)]
    ]
    picture = pictured(leds, imaging=replace(NORMAL, background=45))
    blobs = Detector(EMPTY, PINHOLE).detect(
        cv2.convertScaleAbs(cv2.blur(picture, (3, 1)), alpha=white / 255), 0
    )
    assert sorted(blob.u for blob in blobs) == pytest.approx([159.5, 319.5, 479.5], abs=0.5)


def test_a_window_and_a_reflection_are_no_lamps():
    window = Lamp((3, 0.4, 2.2), "square", 1.2, normal=(-1, 0, 0))
    reflection = Lamp((-1.5, 1, 3), "tube", 0.2, brightness=0.08)
    (blob,) = Detector(EMPTY, FISHEYE).detect(pictured([TWIN], FISHEYE, clutter=(window, reflection)), 0)
    assert (blob.u, blob.v) == pytest.approx(seen_at(FISHEYE, Pose(), [TWIN.position])[0], abs=0.5)


# Of each still: its focal length, the whole fittings (u, v, degrees of direction), and those that are cut.
STILLS = {
    "fiducials_highbay.jpg": (384, [(174, 210, None), (587, 121, None)], [(630, 466)]),
    "stargazer_frame0135.jpg": (
        395,
        [(u, v, 133) for u, v in [(289, 397), (349, 332), (410, 268), (527, 145), (582, 85), (206, 179)]]
        + [(u, v, 133) for u, v in [(72, 161), (121, 107), (171, 53), (118, 274), (44, 356)]],
        [(18, 385)],
    ),
    "modelcars_1.png": (186.7, [(192, 224, 30), (539, 401, 24)], [(104, 418), (594, 212), (328, 64)]),
    "modelcars_2.png": (186.7, [], [(50, 224), (247, 93), (440, 390), (590, 300), (435, 50)]),
    "modelcars_3.png": (186.7, [(216, 168, 176), (230, 364, 1)], [(587, 150), (587, 342)]),
    "modelcars_4.png": (186.7, [(289, 231, 25)], [(608, 365), (422, 57)]),
}


@pytest.mark.parametrize("name", STILLS)
def test_real_fittings_are_found_once_and_no_halo_or_window_is(data, name):
    focal, whole, cut = STILLS[name]
    picture = cv2.imread(str(data / "ceiling-stills" / name), cv2.IMREAD_GRAYSCALE)
    height, width = picture.shape
    camera = Camera(Lens(width, height, focal, focal, width / 2, height / 2))
    blobs = Detector(EMPTY, camera).detect(picture, 0)
    coded = Site((Led(1, code="10101111011000"),), Signal("codes", 10000))
    mixed = Detector(coded, replace(camera, row_rate_hz=30000)).detect(picture, 0)
    assert {blob for blob in blobs if blob.length > 60} <= set(mixed)
    others = set(blobs)
    for u, v, degrees in whole:
        (blob,) = [blob for blob in blobs if np.hypot(blob.u - u, blob.v - v) < 25]
        assert np.hypot(blob.u - u, blob.v - v) < 4 and blob.length > 30
        assert degrees is blob.direction or abs(np.sin(blob.direction - np.radians(degrees))) < 0.04
        others.remove(blob)
    others = [blob for blob in others if all(np.hypot(blob.u - u, blob.v - v) > 25 for u, v in cut)]
    print(f"\n{name}: {len(whole)} whole fittings found once, and {len(others)} specks")
    assert all(blob.length < 12 and blob.size < 20 for blob in others)


def test_real_panels_keep_their_size_and_direction_across_a_fisheye(data):
    """They all lie along the map's y, and the car turns by a known angle."""
    folder = data / "cycloid-ceiling"
    video = np.frombuffer(gzip.decompress((folder / "data.raw.gz").read_bytes()), np.uint8)
    lens = Lens(640, 480, 188.89, 188.89, 316.05, 227.16, "equidistant", (0.015,))
    mount = Rotation.from_euler("y", 22, degrees=True).as_matrix()
    detector, rows = Detector(EMPTY, Camera(lens, mount=Pose(mount))), []
    for picture, turn in zip(video.reshape(-1, 480, 640)[::8], np.loadtxt(folder / "golden.txt")[::8, 2]):
        for blob in detector.detect(picture, 0):
            angle = blob.direction or 0.0
            arm = blob.length / 2 * np.array([np.cos(angle), np.sin(angle)])
            rays = lens.bearings(np.array([arm, -arm]) + (blob.u, blob.v)) @ mount.T
            if blob.length and rays[:, 2].min() > 0.55:
                x, y = 2.55 * np.diff(rays[:, :2] / rays[:, 2:], axis=0)[0]
                rows.append((np.hypot(x, y), abs(np.cos(np.arctan2(y, x) - turn))))
    lengths, misses = np.array(rows).T
    usual = np.abs(lengths / np.median(lengths) - 1) < 0.15
    print(
        f"\n{len(rows)} panels, {usual.mean():.0%} within 15 % of {np.median(lengths):.2f} m long;", end=" "
    )
    print(f"direction P90 {np.degrees(np.percentile(misses, 90)):.1f} degrees")
    assert len(rows) > 3 * 25 and usual.mean() > 0.85
    assert np.percentile(misses, 90) < np.radians(5)
