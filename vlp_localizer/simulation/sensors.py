"""Measurements without pictures or samples: each LED's pixel and RSS, with noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from vlp_localizer.model.measurements import Blob, Reading
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.types import SECOND, Array, nanoseconds
from vlp_localizer.simulation.render import Imaging
from vlp_localizer.simulation.scene import Scene
from vlp_localizer.simulation.shutter import exposed_pixels
from vlp_localizer.simulation.waveform import Adc

Labels = Literal["signal", "id", "none"]
"""What a measurement says of its LED: as much as the signal tells, always the id, or nothing."""


@dataclass(frozen=True)
class Pictures:
    rate_hz: float = 10.0
    latency: float = 0.03
    """Seconds from the middle row's exposure to the message's arrival."""
    encoding: Literal["raw", "png", "jpeg"] = "raw"
    imaging: Imaging = Imaging()
    wrong_ids: float = 0.0
    """Share of sightings in which a lamp shows another LED's signal."""
    pixel_noise: float = 0.3
    """In tables only."""
    labels: Labels = "signal"
    """In tables only."""


@dataclass(frozen=True)
class Rss:
    rate_hz: float = 23.0
    latency: float = 0.025
    noise: float = 0.02
    """Relative."""
    noise_floor: float = 0.0
    """In RSS units."""
    labels: Labels = "signal"
    samples: Adc | None = None
    """When given, a bag holds these in place of readings."""


def blobs(
    scene: Scene, receiver: Receiver, truth: Trajectory, times: Array, how: Pictures, rng: np.random.Generator
) -> list[tuple[Blob, ...]]:
    """For each true time (N,), the LEDs whose centre is in the picture."""
    camera, leds = receiver.camera, scene.leds
    assert camera is not None and camera.lens is not None
    middle = truth.sample(times).carrying(receiver.base_from_sensor)
    offsets = leds.positions - middle.positions[:, None]
    cosines = (offsets @ middle.rotations[:, :, 2:])[..., 0] / np.linalg.norm(offsets, axis=-1)
    facing = (offsets * leds.normals).sum(-1) < 0
    when, rows = np.nonzero((cosines > np.cos(camera.lens.half_diagonal + 0.1)) & facing)

    def poses_at(delays: Array) -> tuple[Array, Array]:
        stamps = times[when] + np.rint(delays * SECOND).astype(np.int64)
        poses = truth.sample(stamps).carrying(receiver.base_from_sensor)
        return poses.rotations, poses.positions

    pixels = exposed_pixels(camera, leds.positions[rows], poses_at, rounds=4)
    pixels += rng.normal(0.0, how.pixel_noise, pixels.shape)
    seen = camera.lens.contains(pixels) & ~scene.dark(times[when])
    seen &= ~scene.blocked(middle.positions[when], leds.positions[rows])
    if camera.mask is not None:
        u, v = np.rint(pixels[seen]).astype(int).T
        seen[seen] = camera.mask[v, u] > 0
    found: list[list[Blob]] = [[] for _ in times]
    for index, row, (u, v) in zip(
        when[seen], mistaken(rows[seen], len(leds), how, rng), pixels[seen].tolist()
    ):
        led, channel = _label(scene, row, how.labels)
        named = how.labels == "id" or channel is not None
        found[index].append(Blob(u, v, led if named else None, () if channel is None else (channel,)))
    return [tuple(sorted(group, key=lambda blob: blob.v)) for group in found]


def mistaken(rows: Array, count: int, how: Pictures, rng: np.random.Generator) -> Array:
    """`rows` of a map of `count` LEDs, with the share `wrong_ids` replaced by some other row."""
    wrong = rng.random(len(rows)) < how.wrong_ids
    return (rows + wrong * rng.integers(1, max(count, 2), len(rows))) % max(count, 1)


def readings(
    scene: Scene, receiver: Receiver, truth: Trajectory, stamps: Array, how: Rss, rng: np.random.Generator
) -> list[tuple[Reading, ...]]:
    """For each stamp (N,), the LEDs that are heard. Lamps that cannot be told apart give one reading."""
    photodiode, signal = receiver.photodiode, scene.site.signal
    assert photodiode is not None
    delay = nanoseconds(photodiode.time_offset)
    power = scene.power(receiver, truth.sample(stamps + delay))
    if signal.scheme != "none":  # An LED that sends nothing is ambient light.
        power[:, [row for row, channel in enumerate(scene.leds.channels) if channel is None]] = 0.0
    when, rows = np.nonzero(power)
    times, rss, duration = stamps[when] + delay, power[when, rows], 0.0
    if signal.scheme == "tdm":
        times = np.array([_slot_middle(scene, row, t) for row, t in zip(rows, times)], dtype=np.int64)
        rss, duration = (
            scene.power(receiver, truth.sample(times))[np.arange(len(rows)), rows],
            signal.slot_duration,
        )
    rss = rss + rng.normal(0.0, np.hypot(how.noise * rss, how.noise_floor))
    heard: list[dict[object, Reading]] = [{} for _ in stamps]
    for index, row, t, value in zip(when, rows, (times - delay).tolist(), rss.tolist()):
        if value > photodiode.min_rss:
            led, channel = _label(scene, row, how.labels)
            key = ("row", row) if led is not None or channel is None else channel
            if key in heard[index]:  # Their clocks differ, so their powers add and not their amplitudes.
                value = float(np.hypot(value, heard[index][key].rss))
            heard[index][key] = Reading(t, value, led, channel, duration=duration)
    return [tuple(group.values()) for group in heard]


def _label(scene: Scene, row: int, labels: Labels) -> tuple[int | None, int | None]:
    """The id and the channel that a measurement of one LED carries."""
    if labels == "none":
        return None, None
    channel = scene.leds.channels[row]
    shared = channel is not None and scene.site.sole_led_on(channel) is None
    named = labels == "id" or not shared or scene.site.signal.scheme == "tdm"
    return int(scene.leds.ids[row]) if named else None, channel


def _slot_middle(scene: Scene, row: int, t: int) -> int:
    slot, slots = scene.leds.channels[row], scene.site.signal.slots
    assert slot is not None and slots is not None
    emission = scene.emissions[scene.leds.ids[row]]
    return scene.start + nanoseconds(emission.nearest((slot + 0.5) / slots, float(scene.seconds(t))))
