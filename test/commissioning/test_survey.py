import re
from dataclasses import replace

import numpy as np
import pytest
from support.survey import frames_of

from vlp_localizer.cli.main import main
from vlp_localizer.commissioning.survey.pipeline import Request, survey
from vlp_localizer.evaluation.metrics import compare
from vlp_localizer.formats.bag_writer import BagWriter
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.formats.tum import read_tum
from vlp_localizer.model import rotations
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.types import InputError
from vlp_localizer.simulation import recording
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.scenario import load_scenario

SLOW_SHUTTER = {"row_rate_hz": 8000, "readout": "columns_reversed"}
ON_THE_MAP = {"start": [1, 1.5], "start_yaw_deg": 0}


def drive(name="survey", anchors=None, **changes):
    if anchors is not None:
        changes["errors"] = {"anchors": anchors}
    return Drive(load_scenario(name, changes))


def surveyed(run, trajectory=None, site=None, **options):
    return survey(frames_of(run, trajectory), site or run.site, run.receiver, Request(**options))


def errors(site, run):
    """(M, 3) metres, and the same in stated sigmas."""
    true = run.scene.leds
    metres = site.map.positions - true.positions[[true.row_of[led] for led in site.map.ids]]
    return metres, metres / site.map.sigmas[:, None]


def worst(site, run):
    return np.linalg.norm(errors(site, run)[0], axis=1).max()


def moved(site, changes):
    """`changes` maps an id to the fields that change."""
    return replace(site, leds=tuple(replace(led, **changes.get(led.id, {})) for led in site.leds))


def command(name, folder, source, *more, site="site.yaml"):
    return main(
        [name, f"{folder}/{source}", f"--site={folder}/{site}", f"--receiver={folder}/receiver.yaml", *more]
    )


@pytest.mark.slow
def test_a_hall_is_surveyed_to_a_centimetre_and_a_second_drive_is_located_on_it(tmp_path):
    assert main(["simulate", "survey", f"--out={tmp_path}/first.csv", f"--files={tmp_path}"]) == 0
    odometry = f"--odometry={tmp_path}/odometry.tum"
    assert command("survey", tmp_path, "first.csv", odometry, f"--out={tmp_path}/new.yaml") == 0
    site = load_site(tmp_path / "new.yaml")
    assert len(site.map) == 24 and worst(site, drive()) <= 0.01

    (tmp_path / "second.yaml").write_text(
        "extends: survey\ntrue_site: true_site.yaml\nerrors: null\nseed: 11\ncamera: {rate_hz: 4}\n"
        "route: {waypoints: [[2, 6], [6, 2], [10, 6], [10, 3]]}\n"
    )
    assert main(["simulate", f"{tmp_path}/second.yaml", f"--out={tmp_path}/second.csv"]) == 0
    second = Drive(load_scenario(tmp_path / "second.yaml"))
    recording.write_files(second, tmp_path / "second")
    more = (f"--odometry={tmp_path}/second/odometry.tum", f"--out={tmp_path}/poses.tum")
    assert command("locate", tmp_path, "second.csv", *more, site="new.yaml") == 0
    located = compare(read_tum(tmp_path / "poses.tum"), second.truth).position
    print(f"worst LED {1000 * worst(site, drive()):.1f} mm")
    print(f"second drive P95 {1000 * np.percentile(located, 95):.1f} mm")
    assert len(located) >= 0.99 * len(second.frame_times) and np.percentile(located, 95) <= 0.03


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"anchors": [1, 24]},
        {"odometry": {"drift_deg_per_m": 3, "scale_error": -0.08, "noise": 0.02, "yaw_noise_deg": 1}},
        {"odometry": {"tilt": False}, "route": {"wobble_deg": 1, "height": 0.4}},
        {"camera": {"wrong_ids": 0.2}},
        {"camera": {"rate_hz": 1}},
        {"receiver": {"camera": SLOW_SHUTTER}, "route": {"speed": 2}, "flaws": None},
        {"true_receiver": {"camera": {"mount": {"xyz": [0.11, 0, 0.3], "rpy_deg": [0.5, -0.3, 91]}}}},
        {"site": {"signal": {"scheme": "none"}}},
    ],
    ids=[
        "two anchors",
        "bad odometry",
        "sway",
        "wrong ids",
        "1 Hz",
        "slow shutter",
        "bent mount",
        "plain lamps",
    ],
)
def test_harder_drives_stay_within_a_centimetre(changes):
    run = drive(**changes)
    site = surveyed(run).site
    assert len(site.map) == 24 and worst(site, run) <= 0.01
    assert np.abs(errors(site, run)[1]).max() < 3


