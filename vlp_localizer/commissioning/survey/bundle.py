"""The bundle adjustment: what is measured, what is unknown, and what holds it in the map.

Nobody knows beforehand how good a robot's odometry is or how uneven its floor. The engine learns each term's
noise from its errors, which is what makes the reported uncertainty honest.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from vlp_localizer.commissioning.least_squares import SHARED, Linear, Model, Term, Unknown, fit
from vlp_localizer.commissioning.survey import seeing
from vlp_localizer.commissioning.survey.network import Network
from vlp_localizer.commissioning.survey.odometer import UP
from vlp_localizer.model import rotations, wheels
from vlp_localizer.model.options import Options
from vlp_localizer.model.types import Array

_NOISE = {  # Where each term's noise starts, and the least that is believed.
    "pixel": (20.0, 0.4),  # Times the receiver's pixel_sigma.
    "ahead": (2.0, 0.25),  # Times what the default options say.
    "aside": (2.0, 0.25),
    "turn": (3.0, 0.3),
    "climb": (1.0, 0.13),
    "tilt": (0.03, 0.0005),  # Radians.
    "direction": (5.0, 0.3),  # Times the blob's direction_sigma.
    "parallel": (0.1, 0.02),  # Radians.
    "anchor": (30.0, 1.0),  # Times the site's position_sigma.
}
_FREE = 1e6
_LAG_SIGMA, _ANY_SCALE = 0.5, 0.1
_LENS_SIGMAS = np.array([0.1, 0.03, 0.02, 0.02])
_LEVEL_SIGMAS = (0.002, 0.015)  # Metres by which a floor's height varies, at least and at most.
_LEVEL_STEP, _SAME_LEVEL = 2.0, 0.06
_DOUBTED_METRES, _DOUBTED_TURN = 200.0, 15.0  # Still wide when the learnt noise is at its least.


@dataclass(frozen=True, eq=False)
class Datum:
    """What holds the network in the map. By default its first pose and the odometry's lengths do."""

    start: tuple[int, ...] = (0, 1, 5)
    """Which of the first pose's numbers are held."""
    free_offset: tuple[bool, bool, bool] = (False, False, False)
    free_scale: bool = False
    free_lens: bool = False
    path_sigma: float | None = None
    """Every keyframe lies on the odometry, this loosely."""
    anchors: Array = field(default_factory=lambda: np.zeros(0, int))  # (A,) points
    anchor_positions: Array = field(default_factory=lambda: np.zeros((0, 3)))
    anchor_sigmas: Array = field(default_factory=lambda: np.zeros(0))
    links: Array = field(default_factory=lambda: np.zeros((0, 2), int))  # Points that are one lamp.
    link_sigma: float = 1.0
    doubted: Array | bool = False
    """(K - 1,) the steps in which the odometry may be broken."""

    @property
    def gives_both_heights(self) -> bool:
        """The base's and some lamps'. Only then does a drive say anything of the camera's own."""
        return len(self.anchors) > 0 and not self.free_offset[2]


def adjusted(network: Network, datum: Datum, steps: int = 15) -> Network:
    model = fit(_model(network, datum), steps)
    learnt = {name: term.scale for name, term in model.terms.items() if name in _NOISE}
    values: dict[str, Any] = {name: model[name] for name in model.unknowns if name != "yaw"}
    return replace(network, noise={**network.noise, **learnt}, **values)


def draws(network: Network, datum: Datum, name: str, count: int) -> Array:
    """Random errors of one of the network's unknowns; `count` of them on a last axis."""
    return Linear(_model(network, datum, doubt_all=True)).draws(name, count)


@dataclass(frozen=True, eq=False)
class _Chain(Model):
    """A model whose path can bend like a chain, and take its points along.

    Undoing a long drive's drift takes whole turns, which a straight step would make by stretching the path.
    """

    homes: Array  # (M,) the keyframe that carries each point

    def trials(self, step: Array) -> Iterator[_Chain]:
        for straight in super().trials(step):
            yield min(straight, self._bent(straight), key=lambda model: model.cost)

    def _bent(self, straight: _Chain) -> _Chain:
        old, new, homes = self["pose"][:, :3], straight["pose"][:, :3], self.homes
        turns = straight["pose"][:, 5:] - self["pose"][:, 5:]
        if np.abs(turns).max() < 0.01:
            return straight

        def swung(before: Array, after: Array, turn: Array) -> Array:
            return (rotations.exp(turn * UP) @ (after - turn * np.cross(UP, before))[..., None])[..., 0]

        links = swung(np.diff(old, axis=0), np.diff(new, axis=0), (turns[1:] + turns[:-1]) / 2)
        places = np.cumsum(np.concatenate([new[:1], links]), axis=0)
        points = places[homes] + swung(
            self["point"] - old[homes], straight["point"] - new[homes], turns[homes]
        )
        tilts = swung(self["pose"][:, 3:] * (1 - UP), straight["pose"][:, 3:] * (1 - UP), turns)
        pose = np.c_[places, tilts + straight["pose"][:, 3:] * UP]
        return straight.changed("pose", values=pose).changed("point", values=points)


