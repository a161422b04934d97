"""The course and its SDF, with no Gazebo."""

from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from support.gazebo import AWKWARD_TEXT, REPO, SCENARIO, save, scenario

from vlp_localizer.formats.occupancy import FREE, OCCUPIED, load_occupancy
from vlp_localizer.formats.receiver_file import load_receiver
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.model.types import InputError
from vlp_localizer.simulation.gazebo.course import load_course
from vlp_localizer.simulation.gazebo.world import write_world


def site_file(folder, leds, **keys):
    return str(save(folder / "mine.yaml", {"format": 1, "signal": {"scheme": "none"}, "leds": leds, **keys}))


def world_of(course, folder):
    write_world(course, folder / "out", real_time=True)
    return ElementTree.parse(folder / "out/world.sdf").getroot()


def numbers(element, path):
    return [float(word) for word in element.findtext(path).split()]


def test_every_lamp_hangs_where_the_site_says(tmp_path):
    leds = [
        {"id": 7, "position": [1, 2, 3], "diameter": 0.4},
        {"id": 9, "position": [4, 5, 6], "enabled": False, "meta": {"shape": "tube", "length": 1.5}},
    ]
    course = load_course(scenario(tmp_path, errors={}), site_file(tmp_path, leds))
    disc, tube = world_of(course, tmp_path).findall("world/model[@name='lamps']/link/visual")
    assert (disc.get("name"), tube.get("name")) == ("led_7", "led_9")
    assert (numbers(disc, "pose")[:3], numbers(tube, "pose")[:3]) == ([1, 2, 3], [4, 5, 6])
    assert numbers(disc, "geometry/cylinder/radius") == [0.2]
    assert numbers(tube, "geometry/box/size")[:2] == [1.5, 0.15]


def test_the_world_has_the_errors_that_the_localizer_is_not_told(tmp_path):
    world = world_of(load_course(SCENARIO), tmp_path)
    told = load_site(tmp_path / "out/site.yaml")
    real = [numbers(world, f".//visual[@name='led_{led.id}']/pose")[:3] for led in told.leds]
    assert told.leds[0].position == (1.2, 1.1, 3) and {led.gain for led in told.leds} == {1}
    assert 0.002 < np.std(real - told.map.positions) < 0.004


def test_users_text_stays_text(tmp_path):
    leds = [{"id": 1, "position": [0, 0, 3], "name": AWKWARD_TEXT + "\x07"}]
    world = world_of(load_course(SCENARIO, site_file(tmp_path, leds, frame_id="a<b>&c")), tmp_path)
    assert world.findtext(".//visual/{urn:vlp_localizer}name") == AWKWARD_TEXT + "\ufffd"
    assert world.findtext(".//odom_frame") == "a<b>&c"
    assert world.find(".//include") is None


def test_the_localizer_is_told_of_the_camera_that_gazebo_renders(tmp_path):
    world = world_of(load_course(SCENARIO, receiver=str(REPO / "config/receiver.yaml")), tmp_path)
    camera = load_receiver(tmp_path / "out/receiver.yaml").camera
    lens = camera.lens
    assert (lens.fx, lens.fy, lens.cx, lens.cy) == (520, 520, 639.5, 479.5)
    assert lens.is_pinhole and camera.row_rate_hz is None
    assert np.degrees(numbers(world, ".//horizontal_fov")[0]) == pytest.approx(101.81, abs=0.01)


def test_another_site_gets_a_loop_under_its_lamps(tmp_path):
    room = load_course(SCENARIO, str(REPO / "config/site.yaml"))
    assert room.waypoints[[0, 2, 4]] == pytest.approx(np.array([[1.45, 1.45], [3.55, 3.55], [1.45, 1.45]]))
    assert not room.scene.clutter
    wings = [{"id": n, "position": [x, 0, 3]} for n, x in enumerate((0, 2, 4, 96, 100))]
    assert load_course(SCENARIO, site_file(tmp_path, wings)).waypoints[:2, 0].tolist() == [1, 7]


