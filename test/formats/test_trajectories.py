import csv
import json
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.formats import FORMAT_1, SAVED_AS, write

from vlp_localizer.formats.bag_writer import BagWriter
from vlp_localizer.formats.fixes import json_line, write_fixes
from vlp_localizer.formats.trajectories import read_trajectory
from vlp_localizer.formats.tum import read_tum
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.types import InputError

T = 1_700_000_000_123_456_789
CLEAN = (FORMAT_1 / "trajectory.tum").read_text()
_, FIRST, SECOND = CLEAN.splitlines(keepends=True)
COVARIANCE = np.add.outer(np.arange(6.0), np.arange(6.0)) * 1e-6 + np.eye(6) * 1e-4
GOOD = Fix(T, Status.OK, "", "pnp", (1, np.int64(5)), Pose.planar(1, 2, np.pi / 2), COVARIANCE)
FAILED = Fix(T + 1, Status.TOO_FEW_LEDS, '=cmd("x"), 2 LEDs\nidentified')
LAID_OUT = {
    "remarks in the header": CLEAN.replace("qw", "qw of run 3"),
    "tabs": CLEAN.replace(" ", "\t"),
    "commas": CLEAN[2:].replace(" ", ", "),
    "commas without a header": (FIRST + SECOND).replace(" ", ","),
    "decimal commas": CLEAN.replace(".", ","),
    "semicolons": "Run 2 of 3;;\n" + CLEAN[2:].upper().replace(" ", ";").replace(".", ",") + ";;;;\n",
    "unsorted, repeated, blind": SECOND + FIRST.replace("1.5", "9") + FIRST + "5 nan nan nan 0 0 0 1\n",
    "w first": "#timestamp tx ty tz qw qx qy qz\n"
    + FIRST.replace("0 0 0 1", "1 0 0 0")
    + SECOND.replace("0 0 0.6 0.8", "0.8 0 0 0.6"),
}


