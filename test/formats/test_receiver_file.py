import dataclasses

import cv2
import numpy as np
import pytest
from support.formats import FORMAT_1, write

from vlp_localizer.formats.calibration import load_calibration
from vlp_localizer.formats.receiver_file import load_receiver, save_receiver
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.types import InputError

LENS = "width: 64, height: 48, fx: 50"
CALIBRATION = f"calibration: '{FORMAT_1 / 'calibration.yaml'}'"


def test_format_1():
    receiver = load_receiver(FORMAT_1 / "receiver.yaml")
    camera = receiver.camera
    assert camera.lens == Lens(64, 48, 50, 51, 31.5, 23.25, "plumb_bob", (-0.1, 0.01, 0, 0, 0))
    assert (camera.row_rate_hz, camera.readout, camera.exposure) == (30000, "columns_reversed", 5e-5)
    assert (camera.pixel_sigma, camera.rectified, camera.time_offset) == (0.3, False, -0.01)
    assert camera.mount.apply(np.array([1.0, 0, 0])) == pytest.approx([0.1, 1, 0.3])
    assert (camera.mask == 0).sum() == 200
    assert receiver.photodiode == Photodiode(
        (0.01, 0, 0), (0, 0.1, 1), 70, 1.5, 0.03, 0.001, 0.002, 2.5, 0.04, 0.004
    )


def test_a_calibration_file_and_its_projection_matrix(tmp_path):
    raw = load_receiver(FORMAT_1 / "calibrated.yaml").camera.lens
    rectified = load_receiver(
        write(tmp_path, "r.yaml", f"camera: {{{CALIBRATION}, rectified: yes}}")
    ).camera.lens
    assert raw == Lens(640, 480, 500, 502, 320, 240, "plumb_bob", (-0.3, 0.1, 0, 0, 0))
    assert rectified == Lens(640, 480, 420, 421, 318, 242)


def test_empty_and_partial_sections(tmp_path):
    def load(text):
        return load_receiver(write(tmp_path, "r.yaml", text))

    both = load("camera:\nphotodiode:")
    assert (vars(both.camera), both.photodiode) == (vars(Camera()), Photodiode())
    assert load("photodiode: {}").camera is None
    assert load("camera: {width: 64, height: 48}").camera.lens is None
    assert load(f"camera: {{{LENS}}}").camera.lens == Lens(64, 48, 50, 50, 31.5, 23.5)
    assert load(
        f"camera: {{{LENS}, rectified: true, distortion: {{coefficients: [1]}}}}"
    ).camera.lens.is_pinhole


@pytest.mark.parametrize("name", ["receiver.yaml", "calibrated.yaml"])
def test_saved_into_another_folder_it_is_whole(tmp_path, name):
    receiver = load_receiver(FORMAT_1 / name)
    save_receiver(receiver, tmp_path / "new" / "r.yaml")
    again = load_receiver((tmp_path / "new").rename(tmp_path / "moved") / "r.yaml")
    np.testing.assert_equal(dataclasses.asdict(again), dataclasses.asdict(receiver))


@pytest.mark.parametrize("rpy", [(0.3, -1.2, 2.9), (0.4, np.pi / 2, 0.1), (-np.pi / 2, 0, -np.pi / 2)])
def test_any_mount_survives(tmp_path, rpy):
    mount = Pose.from_rpy((1, 2, 0.5), rpy)
    save_receiver(Receiver(Camera(mount=mount)), tmp_path / "r.yaml")
    assert load_receiver(tmp_path / "r.yaml").camera.mount.rotation == pytest.approx(mount.rotation, abs=1e-9)


