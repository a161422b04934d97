"""The compiled beacon, measured on its pins."""

import os
import pty
import select
import threading
from binascii import crc_hqx
from contextlib import contextmanager

import numpy as np
import pytest
from support.board import SYNC_IN, SYNC_OUT, Board, events
from support.painter import camera, tone_site

from vlp_localizer.commissioning.beacon import CHIP_RATES_HZ, TONES_HZ
from vlp_localizer.commissioning.plan.palette import Hardware
from vlp_localizer.commissioning.plan.signals import assign_signals
from vlp_localizer.formats.site_file import save_site
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site

pytestmark = pytest.mark.slow

TONES = (5300, 6700, 8300, 9700)
SYNC_LEAD = 12e-6
PACKETS = {  # Four id bits.
    1: "000111 01 01 01 10 10",
    5: "000111 01 10 01 10 01",
    14: "000111 10 10 10 01 10",
    15: "000111 10 10 10 10 01",
}


def tdm_site(rate=10_000, slots=(0, 1, 2, 4)):
    return Site(tuple(Led(i, slot=s) for i, s in zip(PACKETS, slots)), Signal("tdm", rate, 4, 5, 2))


def signed(text):
    return f"{text} *{crc_hqx(f'{text} '.encode(), 0):04X}\n"


def assert_tones(trace, tones):
    """Every period is checked, so that one lost edge fails."""
    figures = []
    for lamp, tone in enumerate(tones):
        halves = np.diff(trace.wire(lamp)[0][1:])
        periods = halves[1:] + halves[:-1]
        assert len(halves) >= 2 * tone * trace.duration * 0.998 - 2
        error, duty = abs(1 / periods.mean() / tone - 1), np.abs(halves[1:] / periods - 0.5).max()
        assert error < 0.002 and duty < 0.02
        figures.append((error, duty))
    assert_steady(trace, range(len(tones), 4))
    return np.max(figures, axis=0)


def assert_steady(trace, lamps=range(4)):
    assert [trace.wire(lamp)[1].tolist() for lamp in lamps] == [[1]] * len(lamps)


def chips(trace, lamp, start, rate):
    """From `start` to the trace's end: 1, 0, h for half, or ? for anything else in a chip's middle 60 %."""
    middles = start + (np.arange(int((trace.duration - start) * rate) - 1) + 0.5) / rate
    levels = trace.mean(lamp, middles, 0.6 / rate)
    marks = np.select([levels > 0.99, levels < 0.01, abs(levels - 0.5) < 0.08], ["1", "0", "h"], "?")
    return "".join(marks)


def cycle_starts(trace, rate):
    times, levels = trace.wire(SYNC_OUT)
    return times[1:-1][(levels[1:-1] == 0) & (np.diff(times[1:]) > 2 / rate)]


def assert_tdm(trace, site, start, rate):
    """`start` is when the sync wire marks a cycle."""
    for lamp, led in enumerate(site.leds):
        slots = [2 * PACKETS[led.id].replace(" ", "") if n == led.slot else 32 * "h" for n in range(5)]
        sent = chips(trace, lamp, start + SYNC_LEAD, rate)
        assert len(sent) > 2 * 160 and sent == ("".join(slots) * 100)[: len(sent)]


def test_a_new_board_lights_its_lamps(board):
    assert board.send("?\n").lines == ["unset"]
    assert_steady(board.run(0.02))


@pytest.mark.parametrize(
    "tones",
    [TONES, (3907.5,), (TONES_HZ[0], 333, 1000, 3921), (TONES_HZ[1], 11_990, 11_970, 11_930), (10_000,) * 4],
)
def test_tones_hold_through_traffic_and_a_power_cut(board, line_for, tones):
    line = line_for(tone_site(*tones))
    assert board.send(line).lines == ["ok"]
    assert_tones(board.send("?\n" + "x" * 400 + "\n", then=0.2), tones)
    board.cut_power()
    trace = board.send("?\r\n", then=0.1)
    assert trace.lines == [line.strip()]
    error, duty = assert_tones(trace, tones)
    print(f"{tones} Hz: off by {100 * error:.4f} %, each period's duty within {100 * duty:.2f} % of half")


@pytest.mark.parametrize("rate", [2000, 12_345, CHIP_RATES_HZ[1]])
def test_codes_chip_for_chip(board, line_for, rate):
    codes = ["10101111011000", "110100", "0010111", "1100" * 27 + "1010"]
    site = Site(tuple(Led(i, code=code) for i, code in enumerate(codes)), Signal("codes", rate))
    board.send(line_for(site))
    board.cut_power()
    trace = board.run(400 / rate)
    for lamp, code in enumerate(codes):
        sent = chips(trace, lamp, trace.wire(lamp)[0][1], rate)
        assert len(sent) > 380 and sent in code * 100


