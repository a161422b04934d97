"""What every ROS executable does around its work: start-up, logging, Ctrl-C and the exit status."""

from __future__ import annotations

import logging
import signal
from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.clock import Clock, ClockType
from rclpy.executors import SingleThreadedExecutor
from rclpy.logging import get_logger
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions
from rclpy.timer import Timer

from vlp_localizer.executable import stop_signals
from vlp_localizer.model.types import InputError

_SIGNAL_PERIOD = 0.5  # Seconds. Python handles a signal only when the wait for messages returns.


class Stop:
    """A signal to stop, noted instead of raised, so that no callback is cut short."""

    def __init__(self) -> None:
        self.requested = False
        for number in stop_signals():
            signal.signal(number, self._request)

    def _request(self, *_: Any) -> None:
        self.requested = True


class _ToRosLog(logging.Handler):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.ros_logger = get_logger(name)

    def emit(self, record: logging.LogRecord) -> None:
        # rclpy ties a severity to a line of code, so each needs its own call.
        if record.levelno >= logging.ERROR:
            self.ros_logger.error(self.format(record))
        elif record.levelno >= logging.WARNING:
            self.ros_logger.warning(self.format(record))
        else:
            self.ros_logger.info(self.format(record))


def run(make_node: Callable[[], Node], work: Callable[[Any, Stop], int | None]) -> int:
    """Gives the exit status: 2, after one message, for unusable input."""
    stop = Stop()
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    node, executor = make_node(), SingleThreadedExecutor()
    executor.add_node(node)
    logger = logging.getLogger("vlp_localizer")
    logger.addHandler(_ToRosLog(node.get_logger().name))
    logger.setLevel(logging.INFO)
    try:
        return work(node, stop) or 0
    except (InputError, OSError) as error:
        logger.error("%s", error)
        return 2
    except ModuleNotFoundError as error:
        if (error.name or "").split(".")[0] not in ("rosbags", "lz4", "backports"):
            raise
        logger.error("%s. Run: pip install rosbags", error)
        return 2
    finally:
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown()


def spin(node: Node, stop: Stop) -> None:
    assert node.executor is not None
    steady_timer(node, _SIGNAL_PERIOD, lambda: None)
    while not stop.requested:
        node.executor.spin_once()


def steady_timer(node: Node, period: float, callback: Callable[[], None]) -> Timer:
    """A timer that also runs while simulated time is paused or was never started."""
    return node.create_timer(period, callback, clock=Clock(clock_type=ClockType.STEADY_TIME))
