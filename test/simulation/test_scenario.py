import dataclasses
import shutil
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from vlp_localizer.formats.receiver_file import load_receiver, save_receiver
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.model.types import InputError
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.scenario import built_in_names, load_scenario

CONFIG = Path(__file__).resolve().parents[2] / "config"


@pytest.mark.parametrize("name", built_in_names())
def test_each_built_in_scenario_shows_lamps(name):
    drive = Drive(load_scenario(name))
    lens, (_, picture) = drive.receiver.camera.lens, next(drive.frames())
    assert picture.shape == (lens.height, lens.width) and (picture > 80).sum() > 1000


def test_the_example_files_are_those_of_the_demo(tmp_path):
    demo = load_scenario("demo")
    assert load_site(CONFIG / "site.yaml") == demo.site
    save_receiver(load_receiver(CONFIG / "receiver.yaml"), tmp_path / "example.yaml")
    save_receiver(demo.receiver, tmp_path / "demo.yaml")
    assert (tmp_path / "example.yaml").read_text() == (tmp_path / "demo.yaml").read_text()


def test_files_are_found_beside_the_scenario_and_the_true_receiver_gives_only_what_differs(tmp_path):
    for name in ("site.yaml", "receiver.yaml"):
        shutil.copy(CONFIG / name, tmp_path)
    (tmp_path / "mine.yaml").write_text(
        "site: site.yaml\nreceiver: receiver.yaml\ntrue_receiver: {camera: {fx: 530}}\n"
        "route: {waypoints: [[1, 1], {wait: 2}]}\n"
    )
    scenario = load_scenario(tmp_path / "mine.yaml")
    assert scenario.true_receiver.camera.lens == dataclasses.replace(scenario.receiver.camera.lens, fx=530)


def test_a_grid_shifts_its_tones_from_row_to_row():
    grid = {"first": [1, 2, 3], "count": [2, 2], "step": [4, 5], "tones": [1000, 2000, 3000], "shift": 1}
    leds = load_scenario("hall", {"site": {"grids": [grid]}}).site.leds
    assert [(led.id, led.position, led.tone_hz) for led in leds] == [
        (1, (1, 2, 3), 1000),
        (2, (5, 2, 3), 2000),
        (3, (1, 7, 3), 2000),
        (4, (5, 7, 3), 3000),
    ]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"route": {"sped": 1}}, "route: unknown key 'sped'; did you mean 'speed'"),
        ({"route": {"speed": 0}}, "speed must be at least"),
        ({"route": {"waypoints": [[0, 0]]}}, "at least one more step"),
        ({"route": {"waypoints": [[0, 0], [1, 2, 3]]}}, "entry 2 must be a list of 2"),
        ({"route": {"waypoints": [[0, 0], [90000, 0]]}}, "are the waypoints in metres"),
        ({"route": None}, "waypoints is missing"),
        ({"site": "nowhere.yaml"}, "there is no file"),
        ({"camera": {"encoding": "jpg"}}, "did you mean 'jpeg'"),
        ({"world": {"clutter": [{"position": [0, 0, 3], "led": 9}]}}, "no LED 9 to reflect"),
        ({"world": {"clutter": [{"position": [0, 0, 3], "semi_angle_deg": 0}]}}, "must be at least 0.1"),
        ({"world": {"blackouts": [[5, 2]]}}, "must end after it begins"),
        ({"world": {"boxes": [{"low": [1, 1, 1], "high": [2, 0, 2]}]}}, "low must be below high"),
        ({"errors": {"anchors": [77]}}, "no LED 77"),
        (
            {"site": {"leds": [{"id": 1, "position": [0, 0, 3], "tone_hz": 9, "meta": {"shape": "oval"}}]}},
            "shape",
        ),
        ({"receiver": {"camera": dict.fromkeys(("fx", "fy", "cx", "cy", "distortion"))}}, "needs width"),
    ],
)
def test_faults_are_named(changes, message):
    with pytest.raises(InputError, match=message):
        load_scenario("demo", changes)


_PLACES = [
    "route.speed", "route.waypoints", "route.turn_radius", "camera.rate_hz", "camera.imaging",
    "odometry.rate_hz", "odometry.start", "photodiode.samples",
    "world.clutter", "world.boxes", "world.blackouts",
    "site.grids", "errors.anchors", "errors.gain", "true_receiver.camera", "true_site.leds",
]  # fmt: skip
_JUNK = st.recursive(
    st.none() | st.floats() | st.integers(-5, 5) | st.text(max_size=3),
    lambda item: st.lists(item, max_size=3),
)


@given(st.sampled_from(_PLACES), _JUNK)
def test_any_value_gives_a_drive_or_a_message(place, value):
    section, key = place.split(".")
    try:
        scenario = load_scenario("demo", {"duration": 0.3, section: {key: value}})
    except InputError as error:
        assert str(error).startswith("demo: ")
    else:
        assert list(Drive(scenario).epochs())


def test_looks_may_come_from_a_csv_file(tmp_path):
    (tmp_path / "leds.csv").write_text("id,x,y,z,diameter,shape,length\n1,1,1,3,0.1,Tube,0.6\n")
    (tmp_path / "site.yaml").write_text("leds: leds.csv\n")
    (lamp,) = Drive(load_scenario("hall", {"site": str(tmp_path / "site.yaml"), "world": None})).scene.lamps
    assert (lamp.shape, lamp.half_size.tolist()) == ("tube", [0.3, 0.05])