@pytest.mark.slow
def test_position_sigma_follows_the_real_error_when_the_stated_pixel_noise_is_too_low():
    runs = [drive(seed=seed, camera={"pixel_noise": 2.0, "rate_hz": 2}) for seed in range(4)]
    sigmas = np.concatenate([errors(surveyed(run).site, run)[1] for run in runs])
    assert 0.4 < np.sqrt(np.mean(sigmas**2)) < 1.2


@pytest.mark.slow
def test_without_anchors_a_localized_drive_gives_the_maps_frame():
    run = drive(anchors=[], flaws={"mount": 0})  # No drive shows the camera's own height.
    truth = run.truth.sample(run.truth.stamps[::10])
    jumps = np.random.default_rng(1).normal(size=(len(truth) // 10 + 1, 3)).repeat(10, 0)[: len(truth)]
    turns = rotations.exp(jumps * (0, 0, 0.01))
    localized = Trajectory(truth.stamps, turns @ truth.rotations, truth.positions + jumps * (0.03, 0.03, 0))
    result = surveyed(run, localized)
    assert "whole trajectory" in result.frame and worst(result.site, run) < 0.02


@pytest.mark.slow
@pytest.mark.parametrize("anchors", [[], [1]])
def test_with_under_two_anchors_the_odometrys_scale_error_is_owned_up_to(anchors, caplog):
    run = drive(anchors=anchors, odometry=ON_THE_MAP)
    site = surveyed(run).site
    assert 0.15 < worst(site, run) < 0.3 and np.abs(errors(site, run)[1]).max() < 2
    assert "all lengths are the odometry's" in caplog.text


@pytest.mark.slow
def test_one_anchor_and_the_bases_height_give_the_scale():
    run = drive(anchors=[1], odometry=ON_THE_MAP, flaws=None)
    assert worst(surveyed(run, height=0.0).site, run) < 0.02
    bent = drive(anchors=[1], odometry=ON_THE_MAP)
    assert np.abs(errors(surveyed(bent, height=0.0).site, bent)[1]).max() < 3


def test_new_leds_are_not_put_in_another_frame_than_the_known_ones():
    with pytest.raises(InputError, match="saw only 1 of the LEDs that have a position"):
        surveyed(drive(anchors=[1, 24], duration=10))


@pytest.mark.slow
def test_a_jump_in_the_trajectory_is_mended():
    run = drive()
    poses = [run.odometry.pose(n) for n in range(len(run.odometry))]
    poses[1500:] = [Pose.planar(2, -3, 0.7) @ pose for pose in poses[1500:]]
    site = surveyed(run, Trajectory.from_poses(zip(run.odometry.stamps, poses))).site
    assert len(site.map) == 24 and worst(site, run) <= 0.01


@pytest.mark.slow
def test_reused_tones_are_told_apart_even_across_a_carry():
    run = drive("warehouse", anchors=[1, 7, 15, 21], camera={"rate_hz": 5})
    site = surveyed(run).site
    distances, rows = run.scene.leds.tree.query(site.map.positions)
    assert sorted(rows) == list(range(21)) and distances.max() < 0.04
    assert [run.scene.leds.channels[row] for row in rows] == list(site.map.channels)


@pytest.mark.slow
def test_a_wrong_anchor_among_five_is_named_and_not_used(caplog):
    run = drive(anchors=[1, 6, 9, 19, 24])
    site = moved(run.site, {9: {"position": tuple(np.add(run.site.by_id[9].position, (0.3, 0, 0)))}})
    result = surveyed(run, site=site)
    assert result.frame == "4 anchors" and re.search(r"LED 9 is 0\.(29|30)", caplog.text)
    assert result.site.by_id[9] == site.by_id[9]
    assert worst(moved(result.site, {9: {"enabled": False}}), run) <= 0.01


@pytest.mark.slow
@pytest.mark.parametrize("factors", [(-1, 1, 1), (1000, 1000, 1000)], ids=["mirrored", "millimetres"])
def test_anchors_that_cannot_be_right_are_refused(factors):
    run = drive()
    wrong = {
        led.id: {"position": tuple(np.multiply(led.position, factors))}
        for led in run.site.leds
        if led.position
    }
    with pytest.raises(InputError, match="anchors do not fit the drive"):
        surveyed(run, site=moved(run.site, wrong))


@pytest.mark.slow
def test_a_wrong_mount_is_named(caplog):
    surveyed(drive(flaws=None, true_receiver={"camera": {"mount": {"rpy_deg": [0, 0, 95]}}}))
    assert "turned +5.0 degrees" in caplog.text
    with pytest.raises(InputError, match="check the camera's mount"):
        surveyed(drive(true_receiver={"camera": {"mount": {"rpy_deg": [0, 0, -90]}}}))


@pytest.mark.slow
def test_two_lamps_with_one_id_are_not_guessed_at():
    run = drive()
    frames = [
        replace(frame, blobs=tuple(replace(blob, led=8) if blob.led == 17 else blob for blob in frame.blobs))
        for frame in frames_of(run)
    ]
    result = survey(frames, run.site, run.receiver)
    assert result.left_out.keys() == {8, 17} and "two places" in result.left_out[8]
    assert len(result.site.map) == 22 and worst(result.site, run) <= 0.01


@pytest.mark.slow
def test_a_site_is_extended_and_all_else_in_it_is_kept():
    short, whole = drive(anchors=[1, 6], duration=14), drive()
    notes = {"name": "by the door", "meta": {"circuit": 4}, "gain": 1.3, "semi_angle_deg": 40.0}
    site = moved(short.site, {2: notes, 24: notes})
    site = replace(site, frame_id="floor_2", leds=tuple(led for led in site.leds if led.id != 3))
    first = surveyed(short, site=site)
    assert first.left_out[24] == "not seen" and first.site.by_id[24] == replace(site.by_id[24], enabled=False)
    assert first.site.by_id[3].tone_hz == 5140 and 3 in first.placed

    second = surveyed(whole, site=first.site).site
    assert len(second.map) == 24 and worst(second, whole) <= 0.01 and second.frame_id == "floor_2"
    assert all(second.by_id[led] == first.site.by_id[led] for led in (1, *first.placed))
    for led in (2, 24):
        assert replace(second.by_id[led], position=None, position_sigma=None) == site.by_id[led]
        assert second.by_id[led].meta == {"circuit": 4}


@pytest.mark.slow
@pytest.mark.parametrize("localized", [False, True])
def test_a_bag_is_followed_by_its_odometry_or_by_its_map_frame(tmp_path, localized):
    run = drive(
        "demo",
        anchors=[] if localized else [1, 3],
        flaws=None,
        duration=8,
        camera={"rate_hz": 3, "encoding": "jpeg"},
    )
    recording.write_files(run, tmp_path)
    if localized:
        with BagWriter(tmp_path / "bag", compress=False) as bag:
            for t in run.odometry.stamps[::2].tolist():
                wheels = run.odometry.at(t)
                links = [("map", "odom", run.truth.at(t) @ wheels.inverse()), ("odom", "base_link", wheels)]
                bag.transforms("/tf", t, links)
            for t, picture in run.frames():
                bag.image("/camera/image_raw", t, picture)
    else:
        recording.write_bag(run, tmp_path / "bag")
    assert command("survey", tmp_path, "bag", f"--out={tmp_path}/new.yaml") == 0
    site = load_site(tmp_path / "new.yaml")
    assert len(site.map) == 5 and worst(site, run) <= 0.01


@pytest.mark.slow
def test_the_command_names_unseen_leds_and_refuses_what_cannot_work(tmp_path, capsys):
    assert (
        main(["simulate", "survey", "--duration=14", f"--out={tmp_path}/drive.csv", f"--files={tmp_path}"])
        == 0
    )
    odometry, before = f"--odometry={tmp_path}/odometry.tum", (tmp_path / "site.yaml").read_text()
    assert command("survey", tmp_path, "drive.csv", odometry, f"--out={tmp_path}/new.yaml") == 0
    assert "24: not seen" in capsys.readouterr().err
    assert not load_site(tmp_path / "new.yaml").by_id[24].enabled

    assert command("survey", tmp_path, "drive.csv", odometry, f"--out={tmp_path}/site.yaml") == 2
    assert (tmp_path / "site.yaml").read_text() == before
    assert command("survey", tmp_path, "drive.csv") == 2
    assert "give --odometry" in capsys.readouterr().err
    (tmp_path / "odometry.tum").write_text("".join(f"{1_700_000_000 + t} 0 0 0 0 0 0 1\n" for t in range(15)))
    assert command("survey", tmp_path, "drive.csv", odometry) == 2
    assert "hardly moves" in capsys.readouterr().err
