"""Histories of RSS, poses and transforms."""

import numpy as np
import pytest

from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.measurements import Epoch, Reading
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.tracking.pose_history import PoseHistory
from vlp_localizer.tracking.rss_history import RssHistory
from vlp_localizer.tracking.stamp_order import Order, StampOrder
from vlp_localizer.tracking.streams import Streams
from vlp_localizer.tracking.timeline import Timeline
from vlp_localizer.tracking.transform_tree import TransformTree

MS = 10**6


def heard(*readings):
    history = RssHistory(Photodiode())
    history.add(Reading(ms * MS, rss, led) for ms, rss, led in readings)
    return history


def test_rss_is_interpolated_for_each_led():
    history = heard((0, 1.0, 1), (100, 4.0, 1), (40, 7.0, 2), (60, 7.0, 2))
    assert [(r.led, r.rss) for r in history.at(50 * MS, 0.25)] == [
        (1, pytest.approx(2)),
        (2, pytest.approx(7)),
    ]


def test_held_rss_is_trusted_less_and_stale_rss_is_dropped():
    history = heard((0, 1.0, 1))
    assert history.at(200 * MS, 0.25)[0].sigma > 2 * Photodiode().rss_sigma
    assert history.at(300 * MS, 0.25) == ()


def test_a_bad_neighbour_does_not_poison_a_good_reading():
    assert heard((0, 2.0, 1), (100, np.nan, 1)).at(30 * MS, 0.25)[0].rss == 2.0


def test_a_timeline_stays_short_sorted_and_forgets_on_a_restart():
    timeline = Timeline()
    for ms in [*range(0, 60_000, 10), 59_975, 59_990]:
        timeline.add(ms * MS, ms)
    assert len(timeline.values) < 1100
    assert timeline.values[-4:] == [59_970, 59_975, 59_980, 59_990]
    timeline.add(0, 0)
    assert timeline.values == [0]


def test_poses_follow_an_arc_between_and_just_beyond_their_stamps():
    def arc(seconds):
        return Pose.planar(np.sin(seconds), 1 - np.cos(seconds), seconds)

    history = PoseHistory()
    for ms in (0, 100, 200):
        history.add(ms * MS, arc(ms / 1000))
    for ms in (0, 130, 250):
        odometry = history.at(ms * MS)
        assert odometry.odom_from_base.position == pytest.approx(arc(ms / 1000).position, abs=1e-4)
        assert [*odometry.twist.linear, *odometry.twist.angular] == pytest.approx(
            [1, 0, 0, 0, 0, 1], abs=1e-3
        )
    assert history.at(900 * MS) is None


def test_transforms_chain_through_a_common_parent():
    tree = TransformTree()
    tree.add(0, "base", "left", Pose.planar(0, 1, np.pi / 2), static=True)
    tree.add(0, "base", "right", Pose.planar(0, -1, 0), static=True)
    tree.add(0, "odom", "base", Pose.planar(0, 0, 0), static=False)
    tree.add(100 * MS, "odom", "base", Pose.planar(2, 0, 0), static=False)
    assert tree.lookup("left", "right", 10**12).position == pytest.approx([-2, 0, 0])
    assert tree.lookup("odom", "right", 50 * MS).position == pytest.approx([1, -1, 0])
    assert tree.lookup("odom", "right", 10**12) is None
    assert tree.lookup("odom", "elsewhere", 0) is None


@pytest.mark.parametrize(
    ("stamps", "last"),
    [
        ((0, 100, 100, 100, 100), Order.OLD),
        ((0, 100, 50), Order.OLD),
        ((0, 100, 50, 200), Order.NEXT),
        ((100_000, 130_000, 100_000), Order.RESTARTED),
        ((0, 500, 0, 100, 200), Order.RESTARTED),
    ],
)
def test_stamp_order(stamps, last):
    order = StampOrder()
    assert [order.check(ms * MS) for ms in stamps][-1] is last


@pytest.mark.parametrize(("camera", "epochs"), [(Camera(), "the picture"), (None, "the RSS")])
def test_stale_odometry_is_measured_from_what_the_receiver_has(camera, epochs):
    streams = Streams(Receiver(camera, Photodiode()))
    streams.wheels.add(0, Pose())
    assert (
        f"3.00 s behind {epochs}," in streams.gaps(Epoch(3000 * MS), streams.at(3000 * MS))["stale odometry"]
    )
