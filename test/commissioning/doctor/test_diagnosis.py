"""One planted fault gives that finding and no other. A healthy recording gives none."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from support.commissioning import RECEIVER, ROOM, driven, measure, recorded, scattered, with_leds

from vlp_localizer.commissioning.doctor.diagnosis import diagnose
from vlp_localizer.model.measurements import Epoch
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import SECOND

SHORT = {"duration": 9, "camera": {"rate_hz": 6}}
CAMERA_ONLY = replace(RECEIVER, photodiode=None)
NO_DISTORTION = {"model": "plumb_bob", "coefficients": [0, 0, 0, 0, 0]}


@cache
def healthy(name="demo", without=None):
    changes = {"duration": 34, "camera": {"rate_hz": 2}} if name == "hall" else SHORT
    return driven(name, **changes, receiver={without: None} if without else {})


def found(recording, site, **options):
    return [(fault.kind, *fault.leds) for fault in diagnose(recording, site, **options).faults]


def scaled(site, *factors):
    return with_leds(site, position=[tuple(np.multiply(led.position, factors)) for led in site.leds])


def swapped(site, first, second):
    return with_leds(site, position={first: site.by_id[second].position, second: site.by_id[first].position})


def moved(site, led, *shift):
    return with_leds(site, position={led: tuple(np.add(site.by_id[led].position, shift))})


def table(site=ROOM, receiver=RECEIVER, count=30, **noise):
    return recorded(receiver, measure(site, receiver, scattered(count, 1), **noise))


def with_blobs(recording, change):
    """`change` gives each picture's new blobs."""
    return replace(recording, frames=[Epoch(e.t, tuple(change(e.blobs))) for e in recording.frames])


def unnamed(blobs):
    return (replace(blob, led=None) for blob in blobs)


def with_readings(recording, change):
    """`change` gives each reading's replacement, or None to drop it."""
    groups = (tuple(filter(None, map(change, epoch.readings))) for epoch in recording.rss)
    return replace(recording, rss=[Epoch(group[0].t, (), group) for group in groups if group])


MAP_FAULTS = {
    "mirror": (lambda site: scaled(site, 1, -1, 1), ("mirrored_map",)),
    "feet": (lambda site: scaled(site, 3.281), ("wrong_units",)),
    "millimetres": (lambda site: scaled(site, 1000), ("wrong_units",)),
    "swap": (lambda site: swapped(site, 2, 5), ("swapped_ids", 2, 5)),
    "moved far": (lambda site: moved(site, 2, 0.5, 0.2, 0), ("moved_lamp", 2)),
    "dimmed": (lambda site: with_leds(site, gain={3: 1.6}), ("dimmed_lamp", 3)),
}


@pytest.mark.parametrize("without", [None, "camera"])
@pytest.mark.parametrize("fault", MAP_FAULTS)
@pytest.mark.slow
def test_faults_of_the_site_file(fault, without):
    (drive, recording), (spoil, finding) = healthy(without=without), MAP_FAULTS[fault]
    assert found(recording, spoil(drive.site)) == [finding]


@pytest.mark.parametrize("fault", ["mirror", "millimetres", "swap", "moved far", "dimmed"])
@pytest.mark.slow
def test_faults_in_a_table_of_independent_epochs(fault):
    recording, (spoil, finding) = (
        recorded(RECEIVER, measure(ROOM, RECEIVER, scattered(50, 1, 15))),
        MAP_FAULTS[fault],
    )
    assert found(recording, spoil(ROOM)) == [finding]


@pytest.mark.parametrize(
    ("spoil", "finding"),
    [
        (lambda site: swapped(site, 2, 3), ("swapped_ids", 2, 3)),
        (lambda site: scaled(site, -1, 1, 1), ("mirrored_map",)),
    ],
)
@pytest.mark.slow
def test_faults_under_a_ceiling_that_shows_one_or_two_leds(spoil, finding):
    drive, recording = healthy("hall")
    assert found(recording, spoil(drive.site)) == [finding]


def test_one_of_only_four_lamps_has_moved():
    four = replace(ROOM, leds=ROOM.leds[:4])
    recording = recorded(RECEIVER, measure(four, RECEIVER, scattered(60, 1)))
    assert found(recording, moved(four, 1, 0.2, 0, 0)) == [("moved_lamp", 1)]


def test_a_photodiode_that_changes_height_is_healthy():
    receiver = replace(RECEIVER, camera=None)
    assert found(recorded(receiver, measure(ROOM, receiver, scattered(100, 1, height=1.0))), ROOM) == []


def test_a_camera_alone_finds_a_lamp_that_moved_by_6_cm():
    drive, recording = healthy(without="photodiode")
    assert found(recording, moved(drive.site, 4, 0, 0.06, 0)) == [("moved_lamp", 4)]


