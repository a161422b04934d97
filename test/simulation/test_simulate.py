import json
from itertools import pairwise

import numpy as np
import pytest

from vlp_localizer.cli.main import main
from vlp_localizer.formats import images, messages
from vlp_localizer.formats.bag_reader import BagReader
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.formats.table import read_table
from vlp_localizer.formats.trajectories import read_trajectory
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.scenario import load_scenario

COMMON = {"/camera/camera_info", "/odom", "/tf", "/tf_static", "/truth"}


@pytest.mark.parametrize(
    ("name", "topics", "loss"),
    [
        ("demo", {"/camera/image_raw", "/photodiode/rss"}, 0),
        ("tdm", {"/camera/image_raw", "/photodiode/samples"}, 0),
        ("codes", {"/camera/image_raw/compressed"}, 2),
    ],
)
def test_a_bag_holds_the_drive_in_order_of_arrival(tmp_path, name, topics, loss):
    assert main(["simulate", name, "--duration=0.4", f"--out={tmp_path}/bag", f"--files={tmp_path}"]) == 0
    drive = Drive(load_scenario(name, {"duration": 0.4}))
    with BagReader(tmp_path / "bag") as bag:
        assert set(bag.topics) == COMMON | topics
        logged = list(bag.messages())
    assert all(first[1] <= second[1] for first, second in pairwise(logged))
    pictures = [(log_time, message) for topic, log_time, message in logged if "image" in topic]
    assert len(pictures) == 3
    for (log_time, message), (t, picture) in zip(pictures, drive.frames()):
        assert (messages.stamp(message.header.stamp), log_time) == (t, t)  # Stamped late, as it arrives.
        assert np.abs(images.luma(message) - picture.astype(int)).mean() <= loss
    for source in ("bag", "truth.tum"):
        truth, _ = read_trajectory(tmp_path / source)
        assert truth.positions == pytest.approx(drive.truth.sample(truth.stamps).positions)
    assert load_site(tmp_path / "site.yaml") == drive.site != load_site(tmp_path / "true_site.yaml")


def test_a_csv_name_gives_the_table(tmp_path):
    assert main(["simulate", "warehouse", "--duration=2", "--seed=9", f"--out={tmp_path}/drive.csv"]) == 0
    expected = list(Drive(load_scenario("warehouse", {"duration": 2, "seed": 9})).epochs())
    assert list(read_table(tmp_path / "drive.csv")) == expected


def test_a_photodiode_alone_can_be_recorded(tmp_path):
    (tmp_path / "mine.yaml").write_text(json.dumps({"extends": "demo", "receiver": {"camera": None}}))
    assert main(["simulate", f"{tmp_path}/mine.yaml", "--duration=1", f"--out={tmp_path}/run.mcap"]) == 0
    with BagReader(tmp_path / "run.mcap") as bag:
        assert set(bag.topics) == {"/odom", "/tf", "/truth", "/photodiode/rss"}


def test_a_shown_scenario_can_be_loaded(tmp_path, capsys):
    assert main(["simulate", "tdm", "--show"]) == 0
    (tmp_path / "mine.yaml").write_text(capsys.readouterr().out)
    assert load_scenario(tmp_path / "mine.yaml").site == load_scenario("tdm").site


def test_the_scenarios_own_site_is_never_overwritten(tmp_path, capsys):
    site = "leds: [{id: 1, position: [1, 1, 3]}]  # measured\n"
    (tmp_path / "site.yaml").write_text(site)
    (tmp_path / "mine.yaml").write_text("extends: demo\nsite: site.yaml\n")
    assert main(["simulate", f"{tmp_path}/mine.yaml", f"--files={tmp_path}"]) == 2
    assert "site.yaml: that is an input" in capsys.readouterr().err
    assert (tmp_path / "site.yaml").read_text() == site


def test_an_unknown_name_gets_a_suggestion(capsys):
    assert main(["simulate", "warehous", "--show"]) == 2
    assert "did you mean 'warehouse'" in capsys.readouterr().err
