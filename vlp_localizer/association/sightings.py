"""Reports, LED by LED, what a pose was made from."""

from __future__ import annotations

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from vlp_localizer.association.view import UNSEEN, Labelling, View
from vlp_localizer.model import sight
from vlp_localizer.model.measurements import Blob
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.result import Sighting
from vlp_localizer.model.rotations import unit


def sightings(
    view: View, labelling: Labelling, used: Collection[int], sensor: Pose | None
) -> tuple[Sighting, ...]:
    """`used` are ids. `sensor` is map_from_sensor when the picture was taken, if that is known."""
    rows, blobs = np.array(list(labelling), int), list(labelling.values())
    errors: list[float | None] = [None] * len(rows)
    if sensor is not None and view.blobs:
        rays = unit(sight.in_view(view.leds.positions[rows], sensor.rotation, sensor.position))
        errors = [math.hypot(*miss) for miss in (view.jacobians[blobs] @ rays[..., None])[..., 0].tolist()]
    return tuple(
        Sighting(led, None, view.reading(row), led in used)
        if blob == UNSEEN
        else Sighting(led, blob, view.reading(row), led in used, error)
        for (row, blob), led, error in zip(labelling.items(), view.leds.ids[rows].tolist(), errors)
    )


def labelled(blobs: tuple[Blob, ...], seen: tuple[Sighting, ...]) -> tuple[Blob, ...]:
    """The blobs, with the ids that geometry gave them."""
    ids = {sighting.blob: sighting.led for sighting in seen if sighting.used}
    return tuple(
        replace(blob, led=ids[n]) if n in ids and blob.led is None else blob for n, blob in enumerate(blobs)
    )
