"""Which sensor's stamps are off. Of three clocks, the one that disagrees with the other two is named."""

from __future__ import annotations

import numpy as np

from vlp_localizer.commissioning.calibrate.recording import Recording
from vlp_localizer.commissioning.calibrate.track import apparent_lag
from vlp_localizer.commissioning.doctor.chart import Chart
from vlp_localizer.model.types import nanoseconds

CAMERA_LIMIT, _PHOTODIODE_LIMIT = 0.06, 0.1
"""Seconds of delay that are worth an alarm."""
_FAR_APART = 2.0
"""Seconds. Nearer clocks are compared by the motion."""
_REMEDY = (
    "Stamp each measurement when it is taken, give every node the same use_sim_time and synchronize the "
    "computers. For a fixed delay, add {:+.2f} to the {} time_offset, as `vlp calibrate` does"
)


def check_spans(chart: Chart, recording: Recording) -> None:
    """Streams that do not even overlap."""
    camera, photodiode = recording.receiver.camera, recording.receiver.photodiode
    if camera is None or not recording.frames:
        return
    pictures = np.array([frame.t for frame in recording.frames]) + nanoseconds(camera.time_offset)
    streams = {} if recording.odometry is None else {"odometry_clock": recording.odometry.stamps}
    if photodiode is not None and recording.rss:
        streams["rss_clock"] = np.array([e.t for e in recording.rss]) + nanoseconds(photodiode.time_offset)
    for clock, stamps in streams.items():
        lag = apparent_lag(stamps, pictures)
        if abs(lag) > _FAR_APART and (stamps[0] > pictures[-1] or stamps[-1] < pictures[0]):
            note_lag(chart, recording, clock, lag)


def note_lag(chart: Chart, recording: Recording, clock: str, lag: float) -> None:
    """`lag` seconds, added to the stamps of this stream, bring it to the camera's clock."""
    chart.checked.add(clock)
    chart.lags[clock] = lag
    chart.faults = [fault for fault in chart.faults if fault.kind != "clocks_apart"]

    def fault(problem: str, change: float, whose: str, topic: str | None) -> None:
        chart.fault(
            "clocks_apart", f"The clocks are apart: {problem}", _REMEDY.format(change, whose), (), topic
        )

    late, heard = chart.lags.get("odometry_clock", 0.0), chart.lags.get("rss_clock")
    if abs(late) > CAMERA_LIMIT:
        odometry = f"the odometry's stamps are {_apart(late)}"
        if heard is not None and abs(heard) < min(_PHOTODIODE_LIMIT, abs(heard - late)):
            problem = f"{odometry} the camera's and the photodiode's, which agree"
            fault(problem, -late, "camera's and the photodiode's", recording.odometry_topic)
            return
        problem = f"the camera stamps its pictures {abs(late):.2f} s {'late' if late > 0 else 'early'}"
        fault(f"{problem}, so {odometry} them", -late, "camera's", recording.topics.get("image"))
    if heard is not None and abs(heard - late) > _PHOTODIODE_LIMIT + 0.05 * abs(late):
        other = (
            "odometry's" if "odometry_clock" in chart.lags else "camera's (only odometry tells which is off)"
        )
        problem = f"the photodiode's stamps are {_apart(heard - late)} the {other}"
        fault(problem, heard - late, "photodiode's", recording.rss_topic)


def _apart(lag: float) -> str:
    return f"{abs(lag):.2f} s {'behind' if lag > 0 else 'ahead of'}"
