"""Whatever the bytes, a reader gives usable values or an InputError that names a file."""

import shutil

import numpy as np
import pytest
from hypothesis import given, settings
from support.formats import FORMAT_1, mangled

from vlp_localizer.formats.fixes import write_fixes
from vlp_localizer.formats.images import read_picture
from vlp_localizer.formats.receiver_file import load_receiver
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.formats.table import read_table
from vlp_localizer.formats.trajectories import read_trajectory
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import InputError


def usable_site(path):
    leds = load_site(path).map
    return (
        len(leds.row_of) == len(leds) > 0
        and np.isfinite(np.c_[leds.positions, leds.normals, leds.orders]).all()
    )


def usable_receiver(path):
    camera = load_receiver(path).camera
    return (
        camera is None
        or camera.lens is None
        or (camera.lens.fx > 0 and np.isfinite(camera.lens.matrix).all())
    )


def usable_table(path):
    stamps = [epoch.t for epoch in read_table(path)]
    return stamps == sorted(set(stamps))


def usable_trajectory(path):
    trajectory, _ = read_trajectory(path)
    return (np.diff(trajectory.stamps) > 0).all() and np.allclose(np.linalg.det(trajectory.rotations), 1)


def usable_picture(path):
    picture = read_picture(path)
    return picture.ndim == 2 and picture.dtype == np.uint8


@pytest.mark.parametrize(
    ("name", "opened", "usable"),
    [
        *((name, name, usable_site) for name in ("tones.yaml", "codes.yaml", "tdm.yaml")),
        ("leds.csv", "tdm.yaml", usable_site),
        ("receiver.yaml", "receiver.yaml", usable_receiver),
        ("calibration.yaml", "calibrated.yaml", usable_receiver),
        ("table.csv", "table.csv", usable_table),
        *((name, name, usable_trajectory) for name in ("trajectory.tum", "fixes.csv", "fixes.jsonl")),
        ("mask.png", "mask.png", usable_picture),
    ],
)
def test_mangled(tmp_path, name, opened, usable):
    shutil.copytree(FORMAT_1, tmp_path, dirs_exist_ok=True)
    if name.startswith("fixes"):
        write_fixes(
            [Fix(0, Status.OK, "", "pnp", (1,), Pose(), np.eye(6)), Fix(1, Status.LOST)], tmp_path / name
        )
    assert usable(tmp_path / opened)

    @settings(max_examples=2 * settings().max_examples)
    @given(mangled((tmp_path / name).read_bytes()))
    def check(content):
        (tmp_path / name).write_bytes(content)
        try:
            assert usable(tmp_path / opened)
        except InputError as error:
            assert str(error).startswith(str(tmp_path))

    check()
