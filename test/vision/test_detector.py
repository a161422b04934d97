from dataclasses import replace

import cv2
import numpy as np
import pytest
from support.painter import Light, camera, nearest, paint, tone, tone_site

from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import InputError
from vlp_localizer.vision.detector import MAX_BLOBS, Detector
from vlp_localizer.vision.overlay import draw

SITE = tone_site(2500, 3300, 4200, 5300, 6700)
MIRRORED = ("1110100110000", "0000110010111")
CODES = Site(tuple(Led(i, code=code) for i, code in enumerate(MIRRORED)), Signal("codes", 10000))
TDM = Site(tuple(Led(i, slot=i) for i in range(4)), Signal("tdm", 10000, 2, 4, 2))
PLAIN = Site((Led(1),))


def detect(picture, site=SITE, **settings):
    return Detector(site, camera(picture.shape, **settings)).detect(picture, 0)


@pytest.mark.parametrize(
    ("readout", "turn", "place"),
    [
        ("rows", lambda a: a, (100.3, 80.6)),
        ("rows_reversed", lambda a: a[::-1], (100.3, 239 - 80.6)),
        ("columns", lambda a: a.T, (80.6, 100.3)),
        ("columns_reversed", lambda a: a[::-1].T, (239 - 80.6, 100.3)),
    ],
)
def test_every_readout_direction(readout, turn, place):
    picture = turn(paint([Light(100.3, 80.6, 60, MIRRORED[0])]))
    (blob,) = detect(picture, CODES, readout=readout)
    assert blob.led == 0
    assert (blob.u, blob.v) == pytest.approx(place, abs=0.1)
    assert blob.size == pytest.approx(60, abs=1)


@pytest.mark.parametrize("site", [SITE, PLAIN], ids=["tones", "none"])
def test_pictures_of_nothing_give_no_blobs(site):
    rng, shape = np.random.default_rng(0), (480, 640)
    hot = np.zeros(shape)
    hot[5::40, 7::40] = 255
    pictures = [np.full(shape, level) for level in (0, 128, 255)] + [rng.uniform(0, 256, shape), hot]
    pictures += [
        rng.normal(mean, sigma, shape) for mean, sigma in [(0, 3), (0, 20), (12, 2), (30, 10), (128, 30)]
    ]
    pictures.append(np.linspace(0, 200, 640) + rng.normal(0, 2, shape))
    for picture in pictures:
        assert detect(np.clip(picture, 0, 255).astype(np.uint8), site) == ()


