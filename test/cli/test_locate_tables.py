"""`vlp locate` on tables and pictures that a user could have typed or made."""

import os
from dataclasses import replace

import cv2
import numpy as np
import pytest
from support import world

from vlp_localizer.model.pose import Pose

POSE = Pose.from_rpy((2.0, 1.7, 0.4), (0.1, -0.15, 0.8))
SITE = "format: 1\nleds:\n" + "".join(
    f"  - {{id: {led.id}, position: {list(map(float, led.position))}}}\n" for led in world.ROOM.leds
)
CAMERA = "camera: {width: 640, height: 480, fx: 800, fy: 800, cx: 320, cy: 240}\n"
PHOTODIODE = "photodiode: {offset: [0.01, 0, 0], fov_deg: 75}\n"


def rows(t=0.0, pose=POSE, pixels=True, rss=True, offset=0.01):
    sensors = world.receiver(fov_deg=75)
    sensors = replace(sensors, photodiode=replace(sensors.photodiode, offset=(offset, 0, 0)))
    epoch = world.measure(world.ROOM, sensors, pose)
    return [
        [t, blob.led, *((blob.u, blob.v) if pixels else ("", "")), reading.rss if rss else ""]
        for blob, reading in zip(epoch.blobs, epoch.readings)
    ]


@pytest.fixture
def locate(vlp, tmp_path):
    def run(*tables, flags=(), site=SITE, receiver=CAMERA + PHOTODIODE):
        (tmp_path / "site.yaml").write_text(site)
        (tmp_path / "receiver.yaml").write_text("format: 1\n" + receiver)
        inputs = []
        for n, table in enumerate(tables):
            inputs.append(tmp_path / f"{n}.csv" if isinstance(table, list) else table)
            if isinstance(table, list):
                inputs[-1].write_text(
                    "t,led,u,v,rss\n" + "".join(",".join(map(str, row)) + "\n" for row in table)
                )
        files = ("--site", tmp_path / "site.yaml", "--receiver", tmp_path / "receiver.yaml")
        return vlp("locate", *inputs, *files, "--json", *flags)

    return run


def test_every_epoch_gets_a_line_and_the_method_follows_the_measurements(locate):
    level = Pose.planar(2.0, 1.7, 0.0, 0.4)
    table = rows(0) + rows(1, rss=False) + rows(2, level, pixels=False) + rows(3)[:2] + [[4, "", "", "", ""]]
    lines = locate(table).lines
    assert [line.get("method", line["status"]) for line in lines] == [
        *("eca-rssr/basic", "pnp", "rssr"),
        *("too_few_leds", "too_few_leds"),
    ]
    assert lines[0]["position"] == pytest.approx(POSE.position, abs=1e-4)
    assert lines[0]["orientation"] == pytest.approx(POSE.quaternion, abs=1e-4)
    assert lines[2]["position"] == pytest.approx(POSE.position, abs=0.03)
    assert lines[2]["covariance"][35] > 1
    assert lines[3]["detail"].startswith("2 LEDs identified, 3 needed")


@pytest.mark.parametrize(("offset", "variant"), [(0.059, "basic"), (0.061, "compensated")])
def test_the_threshold_selects_the_variant(locate, offset, variant):
    receiver = CAMERA + PHOTODIODE.replace("0.01", str(offset))
    (fix,) = locate(rows(offset=offset), flags=["--no-refine"], receiver=receiver).lines
    assert fix["method"] == f"eca-rssr/{variant}"


@pytest.mark.parametrize("method", ["ca-rssr", "pnp", "rssr"])
def test_baselines_are_selectable(locate, method):
    pose = Pose.planar(2.0, 1.7, 0.0, 0.4)
    (fix,) = locate(rows(pose=pose), flags=["--method", method]).lines
    assert fix["method"] == method
    assert fix["position"] == pytest.approx(pose.position, abs=0.03)


def test_rss_from_another_table_is_interpolated_and_stale_rss_is_not_used(locate):
    def at(t):
        return Pose(POSE.rotation, POSE.position + (t, 0, 0))

    pixels = [row for t in (0.05, 1.5) for row in rows(t, at(t), rss=False)]
    rss = [row for t in (0.0, 0.2) for row in rows(t, at(t), pixels=False, offset=0)]
    first, second = locate(rss, pixels, flags=["--no-refine"], receiver=CAMERA + "photodiode: {}\n").lines
    assert (first["method"], second["method"]) == ("eca-rssr/basic", "pnp")
    assert first["position"] == pytest.approx(at(0.05).position, abs=0.005)


