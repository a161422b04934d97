"""Measurements without pictures or samples: each LED's pixel and RSS, with noise."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from vlp_localizer.model.lens import Lens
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
_EDGE_NOISE = 3.0  # How much worse an outline is measured than a centre.
_LONG = 1.5  # Length over width from which a lamp shows a direction.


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
    """In tables only, as are the next three."""
    missed: float = 0.0
    """Share of sightings that are lost."""
    strays: float = 0.0
    """Mean number of plain blobs a picture that are no lamp, each anywhere and for that picture alone."""
    clutter: bool = False
    """Whether the world's clutter gives blobs."""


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
    """For each true time (N,), the lamps whose centre is in the picture."""
    camera, leds = receiver.camera, scene.leds
    assert camera is not None and camera.lens is not None
    lamps = scene.lamps if how.clutter else scene.lamps[: len(leds)]
    centres, normals = (
        np.reshape([getattr(lamp, key) for lamp in lamps], (-1, 3)) for key in ("position", "normal")
    )
    middle = truth.sample(times).carrying(receiver.base_from_sensor)
    offsets = centres - middle.positions[:, None]
    cosines = (offsets @ middle.rotations[:, :, 2:])[..., 0] / np.linalg.norm(offsets, axis=-1)
    facing = (offsets * normals).sum(-1) < 0
    when, rows = np.nonzero((cosines > np.cos(camera.lens.half_diagonal + 0.1)) & facing)

    def poses_at(delays: Array) -> tuple[Array, Array]:
        stamps = times[when] + np.rint(delays * SECOND).astype(np.int64)
        poses = truth.sample(stamps).carrying(receiver.base_from_sensor)
        return poses.rotations, poses.positions

    pixels = exposed_pixels(camera, centres[rows], poses_at, rounds=4)
    pixels += rng.normal(0.0, how.pixel_noise, pixels.shape)
    seen = camera.shows(pixels) & ~scene.dark(times[when])
    seen &= ~scene.blocked(middle.positions[when], centres[rows])
    if how.missed:
        seen &= rng.random(len(seen)) >= how.missed
    when, rows, pixels = when[seen], rows[seen], pixels[seen]
    shown = np.where(rows < len(leds), mistaken(rows, len(leds), how, rng), rows)
    names = {row: _name(scene, row, how.labels) for row in set(shown.tolist())}
    outlines = _outlines(scene, camera.lens, middle[when], rows, how, rng)
    found: list[list[Blob]] = [[] for _ in times]
    for index, row, (u, v), outline in zip(when.tolist(), shown.tolist(), pixels.tolist(), outlines):
        found[index].append(Blob(u, v, *names[row], **outline))
    if how.strays:
        for index in np.repeat(np.arange(len(times)), rng.poisson(how.strays * ~scene.dark(times))):
            found[index].append(
                Blob(*rng.uniform(0, (camera.lens.width - 1, camera.lens.height - 1)).tolist())
            )
    return [tuple(sorted(group, key=lambda blob: blob.v)) for group in found]


def _name(scene: Scene, row: int, labels: Labels) -> tuple[int | None, tuple[int, ...]]:
    """The `led` and `channels` of a blob of one of the scene's lamps."""
    if row >= len(scene.leds):
        if (reflected := scene.lamps[row].led) is None:
            return None, ()
        row = scene.leds.row_of[reflected]
    led, channel = _label(scene, row, labels)
    if channel is None:
        return led if labels == "id" else None, ()
    return led, (channel,)


def _outlines(
    scene: Scene, lens: Lens, cameras: Trajectory, rows: Array, how: Pictures, rng: np.random.Generator
) -> list[dict[str, Any]]:
    """The size and direction of each sighting of clutter, or of a lamp that is `steady` or has a `size`."""
    leds = [scene.site.by_id[led_id] for led_id in scene.leds.ids.tolist()]
    measured = np.array([led.steady or led.size is not None for led in leds] + [True] * len(scene.clutter))
    outlines: list[dict[str, Any]] = [{} for _ in rows]
    chosen = np.flatnonzero(measured[rows])
    if not len(chosen):
        return outlines
    halves = np.array([lamp.half_size for lamp in scene.lamps])[rows[chosen]]
    axes = np.array([lamp.map_from_face.rotation.T[:2] for lamp in scene.lamps])[rows[chosen]]
    offsets = np.array([lamp.position for lamp in scene.lamps])[rows[chosen]] - cameras.positions[chosen]
    ends, starts = (
        lens.project((offsets[:, None] + side * halves[..., None] * axes) @ cameras.rotations[chosen])
        @ (1, 1j)
        for side in (1, -1)
    )
    (along, across), draws = (
        (ends - starts).T,
        rng.normal(0.0, _EDGE_NOISE * how.pixel_noise, (3, len(chosen))),
    )
    length, width = np.abs(along), np.abs((across * along.conj()).imag) / np.abs(along)
    direction = (np.angle(along) + draws[2] / length) % np.pi
    for n in np.flatnonzero(np.isfinite(width)):
        outline = {"length": max(length[n] + draws[0, n], 1.0), "width": max(width[n] + draws[1, n], 1.0)}
        if halves[n, 0] >= _LONG * halves[n, 1]:
            outline["direction"] = direction[n]
        outlines[chosen[n]] = {key: float(value) for key, value in outline.items()}
    return outlines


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
    power[:, [scene.site.by_id[led_id].steady for led_id in scene.leds.ids.tolist()]] = 0.0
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
    labels = {row: _label(scene, row, how.labels) for row in set(rows.tolist())}
    for index, row, t, value in zip(when.tolist(), rows.tolist(), (times - delay).tolist(), rss.tolist()):
        if value > photodiode.min_rss:
            led, channel = labels[row]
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
