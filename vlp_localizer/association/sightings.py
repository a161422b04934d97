"""Reports, LED by LED, what a pose was made from."""

from __future__ import annotations

import math
from dataclasses import replace

from vlp_localizer.association.identify import Matched
from vlp_localizer.association.view import UNSEEN, View
from vlp_localizer.model import rotations
from vlp_localizer.model.fix import Fix
from vlp_localizer.model.measurements import Blob
from vlp_localizer.model.result import Sighting


def sightings(view: View, found: Matched, pose: Fix) -> tuple[Sighting, ...]:
    observation = found.observation
    errors: list[float | None] = [None] * len(found.labelling)
    if pose.pose is not None and pose.has_heading:
        sensor = pose.pose @ view.receiver.base_from_sensor
        rays = rotations.unit((observation.positions[0] - sensor.position).dot(sensor.rotation))
        errors = [
            math.hypot(*miss) for miss in (observation.bearing_weights[0] @ rays[..., None])[..., 0].tolist()
        ]
    report = []
    for (row, blob), led, error in zip(found.labelling.items(), observation.ids[0].tolist(), errors):
        seen, pixels = blob != UNSEEN, None
        if seen and error is not None:
            pixels = error * math.hypot(view.camera.pixel_sigma, view.epoch.blobs[blob].sigma)
        report.append(Sighting(led, blob if seen else None, view.reading(row), led in pose.leds, pixels))
    return tuple(report)


def labelled(blobs: tuple[Blob, ...], seen: tuple[Sighting, ...]) -> tuple[Blob, ...]:
    """The blobs, with the ids that geometry gave them."""
    ids = {sighting.blob: sighting.led for sighting in seen if sighting.used}
    return tuple(
        replace(blob, led=ids[n]) if n in ids and blob.led is None else blob for n, blob in enumerate(blobs)
    )
