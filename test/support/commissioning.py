"""Recordings for calibrate and doctor: one from formulas apart from the product's simulator, and real RSS."""

import csv
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from vlp_localizer.commissioning.calibrate.recording import Recording
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.measurements import Blob, Epoch, Reading
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import SECOND
from vlp_localizer.photodiode.demodulator import Demodulator
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.scenario import load_scenario

ROOM = Site(
    tuple(Led(n + 1, (x, y, 3.0)) for n, (x, y) in enumerate([(1, 1), (1, 4), (4, 4), (4, 1), (2.5, 2.5)]))
)
LENS = Lens(1280, 960, 500, 500, 639.5, 479.5)
RECEIVER = Receiver(Camera(LENS), Photodiode(offset=(0.01, 0.0, 0.0)))
RAMP = {"ramps": [{"foot": [5, 1.2], "top": [8, 1.2], "slope_deg": 5}]}
WHU_TONES = (735, 215, 640, 305, 865, 520)
WHU_LEDS = [
    (4.5604, 0.7996),
    (4.2862, 2.1105),
    (4.5802, 3.4361),
    (6.5215, 3.1602),
    (6.5806, 2.1225),
    (6.6521, 0.9161),
]


def with_leds(site, **columns):
    """`columns` maps a key of an LED to a value for every LED, or to {id: value}."""
    leds = site.leds
    for key, values in columns.items():
        values = values if isinstance(values, dict) else dict(zip(site.by_id, values))
        leds = tuple(replace(led, **{key: values[led.id]}) if led.id in values else led for led in leds)
    return replace(site, leds=leds)


def scattered(count, seed, tilt_deg=0.0, size=(5.0, 5.0), height=0.0):
    """Independent poses, a second apart."""
    rng = np.random.default_rng(seed)
    heading, lean = rng.uniform(-np.pi, np.pi, (2, count))
    axes = np.c_[np.cos(lean), np.sin(lean), np.zeros(count)] * np.radians(
        rng.uniform(0, tilt_deg, (count, 1))
    )
    turns = Rotation.from_rotvec(axes) * Rotation.from_rotvec(heading[:, None] * [0, 0, 1])
    places = rng.uniform((0.3, 0.3, 0), (size[0] - 0.3, size[1] - 0.3, height), (count, 3))
    return Trajectory(np.arange(count, dtype=np.int64) * SECOND, turns.as_matrix(), places)


def measure(site, receiver, poses, seed=0, rss_noise=0.02, rss_floor_noise=0.0, pixel_noise=0.4, wander=0.0):
    """Epochs of a pinhole camera at the base and a photodiode. `wander` varies the receiver's gain."""
    rng, diode, lens = (
        np.random.default_rng(seed),
        receiver.photodiode,
        receiver.camera and receiver.camera.lens,
    )
    places = np.array([led.position for led in site.leds])
    axes = np.array([led.normal / np.linalg.norm(led.normal) for led in site.leds])
    gains = np.array([led.gain for led in site.leds])
    orders = np.log(0.5) / np.log(np.cos(np.radians([led.semi_angle_deg for led in site.leds])))
    ids, epochs = np.array(list(site.by_id)), []
    for t, turn, place in zip(poses.stamps.tolist(), poses.rotations, poses.positions):
        blobs = readings = ()
        if lens:
            local = (places - place) @ turn
            pixels = local[:, :2] / local[:, 2:] * (lens.fx, lens.fy) + (lens.cx, lens.cy)
            seen = (local[:, 2] > 0) & (pixels >= 0).all(1) & (pixels < (lens.width, lens.height)).all(1)
            noisy = pixels[seen] + rng.normal(0, pixel_noise, (seen.sum(), 2))
            blobs = tuple(Blob(u, v, led) for (u, v), led in zip(noisy.tolist(), ids[seen].tolist()))
        if diode:
            rays = places - place - turn @ diode.offset
            ranges = np.linalg.norm(rays, axis=1)
            cos_led = np.abs((rays * axes).sum(1)) / ranges
            cos_diode = rays @ turn @ diode.normal / np.linalg.norm(diode.normal) / ranges
            heard = cos_diode > np.cos(np.radians(diode.fov_deg))
            rss = 900 * np.exp(rng.normal(0, wander)) * gains * cos_led**orders / ranges**2
            rss = (rss * np.abs(cos_diode) ** diode.response_order)[heard]
            rss = rss + rng.normal(0, np.hypot(rss_noise * rss, rss_floor_noise))
            readings = tuple(Reading(t, value, led) for value, led in zip(rss.tolist(), ids[heard].tolist()))
        epochs.append(Epoch(t, blobs, readings))
    return epochs


