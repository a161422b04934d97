"""The camera's row rate, from the stripes of signals whose rate is known."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.commissioning.calibrate.quiet import without_replay_warnings
from vlp_localizer.commissioning.calibrate.recording import Recording
from vlp_localizer.commissioning.signal_checks import tones_of
from vlp_localizer.model.measurements import Epoch
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Site

_FACTORS = np.exp(np.arange(-300, 301) * 0.004)
"""The stated rate may be three times too high or too low."""
_MATCH = 0.015
"""A driver's clock may be 1 % off."""
_CLOCK_SIGMA = 0.006
_MISLEADING = 0.04
"""An error of the row rate at which stripes begin to be taken for other tones."""
_FEWEST = 3
_MOST = 600


@dataclass(frozen=True)
class StripeRate:
    factor: float
    """The true row rate over the stated one."""
    sigma: float


def stripe_rate(frames: Sequence[Epoch], site: Site) -> StripeRate | None:
    """None if there are too few stripes, or no one factor turns most of them into the site's rates."""
    rates = np.log([blob.rate_hz for frame in frames for blob in frame.blobs if blob.rate_hz])
    chip_rate = site.signal.chip_rate_hz
    sent = np.log([chip_rate] if chip_rate and site.signal.scheme != "tones" else tones_of(site))
    if len(rates) < _FEWEST or not len(sent):
        return None
    rates = np.sort(rates)[:: len(rates) // _MOST + 1]
    scaled = rates + np.log(_FACTORS)[:, None]
    nearest = np.searchsorted((sent[1:] + sent[:-1]) / 2, scaled)
    misses = sent[nearest] - scaled
    shares = np.exp(-0.5 * (misses / _MATCH) ** 2).mean(1)
    # Evenly spaced tones also match one step up or down, so a larger change must match clearly better.
    best = int(np.argmax(shares - 0.1 * np.minimum(np.abs(np.log(_FACTORS)) / 0.1, 1.0)))
    matched = np.abs(misses[best]) < 2 * _MATCH
    heard = np.unique(nearest[best, matched])
    far = abs(np.log(_FACTORS[best])) > 4 * _MATCH
    if shares[best] < 0.5 or (far and len(heard) < min(len(sent), _FEWEST)):
        return None
    miss = np.mean([np.median(misses[best, matched & (nearest[best] == tone)]) for tone in heard])
    return StripeRate(float(_FACTORS[best] * np.exp(miss)), _CLOCK_SIGMA / np.sqrt(len(heard)))


def reread_at_true_rate(recording: Recording, site: Site, read: Callable[[Receiver], Recording]) -> Recording:
    """With the ids that the stripes really show, if the stated row rate is far enough off to confuse them."""
    camera, stripes = recording.receiver.camera, stripe_rate(recording.frames, site)
    if (
        not (camera and camera.row_rate_hz and recording.greys and stripes)
        or abs(stripes.factor - 1) < _MISLEADING
    ):
        return recording
    camera = replace(camera, row_rate_hz=round(camera.row_rate_hz * stripes.factor))
    with without_replay_warnings():
        return read(replace(recording.receiver, camera=camera))
