"""Simulated drives as the survey takes them, and its result against the truth."""

import numpy as np

from vlp_localizer.commissioning.survey.sightings import Keyframe
from vlp_localizer.model.motion import Odometry, Twist


def frames_of(run, trajectory=None):
    epochs = list(run.epochs())
    stamps = np.array([epoch.t for epoch in epochs])
    before, now, after = ((trajectory or run.odometry).sample(stamps + dt) for dt in (-(10**7), 0, 10**7))
    twists = (Twist.between(before.pose(n), after.pose(n), 0.02) for n in range(len(epochs)))
    return [
        Keyframe(epoch.t, Odometry(now.pose(n), twist), epoch.blobs, epoch.readings)
        for n, (epoch, twist) in enumerate(zip(epochs, twists))
    ]


def aligned(site, run):
    """For a site in the frame of the drive's start: each lamp's true row, and a function into the true frame.

    That is a similarity with a vertical axis, fitted to ever more lamps from the start outwards.
    """
    true, points = run.scene.leds, site.map.positions
    first, start = run.truth.pose(0), run.odometry.pose(0)
    here, there = points @ (1, 1j, 0), true.positions @ (1, 1j, 0)
    factor = np.exp(1j * (first.yaw - start.yaw))
    shift = first.position @ (1, 1j, 0) - factor * (start.position @ (1, 1j, 0))
    order = np.argsort(np.abs(here - start.position @ (1, 1j, 0)))
    for count in 4 * 2 ** np.arange(10):
        rows = np.abs((factor * here + shift)[:, None] - there).argmin(1)
        factor, shift = np.polyfit(here[order[:count]], there[rows[order[:count]]], 1)
    rise = np.median(true.positions[rows, 2] - abs(factor) * points[:, 2])

    def to_truth(points):
        flat = factor * (points @ (1, 1j, 0)) + shift
        return np.c_[flat.real, flat.imag, abs(factor) * points[:, 2] + rise]

    return rows, to_truth


def shape_errors(site, run):
    """(M, 3) metres after that fit. Every lamp must be there once, and nothing else."""
    rows, to_truth = aligned(site, run)
    assert sorted(rows) == list(range(len(run.scene.leds)))
    return to_truth(site.map.positions) - run.scene.leds.positions[rows]
