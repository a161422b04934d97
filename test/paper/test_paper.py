import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import dblquad
from scipy.spatial.transform import Rotation

from vlp_localizer.cli.main import main
from vlp_localizer.paper import accuracy, faults
from vlp_localizer.paper.claims import Claim
from vlp_localizer.paper.coverage import FOVS_DEG, coverage
from vlp_localizer.paper.methods import METHODS
from vlp_localizer.paper.setting import Setting, draw


@pytest.mark.parametrize("dimensions", [2, 3])
@pytest.mark.parametrize("name", ["rssr-ideal", "pnp", "sqpnp", "ca-rssr", "basic", "compensated"])
def test_each_method_is_exact_without_noise(name, dimensions):
    rng = np.random.default_rng(0)
    trials = draw(Setting(dimensions, 0.0, 0.0, 0.0), 300, rng)
    trials.observation.rss_sigmas[:] = 0.01
    with np.errstate(all="ignore"):
        errors = np.linalg.norm(
            METHODS[name](trials, Setting(dimensions, 0.0), rng) - trials.positions, axis=1
        )
    assert np.isfinite(errors).mean() > 0.3
    # OpenCV's SQPnP misses about one noise-free planar view in a hundred.
    assert np.mean(errors[np.isfinite(errors)] < 1e-4) >= (0.95 if name == "sqpnp" else 1)


@pytest.mark.parametrize("fault", faults.FAULTS)
def test_a_fault_has_the_size_that_it_states(fault):
    setting, rng = accuracy.faulty(fault, 0.05), np.random.default_rng(3)
    clean = draw(setting, 2000, rng)
    errors = faults.with_fault(clean, setting, rng).observation.rss / clean.observation.rss - 1
    assert np.sqrt(np.nanmean(errors**2)) == pytest.approx(0.05, rel=0.12)


def test_wall_reflections_agree_with_an_integral():
    def bounce(z, y):
        """The middle LED to the wall x = 0, and on to a level photodiode in the middle of the floor."""
        down, across = 2.5**2 + (y - 2.5) ** 2 + (3 - z) ** 2, 2.5**2 + (y - 2.5) ** 2 + z**2
        return (3 - z) * 2.5 / down**2 * 2.5 * z / across**2 / np.pi

    found = faults.reflected_power(
        Setting(offset=0.0, fov_deg=90.0), np.eye(3)[None], np.array([[2.5, 2.5, 0.0]])
    )
    assert found[0, 4] == pytest.approx(4 * dblquad(bounce, 0, 5, 0, 3)[0], rel=0.04)


@pytest.mark.slow
def test_floor_coverage_agrees_with_circles_around_the_leds():
    x, y = np.random.default_rng(0).uniform(0, 5, (2, 100_000, 1))
    near = np.hypot(x - [1, 1, 4, 4, 2.5], y - [1, 4, 4, 1, 2.5]) < 3 * np.tan(np.radians(45))
    found = coverage()[2, "upright", "pnp"][FOVS_DEG.index(45)]
    assert found == pytest.approx(np.mean(near.sum(1) >= 4), abs=0.015)


def test_a_cell_depends_on_its_seed_alone():
    def p80(seed):
        return (
            accuracy.run_task(accuracy.Task(Setting(), ("basic",), 50, seed))
            .of("basic", Setting())
            .percentile(80)
        )

    assert p80(1) == p80(1) != p80(2)


@pytest.mark.parametrize(
    ("relation", "ours", "reproduced"),
    [
        ("about", 4.9, True),
        ("about", 2.9, False),
        ("under", 4.1, False),
        ("over", 4.1, True),
        ("about", np.nan, False),
    ],
)
def test_verdicts(relation, ours, reproduced):
    assert Claim("", "", relation, 4, ours, "cm").reproduced is reproduced


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.slow
def test_the_command_writes_every_plot_and_table(tmp_path, capsys):
    assert main(["paper", "--out", str(tmp_path / "out"), "--runs", "40", "--jobs", "2"]) == 0
    assert len(list((tmp_path / "out").glob("*.png"))) == 8
    results = json.loads((tmp_path / "out" / "results.json").read_text())
    assert capsys.readouterr().out.count("\n") == len(results["claims"]) + 2 == 63
    counts = [claim["ours"] for claim in results["claims"] if claim["experiment"] == "LEDs required"]
    assert counts[2:] == [4, 4, 3, 5, 3, 3]
    rows = csv.DictReader((tmp_path / "out" / "accuracy.csv").read_text().splitlines())
    far = {
        row["method"]: float(row["p80_m"])
        for row in rows
        if (row["offset_m"], row["dimensions"]) == ("0.2", "3")
    }
    assert far["refined"] < far["compensated"] < 0.05 < 0.2 < far["basic"]


