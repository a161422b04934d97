"""What programs and parameter files that were written for AMCL expect to find."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml
from geometry_msgs.msg import PoseWithCovarianceStamped
from lifecycle_msgs.srv import GetState
from std_srvs.srv import Empty

from vlp_localizer.ros.feed import Feed
from vlp_localizer.ros.lifecycle import ManagedNode, Scope

logger = logging.getLogger(__name__)

_SHARED = (
    *("global_frame_id", "odom_frame_id", "base_frame_id", "tf_broadcast", "transform_tolerance"),
    *("set_initial_pose", "initial_pose.x", "initial_pose.y", "initial_pose.z", "initial_pose.yaw"),
)


def take_parameters(node: ManagedNode) -> None:
    """From the `amcl` section of the parameter files, unless this node is given its own value."""
    space = node.get_namespace().rstrip("/")
    sections = {f"{prefix}/amcl" for prefix in ("", "/**", "/*", space)}
    taken = {}
    for path in (path for flag, path in pairwise(sys.argv) if flag == "--params-file"):
        for keys, value in _leaves(yaml.safe_load(Path(path).read_bytes())):
            section, _, name = "/".join(keys).partition("/ros__parameters/")
            name = name.replace("/", ".")
            if (
                f"/{section.lstrip('/')}" in sections
                and name in _SHARED
                and name not in node._parameter_overrides
            ):
                taken[name] = value
    for name, value in taken.items():
        node.settings.force(name, value)
    if taken:
        logger.info(
            "took from the amcl section: %s", ", ".join(f"{name} {value}" for name, value in taken.items())
        )


def _leaves(tree: Any, keys: tuple[str, ...] = ()) -> Iterator[tuple[tuple[str, ...], Any]]:
    if isinstance(tree, dict):
        for key, branch in tree.items():
            yield from _leaves(branch, (*keys, str(key)))
    else:
        yield keys, tree


def answer_for_its_state(scope: Scope) -> None:
    """nav2's Simple Commander waits until a node called `amcl` is active."""
    own = next(service for service in scope.node.services if service.srv_type is GetState)
    if scope.node.get_name() != "amcl":
        scope.service(GetState, "amcl/get_state", own.callback)


def take_commands(
    scope: Scope, on_pose: Callable[[Any], None], forget: Callable[[], None], update: Callable[[], None]
) -> None:
    """The `initialpose` topic and AMCL's three services."""

    def serve(kind: type, name: str, act: Callable[[Any], None]) -> None:
        def answer(request: Any, response: Any) -> Any:
            act(request)
            return response

        scope.service(kind, name, answer)

    Feed(scope, PoseWithCovarianceStamped, "initialpose", on_pose, 1, latched=False)
    serve(Empty, "reinitialize_global_localization", lambda _: forget())
    serve(Empty, "request_nomotion_update", lambda _: update())
    try:
        from nav2_msgs.srv import SetInitialPose
    except ImportError:
        logger.info("nav2_msgs is not installed, so there is no set_initial_pose service")
    else:
        serve(SetInitialPose, "set_initial_pose", lambda request: on_pose(request.pose))


def is_unset(message: PoseWithCovarianceStamped) -> bool:
    """Simple Commander sends this until it hears `amcl_pose`, if its script gave no initial pose."""
    blank = PoseWithCovarianceStamped()
    return (message.header.stamp, message.pose.pose) == (blank.header.stamp, blank.pose.pose) and not any(
        message.pose.covariance
    )
