"""The order of the checks. An earlier fault is mended, or stops the checks that it would mislead."""

from __future__ import annotations

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np

from vlp_localizer.commissioning.calibrate.quiet import each_warning_once, without_replay_warnings
from vlp_localizer.commissioning.calibrate.recording import Progress, Recording, read_recording
from vlp_localizer.commissioning.calibrate.track import Track
from vlp_localizer.commissioning.doctor import clocks, layout, streams
from vlp_localizer.commissioning.doctor.chart import Chart
from vlp_localizer.commissioning.doctor.geometry import check_geometry, measured_scale
from vlp_localizer.commissioning.doctor.lamps import check_dark
from vlp_localizer.commissioning.doctor.lens import check_height
from vlp_localizer.commissioning.doctor.light import check_light
from vlp_localizer.commissioning.doctor.photodiode_only import check_photodiode_only
from vlp_localizer.commissioning.doctor.pictures import blobs_by_led, check_grey_levels, check_stripes
from vlp_localizer.commissioning.doctor.shutter import check_shutter
from vlp_localizer.commissioning.doctor.signals import check_signals
from vlp_localizer.commissioning.signal_checks import photodiode_clashes
from vlp_localizer.formats.bag_reader import is_bag
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import InputError
from vlp_localizer.replay.sources import Sources

_MOST_FRAMES = 1500
_OF_MAP = ("ids", "positions", "mirror", "units")
_OF_CAMERA = ("exposure", "stripes", "lens", "height", "mount", "odometry_clock")
_OF_PHOTODIODE = ("clipping", "brightness", "photodiode", "rss_clock")


def diagnose_input(
    paths: Sequence[Path],
    site: Site,
    receiver: Receiver,
    sources: Sources,
    height: float | None,
    progress: Progress,
) -> Chart:
    """Of a bag, pictures or tables."""
    chart, sample_rate = Chart(), None
    from_bag = len(paths) == 1 and paths[0].exists() and is_bag(paths[0])

    def read(believed: Receiver) -> Recording:
        return read_recording(paths, site, believed, sources, progress)

    # What the replay of a bag would warn of goes on the chart.
    with each_warning_once(), without_replay_warnings(from_bag):
        if from_bag:
            usable, sample_rate = streams.check_bag(chart, paths[0], receiver, sources)
            if not usable or any(r.kind == "sample_rate_low" for r in photodiode_clashes(site, sample_rate)):
                return diagnose(Recording(receiver), site, height, sample_rate, chart)
        stated = read(receiver)
        if not (stated.frames or stated.rss or stated.topics or stated.refusals):
            raise InputError(f"{paths[0]}: it holds no measurements for the sensors of the receiver file")
        recording = check_shutter(chart, stated, site, read)
    return diagnose(recording, site, height, sample_rate, chart)


def diagnose(
    recording: Recording,
    site: Site,
    height: float | None = None,
    sample_rate: float | None = None,
    chart: Chart | None = None,
) -> Chart:
    """`height` is the base's known z. `chart` holds what reading the recording has found already."""
    chart = chart or Chart()
    streams.check_streams(chart, recording, site)
    clocks.check_spans(chart, recording)
    check_grey_levels(chart, recording)
    check_signals(chart, recording, site, sample_rate)
    recording = streams.mended(chart, recording)
    if len(recording.frames) > _MOST_FRAMES:
        chart.advice.append(f"Poses were examined in the first {_MOST_FRAMES} pictures only")
    recording = replace(recording, frames=recording.frames[:_MOST_FRAMES])
    if chart.has("clipped_photodiode", "nothing_heard", "sample_rate_low"):
        chart.skip("the photodiode must work first", *_OF_PHOTODIODE)
        recording = replace(recording, rss=())
    unit = layout.apparent_unit(site)
    scale = _examine(trial := deepcopy(chart), recording, layout.scaled(site, 1 / unit), height)
    if unit == 1 and (scale is None or abs(scale - 1) < layout.WRONG_SCALE):
        chart = trial
        chart.checked |= set() if scale is None else {"units"}
    elif sure := layout.units_fault(chart, site, scale and scale * unit):
        _examine(chart, recording, layout.scaled(site, 1 / sure), height)
    else:
        chart.stopped = "the units must be right first"
    _skip_the_rest(chart, recording)
    streams.tell_other_notices(chart, recording)
    return chart


def _skip_the_rest(chart: Chart, recording: Recording) -> None:
    why = chart.stopped
    if recording.receiver.camera is not None:
        usual = "the pictures give no pose" if recording.frames else "there are no pixels"
        chart.skip(why or usual, *_OF_CAMERA)
    if recording.receiver.photodiode is not None:
        usual = "it takes RSS at the camera's poses" if recording.rss else "there is no RSS"
        chart.skip(why or usual, *_OF_PHOTODIODE)
    chart.skip(why or "it takes a camera that sees three LEDs, or a drive with odometry", *_OF_MAP)


def _examine(chart: Chart, recording: Recording, site: Site, height: float | None) -> float | None:
    """The checks that need poses. Gives the site's units in a metre of the odometry, if that shows."""
    if not recording.frames:
        return check_photodiode_only(chart, recording, site, height) if recording.rss else None
    site, sightings = layout.check_layout(chart, recording, site)
    site, found = check_geometry(chart, recording, site, sightings)
    if found is None or (not chart.faults and layout.mostly_unexplained(sightings, site, recording.receiver)):
        check_stripes(chart, recording, site, None)
        if not chart.faults:
            _no_pose_fault(chart, recording, int(np.median(sightings.seen.sum(1))))
        return None
    track = found.track()
    blobs_of = blobs_by_led(recording, site, track if len(track.poses) else Track(found.poses))
    check_stripes(chart, recording, site, blobs_of)
    if not len(track.poses):
        return None
    before = len(chart.faults)
    light = (
        check_light(chart, recording, site, track)
        if recording.rss and not chart.has("clashing_tones")
        else None
    )
    if check_height(chart, found, site, light, height):
        # A wrong focal length makes every beam look wrong.
        chart.faults[before:] = [f for f in chart.faults[before:] if f.kind != "uncalibrated_rss"]
    if not chart.has("exposure_too_long", "too_few_stripes", "clashing_tones") and sightings.seen.any():
        plain = (led for led in blobs_of if site.map.steady[site.map.row_of[led]])
        check_dark(chart, recording, site, track, {*site.map.ids[found.rows].tolist(), *plain})
    return measured_scale(found)


def _no_pose_fault(chart: Chart, recording: Recording, identified: int) -> None:
    blobs = int(np.median([len(frame.blobs) for frame in recording.frames]))
    problem = f"The usual picture gives no pose: it has {blobs} blobs, of which {identified} are identified"
    if identified >= 3:
        chart.fault("no_pose", problem, "Check the LEDs' ids and positions, and the camera's calibration")
    elif blobs < 3 or identified:
        chart.fault(
            "too_few_leds",
            problem,
            "Record where three LEDs are in view, or two with odometry; `vlp plan` shows where",
        )
    else:
        remedy = "Where lamps look alike, give --initial-pose. Otherwise check the site's signals and gains"
        chart.fault("no_pose", problem, f"{remedy}, and the photodiode's ids and clock")
