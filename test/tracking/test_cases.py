"""The stored drives with faults that lie beside the recordings, through `vlp locate`."""

import numpy as np
import pytest

from vlp_localizer.formats.tum import read_tum


@pytest.fixture
def locate(vlp, data):
    def run(case, *start):
        """Each frame's JSON and horizontal error, which is NaN with no pose; and standard error."""
        folder = data.parent / "cases" / case
        files = {"site": "site.yaml", "receiver": "receiver.yaml", "odometry": "odometry.tum"}
        flags = (f"--{flag}={folder / name}" for flag, name in files.items())
        outcome = vlp("locate", folder / "table.csv", *flags, "--json", "--initial-pose", *start)
        lines = outcome.lines
        true = read_tum(folder / "truth.tum").sample(np.array([round(line["t"] * 1e9) for line in lines]))
        misses = (np.array([line.get("position", [np.nan] * 3) for line in lines]) - true.positions)[:, :2]
        radii = [line.get("protection_radius", np.nan) for line in lines]
        assert not (np.hypot(*misses.T) > radii).any()
        return lines, misses, outcome.err

    return run


def errors(misses):
    return np.hypot(*misses.T)


def test_an_uneven_floor_costs_a_few_centimetres_and_the_covariance_holds(locate):
    lines, misses, _ = locate("uneven-floor", 6.0, 5.129, 0.839)
    covariances = np.array([line["covariance"] for line in lines]).reshape(-1, 6, 6)[:, :2, :2]
    chi2 = (misses[:, None] @ np.linalg.solve(covariances, misses[..., None])).ravel()
    assert np.percentile(errors(misses)[300:], 95) < 0.04 and np.mean(chi2 < 5.991) >= 0.85


def test_the_track_survives_swapped_lamps_and_both_are_named(locate):
    _, misses, err = locate("swapped-lamps", 0.5, 3.0, 1.571)
    assert np.mean(errors(misses) < 0.25) >= 0.8
    assert err.count("its id is wrong") == 2


def test_odometry_carries_the_pose_past_a_frozen_camera(locate):
    lines, misses, _ = locate("frozen-camera", 0.5, 3.0, 1.571)
    assert (errors(misses) < 0.25).all() and max(line["blind_time"] for line in lines) > 2


def test_the_pose_is_kept_when_the_odometry_restarts(locate):
    _, misses, _ = locate("odometry-restart", 10.2, 8.4, 0.7)
    assert (errors(misses)[-20:] < 0.1).all() and not (errors(misses) > 0.25).any()


def test_a_carry_under_repeating_tones_is_ambiguous(locate):
    lines, misses, _ = locate("carried-on-a-pattern", 9.2, 9.4, 0.7)
    assert lines[-1]["status"] == "ambiguous" and not (errors(misses) > 0.25).any()
