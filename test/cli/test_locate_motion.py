"""`vlp locate` with an IMU, and with limits on trust."""

import json

import numpy as np
import pytest
import yaml

from vlp_localizer.formats.tum import read_tum


def simulated(vlp, folder, out, **scenario):
    (folder / "drive.yaml").write_text(json.dumps(scenario))
    assert vlp("simulate", folder / "drive.yaml", "--out", folder / out, "--files", folder).status == 0
    return [
        "locate",
        folder / out,
        "--site",
        folder / "site.yaml",
        "--receiver",
        folder / "receiver.yaml",
        "--json",
    ]


def errors(lines, folder):
    stamps = np.array([round(line["t"] * 1e9) for line in lines])
    true = read_tum(folder / "truth.tum").sample(stamps).positions
    return np.linalg.norm([line["position"] for line in lines] - true, axis=1)


def test_an_imu_file_needs_no_section_and_carries_a_drone_through_the_dark(vlp, tmp_path):
    changes = {"duration": 7, "world": {"blackouts": [[5, 6]]}, "receiver": {"imu": {"mount": None}}}
    locate = simulated(vlp, tmp_path, "table.csv", extends="drone", **changes)
    receiver = yaml.safe_load((tmp_path / "receiver.yaml").read_text())
    (tmp_path / "receiver.yaml").write_text(json.dumps({"camera": receiver["camera"]}))
    lines = vlp(*locate, "--imu", tmp_path / "imu.csv").lines
    assert {line["status"] for line in lines} == {"ok"} and errors(lines, tmp_path).max() < 0.1
    assert 0.9 < max(line["blind_time"] for line in lines) < 1.2


@pytest.mark.slow
def test_a_bag_gives_its_imu_with_the_mount_from_tf(vlp, tmp_path):
    changes = {"duration": 3, "world": {"blackouts": [[2.2, 2.8]]}, "camera": {"rate_hz": 8}}
    locate = simulated(vlp, tmp_path, "bag", extends="drone", **changes)
    from_file = vlp(*locate).lines
    receiver = yaml.safe_load((tmp_path / "receiver.yaml").read_text())
    (tmp_path / "receiver.yaml").write_text(json.dumps(receiver | {"imu": {}}))
    for lines in (from_file, vlp(*locate).lines):
        assert {line["status"] for line in lines} == {"ok"} and errors(lines, tmp_path).max() < 0.1


def test_a_pose_is_lost_past_either_limit(vlp, tmp_path):
    changes = {"duration": 8, "world": {"blackouts": [[3, 8]]}}
    locate = [
        *simulated(vlp, tmp_path, "table.csv", extends="demo", **changes),
        "--odometry",
        tmp_path / "odometry.tum",
    ]
    free = vlp(*locate).lines
    for key in ("protection_radius", "blind_distance"):
        limit = (free[55][key] + free[56][key]) / 2
        limited = vlp(*locate, f"--max-{key.replace('_', '-')}", limit).lines
        assert [line["status"] for line in limited[50:]] == ["ok"] * 6 + ["lost"] * (len(free) - 56)
