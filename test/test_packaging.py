"""The package as users install it, run from outside the checkout."""

import os
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

REPO = Path(__file__).resolve().parents[1]
SOURCES = ("CMakeLists.txt", "MANIFEST.in", "package.xml", "pyproject.toml", "setup.py")
FOLDERS = ("config", "launch", "msg", "scripts", "srv", "tools", "vlp_localizer")


def run(*command, cwd, **environment):
    done = subprocess.run(command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.fixture
def source(tmp_path):
    source = tmp_path / "src/vlp_localizer"
    for name in FOLDERS:
        shutil.copytree(
            REPO / name, source / name, symlinks=True, ignore=shutil.ignore_patterns("__pycache__")
        )
    for name in SOURCES:
        shutil.copy(REPO / name, source)
    return source


def assert_commands_work(vlp, folder, **environment):
    """Simulating needs the built-in scenarios, and the bag needs the message definitions."""
    run(*vlp, "simulate", "demo", "--duration=0.4", "--out=bag", "--files=.", cwd=folder, **environment)
    poses = run(
        *vlp, "locate", "bag", "--site=site.yaml", "--receiver=receiver.yaml", cwd=folder, **environment
    )
    assert len(poses.splitlines()) == 3


@pytest.mark.slow
def test_pip_from_a_git_url(source, tmp_path):
    author = ("-c", "user.name=test", "-c", "user.email=test@example.org", "-c", "commit.gpgsign=false")
    for command in (("init",), ("add", "."), (*author, "commit", "-m", "All")):
        run("git", *command, cwd=source)
    pip = (sys.executable, "-m", "pip")
    run(
        *pip,
        "wheel",
        "--no-deps",
        "--no-index",
        "--no-build-isolation",
        f"git+{source.as_uri()}",
        cwd=tmp_path,
    )
    (wheel,) = tmp_path.glob("*.whl")
    run(*pip, "install", "--no-deps", "--no-index", "--target=target", wheel, cwd=tmp_path)
    shutil.rmtree(source)

    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
        metadata = archive.read(next(name for name in names if name.endswith("/METADATA"))).decode()
    assert {f"vlp_localizer/formats/msg/{path.name}" for path in (REPO / "msg").iterdir()} <= names
    assert "vlp_localizer/simulation/scenarios/demo.yaml" in names
    assert "Requires-Dist: rosbags" in metadata and "Requires-Dist: ros-" not in metadata
    assert_commands_work([tmp_path / "target/bin/vlp"], tmp_path, PYTHONPATH=str(tmp_path / "target"))


@pytest.mark.ros
def test_colcon_without_symlinks(source, tmp_path):
    """`make env` builds with them."""
    ours = (str(REPO), os.environ.get("VLP_ENV", str(REPO)) + "/install/vlp_localizer")
    clean = {
        name: ":".join(p for p in os.environ.get(name, "").split(":") if p != ours[0] and ours[1] not in p)
        for name in ("PYTHONPATH", "AMENT_PREFIX_PATH", "CMAKE_PREFIX_PATH", "LD_LIBRARY_PATH")
    } | {"COLCON_PREFIX_PATH": ""}
    python = f"-DPython3_EXECUTABLE={sys.executable}"
    run(sys.executable, "-m", "colcon", "build", "--cmake-args", python, cwd=tmp_path, **clean)
    shutil.rmtree(source)
    shutil.rmtree(tmp_path / "build")

    sourced = ["bash", "-c", 'source install/local_setup.bash && exec "$@"', "bash"]
    prefix = tmp_path / "install/vlp_localizer"
    assert run(*sourced, "which", "vlp", cwd=tmp_path, **clean).strip() == str(prefix / "bin/vlp")
    assert_commands_work([*sourced, "vlp"], tmp_path, **clean)
    assert (prefix / "share/vlp_localizer/launch/localizer.launch.xml").is_file()
    assert os.access(prefix / "lib/vlp_localizer/vlp_localizer", os.X_OK)
    script = (
        "import sys, vlp_localizer.ros.localizer_node as node, vlp_localizer.ros.photodiode_node;"
        "print(node.__file__, *{'rosbags', 'matplotlib', 'tqdm'} & sys.modules.keys())"
    )
    (location,) = run(*sourced, "python3", "-c", script, cwd=tmp_path, **clean).split()
    assert location.startswith(str(prefix))


def test_a_stock_ros_install_is_told_to_add_rosbags():
    script = (
        "import sys; sys.modules.update(dict.fromkeys(['rosbags', 'lz4', 'backports']));"
        "from vlp_localizer.cli.main import main; sys.exit(main(['evaluate', 'a.tum', 'b.tum']))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=REPO, capture_output=True, text=True)
    assert done.returncode == 2 and "pip install rosbags" in done.stderr
