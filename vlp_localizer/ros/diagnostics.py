"""Publishes a node's health on /diagnostics, and logs each problem when it appears."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue

from vlp_localizer.ros.feed import Feed
from vlp_localizer.ros.guard import Guard
from vlp_localizer.ros.lifecycle import Scope

logger = logging.getLogger(__name__)

SILENT = 2.0
"""Seconds without a message after which a topic is called silent."""
_PERIOD = 1.0
_DISCOVERY = 5.0  # Seconds that DDS may take to find a running driver. Silence is logged only after them.
_SILENCE = "no messages on"
_LOG_AGAIN = 30.0  # Seconds before a problem that comes and goes is logged again.


@dataclass(frozen=True)
class Report:
    working: bool
    """The node gives what it is for. With problems that is a warning, and otherwise an error."""
    summary: str
    """The message when there is no problem."""
    problems: Mapping[str, str] = field(default_factory=dict)
    """Subject -> what is wrong and what to do, the likeliest cause first."""
    values: Mapping[str, object] = field(default_factory=dict)


class Diagnostics:
    def __init__(self, scope: Scope, topic: str, report: Callable[[float], Report]) -> None:
        """`report` is given the seconds since its last call."""
        self._node, self._report = scope.node, report
        self._name = f"{self._node.get_fully_qualified_name()[1:]}: {topic}"
        self._publisher = scope.publisher(DiagnosticArray, "/diagnostics", 10)
        self._last = time.monotonic()
        self._discovered = self._last + _DISCOVERY
        self._last_seen: dict[str, float] = {}
        scope.timer(_PERIOD, partial(Guard(), self._publish))

    def _publish(self) -> None:
        now = time.monotonic()
        report, self._last = self._report(now - self._last), now
        self._last_seen = {subject: t for subject, t in self._last_seen.items() if now - t < _LOG_AGAIN}
        for subject, problem in report.problems.items():
            if problem.startswith(_SILENCE) and now < self._discovered:
                continue
            if subject not in self._last_seen:
                logger.warning("%s", problem)
            self._last_seen[subject] = now
        level = DiagnosticStatus.WARN if report.problems else DiagnosticStatus.OK
        status = DiagnosticStatus(
            level=level if report.working else DiagnosticStatus.ERROR,
            name=self._name,
            message=" | ".join(report.problems.values()) or report.summary,
            hardware_id=self._node.get_name(),
            values=[KeyValue(key=key, value=_text(value)) for key, value in report.values.items()],
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self._node.get_clock().now().to_msg()
        self._publisher.publish(message)


def silence(feed: Feed) -> dict[str, str]:
    """The problem, if the feed is silent."""
    if feed.silence < SILENT:
        return {}
    if feed.publishers():
        cause = "it has a publisher, so check the driver, the message type and the network"
    else:
        cause = "nothing publishes it, so start the driver or remap the topic"
    return {feed.topic: f"{_SILENCE} {feed.topic} for {feed.silence:.0f} s: {cause}"}


def _text(value: object) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)