@pytest.mark.parametrize("way", [*SAVED_AS, *LAID_OUT])
def test_tum_as_people_save_it(tmp_path, way):
    trajectory, covariances = read_trajectory(
        write(tmp_path, "a.tum", LAID_OUT.get(way) or SAVED_AS[way](CLEAN))
    )
    assert (trajectory.stamps.tolist(), covariances) == ([T, T + 10**8], None)
    assert trajectory.positions.tolist() == [[1.5, -2.25, 0.125], [1.75, -2.5, 0.125]]
    assert trajectory.rotations[1, :, 0] == pytest.approx([0.28, 0.96, 0])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# nothing\n", "holds no poses"),
        ("0 1 2 3\n" + FIRST, "line 1: 4 values; expected 8"),
        (FIRST + "1 2 3 4 0 0 0", "line 2: 7 values"),
        ("0 1 2 3 0 0 0 0", "not a unit quaternion"),
        ("0 1 2e200 3 0 0 0 1", "is not within 1e"),
        ("#REF!,1,2,3,0,0,0,1\n" + FIRST, "'#REF!' is not a time"),
        ("t x y z w x y z\n" + FIRST, "its own order, but lacks qx, qy, qz"),
        (f"{T} 1 2 3 1 0 0 0", "nanoseconds"),
        (",t,x,y,z,qx,qy,qz,qw\n0,5,,2,3,0,0,0,1", "line 2: x is empty"),
        ("0 1 two 3 0 0 0 1", "y must be a number"),
        ('{"t": 0, "status": "ok"}', "line 1: 'position' is missing"),
        ('{"t": 0, "status": "o', "line 1: not a line of"),
    ],
)
def test_a_broken_trajectory_names_the_file_and_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"a.tum.*{cause}"):
        read_trajectory(write(tmp_path, "a.tum", text))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("#timestamp [ns],p_RS_R_x [m],p_RS_R_y [m],p_RS_R_z [m],q_RS_w [],q_RS_x [],q_RS_y [],q_RS_z []",
         f"{T},1.5,2,3,0.8,0,0,0.6"),
        ("#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z [], "
         "v_RS_R_x [m s^-1]", f"{T},1.5,2,3,0.8,0,0,0.6,9"),
        ("timestamp,x,y,z,qw,qx,qy,qz,vx", f"{T},1.5,2,3,0.8,0,0,0.6,9"),
        ("%time,field.header.stamp,field.header.frame_id,"
         + ",".join(f"field.pose.{name}.{x}" for name, xs in (("position", "xyz"), ("orientation", "xyzw"))
                    for x in xs), f"{T + 7},{T},map,1.5,2,3,0,0,0.6,0.8"),
        ("Quat W\tQuat X\tQuat Y\tQuat Z\tPos X (mm)\tPos Y (mm)\tPos Z (mm)\tTime (ms)",
         "0,8\t0\t0\t0,6\t1500\t2000\t3000\t1700000000123,456789"),
        ("# time_s x_m y_m z_m q0 q1 q2 q3", "1700000000.123456789 1.5 2 3 0.8 0 0 0.6"),
        ("t pos_err_x x y z w qx qy qz", "1700000000.123456789 7 1.5 2 3 0.8 0 0 0.6"),
        *((f"# {names}", "1700000000.123456789 1.5 2 3 0.8 0 0 0.6") for names in (
            "time x y z rw rx ry rz", "t\xa0x y z qw\xa0qx qy qz",
            "t x y z w_r x_r y_r z_r", "t position(x y z) rotation(w x y z)")),
        *((f"# {prose}", "1700000000.123456789 1.5 2 3 0 0 0.6 0.8") for prose in (
            "frame: map (x east, y north, z up)", "x y z are in metres not mm",
            "x y z in metres, t in seconds", "t x y z rx ry rz rw")),
        (",t,x,y,z,qx,qy,qz,qw", "0,1700000000.123456789,1.5,2,3,0,0,0.6,0.8"),
        (",t,x,y,z,qx,qy,qz,qw", ",1700000000.123456789,1.5,2,3,0,0,0.6,0.8"),
        ("t;x;y;z;qx;qy;qz;qw", "1700000000,123456789;1,5;2,0;3,0;0,0;0,0;0,6;0,8"),
        ("", "1700000000,123456789; 1,5; 2,0; 3,0; 0,0; 0,0; 0,6; 0,8"),
        ("", "1700000000.123456789, 1.5 2 3, 0 0 0.6 0.8"),
        ("Ground truth of run at time of day", "1700000000.123456789 1.5 2 3 0 0 0.6 0.8"),
    ],
    ids=lambda text: text[:16],
)  # fmt: skip
def test_a_header_states_the_order_and_the_units(tmp_path, header, row):
    trajectory, _ = read_trajectory(write(tmp_path, "a.csv", f"{header}\n{row}\n,,,,\n"))
    assert (trajectory.stamps.tolist(), trajectory.positions.tolist()) == ([T], [[1.5, 2, 3]])
    assert trajectory.rotations[0, :, 0] == pytest.approx([0.28, 0.96, 0])


def test_odometry_from_pandas(tmp_path):
    trajectory = read_tum(write(tmp_path, "a.csv", ",t,x,y,z,qx,qy,qz,qw\n0,5,1,2,3,0,0,0,1\n"))
    assert (trajectory.stamps.tolist(), trajectory.positions.tolist()) == ([5 * 10**9], [[1, 2, 3]])


def test_real_and_reported_files_with_w_first(data):
    euroc, _ = read_trajectory(data / "euroc-imu/V1_01_truth.csv")
    assert (len(euroc), euroc.stamps[0]) == (2895, 1403715273262142976)
    assert euroc.rotations[:, 2, 0].min() > np.cos(
        np.radians(26)
    )  # Its notes: x is 11 to 25 degrees from up.
    truth, _ = read_trajectory(data.parent / "cases/w-first/truth.csv")
    assert [truth.pose(n).yaw for n in (0, 1)] == pytest.approx([0, np.pi / 2])


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
def test_a_status_in_any_case_is_read_and_a_strange_one_is_named(tmp_path, caplog, suffix):
    write_fixes([GOOD, FAILED], tmp_path / f"out.{suffix}")
    text = (tmp_path / f"out.{suffix}").read_text().replace("ok", "OK ").replace("status", "Status")
    assert len(read_trajectory(write(tmp_path, f"a.{suffix}", text))[0]) == 1 and not caplog.text
    read_trajectory(write(tmp_path, f"a.{suffix}", text.replace("too_few_leds", "good")))
    assert "whose status is 'good'" in caplog.text