@pytest.mark.parametrize(
    ("sensor", "truly", "kind", "words"),
    [
        ("camera", {"fx": 570, "fy": 570}, "wrong_calibration", "calibration"),
        ("camera", {"distortion": NO_DISTORTION}, "wrong_calibration", "distortion"),
        ("camera", {"mount": {"xyz": [0.1, 0, 0.3], "rpy_deg": [0, 0, 0]}}, "wrong_mount", "camera's mount"),
        ("camera", {"mount": {"xyz": [0.1, 0, 0.3], "rpy_deg": [4, 0, 90]}}, "wrong_mount", "[4."),
        ("photodiode", {"offset": [0.15, 0, 0]}, "wrong_mount", "photodiode's mount"),
        ("photodiode", {"time_offset": 0.4}, "clocks_apart", "photodiode's stamps are 0.4"),
    ],
)
@pytest.mark.slow
def test_faults_of_the_receiver_file(sensor, truly, kind, words):
    drive, recording = driven(true_receiver={sensor: truly}, flaws={"mount_deg": 0, "mount": 0}, **SHORT)
    (fault,) = diagnose(recording, drive.site).faults
    assert fault.kind == kind and words in fault.problem


@pytest.mark.parametrize("focal", [440, 560])
def test_a_level_pinhole_camera_shows_a_wrong_focal_length_as_a_wrong_height(focal):
    lens = replace(RECEIVER.camera.lens, fx=focal, fy=focal)
    stated = replace(RECEIVER, camera=replace(RECEIVER.camera, lens=lens))
    recording = recorded(stated, measure(ROOM, RECEIVER, scattered(80, 2)))
    assert found(recording, ROOM) == [("wrong_calibration",)]


def test_a_raised_base_is_no_fault_unless_its_height_is_given():
    poses = scattered(80, 2)
    recording = recorded(
        RECEIVER, measure(ROOM, RECEIVER, replace(poses, positions=poses.positions + (0, 0, 0.4)))
    )
    assert found(recording, ROOM) == []
    assert found(recording, ROOM, height=0.0) == [("wrong_calibration",)]


@pytest.mark.parametrize(
    ("change", "finding"),
    [
        (lambda r: replace(r, rss=min(r.rss, 0.09)), ("clipped_photodiode",)),
        (lambda r: replace(r, clipped=r.rss > 0.09), ("clipped_photodiode",)),
        (lambda r: replace(r, rss=max(r.rss, 0.03)), ("rss_floor",)),
        (lambda r: replace(r, t=r.t + 1000 * SECOND), ("clocks_apart",)),
        (lambda r: replace(r, led={1: 4, 4: 1}.get(r.led, r.led)), ("swapped_ids", 1, 4)),
        (lambda r: replace(r, led={1: 77}.get(r.led, r.led)), ("unknown_id", 77)),
        (lambda r: replace(r, rss=r.rss * (0.6, 1.4, 1, 0.75, 1.2)[r.led - 1]), ("uncalibrated_rss",)),
    ],
)
@pytest.mark.slow
def test_faults_of_the_rss(change, finding):
    drive, recording = healthy()
    assert found(with_readings(recording, change), drive.site) == [finding]


@pytest.mark.parametrize(
    ("seconds", "factors", "kind", "words"),
    [
        (0.5, 1, "clocks_apart", "the odometry's stamps are 0.45 s ahead"),
        (1000, 1, "clocks_apart", "the odometry's stamps are 999.95 s ahead"),
        (0, (1, -1, 1), "wrong_odometry", "does not describe the motion"),
        (0, 0, "wrong_odometry", "does not describe the motion"),
        (0, 1.5, "wrong_units", "a metre of the odometry is 0.65"),
    ],
    ids=["late", "another clock", "y to the right", "dead encoders", "small wheels"],
)
@pytest.mark.slow
def test_faults_of_the_odometry(seconds, factors, kind, words):
    """The pictures are 0.05 s late too."""
    drive, recording = healthy(without="photodiode")
    true = recording.odometry
    wrong = replace(true, stamps=true.stamps + int(seconds * SECOND), positions=true.positions * factors)
    (fault,) = diagnose(replace(recording, odometry=wrong), drive.site).faults
    assert fault.kind == kind and words in fault.problem


def test_the_motion_shows_a_reversed_readout():
    drive, recording = healthy(without="photodiode")
    camera = replace(recording.receiver.camera, readout="rows_reversed")
    (fault,) = diagnose(replace(recording, receiver=Receiver(camera)), drive.site).faults
    assert (fault.kind, fault.remedy) == ("wrong_readout", "Set `readout: rows` in the receiver file")


def test_a_bright_lamp():
    assert found(table(with_leds(ROOM, gain={3: 1.6})), ROOM) == [("bright_lamp", 3)]


def test_a_photodiode_that_gives_nothing_or_only_noise():
    rng = np.random.default_rng(0)
    assert found(with_readings(table(), lambda r: replace(r, rss=0.0)), ROOM) == [("nothing_heard",)]
    noise = with_readings(table(), lambda r: replace(r, rss=rng.uniform(10, 100)))
    assert found(noise, ROOM) == [("wrong_rss",)]


