"""Real photographs (Luxapose, Lab11) through `vlp locate` and `vlp detect`."""

import csv

import numpy as np
import pytest
import yaml

LANDSCAPE = {"width": 7712, "height": 4352, "readout": "rows"}
PORTRAIT = {"width": 4352, "height": 7712, "readout": "columns"}


@pytest.fixture
def arguments(data, tmp_path):
    def write(photo, camera):
        room = photo.split("/")[0]
        flip = -1 if room == "chandelier0" else 1  # That map has z pointing down.
        with (data / "luxapose" / "led_map_derived.csv").open() as stream:
            rows = [row for row in csv.DictReader(stream) if row["room"] == room]
        leds = [
            {
                "id": int(row["freq_hz"]),
                "tone_hz": int(row["freq_hz"]),
                "position": [float(row["x_m"]), flip * float(row["y_m"]), flip * float(row["z_m"])],
            }
            for row in rows
        ]
        centre = {"cx": (camera["width"] - 1) / 2, "cy": (camera["height"] - 1) / 2}
        camera = camera | centre | {"fx": 5620, "fy": 5620, "row_rate_hz": 47540}
        site, receiver = tmp_path / "site.yaml", tmp_path / "receiver.yaml"
        site.write_text(yaml.safe_dump({"format": 1, "signal": {"scheme": "tones"}, "leds": leds}))
        receiver.write_text(yaml.safe_dump({"format": 1, "camera": camera}))
        return data / "luxapose" / f"{photo}.jpg", "--site", site, "--receiver", receiver

    return write


def test_five_leds_give_the_reference_position_directly_and_through_a_table(vlp, arguments, tmp_path):
    photo, *files = arguments("test_rig/x_0_y_1.27", LANDSCAPE)
    (fix,) = vlp("locate", photo, *files, "--json").lines
    assert (fix["method"], fix["leds"]) == ("pnp", [2000, 2500, 3000, 3500, 4000])
    assert np.linalg.norm(np.subtract(fix["position"], (0.020, 0.035, 0.008))) < 0.05
    assert np.linalg.norm(np.subtract(fix["position"], (0, 0.0127, 0))) < 0.05
    assert vlp("detect", photo, *files, "--out", tmp_path / "table.csv").status == 0
    (again,) = vlp("locate", tmp_path / "table.csv", *files, "--json").lines
    assert again["position"] == pytest.approx(fix["position"], abs=1e-4)


def test_three_leds_get_no_guess(vlp, arguments):
    (fix,) = vlp("locate", *arguments("test_rig/2014-02-27--18-15-03-62", PORTRAIT), "--json").lines
    assert fix["status"] == "ambiguous"
    assert "position" not in fix


@pytest.mark.parametrize(
    ("photo", "reference"),
    [
        ("test_rig/2014-02-27--18-16-34-97", (0.392, -0.233, 0.096)),
        ("chandelier0/2013-05-11--02-08-21-25", (-2.34, 0.43, -10.84)),
    ],
)
def test_four_leds_have_the_reference_inside_their_covariance(vlp, arguments, photo, reference):
    (fix,) = vlp("locate", *arguments(photo, PORTRAIT), "--json").lines
    assert len(fix["leds"]) == 4
    miss = np.subtract(fix["position"], reference)
    assert miss @ np.linalg.solve(np.reshape(fix["covariance"], (6, 6))[:3, :3], miss) < 11.3
