import sys

import pytest

from vlp_localizer.ros.guard import Guard


def test_failures_are_counted_and_logged_ever_more_rarely(caplog):
    guard, inverses = Guard(), []
    for value in (0, 2, 0, 0, 0, 0, 4):
        guard(lambda x: inverses.append(1 / x), value)
    assert inverses == [0.5, 0.25]
    assert guard.failures == 5
    assert [record.exc_info[0] for record in caplog.records] == [ZeroDivisionError] * 3


def test_an_exit_passes_through():
    with pytest.raises(SystemExit):
        Guard()(sys.exit, 1)