def _model(network: Network, datum: Datum, doubt_all: bool = False) -> _Chain:
    """With one anchor the camera's stated height gives the scale, and is doubted only for uncertainties."""
    loose = np.ones(network.pose.shape, bool)
    loose[0, list(datum.start)] = False
    fisheye = network.seen.lens.model == "equidistant"  # Another lens's centre passes for its focal length.
    priors: dict[str, tuple[Any, Any]] = {
        "pose": (_FREE, loose),
        "point": (_FREE, True),
        "lag": (_LAG_SIGMA, True),
        "mount": (
            wheels.MOUNT_SIGMAS,
            (np.arange(6) != 2) | (datum.gives_both_heights and (doubt_all or len(datum.anchors) > 1)),
        ),
        "wheels": (
            np.append(_ANY_SCALE, wheels.ERROR_SIGMAS[1:]),
            np.array([datum.free_scale, 1, 1, 1], bool),
        ),
        "offset": (_FREE, np.array(datum.free_offset)),
        "lens": (_LENS_SIGMAS, datum.free_lens & np.array([True, True, fisheye, fisheye])),
    }
    unknowns = {
        name: replace(Unknown.zeros(getattr(network, name).shape, *prior), values=getattr(network, name))
        for name, prior in priors.items()
    }
    terms = {"pixel": seeing.pixels(network), **_driving(network, datum), **_ties(network, datum)}
    if len(rows := network.used[np.isfinite(network.directions[network.used])]):
        more, yaws = seeing.directions(network, rows)
        terms |= more
        unknowns["yaw"] = replace(Unknown.zeros((len(yaws), 1), _FREE), values=yaws)
    for name in terms.keys() & _NOISE.keys():
        first, least = _NOISE[name]
        terms[name] = replace(terms[name], scale=network.noise.get(name, first), least_scale=least)
    return _Chain(unknowns, terms, network.spans[:, 0])


def _driving(network: Network, datum: Datum) -> dict[str, Term]:
    """The robot goes where the odometry says, along a floor whose tilt changes from place to place."""
    # Noise grows with the true step. Going by the reported one would favour those reported short.
    seen, steps = network.seen, np.diff(network.pose[:, [0, 1, 2, 5]], axis=0)
    seconds, metres = np.diff(seen.seconds), np.linalg.norm(steps[:, :3], axis=1)
    variances = wheels.step_variances(wheels.wear(metres, seconds), steps[:, 3], Options())
    along, around = (np.sqrt(variance)[:, None] for variance in variances)
    doubted = np.reshape(datum.doubted, (-1, 1))
    along, around = np.where(doubted, _DOUBTED_METRES, along), np.where(doubted, _DOUBTED_TURN, around)
    memory = np.where(doubted, 0.0, wheels.floor_memory(metres + 0.3 * np.abs(steps[:, 3]) + 0.01)[:, None])
    reports: dict[float, tuple[Array, Array]] = {}

    def driven(lag: Array, faults: Array) -> tuple[Array, Array, Array]:
        if (key := float(lag[0, 0])) not in reports:
            track = seen.odometer.at(seen.seconds + key)
            moves, back = np.diff(track, axis=0), rotations.exp(-(track[1:, 3:] + track[:-1, 3:]) / 2 * UP)
            reports[key] = (back @ moves[:, :3, None])[..., 0], moves[:, 3]
        return wheels.corrected(*reports[key], seconds, faults)

    def slip(a: Array, b: Array, lag: Array, faults: Array) -> Array:
        """In the odometry's metres, or a free scale would shrink the map to shrink the errors."""
        (x, y, z), (roll, pitch, heading) = (b - a).T[:3], (a + b).T[3:] / 2
        x, y, z = x - z * pitch / 2, y + z * roll / 2, z + x * pitch - y * roll
        cos, sin = np.cos(heading), np.sin(heading)
        moved = np.c_[cos * x + sin * y, cos * y - sin * x, z]
        return (moved - driven(lag, faults)[0]) / (1 + faults[:, :1])

    def turn(a: Array, b: Array, lag: Array, faults: Array) -> Array:
        return (b[:, 5:] - a[:, 5:] - driven(lag, faults)[1][:, None]) / around

    ends = (("pose", np.arange(len(steps))), ("pose", np.arange(len(steps)) + 1))
    uses = (*ends, ("lag", SHARED), ("wheels", SHARED))
    return {
        "ahead": Term(lambda *values: slip(*values)[:, :1] / along, uses),
        "aside": Term(lambda *values: slip(*values)[:, 1:2] / along, uses),
        "climb": Term(lambda *values: slip(*values)[:, 2:] / along, uses),
        "turn": Term(turn, uses),
        "tilt": Term(lambda a, b: (b[:, 3:5] - memory * a[:, 3:5]) / np.sqrt(1 - memory**2), ends),
    }


def _ties(network: Network, datum: Datum) -> dict[str, Term]:
    """The floor keeps its first level, wherever the pictures have not shown it to leave that."""
    track, offset = network.odometry, ("offset", SHARED)
    marks = np.unique(network.seen.travel // _LEVEL_STEP, return_index=True)[1]
    rises = network.pose[marks, 2] - track[marks, 2]
    marks = marks[np.abs(rises - rises[0]) < _SAME_LEVEL] if network.noise else marks[:1]
    sigma = float(np.clip(network.noise.get("tilt", 1.0) * wheels.FLOOR_LENGTH, *_LEVEL_SIGMAS))
    uses = ("pose", marks), offset, ("wheels", SHARED)
    terms = {
        "level": Term(
            lambda pose, to, e: pose[:, 2:3] - to[:, 2:] - (1 + e[:, :1]) * track[marks, 2:3], uses, sigma
        )
    }
    if datum.path_sigma:
        every = (("pose", np.arange(len(track))), offset)
        terms["path"] = Term(lambda pose, to: pose[:, :2] - to[:, :2] - track[:, :2], every, datum.path_sigma)
    if len(datum.anchors):
        known, sigmas = datum.anchor_positions, datum.anchor_sigmas[:, None]
        terms["anchor"] = Term(
            lambda point: (point - known) / sigmas, (("point", datum.anchors),), usual_scale=1.0
        )
    if len(datum.links):
        terms["link"] = Term(np.subtract, tuple(("point", end) for end in datum.links.T), datum.link_sigma)
    return terms
