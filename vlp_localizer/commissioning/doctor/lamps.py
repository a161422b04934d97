"""Single lamps that are somewhere else, or are not there at all."""

from __future__ import annotations

import numpy as np

from vlp_localizer.commissioning.calibrate.camera_model import Bundle
from vlp_localizer.commissioning.calibrate.recording import Recording, named_leds
from vlp_localizer.commissioning.calibrate.selection import covariances
from vlp_localizer.commissioning.calibrate.sightings import Sightings
from vlp_localizer.commissioning.calibrate.track import Track, times
from vlp_localizer.commissioning.doctor import layout
from vlp_localizer.commissioning.doctor.chart import Chart
from vlp_localizer.commissioning.least_squares import Model
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.sight import in_view
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array
from vlp_localizer.model.words import led_list

_FEWEST = 5
_STRAY = 0.3
"""In spacings of the LEDs: a lamp this far off is beyond an adjustment's reach, and may be another lamp."""
_MAP_SIGMAS = 5.0
_CERTAIN = 40.0
"""Chi-square of a shift."""
_ONE_ROOM = 8
"""So few LEDs light a room in which each is seen from everywhere."""
_IN_VIEW = np.radians(40.0)


def put_back_strays(chart: Chart, found: Bundle, site: Site, receiver: Receiver) -> tuple[Site, list[int]]:
    """Finds lamps that are far from their place, by where their rays meet the ceiling.

    Gives the mended site, and the ids of the lamps that are not at another's place, which are yet to be told.
    """
    leds, reach = site.map, _STRAY * site.map.spacing
    hits = ceiling_hits(found.sightings, found.poses, site, receiver, _STRAY / 2)
    places = {
        int(leds.ids[row]): hit
        for row, hit in hits.items()
        if np.linalg.norm(hit - leds.positions[row]) > reach
    }
    if 2 * len(places) > len(found.rows):
        return site, []
    strays = []
    for led, place in places.items():
        distance, row = leds.tree.query(place)
        other = int(leds.ids[row])
        if chart.blames(led) and distance < reach:
            continue
        if distance < reach:
            layout.swap_fault(chart, *sorted((led, other)))
            site = layout.swapped(site, led, other)
        else:
            strays.append(led)
            site = layout.moved(site, {led: place})
    return site, strays


def check_moved(chart: Chart, model: Model, site: Site, rows: Array, often: Array, least: float) -> Site:
    """Names those of the map's `rows` that are measured `often` and shifted by over `least` metres.

    Gives the site with the lamps where the model puts them.
    """
    shifts, ids = model["led"], site.map.ids[rows].tolist()
    limits = np.maximum(_MAP_SIGMAS * site.map.sigmas[rows], least)
    suspects = np.flatnonzero((np.linalg.norm(shifts, axis=1) > limits) & often).tolist()
    spreads = covariances(model, "led")[0] if suspects else np.zeros(0)
    certain = [n for n in suspects if shifts[n] @ np.linalg.solve(spreads[n], shifts[n]) > _CERTAIN]
    stated = site.map.positions[rows]
    if len(certain) > max(2, len(ids) / 3):
        names, size = [ids[n] for n in certain], np.median(np.linalg.norm(shifts[certain], axis=1))
        problem = f"The map is poor: {led_list(names)} are some {100 * size:.0f} cm from their positions"
        chart.fault("poor_map", problem, "Measure them with `vlp survey`, or raise position_sigma", names)
    else:
        for n in certain:
            if not chart.blames(ids[n]):
                moved_fault(chart, ids[n], stated[n], stated[n] + shifts[n])
    return layout.moved(site, dict(zip(ids, stated + shifts)))


def check_dark(chart: Chart, recording: Recording, site: Site, track: Track, seen: set[int]) -> None:
    """Lamps that were overhead and never noticed, by signal or among those `seen` by geometry.

    Racks hide whole rows, which is no fault.
    """
    leds, receiver = site.map, recording.receiver
    noticed = seen.union(*map(named_leds, (*recording.frames, *recording.rss)))
    channels = {r.channel for epoch in recording.rss for r in epoch.readings if r.led is None}
    channels |= {
        c for frame in recording.frames for blob in frame.blobs if blob.led is None for c in blob.channels
    }
    places = track.poses.positions
    distances, rows = leds.tree.query(places, k=list(range(1, min(len(leds), _ONE_ROOM) + 1)))
    local = in_view(leds.positions[rows], track.poses.rotations, places)
    if recording.frames and receiver.camera and receiver.camera.lens:
        visible = receiver.camera.shows(receiver.camera.lens.project(local), 30.0)
    else:
        assert receiver.photodiode is not None
        visible = local[..., 2] > distances * np.cos(np.radians(0.8 * receiver.photodiode.fov_deg))
        noticed |= {led.id for led in site.leds if led.steady}
    visible &= local[..., 2] > distances * np.cos(_IN_VIEW)
    expected = np.flatnonzero(np.bincount(rows[visible], minlength=len(leds)) >= 2 * _FEWEST)
    nearest = np.bincount(rows[visible[:, 0], 0], minlength=len(leds)) >= _FEWEST
    missing = [
        row
        for row in expected.tolist()
        if leds.ids[row] not in noticed and leds.channels[row] not in channels - {None}
    ]
    open_room = len(leds) <= _ONE_ROOM and len(missing) <= len(expected) / 4
    dark = [int(leds.ids[row]) for row in missing if nearest[row] or open_room]
    if dark := [led for led in dark if not chart.blames(led)]:
        problem = (
            f"{led_list(dark)} should be in view, but never appeared: dark, hidden, or sending another signal"
        )
        chart.fault("dark_lamp", problem, "Repair the lamp or its driver, or set `enabled: false`", dark)


def ceiling_hits(
    sightings: Sightings, poses: Trajectory, site: Site, receiver: Receiver, tolerance: float
) -> dict[int, Array]:
    """By row of the map, where an LED's rays reach its height, if they agree to `tolerance` spacings."""
    assert receiver.camera is not None and receiver.camera.lens is not None
    frames, rows = sightings.seen.nonzero()[0], sightings.rows[sightings.seen]
    rays = times(poses.rotations[frames], receiver.camera.lens.bearings(sightings.pixels[sightings.seen]))
    rises = site.map.positions[rows, 2] - poses.positions[frames, 2]
    hits = poses.positions[frames] + rays * (rises / np.maximum(rays[:, 2], 0.05))[:, None]
    places, reach = {}, tolerance * site.map.spacing
    for row in np.flatnonzero(np.bincount(rows) >= _FEWEST).tolist():
        place = np.median(hits[rows == row], axis=0)
        if np.median(np.linalg.norm(hits[rows == row] - place, axis=1)) < reach:
            places[row] = place
    return places


def moved_fault(chart: Chart, led: int, stated: Array, place: Array) -> None:
    distance = 100 * np.linalg.norm(place - stated)
    near = (place.round(2) + 0.0).tolist()
    problem = f"LED {led} has moved: it is {distance:.0f} cm from its position, near {near}"
    chart.fault("moved_lamp", problem, "Correct its position, or remove that and run `vlp survey`", [led])
