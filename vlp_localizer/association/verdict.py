"""Chooses among rival labellings, or refuses to."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.association.match import match_pose
from vlp_localizer.association.view import UNSEEN, Labelling, View, count_seen
from vlp_localizer.model import rotations
from vlp_localizer.model.fix import Fix
from vlp_localizer.model.light import received_power
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import SECOND, Array
from vlp_localizer.solvers.hypotheses import BEARING_PENALTY, RSS_PENALTY
from vlp_localizer.solvers.solve import solve

_MARGIN = 6.0
"""Chi-squared by which the best labelling must beat a distant rival."""
_DISTANT = (0.15, 0.15)
"""Metres, or radians."""
_SILENCE = 5.0
"""Cost of an LED that a pose puts well inside the photodiode's view, but that is not heard."""
_RIGHT_SLOT = 8.0
_MAX_CHANCE_FITS = 0.6
_CHANCE_PER_COORDINATE = 0.02
"""Probability that one coordinate of a stray blob lands where an LED is expected."""
_SEARCH_TILT_DEG = 0.5
_MAX_LEFT_OVER = 0.25
"""Share of the blobs on shared channels, or of the readings, that may be reflections or misread."""
_ONE_TO_ONE = 0.9
"""Share of the blobs, and of the LEDs heard, from which the two are the same lamps."""
_NEIGHBOURS = 8


@dataclass(frozen=True)
class Verdict:
    labelling: Labelling | None = None
    doubt: str = ""
    """Why the labelling is ambiguous. Empty, with no labelling, when nothing fits at all."""


def choose(view: View, labellings: list[Labelling], options: Options, up: Array | None) -> Verdict:
    if not labellings:
        return Verdict()
    tilt = max(options.tilt_sigma_deg, _SEARCH_TILT_DEG)
    best_effort = replace(options, method="eca-rssr", refine=True, tilt_sigma_deg=tilt)
    observation = view.observation(labellings)
    ups = None if up is None else np.tile(up, (len(labellings), 1))
    solutions = solve(observation, view.receiver, best_effort, ups)
    costs = (
        solutions.chi2 - BEARING_PENALTY * observation.seen.sum(1) - RSS_PENALTY * observation.heard.sum(1)
    )
    sender = _slot_sender(view)
    contenders = [
        (
            costs[n]
            + _SILENCE * _silent_leds(view, pose)
            - _RIGHT_SLOT * (sender in list(labelling.items())),
            n,
            pose,
        )
        for n, labelling in enumerate(labellings)
        for pose in solutions.candidates(n)
    ]
    if not contenders:
        return Verdict()
    contenders.sort(key=lambda contender: contender[0])
    rivals: list[tuple[int, Pose]] = []
    for cost, n, pose in contenders:
        if cost < contenders[0][0] + _MARGIN and all(_distant(pose, other) for _, other in rivals):
            rivals.append((n, pose))
    if len({n for n, _ in rivals}) > 1:
        places = " and ".join(f"({pose.position[0]:.1f}, {pose.position[1]:.1f})" for _, pose in rivals[:2])
        return Verdict(None, f"the lights fit {len(rivals)} poses alike, such as at {places}")
    n, pose = rivals[0]
    kept = {
        row: blob if used else UNSEEN for (row, blob), used in zip(labellings[n].items(), solutions.used[n])
    }
    unknowns = 6 - 2 * (up is not None) - (options.height is not None)
    rss_used, rss_heard = int(solutions.used_rss[n].sum()), int(observation.heard[n].sum())
    if _could_be_chance(view, kept, unknowns, rss_used, rss_heard):
        return Verdict(
            None, f"{count_seen(kept)} of {len(view.epoch.blobs)} blobs fit LEDs, which could be chance"
        )
    if rss_used < (1 - _MAX_LEFT_OVER) * rss_heard and _repeats(view, kept):
        return Verdict(None, "the blobs show no signal and fit many places, and the RSS confirms none")
    return Verdict(kept)


def _repeats(view: View, labelling: Labelling) -> bool:
    """Whether plain blobs fit as well one lamp further on.

    The search starts from the strongest LEDs. If those are hidden, it finds look-alikes and not the truth.
    """
    seen = {row: blob for row, blob in labelling.items() if blob != UNSEEN}
    if not seen or any(blob in view.named for blob in seen.values()):
        return False
    if len(seen) >= _ONE_TO_ONE * max(len(labelling), len(view.unnamed)):
        return False  # One lamp further on, other LEDs would be heard.
    leds = view.leds
    pattern = leds.positions[list(seen)]
    shifts = leds.positions[leds.nearest(pattern[0], 1 + _NEIGHBOURS)[1:]] - pattern[0]
    misses = leds.tree.query(pattern + shifts[:, None])[0].max(1)
    return bool((misses < _DISTANT[0]).any())


