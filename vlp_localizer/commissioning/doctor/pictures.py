"""Exposure and stripes, from what the detector made of the pictures."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from itertools import chain

import numpy as np

from vlp_localizer.commissioning import signal_checks
from vlp_localizer.commissioning.calibrate.recording import Recording
from vlp_localizer.commissioning.calibrate.track import Track
from vlp_localizer.commissioning.doctor.chart import Chart
from vlp_localizer.model.measurements import Blob
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.sight import in_view
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import nanoseconds
from vlp_localizer.model.words import led_list, name_some

_BLACK, _WHITE = 25, 230
_MATCH = 0.03
"""Radians within which a blob is the LED that is expected there."""
_MOST_IN_VIEW = 64
_FAINT = 0.3
"""Contrast of stripes whose exposure spans most of a period."""
_MOSTLY = 0.7
_UNREADABLE_PERIODS = 2.0
_OTHER_TONE = 0.07
_MORE_STRIPES = (
    "Use faster signals, larger lamps, a longer lens or a slower readout; `vlp plan` counts stripes"
)


def check_grey_levels(chart: Chart, recording: Recording) -> None:
    if not recording.greys:
        return
    usual, brightest = np.array(recording.greys).T
    topic, blobs = recording.topics.get("image"), any(frame.blobs for frame in recording.frames)
    chart.checked.add("exposure")
    if np.mean(usual > _WHITE) > _MOSTLY:
        remedy = "Turn auto-exposure off, and shorten the exposure until only the lamps are bright"
        chart.fault(
            "exposure_too_long", "The pictures are white: the exposure is too long", remedy, topic=topic
        )
    elif not blobs:
        what = "are black" if np.mean(brightest < _BLACK) > _MOSTLY else "show no lamp"
        remedy = "Check the lights, the lens cap, the camera's gain and that it looks at the ceiling"
        chart.fault("nothing_seen", f"The pictures {what}", remedy, topic=topic)


def check_stripes(
    chart: Chart, recording: Recording, site: Site, blobs_of: dict[int, list[Blob]] | None
) -> None:
    """LED by LED where poses tell which blobs are whose, and otherwise for all the blobs together."""
    camera, blobs = recording.receiver.camera, [blob for frame in recording.frames for blob in frame.blobs]
    if camera is None or chart.has("exposure_too_long", "nothing_seen"):
        return
    steady = {led.id for led in site.leds if led.steady}
    if site.map.steady.all():
        chart.skip("the site's LEDs send no signal to the camera", "exposure", "stripes")
    elif not any(blob.size for blob in blobs):
        chart.skip("it takes pictures", "exposure", "stripes")
    elif camera.row_rate_hz is None:
        chart.skip("the receiver file has no row_rate_hz, so stripes are not read", "stripes")
        if blobs_of is None and not recording.rss:
            problem = "The receiver file has no row_rate_hz, so no stripes are read and no lamp is named"
            chart.fault(
                "wrong_row_rate", problem, "Give row_rate_hz: the rows of a picture over its readout time"
            )
    elif steady and blobs_of is None:
        chart.skip("it takes poses to tell the steady lamps from the others", "stripes")
    else:
        chart.checked |= {"exposure", "stripes"}
        sending = {led: own for led, own in (blobs_of or {}).items() if led not in steady}
        if site.signal.scheme == "tdm":
            _judge_slots(chart, site, camera, list(chain(*sending.values())) if steady else blobs)
        elif blobs_of is not None:
            _judge(chart, site, camera, sending)
        else:
            _judge_together(chart, recording, site, camera)


def blobs_by_led(recording: Recording, site: Site, track: Track) -> dict[int, list[Blob]]:
    """The whole blobs that lie where the poses put each LED."""
    camera = recording.receiver.camera
    assert camera is not None and camera.lens is not None
    frames, found = {f.t + nanoseconds(camera.time_offset): f for f in recording.frames}, defaultdict(list)
    poses, rows = track.poses, site.map.nearest(track.poses.positions, _MOST_IN_VIEW)
    pixels = camera.lens.project(in_view(site.map.positions[rows], poses.rotations, poses.positions))
    for t, expected, ids in zip(poses.stamps.tolist(), pixels, site.map.ids[rows]):
        for blob in frames[t].blobs:
            misses = np.nan_to_num(np.hypot(*(expected - (blob.u, blob.v)).T), nan=np.inf)
            whole = camera.lens.contains(np.array([blob.u, blob.v]), blob.size)
            if misses.min() < _MATCH * camera.lens.fx and whole:
                found[int(ids[misses.argmin()])].append(blob)
    return {led: blobs for led, blobs in found.items() if len(blobs) >= min(5, len(poses))}


def _judge(chart: Chart, site: Site, camera: Camera, blobs_of: dict[int, list[Blob]]) -> None:
    few, blurred, other_tones = {}, [], {}
    for led, blobs in ((site.by_id[led_id], blobs) for led_id, blobs in blobs_of.items()):
        periods, striped = _periods(site, led, camera, blobs), [blob for blob in blobs if blob.striped]
        named = np.mean([blob.led == led.id or site.channel_of(led) in blob.channels[:1] for blob in blobs])
        needed = signal_checks.periods_needed(site, led)
        if periods < _UNREADABLE_PERIODS or (periods < needed and named < _MOSTLY):
            few[led.id] = periods
        elif len(striped) < len(blobs) / 2 or np.median([blob.contrast for blob in striped]) < _FAINT:
            blurred.append(led.id)
        elif site.signal.scheme == "tones" and named < 1 - _MOSTLY and not chart.blames(led.id):
            other_tones[led.id] = float(np.median([blob.rate_hz or 0.0 for blob in striped]))
    _check_tones(chart, site, other_tones)
    if few:
        problem = f"Too few stripes: {led_list(few)} can show only {min(few.values()):.1f} periods"
        chart.fault("too_few_stripes", problem, _MORE_STRIPES, few)
    if len(blurred) == 1 and len(blobs_of) > 2 and not _is_fastest(site, blurred[0], blobs_of):
        problem = f"LED {blurred[0]} shines without stripes, while faster signals show theirs"
        chart.fault("not_modulated", problem, "Check that lamp's driver", blurred)
    elif blurred:
        _exposure_fault(chart, site, f"the stripes of {led_list(blurred)} are faint or gone", blurred)


def _judge_together(chart: Chart, recording: Recording, site: Site, camera: Camera) -> None:
    """Some blobs are other lights, so only the most lamp-like of each picture speak."""
    likeliest = [blob for frame in recording.frames for blob in frame.blobs[:3]]
    striped = [blob for blob in likeliest if blob.striped]
    named = np.mean([blob.led is not None or len(blob.channels) == 1 for blob in likeliest])
    leds = [site.by_id[led] for led in site.map.ids.tolist()]
    periods = float(np.median([_periods(site, led, camera, striped or likeliest) for led in leds[:50]]))
    faint = bool(striped) and np.median([blob.contrast for blob in striped]) < _FAINT
    needed = signal_checks.periods_needed(site, leds[0])
    if periods < _UNREADABLE_PERIODS or (periods < needed and named < _MOSTLY and not faint):
        problem = f"Too few stripes: a lamp shows about {periods:.1f} periods, and it takes about {needed:g}"
        chart.fault("too_few_stripes", problem, _MORE_STRIPES)
    elif faint or len(striped) < len(likeliest) / 3:
        _exposure_fault(chart, site, "the lamps are large enough, but their stripes are faint or gone", ())
    elif named < 1 - _MOSTLY:
        problem = "The lamps show stripes, but not the site's signals"
        chart.fault("wrong_signal", problem, "Check row_rate_hz, and the site's signals against the drivers")


def _judge_slots(chart: Chart, site: Site, camera: Camera, blobs: Sequence[Blob]) -> None:
    """A lamp has stripes only in its slot, and small lamps need none: the photodiode names them."""
    led = next(led for led in site.leds if not led.steady)
    large = [blob for blob in blobs if _periods(site, led, camera, [blob]) > 2 * signal_checks.MIN_STRIPES]
    if len(large) > 10 * (site.signal.slots or 1) and not any(blob.striped for blob in large):
        _exposure_fault(chart, site, "no lamp ever shows stripes, though many are large enough", ())


def _periods(site: Site, led: Led, camera: Camera, blobs: Sequence[Blob]) -> float:
    assert camera.row_rate_hz is not None
    rows = float(np.median([blob.size for blob in blobs]))
    return rows * (signal_checks.stripe_rate(site, led) or 0.0) / 2 / camera.row_rate_hz


def _is_fastest(site: Site, led: int, among: dict[int, list[Blob]]) -> bool:
    return site.signal.scheme == "tones" and led == max(
        among, key=lambda other: site.by_id[other].tone_hz or 0
    )


def _check_tones(chart: Chart, site: Site, shown: dict[int, float]) -> None:
    """`shown` maps the ids of LEDs to the hertz of their stripes."""
    wrong = {
        led: f"LED {led} shows about {hertz:.0f} Hz for {stated:g} Hz"
        for led, hertz in sorted(shown.items())
        if hertz and (stated := site.by_id[led].tone_hz) and abs(hertz / stated - 1) > _OTHER_TONE
    }
    if wrong:
        problem = f"Tones differ from the site file's: {name_some(wrong.values())}"
        chart.fault("wrong_signal", problem, "Correct tone_hz, or the lamp's driver", wrong)


def _exposure_fault(chart: Chart, site: Site, evidence: str, leds: Sequence[int]) -> None:
    fastest = max(signal_checks.stripe_rate(site, led) or 1.0 for led in site.leds)
    remedy = (
        f"Turn auto-exposure off and shorten the exposure to {1e6 / fastest:.0f} us or less. "
        "If it is that short already, check that the lamps are modulated"
    )
    chart.fault("exposure_too_long", f"The exposure is too long: {evidence}", remedy, leds)
