"""Measurements for the solvers' tests, from formulas written here, not from the package's models."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from vlp_localizer.model.lens import Lens
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.observation import observe
from vlp_localizer.model.options import Options
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.site import Led, Site
from vlp_localizer.solvers.solve import solve

ROOM = ((1, 1, 3), (1, 4, 3), (4, 4, 3), (4, 1, 3), (2.5, 2.5, 3))
SCATTERED = ((1, 1.2, 3), (1.3, 4, 3), (4.2, 3.7, 3), (3.8, 1, 3), (2.2, 2.9, 3), (3.1, 2.0, 3))
ROW = ((1, 2, 3), (2.5, 2, 3), (4, 2, 3))
FOCAL, CENTRE = 800.0, (320.0, 240.0)
PIXEL_SIGMA, RSS_SIGMA = 2.5 / np.sqrt(10), 0.0066
GAIN = 1234.5
CHI2_95 = {2: 5.991, 3: 7.815, 6: 12.592}


def leds_at(places):
    return tuple(Led(index + 1, tuple(map(float, place))) for index, place in enumerate(places))


def random_poses(count, max_height=2.0, max_tilt_deg=30.0, margin=0.0, seed=0):
    rng = np.random.default_rng(seed)
    azimuth, tilt = rng.uniform(0, 2 * np.pi, count), np.radians(rng.uniform(0, max_tilt_deg, count))
    lean = Rotation.from_rotvec(np.c_[np.cos(azimuth), np.sin(azimuth), 0 * tilt] * tilt[:, None])
    turn = Rotation.from_euler("z", rng.uniform(-np.pi, np.pi, (count, 1)))
    positions = np.c_[rng.uniform(margin, 5 - margin, (count, 2)), rng.uniform(0, max_height, count)]
    return (turn * lean).as_matrix(), positions


def mid_room(count=20, max_height=0.0, max_tilt_deg=0.0):
    return random_poses(count, max_height, max_tilt_deg, margin=1.6)


@dataclass
class Bench:
    """A site, a receiver and true base poses. Tests spoil `pixels`, `rss` or `told` before they solve."""

    poses: tuple
    leds: tuple = leds_at(ROOM)
    photodiode: Photodiode = Photodiode(fov_deg=85.0, rss_sigma=RSS_SIGMA)
    mount: Pose = field(default_factory=Pose)
    noisy: bool = False
    map_sigma: float = 0.0
    """Declared; and when `noisy`, drawn anew for every epoch."""

    def __post_init__(self):
        rng, diode = np.random.default_rng(7), self.photodiode
        self.rotations, self.positions = self.poses
        self.told = np.tile([led.position for led in self.leds], (len(self.positions), 1, 1))
        real = self.told + self.noisy * rng.normal(0, self.map_sigma, self.told.shape)
        axes = self.rotations @ self.mount.rotation
        camera = self.positions + self.rotations @ self.mount.position
        points = np.einsum("nji,nlj->nli", axes, real - camera[:, None])
        rays = real - (camera + axes @ np.array(diode.offset))[:, None]
        lengths, normals = np.linalg.norm(rays, axis=2), np.array([led.normal for led in self.leds])
        cos_phi = -np.einsum("nli,li->nl", rays, normals) / lengths / np.linalg.norm(normals, axis=1)
        cos_psi = (
            np.einsum("nli,ni->nl", rays, axes @ np.array(diode.normal))
            / lengths
            / np.linalg.norm(diode.normal)
        )
        lit = (cos_psi > np.cos(np.radians(diode.fov_deg))) & (cos_phi > 0) & (points[..., 2] > 0.1)
        orders = np.array([np.log(0.5) / np.log(np.cos(np.radians(led.semi_angle_deg))) for led in self.leds])
        power = np.abs(cos_phi) ** orders * np.abs(cos_psi) ** diode.response_order / lengths**2
        power *= GAIN * np.array([led.gain for led in self.leds])
        self.rss = np.where(lit, power * (1 + self.noisy * rng.normal(0, diode.rss_sigma, lit.shape)), np.nan)
        self.pixels = np.where(lit[..., None], FOCAL * points[..., :2] / points[..., 2:] + CENTRE, np.nan)
        self.pixels += self.noisy * rng.normal(0, PIXEL_SIGMA, self.pixels.shape)
        lens = Lens(640, 480, FOCAL, FOCAL, *CENTRE)
        self.receiver = Receiver(Camera(lens, pixel_sigma=PIXEL_SIGMA, mount=self.mount), diode)

    @property
    def observation(self):
        leds = Site(self.leds, position_sigma=self.map_sigma).map
        rows = np.tile(np.arange(len(leds)), (len(self.rss), 1))
        return replace(observe(leds, self.receiver, rows, self.pixels, self.rss), positions=self.told)

    def solve(self, up=None, **options):
        return solve(self.observation, self.receiver, Options(**options), up)

    def errors(self, solutions, axes=3):
        """Metres; NaN where there is no pose."""
        return np.linalg.norm((solutions.positions - self.positions)[:, :axes], axis=1)

    def assert_exact(self, solutions, tolerance=1e-6):
        assert solutions.ok.all(), [solutions.fix(i, 0).detail for i in np.flatnonzero(~solutions.ok)]
        np.testing.assert_allclose(solutions.positions, self.positions, rtol=0, atol=tolerance)
        np.testing.assert_allclose(solutions.rotations, self.rotations, rtol=0, atol=tolerance)

    def share_inside(self, solutions, axes=3):
        """Of the reported 95 % regions, over the first 2, 3 or 6 of the pose's numbers."""
        ok = solutions.ok
        turns = Rotation.from_matrix(solutions.rotations[ok] @ self.rotations[ok].transpose(0, 2, 1))
        errors = np.c_[(solutions.positions - self.positions)[ok], turns.as_rotvec()][:, :axes, None]
        squares = (errors * np.linalg.solve(solutions.covariances[ok, :axes, :axes], errors)).sum((1, 2))
        return np.mean(squares < CHI2_95[axes])


def reference(count, dimensions=3, offset=0.01, rss_sigma=RSS_SIGMA, map_sigma=0.0, noisy=True):
    """The paper's room, at poses from which three LEDs that are not on a diagonal are heard."""
    photodiode = Photodiode(offset=(offset, 0.0, 0.0), rss_sigma=rss_sigma)
    rotations, positions = random_poses(3 * count, 2.0 * (dimensions == 3))
    heard = np.isfinite(Bench((rotations, positions), photodiode=photodiode).rss)
    diagonal = (heard == [1, 0, 1, 0, 1]).all(1) | (heard == [0, 1, 0, 1, 1]).all(1)
    keep = np.flatnonzero((heard.sum(1) >= 3) & ~diagonal)[:count]
    return Bench((rotations[keep], positions[keep]), photodiode=photodiode, noisy=noisy, map_sigma=map_sigma)


def statuses(solutions):
    return {status.value for status in solutions.status}
