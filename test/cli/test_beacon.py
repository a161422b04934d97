"""What `vlp beacon` and `vlp plan --beacon` refuse. test/firmware runs their lines on the board."""

import pytest

SITE = """format: 1
signal: {scheme: tones}
leds:
  - {id: 1, position: [0, 0, 2], tone_hz: 5300}
  - {id: 2, position: [0, 1, 2], tone_hz: 2500.5}
  - {id: 3, position: [1, 0, 2], tone_hz: 40000}
  - {id: 4, position: [1, 1, 2], steady: true}
  - {id: 5, position: [2, 1, 2], tone_hz: 900}
"""


@pytest.fixture
def site(tmp_path):
    (tmp_path / "site.yaml").write_text(SITE)
    return tmp_path / "site.yaml"


def test_the_line_follows_the_order_of_the_leds(vlp, site):
    assert vlp("beacon", "--site", site, "--led", 2, 4, "--led", 1).out.startswith("tones 2500.5 on 5300 *")


@pytest.mark.parametrize(
    ("leds", "cause"),
    [
        ((1, 3), "LED 3: tone_hz is 40000, but a beacon takes 50 to 12000"),
        ((9,), "has no LED 9"),
        ((1, 1), "twice"),
        ((1, 2, 3, 4, 5), "drives 4 lamps"),
    ],
)
def test_what_no_board_can_send_is_refused(vlp, site, leds, cause):
    outcome = vlp("beacon", "--site", site, "--led", *leds)
    assert (outcome.status, outcome.out) == (2, "") and cause in outcome.err


def test_a_plan_for_beacons_keeps_no_tone_that_they_cannot_make(vlp, site, tmp_path):
    (tmp_path / "receiver.yaml").write_text("format: 1\nphotodiode: {}")
    files = "--site", site, "--receiver", tmp_path / "receiver.yaml", "--out", tmp_path / "plan"
    outcome = vlp("plan", *files, "--step=1", "--beacon")
    assert outcome.status == 2 and "LED 3: tone_hz is 40000" in outcome.err
    assert not (tmp_path / "plan").exists()
