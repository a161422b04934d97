"""One plan, from a site and a receiver."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from vlp_localizer.commissioning.plan.coverage import HEADINGS_DEG, Coverage, predict, reach
from vlp_localizer.commissioning.plan.findings import layout_findings, receiver_findings, reuse_findings
from vlp_localizer.commissioning.plan.floor import Floor
from vlp_localizer.commissioning.plan.palette import Hardware
from vlp_localizer.commissioning.plan.signals import assign_signals
from vlp_localizer.commissioning.signal_checks import (
    Finding,
    camera_clashes,
    photodiode_clashes,
    too_few_stripes,
)
from vlp_localizer.model.options import Options
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import InputError
from vlp_localizer.photodiode.demodulator import DEFAULT_WINDOW


@dataclass(frozen=True)
class Request:
    height: float = 0.0
    """Of the base frame, in the map."""
    options: Options = Options()
    """What `vlp locate` or the node will be told."""
    headings_deg: Sequence[float] = HEADINGS_DEG
    sample_rate: float | None = None
    window: float = DEFAULT_WINDOW
    reassign: bool = False


@dataclass(frozen=True, eq=False)
class Plan:
    site: Site
    """With every signal assigned."""
    receiver: Receiver
    request: Request
    floor: Floor
    coverage: Coverage
    distances: dict[int, float]
    """LED id -> metres above the sensor."""
    findings: list[Finding]


def make_plan(
    site: Site,
    receiver: Receiver,
    floor: Floor,
    request: Request,
    progress: Callable[[range], Iterable[int]] = iter,
) -> Plan:
    findings, camera = [], receiver.camera
    if camera is not None and camera.lens is None:
        raise InputError(
            "camera not calibrated: a plan needs the receiver file's intrinsics or `calibration`"
        )
    if site.signal.scheme == "codes" and receiver.photodiode is not None:
        findings.append(
            Finding("no_rss", "codes are read by the camera, so the photodiode is left out of this plan")
        )
        receiver = replace(receiver, photodiode=None)
    if camera is None and receiver.photodiode is None:
        raise InputError("the receiver has no sensor that can use these LEDs")
    sensor_height = request.height + float(receiver.base_from_sensor.position[2])
    distances = {
        led: z - sensor_height
        for led, z in zip(site.map.ids.tolist(), site.map.positions[:, 2].tolist())
        if z > sensor_height
    }
    if not distances:
        raise InputError(
            f"no LED is above the sensor, which is at z = {sensor_height:g}; check --height and the mount"
        )
    sample_rate = request.sample_rate if receiver.photodiode else None
    hardware = Hardware(camera if camera and camera.row_rate_hz else None, sample_rate, request.window)
    sensed = reach(site.map, receiver, request.height)
    site = assign_signals(site, hardware, sensor_height, sensed, request.reassign)
    coverage = predict(
        site.map, receiver, request.options, floor, request.height, request.headings_deg, progress
    )
    heard = reach(site.map, replace(receiver, camera=camera and replace(camera, lens=None)), request.height)
    findings += layout_findings(site, coverage) + receiver_findings(site, receiver, sample_rate)
    findings += reuse_findings(site, receiver, heard)
    if receiver.photodiode is not None:
        findings += photodiode_clashes(site, sample_rate, request.window)
    if camera is not None:
        findings += camera_clashes(site, camera) + too_few_stripes(site, camera, distances)
    return Plan(site, receiver, request, floor, coverage, distances, findings)
