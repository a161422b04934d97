"""Runs the commands of docs/tutorial.md."""

import re
import shlex
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from support.survey import aligned, shape_errors

from vlp_localizer.evaluation.metrics import compare
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.formats.tum import read_tum
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.scenario import load_scenario

REPO = Path(__file__).resolve().parents[1]
TUTORIAL = (REPO / "docs/tutorial.md").read_text(encoding="utf-8")
ORDINARY, MODULATED = TUTORIAL.split("## Modulated lamps")


def follow(text, vlp):
    """What each command printed."""
    script, printed = "".join(re.findall(r"```bash\n(.*?)```", text, re.DOTALL)), {}
    for part in re.split(r"^(vlp .*)$", script, flags=re.MULTILINE):
        if part.startswith("vlp "):
            outcome = vlp(*shlex.split(part)[1:])
            assert outcome.status == 0, f"{part}\n{outcome.out}{outcome.err}"
            printed[part.split()[1]] = outcome.out
        else:
            subprocess.run(["bash", "-ec", part], check=True)
    return printed


@pytest.mark.slow
def test_ordinary_lamps_are_surveyed_and_then_carry_other_drives(vlp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert list(follow(ORDINARY, vlp)) == ["simulate", "survey", "locate"]
    first, site = Drive(load_scenario("office")), load_site("ceiling.yaml")
    worst = np.linalg.norm(shape_errors(site, first), axis=1).max()
    assert worst < 0.025 and len(read_tum("office.tum")) >= 0.98 * len(first.frame_times)
    assert site.map.sizes == pytest.approx(np.tile([1.2, 0.25], (12, 1)), rel=0.1)
    assert np.degrees(site.map.yaws) == pytest.approx(np.full(12, 90), abs=1)

    def drive_again(name, more):
        """From a start that is 0.4 m and 9 degrees off: the share of poses, and their errors."""
        route = "{waypoints: [[2, 6], [6, 2], [11, 3], [9, 7], [5, 5], [1, 3], [3, 0.5], [10, 0.5]]}"
        Path(f"{name}.yaml").write_text(f"{{extends: office, flaws: {{}}, route: {route}, {more}}}")
        assert vlp("simulate", f"{name}.yaml", f"--out={name}").status == 0
        start = ("--initial-pose", 2.31, 6.37, -0.628)
        vlp("locate", name, "--site=ceiling.yaml", "--receiver=fitted.yaml", *start, f"--out={name}.tum")
        run, poses = Drive(load_scenario(Path(f"{name}.yaml"))), read_tum(f"{name}.tum")
        errors = aligned(site, first)[1](poses.positions) - run.truth.sample(poses.stamps).positions
        return len(poses) / len(run.frame_times), np.hypot(*errors.T[:2])

    share, errors = drive_again("lit", "seed: 5")
    dim_share, dim_errors = drive_again("dim", "duration: 20, world: {switched_off: [2, 5, 7, 11]}")
    print(
        f"simulated tubes: worst lamp {worst:.3f} m; {share:.0%} poses, P95 {np.percentile(errors, 95):.3f} m"
    )
    print(f"a third off: {dim_share:.0%} poses, worst {dim_errors.max():.3f} m")
    settled = np.percentile(errors[20:], 95)
    print(f"after the first 5 s: P95 {settled:.3f} m")
    assert share >= 0.98 and settled <= 0.03
    assert dim_errors.max() < 0.5


@pytest.mark.slow
def test_the_commands_lead_from_lamps_to_centimetre_poses(vlp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    printed = follow(MODULATED, vlp)
    assert list(printed) == ["plan", "simulate", "survey", "calibrate", "doctor", "locate", "evaluate"]
    assert printed["doctor"].startswith("Healthy: no fault found.")
    errors = compare(read_tum("poses.tum"), read_tum("truth/truth.tum")).position
    print(f"simulated tutorial: {len(errors)} poses, P95 {100 * np.percentile(errors, 95):.2f} cm")
    assert len(errors) > 135 and np.percentile(errors, 95) < 0.015
    assert all(Path(name).is_file() for name in re.findall(r"calibrated/\w+\.\w+", TUTORIAL))


@pytest.mark.parametrize("text", [ORDINARY, MODULATED], ids=["ordinary", "modulated"])
def test_the_launch_command_gives_the_arguments_that_its_file_needs(text):
    name, arguments = re.search(r"ros2 launch vlp_localizer (\S+) (.*)", text).groups()
    declared = ElementTree.parse(REPO / "launch" / name).findall("arg")
    assert set(re.findall(r"(\w+):=", arguments)) == {
        arg.get("name") for arg in declared if "default" not in arg.attrib
    }
