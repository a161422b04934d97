"""The part of TF that the node and bag replay both need."""

from __future__ import annotations

from functools import reduce
from operator import matmul

from vlp_localizer.model.pose import Pose
from vlp_localizer.tracking.pose_history import PoseHistory

_MAX_DEPTH = 64


class TransformTree:
    def __init__(self) -> None:
        self._parents: dict[str, str] = {}
        self._edges: dict[str, Pose | PoseHistory] = {}

    def add(self, t: int, parent: str, child: str, parent_from_child: Pose, static: bool) -> None:
        edge = self._edges.get(child) if self._parents.get(child) == parent else None
        self._parents[child] = parent
        if static:
            self._edges[child] = parent_from_child
            return
        if not isinstance(edge, PoseHistory):
            edge = self._edges[child] = PoseHistory()
        edge.add(t, parent_from_child)

    def children(self, frame: str) -> list[str]:
        return [child for child, parent in self._parents.items() if parent == frame]

    def ancestry(self, frame: str) -> list[str]:
        """The frame, its parent, and so on up to the root."""
        line = [frame]
        while line[-1] in self._parents and len(line) < _MAX_DEPTH:
            line.append(self._parents[line[-1]])
        return line

    def lookup(self, target: str, source: str, t: int) -> Pose | None:
        """target_from_source, or None if the frames are not joined at that time."""
        targets, sources = self.ancestry(target), self.ancestry(source)
        common = next((frame for frame in sources if frame in targets), None)
        if common is None:
            return None
        up = self._chain(sources[: sources.index(common)], t)
        if up is None or common == target:
            return up
        down = self._chain(targets[: targets.index(common)], t)
        return None if down is None else down.inverse() @ up

    def _chain(self, frames: list[str], t: int) -> Pose | None:
        """The first frame's pose in the last frame's parent."""
        links = []
        for frame in reversed(frames):
            edge = self._edges[frame]
            if isinstance(edge, Pose):
                links.append(edge)
            elif edge.newest == t:
                links.append(edge.values[-1])
            elif (moved := edge.at(t)) is not None:
                links.append(moved.odom_from_base)
            else:
                return None
        return reduce(matmul, links) if links else Pose()