@pytest.mark.parametrize(
    "sections, cause",
    [
        ({"receiver": {"photodiode": {}}}, "needs a receiver with a camera"),
        ({"true_receiver": {"camera": None}}, "needs a receiver with a camera"),
        ({"camera": {"rate_hz": 30}}, "rate_hz is one of 5, 10"),
        ({"route": {"waypoints": [[0, 0], {"wait": 2}]}}, "no wait or carry"),
        ({"route": {"waypoints": [[0, 0], [1, 0]], "height": 3.5}}, "no LED is above the floor"),
    ],
)
def test_what_gazebo_cannot_stage_is_refused(tmp_path, sections, cause):
    with pytest.raises(InputError, match=f"scenario.yaml: .*{cause}"):
        load_course(scenario(tmp_path, **sections))


def test_an_input_is_never_overwritten(tmp_path):
    site, text = tmp_path / "site.yaml", (REPO / "config/site.yaml").read_text()
    site.write_text(text)
    with pytest.raises(InputError, match="site.yaml: that is an input"):
        write_world(load_course(SCENARIO, str(site)), tmp_path, real_time=True)
    assert site.read_text() == text


def test_ros_gz_bridges_the_topics_that_the_world_has(tmp_path):
    world = world_of(load_course(SCENARIO), tmp_path)
    sent = {world.findtext(".//sensor/topic"), world.findtext(".//odom_topic"), "/clock"}
    heard = {world.findtext(".//plugin/topic"), world.find(".//input").get("topic")}
    bridges = yaml.safe_load((REPO / "config/gazebo_bridge.yaml").read_text())
    directions = {bridge["topic_name"]: bridge["direction"] for bridge in bridges}
    launch = ElementTree.parse(REPO / "launch/gazebo.launch.xml")
    topic, types = launch.find(".//node[@pkg='ros_gz_bridge']").get("args").split("@")
    directions[topic] = "ROS_TO_GZ" if types.endswith("]gz.msgs.Twist") else None
    assert directions == dict.fromkeys(sent, "GZ_TO_ROS") | dict.fromkeys(heard, "ROS_TO_GZ")


def test_the_shipped_course_has_flaws_and_a_stored_one_has_none(tmp_path):
    course, stored = load_course(SCENARIO), load_course(scenario(tmp_path))
    assert world_of(stored, tmp_path).find(".//mesh") is None and stored.receiver.camera.time_offset == 0
    assert world_of(course, tmp_path).findtext(".//collision/geometry/mesh/uri") == "floor.stl"
    assert course.receiver.camera.time_offset - course.true_receiver.camera.time_offset == 0.05
    error = course.mounts["camera_optical_frame"].inverse() @ course.true_receiver.base_from_sensor
    assert np.degrees(np.linalg.norm(error.rotation_vector)) == pytest.approx(1)


def test_a_steady_twin_tube_is_two_bars(tmp_path):
    leds = [{"id": 1, "position": [0, 0, 3], "steady": True, "size": [1.2, 0.3], "meta": {"tubes": 2}}]
    world = world_of(load_course(scenario(tmp_path, errors={}), site_file(tmp_path, leds)), tmp_path)
    bars = world.findall("world/model[@name='lamps']/link/visual")
    assert sorted(numbers(bar, "pose")[1] for bar in bars) == [-0.075, 0.075]
    assert numbers(bars[0], "geometry/box/size")[:2] == [1.2, 0.05]


def test_the_map_for_nav2_has_the_boxes_that_stand_on_the_floor(tmp_path):
    boxes = [{"low": [2, 4, 0], "high": [3, 5, 1]}, {"low": [5, 1, 2], "high": [6, 2, 2.2]}]
    world_of(load_course(scenario(tmp_path, world={"boxes": boxes})), tmp_path)
    places = np.array([(2.1, 4.9), (2.1, 5.1), (1.9, 4.9), (5.5, 1.5)])
    assert load_occupancy(tmp_path / "out/map.yaml").at(places).tolist() == [OCCUPIED, FREE, FREE, FREE]