def test_saving_a_mask_overwrites_no_other_picture(tmp_path):
    other = write(tmp_path, "r_mask.png", "someone's own")
    receiver = load_receiver(FORMAT_1 / "receiver.yaml")
    for _ in range(2):
        save_receiver(receiver, tmp_path / "r.yaml")
    assert (other.read_text(), len(list(tmp_path.iterdir()))) == ("someone's own", 3)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("format: 1", "needs a camera section"),
        ("format: 3\nlidar: {}", "format 3 is newer"),
        ("camera: {row_rate: 3e4}", "did you mean 'row_rate_hz'"),
        ("camera: {fx: 500}", "width is missing"),
        ("camera: {width: 64, height: 48, fx: 0}", "fx must be above 0"),
        ("camera: {width: 100000, height: 100000, fx: 500}", "over the limit"),
        ("camera: {readout: colums}", "did you mean 'columns'"),
        ("camera: {exposure: 50}", "exposure must be above 0 and at most 1"),
        ("camera: {mount: {rpy: [0, 0, 1]}}", "mount.*did you mean 'rpy_deg'"),
        (f"camera: {{{LENS}, distortion: {{model: plumbbob}}}}", "did you mean 'plumb_bob'"),
        (
            f"camera: {{{LENS}, distortion: {{model: equidistant, coefficients: [1, 1, 1, 1, 1]}}}}",
            "at most 4",
        ),
        (f"camera: {{{CALIBRATION}, fx: 500}}", "either calibration or fx"),
        (f"camera: {{{CALIBRATION}, width: 1280}}", "calibration is for 640x480"),
        (f"camera: {{{CALIBRATION}, mask: '{FORMAT_1 / 'mask.png'}'}}", "mask is 64x48"),
        ("camera: {mask: gone.png}", "no file"),
        ("photodiode: {fov_deg: 120}", "fov_deg must be above 0 and at most 90"),
        ("photodiode: {rss_sigma: 5}", "rss_sigma must be above 0 and at most 1"),
        ("photodiode:\n  rss_sigma: 0,05", "decimal point"),
    ],
    ids=lambda value: value[-24:],
)
def test_a_broken_receiver_names_the_file_and_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"broken.yaml.*{cause}"):
        load_receiver(write(tmp_path, "broken.yaml", text))


@pytest.mark.parametrize(
    "text", ["photodiode: {offset: [10, 0, 0]}", "camera: {width: 640, height: 480, fx: 3.6}"]
)
def test_millimetres_are_named(tmp_path, caplog, text):
    load_receiver(write(tmp_path, "r.yaml", text))
    assert "millimetres" in caplog.text


def test_every_real_calibration_opens(data):
    expected = {
        "kalibr_camchain_mrastgoo": (752, 480, 461.5, 231.2, "equidistant", 4),
        "kalibr_openvins_euroc_radtan": (752, 480, 458.7, 248.4, "plumb_bob", 4),
        "opencv_filestorage_left_intrinsics": (640, 480, 535.9, 235.6, "plumb_bob", 5),
        "ros_equidistant_alphasense": (720, 540, 347.5, 271.4, "equidistant", 4),
        "ros_plumb_bob_raspi_camerav2_1280x960": (1280, 960, 999.5, 474.1, "plumb_bob", 5),
        "ros_plumb_bob_raspi_camerav2_410x308": (410, 308, 322.1, 155.3, "plumb_bob", 5),
        "ros_rational_polynomial_tier4": (2880, 1860, 1519.7, 945.7, "rational_polynomial", 14),
    }
    lenses = {path.stem: load_calibration(path) for path in (data / "calib").glob("*.y*ml")}
    found = {
        n: (x.width, x.height, round(x.fx, 1), round(x.cy, 1), x.model, len(x.coefficients))
        for n, x in lenses.items()
    }
    assert found == expected


def test_a_kalibr_chain(tmp_path):
    camera = (
        "{{camera_model: pinhole, intrinsics: [{}, 9, 3, 2], resolution: [8, 6], distortion_model: none}}"
    )
    path = write(tmp_path, "chain.yaml", f"cam0: {camera.format(7)}\ncam1: {camera.format(8)}")
    receiver = write(tmp_path, "r.yaml", "camera: {calibration: chain.yaml, calibration_camera: cam1}")
    assert (load_calibration(path).fx, load_receiver(receiver).camera.lens) == (7, Lens(8, 6, 8, 9, 3, 2))
    with pytest.raises(InputError, match="Kalibr file has none"):
        load_calibration(path, rectified=True)


