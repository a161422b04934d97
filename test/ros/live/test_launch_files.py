"""Launch and configuration files against the executables, parameters, topics and files that they name."""

import math
import os
import re
from pathlib import Path
from xml.etree import ElementTree

import pytest
import yaml
from ament_index_python.packages import get_package_prefix, get_package_share_directory
from support.ros import REPO

from vlp_localizer.ros import localizer_parameters, photodiode_node
from vlp_localizer.ros.lifecycle import AUTOSTART

pytestmark = pytest.mark.ros

LAUNCH_FILES = sorted((REPO / "launch").iterdir())
SETTINGS = {
    executable: {setting.name: setting for setting in (AUTOSTART, *module.SETTINGS)}
    for executable, module in (("vlp_localizer", localizer_parameters), ("vlp_photodiode", photodiode_node))
}
OUR_SHARE = "$(find-pkg-share vlp_localizer)"


def installed(value):
    return Path(value.replace(OUR_SHARE, get_package_share_directory("vlp_localizer")))


def arguments(root):
    return {arg.get("name"): arg.get("default") for arg in root.findall("arg")}


def flat(mapping, prefix=""):
    for key, value in mapping.items():
        yield from flat(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


def parameters(path, node):
    sections = yaml.safe_load(path.read_text())
    ours = [section for pattern, section in sections.items() if pattern in ("/**", f"/**/{node}")]
    assert ours, f"{path} has no section for {node} in any namespace"
    return dict(flat(ours[0]["ros__parameters"]))


def test_the_promised_launch_files_exist():
    assert {path.name for path in LAUNCH_FILES} >= {
        f"{name}.launch.xml" for name in ("localizer", "demo", "replay", "gazebo", "nav2", "ekf")
    }


@pytest.mark.parametrize("path", LAUNCH_FILES, ids=lambda path: path.name)
def test_a_launch_file_names_only_what_exists(path):
    root = ElementTree.parse(path).getroot()
    text = ElementTree.tostring(root, encoding="unicode")
    known = {*arguments(root), *(let.get("name") for let in root.iter("let"))}
    assert set(re.findall(r"\$\(var (\w+)\)", text)) <= known
    assert all(arg.get("description") for arg in root.findall("arg"))
    for name in re.findall(re.escape(OUR_SHARE) + r"[\w/.]+", text):
        assert installed(name).exists(), name
    for include in root.iter("include"):
        if include.get("file").startswith(OUR_SHARE):
            taken = arguments(ElementTree.parse(installed(include.get("file"))).getroot())
            passed = {arg.get("name") for arg in include.findall("arg")}
            assert {name for name, default in taken.items() if default is None} <= passed <= taken.keys()
    for node in root.iterfind(".//node[@pkg='vlp_localizer']"):
        executable = Path(get_package_prefix("vlp_localizer"), "lib/vlp_localizer", node.get("exec"))
        assert os.access(executable, os.X_OK), executable
        if node.get("exec") in SETTINGS:
            names = {param.get("name") for param in node.findall("param[@name]")}
            assert names <= {"use_sim_time", *SETTINGS[node.get("exec")]}


@pytest.mark.parametrize("executable", ["vlp_play", "vlp_demo"])
def test_flags_in_launch_files_exist(rig, executable):
    process = rig.start(executable, "--help")
    roots = [
        root
        for root in map(ElementTree.parse, LAUNCH_FILES)
        if root.find(f".//*[@exec='{executable}']") is not None
    ]
    given = [
        item.get("args") or item.get("value")
        for root in roots
        for item in root.iter()
        if item.tag == "let" or item.get("exec") == executable
    ]
    flags = set(re.findall(r"--[a-z-]+", " ".join(given)))
    assert process.wait() == 0 and flags and flags <= set(re.findall(r"--[a-z-]+", process.log))


@pytest.mark.parametrize("name", ["nav2", "ekf", "seed_amcl"])
def test_a_ready_configuration_is_valid(name):
    for key, value in parameters(REPO / f"config/{name}.yaml", "vlp_localizer").items():
        assert SETTINGS["vlp_localizer"][key].checked(value) == value


@pytest.mark.parametrize(("name", "node"), [("localizer", "vlp_localizer"), ("photodiode", "vlp_photodiode")])
def test_the_commented_file_and_the_manual_list_every_parameter(name, node):
    listed, manual = parameters(REPO / f"config/{name}.yaml", node), (REPO / "docs/node.md").read_text()
    assert listed.keys() == SETTINGS[node].keys()
    for key, setting in SETTINGS[node].items():
        assert listed[key] == setting.default or math.isnan(listed[key]) and math.isnan(setting.default)
        assert f"`{key}`" in manual


def test_remapped_and_displayed_topics_are_the_nodes_own(robot, rig):
    robot.start()
    names = rig.node.get_publisher_names_and_types_by_node("vlp_localizer", rig.namespace)
    names += rig.node.get_subscriber_names_and_types_by_node("vlp_localizer", rig.namespace)
    topics = {name.removeprefix(f"{rig.namespace}/") for name, _ in names}

    node = ElementTree.parse(REPO / "launch/localizer.launch.xml").find("node[@exec='vlp_localizer']")
    assert {remap.get("from").lstrip("/") for remap in node.findall("remap")} <= topics
    rviz = yaml.safe_load((REPO / "config/localizer.rviz").read_text())["Visualization Manager"]
    shown = {item["Topic"]["Value"] for item in rviz["Displays"] + rviz["Tools"] if "Topic" in item}
    assert shown - topics == {"map"}
    assert parameters(REPO / "config/ekf.yaml", "ekf_map")["pose0"] in topics


def test_only_one_node_owns_map_to_odom_and_odometry_counts_once():
    ekf = parameters(REPO / "config/ekf.yaml", "ekf_map")
    assert ekf["publish_tf"] and ekf["world_frame"] == ekf["map_frame"] and ekf["pose0"] == "vlp/fix"
    assert len(ekf["pose0_config"]) == len(ekf["odom0_config"]) == 15 and not any(ekf["odom0_config"][:6])
    for name, ours in (("ekf", False), ("seed_amcl", False), ("nav2", True)):
        assert parameters(REPO / f"config/{name}.yaml", "vlp_localizer").get("tf_broadcast", True) is ours

    nav2 = ElementTree.parse(REPO / "launch/nav2.launch.xml")
    assert nav2.find(".//param[@name='node_names']").get("value") == "map_server,vlp_localizer"
    assert nav2.find(".//include/arg[@name='autostart']").get("value") == "false"
