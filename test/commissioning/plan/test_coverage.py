from dataclasses import replace

import numpy as np
import pytest
import yaml
from support.halls import BOTH, CAMERA, hall, kinds, plan_at, site_at

from vlp_localizer.commissioning.plan.coverage import STATUSES
from vlp_localizer.commissioning.plan.floor import make_floor
from vlp_localizer.commissioning.plan.planner import Request, make_plan
from vlp_localizer.commissioning.plan.report import summary
from vlp_localizer.formats.occupancy import OCCUPIED, Occupancy
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.scenario import load_scenario

THREE = [(0, 0), (2.2, 0.3), (0.8, 1.9)]
FOUR = [*THREE, (2.5, 2.4)]
CAMERA_ONLY, DIODE_ONLY = Receiver(CAMERA), Receiver(photodiode=Photodiode(rss_sigma=0.01))


def test_leds_in_view_against_a_count_by_hand():
    """From 3 m below, the picture spans 3.84 by 2.88 m each way, and the photodiode a radius of 5.2 m."""
    site = site_at([(0, 0), (3.7, 0), (0, 2.7), (0, -3.0), (-5.0, 0), (5.3, 0)])
    coverage = plan_at(0, 0, site, headings_deg=(0, 90)).coverage
    assert (coverage.seen.tolist(), coverage.heard.tolist()) == ([[3, 3]], [[5, 5]])
    assert plan_at(0, 0, site, headings_deg=(0,), height=1.0).coverage.seen.tolist() == [[1]]


def test_the_mask_and_the_mount_count():
    site, mask = site_at([(1, 0), (-1, 0), (8, 0)]), np.full((960, 1280), 255, np.uint8)
    mask[:, :640] = 0
    forward = Pose.from_rpy((0, 0, 0), (0, np.radians(60), 0))
    for camera, seen in ((CAMERA, 2), (replace(CAMERA, mask=mask), 1), (replace(CAMERA, mount=forward), 2)):
        assert plan_at(0, 0, site, Receiver(camera), headings_deg=(0,)).coverage.seen.item() == seen


def test_a_rack_hides_the_lamps_that_it_is_tall_enough_for():
    cells = np.zeros((40, 80), np.uint8)
    cells[:, 30] = OCCUPIED  # At x = 1, where the ray to the far lamp is 1.5 m up.
    site, occupancy = site_at([(0, 0), (2, 0)]), Occupancy(cells, 0.1, Pose.planar(-2, -2, 0))
    for top, seen in ((None, 2), (1.4, 2), (1.7, 1)):
        floor = make_floor(site.map, occupancy, (-0.5, -0.5, 0.5, 0.5), 1.0, top)
        assert make_plan(site, BOTH, floor, Request(headings_deg=(0,))).coverage.seen.item() == seen


@pytest.mark.parametrize(
    ("places", "receiver", "options", "status"),
    [
        (THREE, BOTH, Options(), "ok"),
        (THREE, CAMERA_ONLY, Options(), "ambiguous"),
        (FOUR, CAMERA_ONLY, Options(), "ok"),
        (THREE[:2], BOTH, Options(), "too_few_leds"),
        (THREE[:2], BOTH, Options(level=True, height=0.0), "ok"),
        ([(0, 0), (1, 0), (2, 0)], CAMERA_ONLY, Options(), "collinear"),
        (THREE, DIODE_ONLY, Options(), "too_few_leds"),
        (THREE, DIODE_ONLY, Options(height=0.0), "ok"),
    ],
)
def test_how_many_leds_a_fix_takes(places, receiver, options, status):
    coverage = plan_at(0.9, 0.7, site_at(places), receiver, options=options, headings_deg=(0,)).coverage
    assert STATUSES[coverage.statuses.item()].value == status
    assert np.isfinite(coverage.rms()).item() == (status == "ok")


def test_the_error_of_a_level_camera_against_its_formula():
    """Each axis has (pixel * range / f)^2 plus the map's variance, z seen at a slope of 1/3, over 4 LEDs."""
    options = Options(level=True, height=0.0, tilt_sigma_deg=1e-5)
    plan = plan_at(1, 1, hall(2, 2, 2.0), CAMERA_ONLY, options=options)
    assert plan.coverage.rms(2).item() == pytest.approx(
        np.sqrt(2 * (0.003**2 + 0.005**2 * (1 + 1 / 9)) / 4), rel=0.01
    )