@pytest.mark.parametrize("backdrop", ["slope", "vignette", "wall", "skylight", "striped"])
def test_lamps_on_an_uneven_background(backdrop):
    v, u = np.mgrid[:480, :640]
    level = {
        "slope": 0.18 * u,
        "vignette": 110 * np.exp(-((u - 320) ** 2 + (v - 240) ** 2) / 250**2),
        "striped": 14 * (v // 5 % 2),
        "wall": 90 * (u + 0.6 * v > 420),
        "skylight": 90 * ((abs(u - 370) < 120) & (abs(v - 270) < 85)),
    }[backdrop]
    lights = [tone(90.3 + 115 * i, 90.6 + 75 * i, hz, level=120) for i, hz in enumerate(SITE.channels)]
    blobs = detect(np.clip(paint(lights, (480, 640)) + level, 0, 255).astype(np.uint8))
    for led, light in enumerate(lights, 1):
        blob, error = nearest(blobs, light)
        assert blob.led == led
        assert error < 0.15
    assert sum(blob.striped for blob in blobs) == 5


def test_a_dim_lamp_is_found_beside_a_bright_window():
    lights = [tone(80, 120, 4200, level=30), Light(165, 120, 100, square=True, level=400)]
    blobs = detect(paint(lights))
    assert [blob.led for blob in blobs] == [3, None]
    assert nearest(blobs, lights[0])[1] < 0.2


def test_a_reflection_does_not_take_the_lamps_id():
    lamp, reflection = tone(80, 120, 4200), tone(200, 100, 4200, 50, level=70)
    blobs = detect(paint([lamp, reflection]))
    assert [(blob.led, blob.channels) for blob in blobs] == [(3, (4200,)), (None, (4200,))]
    assert nearest(blobs[:1], lamp)[1] < 0.1
    assert [blob.led for blob in detect(paint([lamp, replace(lamp, u=200)]))] == [None, None]


def test_a_striped_wall_does_not_take_or_move_the_lamp():
    lamp, wall = tone(100.4, 120.3, 4200), tone(170, 120, 4200, 120, square=True, level=35, slant=0.8)
    (named,) = [blob for blob in detect(paint([lamp, wall])) if blob.led is not None]
    assert nearest([named], lamp)[1] < 0.2


def clutter(rng, shape=(240, 320)):
    """Steady shapes, some of them overlapping, crossed by dark bars."""
    lights = []
    for _ in range(10):
        light = Light(*rng.uniform(0, shape[::-1]), rng.uniform(2, 40), level=rng.uniform(20, 400))
        light = replace(light, square=rng.random() < 0.5, aspect=rng.uniform(0.3, 3))
        lights.append(
            replace(light, angle=rng.uniform(0, 7) * (rng.random() < 0.6), dome=rng.uniform(0, 0.7))
        )
    picture = paint(lights, shape, seed=int(rng.integers(99)))
    for _ in range(4):
        ends = rng.integers(0, max(shape), (2, 2)).tolist()
        cv2.line(picture, tuple(ends[0]), tuple(ends[1]), 12, int(rng.integers(1, 5)))
    return picture


@pytest.mark.parametrize("site", [SITE, CODES, TDM], ids=["tones", "codes", "tdm"])
@pytest.mark.slow
def test_clutter_gets_no_id(site):
    rng = np.random.default_rng(5)
    blobs = [blob for _ in range(25) for blob in detect(clutter(rng), site)]
    assert len(blobs) > 75
    assert all(blob.led is None for blob in blobs)
    assert np.isfinite([(blob.u, blob.v, blob.sigma, blob.size) for blob in blobs]).all()


def test_any_small_picture_is_survived():
    rng = np.random.default_rng(6)
    for i in range(120):
        shape = tuple(rng.integers(1, 90, 2).tolist())
        coarse = 255 * rng.random((int(rng.integers(1, 30)), int(rng.integers(1, 30)))) ** 8
        picture = cv2.resize(coarse, shape[::-1], interpolation=i % 2).astype(np.uint8)
        mask = (rng.random(shape) > 0.01).astype(np.uint8) if i % 3 == 0 else None
        blobs = detect(picture, (SITE, CODES, TDM, PLAIN)[i // 2 % 4], mask=mask)
        assert np.isfinite([(blob.u, blob.v, blob.sigma, blob.size) for blob in blobs]).all()


def test_a_sky_full_of_spots_is_cut_short_and_keeps_the_lamp():
    lamp = tone(320, 240, 4200, level=90)
    picture = paint([lamp], (480, 640))
    for v in range(10, 470, 20):
        for u in range(10, 630, 20):
            if max(abs(u - 320), abs(v - 240)) > 40:
                cv2.circle(picture, (u, v), 2, 255, -1)
    blobs = detect(picture)
    assert len(blobs) == MAX_BLOBS
    assert blobs[0].led == 3


def test_the_mask_hides_a_light_and_does_not_move_a_lamp_that_it_cuts():
    lamp, status_light = tone(100.4, 120.3, 4200, 44), tone(240, 60, 5300)
    mask = np.full((240, 320), 255, np.uint8)
    mask[:100, 200:] = mask[:, 112:125] = 0
    picture = paint([lamp, status_light])
    picture[:, 112:125] = 255
    (blob,) = detect(picture, mask=mask)
    assert blob.led == 3
    assert nearest([blob], lamp)[1] < min(0.3, 2 * blob.sigma)


def test_a_read_only_view_with_padded_rows():
    padded = np.pad(paint([tone(100, 120, 4200)]), ((0, 0), (0, 6)))
    padded.flags.writeable = False
    assert detect(padded[:, :320])[0].led == 3


def test_bad_input_is_named():
    with pytest.raises(InputError, match="not calibrated"):
        Detector(SITE, Camera())
    with pytest.raises(InputError, match="mask is 10x20.*320x240"):
        Detector(SITE, camera(mask=np.ones((20, 10), np.uint8)))
    with pytest.raises(InputError, match=r"\(20, 10\)"):
        Detector(SITE, camera()).detect(np.zeros((20, 10), np.uint8), 0)


def test_the_overlay_marks_named_and_plain_blobs_differently():
    picture = paint([tone(80, 120, 4200), Light(240, 120)])
    drawn = draw(picture, detect(picture)).astype(int)
    blue, green, red = drawn.transpose(2, 0, 1)
    assert drawn.shape == (240, 320, 3)
    assert ((green - blue > 100) & (green - red > 100))[:, :160].sum() > 100
    assert (blue - red > 100)[:, 160:].sum() > 100 > (blue - red > 100)[:, :160].sum()
