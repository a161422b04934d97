"""What every robot has is no fault: an uneven floor, a ramp, a mount that is a little off. What some have
is named as itself, and no lamp or lens is blamed for it."""

from dataclasses import replace
from functools import cache

import pytest
from support.commissioning import RAMP, driven, hall, with_leds

from vlp_localizer.commissioning.doctor.diagnosis import diagnose
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.types import SECOND

CAMERA_ONLY = {"photodiode": None}


@cache
def sound():
    return hall(3, receiver=CAMERA_ONLY)


def only_fault(recording, site):
    (fault,) = diagnose(recording, site).faults
    return fault


@pytest.mark.parametrize("changes", [{}, {"world": RAMP, "receiver": {"camera": {"fx": 400}}}])
@pytest.mark.slow
def test_an_uneven_floor_is_healthy(changes):
    drive, recording = hall(4, 0.04, **changes)
    chart = diagnose(recording, drive.site, height=0.0)
    assert (
        chart.faults == []
        and {"positions", "height", "mount", "odometry_clock", "rss_clock"} <= chart.checked
    )
    assert any("stamped 0.04 s late" in note for note in chart.advice)


@pytest.mark.parametrize(
    ("delay", "words"), [(0.07, "0.07 s late"), (1, "1.00 s late"), (-1, "1.00 s early")]
)
@pytest.mark.slow
def test_a_delay_is_named_once_and_on_the_camera(delay, words):
    drive, recording = hall(5, delay, world=RAMP)
    fault = only_fault(recording, drive.site)
    assert fault.kind == "clocks_apart" and f"the camera stamps its pictures {words}" in fault.problem
    assert f"add {-delay:+.2f} to the camera's time_offset" in fault.remedy


def test_the_odometry_is_named_when_camera_and_photodiode_agree():
    drive, recording = hall(6)
    late = replace(recording.odometry, stamps=recording.odometry.stamps + SECOND // 2)
    fault = only_fault(replace(recording, odometry=late, topics={"odometry": "/odom"}), drive.site)
    assert fault.topic == "/odom" and "add +0.50 to the camera's and the photodiode's" in fault.remedy


def test_a_lamp_that_has_moved_is_still_named():
    drive, recording = sound()
    fault = only_fault(recording, with_leds(drive.site, position={3: (7.5, 1.1, 3.0)}))
    assert (fault.kind, fault.leds) == ("moved_lamp", (3,))


def test_a_mount_that_is_a_little_off_is_only_worth_a_word():
    drive, recording = driven(receiver=CAMERA_ONLY, camera={"rate_hz": 4})
    chart = diagnose(recording, drive.site)
    assert chart.faults == [] and any("a little off its mount" in note for note in chart.advice)


def test_a_frozen_camera():
    drive, recording = sound()
    frames = list(recording.frames)
    frames[20:30] = [replace(frames[19], t=frame.t) for frame in frames[20:30]]
    fault = only_fault(replace(recording, frames=frames), drive.site)
    assert fault.kind == "frozen_camera" and "10 pictures" in fault.problem


def test_pictures_may_repeat_at_rest():
    drive, recording = driven(route={"waypoints": [[2, 2], {"wait": 2}]}, receiver=CAMERA_ONLY)
    frames = [replace(recording.frames[0], t=frame.t) for frame in recording.frames]
    assert diagnose(replace(recording, frames=frames), drive.site).faults == []


@pytest.mark.parametrize("kind", ["restart after a pause", "jump", "pause"])
def test_odometry_that_jumps(kind):
    drive, recording = sound()
    odometry = recording.odometry
    half, pause = len(odometry) // 3, 0 if kind == "jump" else 60
    change = {"jump": Pose.planar(0.9, 0, 0), "pause": Pose()}.get(
        kind, odometry.pose(half + pause).inverse()
    )
    odometry = Trajectory.from_poses(
        (t, odometry.pose(n) if n < half else change @ odometry.pose(n))
        for n, t in enumerate(odometry.stamps.tolist())
        if not half <= n < half + pause
    )
    chart = diagnose(replace(recording, odometry=odometry), drive.site)
    assert [fault.kind for fault in chart.faults] == ["odometry_jump"] * (kind != "pause")
    assert {"positions", "odometry_clock"} <= chart.checked


@pytest.mark.parametrize(
    ("topic", "focal", "moving"),
    [("image_raw", 520, True), ("image_raw", 460, True), ("image_rect", 480, False)],
)
@pytest.mark.slow
def test_rectified_pictures_without_the_flag(topic, focal, moving):
    """Rectifying may change the focal length too."""
    true = {"fx": focal, "fy": focal, "distortion": {"model": "plumb_bob", "coefficients": [0] * 5}}
    route = {} if moving else {"waypoints": [[2, 2], {"wait": 2}]}
    drive, recording = driven(true_receiver={"camera": true}, receiver=CAMERA_ONLY, route=route, duration=7)
    fault = only_fault(replace(recording, frames=recording.frames[::2], topics={"image": topic}), drive.site)
    assert "lacks `rectified: true`" in fault.problem and (fault.leds, fault.topic) == ((), topic)


def test_a_steady_lamp_is_not_dark_to_a_photodiode():
    drive, recording = driven(receiver={"camera": None}, duration=8)
    rss = [replace(e, readings=tuple(r for r in e.readings if r.led != 5)) for e in recording.rss]
    for steady, kinds in ((True, []), (False, ["dark_lamp"])):
        chart = diagnose(replace(recording, rss=rss), with_leds(drive.site, steady={5: steady}))
        assert [fault.kind for fault in chart.faults] == kinds
