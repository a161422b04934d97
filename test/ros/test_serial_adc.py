import os
import pty
import time

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vlp_localizer.model.types import SECOND
from vlp_localizer.ros.adc import SampleClock
from vlp_localizer.ros.serial_adc import LineParser, SerialAdc

NAN = np.nan


@pytest.mark.parametrize(
    ("data", "samples", "bad"),
    [
        (b"48\n1\n2\n3", [1, 2], 0),
        (b"\r\n1, 2;3\t4.5 -6e1\r\n# 7\r\n\r\n", [1, 2, 3, 4.5, -60], 0),
        (b"\n1 2\n3 \xff\n5 6\n", [1, 2, NAN, NAN, 5, 6], 1),
        (b"\n10: 1 2\n15: 3\n", [1, 2, NAN, NAN, NAN, 3], 0),
        (b"\n10: 1 2\n12: x\n13: 3\n", [1, 2, NAN, 3], 1),
        (b"\n65534: 1 2\n0: 3\n99999999999: 4\n", [1, 2, 3, 4], 0),
    ],
)
def test_lines(data, samples, bad):
    parser = LineParser(max_gap=100)
    np.testing.assert_array_equal(parser.push(data), samples)
    assert parser.bad_lines == bad


@given(st.text("0123456789 ,:.#x\r\n", max_size=200), st.integers(1, 20))
def test_any_bytes_parse_alike_however_they_are_cut(text, size):
    data, parser = text.encode(), LineParser(100)
    pieces = [parser.push(data[i : i + size]) for i in range(0, len(data), size)]
    np.testing.assert_array_equal(np.concatenate([[], *pieces]), LineParser(100).push(data))


def test_an_endless_line_is_dropped():
    parser = LineParser(100)
    for data in (b"\n", b"7" * 100_000, b"7" * 100_000):
        assert not len(parser.push(data))
    assert parser.push(b"7\n8\n").tolist() == [8] and parser.bad_lines == 1


@pytest.mark.parametrize("clock_error", [-0.01, 0, 0.01])
def test_stamps_follow_the_adc_through_late_deliveries_and_a_pause(clock_error):
    clock, rng = SampleClock(10_000), np.random.default_rng(1)
    period = SECOND / 100 / (1 + clock_error)
    for chunk in range(3000):
        first = chunk * period + (chunk >= 2000) * 5 * SECOND
        stamp = clock.first_of(100, round(first + period + rng.exponential(4e6)))
        assert chunk % 2000 < 20 or abs(stamp - first) < 6e6  # The worst delivery is 30 ms late.


def test_a_port_that_is_missing_then_works_then_is_unplugged(tmp_path):
    link = tmp_path / "adc"
    adc = SerialAdc(str(link), 115_200, 1000)
    assert not len(adc.read(0)) and str(link) in adc.problem
    for connection in (1, 2):
        now = connection * SECOND
        master, slave = pty.openpty()
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(slave))
        adc.read(now)
        os.write(master, b"9\n1 2\n")
        for _ in range(500):
            if samples := adc.read(now).tolist():
                break
            time.sleep(0.01)
        assert (samples, adc.problem, adc.connections) == ([1, 2], "", connection)
        os.close(master)
        os.close(slave)
        assert not len(adc.read(now)) and "trying again" in adc.problem
