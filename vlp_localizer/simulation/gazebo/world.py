"""The SDF world of a course: a floor, the lamps as they really hang, obstacles and the robot."""

from __future__ import annotations

from pathlib import Path
from xml.etree.ElementTree import Element, ElementTree, indent

import numpy as np

from vlp_localizer.formats.companions import with_companions
from vlp_localizer.formats.output import atomic, refuse_to_overwrite
from vlp_localizer.formats.receiver_file import save_receiver
from vlp_localizer.formats.site_file import save_site
from vlp_localizer.model.types import SECOND
from vlp_localizer.simulation.gazebo.course import Course
from vlp_localizer.simulation.gazebo.robot import add_robot
from vlp_localizer.simulation.gazebo.sdf import add, add_system, at, paint
from vlp_localizer.simulation.gazebo.server import LIGHTS_OUT_TOPIC, STEP, WORLD
from vlp_localizer.simulation.scene import Lamp, Scene

WORLD_FILE, SITE_FILE, RECEIVER_FILE = "world.sdf", "site.yaml", "receiver.yaml"
_LABELS = "urn:vlp_localizer"
_CEILING_GREY = 0.05
_LAMP_GREY = 0.8
_LAMP_THICKNESS = 0.0002  # Metres. Seen from the side, a thick lamp's outline is not centred on its face.
_FLOOR_MARGIN = 3.0
_TRUTH_RATE_HZ = 50
_FLAT_OUT = 0  # The real-time factor that sets no limit.


def write_world(course: Course, folder: Path, real_time: bool) -> None:
    """The world, and the site and receiver files that the localizer needs in it."""
    outputs = [folder / name for name in (WORLD_FILE, SITE_FILE, RECEIVER_FILE)]
    refuse_to_overwrite(outputs, with_companions(course.scenario.sources))
    tree = ElementTree(_world(course, real_time))
    indent(tree)
    with atomic(folder) as draft:
        draft.mkdir()
        tree.write(draft / WORLD_FILE, encoding="utf-8", xml_declaration=True)
        save_site(course.site, draft / SITE_FILE)
        save_receiver(course.receiver, draft / RECEIVER_FILE)


def _world(course: Course, real_time: bool) -> Element:
    root = Element("sdf", {"version": "1.9", "xmlns:vlp": _LABELS})
    sky = {"background": (_CEILING_GREY,) * 3 + (1,), "ambient": (0.6, 0.6, 0.6, 1), "shadows": False}
    world = add(root, "world", {"name": WORLD}, scene={**sky, "grid": False})
    pace = {"max_step_size": STEP / SECOND, "real_time_factor": 1 if real_time else _FLAT_OUT}
    add(world, "physics", {"name": "physics", "type": "ignored"}, **pace)
    for system in ("physics", "user-commands", "scene-broadcaster"):
        add_system(world, system)
    add_system(world, "sensors", render_engine="ogre2")
    _add_light_switch(world)
    _add_building(world, course)
    _add_lamps(world, course.scene)
    # When stepped, every step gives a true pose, so that one is sure to have a picture's stamp.
    add_robot(world, course, _TRUTH_RATE_HZ if real_time else 2 * SECOND / STEP)
    return root


def _add_light_switch(world: Element) -> None:
    """For ros_gz. With no delay, the plugin's threads race and it often skips the service call."""
    switch = add_system(world, "triggered-publisher", delay_ms=10)
    add(switch, "input", {"type": "gz.msgs.Empty", "topic": LIGHTS_OUT_TOPIC})
    request = {"reqType": "gz.msgs.Entity", "reqMsg": 'name: "lamps", type: MODEL'}
    reply = {"repType": "gz.msgs.Boolean", "timeout": "3000"}
    add(switch, "service", {"name": f"/world/{WORLD}/remove", **request, **reply})


def _add_building(world: Element, course: Course) -> None:
    link = add(add(world, "model", {"name": "building"}, static=True), "link", {"name": "building"})
    places = np.concatenate([course.scene.leds.positions[:, :2], course.waypoints])
    low, high = places.min(0) - _FLOOR_MARGIN, places.max(0) + _FLOOR_MARGIN
    x, y = (low + high) / 2
    parts = {
        "floor": (at(x, y, course.start.position[2]), {"plane": {"normal": (0, 0, 1), "size": high - low}})
    }
    for number, box in enumerate(course.scene.boxes, 1):
        centre, size = np.add(box.low, box.high) / 2, np.abs(np.subtract(box.high, box.low))
        parts[f"box_{number}"] = (at(*centre), {"box": {"size": size}})
    for name, (pose, geometry) in parts.items():
        grey = 0.7 if name == "floor" else _CEILING_GREY / 10
        add(link, "collision", {"name": f"{name}_collision"}, pose=pose, geometry=geometry)
        add(link, "visual", {"name": name}, pose=pose, geometry=geometry, material=paint(grey, grey, grey))


def _add_lamps(world: Element, scene: Scene) -> None:
    link = add(add(world, "model", {"name": "lamps"}, static=True), "link", {"name": "lamps"})
    for led_id, lamp in zip(scene.leds.ids.tolist(), scene.lamps):
        # SDF gives names a syntax of their own, so the user's name is only a label.
        name = scene.site.by_id[led_id].name
        _add_lamp(link, f"led_{led_id}", lamp, **({"vlp:name": name} if name else {}))
    for number, lamp in enumerate(scene.clutter, 1):
        _add_lamp(link, f"clutter_{number}", lamp)


def _add_lamp(link: Element, name: str, lamp: Lamp, **labels: str) -> None:
    disc = {"cylinder": {"radius": lamp.diameter / 2, "length": _LAMP_THICKNESS}}
    panel = {"box": {"size": (*(2 * lamp.half_size), _LAMP_THICKNESS)}}
    grey = min(_LAMP_GREY * lamp.brightness, 1.0)
    add(
        link,
        "visual",
        {"name": name},
        pose=lamp.map_from_face,
        geometry=disc if lamp.shape == "round" else panel,
        material={"emissive": (grey, grey, grey, 1)},
        cast_shadows=False,
        **labels,
    )
