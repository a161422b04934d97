"""Matches blobs and shared channels to the LEDs that a predicted pose expects."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from vlp_localizer.association.view import UNSEEN, Labelling, View, count_seen
from vlp_localizer.model import rotations
from vlp_localizer.model.motion import Prediction
from vlp_localizer.model.types import Array

NEIGHBOURS = 48
"""LEDs considered around a pose, unless many more are in view. This bounds the cost on a large site."""
_GATE = 18.0
_MARGIN = 6.0
"""A match must beat every rival by this much chi-squared."""
_SLACK = 0.004
"""Radians allowed for the rolling shutter and the lens model."""
_TIGHT = 0.04
"""Radians. Only a prediction this good may take a plain blob for an LED that nothing else vouches for."""
_CHANNEL_MARGIN = 1.3


@dataclass(frozen=True)
class Guided:
    labelling: Labelling
    unexplained: int
    """Named blobs and heard LEDs that the prediction cannot account for."""


def match_prediction(view: View, prediction: Prediction) -> Guided:
    labelling = dict(view.stated)
    if not len(view.leds) or not (view.open_blobs or view.by_channel):
        return Guided(labelling, 0)
    if view.by_channel or count_seen(labelling) < len(view.leds):
        return _match_nearby(view, prediction, labelling)
    return Guided(labelling, len(view.named) - len(labelling))


def _match_nearby(view: View, prediction: Prediction, labelling: Labelling) -> Guided:
    sensor = prediction.map_from_base @ view.receiver.base_from_sensor
    rows = view.leds.nearest(sensor.position, max(NEIGHBOURS, 3 * len(view.named)))
    points = (view.leds.positions[rows] - sensor.position).dot(sensor.rotation)
    if view.open_blobs:
        free = np.array([labelling.get(row, UNSEEN) == UNSEEN for row in rows.tolist()]) & (points[:, 2] > 0)
        labelling |= _match_blobs(view, prediction, rows[free], points[free])
    if view.by_channel:
        labelling = with_shared_channels(view, labelling, rows, np.linalg.norm(points, axis=1))
    matched = set(labelling.values())
    unexplained = sum(blob not in matched for blob in view.named)
    if view.unnamed and UNSEEN in matched and view.camera.lens is not None:
        cosines = rotations.unit(points) @ view.photodiode.unit_normal
        audible = cosines > np.cos(np.radians(view.photodiode.fov_deg + 10))
        out_of_sight = set(rows[audible & ~view.camera.lens.contains(view.camera.lens.project(points), 10)])
        unexplained += sum(blob == UNSEEN and row not in out_of_sight for row, blob in labelling.items())
    return Guided(labelling, unexplained)


def with_shared_channels(view: View, labelling: Labelling, rows: Array, distances: Array) -> Labelling:
    """Gives each shared channel that is heard to the nearest of `rows` on it, if one is clearly nearest."""
    labelling = dict(labelling)
    taken = {view.leds.channels[row] for row in labelling}
    order = np.argsort(distances)
    for channel in view.by_channel.keys() - taken:
        on = [index for index in order if view.leds.channels[rows[index]] == channel]
        if len(on) == 1 or (on and distances[on[1]] > _CHANNEL_MARGIN * distances[on[0]]):
            labelling[int(rows[on[0]])] = UNSEEN
    return labelling


def _match_blobs(view: View, prediction: Prediction, rows: Array, points: Array) -> Labelling:
    if not len(rows):
        return {}
    blobs = view.open_blobs
    rays = rotations.unit(points)
    spread = _ray_covariances(view, prediction, rows, points)
    miss = view.rays[blobs] - rays[:, None]
    chi2 = ((miss @ np.linalg.inv(spread)) * miss).sum(-1)
    if not (chi2 < _GATE).any():  # The usual case: the blobs left over are clutter.
        return {}
    allowed = view.allows(rows, blobs)
    # With no photodiode to vouch for an LED, only a tight prediction may claim a plain blob.
    listening = bool(view.by_row or view.by_channel)
    audible = rays @ view.photodiode.unit_normal > np.cos(np.radians(view.photodiode.fov_deg - 5))
    unvouched = ~(audible & listening)[:, None] & np.array([blob not in view.named for blob in blobs])
    tight = np.trace(spread, axis1=1, axis2=2) < 3 * _TIGHT**2
    many = ((chi2 < _GATE) & unvouched).any(1).sum() >= 4
    allowed |= unvouched & (tight | many)[:, None]
    chi2 = np.where(allowed, chi2, np.inf)
    matches = {}
    for led, column in zip(*np.nonzero(chi2 < _GATE)):
        limit = chi2[led, column] + _MARGIN
        if (chi2[led] < limit).sum() == 1 and (chi2[:, column] < limit).sum() == 1:
            matches[int(rows[led])] = blobs[column]
    return matches


def _ray_covariances(view: View, prediction: Prediction, rows: Array, points: Array) -> Array:
    """(R, 3, 3) uncertainty of each predicted ray in the optical frame."""
    assert view.camera.lens is not None
    base = prediction.map_from_base
    optical_from_map = (base @ view.receiver.base_from_sensor).rotation.T
    ranges = np.linalg.norm(points, axis=1)[:, None, None]
    rays = points[:, :, None] / ranges
    across = (np.eye(3) - rays * rays.transpose(0, 2, 1)) @ optical_from_map / ranges
    levers = rotations.skew(view.leds.positions[rows] - base.position)
    jacobians = np.concatenate([-across, across @ levers], axis=2)
    blur = _SLACK**2 + (view.camera.pixel_sigma / view.camera.lens.fx) ** 2
    if view.twist is not None and view.camera.row_rate_hz is not None:
        sweep = np.linalg.norm(view.twist.angular) + np.linalg.norm(view.twist.linear) / ranges
        blur = blur + (sweep * view.camera.lens.height / view.camera.row_rate_hz / 4) ** 2
    noise = blur + (view.leds.sigmas[rows, None, None] / ranges) ** 2
    return jacobians @ prediction.covariance @ jacobians.transpose(0, 2, 1) + noise * np.eye(3)
