"""Real pixels and real motion, on default options. Run with -s to print the figures."""

import gzip
import itertools

import numpy as np
import pytest
from support import recordings

from vlp_localizer.localizer import Localizer
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.site import Led, Site

pytestmark = pytest.mark.slow


def test_starry_night_with_its_rates_as_odometry(data):
    scored = recordings.starry_night(data).located()
    print(f"real, Starry Night: median {100 * scored.percentile(50):.2f} cm; {scored}")
    assert scored.ok.mean() >= 0.9 and scored.percentile(50) <= 0.025
    assert scored.percentile(95) <= 0.08
    assert scored.outside <= scored.ok.sum() / 1000


def test_real_wheels_under_simulated_lamps(data):
    scored = recordings.lost_in_the_woods(data, 0).located()
    print(f"Lost in the Woods: {scored}")
    assert scored.ok.mean() >= 0.99 and scored.outside <= scored.ok.sum() / 1000
    assert np.nanpercentile(scored.horizontal, 95) <= 0.035 and np.nanmax(scored.horizontal) <= 0.15


def test_a_real_imu_under_simulated_lamps(data):
    scored = recordings.euroc(data, 0).located()
    print(f"EuRoC: {scored}")
    assert scored.ok.mean() >= 0.99 and scored.percentile(95) <= 0.04


def test_a_real_video_of_office_panels_is_followed_from_an_initial_pose(data):
    """Video and track by Andy Sloane. The track is his tracker's, not the truth."""
    folder, height = data / "cycloid-ceiling", 2.5146
    video = np.frombuffer(gzip.decompress((folder / "data.raw.gz").read_bytes()), np.uint8)
    track = np.loadtxt(folder / "golden.txt")[:200] * (-height, -height, -1)
    grid = itertools.product(range(-8, 9), repeat=2)
    site = Site(tuple(Led(n, (3.048 * i, 3.6576 * j, height)) for n, (i, j) in enumerate(grid)))
    lens = Lens(640, 480, 188.89, 188.89, 316.05, 227.16, "equidistant", (0.015,))
    camera = Camera(lens, mount=Pose.from_rpy((0, 0, 0), (0, np.radians(22), 0)))
    localizer = Localizer(site, Receiver(camera))
    localizer.set_initial_pose(Pose.planar(*track[0]))
    fixes = [
        localizer.locate_picture(picture, n * 10**9 // 30).pose
        for n, picture in enumerate(video.reshape(-1, 480, 640))
    ]
    apart = np.array([np.hypot(*(fix.pose.position - at)[:2]) for fix, at in zip(fixes, track) if fix.ok])
    print(f"real video: {len(apart)} of 200 located, {(apart < 0.35).sum()} near; worst {apart.max():.2f} m")
    assert (apart <= 0.35).sum() >= 0.95 * len(fixes) and apart.max() < 1.5
