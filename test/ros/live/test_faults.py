"""Wrong readings, maps and clocks give a reason, never a made-up pose."""

import math
import time
from dataclasses import replace

import pytest
from support.ros_robot import CAMERA, HERE, SITE, is_near, rss_at

from vlp_localizer.formats import messages
from vlp_localizer.model.types import SECOND
from vlp_localizer.simulation.render import Renderer
from vlp_localizer.simulation.scene import Scene

pytestmark = pytest.mark.ros


def test_rss_is_interpolated_and_stale_or_broken_rss_is_not_used(robot):
    robot.start()
    rss = rss_at(HERE)
    robot.send_rss({led: value * 0.98 for led, value in rss.items()}, robot.t + 90_000_000)
    robot.send_rss({led: value * 1.06 for led, value in rss.items()}, robot.t + 130_000_000)
    assert robot.assert_locates(rss=False).method == "eca-rssr/basic"
    assert {found.id: found.rss for found in robot.last_detections()} == pytest.approx(rss, rel=2e-3)

    assert robot.assert_locates(rss=False, seconds=0.5).method == "pnp"
    assert not any(found.rss for found in robot.last_detections())
    broken = {1: math.nan, 2: 0.0, 3: -1.0, 4: math.inf, 77: 1.0}
    assert robot.assert_locates(rss=broken, seconds=0.5).method == "pnp"


def test_a_photodiode_alone_gives_positions_but_never_tf(robot, rig):
    robot.start(camera=False, height=0.3)
    place = HERE @ CAMERA.mount
    for _ in range(3):
        robot.t += SECOND // 10
        robot.send_odometry(place)
        status = robot.answer(lambda: robot.send_rss(rss_at(HERE)))
        assert status.status == "ok"
    assert robot.statuses[0].method == "rssr"
    assert math.dist(messages.pose(robot.poses[-1]).position, place.position) < 0.05
    assert robot.poses[-1].pose.covariance[35] >= 1
    rig.pause(0.5)
    assert not robot.transforms


def test_collinear_leds_are_named(robot):
    diagonal = replace(SITE, leds=SITE.leds[::2])
    robot.start(site=diagonal)
    robot.renderer = Renderer(Scene(diagonal), CAMERA)
    assert robot.refusal(rss={led: rss_at(HERE)[led] for led in (1, 3, 5)}).status == "collinear"


@pytest.mark.parametrize(
    ("scale", "cause"), [((-1, 1, 1), "mirror"), ((1000,) * 3, "millimetres"), ((1 / 0.0254,) * 3, "inches")]
)
def test_a_wrong_map_is_named(robot, rig, scale, cause):
    leds = tuple(
        replace(led, position=tuple(s * x for s, x in zip(scale, led.position))) for led in SITE.leds
    )
    robot.start(site=replace(SITE, leds=leds))
    assert cause in robot.refusal().detail
    rig.diagnosis(cause)


def test_a_source_on_another_clock_is_named(robot, rig):
    robot.start()

    def frame():
        robot.send_rss(rss_at(HERE), time.time_ns())
        robot.send_odometry(HERE, time.time_ns())
        robot.step(rss=False)

    message = rig.diagnosis("clock mismatch: RSS", frame)[0].message
    assert "clock mismatch: odometry" in message and "use_sim_time" in message
    assert robot.poses and all(is_near(pose, HERE) for pose in robot.poses)
