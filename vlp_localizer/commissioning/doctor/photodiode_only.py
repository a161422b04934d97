"""Checks of a recording without pixels, in which the poses must come from the RSS that is being judged."""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from vlp_localizer.commissioning.calibrate.light_model import FEWEST_READINGS, Light
from vlp_localizer.commissioning.calibrate.readings import Readings, flatten, medians, padded
from vlp_localizer.commissioning.calibrate.recording import Recording
from vlp_localizer.commissioning.calibrate.track import Track
from vlp_localizer.commissioning.ceiling import from_above, similarity
from vlp_localizer.commissioning.doctor import layout
from vlp_localizer.commissioning.doctor.chart import Chart
from vlp_localizer.commissioning.doctor.lamps import check_dark, check_moved
from vlp_localizer.commissioning.doctor.light import TOLERATED_SCATTER, check_gains, uncalibrated_fault
from vlp_localizer.commissioning.least_squares import Linear, Model, fit
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.pose import Trajectory
from vlp_localizer.model.site import Site

_MOST_EPOCHS = 150
_FEWEST_LEDS = 4
_SUSPECTS = 5
_USUAL_DEPTH = 1.2
"""In spacings of the LEDs: how far below them a fit starts when the height is not known."""
_CLEARLY_BETTER = 0.7
_GAIN_SPREAD = 0.03
_LEAST_MOVE = 0.2


@dataclass(frozen=True, eq=False)
class _Fitted:
    light: Light
    model: Model

    @property
    def scatter(self) -> float:
        """In the receiver file's sigmas."""
        return self.model.terms["rss"].scale

    @property
    def track(self) -> Track:
        first = np.unique(self.light.epochs, return_index=True)[1]
        poses = self.light.poses
        places = poses.positions[first] + self.model["place"] + self.model["offset"]
        return Track(Trajectory(poses.stamps[first], poses.rotations[first], places))


def check_photodiode_only(
    chart: Chart, recording: Recording, site: Site, height: float | None
) -> float | None:
    """For a level receiver. Gives the site's units in a metre of the odometry, if that shows."""
    assert recording.receiver.photodiode is not None
    mount, stated = recording.receiver.base_from_sensor, recording.receiver.photodiode
    photodiode = replace(stated, offset=(0.0, 0.0, 0.0), normal=(0.0, 0.0, 1.0))
    readings = flatten(recording.rss[:: len(recording.rss) // _MOST_EPOCHS + 1], site, photodiode)
    readings = readings[~readings.shared]
    readings = readings[np.bincount(readings.epochs)[readings.epochs] >= _FEWEST_LEDS]
    diode_z = None if height is None else height + float(mount.apply(np.array(stated.offset))[2])
    found = _fitted(readings, site, photodiode, diode_z)
    if found is None:
        chart.skip(
            f"it takes {FEWEST_READINGS} epochs in which {_FEWEST_LEDS} LEDs are heard", "ids", "brightness"
        )
        return None
    chart.checked.add("ids")
    if found.scatter > 1.0:
        found = _unswapped(chart, found, readings, diode_z)
    lifted = (
        _fitted(readings, found.light.site, photodiode, None, one_height=False) if height is None else None
    )
    if lifted is not None and lifted.scatter < _CLEARLY_BETTER * found.scatter:
        found = lifted
    if found.scatter > TOLERATED_SCATTER:
        uncalibrated_fault(chart, found.scatter * stated.rss_sigma, stated.rss_sigma)
        chart.checked.add("brightness")
        return None
    chart.checked.add("positions")
    check_moved(chart, found.model, found.light.site, found.light.rows, np.array(True), _LEAST_MOVE)
    check_gains(chart, found.light, found.light.errors(found.model.holding("gain")))
    check_dark(chart, recording, found.light.site, found.track, set())
    return None if recording.odometry is None else _against_odometry(chart, found.track, recording.odometry)


def _fitted(
    readings: Readings, site: Site, photodiode: Photodiode, z: float | None, one_height: bool = True
) -> _Fitted | None:
    """Each epoch starts under the lamps that it hears best. A few lamps may have any gain or place."""
    if not len(readings):
        return None
    rows, rss, first = padded(readings)
    weights = np.nan_to_num(rss / site.map.gains[rows]) ** 2
    places = (weights[..., None] * site.map.positions[rows]).sum(1) / weights.sum(1)[:, None]
    places[:, 2] = np.median(places[:, 2]) - _USUAL_DEPTH * site.map.spacing if z is None else z
    stamps = readings.stamps[first]
    readings = replace(readings, stamps=stamps[np.unique(readings.epochs, return_inverse=True)[1]])
    level = Trajectory(stamps, np.tile(np.eye(3), (len(stamps), 1, 1)), places)
    light = Light.of(readings, Track(level), site, photodiode, timed=False)
    if len(light.rows) < _FEWEST_LEDS:
        return None
    model = light.model().holding("gain", "type", "beam", "normal", "response")
    model = model.changed("offset", free=np.array([[False, False, z is None]]), spread=np.full((1, 3), 5.0))
    model = model.changed("place", free=np.tile([True, True, not one_height], (len(model["place"]), 1)))
    model = model.changed("level", spread=np.full_like(model["level"], 3.0))
    term = light.term(photodiode.relative_sigma(light.readings.rss))
    model = fit(
        replace(model, terms={"rss": replace(term, scale=0.5 / photodiode.rss_sigma, least_scale=0.2)})
    )
    for name, spread in (
        ("gain", _GAIN_SPREAD),
        ("led", np.maximum(site.map.sigmas[light.rows, None], 0.02)),
    ):
        shape = model[name].shape
        model = model.changed(
            name, free=np.ones(shape, bool), spread=np.ones(shape) * spread, heavy_tailed=True
        )
    model = fit(model)
    return _Fitted(light, model) if "rss" in Linear(model).noise() else None


def _unswapped(chart: Chart, found: _Fitted, readings: Readings, z: float | None) -> _Fitted:
    light = found.light
    misses = medians(np.abs(found.model.errors("rss")[:, 0]), light.leds)[np.unique(light.leds, True)[1]]
    suspects = sorted(light.site.map.ids[light.rows[np.argsort(-misses)[:_SUSPECTS]]].tolist())
    trials = {
        pair: trial
        for pair in combinations(suspects, 2)
        if (trial := _fitted(readings, layout.swapped(light.site, *pair), light.photodiode, z))
    }
    pair = min(trials, key=lambda pair: trials[pair].scatter, default=None)
    if pair is not None and trials[pair].scatter < found.scatter / 2:
        layout.swap_fault(chart, *pair)
        return trials[pair]
    return found


def _against_odometry(chart: Chart, track: Track, odometry: Trajectory) -> float | None:
    covered = odometry.covers(track.poses.stamps)
    if covered.sum() < FEWEST_READINGS:
        return None
    poses = track.poses[covered]
    seen, driven = from_above(poses.positions), from_above(odometry.sample(poses.stamps).positions)
    if np.std(driven) < 0.3:
        return None
    paths = np.array([driven, driven.conj()])
    factors = similarity(paths, np.array([seen, seen]))[0]
    direct, in_mirror = np.std(seen - factors * paths, axis=1)
    if max(direct, in_mirror) > 2.5 * min(direct, in_mirror):
        chart.checked.add("mirror")
        if in_mirror < direct:
            layout.mirror_fault(chart)
    return float(np.abs(factors).max()) if min(direct, in_mirror) < 0.3 * np.std(seen) else None