def test_sensor_delays_are_applied(locate):
    def at(t):
        return Pose(POSE.rotation, POSE.position + (t - 0.3, 0, 0))

    table = [
        [*seen[:4], heard[4]]
        for t in np.arange(7) / 10
        for seen, heard in zip(rows(t, at(t + 0.02)), rows(t, at(t - 0.1), offset=0))
    ]
    receiver = CAMERA.replace("}", ", time_offset: 0.02}") + "photodiode: {time_offset: -0.1}\n"
    fix = locate(table, flags=["--no-refine"], receiver=receiver).lines[2]
    assert fix["t"] == 0.22
    assert fix["position"] == pytest.approx(at(0.22).position, abs=0.003)


def test_odometry_carries_the_pose_through_empty_epochs(locate, tmp_path):
    (tmp_path / "odometry.tum").write_text("0 5 5 0 0 0 0 1\n1 6 5 0 0 0 0 1\n")
    table = rows(0, Pose.planar(2, 2, np.pi / 2)) + [[1, "", "", "", ""]]
    fix = locate(table, flags=["--odometry", tmp_path / "odometry.tum"]).lines[1]
    assert fix["method"] == "tracked"
    assert fix["position"] == pytest.approx([2, 3, 0], abs=1e-3)


@pytest.mark.parametrize(
    ("edit", "cause"),
    [
        (lambda row: [row[0], row[1] + 70, *row[2:]], "unknown LED id 71, 72"),
        (lambda row: [*row[:4], "nan"], "NaN"),
        (lambda row: [*row[:4], 0], "not above 0"),
        (lambda row: [*row[:4], -row[4]], "not above 0"),
        (lambda row: [*row[:2], "nan", *row[3:]], "pixels are NaN"),
    ],
)
def test_bad_values_get_a_reason(locate, edit, cause):
    (fix,) = locate([edit(row) for n, row in enumerate(rows()) if n in (0, 1, 3)]).lines
    assert fix["status"] != "ok"
    assert cause in fix["detail"]


def test_collinear_leds_get_a_reason(locate):
    (fix,) = locate([row for row in rows() if row[1] in (1, 3, 5)]).lines
    assert fix["status"] == "collinear"


@pytest.mark.parametrize(("grey", "word"), [(0, "black"), (255, "white"), (100, "no lamp")])
def test_blank_pictures_get_a_reason(locate, tmp_path, grey, word):
    cv2.imwrite(str(tmp_path / "blank.png"), np.full((480, 640), grey, np.uint8))
    (fix,) = locate(tmp_path / "blank.png").lines
    assert fix["status"] == "too_few_leds"
    assert word in fix["detail"]


@pytest.mark.parametrize("name", ["leds.csv", "mask.png"])
def test_a_file_that_the_site_or_receiver_names_is_never_overwritten(locate, tmp_path, name):
    (tmp_path / "leds.csv").write_text("id,x,y,z\n1,1,1,3\n")
    cv2.imwrite(str(tmp_path / "mask.png"), np.full((480, 640), 255, np.uint8))
    before, camera = (tmp_path / name).read_bytes(), CAMERA.replace("}", ", mask: mask.png}")
    outcome = locate(rows(), site="leds: leds.csv\n", receiver=camera, flags=["--out", tmp_path / name])
    assert outcome.status == 2
    assert f"{name}: that is an input" in outcome.err
    assert (tmp_path / name).read_bytes() == before


def test_unusable_input_exits_2_names_the_file_and_keeps_the_old_output(locate, tmp_path):
    out = tmp_path / "poses.tum"
    out.write_text("earlier")
    cv2.imwrite(str(tmp_path / "small.png"), np.zeros((48, 100), np.uint8))
    for outcome, name in [
        (locate(rows(), site="leds: [", flags=["--out", out]), "site.yaml"),
        (locate(tmp_path / "absent.csv", flags=["--out", out]), "absent.csv"),
        (locate(tmp_path / "small.png", flags=["--out", out]), "small.png"),
        (locate(rows(), tmp_path / "small.png", flags=["--out", out]), "small.png"),
        (locate([], flags=["--out", out]), "0.csv"),
        (locate(rows(), receiver="camera: {}\n", flags=["--out", out]), "not calibrated"),
        (locate(rows(), flags=["--out", tmp_path / "0.csv"]), "is an input"),
    ]:
        assert outcome.status == 2
        assert name in outcome.err
    assert out.read_text() == "earlier"


def test_a_table_may_come_through_a_pipe(locate):
    reader, writer = os.pipe()
    with os.fdopen(writer, "w") as stream:
        stream.writelines(",".join(map(str, row)) + "\n" for row in [["t,led,u,v,rss"], *rows()])
    with os.fdopen(reader):
        (line,) = locate(f"/dev/fd/{reader}").lines
    assert line["position"] == pytest.approx(POSE.position, abs=1e-4)
