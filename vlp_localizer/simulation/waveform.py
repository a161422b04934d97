"""What a photodiode's ADC samples: the LEDs' signals on top of other light, through a real front end."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.types import SECOND, Array, nanoseconds
from vlp_localizer.simulation.scene import Scene

_OVERSAMPLING = 4  # Steps of the front end's filter for each sample, so that harmonics alias as in an ADC.
_POWER_STEP = 0.002  # Seconds between exact values of the received power; a robot moves millimetres.


@dataclass(frozen=True)
class Adc:
    """Levels are in RSS units: an LED of gain 1, on and 1 m straight above, gives `scale`."""

    sample_rate: float = 96_000.0
    scale: float = 1.0
    ambient: float = 0.0
    flicker: float = 0.0
    """Peak of the rectified sine that lamps on the mains add."""
    mains_hz: float = 50.0
    bandwidth_hz: float | None = None
    """Corner of a first-order low pass."""
    noise: float = 0.0
    snr_db: float | None = None
    """Further noise, this far below the on-off swing of the weakest LED that is heard."""
    clip: tuple[float, float] | None = None
    drops_per_second: float = 0.0
    drop_length: int = 7
    """Samples lost each time, from the end of a chunk."""
    chunk: float = 0.02
    """Seconds of samples in one message."""


def sample_chunks(
    scene: Scene, receiver: Receiver, path: Trajectory, duration: float, adc: Adc, seed: int
) -> Iterator[tuple[int, Array]]:
    """(true time of the first sample, float32 samples) from `scene.start` on. `path` is map_from_base."""
    rng = np.random.default_rng(seed)
    total, size = round(duration * adc.sample_rate), max(round(adc.chunk * adc.sample_rate), 1)
    step = 1.0 / (adc.sample_rate * _OVERSAMPLING)
    keep = np.exp(-2 * np.pi * adc.bandwidth_hz * step) if adc.bandwidth_hz else 0.0
    state = None
    for first in range(0, total, size):
        count = min(size, total - first)
        if keep:
            seconds = (
                first * _OVERSAMPLING + np.arange(1 - _OVERSAMPLING, (count - 1) * _OVERSAMPLING + 1)
            ) * step
            light, weakest = _light(scene, receiver, path, seconds - step / 2, step, adc)
            light, state = lfilter(
                [1 - keep], [1, -keep], light, zi=keep * light[:1] if state is None else state
            )
            light = light[_OVERSAMPLING - 1 :: _OVERSAMPLING]
        else:
            seconds = (first + np.arange(count)) / adc.sample_rate
            light, weakest = _light(scene, receiver, path, seconds, step, adc)
        relative = 0.0 if adc.snr_db is None else 10.0 ** (-adc.snr_db / 20.0)
        light += rng.normal(0.0, np.hypot(adc.noise, relative * weakest), count)
        if adc.clip is not None:
            light = np.clip(light, *adc.clip)
        lost = adc.drop_length * rng.poisson(adc.drops_per_second * count / adc.sample_rate)
        if lost < count:
            yield scene.start + nanoseconds(first / adc.sample_rate), light[: count - lost].astype(np.float32)


def _light(
    scene: Scene, receiver: Receiver, path: Trajectory, seconds: Array, step: float, adc: Adc
) -> tuple[Array, float]:
    """Mean light over `step` around each time, and the swing of the weakest LED that is heard throughout."""
    knots = np.linspace(seconds[0], seconds[-1], 2 + int((seconds[-1] - seconds[0]) / _POWER_STEP))
    stamps = scene.start + np.rint(knots * SECOND).astype(np.int64)
    power = adc.scale * scene.power(receiver, path.sample(stamps))
    light = adc.ambient + adc.flicker * np.abs(np.sin(2 * np.pi * adc.mains_hz * seconds))
    for row in np.flatnonzero(power.any(0)):
        level = scene.emissions[scene.leds.ids[row]].mean(seconds, step)
        light += np.interp(seconds, knots, power[:, row]) * level
    heard = power[:, power.all(0)].mean(0)
    return light, float(heard.min()) if len(heard) else 0.0
