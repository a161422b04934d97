"""Adds to a refusal what was wrong with the measurements before they reached the solver."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

from vlp_localizer.association.view import Labelling, View
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.options import Options
from vlp_localizer.model.result import Result
from vlp_localizer.model.types import Array
from vlp_localizer.model.words import name_some

_BLACK, _WHITE = 25, 230


def with_causes(fix: Fix, view: View, labelling: Labelling) -> Fix:
    return replace(
        fix, detail="; ".join([fix.detail, *_of_ids(view), *_of_values(view), *_of_blobs(view, labelling)])
    )


def without_lamps(result: Result, picture: Array, options: Options) -> Result:
    """Says why a picture has no blobs. A blinded camera's RSS counts only if the tilt is known."""
    sample = picture[::4, ::4]
    if sample.min() > _WHITE:
        fault = "the picture is white: shorten the exposure"
    elif sample.max() < _BLACK:
        fault = "the picture is black: check the lights, the lens cap and the exposure"
    else:
        fault = "the picture shows no lamp"
    fix = result.fix
    if fix.status is Status.BAD_INPUT or (
        fix.ok and (options.level or result.odometry or options.method == "rssr")
    ):
        return result
    fix = Fix(fix.t, Status.TOO_FEW_LEDS, fault) if fix.ok else replace(fix, detail=f"{fault}; {fix.detail}")
    return replace(result, own_fix=fix, pose=fix if result.pose is result.fix else result.pose)


def _of_ids(view: View) -> Iterator[str]:
    absent = view.unknown - view.site.by_id.keys()
    if absent:
        yield f"unknown LED id {name_some(sorted(absent))}: not in the site file"
    if unusable := view.unknown - absent:
        yield f"LED {name_some(sorted(unusable))} is disabled or has no position in the site file"
    named = Counter(blob.led for blob in view.epoch.blobs if blob.led is not None)
    if twice := [led for led, count in named.items() if count > 1]:
        yield f"LED {name_some(sorted(twice))} appears more than once"


def _of_values(view: View) -> Iterator[str]:
    readings, floor = view.epoch.readings, view.photodiode.min_rss
    if unusable := sum(not floor < reading.rss < math.inf for reading in readings):
        yield f"{unusable} RSS values are NaN, infinite or not above {floor:g}, and are ignored"
    if clipped := sum(reading.clipped for reading in readings):
        yield f"{clipped} RSS values are clipped: lower the photodiode's gain"
    if unusable := sum(not math.isfinite(blob.u + blob.v) for blob in view.epoch.blobs):
        yield f"{unusable} pixels are NaN or infinite, and are ignored"


def _of_blobs(view: View, labelling: Labelling) -> Iterator[str]:
    taken = set(labelling.values())
    left = [view.epoch.blobs[blob] for blob in view.unnamed if blob not in taken]
    foreign = [round(blob.rate_hz) for blob in left if blob.rate_hz is not None]
    scheme = view.site.signal.scheme
    if foreign and scheme == "tones":
        rates = name_some(sorted(foreign))
        yield f"stripes of {rates} Hz match no tone of the site: check tone_hz and row_rate_hz"
    elif left and scheme in ("tones", "codes") and not view.named and any(blob.size for blob in left):
        if view.camera.row_rate_hz is None:
            yield "stripes are not read, because the receiver file has no row_rate_hz"
        else:
            yield f"{len(left)} blobs show no stripes: turn auto-exposure off and shorten the exposure"
    elif left and not view.named and not (view.by_row or view.by_channel):
        yield f"{len(left)} plain blobs can be identified only with RSS or an initial pose"
    elif left and not view.named:
        heard = len(view.by_row) + len(view.by_channel)
        yield f"{len(left)} plain blobs match no arrangement of the {heard} LEDs that the photodiode hears"
    if shared := sum(len(rows) > 1 and blob not in taken for blob, rows in view.named.items()):
        yield f"{shared} blobs could each be one of several LEDs"
