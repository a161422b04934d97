"""A pinhole camera and a Lambertian photodiode, written without the package's forward models."""

import numpy as np
from scipy.spatial.transform import Rotation

from vlp_localizer.model.lens import Lens
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.measurements import Blob, Epoch, Reading
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site

ROOM = Site(
    tuple(Led(n + 1, (x, y, 3.0)) for n, (x, y) in enumerate([(1, 1), (1, 4), (4, 4), (4, 1), (2.5, 2.5)])),
    position_sigma=0.0,
)
PIXEL_SIGMA = 2.5 / np.sqrt(10)


def receiver(rss_sigma=0.03, fov_deg=60, **camera):
    camera = {"lens": Lens(640, 480, 800, 800, 320, 240), "pixel_sigma": PIXEL_SIGMA} | camera
    return Receiver(Camera(**camera), Photodiode(offset=(0.01, 0, 0), fov_deg=fov_deg, rss_sigma=rss_sigma))


def grid(columns, rows, spacing=3.0, height=3.0, tone=None, sigma=0.002):
    """`tone(column, row)` gives each LED's tone."""
    leds = [
        Led(1 + i + columns * j, (spacing * i, spacing * j, height), tone_hz=tone and tone(i, j))
        for j in range(rows)
        for i in range(columns)
    ]
    return Site(tuple(leds), Signal("tones" if tone else "none"), position_sigma=sigma)


def tilted_pose(rng, max_height=2.0):
    """The paper's: anywhere in the room, tilted up to 30 degrees, with any yaw."""
    axis = rng.uniform(0, 2 * np.pi)
    tilt = Rotation.from_rotvec(np.radians(rng.uniform(0, 30)) * np.array([np.cos(axis), np.sin(axis), 0]))
    turn = Rotation.from_euler("z", rng.uniform(0, 2 * np.pi))
    return Pose((tilt * turn).as_matrix(), rng.uniform(0, [5, 5, max_height]))


def measure(site, sensors, pose, rng=None, t=0, labels="id", rss_labels="id"):
    """The LEDs inside the photodiode's field of view. Labels are "id", "channel" or None; no RSS if None."""
    camera, diode, blobs, readings = sensors.camera, sensors.photodiode or Photodiode(), [], []

    def noise(*shape):
        return np.zeros(shape) if rng is None else rng.normal(size=shape)

    for led in site.leds:
        ray = np.array(led.position) - pose.position
        x, y, z = ray @ pose.rotation
        ray = ray - pose.rotation @ diode.offset
        distance = np.linalg.norm(ray)
        cos_psi = ray @ pose.rotation[:, 2] / distance
        if cos_psi < np.cos(np.radians(diode.fov_deg)):
            continue
        channel = None if led.tone_hz is None else round(led.tone_hz)
        if camera is not None:
            lens = camera.lens
            u, v = np.array(
                [lens.fx * x / z + lens.cx, lens.fy * y / z + lens.cy]
            ) + camera.pixel_sigma * noise(2)
            blobs.append(Blob(u, v, led.id if labels == "id" else None, (channel,) * (labels == "channel")))
        if rss_labels:
            rss = ray[2] / distance * cos_psi / distance**2 * (1 + diode.rss_sigma * noise(1)[0])
            readings.append(Reading(t, rss, *((led.id, None) if rss_labels == "id" else (None, channel))))
    return Epoch(t, tuple(blobs), tuple(readings))


def with_strays(epoch, count, rng):
    """Adds plain blobs anywhere within 60 degrees of the axis, and shuffles them all."""
    radii, angles = 800 * np.sqrt(3 * rng.uniform(size=count)), rng.uniform(0, 2 * np.pi, count)
    blobs = [*epoch.blobs, *map(Blob, 320 + radii * np.cos(angles), 240 + radii * np.sin(angles))]
    return Epoch(epoch.t, tuple(blobs[n] for n in rng.permutation(len(blobs))), epoch.readings)


def solvable(site, epoch):
    """Three LEDs that are not in a line are heard."""
    places = np.array([site.by_id[reading.led].position for reading in epoch.readings]).reshape(-1, 3)
    return len(places) >= 3 and np.linalg.matrix_rank(places - places[0], tol=1e-6) >= 2


def error(fix, pose):
    return float(np.linalg.norm(fix.pose.position - pose.position))
