import array
import struct
import zlib
from types import SimpleNamespace

import cv2
import numpy as np
import pytest
from support.formats import write

from vlp_localizer.formats import images
from vlp_localizer.formats.images import luma, read_picture
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import InputError
from vlp_localizer.simulation.render import Imaging, Renderer
from vlp_localizer.simulation.scene import Scene
from vlp_localizer.vision.detector import Detector

CENTRE = (40.3, 30.6)
V, U = np.mgrid[:64, :96]
DISC = np.clip(18 - np.hypot(U - CENTRE[0], V - CENTRE[1]), 0, 1)
GREY = (
    (10 + 220 * DISC * (V // 2 % 2) + np.random.default_rng(0).normal(0, 1.5, DISC.shape))
    .round()
    .astype(np.uint8)
)
WIDE, NEUTRAL = GREY.astype(np.uint16), np.full_like(GREY, 128)


def image(encoding, pixels, padding=0, tail=b""):
    rows = np.pad(
        np.frombuffer(pixels.tobytes(), np.uint8).reshape(len(pixels), -1),
        ((0, 0), (0, padding)),
        constant_values=255,
    )
    return SimpleNamespace(
        encoding=encoding,
        height=pixels.shape[0],
        width=pixels.shape[1],
        step=rows.shape[1],
        is_bigendian=pixels.dtype.byteorder == ">",
        data=array.array("B", rows.tobytes() + tail),
    )


def compressed(suffix, pixels, *settings, label="jpeg"):
    return SimpleNamespace(format=label, data=cv2.imencode(suffix, pixels, settings)[1].tobytes())


@pytest.mark.parametrize("padding", [0, 3])
@pytest.mark.parametrize(
    ("encoding", "pixels"),
    [
        *((name, GREY) for name in ("mono8", "8UC1")),
        *((name, np.dstack([GREY] * 3)) for name in ("rgb8", "bgr8", "8UC3")),
        *((name, np.dstack([GREY] * 3 + [NEUTRAL])) for name in ("rgba8", "bgra8", "8UC4")),
        *((name, np.dstack([NEUTRAL, GREY])) for name in ("yuv422", "uyvy")),
        *((name, np.dstack([GREY, NEUTRAL])) for name in ("yuv422_yuy2", "yuyv")),
        *(("mono16", WIDE << (bits - 8)) for bits in (10, 12, 14, 16)),
        ("mono16", (WIDE << 4).astype(">u2")),
        ("16UC1", WIDE * 257),
        ("rgb16", np.dstack([WIDE << 4] * 3).astype(">u2")),
    ],
    ids=lambda value: value if isinstance(value, str) else f"{value.dtype}-{value.max()}",
)
def test_every_encoding_gives_the_same_picture(encoding, pixels, padding):
    np.testing.assert_array_equal(luma(image(encoding, pixels, padding)), GREY)


@pytest.mark.parametrize(("encoding", "share"), [("nv12", 0.5), ("nv21", 0.5), ("nv24", 2)])
def test_planar_yuv(encoding, share):
    message = image(encoding, GREY, tail=b"\x80" * int(GREY.size * share))
    np.testing.assert_array_equal(luma(message), GREY)
    message.step = int(message.step * (1 + share))
    np.testing.assert_array_equal(luma(message), GREY)


def test_red_and_blue_are_not_swapped():
    first = np.array([[[200, 0, 0]]], np.uint8)
    assert (luma(image("rgb8", first)).item(), luma(image("bgr8", first)).item()) == (60, 23)


def test_width_6_with_step_8_is_a_view_of_the_message():
    message = image("mono8", np.arange(12, dtype=np.uint8).reshape(2, 6), padding=2)
    assert luma(message).tolist() == [[0, 1, 2, 3, 4, 5], [6, 7, 8, 9, 10, 11]]
    assert np.shares_memory(luma(message), np.frombuffer(message.data, np.uint8))


@pytest.mark.parametrize("bits", [10, 12, 14, 16])
@pytest.mark.parametrize(("level", "noise"), [(0, 0), (0, 1), (2, 0.3), (6, 2), (12, 3)])
def test_a_dark_frame_stays_dark(bits, level, noise):
    dark = np.random.default_rng(1).normal(level, noise, (120, 160)).clip(0)
    dark[5, 5] = 31  # A hot pixel.
    assert luma(image("mono16", (dark * 2 ** (bits - 8)).astype(np.uint16))).max() <= 31


@pytest.mark.parametrize("bits", [8, 10, 12, 14, 16])
def test_a_white_frame_stays_white(bits):
    assert luma(image("mono16", np.full((8, 8), 2**bits - 1, np.uint16))).min() == 255


def mosaic(pattern, scene):
    """A warm white lamp, through the colour filters."""
    gains = np.array([{"r": 0.8, "g": 1.0, "b": 0.4}[colour] for colour in pattern]).reshape(2, 2)
    return (scene * gains[V % 2, U % 2]).round().astype(np.uint8)


@pytest.mark.parametrize("pattern", ["rggb", "bggr", "gbrg", "grbg"])
def test_bayer_keeps_centres_and_stripes(pattern):
    disc = luma(image(f"bayer_{pattern}8", mosaic(pattern, 200 * DISC))).astype(float)
    assert [(disc * U).sum() / disc.sum(), (disc * V).sum() / disc.sum()] == pytest.approx(CENTRE, abs=0.03)
    for stripes in (200 * (V // 2 % 2), 200 * (U // 2 % 2)):
        deep = mosaic(pattern, stripes).astype(np.uint16) << 4
        for message in (
            image(f"bayer_{pattern}8", mosaic(pattern, stripes)),
            image(f"bayer_{pattern}16", deep),
        ):
            np.testing.assert_array_equal(luma(message)[1:-1, 1:-1], stripes[1:-1, 1:-1])


def test_compressed_images():
    np.testing.assert_array_equal(luma(compressed(".png", WIDE << 4, label="16UC1; png compressed ")), GREY)
    jpeg = compressed(".jpg", np.dstack([GREY] * 3), label="rgb8; jpeg compressed bgr8")
    assert np.abs(luma(jpeg) - GREY.astype(int)).mean() < 2
    np.testing.assert_array_equal(
        luma(compressed(".png", GREY, label="bayer_rggb8; png compressed mono8")), GREY
    )
    bayer = compressed(".png", mosaic("rggb", 200), label="bayer_rggb8; png compressed ")
    assert (luma(bayer) == 200).all()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"data": GREY.tobytes()[:-1]}, "truncated"),
        ({"data": b""}, "truncated"),
        ({"step": 95}, "step is 95"),
        ({"width": 0}, "empty"),
        ({"width": 30000, "height": 30000}, "over the limit"),
        ({"encoding": "h264"}, "'h264' is not known; publish mono8"),
        ({"format": "jpeg", "data": compressed(".jpg", GREY).data[:-200]}, "truncated"),
        ({"format": "png", "data": compressed(".png", GREY).data[:-200]}, "truncated"),
        ({"format": "h264"}, "not a JPEG"),
    ],
)
def test_a_bad_frame_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        luma(SimpleNamespace(**vars(image("mono8", GREY)) | change))


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize(
    ("encoding", "number", "white", "channels"),
    [
        ("32FC1", "f4", 1, 1),
        ("32F", "f4", 255, 1),
        ("64FC3", "f8", 1, 3),
        ("32FC4", "f4", 255, 4),
        ("16SC1", "i2", 255, 1),
        ("32SC1", "i4", 65535, 1),
        ("8UC2", "u1", 255, 2),
    ],
)
def test_opencvs_other_types(encoding, number, white, channels, order):
    pixels = np.dstack([GREY.astype(float) * white / 255] * channels).astype(order + number)
    layout = {"data": pixels.tobytes(), "step": pixels[0].nbytes, "is_bigendian": order == ">"}
    message = SimpleNamespace(**vars(image("mono8", GREY)) | layout | {"encoding": encoding})
    np.testing.assert_array_equal(luma(message), GREY)


