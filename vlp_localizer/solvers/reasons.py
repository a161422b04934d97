"""Why an epoch has no pose, in words that say what to do. A cause is named when removing it cures the fit."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from vlp_localizer.model.fix import Status
from vlp_localizer.model.types import Array
from vlp_localizer.model.words import led_list
from vlp_localizer.solvers import ca_rssr, rssr
from vlp_localizer.solvers.hypotheses import Hypotheses, hypothesize
from vlp_localizer.solvers.problem import Problem
from vlp_localizer.solvers.solutions import Solutions
from vlp_localizer.solvers.starts import camera_starts
from vlp_localizer.solvers.verdict import MAX_RANGE

_LEVEL = "set `level` if the base is level"


def explain(problem: Problem, solutions: Solutions, index: int) -> str:
    """`problem` holds the one epoch that is at `index` of `solutions`."""
    status, by_rss = solutions.status[index], solutions.method[index] == "rssr"
    if status is Status.TOO_FEW_LEDS:
        return _too_few(problem, by_rss)
    ids = solutions.ids[index][problem.heard[0] if by_rss else problem.seen[0]]
    leds = led_list(ids.tolist())
    if status is Status.COLLINEAR:
        if by_rss or problem.rig.options.method == "ca-rssr":
            return f"{leds} are collinear, so either side of their line fits: add an LED off that line"
        return f"{leds} are collinear, so the roll about their line is open: {_LEVEL}, or add an LED off it"
    if status is Status.BAD_INPUT:
        return (
            f"{leds} would be over {MAX_RANGE:g} m away: the site's units must be metres, not millimetres, "
            "centimetres or inches. If they are, check the LEDs' ids and the focal length"
        )
    if status is Status.AMBIGUOUS:
        return _ambiguous(problem, solutions, index, leds)
    if by_rss:
        return (
            f"no position explains the RSS of {leds}: check their ids and gains (vlp calibrate), `height`, "
            "that nothing shades the photodiode, and that the base is level"
        )
    return _misfit(problem, leds)


def fits_mirrored(problem: Problem) -> Array:
    """(N,) whether all bearings fit the mirror image of the map."""
    mirrored = problem.copy()
    mirrored.positions[..., 0] *= -1
    mirrored.normals[..., 0] *= -1
    return np.isin(np.arange(len(problem)), _fitting_bearings(mirrored).epochs)


def _too_few(problem: Problem, by_rss: bool) -> str:
    seen, heard, options = int(problem.seen.sum()), int(problem.heard.sum()), problem.rig.options
    fewer = " (3 with `height`)" if options.height is None else ""
    if options.method == "ca-rssr":
        both = int((problem.seen & problem.heard).sum())
        return f"{_leds(both)} both seen and heard, {ca_rssr.needed(problem)} needed{fewer}"
    if by_rss and (heard or options.method == "rssr"):
        return f"{_leds(heard)} heard, {rssr.needed(problem)} needed{fewer}"
    if problem.up is not None:
        return f"{_leds(seen)} identified, 2 needed"
    besides = f"; {heard} heard would be used with `level`" if heard > max(seen, 2) else ""
    return f"{_leds(seen)} identified, 3 needed{besides}"


def _ambiguous(problem: Problem, solutions: Solutions, index: int, leds: str) -> str:
    remedies = ["bring another LED into view"]
    if problem.rig.options.height is None:
        remedies.append("give `height`")
    if solutions.method[index] != "rssr" and problem.up is None:
        remedies.append(_LEVEL)
    poses = solutions.candidates(index)
    if len(poses) < 2:
        return f"{leds} barely determine the position from here: {', or '.join(remedies)}"
    apart = max(float(np.linalg.norm(pose.position - poses[0].position)) for pose in poses)
    return f"{len(poses)} poses up to {apart:.2f} m apart fit {leds} alike: {', or '.join(remedies)}"


def _misfit(problem: Problem, leds: str) -> str:
    options = problem.rig.options
    if len(_fitting_bearings(problem).epochs):
        if not problem.heard.any() and not options.refine:
            return f"P3P alone is unreliable on {leds} from here: turn refinement on"
        if not options.refine or options.method == "ca-rssr":
            advice = "calibrate the gains (vlp calibrate), or use eca-rssr with refinement"
        else:
            advice = "check their ids and that none is shaded, calibrate the gains, or raise rss_sigma"
        return f"the RSS of {leds} contradicts their bearings: {advice}"
    any_height = replace(problem, rig=replace(problem.rig, options=replace(options, height=None)))
    free = replace(any_height, up=None)
    if fits_mirrored(problem)[0] or fits_mirrored(free)[0]:
        return (
            f"{leds} fit only from behind, above the ceiling: the LED map or the picture is mirrored "
            "(negate one axis; z points up), or two ids are swapped"
        )
    if options.height is not None and len((found := _fitting_bearings(any_height)).epochs):
        heights = problem.rig.base_poses(found.rotations, found.positions)[1][:, 2]
        z = heights[np.abs(heights - options.height).argmin()]
        return (
            f"{leds} put the base at z = {z:.3f} m, but `height` is {options.height:g}: check it, the "
            "camera's mount and focal length, and that the site's units are metres, not feet or inches"
        )
    if problem.up is not None and len((found := _fitting_bearings(free)).epochs):
        tilt = np.degrees(np.arccos(np.clip(found.rotations[:, 2] @ problem.up[0], -1, 1))).min()
        return (
            f"{leds} show a tilt {tilt:.1f} degrees from the one given: check their ids, the camera's mount "
            "and that the base is level, or raise tilt_sigma_deg"
        )
    return (
        f"no pose fits {leds}: check their ids and positions and the camera's calibration (vlp doctor), "
        "or raise position_sigma or pixel_sigma"
    )


def _fitting_bearings(problem: Problem) -> Hypotheses:
    bearings = problem.keeping(True, False)
    found = hypothesize(bearings, camera_starts(bearings))
    return found[found.passed]


def _leds(count: int) -> str:
    return "1 LED" if count == 1 else f"{count} LEDs"
