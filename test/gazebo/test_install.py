"""tools/install-gazebo, where it must not install."""

import shutil
import subprocess

import pytest
from support.gazebo import REPO

pytestmark = pytest.mark.gazebo


def install(prefix, folder):
    """With no conda on the path."""
    for program in ("bash", "dpkg-query", "env", "grep", "head"):
        if found := shutil.which(program):
            (folder / program).symlink_to(found)
    command = [REPO / "tools/install-gazebo", prefix]
    return subprocess.run(command, env={"PATH": str(folder)}, capture_output=True, text=True)


def test_without_conda_it_says_what_to_install(tmp_path):
    result = install(tmp_path / "new", tmp_path)
    assert result.returncode == 1 and "Install micromamba, mamba or conda" in result.stderr


def test_a_folder_without_gazebo_is_left_alone(tmp_path):
    (tmp_path / "mine").mkdir()
    result = install(tmp_path / "mine", tmp_path)
    assert result.returncode == 1 and "has no working Gazebo" in result.stderr
    assert (tmp_path / "mine").is_dir()