def test_a_calibrated_photodiode_hears_only_what_is_above_its_floor():
    """Straight below, RSS is 900 / 3^2 = 100; 3 m to the side it is a quarter of that."""
    receiver = Receiver(photodiode=Photodiode(rss_scale=900.0, min_rss=30.0))
    assert plan_at(0, 0, site_at([(0, 0), (3, 0), (0, 2)]), receiver).coverage.heard.max() == 2


def test_collinear_and_symmetric_layouts_are_named():
    layout = {"collinear", "symmetric"}
    assert layout & kinds(plan_at(1, 1, site_at([(0, 0), (1, 1), (2.5, 2.5)])).findings) == {"collinear"}
    assert layout & kinds(plan_at(1, 1, hall(3, 2, 2.0)).findings) == {"symmetric"}
    assert not layout & kinds(plan_at(1, 1, site_at(FOUR)).findings)


LENS = {"width": 1280, "height": 960, "fx": 560, "pixel_sigma": 0.5, "mount": {"xyz": [0.1, 0, 0.3]}}


@pytest.mark.parametrize(
    ("receiver", "options", "map_sigma"),
    [
        ({"camera": LENS, "photodiode": {"rss_sigma": 0.03}}, Options(), 0.0),
        ({"camera": LENS, "photodiode": {"rss_sigma": 0.03}}, Options(), 0.005),
        ({"camera": LENS}, Options(level=True, height=0.0, tilt_sigma_deg=0.001), 0.0),
        ({"photodiode": {"rss_sigma": 0.03}}, Options(height=0.0), 0.0),
    ],
    ids=["both sensors", "both sensors, 5 mm map error", "level camera", "photodiode"],
)
@pytest.mark.slow
def test_the_predicted_error_is_that_of_a_drive(tmp_path, receiver, options, map_sigma):
    """Each short drive has a new draw of the map's errors, which the prediction averages over."""
    leds = [{"id": n, "position": [n % 4 * 2.2, n // 4 * 2.0, 3]} for n in range(12)]
    lanes = [[x, y] for n, y in enumerate((0.4, 1.2, 2.0, 2.8, 3.6)) for x in (0.3, 6.3)[:: (-1) ** n]]
    scenario = {
        "site": {"signal": {"scheme": "none"}, "position_sigma": map_sigma, "leds": leds},
        "receiver": receiver,
        "errors": {"position": map_sigma},
        "route": {"waypoints": lanes, "speed": 1.0},
        "camera": {"rate_hz": 1.0, "pixel_noise": 0.5, "labels": "id"},
        "photodiode": {"rate_hz": 1.0, "noise": 0.03},
    }
    (tmp_path / "drive.yaml").write_text(yaml.safe_dump(scenario))
    errors, epochs = [], 0
    for seed in range(12):
        drive = Drive(load_scenario(tmp_path / "drive.yaml", {"seed": seed}))
        localizer = Localizer(drive.site, drive.receiver, options, independent=True)
        fixes = [localizer.locate(epoch).fix for epoch in drive.epochs()]
        errors += [
            np.linalg.norm(fix.pose.position - drive.truth.at(fix.t).position) for fix in fixes if fix.ok
        ]
        epochs += len(fixes)
    floor = make_floor(drive.site.map, bounds=(0.3, 0, 6.3, 4), step=0.25)
    predicted = summary(
        make_plan(drive.site, drive.receiver, floor, Request(options=options, headings_deg=(0, 180)))
    )
    driven = {
        "median": np.median(errors),
        "rms": np.sqrt(np.mean(np.square(errors))),
        "p95": np.percentile(errors, 95),
    }
    print({name: f"{100 * predicted['error_m'][name]:.2f} / {100 * driven[name]:.2f} cm" for name in driven})
    assert predicted["error_m"] == pytest.approx(driven, rel=0.2)
    assert predicted["covered_share"] == pytest.approx(len(errors) / epochs, abs=0.05)
