"""The mirror and swapped ids under a sparse ceiling, where no one picture shows them.

Odometry carries each ray to the ceiling, which gives a rough map to lay over the site's.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np

from vlp_localizer.commissioning.calibrate.sightings import Sightings, first_fixes
from vlp_localizer.commissioning.ceiling import from_above
from vlp_localizer.commissioning.doctor import layout
from vlp_localizer.commissioning.doctor.chart import Chart
from vlp_localizer.commissioning.doctor.lamps import ceiling_hits
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array

_STRETCH = 20.0
"""Metres of driving over which the odometry is still good enough."""
_NEAR = 0.25
"""In spacings of the LEDs."""
_FEWEST_LEDS = 4
_MOST_LEDS = 12


def check_sparse(
    chart: Chart, sightings: Sightings, site: Site, receiver: Receiver, odometry: Trajectory
) -> Site:
    """Gives the mended site."""
    sightings = sightings[odometry.covers(sightings.stamps)]
    base = odometry.sample(sightings.stamps)
    fixes = first_fixes(sightings[::5], site, receiver, base.rotations[::5, 2])
    if not len(fixes):
        return site
    poses = base.carrying(receiver.base_from_sensor)
    poses.positions[:, 2] += np.median(fixes.positions[:, 2]) - np.median(poses.positions[:, 2])
    stretches = np.append(0, np.linalg.norm(np.diff(base.positions, axis=0), axis=1)).cumsum() // _STRETCH
    for stretch in np.unique(stretches):
        own = stretches == stretch
        hits = ceiling_hits(sightings[own], poses[own], site, receiver, _NEAR)
        if len(hits) >= _FEWEST_LEDS:
            rows = list(hits)[:_MOST_LEDS]
            site = _mended(chart, site, np.array(rows), from_above(np.array([hits[row] for row in rows])))
    return site


def _mended(chart: Chart, site: Site, rows: Array, seen: Array) -> Site:
    """`seen` (K,) are the places of the map's `rows` in the odometry's frame."""
    reach, stated = _NEAR * site.map.spacing, from_above(site.map.positions)
    (agreeing, laid), (in_mirror, _) = (_laid(places, stated[rows], reach) for places in (seen, seen.conj()))
    if in_mirror.all() and not agreeing.all():
        chart.checked.add("mirror")
        layout.mirror_fault(chart)
        return layout.mirrored(site)
    if agreeing.all():
        chart.checked |= {"ids"} if in_mirror.all() else {"ids", "mirror"}
    elif agreeing.sum() >= max(_FEWEST_LEDS - 1, len(rows) / 2):
        chart.checked |= {"ids", "mirror"}
        for row, place in zip(rows[~agreeing], laid[~agreeing]):
            other = int(np.abs(stated - place).argmin())
            first, second = sorted(site.map.ids[[row, other]].tolist())
            if abs(stated[other] - place) < reach and other not in rows[agreeing] and not chart.blames(first):
                layout.swap_fault(chart, first, second)
                site = layout.swapped(site, first, second)
    return site


def _laid(seen: Array, stated: Array, reach: float) -> tuple[Array, Array]:
    """Which places agree under the turn and shift that suit most of them, and all places so moved."""
    trials = []
    for first, second in combinations(range(len(seen)), 2):
        turn = np.exp(1j * (np.angle(stated[second] - stated[first]) - np.angle(seen[second] - seen[first])))
        trials.append(turn * (seen - seen[first]) + stated[first])
    best = min(trials, key=lambda laid: np.minimum(np.abs(laid - stated), reach).sum())
    return np.abs(best - stated) < reach, best
