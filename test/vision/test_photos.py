"""Real pictures: Luxapose (Lab11, University of Michigan) and SCUT (Chen Shihuan and the R&C Group)."""

import csv

import cv2
import numpy as np
import pytest

from vlp_localizer.model.lens import Lens
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.vision.detector import Detector

PHOTOS = (
    "chandelier0/2013-05-11--02-08-21-25.jpg",
    "test_rig/2014-02-27--18-15-03-62.jpg",
    "test_rig/2014-02-27--18-16-34-97.jpg",
    "test_rig/x_0_y_1.27.jpg",
)
TONES = Site(tuple(Led(hz, tone_hz=hz) for hz in (2000, 2500, 3000, 3500, 4000, 5000)), Signal("tones"))
CODES = {"10101111011000": (1680.6, 122), "10101111000000": (940.2, 827), "10101111100000": (1663.8, 844)}


@pytest.mark.parametrize("name", PHOTOS)
def test_every_striped_led_is_named_and_no_clutter_is(data, name):
    photo = cv2.imread(str(data / "luxapose" / name), cv2.IMREAD_GRAYSCALE)
    height, width = photo.shape
    portrait = height > width
    lens = Lens(width, height, 5620, 5620, (width - 1) / 2, (height - 1) / 2)
    blobs = Detector(TONES, Camera(lens, 47540, "columns" if portrait else "rows")).detect(photo, 0)
    with (data / "luxapose" / "derived_detections.csv").open() as file:
        labels = {int(row["nominal_hz"]): row for row in csv.DictReader(file) if row["file"] == name}

    named = [blob for blob in blobs if blob.led is not None]
    assert sorted(blob.led for blob in named) == sorted(labels)
    offsets = []
    for blob in named:
        u, v = (blob.v, width - 1 - blob.u) if portrait else (blob.u, blob.v)
        offsets.append(
            np.hypot(u - float(labels[blob.led]["u_landscape"]), v - float(labels[blob.led]["v_landscape"]))
        )
    worst_tone = max(abs(blob.rate_hz / blob.led - 1) for blob in named)
    print(f"\n{name}: {len(named)} of {len(blobs)} named, within {max(offsets):.1f} px and {worst_tone:.1%}")
    assert max(offsets) < 4
    assert worst_tone < 0.05

    # Half the size and an eighth of the grey levels: two or three stripes stand clear of the black.
    dim = cv2.convertScaleAbs(
        cv2.resize(photo, None, fx=0.5, fy=0.5, interpolation=cv2.INTER_AREA), alpha=0.125
    )
    lens = Lens(*dim.shape[::-1], 2810, 2810, width / 4, height / 4)
    blobs = Detector(TONES, Camera(lens, 23770, "columns" if portrait else "rows")).detect(dim, 0)
    places = {blob.led: (2 * blob.u, 2 * blob.v) for blob in blobs if blob.led is not None}
    assert places == {blob.led: pytest.approx((blob.u, blob.v), abs=12) for blob in named}


def test_all_coded_discs_are_named_and_stand_still(data):
    site = Site(tuple(Led(i, code=code) for i, code in enumerate(CODES)), Signal("codes", 10000))
    detector = Detector(site, Camera(Lens(2048, 1536, 1250, 1250, 1002.5, 852.5), 24600))
    centres = []
    for path in sorted((data / "scut-ook-frames").glob("*.jpg")):
        detector.reset()
        blobs = sorted(
            detector.detect(cv2.imread(str(path), cv2.IMREAD_GRAYSCALE), 0), key=lambda blob: blob.v
        )
        assert [blob.led for blob in blobs] == [0, 1, 2]
        centres.append([(blob.u, blob.v) for blob in blobs])

    spread = np.ptp(centres, axis=0).max()
    print(f"\n{3 * len(centres)} of 18 named; centres span {spread:.2f} px")
    assert len(centres) == 6
    assert spread < 0.4
    assert np.abs(np.mean(centres, axis=0) - list(CODES.values())).max() < 1.5


@pytest.mark.parametrize("rows_per_chip", [1.2, 1.3, 1.5, 1.8])
def test_coded_discs_at_few_rows_a_chip(data, rows_per_chip):
    """From 1.3 rows a chip one frame names a lamp, and at 1.2 a few frames do."""
    site = Site(tuple(Led(i, code=code) for i, code in enumerate(CODES)), Signal("codes", 10000))
    width, height = (round(side * rows_per_chip / 2.46) for side in (2048, 1536))
    detector = Detector(
        site, Camera(Lens(width, height, 700, 700, width / 2, height / 2), 1e4 * rows_per_chip)
    )
    names = []
    for n, path in enumerate(sorted((data / "scut-ook-frames").glob("*.jpg"))):
        frame = cv2.resize(
            cv2.imread(str(path), cv2.IMREAD_GRAYSCALE), (width, height), interpolation=cv2.INTER_AREA
        )
        blobs = detector.detect(frame, n * 33_000_000 * (rows_per_chip < 1.3))
        names.append([blob.led for blob in sorted(blobs, key=lambda blob: blob.v)])
    assert all(led in (None, i) for frame in names for i, led in enumerate(frame))
    assert all(frame == [0, 1, 2] for frame in names[2 * (rows_per_chip < 1.3) :])
