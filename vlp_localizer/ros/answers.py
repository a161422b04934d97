"""Sends a service's answer again if DDS has not yet found the caller.

On a busy computer a new client's request can arrive before the news of its reader. Fast DDS then drops the
answer, and Simple Commander and nav2's lifecycle manager wait for it for ever.
"""

from __future__ import annotations

import logging
import warnings
from typing import Any

from rclpy.exceptions import InvalidHandle
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node
from rclpy.service import Service

from vlp_localizer.ros.process import steady_timer

logger = logging.getLogger(__name__)

_PERIOD, _TRIES = 0.5, 20  # A try that fails holds the node up for 0.1 s.


def insist(node: Node, service: Service) -> None:
    send_once = service.send_response

    def is_dropped(response: Any, header: Any) -> bool:
        with warnings.catch_warnings(record=True) as caught:  # That is how rclpy tells.
            warnings.simplefilter("always", RuntimeWarning)
            try:
                send_once(response, header)
            except rclpy_implementation.RCLError:  # Or so, in early releases of Humble.
                return True
            except InvalidHandle:  # The service has ended meanwhile.
                return False
        return any(warning.category is RuntimeWarning for warning in caught)

    def send(response: Any, header: Any, tries: int = _TRIES) -> None:
        def again() -> None:
            node.destroy_timer(timer)
            send(response, header, tries - 1)

        if not is_dropped(response, header):
            return
        if tries == _TRIES:
            logger.info("a caller of %s is not yet connected, so its answer is sent again", service.srv_name)
        if tries > 1:
            timer = steady_timer(node, _PERIOD, again)

    service.send_response = send  # type: ignore[method-assign,unused-ignore]
