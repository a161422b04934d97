"""The camera is 2 m under the lamps with f = 400, so 1 cm there is 2 px."""

from dataclasses import replace

import numpy as np
import pytest

from vlp_localizer.model.lens import Lens
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.simulation.render import Imaging, Renderer
from vlp_localizer.simulation.scene import Box, Lamp, Scene

LENS = Lens(640, 480, 400, 400, 319.5, 239.5)
GLOBAL = Camera(LENS)
ROLLING = Camera(LENS, row_rate_hz=20_000, exposure=20e-6)
CLEAN = Imaging(background=0, noise=0, shot_noise=0, blur=0)
ABOVE = Led(1, (0, 0, 2), diameter=0.3)
STILL = Pose()


def render(led, camera=GLOBAL, imaging=CLEAN, motion=STILL, t=0, **scene):
    site = Site((led,), Signal("tones" if led.tone_hz else "none"))
    return Renderer(Scene(site, **scene), camera, imaging).render(t, motion).astype(float)


def centroid(picture):
    v, u = np.indices(picture.shape)
    return np.array([(u * picture).sum(), (v * picture).sum()]) / picture.sum()


def test_a_disc_has_the_place_and_area_that_a_pinhole_gives():
    picture = render(Led(1, (0.503, -0.251, 2), diameter=0.3))
    assert centroid(picture) == pytest.approx([420.1, 189.3], abs=0.02)
    assert picture.sum() / 200 == pytest.approx(np.pi * 30**2, rel=0.002)


@pytest.mark.parametrize(
    ("meta", "size"),
    [
        ({"shape": "square"}, (60, 60)),
        ({"shape": "tube", "length": 1.0}, (200, 60)),
        ({"shape": "tube", "length": 1.0, "yaw_deg": 90}, (60, 200)),
    ],
)
def test_squares_and_tubes(meta, size):
    picture = render(replace(ABOVE, meta=meta))
    assert (picture[240].sum() / 200, picture[:, 320].sum() / 200) == pytest.approx(size, abs=0.05)
    assert picture.sum() / 200 == pytest.approx(size[0] * size[1], rel=0.002)


def test_a_tube_turns_from_the_maps_x_towards_its_y():
    picture = render(replace(ABOVE, diameter=0.05, meta={"shape": "tube", "yaw_deg": 45}))
    assert picture[290, 370] == 200 and picture[190, 370] == 0


def test_a_tilted_square_is_a_trapezium():
    side = 0.4 * np.sqrt(2)  # Its edges are at x = -0.2, z = 1.8 and x = 0.2, z = 2.2.
    picture = render(Led(1, (0, 0, 2), diameter=side, normal=(1, 0, -1), meta={"shape": "square"}))
    lit = np.flatnonzero(picture[240] > 100)
    assert (lit[0], lit[-1]) == pytest.approx((319.5 - 80 / 1.8, 319.5 + 80 / 2.2), abs=1)
    assert picture[:, lit[0] + 1].sum() / 200 == pytest.approx(400 * side / 1.8, rel=0.01)
    assert picture[:, lit[-1] - 1].sum() / 200 == pytest.approx(400 * side / 2.2, rel=0.01)


@pytest.mark.parametrize(
    ("model", "coefficients", "radius"),
    [("plumb_bob", (-0.2,), 0.6 * (1 - 0.2 * 0.36)), ("equidistant", (0, 0, 0, 0), np.arctan(0.6))],
)
def test_distortion_moves_a_lamp(model, coefficients, radius):
    camera = Camera(replace(LENS, model=model, coefficients=coefficients))
    picture = render(Led(1, (1.2, 0, 2), diameter=0.05), camera)
    assert centroid(picture) == pytest.approx([319.5 + 400 * radius, 239.5], abs=0.05)


def test_the_mount_and_the_base_pose_place_the_camera():
    camera = Camera(
        LENS, mount=Pose.planar(0.2, 0, np.pi / 2, z=1.0)
    )  # At (1, 1.2, 1), turned by 180 degrees.
    picture = render(Led(1, (1.5, 1.0, 3)), camera, motion=Pose.planar(1, 1, np.pi / 2))
    assert centroid(picture) == pytest.approx([219.5, 279.5], abs=0.02)


@pytest.mark.parametrize(
    ("readout", "delay"),
    [("rows", 0.005), ("rows_reversed", -0.005), ("columns", 0.01), ("columns_reversed", -0.01)],
)
def test_a_lamp_is_seen_from_the_pose_at_its_own_line(readout, delay):
    axis = 0 if readout.startswith("rows") else 1  # Driving at 2 m/s across the readout.
    ends = [(t * 10**9, Pose(position=2.0 * t * np.eye(3)[axis])) for t in (-1, 1)]
    picture = render(
        Led(1, (1.0, 0.5, 2)), replace(ROLLING, readout=readout), motion=Trajectory.from_poses(ends)
    )
    expected = np.array([519.5, 339.5])
    expected[axis] -= 200 * 2.0 * delay
    assert centroid(picture) == pytest.approx(expected, abs=0.03)


