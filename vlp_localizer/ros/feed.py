"""A subscription whose QoS follows its publishers'.

A best-effort subscription hears everyone but loses most large pictures; a reliable one loses none but
cannot hear a best-effort publisher. So it is reliable unless a publisher is not.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from vlp_localizer.ros.lifecycle import Scope, events

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_RECHECK = 1.0  # Seconds between looks at a topic's publishers, unless a silent one gains or loses any.


class Gate(ReentrantCallbackGroup):
    """While it is shut, its feeds' messages wait for `drain`. Waking the executor costs more than most do."""

    def __init__(self, is_open: Callable[[], bool]) -> None:
        super().__init__()
        self._is_open = is_open

    def can_execute(self, entity: Any) -> bool:
        return self._is_open()


class Feed:
    def __init__(
        self,
        scope: Scope,
        kind: type,
        topic: str,
        callback: Callable[[Any], None],
        depth: int,
        latched: bool | None = None,
        gate: Gate | None = None,
        raw: bool = False,
    ) -> None:
        """`latched` None: take what latching publishers kept, if nothing else arrives."""
        self._node, self._kind, self._name, self._callback = scope.node, kind, topic, callback
        self.topic = self._node.resolve_topic_name(topic)
        self.count = self._offers = 0
        self.last_heard = self._last_check = time.monotonic()
        self.wanted = True
        """While False, there is no subscription."""
        self.raw = raw
        """Messages come as bytes. A change takes a tick."""
        self._depth, self._latched, self._gate = depth, latched, gate
        self._subscription: Subscription | None = None
        self._match()
        scope.every_tick(self._match)
        scope.callback(self._unsubscribe)

    @property
    def reliable(self) -> bool:
        return self._subscription is not None and self._mode[0]

    @property
    def silence(self) -> float:
        """Seconds since the last message, or since the start."""
        return time.monotonic() - self.last_heard

    def publishers(self) -> list[Any]:
        return self._node.get_publishers_info_by_topic(self.topic)

    def _match(self) -> None:
        if not self.wanted:
            self._unsubscribe()
            return
        now = time.monotonic()
        if self._subscription is not None and self.raw == self._mode[2] and now - self._last_check < _RECHECK:
            flowing = self.count and self.silence < _RECHECK
            if flowing or self._node.count_publishers(self.topic) == self._offers:
                return
        offers = [publisher.qos_profile for publisher in self.publishers()]
        self._last_check, self._offers, mode = now, len(offers), (*self._fitting_mode(offers), self.raw)
        if self._subscription is None or mode != self._mode:
            self.drain()
            self._unsubscribe()
            self._subscribe(*mode)

    def drain(self) -> None:
        """Handles the messages that have arrived. The executor takes only one a round from each topic."""
        for _ in range(self._depth):
            if self._subscription is None:
                return
            with self._subscription.handle:
                taken = self._subscription.handle.take_message(self._kind, self._mode[2])
            if taken is None:
                return
            self._receive(taken[0])

    def _fitting_mode(self, offers: list[QoSProfile]) -> tuple[bool, bool]:
        """(reliable, latched)."""
        reliable = all(offer.reliability != ReliabilityPolicy.BEST_EFFORT for offer in offers)
        if self._latched is not None:
            return reliable, self._latched
        kept = bool(offers) and all(offer.durability == DurabilityPolicy.TRANSIENT_LOCAL for offer in offers)
        return reliable, kept and (not self.count or self._mode[1])

    def _subscribe(self, reliable: bool, latched: bool, raw: bool) -> None:
        self._mode: tuple[bool, bool, bool] = reliable, latched, raw
        qos = QoSProfile(
            depth=self._depth,
            reliability=ReliabilityPolicy.RELIABLE if reliable else ReliabilityPolicy.BEST_EFFORT,
            durability=DurabilityPolicy.TRANSIENT_LOCAL if latched else DurabilityPolicy.VOLATILE,
        )
        # The default callback would warn of a mismatch that the next `_match` cures.
        quiet = events.SubscriptionEventCallbacks(use_default_callbacks=False)
        self._subscription = self._node.create_subscription(
            self._kind,
            self._name,
            self._receive,
            qos,
            callback_group=self._gate,
            event_callbacks=quiet,
            raw=raw,
        )

    def _unsubscribe(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None

    def _receive(self, message: Any) -> None:
        self.count += 1
        self.last_heard = time.monotonic()
        self._callback(message)
