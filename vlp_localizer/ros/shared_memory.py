"""Gives a process that publishes pictures the Fast DDS profile with a large shared-memory segment."""

import os
import shutil
from pathlib import Path
from xml.etree import ElementTree

from ament_index_python.packages import get_package_share_directory

_VARIABLES = ("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE")  # Up to Jazzy, and after.
_SEGMENTS = Path("/dev/shm")
_ROOM = 128 * 2**20  # Bytes. Docker's default of 64 MB would not hold two such processes.


def use_large_segment() -> None:
    """Call it before rclpy starts. A profile that the user has chosen stays."""
    if any(name in os.environ for name in _VARIABLES):
        return
    if _SEGMENTS.is_dir() and shutil.disk_usage(_SEGMENTS).free >= _ROOM:
        profile = Path(get_package_share_directory("vlp_localizer"), "config", "fastdds.xml")
        os.environ[_VARIABLES[_has_new_name()]] = str(profile)


def _has_new_name() -> bool:
    """Fast DDS 3 warns of the old variable. It came with Kilted, whose rclpy is version 9."""
    manifest = ElementTree.parse(Path(get_package_share_directory("rclpy"), "package.xml"))
    return int(manifest.findtext("version", "0").split(".")[0]) >= 9