def test_many_lamps_off_their_places_are_one_fault():
    grid = Site(tuple(Led(n, (0.5 + n % 4 * 1.3, 0.5 + n // 4 * 1.3, 3.0)) for n in range(16)))
    places = grid.map.positions + np.random.default_rng(0).normal(0, 0.05, (16, 3))
    recording = table(with_leds(grid, position=list(map(tuple, places))), CAMERA_ONLY)
    assert [kind for kind, *_ in found(recording, grid)] == ["poor_map"]


def test_a_lamp_that_is_a_metre_off_is_found_where_it_hangs():
    (fault,) = diagnose(table(receiver=CAMERA_ONLY, count=40), moved(ROOM, 2, 1, 0, 0)).faults
    assert fault.leds == (2,) and "100 cm from its position, near [1.0, 4.0," in fault.problem


def test_pixels_noisier_than_stated():
    (fault,) = diagnose(table(receiver=CAMERA_ONLY, count=40, pixel_noise=3), ROOM).faults
    assert fault.kind == "wrong_calibration" and "pixel_sigma is 0.5" in fault.problem


def test_pictures_that_give_no_pose():
    recording, rng = table(receiver=CAMERA_ONLY, count=20), np.random.default_rng(0)

    def anywhere(blobs):
        return (replace(blob, u=rng.uniform(0, 1280), v=rng.uniform(0, 960)) for blob in blobs)

    assert found(with_blobs(recording, lambda blobs: blobs[:2]), ROOM) == [("too_few_leds",)]
    assert found(with_blobs(recording, unnamed), ROOM) == [("no_pose",)]
    assert found(with_blobs(recording, anywhere), ROOM) == [("no_pose",)]


def test_plain_lamps_show_a_mirrored_map():
    site = moved(moved(ROOM, 5, 0.7, 0.3, 0), 1, 0, 0.5, 0)
    assert found(with_blobs(table(site, count=8), unnamed), scaled(site, -1, 1, 1)) == [("mirrored_map",)]


def test_units_that_are_not_certain_stop_the_other_checks():
    assert diagnose(table(count=8), scaled(ROOM, 100)).unchecked["lens"] == "the units must be right first"


def test_a_dead_lamp():
    lit = replace(ROOM, leds=ROOM.leds[:4])
    assert found(recorded(RECEIVER, measure(lit, RECEIVER, scattered(60, 3))), ROOM) == [("dark_lamp", 5)]


def test_a_lamp_behind_the_mask_is_not_dark():
    at_rest = Trajectory.from_poses((n * SECOND, Pose.planar(2.4, 2.4, 0)) for n in range(20))
    epochs, mask = measure(replace(ROOM, leds=ROOM.leds[:4]), CAMERA_ONLY, at_rest), np.ones((960, 1280))
    assert found(recorded(CAMERA_ONLY, epochs), ROOM) == [("dark_lamp", 5)]
    mask[400:560, 560:720] = 0
    assert found(recorded(Receiver(replace(RECEIVER.camera, mask=mask)), epochs), ROOM) == []


@pytest.mark.parametrize("tone", [3100, 3130, 9300])
def test_clashing_tones(tone):
    drive, recording = healthy()
    assert found(recording, with_leds(drive.site, tone_hz={5: tone})) == [("clashing_tones", 1, 5)]


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        (
            "demo",
            {"seed": 11, "camera": {"pixel_noise": 1.0, "wrong_ids": 0.03}, "photodiode": {"noise": 0.06}},
        ),
        ("demo", {"seed": 12, "odometry": False, "errors": {"position": 0.005, "gain": 0.04}}),
        ("demo", {"seed": 13, "route": {"waypoints": [[2, 2], {"wait": 4}]}}),
        ("demo", {"seed": 14, "receiver": {"camera": None}, "photodiode": {"noise": 0.05}}),
        ("demo", {"seed": 15, "camera": {"labels": "none", "rate_hz": 4}}),
        *((name, {"seed": 16}) for name in ("tdm", "codes", "hall", "warehouse")),
    ],
)
@pytest.mark.slow
def test_healthy_recordings_raise_no_alarm(name, changes):
    drive, recording = driven(name, duration=7, **changes)
    chart = diagnose(recording, drive.site)
    assert chart.faults == [] and chart.text().startswith("Healthy")
    assert chart.checked & {"positions", "brightness"}


def test_it_says_what_a_plain_table_cannot_show():
    chart = diagnose(recorded(RECEIVER, measure(ROOM, RECEIVER, scattered(40, 4))), ROOM)
    assert {"mount", "units", "odometry_clock", "rss_clock", "exposure"} <= chart.unchecked.keys()
    assert "it takes odometry" in chart.text()


def test_bad_rss_messages_are_told_with_their_topic():
    recording = recorded(RECEIVER, measure(ROOM, RECEIVER, scattered(8, 4)))
    notices = {"photodiode/rss": "photodiode/rss: its arrays differ in length"}
    (fault,) = diagnose(replace(recording, topics={"rss": "/pd/rss"}, notices=notices), ROOM).faults
    assert (fault.kind, fault.topic) == ("bad_messages", "/pd/rss")
