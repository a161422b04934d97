"""Fixtures and settings that all tests share."""

import os
from pathlib import Path

import pytest
from hypothesis import settings
from support import board
from support.command import runner

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

REPO = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def data():
    """The folder of other people's recordings, which the repository may not hold."""
    folder = Path(os.environ.get("VLP_TEST_DATA", REPO.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no recordings in {folder}; set VLP_TEST_DATA")
    return folder


@pytest.fixture(scope="session")
def firmware(tmp_path_factory):
    """The folder of the compiled sketches and their emulator."""
    return board.build(tmp_path_factory.mktemp("firmware"))


@pytest.fixture
def vlp(capsys):
    """Runs a `vlp` command, and gives its exit status and output."""
    return runner(capsys)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport():
    """In CI everything is installed, so a skip hides a fault."""
    report = (yield).get_result()
    if report.skipped and os.environ.get("CI") == "true":
        report.outcome = "failed"
        report.longrepr = f"skipped in CI: {report.longrepr}"
