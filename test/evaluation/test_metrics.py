import json

import cv2
import numpy as np
import pytest

from vlp_localizer.cli.main import main
from vlp_localizer.evaluation import metrics
from vlp_localizer.evaluation.plots import plot_run
from vlp_localizer.formats.fixes import write_fixes
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import InputError

START = 1_700_000_000 * 10**9


def path(rows):
    """From (seconds, x, y, yaw in degrees, z)."""
    return Trajectory.from_poses(
        (START + round(t * 1e9), Pose.planar(x, y, np.radians(yaw), z)) for t, x, y, yaw, z in rows
    )


def standing(seconds):
    return path((t, 0, 0, 0, 0) for t in seconds)


def test_the_truth_is_interpolated_and_yaw_wraps():
    truth = path([(0, 0, 0, 170, 0), (1, 2, 0, -170, 0)])
    comparison = metrics.compare(path([(0.5, 1.03, 0.04, -178, 0.12), (2, 0, 0, 0, 0)]), truth)
    errors = (comparison.position[0], comparison.horizontal[0], comparison.yaw_deg[0])
    assert errors == pytest.approx((0.13, 0.05, 2.0))
    assert comparison.without_truth == 1


def test_percentiles():
    comparison = metrics.compare(path((t, t / 100, 0, 0, 0) for t in range(101)), standing(range(101)))
    expected = {"p50": 0.5, "p80": 0.8, "p95": 0.95, "max": 1.0, "rms": np.sqrt(0.335)}
    assert metrics.summary(comparison)["position_m"] == pytest.approx(expected)
    assert metrics.report(comparison).splitlines()[2].split()[2:] == [
        "50.00",
        "80.00",
        "95.00",
        "100.00",
        "57.88",
    ]


def test_the_truth_is_not_made_up_across_its_gaps():
    truth = standing([0, 0.1, 0.2, 0.3, 5, 5.1])
    assert metrics.compare(standing([0.15, 0.3, 2, 4.9, 5]), truth).without_truth == 2


def test_the_95_percent_region_has_the_right_radius_and_direction():
    # Radii are 2.448 sigmas in two dimensions and 2.795 in three.
    covariances = np.tile(np.diag([1.0, 0.01, 1.0, 1.0, 1.0, 0.01]), (4, 1, 1))
    estimate = path([(0, 2.4, 0, 0, 0), (1, 2.75, 0, 0, 0), (2, 2.85, 0, 0, 0), (3, 0, 0.3, 0, 0)])
    comparison = metrics.compare(estimate, standing(range(4)), covariances)
    assert (comparison.share_inside(2), comparison.share_inside(3)) == (0.25, 0.5)


def test_what_a_covariance_leaves_unstated_is_not_scored():
    covariances = np.diag([1.0, 1.0, 0.0, 0.0, 0.0, 3.3])[None]
    figures = metrics.summary(metrics.compare(path([(0, 0, 0, 90, 0)]), standing([0]), covariances))
    assert (figures["yaw_deg"], figures["inside_95"], figures["inside_95_horizontal"]) == (None, None, 1.0)


def test_odometry_started_on_the_truth_shows_only_its_drift():
    truth, odometry = path([(0, 1, 1, 90, 0), (1, 1, 3, 90, 0)]), path([(0, 5, 0, 0, 0), (1, 7.1, 0, 0, 0)])
    assert metrics.compare(metrics.started_on(odometry, truth), truth).position == pytest.approx([0, 0.1])


def test_no_overlap_names_both_spans():
    with pytest.raises(InputError, match=r"from 1700000010.000 to 1700000011.000 s .* on one clock"):
        metrics.compare(standing([10, 11]), standing([0, 1]))


@pytest.mark.parametrize("seconds", [[0], [0, 0.1, 0.2, 3]])
def test_even_a_perfect_or_single_pose_is_plotted(tmp_path, seconds):
    run = standing(seconds)
    plot_run(metrics.compare(run, run), tmp_path / "run.png", Site((Led(1, (1, 1, 3)),)), run, r"$\bad$")
    picture = cv2.imread(str(tmp_path / "run.png")).astype(int)
    assert (picture[..., 2] - picture[..., 0] > 150).sum() > 100  # The amber LED.


def test_the_command_reads_json_lines_against_tum_and_writes_its_files(tmp_path, capsys):
    fix = {"t": 1.5, "status": "ok", "position": [0.5, 0.02, 0], "orientation": [0, 0, 0, 1]}
    fix["covariance"] = (np.eye(6) * 1e-4).ravel().tolist()
    (tmp_path / "poses.jsonl").write_text(json.dumps(fix) + '\n{"t": 1.6, "status": "lost"}\n')
    (tmp_path / "truth.tum").write_text("1 0 0 0 0 0 0 1\n2 1 0 0 0 0 0 1\n")
    arguments = ["evaluate", f"{tmp_path}/poses.jsonl", f"{tmp_path}/truth.tum"]
    assert main([*arguments, "--json", f"--out={tmp_path}/report"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert (figures["poses"], figures["position_m"]["p95"], figures["inside_95"]) == pytest.approx(
        (1, 0.02, 1)
    )
    assert json.loads((tmp_path / "report/errors.json").read_text()) == figures
    assert (tmp_path / "report/errors.png").read_bytes().startswith(b"\x89PNG")

    (tmp_path / "truth.tum").write_text("8 0 0 0 0 0 0 1\n9 1 0 0 0 0 0 1\n")
    assert main(arguments) == 2
    assert "poses.jsonl against" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["poses.jsonl", "poses.csv", "poses.mcap"])
def test_poses_outside_their_radius_are_counted_from_any_file(tmp_path, capsys, name):
    radii = [0.05, 0.01, None, 0.04, 0.029]  # Each pose is 3 cm off, and half a metre too high.
    pose, trust = Pose.planar(0.03, 0, 0, 0.5), {"blind_time": 0.0, "blind_distance": 0.0}
    fixes = [Fix(n * 10**8, Status.OK, pose=pose, protection_radius=r, **trust) for n, r in enumerate(radii)]
    write_fixes([*fixes, Fix(6 * 10**8, Status.LOST)], tmp_path / name)
    (tmp_path / "truth.tum").write_text("0 0 0 0 0 0 0 1\n1 0 0 0 0 0 0 1\n")
    assert main(["evaluate", f"{tmp_path}/{name}", f"{tmp_path}/truth.tum"]) == 0
    assert "outside the protection radius: 2 poses, 500.0 in 1,000" in capsys.readouterr().out


def test_poses_outside_their_radius_are_plotted_in_red(tmp_path):
    truth = standing(np.arange(200) / 10)
    estimate = path((n / 10, 0.01 + n / 2000, 0, 0, 0) for n in range(200))

    def red(radius):
        plot_run(metrics.compare(estimate, truth, None, np.full(200, radius)), tmp_path / "run.png")
        picture = cv2.imread(str(tmp_path / "run.png")).astype(int)
        return (picture[..., 2] - picture[..., 1] > 100).sum()

    assert red(0.005) > red(0.5) + 100