def test_json_lines(capsys):
    write_fixes([GOOD, FAILED], None, "map", as_json=True)
    lines = capsys.readouterr().out.splitlines()
    good, failed = map(json.loads, lines)
    assert list(good)[:7] == ["t", "status", "method", "leds", "position", "orientation", "covariance"]
    assert list(good)[7:] == ["protection_radius", "blind_time", "blind_distance"]
    assert (good["status"], good["method"], good["leds"], good["position"]) == (
        "ok",
        "pnp",
        [1, 5],
        [1, 2, 0],
    )
    assert good["orientation"] == pytest.approx([0, 0, 0.5**0.5, 0.5**0.5])
    assert good["covariance"] == COVARIANCE.ravel().tolist()
    assert failed == {"t": failed["t"], "status": "too_few_leds", "detail": FAILED.detail}
    assert lines[0].startswith('{"t": 1700000000.123456789, ')


@given(st.integers(-(2**62), 2**62), st.text(), st.floats())
def test_json_is_always_valid_and_exact(t, detail, variance):
    line = json_line(Fix(t, Status.OK, detail, "pnp", (), Pose(), np.full((6, 6), variance)))
    assert json.loads(line, parse_float=Decimal, parse_constant=pytest.fail)["t"].scaleb(9) == t
    assert len(line.splitlines()) == 1


@pytest.mark.parametrize("suffix", ["tum", "csv", "jsonl", "mcap"])
def test_fixes_come_back_from_every_format(tmp_path, capsys, suffix):
    write_fixes(iter([GOOD, FAILED]), tmp_path / f"out.{suffix}", "map", as_json=True)
    trajectory, covariances = read_trajectory(tmp_path / f"out.{suffix}", prefer="estimate")
    assert (trajectory.stamps.tolist(), trajectory.positions.tolist()) == ([T], [[1, 2, 0]])
    assert trajectory.pose(0).yaw == pytest.approx(np.pi / 2)
    assert covariances is None if suffix == "tum" else np.array_equal(covariances, [COVARIANCE])
    assert len(capsys.readouterr().out.splitlines()) == (0 if suffix == "jsonl" else 2)


def test_text_stays_text_in_csv(tmp_path):
    write_fixes([FAILED], tmp_path / "out.csv")
    (row,) = csv.DictReader((tmp_path / "out.csv").read_text().splitlines())
    assert (row["detail"], row["x"]) == ('\'=cmd("x"), 2 LEDs identified', "")


def test_the_topic_of_a_bag(tmp_path):
    with BagWriter(tmp_path / "bag") as bag:
        for x, topic in enumerate(["/odom", "/truth", "/r1/vlp/fix", "/r1/vlp/pose"]):
            bag.odometry(topic, T, Pose.planar(x, 0, 0), log_time=5)
    choices = [{"topic": "odom"}, {"prefer": "truth"}, {"prefer": "estimate"}]
    assert [read_trajectory(tmp_path / "bag", **choice)[0].at(T).position[0] for choice in choices] == [
        0,
        1,
        3,
    ]
    with pytest.raises(InputError, match="no poses on /gps; it has /odom .*/truth"):
        read_trajectory(tmp_path / "bag", "/gps")


def test_a_real_bag_is_not_guessed_at(data):
    path = data / "bags/evo/nav2_turtlebot.mcap"
    trajectory, covariances = read_trajectory(path, prefer="estimate")
    assert (len(trajectory), covariances.shape) == (135, (135, 6, 6))
    with pytest.raises(InputError, match="cannot tell which topic holds the truth"):
        read_trajectory(path)
