"""The lifecycle that both nodes share: autostart, clear failures, and the bond with nav2's manager."""

from __future__ import annotations

import logging
import uuid
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.publisher import Publisher
from rclpy.qos import QoSProfile
from rclpy.timer import Timer

from vlp_localizer.model.types import InputError, nanoseconds
from vlp_localizer.ros import answers
from vlp_localizer.ros.parameters import Setting, Settings
from vlp_localizer.ros.process import Stop, spin, steady_timer

try:
    from rclpy import event_handler as events
except ImportError:  # Humble
    from rclpy import qos_event as events  # type: ignore[attr-defined,no-redef,unused-ignore]

logger = logging.getLogger(__name__)

AUTOSTART = Setting(
    "autostart", True, "Configure and activate at once. Turn it off under a lifecycle manager."
)
_TICK = 0.1
_HEARTBEAT_PERIOD = 0.25
_HEARTBEAT_TIMEOUT = 4.0  # nav2's default.


class Scope(ExitStack):
    """Publishers, timers and anything else that lasts for one lifecycle state."""

    def __init__(self, node: LifecycleNode) -> None:
        super().__init__()
        self.node = node
        self._on_tick: list[Callable[[], None]] = []

    def publisher(self, kind: type, topic: str, qos: QoSProfile | int) -> Publisher:
        # A subscriber reports a QoS mismatch itself, and each listener here slows every wait.
        quiet = events.PublisherEventCallbacks(use_default_callbacks=False)
        publisher = self.node.create_publisher(kind, topic, qos, event_callbacks=quiet)
        self.callback(self.node.destroy_publisher, publisher)
        return publisher

    def service(self, kind: type, name: str, callback: Callable[[Any, Any], Any]) -> None:
        # In a group of its own, so that the node goes on while the callback awaits something.
        group = MutuallyExclusiveCallbackGroup()
        service = self.node.create_service(kind, name, callback, callback_group=group)
        self.callback(self.node.destroy_service, service)
        answers.insist(self.node, service)

    def timer(self, period: float, callback: Callable[[], None]) -> Timer:
        timer = steady_timer(self.node, period, callback)
        self.callback(self.node.destroy_timer, timer)
        return timer

    def every_tick(self, callback: Callable[[], None]) -> None:
        """Ten times a second. These share one timer, because waking rclpy costs more than they do."""
        if not self._on_tick:
            self._ticker = self.timer(_TICK, self._tick)
            self.callback(self._on_tick.clear)
        self._on_tick.append(callback)

    def tick_early(self) -> None:
        """For a callback that runs often: does a tick that is nearly due, which spares the timer's wake."""
        if self._ticker.time_until_next_call() < nanoseconds(_TICK / 4):
            self._ticker.reset()
            self._tick()

    def _tick(self) -> None:
        for callback in self._on_tick:
            callback()


class ManagedNode(LifecycleNode):
    """Subclasses fill a scope in `configure` and another in `activate`; leaving the state empties it."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._configured, self._active = Scope(self), Scope(self)
        self.is_configured = False
        for service in self.services:
            answers.insist(self, service)
            if service.srv_type is ChangeState:
                service.callback = partial(_refuse_if_illegal, service.callback)

    def start(self, scope: Scope) -> None:
        """Once the parameters are declared. Its scope lasts as long as the node."""

    def configure(self, scope: Scope) -> None:
        raise NotImplementedError

    def activate(self, scope: Scope) -> None:
        raise NotImplementedError

    def serve(self, stop: Stop, settings: Sequence[Setting]) -> int:
        """Runs until `stop`, and gives the exit status."""
        self.settings = Settings(self, (AUTOSTART, *settings))
        with Scope(self) as alive, self._configured, self._active:
            self.start(alive)
            if self.settings["autostart"]:
                for transition in (self.trigger_configure, self.trigger_activate):
                    if transition() != TransitionCallbackReturn.SUCCESS:
                        return 2
            spin(self, stop)
        return 0

    def on_configure(self, state: Any) -> TransitionCallbackReturn:
        outcome = _enter(self._configured, self.configure)
        self.is_configured = outcome == TransitionCallbackReturn.SUCCESS
        return outcome

    def on_activate(self, state: Any) -> TransitionCallbackReturn:
        if not self.settings["autostart"]:
            _keep_bond(self._active)
        return _enter(self._active, self.activate)

    def on_deactivate(self, state: Any) -> TransitionCallbackReturn:
        self._active.close()
        return TransitionCallbackReturn.SUCCESS

    def on_cleanup(self, state: Any) -> TransitionCallbackReturn:
        self._active.close()
        self._configured.close()
        self.is_configured = False
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_cleanup


def _enter(scope: Scope, fill: Callable[[Scope], None]) -> TransitionCallbackReturn:
    try:
        fill(scope)
    except (InputError, OSError) as error:
        logger.error("%s", error)
        scope.close()
        return TransitionCallbackReturn.FAILURE
    except Exception:
        logger.exception("internal error")  # rclpy would swallow it.
        raise
    return TransitionCallbackReturn.SUCCESS


def _refuse_if_illegal(change_state: Callable[[Any, Any], Any], request: Any, response: Any) -> Any:
    """rclpy lets a request such as activating an active node end the process."""
    try:
        return change_state(request, response)
    except rclpy_implementation.RCLError:
        response.success = False
        return response


def _keep_bond(scope: Scope) -> None:
    """Sends the heartbeat that nav2's lifecycle manager waits for, where the `bond` package is installed.

    bondpy would also subscribe to the topic, and so wake this process for every heartbeat of every nav2
    server, a few hundred a second.
    """
    try:
        from bond.msg import Status
    except ImportError:
        logger.info("the bond package is not installed: a lifecycle manager needs bond_timeout: 0.0")
        return
    node, publisher = scope.node, scope.publisher(Status, "bond", 5)
    beat = Status(id=node.get_name(), instance_id=str(uuid.uuid4()))
    beat.heartbeat_period, beat.heartbeat_timeout = _HEARTBEAT_PERIOD, _HEARTBEAT_TIMEOUT

    def send(active: bool) -> None:
        beat.header.stamp, beat.active = node.get_clock().now().to_msg(), active
        publisher.publish(beat)

    scope.timer(_HEARTBEAT_PERIOD, partial(send, True))
    scope.callback(send, False)
