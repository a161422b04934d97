"""Faults of the map as a whole: its units, its handedness and swapped ids. Each check mends the site, so
that later ones do not blame something else for the same fault."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import combinations

import numpy as np

from vlp_localizer.commissioning.calibrate.recording import Recording
from vlp_localizer.commissioning.calibrate.sightings import ROUGH_BEARING, Sightings, identify
from vlp_localizer.commissioning.doctor.chart import Chart
from vlp_localizer.model.options import Options
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array
from vlp_localizer.solvers.solve import solve
from vlp_localizer.solvers.triangle import choose_triple

UNITS = {"millimetres": 1000.0, "centimetres": 100.0, "inches": 1 / 0.0254, "feet": 1 / 0.3048}
"""In a metre."""
WRONG_SCALE = 0.15
"""Wheel odometry is never this far off."""
_WIDEST_SPACING = 30.0
_USUAL_SPACING = 2.5
_SAMPLE = 40
_AGREEING = 0.85
_SUSPECTS = 5
_MOST_SWAPS = 3


def moved(site: Site, positions: Mapping[int, Array]) -> Site:
    """With other positions for these LED ids."""
    return site.with_leds(position={led: tuple(place.tolist()) for led, place in positions.items()})


def scaled(site: Site, factors: Array | float) -> Site:
    return moved(site, dict(zip(site.map.ids.tolist(), site.map.positions * factors)))


def swapped(site: Site, first: int, second: int) -> Site:
    places, rows = site.map.positions, site.map.row_of
    return moved(site, {first: places[rows[second]], second: places[rows[first]]})


def mirrored(site: Site) -> Site:
    normals = {led.id: (-led.normal[0], *led.normal[1:]) for led in site.leds}
    return scaled(site, np.array([-1.0, 1.0, 1.0])).with_leds(normal=normals)


def apparent_unit(site: Site) -> float:
    """Units of the site in a metre, by the LEDs' spacing alone. It is 1 for any that could be in metres."""
    if site.map.spacing < _WIDEST_SPACING:
        return 1.0
    return min(UNITS.values(), key=lambda unit: abs(np.log(site.map.spacing / unit / _USUAL_SPACING)))


def units_fault(chart: Chart, site: Site, measured: float | None) -> float | None:
    """`measured` units of the site make a metre of the odometry. Gives the site's unit, if it is certain."""
    chart.checked.add("units")
    if measured is None:
        likely = "millimetres" if apparent_unit(site) == UNITS["millimetres"] else "centimetres or inches"
        apart = site.map.spacing
        problem = f"Wrong units: the LEDs are {apart:.0f} apart, so the site file seems to be in {likely}"
        chart.fault("wrong_units", problem, "Give all positions in metres")
        return None
    name, unit = min(UNITS.items(), key=lambda item: abs(np.log(measured / item[1])))
    problem = f"Wrong units: a metre of the odometry is {measured:.3g} in the site file"
    if abs(measured / unit - 1) < WRONG_SCALE:
        chart.fault(
            "wrong_units", f"{problem}, which is in {name}", f"Divide all positions by {unit:.4g}, for metres"
        )
        return unit
    chart.fault(
        "wrong_units", problem, "Check that the positions are in metres, and the odometry's wheel size"
    )
    return None


def mirror_fault(chart: Chart, lookalikes: Iterable[tuple[int, int]] = ()) -> None:
    swaps = " or of ".join(f"LEDs {first} and {second}" for first, second in lookalikes)
    also = f". The layout is symmetric, so swapped ids of {swaps} would look the same" if swaps else ""
    chart.fault(
        "mirrored_map",
        f"The LED map is mirrored: the lamps fit only its mirror image{also}",
        "Negate x or y of every LED, so that x, y and an upward z are right-handed, as seen from above the "
        "ceiling. If the map is right, the camera's driver flips the picture",
    )


def swap_fault(chart: Chart, first: int, second: int) -> None:
    problem = (
        f"The ids of LED {first} and LED {second} are swapped: each is where the site file puts the other"
    )
    chart.fault(
        "swapped_ids", problem, "Exchange their positions in the site file, or their drivers", (first, second)
    )


