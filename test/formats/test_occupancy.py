import cv2
import numpy as np
import pytest

from vlp_localizer.formats.occupancy import FREE, OCCUPIED, UNKNOWN, load_occupancy
from vlp_localizer.model.types import InputError

PICTURE = np.array([[0, 205, 205], [254, 254, 205]], np.uint8)
CELLS = [[FREE, FREE, UNKNOWN], [OCCUPIED, UNKNOWN, UNKNOWN]]


def load(folder, picture=PICTURE, name="m.pgm", origin="[1, 2, 0]", extra=""):
    cv2.imwrite(str(folder / name), picture)
    (folder / "m.yaml").write_text(f"image: {name}\nresolution: 0.5\norigin: {origin}\n{extra}")
    return load_occupancy(folder / "m.yaml")


def test_the_origin_is_the_bottom_left_corner(tmp_path):
    occupancy = load(tmp_path)
    points = np.array([[1.1, 2.1], [1.1, 2.6], [2.1, 2.1], [0.9, 2.1]])
    assert occupancy.at(points).tolist() == [FREE, OCCUPIED, UNKNOWN, UNKNOWN]
    assert occupancy.free_bounds() == (1, 2, 2, 2.5)


def test_the_origins_yaw_turns_the_map(tmp_path):
    occupancy = load(tmp_path, origin="[1, 2, 1.5707963]")
    assert occupancy.at(np.array([[0.9, 2.9], [0.4, 2.1]])).tolist() == [FREE, OCCUPIED]
    assert occupancy.free_bounds() == pytest.approx((0.5, 2, 1, 3))


def test_negate_colour_alpha_and_raw(tmp_path):
    assert load(tmp_path, 255 - PICTURE, extra="negate: 1").cells.tolist() == CELLS
    clear = np.dstack([np.where(PICTURE == 205, 255, PICTURE)] * 3 + [255 * (PICTURE != 205)]).astype(
        np.uint8
    )
    assert load(tmp_path, clear, "m.png", extra="mode: scale").cells.tolist() == CELLS
    raw = np.array([[100, 255, 50], [0, 10, 255]], np.uint8)
    assert load(tmp_path, raw, extra="mode: raw").cells.tolist() == CELLS


def test_a_threshold_that_frees_the_unexplored_grey_is_obeyed_and_warned_of(tmp_path, caplog):
    assert (load(tmp_path, extra="free_thresh: 0.25").cells == FREE).sum() == 5
    assert "unexplored" in caplog.text


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"picture": 0 * PICTURE}, "no free cell"),
        ({"origin": "[1]"}, "origin"),
        ({"extra": "mode: odd"}, "mode"),
    ],
)
def test_unusable_maps_name_the_cause(tmp_path, options, words):
    with pytest.raises(InputError, match=words):
        load(tmp_path, **options)
