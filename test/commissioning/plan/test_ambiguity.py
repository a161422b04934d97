import json
from dataclasses import replace

import numpy as np
import pytest
from support.halls import CAMERA, hall, kinds, plan_at, site_at

from vlp_localizer.formats.receiver_file import save_receiver
from vlp_localizer.formats.site_file import load_site, save_site
from vlp_localizer.model.receiver import Receiver

GRID = np.array([(3.0 * x, 3.0 * y) for y in range(8) for x in range(14)])


def ambiguous(site):
    return plan_at(3, 3, site, Receiver(CAMERA)).ambiguity.ambiguous


def test_a_perfect_grid_is_ambiguous_everywhere_and_a_rough_one_nowhere():
    assert ambiguous(site_at(GRID, "none")).all()
    rough = GRID + np.random.default_rng(0).normal(0, 0.02, GRID.shape)
    assert not ambiguous(site_at(rough, "none")).any()
    assert ambiguous(site_at(rough, "none", position_sigma=0.05)).all()


@pytest.mark.parametrize(
    "marks",
    [{"enabled": False}, {"diameter": 0.9}, {"size": (0.3, 0.2), "yaw_deg": 30.0, "position": (0, 0, 0.4)}],
    ids=["gaps", "larger lamps", "higher lamps"],
)
def test_a_few_odd_lamps_tell_only_the_places_near_them(marks):
    def odd(led):
        position = tuple(np.add(led.position, marks.get("position", 0)))
        return replace(led, **marks | {"position": position}) if led.id in (46, 47, 60, 62) else led

    site = site_at(GRID, "none")
    site = replace(site, leds=tuple(map(odd, site.leds)))
    distances = np.linalg.norm(site.map.positions[:, :2] - (12, 11), axis=1)
    found = ambiguous(site)
    assert not found[distances < 3.5].any() and found[site.map.positions[:, 0] > 24].all()


def test_lamps_that_something_names_are_not_ambiguous():
    assert plan_at(3, 3, hall(4, 4, scheme="none")).ambiguity is None
    assert "ambiguous_ceiling" in kinds(plan_at(3, 3, hall(4, 4, steady=True)).findings)


@pytest.mark.slow
def test_the_command_places_few_beacons_and_they_leave_no_place_ambiguous(vlp, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save_site(site_at(GRID, "none", steady=True), "site.yaml")
    save_receiver(Receiver(CAMERA), "receiver.yaml")
    command = ["plan", "--site=site.yaml", "--receiver=receiver.yaml", "--step=3", "--yaw=0"]
    assert "Beacons that settle it" in vlp(*command, "--out=before").out
    before = json.loads((tmp_path / "before/summary.json").read_text())["steady"]
    # A beacon serves at most 13 lamps of this grid, which is what a disc of that radius holds.
    assert before["ambiguous_share"] == 1 and 6 < before["radius_m"] < 6.7
    assert len(GRID) / 13 < len(before["beacons"]) < 2 * len(GRID) / 13

    assert vlp(*command, "--out=after", "--place-beacons").status == 0
    site = load_site("after/site.yaml")
    assert [led.id for led in site.leds if led.tone_hz and not led.steady] == before["beacons"]
    beacons = GRID[np.array(before["beacons"]) - 1]
    assert np.linalg.norm(GRID[:, None] - beacons, axis=2).min(1).max() <= before["radius_m"]
    assert json.loads((tmp_path / "after/summary.json").read_text())["steady"]["ambiguous_share"] == 0