def left_over(view: View, labelling: Labelling, fix: Fix) -> str:
    """The mark of a look-alike: on a regular ceiling, a few shared channels fit in many places by chance."""
    shared = {blob for blob, rows in view.named.items() if len(rows) > 1}
    left, allowed = shared - set(labelling.values()), max(1, _MAX_LEFT_OVER * len(shared))
    if len(left) > allowed and fix.pose is not None and fix.covariance is not None and fix.has_heading:
        left -= set(match_pose(view, fix.pose, fix.covariance).values())
    if len(left) <= allowed:
        return ""
    return f"{len(left)} of {len(shared)} lamps with a shared signal do not fit the best pose: check the site"


def sensors_disagree(view: View, labelling: Labelling, map_from_base: Pose) -> str:
    """The mark of a wrong id: one LED is seen and should be heard, another is heard and should be seen.

    So few LEDs can fit a wrong pose exactly, which the solver alone cannot tell.
    """
    unheard = [row for row, blob in labelling.items() if blob != UNSEEN and view.reading(row) is None]
    unseen = [row for row, blob in labelling.items() if blob == UNSEEN]
    if not unheard or not unseen or view.camera.lens is None:
        return ""
    sensor = map_from_base @ view.receiver.base_from_sensor
    rows = np.array(unheard + unseen)
    audible = received_power(view.leds, view.photodiode, sensor.rotation, sensor.position, rows) > 0
    visible = view.camera.shows(view.camera.lens.project(sensor.inverse().apply(view.leds.positions[rows])))
    should_be_heard, should_be_seen = audible[: len(unheard)], (visible | ~audible)[len(unheard) :]
    if not should_be_heard.any() or not should_be_seen.any():
        return ""
    seen, heard = view.leds.ids[[unheard[should_be_heard.argmax()], unseen[should_be_seen.argmax()]]]
    return f"the camera sees LED {seen} but the photodiode hears LED {heard} instead, so an id is wrong"


def _distant(first: Pose, second: Pose) -> bool:
    return bool(
        np.linalg.norm(first.position - second.position) > _DISTANT[0]
        or rotations.angle_between(first.rotation, second.rotation) > _DISTANT[1]
    )


def _silent_leds(view: View, map_from_base: Pose) -> int:
    """Counted only when ids pin down the place: racks hide more LEDs from some look-alikes."""
    heard = list(view.by_row.values())
    if not heard or view.by_channel:
        return 0
    sensor = map_from_base @ view.receiver.base_from_sensor
    rows = view.leds.nearest(sensor.position, len(heard) + 8)
    inner = replace(view.photodiode, fov_deg=view.photodiode.fov_deg - 3)
    power = received_power(view.leds, inner, sensor.rotation, sensor.position, rows)
    silent = np.array([view.reading(row) is None for row in rows])
    weakest = min(reading.rss for reading in heard) / max(reading.rss for reading in heard)
    return int((silent & (power > 0.3 * weakest * power.max())).sum())


def _slot_sender(view: View) -> tuple[int, int] | None:
    """Under `tdm`: (row, blob) of the one lamp that shows stripes and the LED whose slot it was then."""
    signal, blobs = view.site.signal, view.epoch.blobs
    striped = [blob for blob in view.unnamed if blobs[blob].striped]
    if signal.scheme != "tdm" or len(striped) != 1:
        return None
    delay = float(view.camera.readout_delays(view.pixels[striped[0]]))
    cycle = signal.cycle_duration
    senders = [
        row
        for row, reading in view.by_row.items()
        if 0 < reading.duration < 1.5 * signal.slot_duration
        and abs(math.remainder((view.epoch.t - reading.t) / SECOND + delay, cycle))
        < 0.4 * signal.slot_duration
    ]
    return (senders[0], striped[0]) if len(senders) == 1 else None


def _could_be_chance(view: View, labelling: Labelling, unknowns: int, rss_used: int, rss_heard: int) -> bool:
    """Whether stray blobs are expected to give a fit this good. The more blobs, the more must agree."""
    plain = sum(blob in view.unnamed for blob in labelling.values())
    if not plain:
        return False
    spare_coordinates = max(2 * count_seen(labelling) - unknowns, 0)
    ratios = max(rss_used - 1, 0) if rss_used == rss_heard or spare_coordinates else 0
    tries = math.perm(len(view.unnamed), plain) - math.factorial(plain)
    chance = _CHANCE_PER_COORDINATE**spare_coordinates * min(1.0, 2 * view.photodiode.rss_sigma) ** ratios
    return spare_coordinates + ratios < 2 or tries * chance > _MAX_CHANCE_FITS
