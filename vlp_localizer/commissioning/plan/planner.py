"""One plan, from a site and a receiver."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import cKDTree

from vlp_localizer.commissioning.plan.ambiguity import Ambiguity, ambiguity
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
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, InputError
from vlp_localizer.model.words import led_list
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
    place_beacons: bool = False
    """Whether the steady lamps that should send a signal are given one."""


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
    ambiguity: Ambiguity | None
    """None without steady lamps."""

    @property
    def ambiguous_cells(self) -> Array:
        """(N,) bool: the nearest lamp's surroundings look the same elsewhere."""
        assert self.ambiguity is not None
        return self.ambiguity.ambiguous[cKDTree(self.site.map.positions[:, :2]).query(self.floor.points)[1]]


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
    if _silent(site).all() and not request.place_beacons:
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
    places = _ambiguity(site, receiver, request.height)
    if request.place_beacons and places and len(places.beacons):
        chosen = set(site.map.ids[places.beacons].tolist())
        findings.append(
            Finding("beacons", f"{led_list(chosen)} must now send a signal", tuple(sorted(chosen)))
        )
        plain = set(site.map.ids[_steady(site, receiver)].tolist()) - chosen
        site = site.with_leds(steady={led.id: led.id in plain for led in site.leds if led.enabled})
        site = replace(site, signal=Signal("tones")) if site.signal.scheme == "none" else site
        places = _ambiguity(site, receiver, request.height)
    site = assign_signals(site, hardware, sensor_height, sensed, request.reassign)
    leds = replace(site.map, steady=_silent(site))
    coverage = predict(leds, receiver, request.options, floor, request.height, request.headings_deg, progress)
    heard = reach(site.map, replace(receiver, camera=camera and replace(camera, lens=None)), request.height)
    findings += layout_findings(site, coverage, places) + receiver_findings(site, receiver, sample_rate)
    findings += reuse_findings(site, receiver, heard)
    if receiver.photodiode is not None:
        findings += photodiode_clashes(site, sample_rate, request.window)
    if camera is not None:
        findings += camera_clashes(site, camera) + too_few_stripes(site, camera, distances)
    return Plan(site, receiver, request, floor, coverage, distances, findings, places)


def _silent(site: Site) -> Array:
    """(M,) bool: the site says that the lamp sends nothing."""
    return np.array([site.by_id[led].steady for led in site.map.ids.tolist()])


def _steady(site: Site, receiver: Receiver) -> Array:
    """(M,) bool: nothing names the lamp. With no scheme, a photodiode's labelled RSS still does."""
    return site.map.steady if receiver.photodiode is None else _silent(site)


def _ambiguity(site: Site, receiver: Receiver, height: float) -> Ambiguity | None:
    steady = _steady(site, receiver)
    if receiver.camera is None or not steady.any():
        return None
    return ambiguity(site.map, steady, reach(site.map, replace(receiver, photodiode=None), height))
