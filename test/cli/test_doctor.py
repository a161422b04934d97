"""`vlp doctor` on rendered bags, a real photo and bad input."""

import csv
import json

import pytest

from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.recording import write_bag, write_files
from vlp_localizer.simulation.scenario import load_scenario


@pytest.fixture
def doctor(vlp, tmp_path):
    def run(name, *flags, **changes):
        drive = Drive(
            load_scenario(name, {"duration": 1.5, "camera": {"rate_hz": 5, "encoding": "jpeg"}} | changes)
        )
        write_bag(drive, tmp_path / "bag")
        write_files(drive, tmp_path)
        files = "--site", tmp_path / "site.yaml", "--receiver", tmp_path / "receiver.yaml"
        return vlp("doctor", tmp_path / "bag", *files, *flags)

    return run


@pytest.mark.parametrize("name", ["demo", "tdm", "codes"])
@pytest.mark.slow
def test_a_healthy_bag_exits_0(doctor, name):
    outcome = doctor(name)
    assert outcome.status == 0 and outcome.out.startswith("Healthy"), outcome.out
    assert "exposure, stripes" in outcome.out and "ignored" not in outcome.err


def test_a_camera_that_the_receiver_file_leaves_out_is_named(doctor):
    camera = {"width": 320, "height": 240, "fx": 130}
    outcome = doctor("demo", receiver={"camera": None}, true_receiver={"camera": camera})
    assert "The pictures on /camera/image_raw/compressed are not used" in outcome.out


@pytest.mark.parametrize(
    ("name", "changes", "kind", "topic"),
    [
        ("demo", {"true_receiver": {"camera": {"exposure": 0.002}}}, "exposure_too_long", None),
        ("codes", {"true_receiver": {"camera": {"exposure": 0.001}}}, "exposure_too_long", None),
        ("demo", {"receiver": {"camera": {"row_rate_hz": 200_000}}}, "too_few_stripes", None),
        ("codes", {"receiver": {"camera": {"row_rate_hz": 200_000}}}, "too_few_stripes", None),
        ("demo", {"true_receiver": {"camera": {"row_rate_hz": 36_000}}}, "wrong_row_rate", None),
        ("tdm", {"photodiode": {"samples": {"clip": [0, 0.3]}}}, "clipped_photodiode", "/photodiode/samples"),
        ("demo", {"true_receiver": {"photodiode": None}}, "missing_topic", "/photodiode/rss"),
        ("demo", {"true_receiver": {"camera": None}}, "missing_topic", "/camera/image_raw"),
    ],
)
@pytest.mark.slow
def test_a_planted_fault_exits_1_and_is_named(doctor, name, changes, kind, topic):
    outcome = doctor(name, "--json", **changes)
    report = json.loads(outcome.out)
    assert (outcome.status, report["healthy"]) == (1, False)
    assert [(finding["kind"], finding["topic"]) for finding in report["findings"]] == [(kind, topic)]


def test_a_bag_with_none_of_our_topics_is_a_finding(doctor):
    outcome = doctor("codes", "--image-topic", "/front/image")
    assert outcome.status == 1 and "/front/image" in outcome.out and "/odom" in outcome.out


@pytest.mark.parametrize("table", [None, "", "t,led,u,v,rss\n", "t,led,u,v,rss\n0,1,x,2,3\n"])
def test_unusable_input_exits_2(vlp, tmp_path, table):
    write_files(Drive(load_scenario("demo", {"duration": 0.5})), tmp_path)
    if table is not None:
        (tmp_path / "table.csv").write_text(table)
    files = "--site", tmp_path / "site.yaml", "--receiver", tmp_path / "receiver.yaml"
    outcome = vlp("doctor", tmp_path / "table.csv", *files)
    assert (outcome.status, outcome.out) == (2, "") and "table.csv" in outcome.err


@pytest.mark.parametrize(("handedness", "kinds"), [(1, []), (-1, ["mirrored_map"])])
def test_a_real_photo_under_the_right_map_and_a_mirrored_one(vlp, data, tmp_path, handedness, kinds):
    """From Luxapose, by Lab11."""
    with (data / "luxapose/led_map_derived.csv").open() as stream:
        rows = [row for row in csv.DictReader(stream) if row["room"] == "test_rig"]
    places = [[handedness * float(row["x_m"]), float(row["y_m"]), float(row["z_m"])] for row in rows]
    leds = [{"id": n, "tone_hz": int(row["freq_hz"]), "position": places[n]} for n, row in enumerate(rows)]
    camera = {"width": 7712, "height": 4352, "fx": 5620, "row_rate_hz": 47540}
    (tmp_path / "site.yaml").write_text(json.dumps({"leds": leds}))
    (tmp_path / "receiver.yaml").write_text(json.dumps({"camera": camera}))
    files = "--site", tmp_path / "site.yaml", "--receiver", tmp_path / "receiver.yaml"
    outcome = vlp("doctor", data / "luxapose/test_rig/x_0_y_1.27.jpg", *files, "--json")
    assert [finding["kind"] for finding in json.loads(outcome.out)["findings"]] == kinds
