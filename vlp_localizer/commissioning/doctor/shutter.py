"""The rolling shutter's direction and rate. A wrong one hides the ids, so the input is then read again."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from vlp_localizer.commissioning.calibrate.recording import Recording
from vlp_localizer.commissioning.calibrate.row_rate import reread_at_true_rate
from vlp_localizer.commissioning.calibrate.selection import covariances
from vlp_localizer.commissioning.doctor.chart import Chart
from vlp_localizer.commissioning.least_squares import Model
from vlp_localizer.model.measurements import Blob
from vlp_localizer.model.receiver import READOUTS, Camera, Receiver
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array
from vlp_localizer.vision.detector import Detector

_FEWEST_BLOBS = 2
_CLEARLY_MORE = 3
_BACKWARDS = -0.5
"""A share of the stated row time. Pictures without any skew give 0, and a reversed readout -1."""
_CERTAIN_SIGMAS = 5.0


def check_shutter(
    chart: Chart, recording: Recording, site: Site, read: Callable[[Receiver], Recording]
) -> Recording:
    """Gives the recording as it reads with the `readout` and `row_rate_hz` that the stripes show."""
    camera, notices = recording.receiver.camera, recording.notices
    if camera is None or camera.row_rate_hz is None or not site.channels:
        return recording
    # Where most pictures name a lamp, the other readouts are not worth trying.
    named = sum(any(map(_is_named, frame.blobs)) for frame in recording.frames)
    if 2 * named <= len(recording.frames):
        readout = _shown_readout(recording.pictures, site, camera)
        if readout != camera.readout:
            _readout_fault(chart, "the stripes show", readout, either_way=site.signal.scheme == "tones")
            recording = read(replace(recording.receiver, camera=replace(camera, readout=readout)))
    recording = reread_at_true_rate(recording, site, read)
    assert recording.receiver.camera is not None
    if (shown := recording.receiver.camera.row_rate_hz) != camera.row_rate_hz:
        problem = (
            f"The stripes show a row rate of {shown:.0f} Hz, "
            f"and the receiver file says {camera.row_rate_hz:.0f} Hz"
        )
        chart.fault("wrong_row_rate", problem, "Correct row_rate_hz; `vlp calibrate` does")
    # A second reading has the lens and mount filled in, and so no longer notices that TF lacks one.
    return replace(recording, notices=notices)


def check_direction(chart: Chart, model: Model, camera: Camera) -> None:
    """A tone's stripes are the same from either end, but a moving camera's pictures are skewed one way."""
    share = 1 + float(model["readout"][0, 0])
    if share < _BACKWARDS and -share > _CERTAIN_SIGMAS * np.sqrt(covariances(model, "readout")[0].item()):
        chart.faults = [fault for fault in chart.faults if fault.kind != "wrong_readout"]
        _readout_fault(chart, "the motion shows", _reversed(camera.readout))


def _shown_readout(pictures: Sequence[Array], site: Site, camera: Camera) -> str:
    """The one that names clearly more lamps than the camera's own, or failing that shows more stripes."""
    blobs = {
        readout: [
            blob
            for picture in pictures
            for blob in Detector(site, replace(camera, readout=readout)).detect(picture, 0)
        ]
        for readout in READOUTS
    }
    for telling in (_is_named, lambda blob: blob.striped):
        counts = {readout: sum(map(telling, own)) for readout, own in blobs.items()}
        best = max(counts, key=counts.__getitem__)
        if counts[best] >= max(_FEWEST_BLOBS, _CLEARLY_MORE * counts[camera.readout]):
            return best
    return camera.readout


def _is_named(blob: Blob) -> bool:
    return len(blob.channels) == 1


def _reversed(readout: str) -> str:
    return readout.removesuffix("_reversed") if readout.endswith("_reversed") else f"{readout}_reversed"


def _readout_fault(chart: Chart, evidence: str, readout: str, either_way: bool = False) -> None:
    remedy = f"Set `readout: {readout}` in the receiver file"
    if either_way:
        remedy += f". Tones read as well with {_reversed(readout)}; a drive with turns tells the two apart"
    chart.fault("wrong_readout", f"The camera's `readout` is wrong: {evidence} that it is {readout}", remedy)
