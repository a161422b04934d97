import numpy as np
import pytest
from support.formats import write

from vlp_localizer.formats.imu import read_imu
from vlp_localizer.formats.receiver_file import load_receiver, save_receiver
from vlp_localizer.model.types import InputError


def imu_file(folder, row="{t},0.1,0.2,0.3,0.5,0,9.8", header="t,wx,wy,wz,ax,ay,az", times=None):
    times = np.arange(50) / 100 if times is None else times
    (folder / "imu.csv").write_text("\n".join([header, *(row.format(t=t) for t in times)]))
    return folder / "imu.csv"


def test_columns_and_rows_come_in_any_order(tmp_path):
    header, row = "Accel_X;Accel_Y;Accel_Z;Time (s);gx;gy;gz;temp", "0,5;0;9,8;{t};0,1;0,2;0,3;21"
    samples = read_imu(imu_file(tmp_path, row, header, ["1700000000,02", "1700000000,000000001"]))
    assert samples.stamps.tolist() == [1700000000000000001, 1700000000020000000]
    assert (samples.rates[0].tolist(), samples.forces[0].tolist()) == ([0.1, 0.2, 0.3], [0.5, 0, 9.8])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"row": "{t},0,0,0.3,0,0,1.0"}, "is it in g"),
        ({"row": "{t},0,0,0.3,0.1,0,0"}, "is gravity taken out"),
        ({"row": "{t},0,0,17,0,0,9.8"}, "is it in degrees"),
        ({"row": "{t},0,0,nan,0,0,9.8"}, "t = 0.0 is not finite"),
        ({"row": "{t},0,0,0,0,0", "header": "t,wx,wy,wz,ax,ay"}, "az is missing among the columns t,wx"),
        ({"times": range(0, 100, 5)}, "is t in seconds"),
        ({"times": [1.7e9] * 9 + [1.7e9 + 1] * 9}, "18 samples with 2 different times"),
        ({"times": []}, "0 samples"),
    ],
)
def test_faults_are_named(tmp_path, change, cause):
    with pytest.raises(InputError, match=f"imu.csv.*{cause}"):
        read_imu(imu_file(tmp_path, **change))


def test_a_gap_is_named(tmp_path, caplog):
    read_imu(imu_file(tmp_path, times=[0, 0.01, 0.02, 1.52, 1.53]))
    assert "the longest 1.50 s from t = 0.02" in caplog.text


def test_the_files_of_euroc_read_as_they_are(tmp_path, data):
    folder = data / "euroc-imu"
    samples = read_imu(folder / "V1_01_imu0.csv")
    assert (len(samples.stamps), samples.stamps[1]) == (29_120, 1403715273267142912)
    assert (samples.rates[0, 2], samples.forces[0, 0]) == pytest.approx((0.0774926, 9.0874957))
    (tmp_path / "robot.yaml").write_text(f"camera: {{}}\nimu: {{calibration: {folder}/imu0_sensor.yaml}}\n")
    assert load_receiver(tmp_path / "robot.yaml").imu.gyroscope_noise_density == 1.6968e-04


def test_a_receiver_takes_its_noise_from_kalibr_and_is_saved_whole(tmp_path):
    noises = "gyroscope_noise_density: 0.001, gyroscope_random_walk: 0.002, accelerometer_noise_density: 0.03"
    (tmp_path / "kalibr.yaml").write_text(
        f"imu0: {{{noises}, accelerometer_random_walk: 0.04, model: calibrated}}"
    )
    section = "calibration: kalibr.yaml, gyroscope_random_walk: 5.0e-4, mount: {rpy_deg: [180, 0, 0]}"
    (tmp_path / "robot.yaml").write_text(f"camera: {{}}\nimu: {{{section}}}\n")
    save_receiver(load_receiver(tmp_path / "robot.yaml"), tmp_path / "saved.yaml")
    imu = load_receiver(tmp_path / "saved.yaml").imu
    assert (imu.accelerometer_random_walk, imu.gyroscope_random_walk) == (0.04, 5e-4)
    assert np.diag(imu.mount.rotation) == pytest.approx([1, -1, -1])
    (tmp_path / "kalibr.yaml").write_text(f"{{{noises}}}")
    with pytest.raises(InputError, match="kalibr.yaml: accelerometer_random_walk is missing"):
        load_receiver(tmp_path / "robot.yaml")


@pytest.mark.parametrize(("quote", "order"), [('"', 1), ("", -1)])
def test_a_euroc_file_that_a_spreadsheet_has_quoted_or_reordered(tmp_path, quote, order):
    header = ["#timestamp [ns]", *(f"w_RS_S_{axis} [rad s^-1]" for axis in "xyz")]
    header += [f"a_RS_S_{axis} [m s^-2]" for axis in "xyz"]
    stamps = [1403715273262142976, 1403715273267142912]
    rows = [header, *([t, 0.1, 0.2, 0.3, 0.4, 0.5, 9.8] for t in stamps)]
    text = "".join(",".join(f"{quote}{cell}{quote}" for cell in row[::order]) + "\n" for row in rows)
    samples = read_imu(write(tmp_path, "imu.csv", text))
    assert samples.stamps.tolist() == stamps
    assert (samples.rates[0].tolist(), samples.forces[0].tolist()) == ([0.1, 0.2, 0.3], [0.4, 0.5, 9.8])


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("timestamp,omega_x,omega_y,omega_z,alpha_x,alpha_y,alpha_z", "{t},0,0,3.14159265,0,0,9.80665"),
        ("# timestamp[ns] w.x w.y w.z a.x a.y a.z", "{t} 0 0 3.14159265 0 0 9.80665"),
        ("t_ns,wx (deg/s),wy (deg/s),wz (deg/s),ax [g],ay [g],az [g]", "{t},0,0,180,0,0,1"),
    ],
)
def test_other_names_and_stated_units(tmp_path, header, row):
    stamps = [1403715273262142976, 1403715273267142912]
    samples = read_imu(imu_file(tmp_path, row, header, stamps))
    assert samples.stamps.tolist() == stamps
    assert [*samples.rates[0], *samples.forces[0]] == pytest.approx([0, 0, np.pi, 0, 0, 9.80665])