@pytest.mark.parametrize(
    ("suffix", "settings"),
    [(suffix, ()) for suffix in (".png", ".tif", ".bmp", ".pgm", ".webp", ".jpg")]
    + [(".webp", (cv2.IMWRITE_WEBP_QUALITY, 100)), (".jpg", (cv2.IMWRITE_JPEG_PROGRESSIVE, 1))],
)
def test_picture_files(tmp_path, suffix, settings):
    data = compressed(suffix, GREY, *settings).data
    assert np.abs(read_picture(write(tmp_path, f"é{suffix}", data)) - GREY.astype(int)).mean() < 2


@pytest.mark.parametrize("suffix", [".png", ".tif", ".pnm", ".bmp", ".webp"])
def test_every_depth_and_colour_that_opencv_writes(tmp_path, suffix):
    depths = [GREY] if suffix in (".bmp", ".webp") else [GREY, WIDE * 257]
    for pixels in (np.dstack([depth] * channels) for depth in depths for channels in (1, 3, 4)):
        if pixels.shape[2] == 4:
            pixels[..., 3] = np.iinfo(pixels.dtype).max
        if (suffix, pixels.shape[2]) != (".pnm", 4):
            path = write(tmp_path, f"a{suffix}", cv2.imencode(suffix, pixels)[1].tobytes())
            assert np.abs(read_picture(path) - GREY.astype(int)).max() <= 1


