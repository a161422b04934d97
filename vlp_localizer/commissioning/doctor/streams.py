"""Checks that need no pose: topics, ids that the site lacks, clipping, and clocks that are far apart."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from vlp_localizer.commissioning.calibrate.glitches import without_glitches
from vlp_localizer.commissioning.calibrate.readings import repeated_extreme, rss_floor
from vlp_localizer.commissioning.calibrate.recording import Recording, named_leds
from vlp_localizer.commissioning.doctor.chart import Chart
from vlp_localizer.formats.bag_reader import BagReader, absolute_topic
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import InputError
from vlp_localizer.model.words import capitalized, led_list
from vlp_localizer.replay.sources import Sources
from vlp_localizer.replay.topics import ROLES, choose_topics

_CLIPPED_SHARE = 0.02
_REFUSED_SHARE = 0.05
_PERSISTENT = 0.2
"""Share of the epochs in which an unknown id is no misreading."""
_GLITCHES = {
    "odometry_jump": "Keep the odometry's node running, and let only one publish it",
    "frozen_camera": "Check the camera's driver and cable: it must not send an old picture under a new stamp",
}
_NOTICES = {
    "camera_info": ("wrong_calibration", "Keep the right one of the two, and correct or remove the other"),
    "odometry": (
        "bad_messages",
        "Correct the odometry's frames, or name them with --odom-frame and --base-frame",
    ),
    "tf": ("bad_messages", "Correct the node that publishes that transform"),
    "photodiode/rss": ("bad_messages", "Correct the photodiode's driver"),
}


def check_bag(chart: Chart, path: Path, receiver: Receiver, sources: Sources) -> tuple[bool, float | None]:
    """Whether the bag holds anything to examine, and the photodiode's sample rate if it holds samples."""
    chart.checked.add("topics")
    with BagReader(path) as bag:
        given = {role: absolute_topic(name) for role, name in sources.topics.items()}
        absent = {role: name for role, name in given.items() if name not in bag.topics_of(ROLES[role][0])}
        for role, name in absent.items():
            _topic_fault(chart, bag, role, [name])
        if absent:
            return False, None
        try:
            topics = choose_topics(bag, receiver, sources)
        except InputError as error:
            if "choose one of" in str(error):
                raise
            topics = {}
        for sensor, roles in ((receiver.camera, ("image",)), (receiver.photodiode, ("rss", "samples"))):
            if sensor is not None and not topics.keys() & set(roles):
                _topic_fault(chart, bag, roles[0], [ROLES[role][1][0] for role in roles])
        pictures = bag.topics_of(ROLES["image"][0])
        if receiver.camera is None and pictures:
            chart.advice.append(
                f"The pictures on {pictures[0]} are not used, so poses have no heading and are far rougher. "
                "Add a `camera` section to the receiver file; `camera: {}` takes it from CameraInfo and TF"
            )
        first = next(iter(bag.messages([topics["samples"]])), None) if "samples" in topics else None
    return bool(topics), first and float(first[2].sample_rate)


def _topic_fault(chart: Chart, bag: BagReader, role: str, names: list[str]) -> None:
    chart.fault(
        "missing_topic",
        f"The bag has no messages on {' or '.join(names)}. It has: {bag.listing()}",
        f"Start that sensor's driver and record it, or name its topic with --{role.replace('_', '-')}-topic",
        topic=names[0],
    )


def check_streams(chart: Chart, recording: Recording, site: Site) -> None:
    _check_messages(chart, recording)
    _check_ids(chart, recording, site)
    if not all(led.steady for led in site.leds):
        _check_rss(chart, recording)


def tell_other_notices(chart: Chart, recording: Recording) -> None:
    """Those of a bag's replay that no check has a word for, unless a fault may be their cause."""
    if not chart.faults:
        chart.advice += [
            capitalized(text) for subject, text in recording.notices.items() if subject != "mount"
        ]