@pytest.mark.parametrize("suffix", ["yml", "xml", "json"])
def test_what_opencv_itself_writes(tmp_path, suffix):
    lens = Lens(640, 480, 500.5, 501, 320, 240, "plumb_bob", (-0.25, 1e-5, 0, 0, 0))
    storage = cv2.FileStorage(str(tmp_path / f"c.{suffix}"), cv2.FILE_STORAGE_WRITE)
    storage.write("image_width", 640)
    storage.write("image_height", 480)
    storage.write("camera_matrix", lens.matrix)
    storage.write("distortion_coefficients", np.array([lens.coefficients]))
    storage.release()
    assert load_calibration(tmp_path / f"c.{suffix}") == lens


OST = """# oST version 5.0 parameters
[image]
width
64
height
48
[{}]
camera matrix
{} 0 31.5
0 51 23
0 0 1
distortion
-0.25 1e-2 0 0{}
rectification
1 0 0
0 1 0
0 0 1
projection
40 0 30 0
0 41 22 0
0 0 1 0
"""
K, D = "[[50, 0, 31.5], [0, 51, 23], [0, 0, 1]]", "[[-0.25, 0.01, 0, 0, 0]]"


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        (
            f"%YAML:1.0\nimage_Width: 64\nimage_Height: 48\nCamera_Matrix: {K}\nDistortion_Coefficients: {D}",
            "",
        ),
        (f'{{"mtx": {K}, "dist": {D}}}', "width: 64, height: 48"),
        (f"imageSize: [64, 48]\nCAMERAMATRIX: {K}\ndistCoeffs: {D}", ""),
        (OST.format("up", 50, " 0"), ""),
        (OST.format("a/left", 9, " 0") + OST.format("a/right", 50, " 0"), "calibration_camera: a/right"),
    ],
    ids=["capitals", "no size", "one size", "ini", "stereo ini"],
)
def test_calibrations_as_tutorials_scripts_and_the_ros_calibrator_write_them(tmp_path, text, keys):
    write(tmp_path, "lens.txt", text.replace("\n", "\r\n"))
    receiver = load_receiver(write(tmp_path, "r.yaml", f"camera: {{calibration: lens.txt, {keys}}}"))
    assert receiver.camera.lens == Lens(64, 48, 50, 51, 31.5, 23, "plumb_bob", (-0.25, 0.01, 0, 0, 0))


def test_the_calibrators_fisheye_and_projection(tmp_path):
    path = write(tmp_path, "ost.ini", OST.format("up", 50, ""))
    assert load_calibration(path).model == "equidistant"
    assert load_calibration(path, rectified=True) == Lens(64, 48, 40, 41, 30, 22)


def test_a_calibration_without_a_size_says_where_to_give_it(tmp_path):
    with pytest.raises(InputError, match="c.json: .*width and height in the receiver file"):
        load_calibration(write(tmp_path, "c.json", f'{{"K": {K}}}'))


@pytest.mark.parametrize("case", ["lens-capitals", "lens-ini", "lens-no-size"])
def test_reported_calibrations_give_the_pose(data, vlp, case):
    table, site, receiver = (
        data.parent / "cases" / case / n for n in ("table.csv", "site.yaml", "receiver.yaml")
    )
    (fix,) = vlp("locate", table, "--site", site, "--receiver", receiver, "--json").lines
    assert fix["position"][:2] == pytest.approx([2.5, 2.5], abs=0.02)


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        ("K: [0, 0, 0, 0, 0, 0, 0, 0, 0]", "camera not calibrated"),
        ("K: [[9, 0, 0], [0, 9, 0], [4, 3, 1]]", "transposed"),
        ("K: [9, 0, 4]", "list of 9"),
        ("focal: 9", "not a ROS, Kalibr or OpenCV calibration"),
    ],
)
def test_a_broken_calibration(tmp_path, rest, cause):
    with pytest.raises(InputError, match=f"c.yaml.*{cause}"):
        load_calibration(write(tmp_path, "c.yaml", f"width: 8\nheight: 6\n{rest}"))


@pytest.mark.parametrize("before", [" 0 0 0\nrect", " 0\nrect", "projection", "0 0 1 0"])
def test_a_cut_ini_is_refused(tmp_path, before):
    whole = OST.format("left", 50, " 0")
    with pytest.raises(InputError, match="c.ini.*cut short"):
        load_calibration(write(tmp_path, "c.ini", whole[: whole.index(before)]))
