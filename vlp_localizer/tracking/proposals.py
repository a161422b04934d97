"""The places that one epoch's lights allow, as hypotheses without a past."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from vlp_localizer.association.identify import Identified
from vlp_localizer.association.search import ranked
from vlp_localizer.association.seeds import TooManyGuessesError
from vlp_localizer.association.view import UNSEEN, View
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.upright import levelling, turned
from vlp_localizer.solvers.verdict import MAX_RANGE
from vlp_localizer.tracking.merge import distinct

_HEADINGS = np.linspace(0, math.tau, 12, endpoint=False)
_OPEN = 3.0
"""Metres or radians that leave an unknown to the measurements."""
_MOST_RINGS = 8
_APART = 0.2


@dataclass(frozen=True, eq=False)
class Proposals:
    rotations: Array  # (S, 3, 3) map_from_base
    positions: Array  # (S, 3)
    sigmas: Array  # (S, 6) along the map's axes; a tilt's is zero where the known vertical holds

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, rows: Array) -> Proposals:
        return Proposals(self.rotations[rows], self.positions[rows], self.sigmas[rows])


def propose(view: View, own: Identified, up: Array | None, floor: float | None, moving: bool) -> Proposals:
    """`own` is the epoch's own fix, by eCA-RSSR as a rule. `floor` is the base's height, if that is known.

    Only a robot whose motion is measured can find its heading under one lamp, or with no camera.
    """
    turns = np.array([pose.rotation for pose in own.poses]).reshape(-1, 3, 3)
    places = np.array([pose.position for pose in own.poses]).reshape(-1, 3)
    if len(turns) and all(blob == UNSEEN for blob in own.labelling.values()):
        return _rings(turns, places, _HEADINGS if moving else _HEADINGS[:1], _OPEN)
    parts = [(turns, places, np.full((len(turns), 6), _OPEN))]
    if view.blobs and (up is not None or not own.fix.ok):
        parts.append(_searched(view, up, floor))
    if len(view.named) == 1 and moving and up is not None and floor is not None:
        ring = _around_lamp(view, up, floor)
        parts.append((ring.rotations, ring.positions, ring.sigmas))
    found = Proposals(*map(np.concatenate, zip(*parts)))
    return found[view.leds.tree.query(found.positions)[0] < MAX_RANGE]


def with_swapped(found: Proposals, view: View) -> Proposals:
    """With the poses from which the only two lamps in view would bear each other's names."""
    seen = [row for row, blob in view.stated.items() if blob != UNSEEN]
    if len(seen) != 2 or len(view.named) != 2:
        return found
    middle, half_turn = view.leds.positions[seen].mean(0), np.diag([-1.0, -1.0, 1.0])
    other = half_turn @ found.rotations, middle + (found.positions - middle) @ half_turn, found.sigmas
    return Proposals(*map(np.concatenate, zip((found.rotations, found.positions, found.sigmas), other)))


def _searched(view: View, up: Array | None, floor: float | None) -> tuple[Array, Array, Array]:
    try:
        turns, places, _ = ranked(view, up, floor)
    except TooManyGuessesError:
        turns, places = np.zeros((0, 3, 3)), np.zeros((0, 3))
    kept = distinct(turns, places, np.full((len(turns), 2), _APART))
    sigmas = np.full((len(kept), 6), _OPEN)
    sigmas[:, 3:5] *= up is None
    return (*_of_base(view, turns[kept], places[kept]), sigmas)


def _around_lamp(view: View, up: Array, floor: float) -> Proposals:
    """The base at every heading from which a lone blob is each LED that it could be."""
    ((blob, rows),), mount = view.named.items(), view.receiver.base_from_sensor
    rotations = turned(levelling(up[None]), _HEADINGS)
    rays, levers = rotations @ mount.rotation @ view.rays[blob], rotations @ mount.position
    lamps = view.leds.positions[rows[: _MOST_RINGS * (len(rows) <= _MOST_RINGS and rays[0, 2] > 0.1)], None]
    positions = (
        lamps - levers - rays * ((lamps[..., 2] - floor - levers[:, 2]) / (rays[:, 2] + 1e-9))[..., None]
    )
    sigmas = np.tile((_OPEN, _OPEN, 0.2, 0.0, 0.0, _HEADINGS[1] / 2), (len(lamps) * len(_HEADINGS), 1))
    return Proposals(np.tile(rotations, (len(lamps), 1, 1)), positions.reshape(-1, 3), sigmas)


def _rings(rotations: Array, positions: Array, headings: Array, sigma: float) -> Proposals:
    around = turned(rotations[:, None], headings).reshape(-1, 3, 3)
    sigmas = np.tile((sigma, sigma, sigma, 0.0, 0.0, math.pi / len(headings)), (len(around), 1))
    return Proposals(around, positions.repeat(len(headings), 0), sigmas)


def _of_base(view: View, turns: Array, places: Array) -> tuple[Array, Array]:
    back = view.receiver.base_from_sensor.inverse()
    return turns @ back.rotation, places + turns @ back.position
