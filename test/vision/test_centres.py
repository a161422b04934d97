"""Centres of painted lamps, against where they were painted."""

import numpy as np
import pytest
from support.painter import Light, camera, nearest, paint, tone, tone_site

from vlp_localizer.model.site import Led, Site
from vlp_localizer.vision.detector import Detector

TONES = (2000, 3100, 4200, 5300, 6700, 8300)
SITE = tone_site(*TONES)

# The lamp, the picture, and the most pixels of error at P90.
KINDS = {
    "disc": ({"size": 40}, {}, 0.05),
    "oblique disc": ({"size": 46, "aspect": 0.6}, {}, 0.08),
    "defocused disc": ({"size": 32}, {"blur": 2.0}, 0.25),
    "stripes blurred too": ({"size": 32}, {"blur": 1.0, "blur_last": True}, 0.25),
    "gamma": ({"size": 40}, {"gamma": 2.2}, 0.05),
    "dim disc": ({"size": 36, "level": 20}, {}, 0.2),
    "one side dark": ({"size": 40, "slant": 0.6}, {}, 0.3),
    "dark rim": ({"size": 40, "dome": 0.65}, {}, 0.12),
    "faint stripes": ({"size": 36, "level": 300}, {"exposure": 12.5}, 0.05),
    "saturated disc in a halo": ({"size": 30, "level": 800, "halo": 200}, {}, 0.2),
    "saturated point in a halo": ({"size": 5, "level": 3000, "halo": 300, "halo_size": 9}, {}, 0.5),
    "square": ({"size": 40, "square": True}, {}, 0.8),
    "tube": ({"size": 12, "aspect": 8, "square": True, "angle": 0.9}, {}, 1.0),
    "thin tube": ({"size": 5, "aspect": 20, "square": True, "angle": 0.7}, {}, 2.5),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.slow
def test_stripes_do_not_shift_a_centre_and_its_error_is_owned(kind):
    lamp, picture, limit = KINDS[kind]
    rng, detector = np.random.default_rng(1), Detector(SITE, camera())
    errors, sigmas = [], []
    for i in range(24):
        u, v = rng.uniform(-4, 4, 2) + (160, 120)
        light = tone(u, v, TONES[i % 6], **{"phase": rng.uniform(0, 2), "angle": rng.uniform(0, 7), **lamp})
        detector.reset()
        (blob,) = detector.detect(paint([light], seed=i, **picture), 0)
        assert blob.led == i % 6 + 1 or (blob.led is None and TONES[i % 6] in blob.channels)
        errors.append(nearest([blob], light)[1])
        sigmas.append(blob.sigma)
    print(f"\n{kind}: P90 {np.percentile(errors, 90):.2f} px, median sigma {np.median(sigmas):.2f} px")
    assert np.percentile(errors, 90) < limit
    assert (np.array(errors) < 3 * np.hypot(sigmas, 0.1)).all()


@pytest.mark.parametrize("periods", [2.2, 3.0])
def test_a_lamp_with_few_stripes(periods):
    rng, detector = np.random.default_rng(2), Detector(SITE, camera())
    errors = []
    for i in range(36):
        hz = TONES[i % 6]
        light = tone(
            160 + rng.random(), 120 + rng.random(), hz, periods * 30000 / hz, phase=rng.uniform(0, 2)
        )
        detector.reset()
        (blob,) = detector.detect(paint([light], seed=i), 0)
        assert blob.channels[:1] == (hz,) or (light.size < 10 and not blob.channels)
        assert blob.led == i % 6 + 1 or (blob.led is None and periods < 3)
        errors.append(nearest([blob], light)[1])
    print(f"\n{periods} periods: P90 {np.percentile(errors, 90):.2f} px")
    assert np.percentile(errors, 90) < 0.15


def test_an_upright_square_owns_that_a_stripe_may_hide_its_end():
    detector = Detector(SITE, camera())
    for phase in np.arange(0, 2, 0.1):
        light = tone(160.3, 120.4, 2000, 40, square=True, phase=phase)
        (blob,) = detector.detect(paint([light]), 0)
        assert abs(blob.u - light.u) < 0.1
        assert abs(blob.v - light.v) < 2.5 * blob.sigma < 8


@pytest.mark.parametrize("square", [False, True])
def test_a_lamp_on_the_border_is_recovered_or_dropped(square):
    rng, detector = np.random.default_rng(3), Detector(SITE, camera())
    for i in range(60):
        depth = rng.uniform(-15, 22)
        u, v = [(depth, 120), (319 - depth, 120), (160, depth), (160, 239 - depth)][i % 4]
        light = tone(
            u, v, TONES[i % 5 + 1], 40, square=square, angle=rng.uniform(0, 7), phase=rng.uniform(0, 2)
        )
        blobs = detector.detect(paint([light], seed=i), 0)
        assert blobs or square or depth < 8
        assert all(nearest([blob], light)[1] < 3 * blob.sigma + 0.1 for blob in blobs)


@pytest.mark.parametrize("edge", range(166, 186, 2))
def test_a_disc_partly_behind_a_rack_keeps_its_centre_or_owns_the_error(edge):
    light = tone(160.3, 120.6, 5300, 50)
    picture = paint([light])
    picture[:, edge:] = paint([])[:, edge:]
    (blob,) = Detector(SITE, camera()).detect(picture, 0)
    assert nearest([blob], light)[1] < (0.4 if edge >= 180 else 3 * blob.sigma)


@pytest.mark.parametrize("gap", [1, 4, 12])
@pytest.mark.parametrize("direction", [0.0, 0.8, np.pi / 2])
def test_two_lamps_close_together(gap, direction):
    du, dv = (36 + gap) * np.cos(direction), (36 + gap) * np.sin(direction)
    lights = [tone(140.2, 100.7, 3100, 36), tone(140.2 + du, 100.7 + dv, 5300, 36, level=150)]
    blobs = Detector(SITE, camera()).detect(paint(lights), 0)
    assert len(blobs) == 2
    for light, led in zip(lights, (2, 4)):
        blob, error = nearest(blobs, light)
        assert blob.led == led
        assert error < 0.25


@pytest.mark.parametrize("size", [2, 3, 6, 25, 90])
@pytest.mark.parametrize("picture", [{"blur": 0, "noise": 0, "background": 128}, {}], ids=["flat", "noisy"])
def test_plain_blobs_under_a_global_shutter(size, picture):
    rng, detector = np.random.default_rng(4), Detector(Site((Led(1),)), camera(row_rate_hz=None))
    for i in range(8):
        light = Light(*rng.uniform(100, 140, 2), size, level=127, square=i % 4 == 0, angle=rng.uniform(0, 7))
        (blob,) = detector.detect(paint([light], seed=i, **picture), 0)
        assert nearest([blob], light)[1] < 0.15
        assert (blob.led, blob.channels, blob.striped) == (None, (), False)


def test_a_glow_that_is_saturated_throughout_is_not_taken_for_a_covered_lamp():
    detector, sigmas = Detector(SITE, camera()), []
    for i, hz in enumerate(TONES[1:]):
        light = tone(160.3, 120.4, hz, 36, level=3000, phase=0.37 * i)
        detector.reset()
        (blob,) = detector.detect(paint([light], blur=8.0, exposure=0.6), 0)
        assert nearest([blob], light)[1] < 3 * blob.sigma
        sigmas.append(blob.sigma)
    assert np.median(sigmas) < 1.5
