"""Real data: photos by Lab11, University of Michigan (model-labelled pixels); RSS by Massey University."""

import csv

import numpy as np
import pytest

from vlp_localizer.model.lens import Lens
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.observation import observe
from vlp_localizer.model.options import Options
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.site import Led, Site
from vlp_localizer.solvers.solve import solve


def solve_photo(data, name, signs=(1, 1, 1)):
    def rows(file):
        return list(csv.DictReader((data / "luxapose" / file).read_text().splitlines()))

    blobs = [row for row in rows("derived_detections.csv") if name in row["file"]]
    lamps = [row for row in rows("led_map_derived.csv") if blobs[0]["file"].startswith(row["room"])]
    places = np.array([[row[f"{axis}_m"] for axis in "xyz"] for row in lamps], float) * signs
    leds = Site(tuple(Led(int(row["freq_hz"]), tuple(place)) for row, place in zip(lamps, places))).map
    receiver = Receiver(Camera(Lens(7712, 4352, 5620, 5620, 3855.5, 2175.5)))
    chosen = np.array([[leds.row_of[int(row["nominal_hz"])] for row in blobs]])
    pixels = np.array([[(row["u_landscape"], row["v_landscape"]) for row in blobs]], float)
    return solve(observe(leds, receiver, chosen, pixels), receiver, Options()).fix(0, 0)


@pytest.mark.parametrize(
    ("name", "signs", "by_opencv", "count"),
    [
        ("x_0_y_1.27", (1, 1, 1), (0.020, 0.035, 0.008), 5),
        ("18-16-34-97", (1, 1, 1), (0.392, -0.233, 0.096), 4),
        ("02-08-21-25", (1, -1, -1), (-2.34, 0.43, -10.84), 4),
    ],
)
def test_photos(data, name, signs, by_opencv, count):
    fix = solve_photo(data, name, signs)
    assert (fix.method, len(fix.leds)) == ("pnp", count)
    assert np.linalg.norm(fix.pose.position - by_opencv) < 0.02


def test_the_photo_of_three_leds_is_ambiguous(data):
    assert solve_photo(data, "18-15-03-62").status.value == "ambiguous"


@pytest.mark.parametrize(("name", "signs"), [("x_0_y_1.27", (-1, 1, 1)), ("02-08-21-25", (1, 1, 1))])
def test_the_maps_as_published_are_named_mirrored(data, name, signs):
    assert "mirrored" in solve_photo(data, name, signs).detail


def test_rss_alone_with_the_default_noise(data):
    folder = data / "massey-rss"
    table = np.loadtxt(folder / "Public_VLP_Dataset.csv", delimiter=",", skiprows=1)
    places = np.loadtxt(folder / "luminaire_locations.csv", delimiter=",", skiprows=1, usecols=(1, 2, 3))
    (fitting, tested), floor, order = (table[::6], table[3::6]), 15.0, 2.9
    squares = ((fitting[:, None, 12:] - places[:, :2]) ** 2).sum(2) + 2.35**2
    gains = fitting[:, 1:12] * squares ** ((order + 3) / 2)
    gains = np.nanmedian(np.where(squares < 2 * 2.35**2, gains, np.nan), axis=0)
    beam = np.degrees(np.arccos(0.5 ** (1 / order)))
    leds = Site(tuple(Led(i, tuple(places[i]), gain=gains[i], semi_angle_deg=beam) for i in range(11))).map
    receiver = Receiver(photodiode=Photodiode(min_rss=floor))
    observation = observe(leds, receiver, np.tile(np.arange(11), (len(tested), 1)), rss=tested[:, 1:12])
    found = solve(observation, receiver, Options(height=0.0))
    errors = np.linalg.norm(found.positions[:, :2] - tested[:, 12:], axis=1)[found.ok]
    print(f"\nmedian {np.median(errors):.3f} m, {found.ok.mean():.1%} ok, {np.mean(errors > 1):.2%} over 1 m")
    assert np.median(errors) < 0.1
    assert found.ok.mean() > 0.95
    assert np.mean(errors > 1) < 0.005
