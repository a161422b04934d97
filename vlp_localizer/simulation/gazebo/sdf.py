"""SDF elements. All text goes through ElementTree, so a user's text can never become markup."""

from __future__ import annotations

import re
from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np

from vlp_localizer.model.pose import Pose

_NOT_XML = re.compile("[^\t\n\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def add(parent: Element, tag: str, attributes: dict[str, str] | None = None, /, **children: Any) -> Element:
    """A child that has one child for each keyword: a mapping nests, and a `Pose` or numbers become text."""
    element = SubElement(parent, tag, attributes or {})
    for name, value in children.items():
        if isinstance(value, dict):
            add(element, name, **value)
        elif isinstance(value, Pose):
            # Euler angles are singular for a camera that looks straight up.
            numbers = np.concatenate([value.position, value.quaternion])
            SubElement(element, name, rotation_format="quat_xyzw").text = _text(numbers)
        else:
            SubElement(element, name).text = _text(value)
    return element


def add_system(parent: Element, name: str, **settings: Any) -> Element:
    """One of Gazebo's own plugins, named as in `diff-drive`."""
    names = {
        "filename": f"gz-sim-{name}-system",
        "name": f"gz::sim::systems::{name.title().replace('-', '')}",
    }
    return add(parent, "plugin", names, **settings)


def at(x: float, y: float, z: float) -> Pose:
    return Pose.planar(x, y, 0.0, z)


def paint(red: float, green: float, blue: float) -> dict[str, Any]:
    """A `material` that the ambient light shows."""
    return {"ambient": (red, green, blue, 1), "diffuse": (red, green, blue, 1)}


def _text(value: Any) -> str:
    if isinstance(value, str):
        return _NOT_XML.sub("\ufffd", value)
    if isinstance(value, bool):
        return str(value).lower()
    return " ".join(f"{number:.12g}" for number in np.ravel(value))
