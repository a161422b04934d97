"""Dozens of LEDs in one picture, as under a high or dense ceiling, and more than any ceiling has."""

from dataclasses import replace

import numpy as np
import pytest
from support import world
from support.world import error, measure

from vlp_localizer.localizer import Localizer
from vlp_localizer.model.fix import Status
from vlp_localizer.model.measurements import Epoch
from vlp_localizer.model.pose import Pose

SENSORS = world.receiver(fov_deg=50)


def dense(spacing, height, tone):
    return world.grid(20, 20, spacing, height, lambda i, j: 2000 + 100 * tone(i, j))


def at_random(i, j):
    return int(np.random.default_rng([i, j]).integers(12))


def first_fixes(site, spacing, count):
    rng = np.random.default_rng(0)
    for _ in range(count):
        pose = Pose.planar(*rng.uniform(7, 12, 2) * spacing, rng.uniform(0, 6))
        yield (
            Localizer(site, SENSORS).locate(measure(site, SENSORS, pose, rng, 0, "channel", None)).pose,
            pose,
        )


@pytest.mark.parametrize(("spacing", "height"), [(1.2, 3.0), (1.2, 4.0), (2.0, 8.0)])
@pytest.mark.slow
def test_tones_that_repeat_within_a_picture_still_give_the_place(spacing, height):
    for fix, pose in first_fixes(dense(spacing, height, at_random), spacing, 8):
        assert fix.ok
        assert error(fix, pose) < 0.1


@pytest.mark.slow
def test_a_dense_repeating_pattern_is_ambiguous():
    for fix, _ in first_fixes(dense(2.0, 8.0, lambda i, j: (i + 3 * j) % 7), 2.0, 8):
        assert fix.status is Status.AMBIGUOUS


@pytest.mark.slow
def test_a_few_lamps_that_fit_another_site_by_chance_give_no_pose():
    site, rng = dense(1.2, 3.0, at_random), np.random.default_rng(0)
    other, details = dense(1.2, 3.0, lambda i, j: at_random(i + 50, j)), []
    for _ in range(12):
        pose = Pose.planar(*rng.uniform(8, 14, 2), rng.uniform(0, 6))
        fix = Localizer(other, SENSORS).locate(measure(site, SENSORS, pose, rng, 0, "channel", None)).pose
        assert not fix.ok
        details.append(fix.detail)
    assert any("do not fit the best pose" in detail for detail in details)


def test_the_tracker_places_more_lamps_on_shared_tones_than_it_usually_looks_for():
    site, pose = dense(1.2, 4.4, at_random), Pose.planar(11.0, 11.7, 0.4)
    localizer, epoch = Localizer(site, SENSORS), measure(site, SENSORS, pose, None, 0, "channel", None)
    localizer.set_initial_pose(pose)
    localizer.add_odometry(0, Pose())
    assert len(localizer.locate(epoch).pose.leds) == len(epoch.blobs) > 55


def test_the_tracker_uses_64_of_hundreds_of_leds():
    site, pose = dense(0.5, 4.0, at_random), Pose.planar(4.6, 4.9, 0.4)
    localizer, rng = Localizer(site, SENSORS), np.random.default_rng(0)
    localizer.set_initial_pose(pose)
    for t in range(0, 3 * 10**8, 10**8):
        epoch = measure(site, SENSORS, pose, rng, t)
        assert len(epoch.blobs) > 250
        localizer.add_odometry(t, Pose())
        result = localizer.locate(epoch)
        assert error(result.pose, pose) < 0.02
        assert sum(seen.blob is not None for seen in result.sightings) == 64
        loudest = sorted(epoch.readings, key=lambda reading: -reading.rss)[:64]
        assert {seen.reading for seen in result.sightings} - {None} == set(loudest)


def test_a_crowd_that_is_listed_row_by_row_is_no_row():
    site, pose = world.grid(80, 3, 0.05, 3.0), Pose.planar(2.0, 0.1, 0.4)
    site = replace(
        site, leds=tuple(replace(led, position=np.multiply(led.position, (1, 20, 1))) for led in site.leds)
    )
    assert error(Localizer(site, SENSORS).locate(measure(site, SENSORS, pose)).pose, pose) < 1e-3


def test_a_refusal_does_not_list_every_led_of_a_crowd():
    site, rng = dense(0.5, 4.0, at_random), np.random.default_rng(0)
    epoch = measure(site, SENSORS, Pose.planar(4.6, 4.9, 0.4), rss_labels=None)
    ids = rng.permutation([blob.led for blob in epoch.blobs]).tolist()
    scrambled = tuple(replace(blob, led=led) for blob, led in zip(epoch.blobs, ids))
    fix = Localizer(site, SENSORS).locate(Epoch(0, scrambled)).pose
    assert fix.status is Status.BAD_FIT
    assert " and 44 more" in fix.detail
