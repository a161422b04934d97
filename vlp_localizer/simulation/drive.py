"""One run of a scenario: the truth, and every sensor's stream. The same seed gives the same streams."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import compress

import numpy as np

from vlp_localizer.formats.frame_names import IMU_FRAME, OPTICAL_FRAME
from vlp_localizer.formats.imu import ImuSamples
from vlp_localizer.model.measurements import Blob, Epoch, Reading
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.rotations import exp, unit
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import SECOND, Array, nanoseconds
from vlp_localizer.simulation import sensors
from vlp_localizer.simulation.emission import Clocks
from vlp_localizer.simulation.floor import Floor
from vlp_localizer.simulation.inertia import sensed
from vlp_localizer.simulation.odometry import drift
from vlp_localizer.simulation.render import Renderer
from vlp_localizer.simulation.route import Carry, follow
from vlp_localizer.simulation.scenario import Scenario
from vlp_localizer.simulation.scene import Scene
from vlp_localizer.simulation.waveform import Adc, sample_chunks

_STREAMS = ("site", "odometry", "frames", "blobs", "table", "rss", "samples", "mount", "imu")
_CAMERA_MARGIN = 0.06  # Seconds without pictures at each end, so that odometry and RSS lie on both sides.
_RSS_MARGIN = 0.011
_BATCH_PAIRS = 200_000  # Epochs times LEDs that are worked on at once.


class Drive:
    """`site` and `receiver` are what the user is told. `scene`, `true_receiver` and `truth` are how it is."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        world, flaws = scenario.world, scenario.flaws
        seed = scenario.seed if world.floor_seed is None else world.floor_seed
        self.floor = Floor(flaws.slope_deg, flaws.wavelengths, world.ramps, seed)
        motion = follow(scenario.route, scenario.start, self.floor, flaws.pitch_deg)
        self.carries = motion.carries
        covered = [step.covered for step in scenario.route.waypoints if isinstance(step, Carry)]
        self.truth = motion.truth
        self.duration = min(
            (int(self.truth.stamps[-1]) - scenario.start) / SECOND, scenario.duration or np.inf
        )
        self.site = _stated_site(scenario)
        self.receiver = scenario.receiver
        self.true_receiver = _true_receiver(scenario, self._rng("mount"))
        self.scene = Scene(
            _true_site(scenario, self._rng("site")),
            world.clutter,
            world.boxes,
            world.blackouts + tuple(compress(motion.carries, covered)),
            Clocks(world.clock_error, world.clock_spread, scenario.seed),
            scenario.start,
        )

    @property
    def mounts(self) -> dict[str, Pose]:
        """By frame, what TF says: the receiver file's mount, or else the true one less its flaws."""
        told, built = self.receiver, self.scenario.true_receiver or self.receiver
        sensors = ((OPTICAL_FRAME, told.camera, built.camera), (IMU_FRAME, told.imu, built.imu))
        return {
            frame: (stated and stated.mount) or true.mount or Pose()
            for frame, stated, true in sensors
            if true
        }

    @cached_property
    def odometry(self) -> Trajectory:
        """odom_from_base, at the odometry's rate. Empty if the robot has none."""
        wheels = self.scenario.odometry
        if not wheels.enabled:
            return Trajectory.from_poses([])
        lifted = replace(self.scene, blackouts=self.carries).dark(self.truth.stamps)
        return drift(self.truth, wheels, lifted, self._rng("odometry")).sample(
            self._ticks(wheels.rate_hz, 0.0)
        )

    @cached_property
    def imu(self) -> ImuSamples | None:
        imu, how = self.true_receiver.imu, self.scenario.imu
        return sensed(self.truth, self._ticks(how.rate_hz, 0.0), imu, how, self._rng("imu")) if imu else None

    @cached_property
    def frame_times(self) -> Array:
        """(N,) true middle of each picture. Its stamp is earlier by the true camera's `time_offset`."""
        ticks = self._ticks(self.scenario.camera.rate_hz, _CAMERA_MARGIN)
        return ticks if self.true_receiver.camera else ticks[:0]

    def frames(self, which: slice = slice(None)) -> Iterator[tuple[int, Array]]:
        """(stamp, (height, width) uint8) for `frame_times[which]`."""
        camera, how, rng = self.true_receiver.camera, self.scenario.camera, self._rng("frames")
        if camera is None:
            return
        renderer = Renderer(self.scene, camera, how.imaging, self.scenario.seed)
        ids = self.scene.leds.ids
        for t in self.frame_times[which].tolist():
            shown = ids[sensors.mistaken(np.arange(len(ids)), len(ids), how, rng)]
            impostors = dict(zip(ids[shown != ids].tolist(), shown[shown != ids].tolist()))
            yield t - nanoseconds(camera.time_offset), renderer.render(t, self.truth, impostors)

    def epochs(self) -> Iterator[Epoch]:
        """The observation table: for each picture's stamp, its LEDs' pixels and their RSS at that stamp."""
        receiver, scenario = self.true_receiver, self.scenario
        if receiver.camera is None:
            yield from self.readings()
            return
        pixel_rng, rss_rng = self._rng("blobs"), self._rng("table")
        for times in self._batches(self.frame_times):
            stamps = times - nanoseconds(receiver.camera.time_offset)
            seen: list[tuple[Blob, ...]] = sensors.blobs(
                self.scene, receiver, self.truth, times, scenario.camera, pixel_rng
            )
            heard: list[tuple[Reading, ...]] = [()] * len(times)
            if receiver.photodiode is not None:
                heard = sensors.readings(
                    self.scene, receiver, self.truth, stamps, scenario.photodiode, rss_rng
                )
            yield from map(Epoch, stamps.tolist(), seen, heard)

    def readings(self) -> Iterator[Epoch]:
        """The photodiode's own stream, at its own rate."""
        how, rng = self.scenario.photodiode, self._rng("rss")
        if self.true_receiver.photodiode is None:
            return
        for stamps in self._batches(self._ticks(how.rate_hz, _RSS_MARGIN)):
            heard = sensors.readings(self.scene, self.true_receiver, self.truth, stamps, how, rng)
            yield from (Epoch(t, readings=group) for t, group in zip(stamps.tolist(), heard))

    def samples(self) -> Iterator[tuple[int, Array]]:
        """(stamp of the first sample, float32 samples)."""
        photodiode, adc = self.true_receiver.photodiode, self.scenario.photodiode.samples or Adc()
        if photodiode is None:
            return
        seed = int(self._rng("samples").integers(1 << 32))
        for t, chunk in sample_chunks(self.scene, self.true_receiver, self.truth, self.duration, adc, seed):
            yield t - nanoseconds(photodiode.time_offset), chunk

    def _ticks(self, rate_hz: float, margin: float) -> Array:
        seconds = margin + np.arange(max(int((self.duration - 2 * margin) * rate_hz) + 1, 0)) / rate_hz
        return self.scenario.start + np.rint(seconds * SECOND).astype(np.int64)

    def _batches(self, stamps: Array) -> Iterator[Array]:
        size = max(_BATCH_PAIRS // max(len(self.scene.leds), 100), 1)
        return (stamps[first : first + size] for first in range(0, len(stamps), size))

    def _rng(self, stream: str) -> np.random.Generator:
        return np.random.default_rng([self.scenario.seed, _STREAMS.index(stream)])


def _stated_site(scenario: Scenario) -> Site:
    anchors = scenario.errors.anchors
    if anchors is None:
        return scenario.site
    leds = tuple(led if led.id in anchors else replace(led, position=None) for led in scenario.site.leds)
    return replace(scenario.site, leds=leds)


def _true_receiver(scenario: Scenario, rng: np.random.Generator) -> Receiver:
    receiver, flaws = scenario.true_receiver or scenario.receiver, scenario.flaws
    if (camera := receiver.camera) is None:
        return receiver
    if flaws.mount or flaws.mount_deg:
        axis, shift = unit(rng.standard_normal((2, 3)))
        error = Pose(exp(np.radians(flaws.mount_deg) * axis), flaws.mount * shift)
        camera = replace(camera, mount=receiver.base_from_sensor @ error)
    return replace(receiver, camera=replace(camera, time_offset=camera.time_offset - flaws.delay))


def _true_site(scenario: Scenario, rng: np.random.Generator) -> Site:
    site, errors = scenario.true_site or scenario.site, scenario.errors
    leds = []
    for led, draws in zip(site.leds, rng.standard_normal((len(site.leds), 8))):
        position = led.position and tuple((led.position + errors.position * draws[:3]).tolist())
        normal = unit(unit(np.array(led.normal, dtype=float)) + np.radians(errors.tilt_deg) * draws[3:6])
        gain = led.gain * float(np.exp(errors.gain * draws[6]))
        angle = float(np.clip(led.semi_angle_deg + errors.semi_angle_deg * draws[7], 1.0, 89.0))
        leds.append(
            replace(led, position=position, normal=tuple(normal.tolist()), gain=gain, semi_angle_deg=angle)
        )
    return replace(site, leds=tuple(led for led in leds if led.id not in scenario.world.switched_off))
