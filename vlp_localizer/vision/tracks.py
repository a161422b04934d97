"""Follows lamps from frame to frame, so that what their stripes have shown adds up and carries over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from vlp_localizer.model.types import SECOND, Array
from vlp_localizer.vision.lights import Light
from vlp_localizer.vision.stripes import Scheme

_MAX_GAP = 0.35  # seconds for which a lamp is remembered unseen
_MAX_SWEEP = 3.0  # rad/s at which a lamp may cross the view
_MAX_SURPRISE = 0.15  # radians from its predicted place, however long the gap
_CLEARANCE = 3.0  # every rival must be this many times farther than the match
_USUAL_SWEEP = 1.5  # rad/s; a rival that this much motion would bring here makes the match a guess
_SIZE_RATIO = 1.5


@dataclass(frozen=True)
class _Track:
    t: int
    x: float
    y: float
    size: float
    evidence: Any
    read: Any
    """The latest reading among it, which a followed lamp brings again."""
    velocity: tuple[float, float] = (0.0, 0.0)

    def at(self, t: int) -> tuple[float, float]:
        elapsed = (t - self.t) / SECOND
        return self.x + self.velocity[0] * elapsed, self.y + self.velocity[1] * elapsed


class Tracks:
    def __init__(self, scheme: Scheme[Any], focal_length: float) -> None:
        self._scheme, self._focal_length = scheme, focal_length
        self._tracks: list[_Track] = []

    def reset(self) -> None:
        self._tracks = []

    def update(self, lights: Sequence[Light], t: int) -> list[Any]:
        """Each lamp's evidence from this frame and earlier ones; None where there is none."""
        if any(track.t >= t for track in self._tracks):
            self.reset()
        old = [track for track in self._tracks if t - track.t <= _MAX_GAP * SECOND]
        read = [light.lamp and light.lamp.evidence for light in lights]
        new = [
            _Track(t, light.blob.u, light.blob.v, light.span, own, own) for light, own in zip(lights, read)
        ]
        if read and all(evidence is not None and self._scheme.is_ample(evidence) for evidence in read):
            old = []  # every lamp speaks for itself
        if old and new:
            distances = cdist([(track.x, track.y) for track in new], [track.at(t) for track in old])
            pairs = self._pairs(new, old, distances)
            followed = {i: self._follow(old[j], new[i]) for i, j in pairs}
            # One lamp that turns out to be another means that the view has jumped, for all of them.
            if None in followed.values():
                old = []
            else:
                new = [followed.get(i) or track for i, track in enumerate(new)]
                near = distances.min(0) < _MAX_SURPRISE * self._focal_length
                old = [track for track, taken in zip(old, near) if not taken]
        self._tracks = new + old
        return [track.evidence for track in new]

    def _pairs(self, new: list[_Track], old: list[_Track], distances: Array) -> list[tuple[int, int]]:
        """The (new, old) that are near, alike in size, and have no rival on either side."""
        nearest = distances.argmin(1)
        sweeps = [_USUAL_SWEEP * self._focal_length * (new[0].t - track.t) / SECOND for track in old]
        clear = np.maximum(_CLEARANCE * distances.min(1) + 1.0, np.take(sweeps, nearest))
        close, rivals = distances < clear[:, None], distances[:, nearest] < clear
        pairs = []
        for i in np.flatnonzero((close.sum(1) == 1) & (rivals.sum(0) == 1)).tolist():
            j = int(nearest[i])
            reach = min(_MAX_SWEEP * (new[i].t - old[j].t) / SECOND, _MAX_SURPRISE) * self._focal_length
            small, large = sorted((new[i].size, old[j].size))
            if distances[i, j] < reach + large / 2 and large < _SIZE_RATIO * small + 3.0:
                pairs.append((i, j))
        return pairs

    def _follow(self, old: _Track, new: _Track) -> _Track | None:
        """None if the two showed different signals."""
        evidence = old.evidence
        if old.evidence is None:
            evidence = new.evidence
        elif new.read is not None and new.read is not old.read:
            evidence = self._scheme.merge(old.evidence, new.evidence)
            if evidence is None:
                return None
        elapsed = max((new.t - old.t) / SECOND, 1e-3)
        velocity = ((new.x - old.x) / elapsed, (new.y - old.y) / elapsed)
        return _Track(new.t, new.x, new.y, new.size, evidence, new.read, velocity)
