"""The tracker's behaviour, on measurements made without the package's simulator."""

from dataclasses import replace

import numpy as np
import pytest
from support import world
from support.runs import Scored
from support.world import measure

from vlp_localizer.localizer import Localizer
from vlp_localizer.model.fix import Status
from vlp_localizer.model.measurements import Epoch
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.receiver import Receiver

SITE = world.grid(12, 3)
NARROW, WIDE = world.receiver(0.05, fov_deg=38), world.receiver(0.05, fov_deg=58)
ODOM_FROM_MAP = Pose.planar(-4, 7, 2.2)


def slalom(seconds):
    x = 1.5 + 0.5 * seconds
    return Pose.planar(x, 3 + 0.8 * np.sin(x - 1.5), np.arctan(0.8 * np.cos(x - 1.5)))


def run(
    seconds, sensors=NARROW, path=slalom, wheels=None, edit=None, site=SITE, told=None, start=None, **options
):
    """`wheels` is the path that the odometry follows, 2 % long and drifting; `edit` changes each epoch."""
    rng, wheels = np.random.default_rng(0), wheels or path
    localizer = Localizer(told or site, sensors, Options(**options))
    if start is not None:
        localizer.set_initial_pose(start)
    odometry, results, truth = ODOM_FROM_MAP, [], []
    for n in range(round(seconds * 10)):
        t, step = n * 10**8, wheels((n - 1) / 10).inverse() @ wheels(n / 10)
        x, y, _ = step.position * 1.02
        odometry = odometry @ Pose.planar(x, y, step.yaw + 0.01 * x)
        localizer.add_odometry(t, odometry)
        epoch = measure(site, sensors, path(n / 10), rng, t)
        results.append(localizer.locate(edit(epoch, n / 10) if edit else epoch))
        truth.append((t, path(n / 10)))
    scored = Scored(results, Trajectory.from_poses(truth))
    scored.localizer = localizer
    return scored


def dark_after(start, end=np.inf):
    return lambda epoch, seconds: Epoch(epoch.t) if start <= seconds < end else epoch


def one_led_after(start):
    return lambda epoch, seconds: Epoch(epoch.t, epoch.blobs[:1]) if seconds > start else epoch


def test_one_led_keeps_the_pose():
    scored = run(30, edit=one_led_after(0))
    assert scored.ok.all()
    assert scored.results[-1].pose.method == "tracked"
    assert scored.percentile(95) < 0.04
    assert scored.inside > 0.9


def test_it_starts_from_a_rough_initial_pose_and_one_led():
    scored = run(20, edit=one_led_after(-1), start=Pose.planar(1.2, 3.3, 0.4), height=0.0)
    assert scored.ok.all()
    assert scored.errors[100:].max() < 0.04
    assert scored.inside > 0.9


def test_it_starts_under_a_single_row():
    scored = run(3, WIDE, lambda seconds: Pose.planar(3 + seconds, 0.3, 0), site=world.grid(6, 1))
    assert scored.ok.all()
    assert scored.percentile(100) < 0.02


def test_in_the_dark_the_covariance_grows_until_it_is_lost_and_light_brings_it_back():
    scored = run(50, edit=dark_after(3, 45), lost_sigma=0.3)
    variances = [
        np.trace(result.pose.covariance[:2, :2]) for result in scored.results[30:450] if result.pose.ok
    ]
    assert 50 < len(variances) < 400
    assert (np.diff(variances) > 0).all()
    assert scored.results[449].pose.status is Status.LOST
    assert "initial pose" in scored.results[449].pose.detail
    assert scored.errors[455:].max() < 0.05
    assert scored.inside > 0.9


def test_lost_stays_lost_on_a_lap_that_returns_to_the_last_fix():
    def lap(seconds):
        return Pose.planar(6 + 2 * np.sin(seconds / 2), 4 - 2 * np.cos(seconds / 2), seconds / 2)

    scored = run(70, WIDE, lap, edit=dark_after(5))
    lost_at = np.flatnonzero(~scored.ok)[0]
    assert 15 < scored.seconds[lost_at] - 5 < 45  # At 1 m/s.
    assert not scored.ok[lost_at:].any()


def test_standing_under_misplaced_leds_does_not_average_their_error_away():
    moved = tuple(replace(led, position=tuple(np.add(led.position, (0.01, 0, 0)))) for led in SITE.leds)
    told = replace(SITE, leds=moved, position_sigma=0.01)
    scored = run(40, path=lambda seconds: slalom(0), told=told, level=True, height=0.0)
    assert np.sqrt(scored.results[-1].pose.covariance[0, 0]) > 0.01 / np.sqrt(2) * 0.95
    assert scored.inside == 1


@pytest.mark.parametrize(("sensors", "p95"), [(WIDE, 0.02), (NARROW, 0.06)])
def test_a_rocking_robot_with_planar_odometry_is_followed(sensors, p95):
    def rocking(seconds):
        return slalom(seconds) @ Pose.from_rpy(
            (0, 0, 0), np.radians([np.sin(7 * seconds), np.cos(5 * seconds), 0])
        )

    scored = run(20, sensors, rocking, slalom)
    assert scored.ok.all() and not scored.outside
    assert np.percentile(scored.errors[scored.seconds > 5], 95) < p95  # The rocking has to be learnt.
    assert scored.inside > 0.85


