"""A dismissed blob is carried along, which shows as an error of a few pixels."""

import pytest
from support.painter import Light, camera, nearest, paint, tone, tone_site

from vlp_localizer.vision.detector import Detector

FRAME = 33_000_000
STRAY = Light(200, 120, 30)


def dismissing():
    """After a picture of LED 1 and a plain light, of which a pose used neither."""
    detector = Detector(tone_site(3000, 4000), camera())
    assert [blob.led for blob in detector.detect(paint([tone(60, 120, 3000), STRAY]), 0)] == [1, None]
    detector.dismiss_all_but([])
    return detector


def seen(detector, light, t):
    return nearest(detector.detect(paint([tone(65, 120, 3000), light]), t), light)


def test_clutter_is_carried_with_an_honest_error_and_striped_lamps_are_measured():
    moved = Light(205.3, 117.6, 30)
    led, stray = dismissing().detect(paint([tone(65.3, 117.6, 3000), moved]), FRAME)
    assert (led.led, led.u, led.v) == (1, pytest.approx(65.3, abs=0.2), pytest.approx(117.6, abs=0.2))
    assert led.sigma < 0.3 and 2 < stray.sigma < 8
    assert abs(complex(stray.u - moved.u, stray.v - moved.v)) < stray.sigma


def test_a_lamp_that_starts_to_blink_is_read_within_half_a_second():
    detector, ids = dismissing(), []
    for frame in range(1, 16):
        ids.append(seen(detector, tone(200, 120, 4000), frame * FRAME)[0].led)
        detector.dismiss_all_but([])
    assert ids[-1] == 2 and set(ids) <= {None, 2}


@pytest.mark.parametrize(
    ("light", "t"),
    [(Light(260, 120, 30), FRAME), (Light(200, 120, 60), FRAME), (STRAY, 30 * FRAME), (STRAY, -FRAME)],
    ids=["jumped", "grew", "long after", "earlier"],
)
def test_what_may_be_another_light_is_measured(light, t):
    assert seen(dismissing(), light, t)[0].sigma < 0.3


def test_a_dismissal_lasts_one_picture_and_spares_what_was_used():
    detector = dismissing()
    assert [seen(detector, STRAY, n * FRAME)[0].sigma > 2 for n in (1, 2)] == [True, False]
    detector.dismiss_all_but([1])
    assert seen(detector, STRAY, 3 * FRAME)[0].sigma < 0.3
    detector.dismiss_all_but([])
    detector.reset()
    assert seen(detector, STRAY, 4 * FRAME)[0].sigma < 0.3
