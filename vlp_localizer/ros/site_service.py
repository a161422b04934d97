"""The service by which a node puts another site in use while the robot drives."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from rclpy.task import Future

from vlp_localizer.formats.site_file import load_site
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import InputError
from vlp_localizer.ros.lifecycle import ManagedNode, Scope
from vlp_localizer.srv import LoadSite

logger = logging.getLogger(__name__)

PHOTODIODE = "photodiode/load_site"
_TURN = 2e-4  # Seconds that the reading thread may hold up each NumPy call. Python's 5 ms stall the pictures.


def serve(
    node: ManagedNode, scope: Scope, name: str, use: Callable[[Site, str], None], need_positions: bool = True
) -> None:
    """A large file takes a second to read. That happens in a thread, so that TF goes on.

    The scope must last as long as the node, since a cleanup may come while the file is read.
    """
    reader = scope.enter_context(ThreadPoolExecutor(1))
    sys.setswitchinterval(_TURN)

    async def answer(request: Any, response: Any) -> Any:
        path, done = request.path, Future(executor=node.executor)
        reading = reader.submit(_read, path, need_positions)
        reading.add_done_callback(lambda _: done.set_result(None))
        await done
        try:
            site = reading.result()
            if not node.is_configured:
                raise InputError("the node is not configured, so set its parameter site instead")
            use(site, path)
        except Exception as error:  # rclpy would end the process.
            response.message = f"{error}; the old site stays in use"
            logger.error("%s", response.message, exc_info=not isinstance(error, (InputError, OSError)))
        else:
            response.success, response.message = True, f"{path}: {len(site.leds)} LEDs"
        return response

    scope.service(LoadSite, name, answer)


def _read(path: str, need_positions: bool) -> Site:
    file = Path(path).expanduser()
    if not file.is_file():  # Reading a pipe or a device might never end.
        raise InputError(f"'{path}' is not a file on the node's computer")
    return load_site(file, need_positions=need_positions)
