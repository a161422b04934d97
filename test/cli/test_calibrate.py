"""`vlp calibrate` as a user runs it."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.commissioning import RECEIVER, ROOM, measure, scattered, with_leds

from vlp_localizer.formats.receiver_file import load_receiver, save_receiver
from vlp_localizer.formats.site_file import load_site, save_site
from vlp_localizer.formats.table import write_table
from vlp_localizer.formats.tum import write_tum
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.recording import write_bag, write_files
from vlp_localizer.simulation.scenario import load_scenario

POSES = scattered(80, 0)
FILES = "--site", "site.yaml", "--receiver", "receiver.yaml"


@pytest.fixture(autouse=True)
def photodiode_table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    receiver = replace(RECEIVER, camera=None)
    save_site(with_leds(ROOM, name={1: "door"}, meta={1: {"circuit": 4}}), "site.yaml")
    save_receiver(receiver, "receiver.yaml")
    with (tmp_path / "table.csv").open("w") as table, (tmp_path / "truth.tum").open("w") as truth:
        write_table(measure(with_leds(ROOM, gain={2: 1.5}), receiver, POSES), table, ())
        write_tum(((int(t), POSES.pose(n)) for n, t in enumerate(POSES.stamps)), truth)


@pytest.mark.slow
def test_the_files_that_it_writes_locate_better(vlp, tmp_path):
    outcome = vlp("calibrate", "table.csv", *FILES, "--truth", "truth.tum", "--out", "new")
    assert outcome.status == 0 and "photodiode.response_order: needs" in outcome.out
    site, report = load_site("new/site.yaml"), json.loads((tmp_path / "new/report.json").read_text())
    assert site.by_id[2].gain == pytest.approx(1.5, rel=0.03)
    assert (site.by_id[1].name, site.by_id[1].meta) == ("door", {"circuit": 4})
    assert all(row["after"]["median"] < row["before"]["median"] for row in report["held_out"])
    assert (tmp_path / "new/calibration.png").read_bytes().startswith(b"\x89PNG")
    new = "--site", "new/site.yaml", "--receiver", "new/receiver.yaml"
    places = [line["position"] for line in vlp("locate", "table.csv", *new, "--height", 0, "--json").lines]
    assert np.median(np.linalg.norm(places - POSES.positions, axis=1)) < 0.04


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--out", "new"), "give --truth"),
        (("--truth", "late.tum", "--out", "new"), "must cover"),
        (("--truth", "truth.tum", "--out", "."), "never overwritten"),
        (("--truth", "truth.tum", "--out", "table.csv"), "names a folder"),
    ],
)
def test_a_refusal_changes_nothing(vlp, tmp_path, flags, words):
    (tmp_path / "late.tum").write_text("900 0 0 0 0 0 0 1\n901 0 0 0 0 0 0 1\n")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    outcome = vlp("calibrate", "table.csv", *FILES, *flags)
    assert outcome.status == 2 and words in outcome.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
def test_stripes_correct_a_row_rate_that_confuses_the_tones(vlp, tmp_path):
    changes = {
        "duration": 2.2,
        "camera": {"rate_hz": 5},
        "true_receiver": {"camera": {"row_rate_hz": 36_000}},
    }
    drive = Drive(load_scenario("demo", changes))
    write_bag(drive, tmp_path / "bag")
    write_files(drive, tmp_path)
    outcome = vlp("calibrate", "bag", *FILES, "--out", "new")
    assert "camera.row_rate_hz: 30000 -> 3" in outcome.out
    assert load_receiver("new/receiver.yaml").camera.row_rate_hz == pytest.approx(36_000, rel=0.01)