@pytest.mark.parametrize("readout", ["rows", "columns"])
def test_stripes_have_the_period_of_the_tone(readout):
    picture = render(
        replace(ABOVE, tone_hz=2000, meta={"shape": "square"}), replace(ROLLING, readout=readout)
    )
    face = picture[210:270, 290:350] if readout == "rows" else picture[210:270, 290:350].T
    assert np.ptp(face, axis=1).max() <= 1
    assert np.abs(np.fft.rfft(face[:, 30]))[1:].argmax() + 1 == 6
    assert (face.min(), face.max(), face.mean()) == pytest.approx((0, 200, 100), abs=0.5)


@pytest.mark.parametrize(("periods", "swing"), [(0.75, 200 / 3), (1.0, 0.0)])
def test_a_long_exposure_washes_the_stripes_out(periods, swing):
    picture = render(replace(ABOVE, tone_hz=1000), replace(ROLLING, exposure=periods / 1000))
    assert np.ptp(picture[220:260, 320]) == pytest.approx(swing, abs=1)


def test_a_global_shutter_shows_a_lamp_wholly_on_or_off():
    frames = [render(replace(ABOVE, tone_hz=100), t=t * 2_500_000)[225:255, 320] for t in range(4)]
    assert all(np.ptp(column) == 0 for column in frames)
    assert sorted(column[0] for column in frames) == [0, 0, 200, 200]


def test_a_saturated_lamp_has_a_striped_halo():
    imaging = replace(CLEAN, brightness=4000, halo=0.2, halo_size=10)
    picture = render(replace(ABOVE, diameter=0.1, tone_hz=2000), ROLLING, imaging)
    assert picture.max() == 255
    assert picture[230:250, 340].min() == 0 and 20 < picture[230:250, 340].max() < 255


def test_blur_spreads_light_and_loses_none():
    sharp, soft = render(ABOVE), render(ABOVE, imaging=replace(CLEAN, blur=2))
    assert soft.sum() == pytest.approx(sharp.sum(), rel=0.001)
    assert sharp[240, 351] == 0 and soft[240, 351] == pytest.approx(200 * 0.217, abs=3)


def test_an_uneven_lamp_and_a_narrow_beam_are_dimmer():
    uneven = render(replace(ABOVE, meta={"uneven": 0.5}))
    assert (uneven[240, 291], uneven[240, 348]) == pytest.approx((197.5, 102.5), abs=1)
    narrow = render(Led(1, (1.5, 0, 2), semi_angle_deg=45, gain=0.5))  # Order 2, seen where cos is 0.8.
    assert narrow[240, 619] == pytest.approx(80, abs=1)


def test_a_rack_hides_a_lamp_or_part_of_it():
    whole = render(ABOVE).sum()
    assert render(ABOVE, boxes=(Box((0, -1, 0.5), (1, 1, 1)),)).sum() == pytest.approx(whole / 2, rel=0.002)
    assert render(ABOVE, boxes=(Box((-1, -1, 0.5), (1, 1, 1)),)).sum() == 0
    assert render(ABOVE, boxes=(Box((-1, -1, 2.1), (1, 1, 3)),)).sum() == whole


def test_nothing_shows_in_a_blackout_or_from_behind():
    assert render(ABOVE, blackouts=((-1, 1),)).sum() == 0
    assert render(replace(ABOVE, normal=(0, 0, 1))).sum() == 0
    assert render(replace(ABOVE, position=(0, 0, -2))).sum() == 0


def test_clutter_is_steady_and_a_reflection_has_its_leds_stripes():
    clutter = (Lamp((-1, 0, 2), diameter=0.3), Lamp((1, 0, 2), diameter=0.3, brightness=0.25, led=1))
    picture = render(replace(ABOVE, tone_hz=2000), ROLLING, clutter=clutter)[220:260]
    assert (picture[:, 120] == 200).all()
    assert picture[:, 520] == pytest.approx(picture[:, 320] / 4, abs=1)


def test_noise_has_the_given_size_and_differs_between_frames():
    renderer = Renderer(Scene(Site(())), GLOBAL, Imaging(background=40, noise=3))
    first, second = (renderer.render(0, STILL).astype(float) for _ in range(2))
    assert (first.mean(), first.std(), (first - second).std()) == pytest.approx((40, 3, 4.25), abs=0.05)


def test_a_steady_twin_tube_is_drawn_from_the_sites_own_keys():
    led = Led(1, (0, 0, 2), 2000, steady=True, size=(1.0, 0.3), yaw_deg=90, meta={"tubes": 2})
    picture = render(led, ROLLING)
    assert (picture[141:339, [294, 345]] == 200).all() and not picture[:, 301:339].any()
    assert picture.sum() / 200 == pytest.approx(2 * 200 * 10, rel=0.002)


def test_a_glow_lies_on_the_ceiling_behind_a_dark_housing():
    led = Led(1, (0, 0.6, 2), size=(0.6, 0.1), meta={"glow": 0.5, "drop": 0.4})
    column = render(led)[:, 320]
    assert column[360] == 200 and column[346] == column[373] == 0
    assert column[336] == pytest.approx(100, abs=1)  # 0.6 m at 2.4 m is row 339.5
    assert column[320] > column[400] > 0
