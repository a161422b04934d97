"""What a user should know about a layout and its signals before putting up the lamps."""

from __future__ import annotations

import numpy as np

from vlp_localizer.commissioning.plan.ambiguity import Ambiguity
from vlp_localizer.commissioning.plan.coverage import Coverage
from vlp_localizer.commissioning.plan.reuse import channel_indices, look_alikes, nearest_sharers
from vlp_localizer.commissioning.signal_checks import Finding
from vlp_localizer.model import rotations
from vlp_localizer.model.fix import Status
from vlp_localizer.model.options import Options
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import LedMap, Site
from vlp_localizer.model.words import led_list, name_some

_SAME_PLACE = 0.05
"""Metres within which a turned LED passes for another, and an LED is on a line."""
_TURNS_DEG = (60, 90, 120, 180)
_OR_TILT = "or use --level or odometry"
_WORTH_SAYING = 0.02
"""Share of the floor."""


def layout_findings(site: Site, coverage: Coverage, places: Ambiguity | None) -> list[Finding]:
    leds, findings = site.map, []
    in_rows, ambiguous = coverage.in_a_row.mean(), coverage.share(Status.AMBIGUOUS)
    if _on_one_line(leds) or in_rows > _WORTH_SAYING:
        where = "all the LEDs" if _on_one_line(leds) else f"on {in_rows:.0%} of the floor the LEDs in view"
        text = f"{where} are collinear, which leaves the roll about their line open; stagger them, {_OR_TILT}"
        findings.append(Finding("collinear", text))
    if places and places.ambiguous.any():
        alike = leds.ids[places.ambiguous].tolist()
        text = (
            f"the ceiling around {len(alike)} of {len(leds)} lamps looks the same elsewhere, so a robot that "
            "starts there needs an initial pose or a longer drive"
        )
        if len(places.beacons):
            text += f"; --place-beacons gives a signal to {led_list(leds.ids[places.beacons].tolist())}"
        findings.append(Finding("ambiguous_ceiling", text, tuple(alike)))
    if not places and (turn := _symmetry(leds)) is not None:
        told = "labelled RSS tells" if site.signal.scheme == "none" else "the LEDs' signals tell"
        text = (
            f"the layout is symmetric under a turn of {turn} degrees, so only {told} those poses apart; "
            "move an LED off the pattern to be safe"
        )
        findings.append(Finding("symmetric", text))
    if ambiguous > _WORTH_SAYING:
        text = f"on {ambiguous:.0%} of the floor several poses fit alike; add LEDs, {_OR_TILT}"
        findings.append(Finding("ambiguous", text))
    if coverage.share(Status.TOO_FEW_LEDS) > _WORTH_SAYING:
        text = (
            f"{coverage.share(Status.TOO_FEW_LEDS):.0%} of the floor has too few LEDs for a fix; "
            "add LEDs or widen the view, or let odometry carry the pose across"
        )
        findings.append(Finding("too_few_leds", text))
    return findings


def _on_one_line(leds: LedMap) -> bool:
    centred = leds.positions - leds.positions.mean(0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    return (
        len(leds) > 2 and np.linalg.norm(centred - np.outer(centred @ axis, axis), axis=1).max() < _SAME_PLACE
    )


def _symmetry(leds: LedMap) -> int | None:
    """The least turn about the vertical that puts every LED where another was."""
    middle = leds.positions.mean(0)
    for turn in _TURNS_DEG if len(leds) > 2 else ():
        turned = (leds.positions - middle) @ rotations.about_z(np.radians(turn)) + middle
        if leds.tree.query(turned)[0].max() < _SAME_PLACE:
            return turn
    return None


def reuse_findings(site: Site, receiver: Receiver, reach: float) -> list[Finding]:
    """`reach` is how far along the floor an LED can be sensed."""
    leds, scheme, findings = site.map, site.signal.scheme, []
    if scheme == "none":
        return []
    points, channels = leds.positions[:, :2], channel_indices(leds)
    gaps = nearest_sharers(points, channels)
    near = leds.ids[gaps < 2 * reach - 1e-6].tolist()
    if near and receiver.photodiode is not None:
        remedy = "add slots" if scheme == "tdm" else "narrow the photodiode's view, or use tdm"
        text = (
            f"LEDs {name_some(near)} share channels as near as {gaps.min():.1f} m, and under "
            f"{2 * reach:.1f} m both can be heard at once, which spoils their RSS; {remedy}"
        )
        findings.append(Finding("reuse_near", text, tuple(near)))
    alike = leds.ids[look_alikes(points, channels)].tolist() if scheme != "tdm" else []
    if alike:
        text = (
            f"LEDs {name_some(alike)} have the same channels around them as another LED, so a robot that "
            "starts there needs more LEDs in view or an initial pose; use more channels, or --reassign"
        )
        findings.append(Finding("look_alikes", text, tuple(alike)))
    return findings


def receiver_findings(site: Site, receiver: Receiver, sample_rate: float | None) -> list[Finding]:
    signal, findings = site.signal, []
    striped = receiver.camera is not None and receiver.camera.row_rate_hz is not None
    if receiver.photodiode is None and not striped and site.channels:
        text = "nothing names the LEDs: their signals take a photodiode, or a camera with row_rate_hz"
        findings.append(Finding("unidentified", text))
    if receiver.photodiode is not None and signal.scheme == "tones" and site.channels and sample_rate is None:
        findings.append(
            Finding("aliases_unchecked", "give --sample-rate to keep the photodiode's aliases off the tones")
        )
    if signal.scheme == "tdm" and signal.cycle_duration > Options.max_rss_age:
        text = (
            f"a tdm cycle takes {signal.cycle_duration:.2g} s, and RSS is stale after "
            f"{Options.max_rss_age:g} s; raise chip_rate_hz, or use fewer slots or packets"
        )
        findings.append(Finding("cycle_long", text))
    return findings
