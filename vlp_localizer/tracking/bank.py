"""The estimator's state: weighted hypotheses, each an error-state Kalman filter, along one array axis.

Errors of the pose are a `model.sight` step in the base frame. After the CORE come slots for the lamps seen
lately, each with that lamp's offset from the site file and the lasting errors of its RSS and direction.
Because those are states, a lamp that is seen a thousand times is still one witness.
"""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from vlp_localizer.association.view import UNSEEN, Labelling
from vlp_localizer.model.rotations import exp, skew
from vlp_localizer.model.types import Array

POSE, SHIFT, TURN = slice(0, 6), slice(0, 3), slice(3, 6)
TWIST, VELOCITY, RATE = slice(6, 12), slice(6, 9), slice(9, 12)
FLOOR, WAVE, CURVE, WOBBLE = slice(12, 18), slice(12, 14), slice(14, 16), slice(16, 18)
"""Roll and pitch that wheels do not feel: the floor's, its change per metre, and the robot's own rocking."""
LEARNT = slice(18, 36)
MOUNT, DELAY, WHEELS = slice(18, 24), 24, slice(25, 29)
"""The camera's step from its stated mount; seconds to add to its stamps; `model.wheels.ERROR_SIGMAS`."""
GYROSCOPE, ACCELEROMETER = slice(29, 32), slice(32, 35)
CREEP = 35
"""Metres a second that the odometry's speed lacks, unless it reports none at all."""
CORE = 36
VAGUE = 0.1
"""Metres or radians of standard deviation from which a pose is vague."""
SURE_LEAD = 15.0
"""The `Bank.lead` of an initial pose, or of a place that has outdone its twins."""
SLOT = 5
"""A lamp's x, y and z in metres, then in sigmas a passing error of its RSS, and a lasting one.

The last serves for its direction too, since few lamps have both.
"""

TO_BASE = np.zeros((6, CORE))
"""From the state to the step of the base as it really leans."""
TO_BASE[:, POSE] = np.eye(6)
TO_BASE[3:5, WAVE] = TO_BASE[3:5, WOBBLE] = np.eye(2)
TO_CAMERA = TO_BASE.copy()
TO_CAMERA[:, MOUNT] = np.eye(6)
_IDENTITY = np.eye(CORE)

_PER_SLOT = {
    "lamps": -1,
    "levels": 0,
    "sigmas": 1.0,
    "blobs": UNSEEN,
    "heard": False,
    "vouching": False,
    "strikes": 0,
}