@pytest.mark.parametrize(("sensors", "shift"), [(WIDE, 3.0), (NARROW, 3.0), (WIDE, 0.3), (NARROW, 0.3)])
def test_it_notices_being_carried(sensors, shift):
    def carried(seconds):
        return Pose.planar(shift * (seconds >= 6), 0, 0) @ slalom(seconds)

    scored = run(10, sensors, carried, slalom)
    assert scored.errors[70:].max() < 0.03
    for result, miss in zip(scored.results, scored.errors):
        assert not miss > 0.5 or np.trace(result.pose.covariance[:2, :2]) > 0.3**2


@pytest.mark.parametrize("slip", [0.1, 0.4])
def test_a_slip_is_recovered_from_one_led(slip):
    def slipped(seconds):
        return Pose.planar(slip * (seconds >= 6), 0, 0) @ slalom(seconds)

    scored = run(16, path=slipped, wheels=slalom, edit=one_led_after(2))
    assert scored.errors[100:].max() < 0.05


def test_odometry_that_restarts_does_not_throw_the_pose():
    def restarting(seconds):
        return Pose.planar(-9 * (seconds >= 3), 0, 0) @ slalom(seconds)

    scored = run(5, WIDE, wheels=restarting)
    assert scored.ok.all()
    assert scored.percentile(100) < 0.02


def test_swapped_ids_in_the_first_frame_are_overturned():
    def swap(epoch, seconds):
        first, second = epoch.blobs if seconds == 0 else (None, None)
        return Epoch(0, (replace(first, led=second.led), replace(second, led=first.led))) if first else epoch

    scored = run(1, edit=swap, level=True, height=0.0)
    assert not scored.outside
    assert scored.errors[3:].max() < 0.05
    assert scored.results[3].pose.pose.yaw == pytest.approx(slalom(0.3).yaw, abs=0.02)


def test_a_photodiode_alone_gets_its_heading_from_driving():
    scored = run(20, Receiver(None, WIDE.photodiode), height=0.0)
    assert not scored.results[0].pose.has_heading
    last = scored.results[-1].pose
    assert last.has_heading
    assert last.pose.yaw == pytest.approx(slalom(19.9).yaw, abs=0.05)
    assert scored.errors[100:].max() < 0.08


def test_a_moved_lamp_is_left_out_and_named():
    leds = tuple(replace(led, position=(3.3, 3.0, 3.0)) if led.id == 14 else led for led in SITE.leds)
    scored = run(4, WIDE, site=replace(SITE, leds=leds), told=SITE)
    assert scored.percentile(100) < 0.02
    assert list(scored.localizer.notices) == ["LED 14"]


def test_a_reading_that_two_frames_share_counts_once():
    def variance(stamps):
        def rss_only(epoch, seconds):
            t = stamps(epoch.t)
            return Epoch(epoch.t, (), tuple(replace(reading, t=t) for reading in epoch.readings))

        scored = run(2, WIDE, lambda seconds: slalom(0), edit=rss_only, start=slalom(0), height=0.0)
        return [result.pose.covariance[0, 0] for result in scored.results]

    fresh, shared = variance(lambda t: t), variance(lambda t: 0)
    assert fresh[-1] < 0.8 * fresh[0]
    assert shared[-1] >= shared[0]


def test_coasting_round_a_loop_ends_lost():
    localizer = run(1).localizer
    here, statuses = localizer.coast(), []
    for n in range(1, 300):
        lap = Pose.planar(2 * np.sin(n / 10), 2 - 2 * np.cos(n / 10), n / 10)
        localizer.add_odometry(here.t + n * 2 * 10**8, here.odometry.odom_from_base @ lap)
        statuses.append(localizer.coast().pose.status)
    assert statuses[0] is Status.OK
    assert set(statuses[200:]) == {Status.LOST}


@pytest.mark.parametrize("delay", [0.0, 0.5])
def test_the_delay_is_learnt_on_a_drive_without_a_stop(delay):
    localizer = run(25, WIDE, lambda seconds: slalom(seconds - delay), slalom).localizer
    assert localizer.learnt.delay == pytest.approx(delay, abs=0.04)


def test_a_lamp_ends_being_lost_at_once():
    localizer = run(1, WIDE, lambda seconds: slalom(0)).localizer
    here = localizer.coast()
    for n in range(1, 40):
        localizer.add_odometry(here.t + n * 10**9, here.odometry.odom_from_base @ Pose.planar(n % 2, 0, 0))
    localizer.add_odometry(here.t + 40 * 10**9, here.odometry.odom_from_base)
    assert localizer.coast().pose.status is Status.LOST
    assert localizer.locate(measure(SITE, WIDE, slalom(0), t=here.t + 40 * 10**9)).pose.ok


def test_coasting_follows_the_odometry():
    localizer = run(1).localizer
    here = localizer.coast()
    localizer.add_odometry(here.t + 10**9, here.odometry.odom_from_base @ Pose.planar(1, 0, 0))
    ahead = localizer.coast().pose
    assert np.linalg.norm(ahead.pose.position - here.pose.pose.position) == pytest.approx(1, abs=0.03)
    assert localizer.coast().pose.covariance == pytest.approx(ahead.covariance)
