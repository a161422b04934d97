"""Blobs with no id, matched to the LEDs that the photodiode hears."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from support import world
from support.world import ROOM, error, measure, tilted_pose, with_strays

from vlp_localizer.association import seeds
from vlp_localizer.association.match import rough_worth
from vlp_localizer.association.view import View
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.fix import Status
from vlp_localizer.model.measurements import Blob, Epoch, Reading
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Site

SENSORS = world.receiver(rss_sigma=0.03)


def locate(epoch, site=ROOM, sensors=SENSORS, **options):
    return Localizer(site, sensors, Options(**options), independent=True).locate(epoch)


def outcomes(count, strays, missing=0):
    rng, tally = np.random.default_rng(4), Counter()
    while tally.total() < count:
        pose = tilted_pose(rng)
        epoch = measure(ROOM, SENSORS, pose, rng, labels=None)
        if world.solvable(ROOM, epoch):
            epoch = Epoch(0, epoch.blobs[missing:], epoch.readings)
            fix = locate(with_strays(epoch, strays(tally.total()), rng)).pose
            tally["none" if not fix.ok else "right" if error(fix, pose) < 0.2 else "wrong"] += 1
    print(dict(tally))
    return tally


@pytest.mark.slow
def test_reference_setting_with_a_stray_in_every_fourth_frame():
    tally = outcomes(1000, lambda n: int(n % 4 == 0))
    assert tally["right"] >= 980
    assert tally["wrong"] <= 2


@pytest.mark.slow
def test_a_missing_blob_and_a_stray_rarely_fool_it():
    tally = outcomes(150, lambda n: 1, missing=1)
    assert tally["right"] >= 75
    assert tally["wrong"] <= 2


def test_fifty_blobs_cost_a_bounded_number_of_guesses_and_give_no_wrong_pose(monkeypatch):
    batches, p3p = [], seeds.p3p
    monkeypatch.setattr(seeds, "p3p", lambda leds, rays: batches.append(len(leds)) or p3p(leds, rays))
    tally = outcomes(15, lambda n: 45)
    assert tally["right"] >= 5
    assert tally["wrong"] == 0
    assert 0 < max(batches) < 2000


def test_the_middle_of_a_symmetric_room_is_ambiguous_until_a_pose_is_given():
    pose = Pose.planar(2.5, 2.5, 0.3)
    epoch = measure(ROOM, SENSORS, pose, labels=None)
    assert locate(epoch).pose.status is Status.AMBIGUOUS
    localizer = Localizer(ROOM, SENSORS)
    localizer.set_initial_pose(Pose.planar(2.4, 2.7, 0.2))
    result = localizer.locate(epoch)
    assert result.pose.pose.yaw == pytest.approx(0.3, abs=1e-3)
    assert [blob.led for blob in result.blobs] == [1, 2, 3, 4, 5]


def test_the_last_pose_carries_ids_through_the_middle():
    localizer, rng = Localizer(ROOM, SENSORS), np.random.default_rng(0)
    for n in range(31):
        pose = Pose.planar(1.0 + 0.05 * n, 1.6 + 0.03 * n, 0.02 * n)
        fix = localizer.locate(with_strays(measure(ROOM, SENSORS, pose, rng, n * 10**8, None), 1, rng)).pose
        assert error(fix, pose) < 0.05
        assert fix.pose.yaw == pytest.approx(pose.yaw, abs=0.02)


def test_the_striped_lamp_and_the_slot_that_is_heard_break_the_symmetry():
    signal = Signal("tdm", chip_rate_hz=10_000, id_bits=3, slots=5, packets_per_slot=10)
    slot = round(signal.slot_duration * 1e9)
    pose = Pose.planar(2.5, 2.5, 2.0)
    plain = measure(ROOM, SENSORS, pose, labels=None)
    blobs = tuple(Blob(blob.u, blob.v, striped=n == 2) for n, blob in enumerate(plain.blobs))
    readings = tuple(
        Reading((n - 2 - 5) * slot, reading.rss, reading.led, duration=signal.slot_duration)
        for n, reading in enumerate(plain.readings)
    )
    fix = locate(Epoch(0, blobs, readings), Site(ROOM.leds, signal)).pose
    assert fix.pose.yaw == pytest.approx(2.0, abs=1e-3)


def test_a_level_robot_of_known_height_needs_two_plain_blobs():
    site, pose = world.grid(2, 1), Pose.planar(0.6, 0.4, 1.0)
    fix = locate(measure(site, SENSORS, pose, labels=None), site, level=True, height=0.0).pose
    assert error(fix, pose) < 1e-4


def test_unmatched_blobs_do_not_fall_back_on_a_level_guess():
    epoch = measure(ROOM, SENSORS, Pose.from_rpy((2, 2, 0), (0.1, 0, 0)))
    fix = locate(Epoch(0, (Blob(10, 10),), epoch.readings)).pose
    assert not fix.ok
    assert "plain blobs match no arrangement" in fix.detail


def test_saturated_lamps_without_rss_ask_for_a_shorter_exposure():
    site = world.grid(3, 3, tone=lambda i, j: 2000 + 400 * (i + 3 * j))
    sensors = world.receiver(row_rate_hz=30_000)
    blobs = measure(site, sensors, Pose.planar(3, 2, 0), labels=None).blobs
    epoch = Epoch(0, tuple(Blob(blob.u, blob.v, size=40, saturated=True) for blob in blobs))
    assert "shorten the exposure" in locate(epoch, site, sensors).pose.detail


GRID = world.grid(8, 8, 2.2, 3.5)


def under_the_grid(hidden, gain_error):
    """(pose, epoch) pairs. The camera misses the `hidden` strongest LEDs, which the photodiode hears."""
    rng = np.random.default_rng(1)
    for _ in range(8):
        pose = Pose.planar(*rng.uniform(6, 9, 2), rng.uniform(0, 6))
        epoch = measure(GRID, world.receiver(fov_deg=55), pose, rng, labels=None)
        order = np.argsort([-reading.rss for reading in epoch.readings])
        readings = (replace(one, rss=one.rss * rng.lognormal(0, gain_error)) for one in epoch.readings)
        yield pose, Epoch(0, tuple(epoch.blobs[n] for n in order[hidden:]), tuple(readings))


@pytest.mark.parametrize("level", [False, True])
def test_a_regular_ceiling_whose_nearest_lamps_are_hidden_gives_no_look_alike(level):
    details = []
    for pose, epoch in under_the_grid(3, 0.0):
        fix = locate(epoch, GRID, world.receiver(fov_deg=55), level=level).pose
        assert not fix.ok or error(fix, pose) < 0.1
        details.append(fix.detail)
    assert any("the RSS confirms none" in detail for detail in details)


def test_an_initial_pose_locates_under_the_hidden_lamps():
    for pose, epoch in under_the_grid(3, 0.0):
        localizer = Localizer(GRID, world.receiver(fov_deg=55))
        localizer.set_initial_pose(pose @ Pose.planar(0.1, -0.1, 0.05))
        assert error(localizer.locate(epoch).pose, pose) < 0.1


def test_uncalibrated_lamps_that_are_all_seen_and_heard_still_give_the_place():
    fixes = [
        (locate(epoch, GRID, world.receiver(fov_deg=55)).pose, pose)
        for pose, epoch in under_the_grid(0, 0.15)
    ]
    errors = [error(fix, pose) for fix, pose in fixes if fix.ok]
    assert len(errors) >= 6 and max(errors) < 0.1


def test_a_lamp_behind_the_mask_is_not_missed():
    def missed(mask):
        sensors = replace(SENSORS, camera=replace(SENSORS.camera, mask=mask))
        pose = Pose.planar(2.4, 2.6, 0.0)
        blobs = measure(ROOM, SENSORS, pose).blobs
        view = View(ROOM, sensors, Epoch(0, tuple(blob for blob in blobs if blob.u > 1.1 * lens.cx)))
        sensor = pose @ sensors.base_from_sensor
        return -rough_worth(view, sensor.rotation[None], sensor.position[None], 0.0)[0]

    lens = SENSORS.camera.lens
    right_part = np.tile(np.arange(lens.width) > 1.1 * lens.cx, (lens.height, 1)).astype(np.uint8)
    assert missed(right_part) < missed(None) - 1
