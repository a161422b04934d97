"""Real motion and pixels, as drives for the Localizer. Lamps are simulated where a recording has none."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.io import loadmat
from scipy.spatial.transform import Rotation

from vlp_localizer.localizer import Localizer
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.measurements import Blob, Epoch
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.receiver import Camera, Imu, Receiver
from vlp_localizer.model.site import Led, Site
from vlp_localizer.replay.sources import OdometryFeed

from .runs import Scored
from .world import grid

LENS = Lens(800, 600, 330, 330, 401.5, 297.2)


@dataclass
class Recording:
    site: Site
    receiver: Receiver
    epochs: list
    truth: Trajectory
    odometry: Trajectory | None = None
    imu: list = ()

    def located(self):
        localizer, results, imu = Localizer(self.site, self.receiver), [], list(self.imu)[::-1]
        feed = OdometryFeed(self.odometry, localizer)
        for epoch in self.epochs:
            feed.advance(epoch.t)
            while imu and imu[-1][0] < epoch.t + 10**7:
                localizer.add_imu(*imu.pop())
            results.append(localizer.locate(epoch))
        scored = Scored(results, self.truth)
        scored.localizer = localizer
        return scored


def integrated(stamps, velocities, rates, start=None):
    """Each sample holds until the next."""
    poses = [start or Pose()]
    for seconds, velocity, rate in zip(np.diff(stamps) / 1e9, velocities, rates):
        poses.append(poses[-1] @ Pose(Rotation.from_rotvec(rate * seconds).as_matrix(), velocity * seconds))
    return Trajectory.from_poses(zip(stamps.tolist(), poses))


def sighted(site, camera, truth, rng):
    """A pinhole's pictures of lamps that hang 3 mm from their places in the site."""
    lamps = site.map.positions + rng.normal(0, 0.003, site.map.positions.shape)
    lens, epochs = camera.lens, []
    for n, t in enumerate(truth.stamps.tolist()):
        points = (truth.pose(n) @ (camera.mount or Pose())).inverse().apply(lamps)
        pixels = (
            points[:, :2] / points[:, 2:] * lens.fx + (lens.cx, lens.cy) + rng.normal(0, 0.3, (len(lamps), 2))
        )
        seen = np.flatnonzero(lens.contains(pixels) & (points[:, 2] > 0))
        epochs.append(Epoch(t, tuple(Blob(*pixels[row].tolist(), int(site.map.ids[row])) for row in seen)))
    return epochs


def starry_night(data):
    """The left camera. The landmarks lie on the floor, so the world is turned upside down."""
    mat = loadmat(data / "utias-starry-night/dataset3.mat", squeeze_me=True)
    flip, stamps = np.diag([1.0, -1.0, -1.0]), np.round(mat["t"] * 1e9).astype(np.int64)
    site = Site(tuple(Led(n + 1, tuple(flip @ place)) for n, place in enumerate(mat["rho_i_pj_i"].T)))
    lens = Lens(640, 480, *(float(mat[key]) for key in ("fu", "fv", "cu", "cv")))
    receiver = Receiver(Camera(lens, mount=Pose(mat["C_c_v"].T, mat["rho_v_c_v"])))
    epochs = [
        Epoch(t, tuple(Blob(u, v, n + 1) for n, (u, v) in enumerate(pixels.tolist()) if u != -1))
        for t, pixels in zip(stamps.tolist(), mat["y_k_j"][:2].transpose(1, 2, 0))
    ]
    truth = Trajectory(
        stamps, flip @ Rotation.from_rotvec(mat["theta_vk_i"].T).as_matrix(), mat["r_i_vk_i"].T @ flip
    )
    start = Pose(truth.rotations[0])
    return Recording(
        site, receiver, epochs, truth, integrated(stamps, mat["v_vk_vk_i"].T, mat["w_vk_vk_i"].T, start)
    )


def lost_in_the_woods(data, seed, seconds=300):
    mat = loadmat(data / "utias-lost-in-the-woods/dataset2.mat", squeeze_me=True)
    mat = {
        key: mat[key][: 10 * seconds] for key in ("t", "v", "om", "x_true", "y_true", "th_true", "true_valid")
    }
    stamps, valid = np.round(mat["t"] * 1e9).astype(np.int64), mat["true_valid"] > 0
    places = zip(mat["x_true"] + 4.5, mat["y_true"] + 4.5, mat["th_true"])
    truth = Trajectory.from_poses(zip(stamps.tolist(), (Pose.planar(*place) for place in places)))[valid]
    site, camera = grid(6, 4, sigma=0.005), Camera(replace(LENS, fx=510, fy=510))
    odometry = integrated(stamps, np.outer(mat["v"], (1, 0, 0)), np.outer(mat["om"], (0, 0, 1)))
    return Recording(
        site, Receiver(camera), sighted(site, camera, truth, np.random.default_rng(seed)), truth, odometry
    )


def euroc(data, seed, seconds=145):
    """The base is the IMU, whose x axis points roughly up."""
    rows, samples = (
        [line.split(",") for line in (data / "euroc-imu" / name).read_text().splitlines()[1:]]
        for name in ("V1_01_truth.csv", "V1_01_imu0.csv")
    )
    poses = [(int(row[0]), np.array(row[1:8], float)) for row in rows[: 20 * seconds : 2]]
    truth = Trajectory.from_poses(
        (t, Pose.from_quaternion(row[:3] + (4, 4, 0), row[[4, 5, 6, 3]])) for t, row in poses
    )
    site = grid(5, 5, 2.2, 4.0, sigma=0.005)
    camera = Camera(replace(LENS, fx=510, fy=510), mount=Pose.from_rpy((0, 0, 0), (0, np.radians(108), 0)))
    imu = [(int(row[0]), *np.array(row[1:], float).reshape(2, 3)) for row in samples]
    epochs = sighted(site, camera, truth, np.random.default_rng(seed))
    return Recording(site, Receiver(camera, imu=Imu()), epochs, truth, imu=imu)
