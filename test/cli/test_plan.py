import csv
import json

import cv2
import numpy as np
import pytest

from vlp_localizer.cli.main import main
from vlp_localizer.formats.site_file import load_site

SITE = """leds:
- {id: 1, position: [0, 0, 3], diameter: 0.3, name: "=cmd()"}
- {id: 2, position: [2, 0, 3]}
- {id: 3, position: [0, 2.5, 3]}
- {id: 5, position: [2, 2, 3]}
"""
RECEIVER = "camera: {width: 1280, height: 960, fx: 500, fy: 500, cx: 640, cy: 480, row_rate_hz: 30000}\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    (tmp_path / "site.yaml").write_text(SITE)
    (tmp_path / "receiver.yaml").write_text(RECEIVER + "photodiode: {fov_deg: 60}\n")
    (tmp_path / "blind.yaml").write_text("camera: {row_rate_hz: 30000}\n")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def plan(line=""):
    return main(f"plan --site site.yaml --receiver receiver.yaml --out out --step 0.5 {line}".split())


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def test_a_bare_site_over_a_map(folder, capsys):
    picture = np.full((20, 200), 205, np.uint8)
    picture[:, :20] = picture[:, 180:] = 254  # A room under the LEDs, and one as large far from them.
    cv2.imwrite("map.pgm", picture)
    (folder / "map.yaml").write_text("image: map.pgm\nresolution: 0.1\norigin: [0, 0, 0]\n")
    assert plan("--map map.yaml --sample-rate 48000") == 0
    assert "Covered: 50.0%" in capsys.readouterr().out
    out = folder / "out"
    summary = json.loads((out / "summary.json").read_text())
    assert (summary["floor"]["area_m2"], summary["status_shares"]) == (8, {"ok": 0.5, "too_few_leds": 0.5})
    assert all((row["error_m"] != "") == (float(row["x"]) < 2) for row in rows(out / "grid.csv"))
    assert all(
        cv2.imread(str(out / f"{name}.png")).std() > 10 for name in ("leds", "coverage", "error", "signals")
    )
    tone = load_site(out / "site.yaml").by_id[1].tone_hz
    pattern, stripes = rows(out / "patterns.csv")[0], rows(out / "stripes.csv")[0]
    assert (pattern["name"], pattern["chips"], float(pattern["chip_rate_hz"])) == ("'=cmd()", "10", 2 * tone)
    assert float(stripes["stripe_periods"]) == pytest.approx(500 * 0.3 * tone / (3 * 30_000), abs=0.01)
    assert (folder / "site.yaml").read_text() == SITE


def test_tdm_patterns_and_a_floor_with_no_fix(folder):
    (folder / "site.yaml").write_text(
        "signal: {scheme: tdm, chip_rate_hz: 1600, packets_per_slot: 2}\n" + SITE
    )
    assert plan("--bounds 50 50 51 51 --level --height 0.2") == 0
    last = rows(folder / "out" / "patterns.csv")[-1]
    assert last["chips"] == "000111" + "01100110" + "01"
    assert [float(last[key]) for key in ("repeats", "start_s", "period_s")] == [
        2,
        0.02 * int(last["slot"]),
        0.08,
    ]
    summary = json.loads((folder / "out" / "summary.json").read_text())
    assert (summary["covered_share"], summary["error_m"], summary["solver"]["height"]) == (0, None, 0.2)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("--out .", "is an input"),
        ("--height 5", "no LED is above"),
        ("--receiver blind.yaml", "not calibrated"),
        ("--step 0.0001", "raise --step"),
        ("--bounds 1 1 0 0", "--bounds"),
        ("--obstacle-height 2", "needs --map"),
        ("--sample-rate 100", "no tone suits"),
    ],
)
def test_unusable_input_exits_2_and_writes_nothing(folder, capsys, line, words):
    assert plan(line) == 2
    assert words in capsys.readouterr().err and not (folder / "out").exists()