def check_layout(chart: Chart, recording: Recording, site: Site) -> tuple[Site, Sightings]:
    """From pictures of three or more LEDs. Gives the mended site, and the sightings under it."""
    receiver = recording.receiver
    sightings = identify(recording, site, receiver)
    if _named_in_mirror(recording, site, sightings):
        chart.checked.add("mirror")
        mirror_fault(chart)
        return mirrored(site), identify(recording, mirrored(site), receiver)
    rich = np.flatnonzero(sightings.seen.sum(1) >= 3)
    if not len(rich) or (len(rich) < len(sightings) / 2 and recording.odometry is not None):
        return site, sightings
    sample = sightings[rich[:: len(rich) // _SAMPLE + 1]]
    chart.checked |= {"mirror", "ids"}

    def agreement(trial: Site) -> float:
        return float(_fitting(sample, trial, receiver)[0].mean())

    for _ in range(_MOST_SWAPS):
        fitting, used = _fitting(sample, site, receiver)
        if fitting.mean() > _AGREEING:
            break
        cures = _curing_swaps(site, _suspects(sample, site, used), agreement, float(fitting.mean()))
        in_mirror = agreement(mirrored(site))
        if in_mirror > max(fitting.mean() + 0.4, *(score - 0.03 for score in cures.values()), 0.5):
            mirror_fault(chart, [pair for pair, score in cures.items() if score > in_mirror - 0.03])
            site = mirrored(site)
        elif cures and sample.seen.sum(1).max() > 3:
            first, second = max(cures, key=lambda pair: cures[pair])
            swap_fault(chart, first, second)
            site = swapped(site, first, second)
        else:
            break
    mended = chart.has("mirrored_map", "swapped_ids")
    return site, identify(recording, site, receiver) if mended else sightings


def mostly_unexplained(sightings: Sightings, site: Site, receiver: Receiver) -> bool:
    """Whether few of the pictures that could contradict a pose have one that explains all their LEDs."""
    rich = np.flatnonzero(sightings.seen.sum(1) > 3)
    if len(rich) <= len(sightings) / 2:
        return False
    sample = sightings[rich[:: len(rich) // _SAMPLE + 1]]
    spread = choose_triple(site.map.positions[sample.rows], 1.0 * sample.seen)[1]
    return bool(np.mean(spread & ~_fitting(sample, site, receiver)[0]) > _AGREEING)


def _named_in_mirror(recording: Recording, site: Site, sightings: Sightings) -> bool:
    """Where only geometry can name the blobs, it may have failed for the mirror's sake."""
    frames, named = recording.frames[:_SAMPLE], sightings.seen[:_SAMPLE].sum()
    if 2 * named >= sum(min(len(frame.blobs), 4) for frame in frames if len(frame.blobs) >= 3):
        return False
    seen = identify(replace(recording, frames=frames), mirrored(site), recording.receiver).seen
    return bool(np.mean(seen.sum(1) >= 3) > 0.5 and seen.sum() > 2 * named)


def _fitting(sample: Sightings, site: Site, receiver: Receiver) -> tuple[Array, Array]:
    """(N,) whether some pose explains all of a picture's LEDs, and (N, L) those that the best pose used."""
    found = solve(sample.observation(site, receiver, 4 * ROUGH_BEARING), receiver, Options("pnp"))
    possible = np.array([bool(found.candidates(n)) for n in range(len(sample))])
    used = found.used & possible[:, None]
    return (used == sample.seen).all(1), used


def _suspects(sample: Sightings, site: Site, used: Array) -> list[int]:
    rows, size = sample.rows[sample.seen], len(site.map)
    refused = np.bincount(rows, ~used[sample.seen], size) / (np.bincount(rows, minlength=size) + 2)
    return sorted(int(site.map.ids[row]) for row in np.argsort(-refused)[:_SUSPECTS] if refused[row] > 0)


def _curing_swaps(
    site: Site, suspects: list[int], agreement: Callable[[Site], float], so_far: float
) -> dict[tuple[int, int], float]:
    scores = {pair: agreement(swapped(site, *pair)) for pair in combinations(suspects, 2)}
    return {pair: score for pair, score in scores.items() if score > so_far + max(0.6 * (1 - so_far), 0.12)}
