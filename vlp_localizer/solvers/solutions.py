"""The solvers' output for a batch of epochs."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import Array


@dataclass(frozen=True, eq=False)
class Solutions:
    """N epochs of L LEDs. Poses are map_from_base, and NaN, like their covariances, unless `ok`."""

    ids: Array  # (N, L)
    status: Array  # (N,) of `Status`
    ok: Array  # (N,) bool
    method: Array  # (N,) of str
    rotations: Array  # (N, 3, 3)
    positions: Array  # (N, 3)
    covariances: Array  # (N, 6, 6): x, y, z, then rotation about the map's axes
    chi2: Array
    """(N,) cost of the best fit, with a fixed penalty for each dropped measurement. Infinite with no fit."""
    dof: Array
    """(N,) degrees of freedom of the measurements that were kept."""
    used: Array
    """(N, L) the LED's bearing went into the fit; for an LED that was only heard, its RSS."""
    used_rss: Array
    """(N, L) its RSS did. A blocked lamp that is still seen is in `used` and not here."""
    explain: Callable[[Solutions, int], str] = field(repr=False)
    """Finding a cause takes further solving, so it waits until `fix` asks."""
    rivals: dict[int, list[Pose]] = field(default_factory=dict, repr=False)

    @classmethod
    def unsolved(cls, ids: Array, explain: Callable[[Solutions, int], str]) -> Solutions:
        """Arrays for the solvers to fill in."""
        count = len(ids)
        status, numbers = np.empty(count, object), np.full((count, 48), np.nan)
        status[:] = _boxed(Status.TOO_FEW_LEDS)
        return cls(
            *(ids, status, np.zeros(count, bool), np.empty(count, object)),
            *(numbers[:, :9].reshape(-1, 3, 3), numbers[:, 9:12], numbers[:, 12:].reshape(-1, 6, 6)),
            *(
                np.full(count, np.inf),
                np.zeros(count, int),
                np.zeros(ids.shape, bool),
                np.zeros(ids.shape, bool),
            ),
            explain,
        )

    def __len__(self) -> int:
        return len(self.ids)

    def accept(self, epochs: Array, rotations: Array, positions: Array, covariances: Array) -> None:
        self.status[epochs], self.ok[epochs] = _boxed(Status.OK), True
        self.rotations[epochs], self.positions[epochs] = rotations, positions
        self.covariances[epochs] = covariances

    def refuse(self, epochs: Array, status: Status) -> None:
        self.status[epochs], self.ok[epochs] = _boxed(status), False
        self.rotations[epochs] = self.positions[epochs] = self.covariances[epochs] = np.nan

    def fix(self, index: int, t: int) -> Fix:
        if not self.ok[index]:
            return Fix(t, self.status[index], self.explain(self, index))
        leds = tuple(sorted(self.ids[index][self.used[index]].tolist()))
        pose, covariance = self.candidates(index)[0], self.covariances[index].copy()
        return Fix(t, Status.OK, "", self.method[index], leds, pose, covariance)

    def candidates(self, index: int) -> list[Pose]:
        """The one pose when `ok`; the poses that fit alike, best first, when `ambiguous`; otherwise none."""
        if self.ok[index]:
            return [Pose(self.rotations[index].copy(), self.positions[index].copy())]
        return self.rivals.get(index, []) if self.status[index] is Status.AMBIGUOUS else []


def _boxed(status: Status) -> Array:
    """NumPy would turn a bare member of a `str` enum into text."""
    box = np.empty(1, object)
    box[0] = status
    return box
