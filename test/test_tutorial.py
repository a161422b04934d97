"""Runs the commands of docs/tutorial.md."""

import re
import shlex
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

from vlp_localizer.evaluation.metrics import compare
from vlp_localizer.formats.tum import read_tum

REPO = Path(__file__).resolve().parents[1]
TUTORIAL = (REPO / "docs/tutorial.md").read_text(encoding="utf-8")


@pytest.mark.slow
def test_the_commands_lead_from_lamps_to_centimetre_poses(vlp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    script, printed = "".join(re.findall(r"```bash\n(.*?)```", TUTORIAL, re.DOTALL)), {}
    for part in re.split(r"^(vlp .*)$", script, flags=re.MULTILINE):
        if part.startswith("vlp "):
            outcome = vlp(*shlex.split(part)[1:])
            assert outcome.status == 0, f"{part}\n{outcome.out}{outcome.err}"
            printed[part.split()[1]] = outcome.out
        else:
            subprocess.run(["bash", "-ec", part], check=True)
    assert list(printed) == ["plan", "simulate", "survey", "calibrate", "doctor", "locate", "evaluate"]
    assert printed["doctor"].startswith("Healthy: no fault found.")
    errors = compare(read_tum("poses.tum"), read_tum("truth/truth.tum")).position
    print(f"simulated tutorial: {len(errors)} poses, P95 {100 * np.percentile(errors, 95):.2f} cm")
    assert len(errors) > 135 and np.percentile(errors, 95) < 0.015
    assert all(Path(name).is_file() for name in re.findall(r"calibrated/\w+\.\w+", TUTORIAL))


def test_the_launch_command_gives_the_arguments_that_its_file_needs():
    name, arguments = re.search(r"ros2 launch vlp_localizer (\S+) (.*)", TUTORIAL).groups()
    declared = ElementTree.parse(REPO / "launch" / name).findall("arg")
    assert set(re.findall(r"(\w+):=", arguments)) == {
        arg.get("name") for arg in declared if "default" not in arg.attrib
    }
