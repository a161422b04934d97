"""The sampler's own bytes, and a sound card, into the running vlp_photodiode."""

import os
import pty
import tty

import numpy as np
import pytest
from support import sound
from support.board import A0, TX, Board, events
from support.painter import tone_site
from vlp_localizer.msg import RssArray, Samples

from vlp_localizer.commissioning.beacon import setting
from vlp_localizer.formats.site_file import save_site

pytestmark = pytest.mark.ros

SAMPLE_RATE = 15_625
MILLIVOLTS = {2130: 300, 2770: 1200, 3530: 600, 4610: 150}


def sampler_trace(firmware, site, seconds):
    """The beacon lights the sampler's input, so brightly that many samples take four digits."""
    beacon = Board(firmware, "beacon")
    beacon.send(setting(site, site.leds) + "\n")
    lamps, times = beacon.run(seconds + 0.01), np.arange(0, seconds, 2e-6)
    light = sum(swing * lamps.mean(n, times + 0.005, 10e-6) for n, swing in enumerate(MILLIVOLTS.values()))
    return Board(firmware, "sampler").run(seconds, events(A0, times, np.rint(2745 + light)))


def test_the_sampler_loses_nothing_and_gives_the_ratios(rig, firmware, tmp_path):
    site = tone_site(*MILLIVOLTS)
    save_site(site, tmp_path / "site.yaml")
    trace = sampler_trace(firmware, site, 1.0)
    master, slave = pty.openpty()
    tty.setraw(slave)
    heard, raw = rig.listen(RssArray, "photodiode/rss"), rig.listen(Samples, "photodiode/samples")
    adc = {"serial_port": os.ttyname(slave), "baud_rate": 1_000_000, "sample_rate": SAMPLE_RATE}
    rig.start("vlp_photodiode", site=tmp_path / "site.yaml", clip_high=1023, **adc)
    rig.diagnosis(meanwhile=lambda: os.write(master, b"\n"))
    rig.diagnosis(meanwhile=lambda: os.write(master, b"\n"))
    ticks = trace.events[trace.events[:, 1] == TX, 0] // 160_000
    for burst in np.split(np.frombuffer(trace.sent, np.uint8), np.flatnonzero(np.diff(ticks)) + 1):
        os.write(master, burst.tobytes())
        rig.pause(0.01)

    whole_lines = 32 * (trace.sent.count(b"\n") - 1)
    assert SAMPLE_RATE - 34 <= whole_lines <= SAMPLE_RATE
    rig.until(lambda: sum(len(message.samples) for message in raw) == whole_lines and heard, "every sample")
    assert not any(np.isnan(message.samples).any() for message in raw)
    assert rig.diagnosis()[1]["bad_lines"] == "0"
    swings = np.array([[reading.rss for reading in message.readings] for message in heard])
    shares = swings / [*MILLIVOLTS.values()]
    worst = np.abs(shares / shares[:, 1:2] - 1).max()
    print(f"{whole_lines} samples, {len(heard)} windows, ratios within {100 * worst:.2f} %")
    assert worst < 0.02 and shares == pytest.approx(1023 / 5000, rel=0.03)
    os.close(master)
    os.close(slave)


def test_the_sampler_keeps_up_with_its_longest_lines(firmware):
    trace = Board(firmware, "sampler").run(0.2, events(A0, np.zeros(1), [5000]))
    assert trace.lines[2:-1] == [f"{index}:{' 1023' * 32}" for index in range(32, 3104, 32)]


def test_a_sound_card(rig, tmp_path):
    save_site(tone_site(*sound.SWINGS), tmp_path / "site.yaml")
    heard = rig.listen(RssArray, "photodiode/rss")
    card = {"sound_card": "diode", "sound_channel": 2, "environment": sound.alsa_card(tmp_path, 2.0)}
    rig.start("vlp_photodiode", site=tmp_path / "site.yaml", autostart=False, **card)
    rig.change_state("configure", "vlp_photodiode")
    rig.pause(0.5)
    rig.change_state("activate", "vlp_photodiode")
    rig.until(lambda: len(heard) > 3 and int(rig.diagnosis()[1]["connections"]) > 1, "the card, opened again")
    for message in heard[:3]:
        assert [reading.rss for reading in message.readings] == pytest.approx(
            [*sound.SWINGS.values()], rel=0.02
        )
