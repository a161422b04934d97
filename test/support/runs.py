"""Runs the pipeline over a simulated drive held in memory, and scores it."""

from dataclasses import dataclass, replace

import numpy as np

from vlp_localizer.localizer import Localizer
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.types import SECOND
from vlp_localizer.replay.sources import OdometryFeed
from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.scenario import load_scenario


def drive(name, **changes):
    return Drive(load_scenario(name, changes=changes))


@dataclass
class Scored:
    results: list
    truth: Trajectory

    def __post_init__(self):
        stamps = np.array([result.t for result in self.results])
        self.seconds = (stamps - stamps[0]) / SECOND
        self.ok = np.array([result.pose.ok for result in self.results])
        true = self.truth.sample(stamps).positions
        self.errors, self.horizontal, self.chi2, self.radii = np.full((4, len(stamps)), np.nan)
        for n in np.flatnonzero(self.ok):
            fix = self.results[n].pose
            miss = fix.pose.position - true[n]
            self.errors[n], self.horizontal[n] = np.linalg.norm(miss), np.linalg.norm(miss[:2])
            self.radii[n] = fix.protection_radius
            self.chi2[n] = miss[:2] @ np.linalg.solve(fix.covariance[:2, :2], miss[:2])

    def percentile(self, share):
        return float(np.nanpercentile(self.errors, share))

    @property
    def inside(self):
        """Share of horizontal errors inside the reported 95 % ellipse."""
        return float(np.mean(self.chi2[self.ok] < 5.991))

    @property
    def outside(self):
        """How many poses are outside their protection radius."""
        return int((self.horizontal > self.radii).sum())

    def __str__(self):
        p90, p95, worst = (100 * self.percentile(share) for share in (90, 95, 100))
        return (
            f"{self.ok.sum()} poses in {len(self.ok)} frames; P90 {p90:.2f} cm, P95 {p95:.2f} cm, "
            f"worst {worst:.1f} cm; {100 * self.inside:.1f} % inside the 95 % region; "
            f"{self.outside} outside the radius, whose median is {100 * np.nanmedian(self.radii):.1f} cm"
        )


def on_table(run, options=None, epochs=None, odometry=None):
    localizer = Localizer(run.site, run.receiver, options)
    feed = OdometryFeed(odometry or run.odometry, localizer)
    results = []
    for epoch in run.epochs() if epochs is None else epochs:
        feed.advance(epoch.t)
        results.append(localizer.locate(epoch))
    return Scored(results, run.truth)


def on_frames(run, options=None, odometry=True, rss=True, frames=slice(None)):
    localizer = Localizer(run.site, run.receiver, options)
    feed = OdometryFeed(run.odometry if odometry else None, localizer)
    waiting = list(run.readings())[::-1] if rss else []
    results = []
    for t, picture in run.frames(frames):
        while waiting and waiting[-1].t < t + SECOND // 4:
            localizer.add_readings(waiting.pop().readings)
        feed.advance(t)
        result = localizer.locate_picture(picture, t)
        results.append(replace(result, picture=None))
    return Scored(results, run.truth)
