"""The SDF world of a course: a floor, the lamps as they really hang, obstacles and the robot."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, ElementTree, indent

import numpy as np

from vlp_localizer.formats.companions import with_companions
from vlp_localizer.formats.output import atomic, refuse_to_overwrite
from vlp_localizer.formats.receiver_file import save_receiver
from vlp_localizer.formats.site_file import save_site
from vlp_localizer.formats.yaml_file import save_yaml
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.rotations import unit
from vlp_localizer.model.types import SECOND, Array
from vlp_localizer.simulation.gazebo.course import Course
from vlp_localizer.simulation.gazebo.robot import add_robot
from vlp_localizer.simulation.gazebo.sdf import add, add_system, at, paint
from vlp_localizer.simulation.gazebo.server import LIGHTS_OUT_TOPIC, POSE_PERIOD, STEP, WORLD
from vlp_localizer.simulation.scene import Lamp, Scene

WORLD_FILE, SITE_FILE, RECEIVER_FILE = "world.sdf", "site.yaml", "receiver.yaml"
_FLOOR_FILE, _MAP_FILE, _MAP_PICTURE = "floor.stl", "map.yaml", "map.pgm"
_MAP_CELL, _MOST_MAP_CELLS, _ROBOT_HEIGHT = 0.05, 4e6, 0.5  # Metres. A vast floor gets larger cells.
_LABELS = "urn:vlp_localizer"
_CEILING_GREY = 0.05
_LAMP_GREY = 0.8
_LAMP_THICKNESS = 0.0002  # Metres. Seen from the side, a thick lamp's outline is not centred on its face.
_FLOOR_MARGIN = 3.0
_FACET, _MOST_CELLS = 0.2, 100_000  # Metres. A vast floor gets larger facets.
_STL_FACET = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_FLAT_OUT = 0  # The real-time factor that sets no limit.


def write_world(course: Course, folder: Path, real_time: bool) -> None:
    """The world, the site and receiver files that the localizer needs in it, and nav2's map."""
    outputs = [
        folder / name for name in (WORLD_FILE, SITE_FILE, RECEIVER_FILE, _FLOOR_FILE, _MAP_FILE, _MAP_PICTURE)
    ]
    refuse_to_overwrite(outputs, with_companions(course.scenario.sources))
    tree = ElementTree(_world(course, real_time))
    indent(tree)
    with atomic(folder) as draft:
        draft.mkdir()
        tree.write(draft / WORLD_FILE, encoding="utf-8", xml_declaration=True)
        if not course.floor.is_flat:
            (draft / _FLOOR_FILE).write_bytes(_floor_mesh(course))
        save_site(course.site, draft / SITE_FILE)
        save_receiver(course.receiver, draft / RECEIVER_FILE)
        _write_map(course, draft)


def _write_map(course: Course, folder: Path) -> None:
    """The floor's edge, and the boxes that the robot cannot pass under."""
    low, high = _extent(course)
    cell = max(_MAP_CELL, float(np.sqrt(np.prod(high - low) / _MOST_MAP_CELLS)))
    free = np.zeros(np.ceil((high - low) / cell).astype(int), np.uint8)
    free[1:-1, 1:-1] = 255
    for box in course.scene.boxes:
        corners = np.sort([box.low, box.high], axis=0)
        if corners[0, 2] < course.scenario.route.height + _ROBOT_HEIGHT:
            (left, front), (right, back) = ((corners[:, :2] - low) / cell).clip(0).astype(int)
            free[left : right + 1, front : back + 1] = 0
    (folder / _MAP_PICTURE).write_bytes(b"P5 %d %d 255\n" % free.shape + np.rot90(free).tobytes())
    place = {"image": _MAP_PICTURE, "resolution": cell, "origin": (*low.tolist(), 0.0)}
    save_yaml(place | {"negate": 0, "occupied_thresh": 0.65, "free_thresh": 0.25}, folder / _MAP_FILE)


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
    add_robot(world, course, SECOND / POSE_PERIOD if real_time else 2 * SECOND / STEP)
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
    low, high = _extent(course)
    x, y = (low + high) / 2
    plane, mesh = {"plane": {"normal": (0, 0, 1), "size": high - low}}, {"mesh": {"uri": _FLOOR_FILE}}
    parts: dict[str, tuple[Pose, Any]] = {
        "floor": (at(x, y, course.scenario.route.height), plane if course.floor.is_flat else mesh)
    }
    for number, box in enumerate(course.scene.boxes, 1):
        centre, size = np.add(box.low, box.high) / 2, np.abs(np.subtract(box.high, box.low))
        parts[f"box_{number}"] = (at(*centre), {"box": {"size": size}})
    for name, (pose, geometry) in parts.items():
        grey = 0.7 if name == "floor" else _CEILING_GREY / 10
        add(link, "collision", {"name": f"{name}_collision"}, pose=pose, geometry=geometry)
        add(link, "visual", {"name": name}, pose=pose, geometry=geometry, material=paint(grey, grey, grey))


def _extent(course: Course) -> tuple[Array, Array]:
    places = np.concatenate([course.scene.leds.positions[:, :2], course.waypoints])
    return places.min(0) - _FLOOR_MARGIN, places.max(0) + _FLOOR_MARGIN


def _floor_mesh(course: Course) -> bytes:
    """Binary STL, about the floor's middle."""
    low, high = _extent(course)
    facet = max(_FACET, np.sqrt(np.prod(high - low) / _MOST_CELLS))
    xs, ys = (np.arange(first, last + facet, facet) for first, last in zip(low, high))
    places = np.stack(np.meshgrid(xs, ys), axis=-1).reshape(-1, 2)
    grid = np.column_stack([places - (low + high) / 2, course.floor.at(places)[0]]).reshape(len(ys), -1, 3)
    cells = np.stack([grid[:-1, :-1], grid[:-1, 1:], grid[1:, 1:], grid[1:, :-1]], axis=2).reshape(-1, 4, 3)
    corners = cells[:, [[0, 1, 2], [0, 2, 3]]].reshape(-1, 3, 3)
    facets = np.zeros(len(corners), _STL_FACET)
    facets["corners"] = corners
    facets["normal"] = unit(np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]))
    return bytes(80) + len(facets).to_bytes(4, "little") + facets.tobytes()


def _add_lamps(world: Element, scene: Scene) -> None:
    link = add(add(world, "model", {"name": "lamps"}, static=True), "link", {"name": "lamps"})
    for led_id, lamp in zip(scene.leds.ids.tolist(), scene.lamps):
        # SDF gives names a syntax of their own, so the user's name is only a label.
        name = scene.site.by_id[led_id].name
        _add_lamp(link, f"led_{led_id}", lamp, **({"vlp:name": name} if name else {}))
    for number, lamp in enumerate(scene.clutter, 1):
        _add_lamp(link, f"clutter_{number}", lamp)


def _add_lamp(link: Element, name: str, lamp: Lamp, **labels: str) -> None:
    if lamp.tubes > 1:
        share = lamp.diameter / lamp.tubes
        for n in range(lamp.tubes):
            x, y, z = lamp.map_from_face.apply(np.array([0.0, (n + 0.5) * share - lamp.diameter / 2, 0.0]))
            tube = replace(lamp, position=(x, y, z), diameter=share / 3, tubes=1)
            _add_lamp(link, f"{name}_{n + 1}", tube, **labels)
        return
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
