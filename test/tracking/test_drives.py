"""Whole simulated drives. Run with -s to print their figures."""

import numpy as np
import pytest
from support import runs


@pytest.mark.slow
def test_hall_with_wrong_ids_and_a_blackout():
    scored = runs.on_table(runs.drive("hall"))
    print(f"hall: {scored}")
    assert len(scored.results[0].blobs) == 2
    assert scored.ok.all() and not scored.outside
    assert np.percentile(scored.horizontal[scored.seconds > 30], 95) <= 0.03
    assert scored.percentile(100) <= 0.15
    assert scored.inside >= 0.9


@pytest.mark.slow
def test_rendered_warehouse():
    warehouse = runs.drive("warehouse", flaws=None)
    scored = runs.on_frames(warehouse)
    lifted, set_down = warehouse.scene.blackouts[-1]
    driving = (scored.seconds < lifted) | (scored.seconds > set_down + 1)
    wrong = scored.seconds[(scored.seconds > set_down) & ~(scored.errors < 0.1)]
    p95, worst = np.percentile(scored.errors[driving], [95, 100])
    print(f"warehouse: P95 {100 * p95:.1f} cm, worst {100 * worst:.1f} cm, {driving.sum()} frames;")
    print(f"right again {wrong.max(initial=set_down) + 0.1 - set_down:.1f} s after being set down")
    assert scored.ok[driving].all()
    assert p95 <= 0.05
    assert worst < 0.15


@pytest.mark.parametrize("odometry", [True, False])
@pytest.mark.slow
def test_rendered_frames_with_distortion_and_clutter_by_camera_alone(odometry):
    room = runs.drive("demo", errors={"position": 0.0}, flaws=None)
    scored = runs.on_frames(room, odometry=odometry, rss=False)
    print(f"camera only, {'with' if odometry else 'no'} odometry: {scored}")
    assert scored.ok.mean() > 0.9
    assert scored.percentile(90) <= 0.005
    assert scored.percentile(100) <= 0.05


def test_a_plain_lamp_that_has_moved_is_not_taken_for_clutter():
    places = ([1, 1, 3], [1, 4, 3], [4, 4, 3], [4, 1, 3], [2.5, 2.5, 3])
    leds = [{"id": n + 1, "position": place, "diameter": 0.15} for n, place in enumerate(places)]
    site = {"signal": {"scheme": "none"}, "position_sigma": 0.002, "leds": leds}
    moved = site | {"leds": [*leds[:4], leds[4] | {"position": [2.55, 2.5, 3]}]}
    run = runs.drive("demo", duration=0.5, site=site, true_site=moved, camera={"rate_hz": 30})
    results = runs.on_frames(run, odometry=False).results
    assert len(results) > 10
    assert {result.pose.leds for result in results[2:]} == {(1, 2, 3, 4)}
