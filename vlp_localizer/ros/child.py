"""The localizer node in a process of its own."""

from __future__ import annotations

import json
import subprocess
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

_GRACE = 10.0  # Seconds to end by itself.


@contextmanager
def localizer(site: Path, receiver: Path, ros_args: Sequence[str] = ()) -> Iterator[subprocess.Popen[bytes]]:
    """Runs the executable that lies beside the present one."""
    command = [sys.executable, str(Path(sys.argv[0]).with_name("vlp_localizer")), "--ros-args", *ros_args]
    for name, path in (("site", site), ("receiver", receiver)):
        rule = f"{name}:={json.dumps(str(path), ensure_ascii=False)}"
        # The first holds in any namespace. Naming the node puts the second above any parameter file's.
        command += ["-p", rule, "-p", f"vlp_localizer:{rule}"]
    with subprocess.Popen(command) as child:
        try:
            yield child
        finally:
            child.terminate()
            try:
                child.wait(_GRACE)
            except subprocess.TimeoutExpired:
                child.kill()
