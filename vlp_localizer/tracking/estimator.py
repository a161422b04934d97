"""One bank of hypotheses, from epoch to epoch."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vlp_localizer.association.view import AMPLE_LEDS, View
from vlp_localizer.model import wheels
from vlp_localizer.model.fix import Fix
from vlp_localizer.model.learnt import Learnt
from vlp_localizer.model.motion import Twist
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.rotations import angle_between
from vlp_localizer.model.types import SECOND, Array
from vlp_localizer.tracking import births
from vlp_localizer.tracking.bank import CORE, DELAY, RATE, TO_CAMERA, TWIST, VELOCITY, Bank
from vlp_localizer.tracking.certainty import Certainty
from vlp_localizer.tracking.context import Context
from vlp_localizer.tracking.correct import correct
from vlp_localizer.tracking.elsewhere import Elsewhere
from vlp_localizer.tracking.lessons import learnt_by, taught
from vlp_localizer.tracking.margin import Margin, lamp_height
from vlp_localizer.tracking.merge import is_sound, pruned
from vlp_localizer.tracking.mishaps import CROWDED, after_mishaps, is_troubled
from vlp_localizer.tracking.noise import TRAVEL
from vlp_localizer.tracking.predict import predict
from vlp_localizer.tracking.proposals import Proposals
from vlp_localizer.tracking.report import Belief, believe
from vlp_localizer.tracking.retiming import Retiming
from vlp_localizer.tracking.rows import Timing
from vlp_localizer.tracking.streams import Instant, Streams
from vlp_localizer.tracking.trust import loosened, looseness, recentred
from vlp_localizer.tracking.twins import Twins

_REVIEW = 5
"""While epochs are calm, only one in so many is looked at for more than the pose."""
_RECENTRE = 20
_LEAP, _NEARBY = 0.5, 1.0
"""Metres plus radians from which the best hypothesis is at another place. Metres that it is near."""
_STRAY = 2.0
"""Nats for passing over each blob that an epoch has matched."""
_PLAY, _FASTEST = 0.1, 1.5
"""Metres, and metres a second, that a mishap can add to the motion. More is a carry, to any twin."""
_LEVER_BLUR = 0.006
"""Metres by which odometry of the usual noise misleads as to where the camera is on the robot."""
_SUDDEN = 0.4
"""Radians a second, as seen against a ceiling 3 m away, by which no robot speeds up from frame to frame."""
_OTHER_CLOCK = 5 * SECOND
_LATEST_PICTURE = 2 * SECOND
"""Coasting moves the bank itself only so near to the present, since a picture may still come."""


class Estimator:
    def __init__(self, streams: Streams, context: Context) -> None:
        self._streams, self.context = streams, context
        self.bank = Bank.empty()
        self.now: Instant | None = None
        self.up: Array | None = None
        self.is_placed = False
        """There were hypotheses before the latest epoch."""
        self.is_new = False
        """The best one was born in it."""
        self._elder = self.bank
        """The last hypothesis before a restart, for what it has learnt."""
        self._retiming = Retiming(streams, context)
        self.restart()

    def restart(self, guess: births.Guess | None = None) -> None:
        """From a guess, which holds at the newest odometry; or from nowhere."""
        self._elder = self.bank[[0]] if len(self.bank) else self._elder
        self.bank, self._guess, self.elsewhere = Bank.empty(), guess, Elsewhere(guess is None)
        self._certainty = Certainty(self.elsewhere, guess is not None and not guess.confirmed)
        self._margin, self._twins, self.now = Margin(guess is not None), Twins(), None
        self._epochs = self._calm_epochs = self.seen = 0
        self.context.measured = self.is_steady = self._seen = self._was_dark = False
        self._looseness, self.context.floor = self.context.looseness, None
        self.begin()

    def step_back(self, seconds: float) -> None:
        """Starts afresh, since the pictures' stamps have stepped back so far."""
        self._retiming.step_back(seconds)
        self.restart()

    def begin(self, now: Instant | None = None) -> None:
        """Turns a waiting guess into a hypothesis, as soon as there is a time for it."""
        newest = self._streams.wheels.raw.newest
        if self._guess is not None and (now is not None or newest is not None):
            self.now = now or self._streams.at(newest or 0)
            self.bank = births.given(self._guess, self._attend(self.now), self._elder, self.context)
            self.context.floor, self._guess = float(self.bank.positions[0, 2]), None

    def remember(self, mount_error: Array, mount_sigmas: Array) -> None:
        """Takes up a mount that an earlier run has learnt."""
        self.bank, self._elder = Bank.empty(), taught(mount_error, mount_sigmas, self.context)

    def update(self, view: View, propose: Callable[[Array | None, float | None, bool], Proposals]) -> None:
        """`propose` gives the places that fit the epoch, from the vertical and the floor's height."""
        t, context = view.epoch.t, self.context
        now = self._streams.exposure(t, self.now)
        self.begin(now)
        up, last = self._attend(now), self.bank
        self.up, self.is_placed, self.is_new = up, bool(len(last)), False
        before = self._aged(self._predicted(now, learning=True), last, view)
        if not (sound := is_sound(before)).all():
            before = before[np.flatnonzero(sound)]
        timing = Timing((now.t - t) / SECOND, self._retiming.sweep(before, now.t))
        found = correct(before, view, timing, context, main=True)
        self._calm_epochs = (self._calm_epochs + 1) * found.calm
        if self._calm_epochs % _REVIEW > 1 and not self._certainty.given_up:
            self.bank, self.now = found.bank, now
            self._watch_delay(view, False)
            return
        self.elsewhere.leak(before, found.bank, view, self._margin.is_founded)
        bank, troubled = found.bank, is_troubled(found, view, self.seen)
        vague = bool(len(before)) and births.is_vague(before)
        if view.unnamed and vague and len(before) <= CROWDED:
            # With so much room, what matched may be a stray blob. The next picture will tell.
            strays = np.maximum(np.count_nonzero(bank.blobs >= 0, axis=1), 1)
            bank = bank + before.unseeing().changed(
                past=before.past - _STRAY * strays, standing=bank.standing
            )
        if troubled:
            bank = bank + after_mishaps(before, found, view, timing, context, self.seen)
        if self.elsewhere.is_worth_a_search(bank, view, vague):
            bank = self._searched(
                bank, before, propose(up, self._floor(before), context.measured), view, timing
            )
        self.bank, self.now = pruned(bank), now
        self._take_stock(view, timing, last, before, troubled)
        self._watch_delay(view, troubled)
        if len(self.bank):
            self._margin.update(self.bank, view, up, self._retiming.search.doubt, context)

    def _attend(self, now: Instant) -> Array | None:
        """Notes what tells the motion now, and gives the vertical in the base frame."""
        context, history = self.context, self._streams.wheels
        context.grounded = bool(history.raw.stamps) and history.planar
        context.twist = now.odometry.twist.vector if now.odometry else None
        context.measured = now.odometry is not None or self._streams.imu.covers(now.t)
        return self._streams.up(now, context.options.level)

    def _predicted(self, now: Instant, learning: bool) -> Bank:
        bank = self.bank
        if len(bank) and self.now is not None and (self.context.measured or bank.proven[0]):
            for step in self._streams.steps(self.now, now):
                bank = predict(bank, step, self.context, learning)
        return bank

    def _aged(self, bank: Bank, last: Bank, view: View) -> Bank:
        """With what a step does to the lamps' offsets."""
        if self.context.looseness and len(bank):
            bank = loosened(bank, view.leds, self._looseness, self.context.looseness, _apart(last, bank))
        self._looseness, self._epochs = self.context.looseness, self._epochs + 1
        return recentred(bank) if self._epochs % _RECENTRE == 0 and len(bank) else bank

    def _floor(self, before: Bank) -> float | None:
        """The base's height, as far as it is known."""
        context = self.context
        if context.options.height is not None:
            return context.options.height
        if context.grounded and context.floor is not None:
            return context.floor
        if len(before) and (context.grounded or context.floor is not None):
            return before.positions[0, 2]
        return 0.0 if context.grounded else None

    def _searched(self, bank: Bank, before: Bank, places: Proposals, view: View, timing: Timing) -> Bank:
        elder = before if len(before) else self._elder
        places = places[~self._twins.cover(before, places.rotations, places.positions)]
        seeds = self.elsewhere.search(places, before, elder, view, self.up, timing, self.context)
        self.is_new = seeds.weights.max(initial=-np.inf) > bank.weights.max(initial=-np.inf)
        bank = pruned(bank + seeds)
        self.elsewhere.settle(bank)
        return bank

    def _take_stock(self, view: View, timing: Timing, last: Bank, before: Bank, troubled: bool) -> None:
        bank = self.bank
        self.seen = np.count_nonzero(bank.vouching[:1] & (bank.blobs[:1] >= 0))
        if not len(bank):
            return
        context, certainty = self.context, self._certainty
        self._seen |= self.seen > 0
        certainty.on_trial = (
            self.is_new
            and 0 < self.seen < AMPLE_LEDS
            and bool(len(last) and last.proven[0])
            and math.dist(last.positions[0], bank.positions[0]) > _LEAP
        )
        if not self.context.measured:
            earlier = last.state[0, TWIST] if len(last) else np.zeros(6)
            self.is_steady = bool(
                np.abs((bank.state[0, TWIST] - earlier) / (3, 3, 3, 1, 1, 1)).max() < _SUDDEN
            )
        leapt = self._has_leapt(before, troubled)
        bank, moved = self._twins.follow(self.bank, view, timing, context)
        self.bank, self._was_dark = bank, view.is_empty
        certainty.update(bank, view, leapt or moved, self._twins.odds)
        if moved or certainty.is_discordant:
            self._margin.shake()
        if certainty.was_sure:
            context.floor, context.looseness = float(bank.positions[0, 2]), looseness(bank, context.looseness)
            if self.seen != 1:
                self.elsewhere.place()
        if self.seen and (lens := view.camera.lens):
            context.view_length = max(lamp_height(bank, view) * min(lens.width / lens.fx, 2.5), 2.0)

    def _has_leapt(self, before: Bank, troubled: bool) -> bool:
        """Whether another place has won. Lesser leaps put the twins and the delay in doubt."""
        bank = self.bank
        leap, (metres, radians) = math.inf, (0.0, 0.0)
        if len(before):
            leap, (metres, radians) = _apart(before, bank), (spread[0] for spread in births.spreads(before))
        if leap > _LEAP:
            self._margin.shake(leap < _LEAP + 3 * metres)
            self._twins = Twins()
        if len(before) and before.proven[0]:
            foreseen, (seconds, blind) = 3 * (metres + radians), np.abs(before.blind[0])
            slip = blind / 3 + _FASTEST * self.context.seconds if self._was_dark else _FASTEST * seconds
            slip += abs(bank.state[0, DELAY] - before.state[0, DELAY]) * np.abs(bank.state[0, TWIST]).sum()
            if foreseen + _PLAY + slip < leap and math.dist(before.positions[0], bank.positions[0]) < _NEARBY:
                self._twins, self.bank = Twins(), bank.changed(lead=np.zeros(len(bank)))
            if self.context.measured:
                foreseen *= not troubled or births.is_vague(before)
                self._retiming.search.surprised(leap - foreseen, math.hypot(*bank.pushed[0, :2]))
        return leap > _LEAP

    def _watch_delay(self, view: View, troubled: bool) -> None:
        self.bank, afresh = self._retiming.watched(self.bank, view, troubled or self._certainty.is_discordant)
        if afresh:
            self.now, self._certainty.is_discordant = self._streams.exposure(view.epoch.t, None), False

    @property
    def twist(self) -> Twist:
        return Twist(self.bank.state[0, VELOCITY], self.bank.state[0, RATE]) if len(self.bank) else Twist()

    @property
    def sensor(self) -> Pose | None:
        """map_from_sensor when the latest picture was taken."""
        if not len(self.bank) or not self._seen:
            return None
        rotations, positions = self.bank.poses(self.bank.state[:, :CORE].dot(TO_CAMERA.T))
        return Pose(rotations[0], positions[0]) @ self.context.receiver.base_from_sensor

    def belief(self, t: int) -> Belief | None:
        """At a time near the bank's own."""
        if not len(self.bank) or self.now is None:
            return None
        at, later = self._streams.at(t), None
        if at.odometry and self.now.odometry and at.t != self.now.t:
            later = self.now.odometry.odom_from_base.inverse() @ at.odometry.odom_from_base
        elif at.t != self.now.t:
            later = self.twist.over((at.t - self.now.t) / SECOND)
        belief = self._believed(self.bank, later)
        if self.context.measured and at.odometry is None:  # The twist was taken to hold.
            return replace(belief, radius=belief.radius + ((at.t - self.now.t) / SECOND) ** 2 / 2)
        return belief

    def coasted(self, at: Instant) -> tuple[Belief, Array] | None:
        """At a later time, with the seconds and metres since a lamp."""
        if not len(self.bank) or self.now is None:
            return None
        if abs(at.t - self.now.t) > _OTHER_CLOCK and not self.context.measured:
            return None
        self._attend(at)
        if at.t - self.now.t > _LATEST_PICTURE + SECOND // 4:
            settled = self._streams.at(at.t - _LATEST_PICTURE)
            self.bank, self.now = self._predicted(settled, learning=True), settled
        bank = self._predicted(at, learning=False)
        return self._believed(bank, None), bank.blind[0]

    def _believed(self, bank: Bank, later: Pose | None) -> Belief:
        blur = _LEVER_BLUR**2 * self.context.noise.scales[TRAVEL]
        along = blur / (blur + wheels.MOUNT_SIGMAS[0] ** 2)
        # Unless the base's height is given, next to nothing shows the camera's above it.
        return believe(
            bank,
            self._twins,
            self._margin.metres,
            later,
            self._seen,
            np.array([along, along, self.context.options.height is None]),
        )

    def refusal(self, t: int, belief: Belief) -> Fix | None:
        """Why that belief is no pose, if it is none."""
        light = "camera" if self._seen else "photodiode"
        return self._certainty.refusal(t, self.bank, belief, self.context, light, self._margin.is_founded)

    @property
    def learnt(self) -> Learnt | None:
        bank = self.bank if len(self.bank) else self._elder
        return learnt_by(bank, self.context) if len(bank) else None


def _apart(one: Bank, other: Bank) -> float:
    """Metres plus radians between their best hypotheses."""
    turn = angle_between(one.rotations[0], other.rotations[0])
    return math.dist(one.positions[0], other.positions[0]) + float(turn)