def test_size_is_checked_before_decoding(tmp_path, monkeypatch):
    png = compressed(".png", GREY).data
    header = b"IHDR" + struct.pack(">II", 20000, 20000) + png[24:29]
    monkeypatch.setattr(images.cv2, "imdecode", lambda *_: pytest.fail("decoded"))
    with pytest.raises(InputError, match="big.png: 20000x20000 is over the limit"):
        read_picture(
            write(tmp_path, "big.png", png[:12] + header + struct.pack(">I", zlib.crc32(header)) + png[33:])
        )


def test_exif_rotation_does_not_reorder_the_rows(tmp_path):
    jpeg = compressed(".jpg", GREY).data
    exif = b"Exif\0\0II*\0" + struct.pack("<IHHHIII", 8, 1, 0x112, 3, 1, 6, 0)
    path = write(
        tmp_path, "turned.jpg", jpeg[:2] + b"\xff\xe1" + struct.pack(">H", len(exif) + 2) + exif + jpeg[2:]
    )
    assert cv2.imread(str(path)).shape[:2] == (96, 64)
    np.testing.assert_array_equal(read_picture(path), read_picture(write(tmp_path, "plain.jpg", jpeg)))


def test_a_real_portrait_photo_stays_in_portrait(data):
    assert read_picture(data / "luxapose/chandelier0/2013-05-11--02-08-21-25.jpg").shape == (7712, 4352)


def test_inexact_encodings_give_the_same_detections():
    spots = [(-0.5, -0.3), (0.6, -0.2), (0.1, 0.45)]
    leds = tuple(
        Led(n, (*spot, 2.0), tone, diameter=0.25)
        for n, (spot, tone) in enumerate(zip(spots, (3100, 4300, 5900)))
    )
    site, camera = Site(leds, Signal("tones")), Camera(Lens(480, 360, 400, 400, 239.5, 179.5), 30000)
    grey = Renderer(Scene(site), camera, Imaging(), 0).render(0, Pose())
    filters = np.tile([[0.8, 1.0], [1.0, 0.4]], (180, 240))
    messages = [
        image("mono8", grey),
        image("bayer_rggb8", (grey * filters).astype(np.uint8)),
        image("mono16", (grey * 4095.0 / 255).astype(">u2")),
        image("mono16", grey.astype(np.uint16) * 50),  # 16 bits at a fifth of the exposure.
        compressed(".jpg", grey),
    ]
    for message in messages:
        found = {blob.led: (blob.u, blob.v) for blob in Detector(site, camera).detect(luma(message), 0)}
        assert found == {
            n: pytest.approx((239.5 + 200 * x, 179.5 + 200 * y), abs=0.3) for n, (x, y) in enumerate(spots)
        }


@pytest.mark.parametrize(
    ("encoding", "depth"),
    [("bayer_rggb8", 1), ("bayer_gbrg8", 1), ("bayer_bggr16", 2), ("yuyv", 2), ("rgb8", 3), ("bgra8", 4)],
)
def test_padding_after_each_row_changes_nothing(encoding, depth):
    rows = np.random.default_rng(0).integers(0, 256, (48, 72 * depth), np.uint8)
    size = {"width": 64, "height": 48, "encoding": encoding, "is_bigendian": 0}
    padded, packed = (
        luma(SimpleNamespace(**size, step=data.shape[1], data=data.tobytes()))
        for data in (rows, rows[:, : 64 * depth])
    )
    assert np.array_equal(padded, packed)