@dataclass(frozen=True, eq=False)
class Bank:
    """H hypotheses with K slots. Weights are logarithms, of which only differences mean anything."""

    rotations: Array  # (H, 3, 3) map_from_base, without the FLOOR
    positions: Array  # (H, 3)
    state: Array  # (H, CORE + SLOT K); its POSE is zero
    covariance: Array  # (H, CORE + SLOT K, CORE + SLOT K)
    past: Array  # (H,) weight from what is out of sight
    standing: Array  # (H,) weight from the latest picture that showed anything
    lead: Array  # (H,) nats by which it is likelier than its twins, for being near an earlier pose
    paid: Array  # (H,) what misfits have lately taken from the past, and doubting a lamp can give back
    blind: Array  # (H, 2) seconds and metres since a lamp supported it
    proven: Array  # (H,) bool: a lamp has, once
    age: Array  # (H,) seconds
    bend: Array  # (H,) square radians a metre by which the slope wanders, at the end of a ramp
    skid: Array  # (H,) from 0 to 1: how little the odometry is believed, after a slip
    pushed: Array
    """(H, 5) fading sums: the lamps' corrections of x, y and heading; the metres and radians predicted."""
    lamps: Array  # (H, K) rows of the map, the latest first; -1 for none
    levels: Array  # (H, K) into `match.WIDTHS`
    sigmas: Array  # (H, K) metres by which a lamp at level 0 is off
    blobs: Array  # (H, K) each lamp's blob in the latest epoch, or UNSEEN
    heard: Array  # (H, K) bool: its reading fitted
    vouching: Array  # (H, K) bool: it was seen or heard where the site says, under its own name
    strikes: Array  # (H, K) epochs in a row in which it bore another name; -1 if that is by a swap

    @classmethod
    def of(cls, rotations: Array, positions: Array, state: Array, covariance: Array, past: Array) -> Bank:
        """Hypotheses that have seen no lamp."""
        count = len(past)
        slots = [np.full((count, 0), empty) for empty in _PER_SLOT.values()]
        unseen = (
            *np.zeros((3, count)),
            np.zeros((count, 2)),
            np.zeros(count, bool),
            *np.zeros((3, count)),
            np.zeros((count, 5)),
        )
        return cls(rotations, positions, state, covariance, past, *unseen, *slots)

    @classmethod
    def empty(cls) -> Bank:
        return cls.of(*(np.zeros((0, *shape)) for shape in ((3, 3), (3,), (CORE,), (CORE, CORE), ())))

    def __len__(self) -> int:
        return len(self.past)

    def __getitem__(self, rows: Array | list[int]) -> Bank:
        return Bank(*(getattr(self, name).take(rows, 0) for name in _FIELDS))

    def __add__(self, other: Bank) -> Bank:
        if not len(self) or not len(other):
            return self if len(self) else other
        count = max(self.lamps.shape[1], other.lamps.shape[1])
        both = self.with_slots(count), other.with_slots(count)
        return Bank(*(np.concatenate([getattr(bank, name) for bank in both]) for name in _FIELDS))

    @property
    def weights(self) -> Array:
        return self.past + self.standing

    def changed(self, **arrays: Array) -> Bank:
        """As `dataclasses.replace`, which takes several times as long."""
        other = object.__new__(Bank)
        other.__dict__.update(self.__dict__, **arrays)
        return other

    def with_rows(self, rows: Array, other: Bank) -> Bank:
        """With those hypotheses replaced."""
        arrays = {name: getattr(self, name).copy() for name in _FIELDS}
        for name, array in arrays.items():
            array[rows] = getattr(other, name)
        return self.changed(**arrays)

    def unseeing(self) -> Bank:
        nothing = np.zeros(self.lamps.shape, bool)
        return self.changed(blobs=np.full(nothing.shape, UNSEEN), heard=nothing, vouching=nothing)

    def labelling(self, index: int) -> Labelling:
        """The lamps that vouch for a hypothesis."""
        used = self.vouching[index]
        return dict(zip(self.lamps[index, used].tolist(), self.blobs[index, used].tolist()))

    def poses(self, steps: Array) -> tuple[Array, Array]:
        """Rotations and positions after (H, 6) steps."""
        return self.rotations @ exp(steps[:, 3:]), self.positions + (self.rotations @ steps[:, :3, None])[
            ..., 0
        ]

    def stepped(self, change: Array, covariance: Array) -> Bank:
        """With (H, n) added to the state. A shift that comes with a turn follows the arc."""
        half = exp(change[:, TURN] / 2)
        halfway = self.rotations @ half
        state = self.state + change
        state[:, POSE] = 0.0
        positions = self.positions + (halfway @ change[:, SHIFT, None])[..., 0]
        return self.changed(rotations=halfway @ half, positions=positions, state=state, covariance=covariance)

    def corrected(self, change: Array, covariance: Array, beyond: Array | None = None) -> Bank:
        """`stepped`, with the covariance carried along what of the change is `beyond` its linearization.

        What no picture shows, such as a swing about one lamp or a row, would otherwise seem to show.
        """
        step = change if beyond is None else beyond
        carry = np.empty((len(self), 2, 3, CORE))
        carry[:, 0], carry[:, 1] = (
            skew(-step[:, SHIFT]).dot(TO_CAMERA[TURN]) + _IDENTITY[SHIFT],
            _IDENTITY[TURN],
        )
        carry = (exp(-step[:, TURN])[:, None] @ carry).reshape(-1, 6, CORE)
        covariance[:, POSE] = carry @ covariance[:, :CORE]
        covariance[:, :, POSE] = covariance[:, :, :CORE] @ carry.swapaxes(1, 2)
        for one in covariance:  # One by one, they stay in the cache.
            np.multiply(one + one.T, 0.5, out=one)
        return self.stepped(change, covariance)

    def with_slots(self, count: int) -> Bank:
        """With empty slots added."""
        extra = count - self.lamps.shape[1]
        if extra <= 0:
            return self
        size, more = self.state.shape[1], SLOT * extra
        covariance = np.zeros((len(self), size + more, size + more))
        covariance[:, :size, :size], covariance[:, size:, size:] = self.covariance, np.eye(more)
        state = np.concatenate([self.state, np.zeros((len(self), more))], 1)
        slots = {
            name: np.concatenate([getattr(self, name), np.full((len(self), extra), empty)], 1)
            for name, empty in _PER_SLOT.items()
        }
        return self.changed(state=state, covariance=covariance, **slots)

    def in_slot_order(self, order: Array) -> Bank:
        """With the slots at (H, K') indices, and the others forgotten."""
        each = np.arange(len(self))[:, None]
        columns = np.empty((len(self), CORE + SLOT * order.shape[1]), int)
        columns[:, :CORE] = np.arange(CORE)
        columns[:, CORE:] = (CORE + SLOT * order[..., None] + np.arange(SLOT)).reshape(len(self), -1)
        covariance = np.array([one.take(own, 0).take(own, 1) for one, own in zip(self.covariance, columns)])
        slots = {name: getattr(self, name)[each, order] for name in _PER_SLOT}
        return self.changed(state=self.state[each, columns], covariance=covariance, **slots)


_FIELDS = tuple(field.name for field in fields(Bank))
