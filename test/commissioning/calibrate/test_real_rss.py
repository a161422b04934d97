"""Calibration of real RSS. `pytest -s` prints the figures."""

from dataclasses import replace

import numpy as np
import pytest
from support.commissioning import massey, recorded, rss_epochs, whu, with_leds

from vlp_localizer.commissioning.calibrate.calibration import calibrate
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.light import Photodiode, semi_angle_deg
from vlp_localizer.model.observation import observe
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.solvers.solve import solve

FLOOR = 15.0
LENS, PIXEL_NOISE = Lens(1280, 960, 320, 320, 639.5, 479.5), 0.8


def calibrated(site, truth, rss, part):
    epochs = rss_epochs(site, truth.stamps[part], rss[part])
    return calibrate(recorded(Receiver(None, Photodiode()), epochs), site, truth).fit


def scored(label, solutions, truth):
    errors = np.linalg.norm(solutions.positions - truth.positions, axis=1)[solutions.ok]
    median, p90 = 100 * np.percentile(errors, [50, 90])
    print(f"\n{label}: {solutions.ok.mean():.1%} of {len(truth)}, median {median:.2f} cm, P90 {p90:.1f} cm")
    return solutions.ok.mean(), median


def every_led(rss):
    return np.broadcast_to(np.arange(rss.shape[1]), rss.shape)


@pytest.mark.parametrize("floor_cells", ["in", "out"])
@pytest.mark.slow
def test_a_tenth_of_massey_locates_the_rest_from_rss_alone(data, floor_cells):
    site, truth, rss = massey(data)
    rss = rss if floor_cells == "in" else np.where(rss > FLOOR, rss, np.nan)
    tenth = np.arange(len(rss)) % 10 == (0 if floor_cells == "in" else 3)
    fit = calibrated(site, truth, rss, tenth)
    assert fit.receiver.photodiode.min_rss == (FLOOR if floor_cells == "in" else 0)
    observation = observe(fit.site.map, fit.receiver, every_led(rss[~tenth]), rss=rss[~tenth])
    solutions = solve(observation, fit.receiver, Options(height=0.0))
    share, median = scored(f"real, massey, floor cells {floor_cells}", solutions, truth[~tenth])
    assert share > 0.99 and median <= 8.0


def plain_fit(site, truth, rss):
    """The peer: a gain for each LED and one beam for all, by reweighted linear regression."""
    spokes = site.map.positions - truth.positions[:, None]
    ranges = np.linalg.norm(spokes, axis=2)
    heard, cosines = np.isfinite(rss), spokes[..., 2] / ranges
    design = np.c_[np.eye(rss.shape[1])[heard.nonzero()[1]], np.log(cosines[heard])]
    values, roots = np.log(rss * ranges**2 / cosines)[heard], np.ones(heard.sum())
    for _ in range(8):
        *gains, order = found = np.linalg.lstsq(design * roots[:, None], values * roots, rcond=None)[0]
        errors = values - design @ found
        sigma = 1.48 * np.median(np.abs(errors))
        roots = 1 / np.hypot(1, errors / sigma / 3)
    gains = np.where(heard.any(0), gains, np.median(gains))
    site = with_leds(site, gain=np.exp(gains).tolist(), semi_angle_deg=[semi_angle_deg(order)] * len(gains))
    return site, Receiver(None, Photodiode(rss_sigma=sigma, rss_scale=1.0, fov_deg=75))


@pytest.mark.slow
def test_one_narrow_path_of_massey_carries_over_to_the_whole_floor(data):
    site, truth, rss = massey(data)
    rss, rows, (x, y, _) = np.where(rss > FLOOR, rss, np.nan), np.arange(len(rss)), truth.positions.T
    strips = [np.abs(across) < 0.15 for across in (y - 2.3, y - 3.5, x - 3.5, x - 5.3, 0.75 * (x - y))]
    medians = []
    for path in (*strips, *((rows >= first) & (rows < first + 150) for first in (1000, 4000))):
        fit, rest = calibrated(site, truth, rss, path), ~path & (rows % 23 == 5)
        assert np.ptp([led.semi_angle_deg for led in fit.site.leds]) < 15
        for leds, receiver in ((fit.site, fit.receiver), plain_fit(site, truth[path], rss[path])):
            observation = observe(leds.map, receiver, every_led(rss[rest]), rss=rss[rest])
            solutions = solve(observation, receiver, Options(height=0.0))
            errors = np.linalg.norm(solutions.positions - truth.positions[rest], axis=1)
            medians.append(100 * np.median(np.where(solutions.ok, errors, np.inf)))
    ours, plain = np.reshape(medians, (-1, 2)).T
    print(f"\nreal, massey, medians in cm: {ours.round(1)}, mean {ours.mean():.1f}; plain {plain.mean():.1f}")
    assert ours.mean() <= plain.mean()


@pytest.mark.parametrize(("recording", "step"), [(massey, 10), (whu, 2)], ids=["massey", "whu"])
@pytest.mark.slow
def test_real_rss_with_simulated_bearings(data, recording, step):
    """A camera sits at the photodiode. Its pixels come from the truth, plus noise."""
    site, truth, rss = recording(data)
    fit = calibrated(replace(site, position_sigma=0.0), truth, rss, slice(0, None, step))
    others = slice(step // 2, None, step)
    truth, rss, mount = (
        truth[others],
        rss[others],
        Pose(position=np.array(fit.receiver.photodiode.offset)),
    )
    camera = Camera(LENS, pixel_sigma=PIXEL_NOISE, mount=mount)
    receiver = Receiver(camera, replace(fit.receiver.photodiode, offset=(0.0, 0.0, 0.0)))
    pixels = LENS.project((site.map.positions - truth.positions[:, None]) @ truth.rotations - mount.position)
    pixels += np.random.default_rng(0).normal(0, PIXEL_NOISE, pixels.shape)
    pixels[~LENS.contains(pixels)] = np.nan
    seen = np.isfinite(pixels[..., 0])
    observation = observe(fit.site.map, receiver, every_led(rss), pixels, np.where(seen, rss, np.nan))
    print(
        f"\n{recording.__name__}: three LEDs are in view at {np.mean(seen.sum(1) >= 3):.1%} of the points",
        end="",
    )
    methods = {"eCA-RSSR alone": Options(refine=False), "refined": Options(), "PnP": Options("pnp")}
    alone, refined, pnp = (
        scored(f"half-simulated, {recording.__name__}, {name}", solve(observation, receiver, options), truth)
        for name, options in methods.items()
    )
    assert refined[1] < 3.0 and refined[1] < alone[1] / 3
    assert refined[0] >= pnp[0] and refined[1] < 1.25 * pnp[1]
