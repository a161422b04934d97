"""The campaign must be able to fail, and must excuse only what no sensor can know."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from campaign.cases import Case
from campaign.faults import CARRIES, FAULTS
from campaign.report import Outcome, passed, report
from campaign.trial import Trial, scores
from vlp_localizer.model.fix import Fix, Status
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.result import Result


def case(fault, *sensors, layout="dense"):
    return Case(fault, 3, (fault,) * (fault in FAULTS), layout, frozenset(sensors))


def judged(chosen, errors, radius):
    """As if the poses had these errors; NaN is no pose."""
    trial, found = chosen.trial(), []
    for epoch, error in zip(trial.epochs, itertools.chain(errors, itertools.repeat(0.0))):
        pose = Pose(position=trial.drive.truth.at(epoch.t).position + (error, 0, 0))
        fix = Fix(epoch.t, Status.OK, pose=pose, covariance=np.eye(6), protection_radius=radius)
        fix = Fix(epoch.t, Status.LOST) if np.isnan(error) else fix
        found.append(Result(fix, fix))
    return Outcome(chosen, scores(trial, found), trial.settled)


def test_poses_outside_their_radius_fail_and_can_be_replayed():
    outcome = judged(case("healthy"), [0.05, 0.2, 0.6, np.nan, np.nan], 0.1)
    frames = outcome.frames
    assert (frames.outside.sum(), frames.gross.sum(), frames.ok.sum(), frames.right.sum()) == (2, 1, 297, 296)
    assert outcome.recovery == pytest.approx(0.55, abs=0.1) and not passed([outcome])
    assert "--replay healthy:3" in list(report([outcome], 1))[-1]
    wide = judged(case("healthy"), [0.6], 0.7)
    assert passed([wide]) and not passed([replace(wide, crash="ValueError()")])
    assert not passed([judged(case("healthy"), [], None)])


@pytest.mark.parametrize(
    ("fault", "sensors", "excused"),
    [
        ("carried-dark", ["odometry"], True),
        ("carried-dark", ["odometry", "imu"], False),
        ("carried-dark", [], False),
        ("carried-lit", ["odometry"], False),
        ("odometry-stuck", ["odometry"], False),
    ],
)
def test_only_blind_frames_are_excused(fault, sensors, excused):
    frames = judged(case(fault, *sensors), [], 0.1).frames
    assert frames.apart.any() == excused and not frames.lamps[frames.apart].any()


@pytest.mark.slow
@pytest.mark.parametrize("fault", sorted(FAULTS.keys() - CARRIES.keys() - {"wrong-initial"}))
def test_each_fault_changes_what_the_robot_measures(fault):
    def streams(trial):
        return trial.epochs, trial.odometry.positions.tolist(), trial.imu.rates.tolist()

    trial = case(fault, "odometry", "imu", "rss").trial()
    assert streams(trial) != streams(Trial.of(trial.drive))
