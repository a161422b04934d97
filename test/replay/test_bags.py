"""Real bags through `vlp locate` and `vlp detect`."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
from support import runs
from support.light import sample, tones

from vlp_localizer.formats.bag_writer import BagWriter
from vlp_localizer.formats.receiver_file import save_receiver
from vlp_localizer.formats.site_file import save_site
from vlp_localizer.formats.table import read_table
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import SECOND, InputError
from vlp_localizer.replay.inputs import open_input
from vlp_localizer.simulation.recording import write_bag, write_files
from vlp_localizer.vision.detector import Detector

DRIVE = runs.drive("demo", duration=0.6, flaws=None)  # So that any error is the replay's.
FRAMES, CAMERA = list(DRIVE.frames()), DRIVE.receiver.camera
LINK_FROM_OPTICAL = Pose.from_rpy((0, 0, 0), (-np.pi / 2, 0, -np.pi / 2))


def worst(lines, drive=DRIVE):
    assert {line["status"] for line in lines} == {"ok"}
    return max(
        np.linalg.norm(line["position"] - drive.truth.at(round(line["t"] * 1e9)).position) for line in lines
    )


@pytest.fixture
def locate(vlp, tmp_path):
    """Records the drive under the given names. Lens and mount are in the bag only."""

    def run(*flags, prefix="", image="/camera/image_raw", frame="optical", links=None, rss_shift=0, **camera):
        camera = replace(CAMERA, **{"lens": None, "mount": None} | camera)
        save_site(DRIVE.site, tmp_path / "site.yaml")
        save_receiver(Receiver(camera, DRIVE.receiver.photodiode), tmp_path / "receiver.yaml")
        with BagWriter(tmp_path / "drive.mcap", compress=False) as bag:
            for (t, picture), epoch in zip(FRAMES, DRIVE.epochs()):
                bag.transforms(f"{prefix}/tf", t, [("odom", "base_link", DRIVE.odometry.at(t))])
                bag.image(prefix + image, t, picture, frame)
                bag.camera_info(f"{prefix}{image.rpartition('/')[0]}/camera_info", t, CAMERA.lens, frame)
                readings = [replace(reading, t=t + rss_shift) for reading in epoch.readings]
                bag.rss(f"{prefix}/photodiode/rss", t + rss_shift, readings, log_time=t)
            bag.transforms(f"{prefix}/tf_static", 0, links or [("base_link", "optical", CAMERA.mount)], t)
        files = ("--site", tmp_path / "site.yaml", "--receiver", tmp_path / "receiver.yaml")
        return vlp("locate", tmp_path / "drive.mcap", *files, "--json", *flags)

    return run


@pytest.mark.parametrize("prefix", ["", "/r1"])
def test_lens_mount_and_odometry_come_from_the_bag(locate, prefix):
    outcome = locate(prefix=prefix)
    assert worst(outcome.lines) < 0.02
    assert [line["method"] for line in outcome.lines[:2]] == ["eca-rssr/basic", "tracked"]
    assert outcome.err.count("\n") == 1


def test_without_odometry_every_frame_is_solved_alone(locate):
    assert {line["method"] for line in locate("--no-odometry").lines} == {"eca-rssr/basic"}


def test_other_topic_names_can_be_given(locate):
    assert worst(locate("--image-topic", "/up/image", image="/up/image").lines) < 0.02
    refusal = locate("--image-topic", "/down/image", image="/up/image")
    assert refusal.status == 2
    assert "/up/image" in refusal.err


def test_pictures_under_another_name_are_pointed_out(locate):
    assert "--image-topic /up/image" in locate(image="/up/image").err


def test_the_file_wins_over_tf_with_a_warning(locate):
    outcome = locate(links=[("base_link", "optical", Pose())], mount=CAMERA.mount)
    assert worst(outcome.lines) < 0.02
    assert "disagrees with TF" in outcome.err


@pytest.mark.parametrize("with_child", [True, False])
def test_an_x_forward_frame_is_refused(locate, with_child):
    links = [("base_link", "link", CAMERA.mount @ LINK_FROM_OPTICAL.inverse())]
    lines = locate(frame="link", links=links + [("link", "optical", LINK_FROM_OPTICAL)] * with_child).lines
    assert {line["status"] for line in lines} == {"bad_input"}
    assert "x-forward" in lines[0]["detail"]


def test_clocks_apart_are_named(locate):
    outcome = locate(rss_shift=-(10**18))
    assert outcome.lines[0]["method"] == "pnp"
    assert "clock mismatch" in outcome.err


def test_pictures_that_the_receiver_has_no_camera_for_are_pointed_out(locate, vlp, tmp_path):
    locate()
    (tmp_path / "receiver.yaml").write_text("format: 1\nphotodiode: {}\n")
    files = ("--site", tmp_path / "site.yaml", "--receiver", tmp_path / "receiver.yaml")
    assert "camera: {}" in vlp("locate", tmp_path / "drive.mcap", *files).err


def test_a_bag_without_our_topics_lists_its_own(vlp, data, tmp_path):
    write_files(DRIVE, tmp_path)
    files = ("--site", tmp_path / "site.yaml", "--receiver", tmp_path / "receiver.yaml")
    outcome = vlp("locate", data / "bags" / "evo" / "nav2_turtlebot.mcap", *files)
    assert outcome.status == 2
    assert "/amcl_pose" in outcome.err


@pytest.mark.slow
def test_raw_tdm_samples_and_frames_give_poses_and_a_table(vlp, tmp_path):
    drive = runs.drive("tdm", duration=1.5, flaws=None)
    write_bag(drive, tmp_path / "bag")
    write_files(drive, tmp_path)
    files = ("--site", tmp_path / "site.yaml", "--receiver", tmp_path / "receiver.yaml")
    assert worst(vlp("locate", tmp_path / "bag", *files, "--json").lines[2:], drive) < 0.02
    outputs = ("--out", tmp_path / "table.csv", "--overlay", tmp_path / "overlays")
    assert vlp("detect", tmp_path / "bag", *files, *outputs).status == 0
    assert len(list((tmp_path / "overlays").iterdir())) == len(drive.frame_times)
    again = vlp("locate", tmp_path / "table.csv", *files, "--odometry", tmp_path / "odometry.tum", "--json")
    assert worst(again.lines[2:], drive) < 0.02


def clipped_windows(path, *ranges):
    """A window of light from about 0 to 1000 for each of the ADC's ranges."""
    rng = np.random.default_rng(0)
    light = sample(tones({1100: 1000}, rng), 24_000, 0.1) + rng.normal(0, 5, 2400)
    with BagWriter(path) as bag:
        for n, clip in enumerate(ranges):
            bag.samples("/photodiode/samples", n * SECOND // 10, light, 24_000, clip)
    site = Site((Led(1, (0, 0, 3), tone_hz=1100),), Signal("tones"))
    run = open_input([path], site, Receiver(photodiode=Photodiode()), solve=False)
    return [result.readings[0].clipped for result in run.results]


def test_the_adc_range_is_followed_and_a_reversed_one_refused(tmp_path):
    wide, narrow = (-9000, 9000), (-9000, 300)
    assert clipped_windows(tmp_path / "a.mcap", wide, narrow, None) == [False, True, False]
    with pytest.raises(InputError, match="b.mcap: /photodiode/samples: .* from low to high"):
        clipped_windows(tmp_path / "b.mcap", (4095, 0))


def test_a_static_mount_holds_from_the_start_until_it_is_sent_anew(tmp_path):
    with BagWriter(tmp_path / "drive.mcap") as bag:
        for second in range(1, 8):
            bag.image("/camera/image_raw", second * SECOND, np.zeros((48, 64), np.uint8), "optical")
        for second, x in ((3.5, 0.1), (5.5, 0.2)):
            links = [("base_link", "optical", Pose.planar(x, 0, 0))]
            bag.transforms("/tf_static", 0, links, log_time=round(second * SECOND))
    receiver = Receiver(Camera(Lens(64, 48, 50, 50, 32, 24)))
    run = open_input([tmp_path / "drive.mcap"], DRIVE.site, receiver, solve=False)
    mounts = [run.localizer.receiver.base_from_sensor.position[0] for _ in run.results]
    assert mounts == [0.1] * 5 + [0.2] * 2


def test_a_bag_that_was_cut_short_is_said_to_be_once(locate, vlp, tmp_path):
    locate()
    bag = tmp_path / "drive.mcap"
    bag.write_bytes(bag.read_bytes()[:-20])
    outcome = vlp("locate", bag, "--site", tmp_path / "site.yaml", "--receiver", tmp_path / "receiver.yaml")
    assert (outcome.err.count("cut short"), outcome.out.count("\n")) == (1, len(FRAMES))


def test_no_output_replaces_a_part_of_the_input(vlp, tmp_path):
    write_files(DRIVE, tmp_path)
    files = ("--site", tmp_path / "site.yaml", "--receiver", tmp_path / "receiver.yaml")
    with BagWriter(tmp_path / "bag") as bag:
        bag.rss("/photodiode/rss", 0, [])
    cv2.imwrite(str(tmp_path / "000000.png"), FRAMES[0][1])
    for arguments in [
        ("locate", tmp_path / "bag", "--out", tmp_path / "bag/bag.mcap"),
        ("locate", tmp_path / "bag/metadata.yaml", "--out", tmp_path / "bag/bag.mcap"),
        ("detect", tmp_path / "000000.png", "--overlay", tmp_path),
    ]:
        outcome = vlp(*arguments, *files)
        assert outcome.status == 2 and "is an input" in outcome.err


def test_demo(vlp, tmp_path):
    outcome = vlp("demo", "--out", tmp_path / "demo", "--duration", 1)
    assert outcome.status == 0
    assert "P95" in outcome.out
    assert list((tmp_path / "demo").glob("*.png"))


def test_detect_measures_clutter_in_every_picture(vlp, tmp_path):
    write_bag(DRIVE, tmp_path / "bag")
    write_files(DRIVE, tmp_path)
    files = ("--site", tmp_path / "site.yaml", "--receiver", tmp_path / "receiver.yaml")
    assert vlp("detect", tmp_path / "bag", *files, "--out", tmp_path / "blobs.csv").status == 0
    epochs = list(read_table(tmp_path / "blobs.csv"))
    assert len(epochs) == len(FRAMES)
    for epoch, (t, picture) in zip(epochs, FRAMES):
        alone = sorted(blob.u for blob in Detector(DRIVE.site, CAMERA).detect(picture, t))
        assert len(alone) > 5
        assert sorted(blob.u for blob in epoch.blobs) == pytest.approx(alone, abs=0.01)
