"""`vlp demodulate --sound-card`, through the real PortAudio and ALSA."""

import csv
import os
import signal
import sys
import threading
import time

import numpy as np
import pytest
from support.painter import tone_site
from support.sound import SWINGS, alsa_card

from vlp_localizer.formats.site_file import save_site

pytestmark = pytest.mark.slow


@pytest.fixture
def listen(vlp, tmp_path, monkeypatch):
    save_site(tone_site(*SWINGS), tmp_path / "site.yaml")

    def listen(*arguments, **card):
        monkeypatch.setenv(*alsa_card(tmp_path, **card).popitem())
        files = "--site", tmp_path / "site.yaml", "--out", tmp_path / "rss.csv"
        return vlp("demodulate", "--sound-card", *arguments, "--column=2", *files)

    return listen


def assert_heard(table, windows):
    rows = list(csv.DictReader(table.read_text().splitlines()))[: 2 * windows]
    assert [float(row["rss"]) for row in rows] == pytest.approx([*SWINGS.values()] * windows, rel=0.02)
    return np.array([float(row["t"]) for row in rows[::2]])


def test_a_card_is_heard_for_a_duration_on_the_computers_clock(listen, tmp_path):
    outcome = listen("diode", "--duration=0.5", "--invert")
    assert outcome.status == 0 and "5 windows, 2 channels" in outcome.err
    times = assert_heard(tmp_path / "rss.csv", 5)
    assert np.diff(times) == pytest.approx(0.1, abs=1e-5) and abs(times[0] - time.time()) < 60


def test_a_card_that_fails_keeps_what_was_heard(listen, tmp_path):
    outcome = listen("diode", fails_after=1.0)
    assert outcome.status == 2 and "'diode' has stopped; was it unplugged?" in outcome.err
    assert_heard(tmp_path / "rss.csv", 9)


def test_ctrl_c_ends_a_recording_and_keeps_it(listen, tmp_path):
    def interrupt():
        while not list(tmp_path.glob(".*/rss.csv")):
            time.sleep(0.01)
        os.kill(os.getpid(), signal.SIGINT)

    threading.Thread(target=interrupt, daemon=True).start()
    assert listen("diode").status == 0
    assert_heard(tmp_path / "rss.csv", 1)


def test_a_missing_card_is_named_beside_the_free_ones(listen, tmp_path):
    outcome = listen("unplugged")
    assert outcome.status == 2 and "'unplugged' is unplugged or busy" in outcome.err
    assert "Free inputs: 'diode'" in outcome.err and not (tmp_path / "rss.csv").exists()


def test_the_optional_package_is_named(listen, monkeypatch):
    monkeypatch.setitem(sys.modules, "sounddevice", None)
    assert "pip install sounddevice" in listen("diode").err