def _check_messages(chart: Chart, recording: Recording) -> None:
    topics, refused = recording.topics, sum(recording.refusals.values())
    if refused > _REFUSED_SHARE * len(recording.frames):
        why = max(recording.refusals, key=lambda reason: recording.refusals[reason])
        if "not calibrated" in why and "camera_info" not in topics:
            topic = ROLES["camera_info"][1][0]
            problem = (
                f"The bag has no {topic} and the receiver file no intrinsics, so the camera is not calibrated"
            )
            chart.fault("missing_topic", problem, "Record that topic, or give `calibration`", topic=topic)
        else:
            problem = f"{refused} pictures cannot be used; {why}"
            chart.fault("bad_messages", problem, "Correct the camera's driver", topic=topics.get("image"))
    for subject, notice in recording.notices.items():
        if notice.startswith("TF does not join"):
            problem, _, remedy = notice.partition(". ")
            chart.fault("missing_topic", problem, remedy, topic="/tf_static")
        elif subject == "mount":
            # The file and TF disagree after every calibration. The motion tells whether the file is right.
            chart.advice.append(f"{capitalized(notice)}. Correct the robot's description to match")
        elif subject in _NOTICES:
            kind, remedy = _NOTICES[subject]
            role = "rss" if subject == "photodiode/rss" else subject
            chart.fault(kind, capitalized(notice), remedy, topic=topics.get(role))
    if topics and recording.odometry is None:
        chart.advice.append("The bag has no odometry on /tf or /odom: nav2 needs it, and so does tracking")


def _check_ids(chart: Chart, recording: Recording, site: Site) -> None:
    unknown = set()
    for epochs in (recording.frames, recording.rss):
        counts = Counter(led for e in epochs for led in named_leds(e))
        unknown |= {
            led
            for led, count in counts.items()
            if led is not None and led not in site.by_id and count > min(_PERSISTENT * len(epochs), 20)
        }
    if unknown:
        problem = f"The recording has {led_list(unknown)}, which the site file does not have"
        chart.fault("unknown_id", problem, "Correct the id, or add the LED with `vlp survey`", unknown)


def _check_rss(chart: Chart, recording: Recording) -> None:
    photodiode, topic = recording.receiver.photodiode, recording.rss_topic
    readings = [reading for epoch in recording.rss for reading in epoch.readings]
    if photodiode is None:
        return
    if not any(photodiode.min_rss < reading.rss < np.inf for reading in readings):
        if topic or readings:
            remedy = "Uncover it, and check its wiring, its sample rate and the site's signals"
            chart.fault("nothing_heard", "The photodiode hears no LED", remedy, topic=topic)
        return
    chart.checked.add("clipping")
    ceiling = repeated_extreme(recording.rss, highest=True)
    clipped = [reading for reading in readings if reading.clipped or reading.rss == ceiling]
    if len(clipped) > _CLIPPED_SHARE * len(readings) or ceiling is not None:
        chart.fault(
            "clipped_photodiode",
            f"The photodiode is clipped in {len(clipped) / len(readings):.0%} of its readings",
            "Lower the amplifier's gain, or shade it from daylight, until the brightest place fits the ADC",
            topic=topic,
        )


def mended(chart: Chart, recording: Recording) -> Recording:
    """Without what is no measurement: a floor of the RSS, jumps of the odometry and frozen pictures."""
    photodiode = recording.receiver.photodiode
    if photodiode is not None and (floor := rss_floor(recording.rss, photodiode)):
        problem = f"RSS is exactly {floor:g} again and again, which is a driver's way to say 'not heard'"
        chart.fault(
            "rss_floor", problem, f"Set min_rss: {floor:g} in the receiver file", (), recording.rss_topic
        )
        receiver = replace(recording.receiver, photodiode=replace(photodiode, min_rss=floor))
        recording = replace(recording, receiver=receiver)
    recording, glitches = without_glitches(recording)
    for kind, problem in glitches.items():
        topic = recording.topics.get("image") if kind == "frozen_camera" else recording.odometry_topic
        chart.fault(kind, capitalized(problem), _GLITCHES[kind], topic=topic)
    return recording
