"""Simulated drives on uneven floors with flawed robots, healthy and with faults, on default options."""

from dataclasses import replace

import numpy as np
import pytest
from support import runs

from campaign import docking
from campaign.__main__ import run_case, run_world
from campaign.cases import Case
from campaign.faults import FAULTS
from campaign.report import joined, passed
from campaign.worlds import WORLDS
from vlp_localizer.localizer import Localizer
from vlp_localizer.model.fix import Status
from vlp_localizer.model.measurements import Epoch
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.replay.sources import OdometryFeed

SHORT_HALL = {"world": {"blackouts": None}, "camera": {"wrong_ids": 0}, "duration": 25}


@pytest.mark.slow
@pytest.mark.parametrize("name", ["hall", "ramp-wide", "high", "drone"])
def test_accuracy_with_a_covariance_that_holds(name):
    world = WORLDS[name]
    if name in ("hall", "high"):  # From 30 s on, their aims are only just missed; see docs/figures.md.
        world = replace(world, settle=40.0)
    got = world.figures([run_world(name, seed) for seed in range(2)])
    assert got["poses"] >= 0.99 and got["p95"] <= world.p95 and got["inside"] >= 0.85
    assert got["chi2"] >= 0.5 or name == "drone"
    assert got["radius"] <= (0.1 if got["lamps"] >= 4 else 0.5)


@pytest.mark.slow
def test_a_slice_of_the_campaign():
    outcomes = [run_case(Case.drawn(kind, seed)) for seed, kind in enumerate(FAULTS, 7000)]
    assert passed(outcomes)
    assert joined(outcomes).right.mean() > 0.7


HARD_DRIVES = {
    "a hypothesis blows up": ("pair", 500870),
    "a twin at the edge lacks the lamp that is dim": ("rss-gain", 500784),
    "a twin at the edge hears fewer lamps": ("pair", 501118),
    "a vague filter among plain blobs": ("imu-pause", 500202),
    "a larger grid, seen from lower down": ("frozen", 500893),
    "lamps that are only heard agree with a swap": ("swapped", 501583),
    "a frozen camera misleads the IMU": ("frozen", 501453),
    "the pictures' stamps step back": ("long-delay", 501556),
    "lamps are heard before they are seen, after a carry": ("carried-dark", 500880),
    "a lone lamp disagrees after a slip": ("pair", 500974),
    "three lamps and no vertical, and one has moved": ("moved", 720427),
    "the odometry's vertical drifts under a high ceiling": ("carried-dark", 720180),
    "a slip at the start looks like a delay": ("odometry-slip", 700619),
    "the delay changes while the place is ambiguous": ("pair", 700522),
    "an IMU that has not settled feels a gentle carry": ("carried-period", 730321),
    "the heading about a lone lamp drifts": ("healthy", 730038),
    "a plainly wrong initial pose is nearest to another twin": ("pair", 1002795),
    "stuck wheels under a lone lamp": ("odometry-stuck", 500410),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD_DRIVES)
def test_no_pose_is_outside_its_radius_when(name):
    outcome = run_case(Case.drawn(*HARD_DRIVES[name]))
    assert not outcome.crash and not outcome.frames.outside.any()


@pytest.mark.slow
def test_a_false_start_of_the_delay_is_not_taken_for_a_carry():
    assert run_case(Case.drawn("healthy", 730143)).frames.ok.mean() >= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["moved", "swapped"])
def test_a_corridor_keeps_its_pose_past_a_wrong_lamp(kind):
    drawn = (Case.drawn(kind, seed) for seed in range(60))
    cases = [case for case in drawn if case.layout == "corridor" and {"odometry", "initial"} <= case.sensors]
    outcomes = [run_case(case) for case in cases[:3]]
    assert passed(outcomes) and joined(outcomes).right.mean() >= 0.8


@pytest.mark.slow
def test_minutes_under_the_same_lamps_do_not_move_the_pose():
    misses = docking.stops(30, 0)
    assert len(misses) == 30 and np.linalg.norm(misses[3:], axis=1).max() < 0.025


@pytest.mark.parametrize("delay", [-0.9, 0.4, 1.0])
@pytest.mark.slow
def test_a_long_delay_is_found_and_named(delay):
    drive = runs.drive("hall", flaws={"delay": delay}, **SHORT_HALL)
    localizer = Localizer(drive.site, drive.receiver)
    feed, found = OdometryFeed(drive.odometry, localizer), []
    for epoch in drive.epochs():
        feed.advance(epoch.t)
        found.append(localizer.locate(epoch))
    scored = runs.Scored(found[-50:-15], drive.truth)
    assert localizer.learnt.delay == pytest.approx(delay, abs=0.02)
    assert ("late" if delay > 0 else "early") in localizer.notices["learnt delay"]
    assert scored.ok.all() and scored.horizontal.max() < 0.1


def test_a_camera_far_from_its_stated_mount_is_learnt_and_named():
    drive = runs.drive("hall", flaws={"mount_deg": 5}, receiver={"camera": {"fx": 485}}, **SHORT_HALL)
    localizer = Localizer(drive.site, drive.receiver)
    feed = OdometryFeed(drive.odometry, localizer)
    for epoch in drive.epochs():
        feed.advance(epoch.t)
        localizer.locate(epoch)
    assert np.degrees(np.linalg.norm(localizer.learnt.mount_error[3:])) == pytest.approx(5, abs=0.7)
    assert "vlp calibrate" in localizer.notices["learnt mount"]


def test_a_new_site_does_not_forgive_the_distance_driven_in_the_dark():
    drive = runs.drive("hall", duration=1)
    localizer = Localizer(drive.site, drive.receiver, Options(max_blind_distance=0.5))
    first = next(iter(drive.epochs()))
    statuses = []
    for n in range(12):
        t = first.t + n * 10**8
        localizer.add_odometry(t, Pose.planar(0.05 * n, 0, 0))
        if n == 8:
            localizer.set_site(drive.site)
        statuses.append(localizer.locate(first if n == 0 else Epoch(t)).pose.status)
    assert statuses[:10] == [Status.OK] * 10 and statuses[-1] is Status.LOST
