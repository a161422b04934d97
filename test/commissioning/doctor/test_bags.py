"""Faults that only a bag's pictures and messages show, and that each is told once."""

import json
from dataclasses import replace

import pytest
from support.commissioning import with_leds

from vlp_localizer.formats.bag_writer import BagWriter
from vlp_localizer.formats.receiver_file import save_receiver
from vlp_localizer.formats.site_file import save_site
from vlp_localizer.model.pose import Pose
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.recording import write_bag
from vlp_localizer.simulation.scenario import load_scenario

pytestmark = pytest.mark.slow


def short(name="demo", **changes):
    return Drive(load_scenario(name, {"duration": 0.35} | changes))


@pytest.fixture(scope="module")
def healthy(tmp_path_factory):
    drive, bag = short(), tmp_path_factory.mktemp("healthy") / "bag"
    write_bag(drive, bag)
    return drive, bag


@pytest.fixture
def doctor(vlp, tmp_path):
    """Of the drive's own bag unless one is given, with other keys for the camera."""

    def run(drive, bag=None, *flags, site=None, **camera):
        if bag is None:
            write_bag(drive, bag := tmp_path / "bag")
        save_site(site or drive.site, tmp_path / "site.yaml")
        save_receiver(
            replace(drive.receiver, camera=replace(drive.receiver.camera, **camera)), tmp_path / "r.yaml"
        )
        return vlp(
            "doctor",
            bag,
            "--site",
            tmp_path / "site.yaml",
            "--receiver",
            tmp_path / "r.yaml",
            "--json",
            *flags,
        )

    return run


def only_finding(outcome):
    (finding,) = json.loads(outcome.out)["findings"]
    return finding


def test_a_readout_across_the_stripes(doctor, healthy):
    finding = only_finding(doctor(*healthy, readout="columns"))
    assert finding["kind"] == "wrong_readout" and finding["remedy"].startswith("Set `readout: rows` ")


def test_codes_show_the_readouts_direction_too(doctor):
    finding = only_finding(doctor(short("codes", true_receiver={"camera": {"readout": "columns_reversed"}})))
    assert finding["remedy"] == "Set `readout: columns_reversed` in the receiver file"


def test_lamps_with_other_tones_are_one_fault(doctor, healthy):
    finding = only_finding(doctor(*healthy, site=with_leds(healthy[0].site, tone_hz={1: 2300, 2: 2650})))
    assert (finding["kind"], finding["leds"]) == ("wrong_signal", [1, 2])
    assert "LED 2 shows about 37" in finding["problem"]


def test_a_steady_lamp(doctor, healthy):
    scenario = healthy[0].scenario
    true = with_leds(scenario.site, tone_hz={1: 1_000_000})
    finding = only_finding(doctor(Drive(replace(scenario, true_site=true))))
    assert (finding["kind"], finding["leds"]) == ("not_modulated", [1])


@pytest.mark.parametrize("steady", [[1], [1, 2, 4], [1, 2, 3, 4, 5]])
def test_lamps_that_are_meant_to_be_steady_are_no_fault(doctor, steady):
    scenario = short(duration=1.3).scenario
    site = with_leds(scenario.site, steady=dict.fromkeys(steady, True), tone_hz=dict.fromkeys(steady))
    outcome = doctor(Drive(replace(scenario, site=site)), None, "--initial-pose", 1.5, 1.4, 0)
    report = json.loads(outcome.out)
    assert report["findings"] == [] and "positions" in report["checked"]


def test_a_dark_room(doctor):
    drive = short(duration=0.2, world={"blackouts": [[0, 1]]}, receiver={"photodiode": None})
    finding = only_finding(doctor(drive))
    assert (finding["kind"], finding["problem"]) == ("nothing_seen", "The pictures are black")


def test_an_adc_too_slow_for_the_tones(doctor):
    finding = only_finding(doctor(short(duration=0.2, photodiode={"samples": {"sample_rate": 12_000}})))
    assert (finding["kind"], finding["leds"]) == ("sample_rate_low", [5])


def test_pictures_of_another_size_than_the_receiver_files(doctor, healthy):
    lens = replace(healthy[0].receiver.camera.lens, width=1920, height=1080)
    finding = only_finding(doctor(*healthy, lens=lens))
    assert finding["kind"] == "bad_messages" and "the picture is 1280x960" in finding["problem"]


def test_a_bag_without_intrinsics(doctor, healthy, tmp_path):
    drive = Drive(replace(healthy[0].scenario, receiver=replace(healthy[0].receiver, photodiode=None)))
    with BagWriter(tmp_path / "bare", compress=False) as bag:
        bag.image("/camera/image_raw", *next(drive.frames()))
    finding = only_finding(doctor(drive, tmp_path / "bare", lens=None))
    assert (finding["kind"], finding["topic"]) == ("missing_topic", "/camera/camera_info")


def test_a_misspelt_topic_is_the_only_one_blamed(doctor, healthy):
    finding = only_finding(doctor(*healthy, "--odometry-topic", "odmo"))
    assert (finding["kind"], finding["topic"]) == ("missing_topic", "/odmo")


def test_warnings_are_given_once_however_often_the_bag_is_read(doctor, healthy, tmp_path):
    drive, bag = healthy
    (tmp_path / "cut").mkdir()
    (file,) = (path for path in bag.iterdir() if path.name != "metadata.yaml")
    (tmp_path / "cut" / file.name).write_bytes(file.read_bytes())
    mount = drive.receiver.camera.mount @ Pose.planar(0.02, 0, 0)
    outcome = doctor(drive, tmp_path / "cut", row_rate_hz=24_000, mount=mount)
    assert only_finding(outcome)["kind"] == "wrong_row_rate"
    assert (outcome.out + outcome.err).count("disagrees with TF") == outcome.err.count("has no usable") == 1


def test_bad_messages_are_found_without_a_camera_too(vlp, tmp_path):
    drive = short(duration=1, receiver={"camera": None})
    write_bag(drive, tmp_path / "bag")
    save_site(drive.site, tmp_path / "site.yaml")
    save_receiver(drive.receiver, tmp_path / "r.yaml")
    files = ("--site", tmp_path / "site.yaml", "--receiver", tmp_path / "r.yaml")
    sound = json.loads(vlp("doctor", tmp_path / "bag", *files, "--json").out)
    assert sound["healthy"] and not any("odometry" in note.lower() for note in sound["advice"])
    finding = only_finding(vlp("doctor", tmp_path / "bag", *files, "--json", "--odom-frame", "wheels"))
    assert (finding["kind"], finding["topic"]) == ("bad_messages", "/odom")