def test_the_manuals_solver_is_scored_and_its_trials_are_exported(tmp_path, vlp):
    manual = (Path(__file__).resolve().parents[2] / "docs/paper.md").read_text()
    (tmp_path / "mine.py").write_text(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1])
    flags = ("--experiments", "tilt", "--solver", f"{tmp_path}/mine.py:centroid", "--trials", "--jobs=1")
    done = vlp("paper", "--out", tmp_path, "--runs=9", *flags)
    assert done.status == 0 and "| centroid |" in done.out
    assert [path.name for path in tmp_path.glob("*.png")] == ["tilt.png"] and "centroid" not in METHODS
    rows = list(csv.DictReader((tmp_path / "accuracy.csv").read_text().splitlines()))
    assert {row["experiment"] for row in rows} == {"tilt"} and len(rows) == 4 * (len(METHODS) + 1)
    for row in rows:
        trials = np.genfromtxt(tmp_path / row["trials"], delimiter=",", names=True, deletechars="")
        axes = "xyz"[: int(row["dimensions"])]
        errors = np.linalg.norm([trials[f"{row['method']}_{axis}"] - trials[axis] for axis in axes], axis=0)
        assert np.nanmean(errors) == pytest.approx(float(row["mean_m"]), rel=1e-4)
    place, turn = (np.array(trials[list(names)].tolist()) for names in ("xyz", ("qx", "qy", "qz", "qw")))
    setting = json.loads((tmp_path / "trials/setting.json").read_text())
    spokes = setting["leds"]["5"] - place
    rays = Rotation.from_quat(turn).inv().apply(spokes)
    pixels = rays @ np.transpose(setting["camera_matrix"]) / rays[:, 2:]
    assert np.nanmax(np.abs(pixels[:, 0] - trials["u5"])) < 4  # The noise is 0.8 px.
    diode = rays - [float(row["offset_m"]), 0, 0]
    ideal = Rotation.from_quat(turn).apply(diode)[:, 2] * diode[:, 2] / np.linalg.norm(diode, axis=1) ** 4
    assert np.nanmax(np.abs(trials["rss5"] / ideal - 1)) < 5 * setting["rss_relative_sigma"]


def test_a_second_run_removes_what_the_first_made_and_nothing_else(tmp_path, vlp):
    common = ("paper", "--out", tmp_path, "--runs=3", "--jobs=1", "--experiments")
    assert vlp(*common, "tilt", "--trials").status == 0
    mine = {"trials/mine.csv", "offset.png", "leds.csv"}
    for name in mine:
        (tmp_path / name).write_text("mine")
    assert "offset.png is not from this run" in vlp(*common, "time").err
    made = {"claims.csv", "claims.md", "results.json", "timing.csv", "time.png"}
    assert {str(path.relative_to(tmp_path)) for path in tmp_path.rglob("*.*")} == mine | made


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("def other(): pass", "has no function mine"),
        ("def mine(observation, setting): return [1, 2, 3]", r"the shape \(3,\)"),
        ("def mine(observation, setting):\n    return observation.truth", "line 2, in mine"),
    ],
)
def test_a_faulty_solver_is_refused_before_the_run(tmp_path, vlp, source, cause):
    (tmp_path / "mine.py").write_text(source)
    done = vlp("paper", "--out", tmp_path / "out", "--solver", f"{tmp_path}/mine.py:mine")
    assert done.status == 2 and re.search(cause, done.err) and not (tmp_path / "out").exists()


@pytest.mark.slow
def test_a_plot_that_fails_costs_neither_the_tables_nor_other_plots(tmp_path, vlp):
    (tmp_path / "tilt.png").mkdir()
    done = vlp("paper", "--out", tmp_path, "--runs=1", "--jobs=1", "--experiments", "tilt", "compensation")
    assert done.status == 2 and "tilt.png was not drawn" in done.err
    assert (tmp_path / "claims.md").read_text() == done.out and (tmp_path / "compensation.png").is_file()


@pytest.mark.parametrize("flags", [["--runs", "0"], ["--jobs", "0"], ["--seed", "-1"]])
def test_bad_flags_write_nothing(tmp_path, flags):
    assert main(["paper", "--out", str(tmp_path / "out"), *flags]) == 2
    assert not list(tmp_path.iterdir())