@pytest.mark.parametrize("rate", [4000, 10_000, CHIP_RATES_HZ[1]])
def test_tdm_chip_for_chip_with_its_half_level(board, line_for, rate):
    board.send(line_for(tone_site(*TONES)) + line_for(tdm_site(rate)))
    for _ in range(2):
        trace = board.run(500 / rate)
        assert_tdm(trace, tdm_site(), cycle_starts(trace, rate)[0], rate)
        board.cut_power()


@pytest.mark.parametrize("speed", [0.99, 1.01])
def test_the_sync_wire_holds_a_board_whose_clock_is_off(board, firmware, line_for, speed):
    board.send(line_for(tdm_site(5000), 1), then=0.0317)
    leader = board.run(0.14)
    times, levels = leader.wire(SYNC_OUT)
    follower, site = Board(firmware, "beacon"), tdm_site(5000, slots=(3, 4, 0, 1))
    follower.send(line_for(site))
    trace = follower.run(0.138, events(SYNC_IN, times / speed, levels))
    assert_tdm(trace, site, cycle_starts(leader, 5000)[1] / speed, 5000 * speed)


def test_a_bad_line_is_refused_and_the_old_setting_stays(board, line_for):
    good = line_for(tone_site(*TONES))
    board.send(good)
    packet = "0:0001110101011010"
    impossible = [f"tones {tone}" for tone in (0, -5, TONES_HZ[0] - 1, TONES_HZ[1] + 1, "1e99", "nan", "5k")]
    impossible += ["tones 100 200 300 400 500", "hum 100", "codes 1000 102", "codes 1000 "]
    impossible += [f"codes {rate} 10" for rate in (CHIP_RATES_HZ[0] - 1, CHIP_RATES_HZ[1] + 1)]
    impossible += [f"tdm 1000 {rest}" for rest in ("2 1 2:0001110101", "2 1 0:01", f"2.5 1 {packet}", "0 1")]
    impossible += [f"tdm 1000 2 1 {packet} {packet}01", f"tdm 1000 2 65536 {packet}"]
    damaged = [
        good.replace("53", "35"),
        good[:12] + "\n",
        good[:-2] + "\n",
        b"\xff\xfe\x00*\n",
        "1" * 600 + "\n",
    ]
    for line in [*map(signed, impossible), *damaged]:
        trace = board.send(line, then=0.01)
        assert [answer[:6] for answer in trace.lines] == ["error:"], line
        assert_tones(trace, TONES)
    board.cut_power()
    assert_tones(board.run(0.02), TONES)


def test_lines_back_to_back_leave_the_last_good_one(board, line_for):
    board.send(
        "x\n" * 40 + line_for(tdm_site()) + line_for(tone_site(*TONES)) + line_for(tone_site(700)) + "y\n"
    )
    assert_tones(board.run(0.05), [700])


@pytest.mark.parametrize("signal", [Signal(), tdm_site().signal])
def test_steady_lamps_stay_on(board, line_for, signal):
    board.send(line_for(tdm_site()))
    assert board.send(line_for(Site((Led(1, steady=True, slot=0),), signal))).lines == ["ok"]
    assert_steady(board.run(0.03))


@contextmanager
def plugged_in(board, ignored=0):
    """The board behind a pseudo-terminal. Like a boot loader, it misses the first few writes."""
    master, slave = pty.openpty()
    done = threading.Event()

    def relay():
        writes = 0
        while not done.is_set():
            if select.select([master], [], [], 0.02)[0]:
                data, writes = os.read(master, 1000), writes + 1
                os.write(master, board.send(data).sent if writes > ignored else b"")

    thread = threading.Thread(target=relay)
    thread.start()
    try:
        yield os.ttyname(slave)
    finally:
        done.set()
        thread.join()
        os.close(master)
        os.close(slave)


def test_vlp_beacon_sets_a_board_and_reads_it_back(board, vlp, tmp_path):
    save_site(tone_site(*TONES), tmp_path / "site.yaml")
    with plugged_in(board, ignored=1) as port:
        assert vlp("beacon", "--port", port).out == "unset\n"
        outcome = vlp("beacon", "--site", tmp_path / "site.yaml", "--led", 3, 1, "--port", port)
        assert outcome.status == 0 and "LED 3 on D9, LED 1 on D10; stored and read back" in outcome.err
        assert vlp("beacon", "--port", port).out == outcome.out == signed("tones 8300 5300")
    assert_tones(board.run(0.02), (8300, 5300))
    outcome = vlp("beacon", "--port", tmp_path / "ttyUSB0")
    assert outcome.status == 2 and "ttyUSB0: is the board plugged in" in outcome.err


@pytest.mark.parametrize("scheme", ["tones", "codes", "tdm"])
@pytest.mark.parametrize("row_rate", [8000, 200_000])
def test_the_board_takes_what_the_planner_gives(board, line_for, scheme, row_rate):
    bare = Site(tuple(Led(n + 1, (n % 2, n // 2, 2.0)) for n in range(4)), Signal(scheme))
    site = assign_signals(bare, Hardware(camera(row_rate_hz=row_rate), None, 0.1), 0.0, 3.0)
    assert board.send(line_for(site)).lines == ["ok"]
