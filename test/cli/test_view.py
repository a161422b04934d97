"""`vlp view` on real photographs, rendered videos, a bag and an emulated V4L2 camera."""

import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
import pytest
from support.painter import ROW_RATE, Light, paint, tone
from support.video import film

from vlp_localizer.commissioning.view.look import look_at
from vlp_localizer.formats.receiver_file import save_receiver
from vlp_localizer.formats.site_file import save_site
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.measurements import Blob
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import SECOND
from vlp_localizer.simulation.render import Imaging, Renderer
from vlp_localizer.simulation.scene import Scene

TONES = [2130, 3530, 5300, 6700]
PLACES = [(0.3, 0.3, 1.2), (0.75, 0.05, 1.2), (0.7, 0.6, 1.2), (-0.05, 0.55, 1.2)]
SITE = Site(
    tuple(Led(n + 1, place, hz, diameter=0.16) for n, (place, hz) in enumerate(zip(PLACES, TONES))),
    Signal("tones"),
)
CAMERA = Camera(Lens(640, 480, 420, 420, 319.5, 239.5), ROW_RATE, exposure=5e-5)


def rendered(path, camera=CAMERA, codec="mp4v", **imaging):
    renderer = Renderer(Scene(SITE), camera, Imaging(**imaging))
    poses = [Pose.planar(0.3 + 0.01 * n, 0.3, 0.5) for n in range(6)]
    return film(path, [renderer.render(n * SECOND // 25, pose) for n, pose in enumerate(poses)], codec)


def tones_in(text):
    return sorted(map(int, re.findall(r"(\d+) Hz", text)))


def subjects_in(outcome):
    assert outcome.status == 0, outcome.err
    return set(re.findall(r"^  (exposure|gain|focus|row rate|stripes):", outcome.out, re.MULTILINE))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("photo", "tones"),
    [
        ("test_rig/x_0_y_1.27", [2000, 2500, 3000, 3500, 4000]),
        ("test_rig/2014-02-27--18-16-34-97", [2000, 3000, 3500, 4000]),
        ("test_rig/2014-02-27--18-15-03-62", [3000, 3500, 4000]),
        ("chandelier0/2013-05-11--02-08-21-25", [2000, 3000, 4000, 5000]),
    ],
)
def test_the_tones_of_real_photographs(vlp, data, tmp_path, photo, tones):
    outcome = vlp("view", data / "luxapose" / f"{photo}.jpg", "--row-rate", 47540, "--out", tmp_path)
    found = tones_in(outcome.out)
    nearest = [min(tones, key=lambda hz: abs(hz - shown)) for shown in found]
    assert set(nearest) == set(tones) and found == pytest.approx(nearest, rel=0.05)
    assert "exposure" not in subjects_in(outcome)
    assert cv2.imread(str(tmp_path / "view-000000.png")).any()


@pytest.mark.parametrize("readout", ["rows", "columns"])
def test_a_video_needs_only_the_row_rate(vlp, tmp_path, readout):
    video = rendered(tmp_path / "a.mp4", replace(CAMERA, readout=readout))
    outcome = vlp("view", video, "--row-rate", ROW_RATE, "--out", tmp_path / "out")
    assert tones_in(outcome.out) == pytest.approx(TONES, rel=0.02)
    assert not subjects_in(outcome) and ("readout: columns" in outcome.out) == (readout == "columns")


def test_one_known_tone_gives_the_row_rate_with_no_screen(vlp, tmp_path, monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "agg")
    outcome = vlp("view", rendered(tmp_path / "a.mp4", replace(CAMERA, row_rate_hz=23_400)), "--tone", 2130)
    assert int(re.search(r"row_rate_hz: (\d+)", outcome.out)[1]) == pytest.approx(23_400, rel=0.01)
    assert "there is no screen" in outcome.err


@pytest.mark.parametrize("imaging", [{"brightness": 4000, "background": 60}, {"background": 200}])
def test_an_overexposed_video_is_called_so(vlp, tmp_path, imaging):
    video = rendered(tmp_path / "a.mp4", replace(CAMERA, exposure=0.004), **imaging)
    assert "overexposed" in vlp("view", video, "--row-rate", ROW_RATE, "--out", tmp_path / "out").out


@pytest.mark.parametrize(
    ("light", "painting", "subject", "remedy"),
    [
        (tone(160, 120, 3000, 60), {"exposure": 8.5}, "exposure", "to 170 us or less"),
        (Light(160, 120, 60), {}, "exposure", "no lamp shows stripes"),
        (tone(160, 120, 3000, 60, level=50), {}, "gain", "Raise the gain"),
        (tone(160, 120, 3000, 60, level=900), {}, "gain", "Lower the gain"),
        (Light(160, 120, level=0), {}, "gain", "no lamp is seen"),
        (tone(160, 120, 3000, 60), {"blur": 6}, "focus", "Focus on the ceiling"),
        (tone(160, 120, 1200, 60, phase=0.6), {}, "stripes", "needs about three"),
        (tone(160, 120, 12_500, 60), {"exposure": 0.5}, "stripes", "too fine"),
    ],
)
def test_each_fault_gets_its_remedy_and_no_other(vlp, tmp_path, light, painting, subject, remedy):
    cv2.imwrite(str(tmp_path / "a.png"), paint([light], **painting))
    outcome = vlp("view", tmp_path / "a.png", "--row-rate", ROW_RATE, "--out", tmp_path / "out")
    assert subjects_in(outcome) == {subject} and remedy in outcome.out


def test_the_two_files_add_ids_and_the_pose(vlp, tmp_path):
    save_site(SITE, tmp_path / "site.yaml")
    save_receiver(Receiver(CAMERA), tmp_path / "receiver.yaml")
    arguments = rendered(tmp_path / "a.mkv", codec="FFV1"), "--out", tmp_path / "out"
    arguments += "--site", tmp_path / "site.yaml", "--receiver", tmp_path / "receiver.yaml"
    outcome = vlp("view", *arguments)
    assert re.findall(r"LED (\d), ", outcome.out) == list("1234") and not subjects_in(outcome)
    pose = re.search(r"x (\S+) m, y (\S+) m, z (\S+) m, yaw (\S+) deg", outcome.out).groups()
    assert np.all(np.abs(np.array(pose, float) - (0.35, 0.3, 0, np.degrees(0.5))) < (0.02, 0.02, 0.02, 1))
    assert "row rate" in subjects_in(vlp("view", *arguments, "--row-rate", 3.7 * ROW_RATE))


def test_lights_that_the_site_lacks_are_marked_in_every_picture(vlp, tmp_path):
    save_site(SITE, tmp_path / "site.yaml")
    save_receiver(Receiver(CAMERA), tmp_path / "receiver.yaml")
    renderer = Renderer(Scene(SITE), CAMERA)
    pictures = [renderer.render(n * SECOND // 25, Pose.planar(0.3 + 0.002 * n, 0.3, 0.5)) for n in range(12)]
    video = film(tmp_path / "a.mkv", [cv2.circle(one, (60, 60), 15, 200, -1) for one in pictures], "FFV1")
    files = "--site", tmp_path / "site.yaml", "--receiver", tmp_path / "receiver.yaml"
    outcome = vlp("view", video, *files, "--out", tmp_path / "out")
    assert "12 of 12 pictures have one" in outcome.out
    assert "at (60, 60): no stripes, saturation 0%, in 12 of them" in outcome.out


@pytest.mark.parametrize(
    ("shown", "rows"), [({"striped": True}, 10), ({"channels": (3000,)}, 10), ({}, None)]
)
def test_a_remembered_rate_is_shown_only_if_it_is_the_sites(shown, rows):
    blob = Blob(160, 120, size=60, rate_hz=3000, **shown)
    assert look_at(paint([Light(160, 120, 60)]), 0, [blob], "rows", 30_000).lamps[0].rows == rows


@pytest.mark.slow
def test_ordinary_lamps_at_normal_exposure_need_no_change(vlp, tmp_path):
    assert (
        vlp("simulate", "office", "--duration=1", "--out", tmp_path / "bag", "--files", tmp_path).status == 0
    )
    unaided = "view", tmp_path / "bag", "--out", tmp_path / "out"
    assert "Ordinary lamps, which send no signal, do not need this" in vlp(*unaided, "--frames=1").out
    files = "--site", tmp_path / "site.yaml", "--receiver", tmp_path / "receiver.yaml"
    outcome = vlp(*unaided, *files, "--frames=1")
    assert "no pose" in outcome.out and "nothing to change" not in outcome.out and not subjects_in(outcome)
    outcome = vlp(*unaided, *files, "--initial-pose", 0.5, 1.8, 0)
    assert "pose: x" in outcome.out and "nothing to change" in outcome.out
    cv2.imwrite(str(tmp_path / "white.png"), np.full((480, 640), 255, np.uint8))
    assert "overexposed" in vlp("view", tmp_path / "white.png", *files, "--out", tmp_path / "out").out


@pytest.mark.parametrize("flag", ["--row-rate=30", "--tone=2.13", "--exposure=100"])
def test_a_number_in_another_unit_is_refused(vlp, capsys, flag):
    with pytest.raises(SystemExit, match="2"):
        vlp("view", "a.png", flag)
    assert ", such as" in capsys.readouterr().err


def test_a_cut_video_keeps_what_was_read(vlp, tmp_path):
    video = rendered(tmp_path / "a.avi", codec="MJPG")
    video.write_bytes(video.read_bytes()[: video.stat().st_size * 2 // 3])
    outcome = vlp("view", video, "--row-rate", ROW_RATE, "--out", tmp_path / "out")
    assert "a.avi: cut short" in outcome.err and tones_in(outcome.out) == pytest.approx(TONES, rel=0.02)


@pytest.mark.slow
def test_a_tdm_lamp_outside_its_slot_is_no_fault(vlp, tmp_path):
    assert (
        vlp("simulate", "tdm", "--duration=0.7", "--out", tmp_path / "bag", "--files", tmp_path).status == 0
    )
    files = "--site", tmp_path / "site.yaml", "--receiver", tmp_path / "receiver.yaml"
    outcome = vlp("view", tmp_path / "bag", *files, "--out", tmp_path / "out")
    assert "chips/s" in outcome.out and "pose: x" in outcome.out and not subjects_in(outcome)


@pytest.mark.slow
def test_a_bag_needs_no_other_file(vlp, tmp_path):
    assert vlp("simulate", "demo", "--duration=0.4", "--out", tmp_path / "bag").status == 0
    outcome = vlp("view", tmp_path / "bag", "--frames=2", "--out", tmp_path / "out")
    assert "2 pictures" in outcome.out and outcome.out.count("rows each") >= 3
    assert "row rate" in subjects_in(outcome)


def test_what_cannot_be_viewed_is_refused(vlp, tmp_path):
    cv2.imwrite(str(tmp_path / "view-000000.png"), paint([]))
    (tmp_path / "table.csv").write_text("t,led,u,v,rss\n")
    for arguments, cause in [
        (["/dev/video987"], "/dev/video987: cannot open the camera; plug it in"),
        ([tmp_path / "table.csv"], "not a camera, video, picture or bag"),
        ([tmp_path / "view-000000.png", "--gain=3"], "set a camera, and this is a picture"),
        ([tmp_path / "view-000000.png"], "that is an input"),
    ]:
        outcome = vlp("view", *arguments, "--out", tmp_path)
        assert outcome.status == 2 and cause in outcome.err


@pytest.mark.slow
def test_a_camera_is_set_to_manual_then_unplugged_then_busy(tmp_path):
    shim = tmp_path / "webcam.so"
    subprocess.run(["cc", "-shared", "-fPIC", Path(__file__).with_name("webcam.c"), "-o", shim], check=True)
    paint([tone(160, 120, 2000, 70)]).tofile(tmp_path / "picture")
    (tmp_path / "video0").symlink_to("/dev/zero")
    command = [sys.executable, "-m", "vlp_localizer.cli", "view", tmp_path / "video0", "--gain=33"]
    command += [f"--row-rate={ROW_RATE}", "--out", tmp_path / "out"]
    camera = os.environ | {"LD_PRELOAD": str(shim), "PICTURE": str(tmp_path / "picture"), "FRAMES": "12"}

    done = subprocess.run(command, env=camera, capture_output=True, text=True)
    assert "read back a manual exposure of 200 us, and gain 33" in done.stderr
    assert "does not go down to the 100 us" in done.stderr
    assert done.returncode == 2 and "video0: the camera has stopped" in done.stderr
    assert set(tones_in(done.stdout)) == {2000} and (tmp_path / "out/view-latest.png").exists()

    save_site(Site((Led(1, (0, 0, 2), steady=True),), Signal("none")), tmp_path / "site.yaml")
    save_receiver(Receiver(Camera(Lens(320, 240, 200, 200, 159.5, 119.5))), tmp_path / "receiver.yaml")
    files = "--site", tmp_path / "site.yaml", "--receiver", tmp_path / "receiver.yaml"
    ordinary = [*command[:5], *files, "--frames=1", "--out", tmp_path / "out"]
    done = subprocess.run(ordinary, env=camera, capture_output=True, text=True)
    assert done.returncode == 0 and "manual exposure" not in done.stderr and "overexposed" in done.stdout

    done = subprocess.run(command, env=camera | {"BUSY": "1"}, capture_output=True, text=True)
    assert done.returncode == 2 and "video0: it is busy" in done.stderr
