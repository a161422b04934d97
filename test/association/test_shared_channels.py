"""Sites that reuse tones: neighbours and the last pose tell which LED is meant."""

from dataclasses import replace

import numpy as np
import pytest
from support import world
from support.world import error, measure

from vlp_localizer.localizer import Localizer
from vlp_localizer.model.fix import Status
from vlp_localizer.model.measurements import Epoch
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Receiver

SENSORS = world.receiver(fov_deg=55)
# A tone comes back no sooner than four lamps on, in an order that differs from block to block.
VARIED = world.grid(
    12,
    12,
    tone=lambda i, j: 2000 + 100 * (4 * (i % 4) + j % 4) + 2000 * np.random.default_rng([i, j]).integers(3),
)
PERIODIC = world.grid(12, 12, tone=lambda i, j: 2000 + 100 * (4 * (i % 4) + j % 4))


def sense(site, pose, rng=None, t=0, labels="channel", sensors=SENSORS):
    return measure(site, sensors, pose, rng, t, labels, "channel")


@pytest.mark.parametrize("labels", ["channel", None])
@pytest.mark.slow
def test_neighbours_tell_which_led_is_meant(labels):
    rng, solved = np.random.default_rng(1), 0
    for _ in range(25):
        pose = Pose.from_rpy((*rng.uniform(3, 30, 2), 0), (0.1, -0.05, rng.uniform(0, 6)))
        fix = Localizer(VARIED, SENSORS, independent=True).locate(sense(VARIED, pose, rng, 0, labels)).pose
        solved += fix.ok
        assert not fix.ok or error(fix, pose) < 0.05
    assert solved >= 22


def test_clutter_does_not_stop_the_search_on_a_large_site():
    site = world.grid(40, 40, tone=lambda i, j: 2000 + 100 * int(np.random.default_rng([i, j]).integers(40)))
    pose, rng = Pose.planar(61.0, 47.3, 0.4), np.random.default_rng(0)
    epoch = world.with_strays(sense(site, pose), 45, rng)
    assert error(Localizer(site, SENSORS).locate(epoch).pose, pose) < 0.01


def test_a_photodiode_alone_finds_its_neighbourhood():
    sensors, pose = Receiver(None, SENSORS.photodiode), Pose.planar(13.1, 20.2, 0)
    fix = Localizer(VARIED, sensors, Options(height=0.0)).locate(sense(VARIED, pose, sensors=sensors)).pose
    assert error(fix, pose) < 0.05


def test_a_repeating_pattern_is_ambiguous_until_a_pose_is_given():
    pose = Pose.planar(16.0, 17.2, 0.4)
    localizer = Localizer(PERIODIC, SENSORS)
    refusal = localizer.locate(sense(PERIODIC, pose)).pose
    assert refusal.status is Status.AMBIGUOUS
    assert "initial pose" in refusal.detail
    localizer.set_initial_pose(Pose.planar(15, 18, 0))
    assert error(localizer.locate(sense(PERIODIC, pose, t=1)).pose, pose) < 1e-3


def test_carried_a_little_under_a_pattern_it_does_not_guess():
    localizer = Localizer(PERIODIC, SENSORS)
    localizer.set_initial_pose(Pose.planar(16, 17, 0))
    for n in range(14):
        pose = Pose.planar(16.0, 17.2, 0.0) if n < 10 else Pose.planar(18.4, 17.2, 1.0)
        localizer.add_odometry(n * 10**8, Pose())
        fix = localizer.locate(sense(PERIODIC, pose, t=n * 10**8)).pose
        assert error(fix, pose) < 0.02 if n < 10 else fix.status is Status.AMBIGUOUS


def test_lamps_hidden_by_racks_do_not_favour_the_aisle_by_the_wall():
    site = world.grid(5, 3, 4.0, 8.0, tone=lambda i, j: 2000 + 300 * i + 2000 * (j == 0))
    aisle = replace(site, leds=tuple(led for led in site.leds if led.position[1] == 4))
    fix = Localizer(site, SENSORS, Options(level=True)).locate(sense(aisle, Pose.planar(8, 4.2, 0))).pose
    assert fix.status is Status.AMBIGUOUS


def test_a_blob_whose_stripes_leave_doubt_is_settled_by_geometry():
    pose = Pose.planar(10.0, 11.2, 0.4)
    epoch = sense(VARIED, pose)
    blobs = tuple(replace(blob, channels=(blob.channels[0] + 100, *blob.channels)) for blob in epoch.blobs)
    assert error(Localizer(VARIED, SENSORS).locate(Epoch(0, blobs)).pose, pose) < 1e-3


def test_two_blobs_with_one_id_are_told_apart():
    pose = Pose.planar(2.0, 2.2, 0.4)
    epoch = measure(world.ROOM, SENSORS, pose)
    reflection = replace(epoch.blobs[0], u=epoch.blobs[0].u + 150)
    result = Localizer(world.ROOM, SENSORS).locate(Epoch(0, (reflection, *epoch.blobs), epoch.readings))
    assert error(result.pose, pose) < 1e-3
    assert {sighting.led: sighting.blob for sighting in result.sightings}[1] == 1


def test_a_wrong_id_that_fits_is_caught_by_the_photodiode():
    site, pose = world.grid(3, 2), Pose.planar(4.4, 0.2, 0.0)
    sensors = world.receiver(rss_sigma=0.05, fov_deg=38, lens=replace(SENSORS.camera.lens, fx=300, fy=300))
    epoch = measure(site, sensors, pose)
    assert [blob.led for blob in epoch.blobs] == [2, 3]
    mislabelled = Epoch(0, (replace(epoch.blobs[0], led=6), epoch.blobs[1]), epoch.readings)
    assert not Localizer(site, sensors, Options(level=True, height=0.0)).locate(mislabelled).pose.ok


def test_two_swapped_ids_never_put_the_camera_in_the_ceiling():
    rng, sensors = np.random.default_rng(3), world.receiver(0.05, fov_deg=80, pixel_sigma=0.5)
    localizer = Localizer(replace(world.ROOM, position_sigma=0.005), sensors, independent=True)
    for _ in range(60):
        pose = world.tilted_pose(rng, 1.0)
        epoch = measure(world.ROOM, sensors, pose, rng)
        first, second = rng.choice([blob.led for blob in epoch.blobs], 2, replace=False).tolist()
        swap = {first: second, second: first}
        blobs, readings = (
            tuple(replace(item, led=swap.get(item.led, item.led)) for item in items)
            for items in (epoch.blobs, epoch.readings)
        )
        fix = localizer.locate(Epoch(0, blobs, readings)).pose
        assert not fix.ok or error(fix, pose) < 0.5
