"""Odometry and the camera mount, from TF and odometry messages."""

from __future__ import annotations

import math
import re
from collections import deque
from collections.abc import Iterator
from typing import Any

import numpy as np

from vlp_localizer.formats import messages
from vlp_localizer.model import rotations
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import SECOND, InputError
from vlp_localizer.tracking.transform_tree import TransformTree

_USUAL_BASES = ("base_footprint", "base_link")
_LINK_FROM_OPTICAL = Pose.from_rpy((0, 0, 0), (-np.pi / 2, 0, -np.pi / 2)).rotation
_LEAP = 0.02  # Metres or radians between two odometry messages, out and straight back.
_LEAPS, _LEAPS_WITHIN = 4, 5 * SECOND


class Alternation:
    """Notices poses that keep leaping away and back, as they do when two nodes publish them."""

    def __init__(self) -> None:
        self._poses: deque[tuple[float, ...]] = deque(maxlen=3)
        self._leaps: deque[int] = deque(maxlen=_LEAPS)
        self.seen = False

    def add(self, pose: Pose, now: int) -> None:
        self._poses.append((*pose.position.tolist(), *pose.rotation[0].tolist()))
        if len(self._poses) == 3:
            first, middle, last = self._poses
            if math.dist(first, middle) > _LEAP + 4 * math.dist(first, last):
                self._leaps.append(now)
        self.seen = len(self._leaps) == _LEAPS and now - self._leaps[0] < _LEAPS_WITHIN


class Frames:
    def __init__(self, odom: str = "odom", base: str | None = None, use_odometry: bool = True) -> None:
        """With no `base`, it is base_footprint, or failing that the frame that the odometry moves."""
        self.odom, self.base = messages.frame(odom), base and messages.frame(base)
        self._base_is_guess = not base
        self.use_odometry = use_odometry
        self.tree = TransformTree()
        self._last_from_tf: int | None = None

    def from_tf(self, message: Any, static: bool) -> Iterator[tuple[int, Pose]]:
        """Stores a TFMessage, and yields the odom_from_base that it brings."""
        for t, parent, child, pose in messages.transforms(message):
            self.tree.add(t, parent, child, pose, static)
            if self._base_is_guess and self.odom in self.tree.ancestry(_USUAL_BASES[0]):
                self.base = _USUAL_BASES[0]
            if static or self.odom not in self.tree.ancestry(parent):
                continue
            if self.base is None and (child in _USUAL_BASES or (parent == self.odom and child != "odom")):
                self.base = child
            if self.use_odometry and self.base is not None and child in self.tree.ancestry(self.base):
                odom_from_base = self.tree.lookup(self.odom, self.base, t)
                if odom_from_base is not None:
                    self._last_from_tf = t
                    yield t, odom_from_base

    def from_odometry(self, message: Any) -> Iterator[tuple[int, Pose]]:
        """Yields the odom_from_base of a nav_msgs/Odometry, unless TF already provides it."""
        t = messages.stamp(message.header.stamp)
        from_tf = self._last_from_tf is not None and abs(t - self._last_from_tf) < SECOND
        if from_tf or not self.use_odometry:
            return
        if (parent := messages.frame(message.header.frame_id)) not in ("", self.odom):
            raise InputError(f"it is in frame '{parent}', not in the odometry frame '{self.odom}'")
        child = messages.frame(message.child_frame_id) or self.base or "base_link"
        self.base = self.base or child
        child_from_base = self.tree.lookup(child, self.base, t)
        if child_from_base is None:
            raise InputError(f"it moves '{child}', which TF does not join to the base frame '{self.base}'")
        yield t, messages.pose(message.pose.pose) @ child_from_base

    def fixed_odometry(self) -> Pose | None:
        """odom_from_base when it is a static transform, as on a bench. It says nothing about motion."""
        base = self.base or next(
            (name for name in _USUAL_BASES if self.odom in self.tree.ancestry(name)), None
        )
        # No moving transform is known so long ago.
        return self.tree.lookup(self.odom, base, -(2**62)) if base else None

    def place(self, frame: str, t: int) -> Pose | None:
        """base_from_frame, or None if TF does not join the two."""
        line = self.tree.ancestry(messages.frame(frame))
        base = self.base or next((name for name in _USUAL_BASES if name in line), None)
        return self.tree.lookup(base, line[0], t) if base else None

    def mount(self, frame: str, t: int) -> Pose | None:
        """base_from_optical according to TF, or None if TF knows of no camera on the robot."""
        frame, mount = messages.frame(frame), self.place(frame, t)
        if mount is None or frame in (self.base, *_USUAL_BASES):
            self._refuse_to_guess(frame)
            return mount
        optical = [child for child in self.tree.children(frame) if self._is_optical_child(frame, child, t)]
        x_up, _, z_up = mount.rotation[2]
        if optical or (x_up > 0.9 and abs(z_up) < 0.2 and "optical" not in frame):
            remedy = f"'{optical[0]}'" if optical else "an optical frame"
            raise InputError(
                f"frame_id '{frame}' is an x-forward link, not an optical frame (z along the lens). "
                f"Have the camera driver use {remedy}, or give `mount` in the receiver file"
            )
        return mount

    def named(self, pattern: str, *roots: str) -> list[str]:
        """The frames on the robot, or under `roots`, with this in their names."""
        found = [name for name in dict.fromkeys((self.base, *_USUAL_BASES, *roots)) if name]
        for name in found:
            found += [child for child in self.tree.children(name) if child not in found]
        return [name for name in found if re.search(pattern, name, re.IGNORECASE)]

    def _refuse_to_guess(self, frame: str) -> None:
        if self.base is None and not any(map(self.tree.children, _USUAL_BASES)):
            return  # A camera alone is its own base.
        root = self.tree.ancestry(frame)[-1]
        loose = [root] if frame not in (self.base, *_USUAL_BASES) and self.tree.children(root) else []
        cameras = [
            name for name in self.named("optical", *loose) + self.named("cam", *loose) if name != self.base
        ]
        if cameras:
            raise InputError(
                f"the camera's mount is not known: frame_id '{frame}' is not a camera's frame that TF "
                f"joins to the base, though TF has '{cameras[0]}'. Set the driver's frame_id, publish the "
                "missing transform, or give `mount` in the receiver file"
            )

    def _is_optical_child(self, frame: str, child: str, t: int) -> bool:
        pose = self.tree.lookup(frame, child, t)
        return pose is not None and bool(rotations.angle_between(pose.rotation, _LINK_FROM_OPTICAL) < 0.05)


def same_mount(first: Pose, second: Pose) -> bool:
    """Within 2 mm and 0.1 degrees."""
    return first is second or bool(
        np.linalg.norm(first.position - second.position) < 0.002
        and rotations.angle_between(first.rotation, second.rotation) < np.radians(0.1)
    )
