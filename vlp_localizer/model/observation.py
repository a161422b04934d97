"""The solvers' input: measurements that have been matched to LEDs, for a batch of epochs."""

from __future__ import annotations

from dataclasses import dataclass, fields

import numpy as np

from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import LedMap
from vlp_localizer.model.types import Array


@dataclass(frozen=True, eq=False)
class Observation:
    """N epochs of up to L LEDs. A column with neither bearing nor RSS is padding."""

    ids: Array  # (N, L)
    positions: Array  # (N, L, 3) in the map
    normals: Array  # (N, L, 3)
    gains: Array  # (N, L)
    orders: Array  # (N, L)
    position_sigmas: Array  # (N, L)
    bearings: Array  # (N, L, 3) unit rays in the optical frame; NaN where the camera saw nothing
    bearing_weights: Array  # (N, L, 2, 3); times a predicted unit ray, gives its pixel error in sigmas
    rss: Array  # (N, L) positive; NaN where the photodiode heard nothing
    rss_sigmas: Array  # (N, L) of log RSS

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, epochs: Array | slice) -> Observation:
        return Observation(*(getattr(self, column.name)[epochs] for column in fields(self)))

    @property
    def seen(self) -> Array:
        return ~np.isnan(self.bearings[..., 2])

    @property
    def heard(self) -> Array:
        return ~np.isnan(self.rss)


def observe(
    leds: LedMap,
    receiver: Receiver,
    rows: Array,
    pixels: Array | None = None,
    rss: Array | None = None,
    extra_pixel_sigmas: Array | float = 0.0,
    rss_sigmas: Array | float = 0.0,
    optics: tuple[Array, Array] | None = None,
) -> Observation:
    """Joins measurements to the map.

    rows (N, L) index `leds`. pixels (N, L, 2) and rss (N, L) hold NaN where nothing was measured; RSS that
    is infinite or not above the photodiode's `min_rss` counts as not heard. extra_pixel_sigmas adds to the
    camera's noise. A positive rss_sigmas replaces the photodiode's. `optics` are the lens's
    bearings and Jacobians at the pixels, if the caller has them.
    """
    camera, photodiode = receiver.camera, receiver.photodiode or Photodiode()
    if pixels is None or camera is None or camera.lens is None:
        bearings, weights = np.full(rows.shape + (3,), np.nan), np.zeros(rows.shape + (2, 3))
    else:
        bearings, jacobians = optics or camera.lens.bearings_and_jacobians(pixels)
        sigmas = np.hypot(camera.pixel_sigma, extra_pixel_sigmas)[..., None, None]
        weights = np.where(np.isnan(bearings[..., 2, None, None]), 0.0, jacobians / sigmas)
    if rss is None:
        rss = np.full(rows.shape, np.nan)
    rss = np.where((rss > photodiode.min_rss) & (rss < np.inf), rss, np.nan)
    return Observation(
        leds.ids[rows],
        leds.positions[rows],
        leds.normals[rows],
        leds.gains[rows],
        leds.orders[rows],
        leds.sigmas[rows],
        bearings,
        weights,
        rss,
        np.where(np.asarray(rss_sigmas) > 0, rss_sigmas, photodiode.relative_sigma(rss)),
    )