def recorded(receiver, epochs, odometry=None):
    """The recording that a table of these epochs gives."""
    frames = [Epoch(e.t, e.blobs) for e in epochs if receiver.camera]
    rss = [Epoch(e.t, (), e.readings) for e in epochs if receiver.photodiode and e.readings]
    return Recording(receiver, frames if any(frame.blobs for frame in frames) else (), rss, odometry)


def driven(name="demo", odometry=True, **changes):
    """A scenario's drive, and its table with the photodiode's own stream, as a bag would give them."""
    drive = Drive(load_scenario(name, changes))
    recording = recorded(drive.receiver, list(drive.epochs()), drive.odometry if odometry else None)
    return drive, replace(recording, rss=[epoch for epoch in drive.readings() if epoch.readings])


def hall(seed, delay=0.0, **changes):
    """Two turns under one or two LEDs, on 0.6 degrees of floor, with the camera 1 degree and 2 cm off."""
    flaws = {"slope_deg": 0.6, "mount_deg": 1, "mount": 0.02, "delay": delay}
    return driven(
        "hall", **{"seed": seed, "duration": 30, "camera": {"rate_hz": 4}, "flaws": flaws} | changes
    )


@cache
def massey(data):
    """The site, the true poses a second apart, and (N, 11) RSS. By Tyrel Glass et al., Massey University."""
    with (data / "massey-rss/luminaire_locations.csv").open() as stream:
        leds = [Led(int(row[0][1:]), tuple(map(float, row[1:4]))) for row in list(csv.reader(stream))[1:]]
    table = np.loadtxt(data / "massey-rss/Public_VLP_Dataset.csv", delimiter=",", skiprows=1)
    count = len(table)
    places, level = np.c_[table[:, 12:14], np.zeros(count)], np.tile(np.eye(3), (count, 1, 1))
    return (
        Site(tuple(leds)),
        Trajectory(np.arange(count, dtype=np.int64) * SECOND, level, places),
        table[:, 1:12],
    )


@cache
def whu(data):
    """The same, demodulated at the total station's times. By Xiao Sun and Haoyu Wu, Wuhan University."""
    leds = (Led(n + 1, (x, y, 2.99), tone_hz=hz) for n, ((x, y), hz) in enumerate(zip(WHU_LEDS, WHU_TONES)))
    site = Site(tuple(leds), Signal("tones"))
    samples = np.array((data / "whu-pd-raw/20251127_173203_57.txt").read_text().split(",")[1:-1], float)
    epochs = Demodulator(site, 2000, window=0.2, rate=10).push(16 * SECOND, samples[32_000:78_000])
    truth = np.loadtxt(data / "whu-pd-raw/derived_ground_truth.csv", delimiter=",", skiprows=1)
    stamps = np.rint(truth[:, 0] * SECOND).astype(np.int64)
    heard = [{r.led: r.rss for r in min(epochs, key=lambda e: abs(e.t - t)).readings} for t in stamps]
    rss = np.array([[row.get(led, np.nan) for led in site.by_id] for row in heard])
    # The IMU's heading is half a turn from the map's.
    turns = Rotation.from_euler("xyz", truth[:, 4:7] + (0, 0, 180), degrees=True).as_matrix()
    return site, Trajectory(stamps, turns, truth[:, 1:4]), rss


def rss_epochs(site, stamps, rss):
    return [
        Epoch(t, (), tuple(Reading(t, value, led) for led, value in zip(site.by_id, row) if value > 0))
        for t, row in zip(stamps.tolist(), rss.tolist())
    ]
