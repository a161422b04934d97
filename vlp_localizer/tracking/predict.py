"""Moves every hypothesis by one step of whatever tells the motion: wheels, an IMU, both, or nothing."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from vlp_localizer.model import wheels
from vlp_localizer.model.inertia import GRAVITY
from vlp_localizer.model.receiver import Imu
from vlp_localizer.model.rotations import exp, skew
from vlp_localizer.model.types import Array
from vlp_localizer.tracking import noise as sources
from vlp_localizer.tracking.bank import (
    ACCELEROMETER,
    CORE,
    CREEP,
    CURVE,
    DELAY,
    FLOOR,
    GYROSCOPE,
    MOUNT,
    POSE,
    RATE,
    SHIFT,
    SLOT,
    TO_BASE,
    TURN,
    TWIST,
    VELOCITY,
    WAVE,
    WHEELS,
    WOBBLE,
    Bank,
)
from vlp_localizer.tracking.context import Context
from vlp_localizer.tracking.streams import Step

_I3, _IDENTITY = np.eye(3), np.eye(CORE)
_WOBBLE_SECONDS, _USUAL_WOBBLE = 0.3, math.radians(0.05)
_LEVELLING, _NEARLY_LEVEL = 3.0, math.radians(1.5)
"""A slope this slight is taken to end within so many metres. A steeper one is a ramp."""
_STEEP, _STEEP_PRICE = math.radians(7.0), 6.0
"""A steeper floor is rare, so each metre of it costs nats. Under a row of lamps, any lean fits somewhere."""
_DISCORD_SECONDS = 1.5
_BEND_LENGTH = 0.35
_SKID, _SKID_SECONDS = np.array([1.0, 0.2, 0.0, 0.0, 0.0, 0.4]), 0.3
"""Metres and radians a second by which slipping wheels mislead, and how long that usually goes on."""
_UNCHECKED = 15.0
"""Metres in the dark after which the odometry's noise counts double: what was learnt of it goes stale."""
_WANDER = np.zeros(CORE)
_WANDER[WHEELS], _WANDER[MOUNT], _WANDER[DELAY] = (
    0.015 * wheels.ERROR_SIGMAS,
    0.003 * wheels.MOUNT_SIGMAS,
    3e-4,
)
"""By how much the lasting errors may change over one metre."""
_TWIST_SIGMA = 0.03
_UNMEASURED = 1.0
"""Metres or radians a second by which a velocity that nothing measures changes in a second."""
_LONGEST_GUESS = 2.0
_VIBRATION = 10.0
"""An IMU on a robot is this much noisier, in variance, than on its data sheet."""
_RSS_LENGTH = 2.0
"""Metres over which the light model's error for one lamp becomes another."""
_SLIP_CHI2 = 25.0
_FADING, _FADE = 9.0, 0.4
"""A hypothesis so many nats behind loses so many more each metre, so that look-alikes do not linger."""


@dataclass(eq=False)
class _Motion:
    """One model's view of a step, for H hypotheses."""

    state: Array  # (H, CORE) afterwards, with the step of the base as its POSE
    slopes: Array  # (H, CORE, CORE) of that, along the state before
    variances: dict[int, Array]  # (CORE,) added before the step, by source of noise
    after: Array  # (CORE,) added after it


def predict(bank: Bank, step: Step, context: Context, learning: bool = True) -> Bank:
    if not len(bank):
        return bank
    if step.wheels is not None and step.inertia is not None:
        bank, motion = _on_wheels_with_imu(bank, step, context)
    else:
        model = _by_inertia if step.inertia else _on_wheels if step.wheels else _unmeasured
        motion = model(bank, step, context)
    move, change, up = motion.state[:, POSE], motion.slopes, bank.rotations[:, 2]
    turn = exp(move[:, 3:])
    change[:, POSE, POSE] += _IDENTITY[POSE, POSE]
    change[:, SHIFT, TURN] -= skew(move[:, :3])
    change[:, POSE] = (turn.swapaxes(1, 2)[:, None] @ change[:, POSE].reshape(-1, 2, 3, CORE)).reshape(
        -1, 6, CORE
    )
    positions = bank.positions + (bank.rotations @ move[:, :3, None])[..., 0]
    metres = math.hypot(*move[0, :3].tolist())
    options, rotations, after = context.options, bank.rotations @ turn, np.diag(motion.after)[None]
    if options.height is not None:
        up = rotations[:, 2]
        positions[:, 2], upward = options.height, up[:, :, None] * up[:, None]
        change[:, SHIFT] -= upward @ change[:, SHIFT]
        after = after.repeat(len(bank), 0)
        after[:, SHIFT, SHIFT] += upward * options.height_sigma**2

    variances = {source: context.noise.scales[source] * usual for source, usual in motion.variances.items()}
    if learning:
        context.noise.advance(change[0], variances)
    added = sum(variances.values())
    # Wheels that stand still after a slip may be off the floor, and only a lamp can say that they are not.
    carried = bank.blind[:, 0] * (bank.skid > 0.5) * context.is_parked
    covariance, state = bank.covariance.copy(), bank.state.copy()
    diagonal = covariance.reshape(len(bank), -1)[:, :: state.shape[1] + 1]
    diagonal[:, :CORE] += added + _WANDER**2 * wheels.wear(metres, abs(step.seconds))
    diagonal[:, 3:5] += bank.bend[:, None] * metres
    if step.wheels is not None:
        diagonal[:, :6] += (bank.skid * abs(step.seconds) * (abs(step.seconds) + 2 * carried))[
            :, None
        ] * _SKID**2
    covariance[:, :CORE] = change @ covariance[:, :CORE]
    covariance[:, :, :CORE] = covariance[:, :, :CORE] @ change.swapaxes(1, 2)
    covariance[:, :CORE, :CORE] += after
    state[:, TWIST.start : CORE] = motion.state[:, TWIST.start :]
    if context.receiver.photodiode is not None:
        gains, memory = slice(CORE + 3, None, SLOT), math.exp(-metres / _RSS_LENGTH)
        state[:, gains] *= memory
        covariance[:, gains] *= memory
        covariance[:, :, gains] *= memory
        diagonal[:, gains] += 1 - memory**2
    blind, pushed = (
        bank.blind + (step.seconds, metres),
        bank.pushed * math.exp(-abs(step.seconds) / _DISCORD_SECONDS),
    )
    pushed[:, 3:] += metres, abs(move[0, 5])
    if learning:
        context.metres, context.seconds = metres, max(abs(step.seconds), 0.01)
        context.stride = (
            2 * max(metres, abs(move[0, 5]), 0.4 * step.seconds) * bool(step.wheels or step.inertia)
        )
    past = bank.past + bank.standing * (
        metres / context.view_length if np.count_nonzero(bank.vouching) else 0.0
    )
    past -= _FADE * metres * (bank.weights < bank.weights[0] - _FADING)
    if context.grounded and len(bank) > 1:
        leans = np.arccos(np.minimum(rotations[:, 2, 2], 1.0))
        past -= metres * _STEEP_PRICE * np.clip(leans / _STEEP - 1, 0.0, 2.0)
    return bank.changed(
        rotations=rotations,
        positions=positions,
        state=state,
        covariance=covariance,
        blind=blind,
        pushed=pushed,
        past=past,
        age=bank.age + abs(step.seconds),
        paid=bank.paid * math.exp(-metres / context.view_length),
        bend=bank.bend * math.exp(-metres / _BEND_LENGTH),
        skid=bank.skid * np.where(carried > 0, 1.0, math.exp(-abs(step.seconds) / _SKID_SECONDS)),
    )


def _on_wheels(bank: Bank, step: Step, context: Context) -> _Motion:
    """The base turns as the odometry says. What that misses of the tilt is the FLOOR, or drift."""
    assert step.wheels is not None and step.odometry is not None
    options, seconds = context.options, abs(step.seconds)
    shift, turn, up = step.wheels.position, step.wheels.rotation_vector, step.odometry.up
    yaw = float(turn.dot(up))
    if options.level:
        turn, up = _I3[2] * yaw, _I3[2]
    metres, turned = math.hypot(*shift.tolist()), math.hypot(*turn.tolist())
    slopes = _IDENTITY.copy()
    slopes[: TWIST.stop] = 0.0
    slopes[SHIFT, WHEELS.start], slopes[SHIFT, WAVE] = shift, -skew(shift)[:, :2]
    slopes[TURN, WHEELS.start + 1 : WHEELS.stop] = up[:, None] * wheels.causes(shift, yaw, step.seconds)
    slopes[0, CREEP] = step.seconds * (metres > 0)
    slopes[12:16, 12:16], wave_noise = wheels.floor_step(metres, yaw)
    memory = math.exp(-min(seconds, _WOBBLE_SECONDS) / _WOBBLE_SECONDS)
    slopes[WOBBLE, WOBBLE] *= memory
    state = bank.state[:, :CORE].dot(slopes.T)
    twist = step.odometry.twist
    state[:, : TWIST.stop] += np.concatenate([shift, turn, twist.linear, twist.angular])

    lean = bank.rotations[:, 2].dot(skew(up).T)
    pull = ((lean * lean).sum(1, keepdims=True) < _NEARLY_LEVEL**2) | options.level
    pull = pull * -math.expm1(-metres / _LEVELLING)
    state[:, TURN] += pull * lean
    slopes = slopes[None].repeat(len(bank), 0)
    slopes[:, TURN, TURN] = pull[..., None] * (up[:, None] * up - _I3)

    travel, heading = wheels.step_variances(wheels.wear(metres, seconds), turned, options)
    scales, blind = context.noise.scales, bank.blind[0, 1]
    stale = (1 + (blind / _UNCHECKED) ** 2) ** 2
    unchecked = min((4 * blind / _UNCHECKED) ** 2, 1.0)
    travel *= stale * max(1.0, unchecked / scales[sources.TRAVEL])
    heading *= stale * max(1.0, unchecked / scales[sources.HEADING])
    usual, after = np.zeros((5, CORE)), np.zeros(CORE)
    usual[0, SHIFT] = travel, travel, travel * (0.05 if context.grounded else 1.0)
    usual[1, TURN] = heading * up * up
    usual[2, TURN] = heading * (1 - up * up) * (0.02 if context.grounded else 0.2) * (not options.level)
    usual[3, WAVE.start : CURVE.stop] = wave_noise * context.wave_sigma**2
    wobble = min(context.tilt_sigma, _USUAL_WOBBLE)
    usual[4, WOBBLE] = wobble**2 * (memory**-2 - 1)
    after[WOBBLE], after[TWIST] = (context.tilt_sigma**2 - wobble**2) * (1 - memory**2), _TWIST_SIGMA**2
    after[:2], after[5] = step.doubt, step.doubt / 4
    names = sources.TRAVEL, sources.HEADING, sources.LEAN, sources.WAVES, sources.ROCKING
    return _Motion(state, slopes, dict(zip(names, usual)), after)


def _free(bank: Bank) -> tuple[Array, Array]:
    """State and slopes of a step that only takes the FLOOR into the attitude, which is then the true one."""
    slopes = _IDENTITY.copy()
    slopes[POSE], slopes[FLOOR] = TO_BASE - _IDENTITY[POSE], 0.0
    return bank.state[:, :CORE].dot(slopes.T), slopes[None].repeat(len(bank), 0)


def _held_level(bank: Bank, motion: _Motion, context: Context) -> _Motion:
    if context.options.level:
        motion.state[:, 3:5] = bank.rotations[:, 2].dot(skew(_I3[2]).T)[:, :2]
        motion.slopes[:, 3:5] = -_IDENTITY[3:5]
        motion.after[3:5] += context.tilt_sigma**2
    return motion


def _unmeasured(bank: Bank, step: Step, context: Context) -> _Motion:
    """The velocity holds, roughly."""
    state, slopes = _free(bank)
    if context.grounded:  # It neither climbs nor rolls over, though the floor changes.
        state[:, 8:11], slopes[:, 8:11] = 0.0, 0.0
    seconds = min(max(step.seconds, -_LONGEST_GUESS), _LONGEST_GUESS)
    half = exp(state[:, RATE] * (seconds / 2)) * seconds
    state[:, SHIFT] = (half @ state[:, VELOCITY, None])[..., 0]
    state[:, TURN] += state[:, RATE] * seconds
    slopes[:, SHIFT, VELOCITY], slopes[:, TURN, RATE] = half, half
    usual = np.zeros((2, CORE))
    usual[0, VELOCITY] = usual[1, RATE] = _UNMEASURED**2 * abs(seconds)
    motion = _Motion(state, slopes, dict(zip((sources.SURGE, sources.SWERVE), usual)), np.zeros(CORE))
    if context.grounded:
        motion.after[2:5] = context.wave_sigma**2 * 2 * math.hypot(*state[0, SHIFT])
    return _held_level(bank, motion, context)


def _by_inertia(bank: Bank, step: Step, context: Context) -> _Motion:
    assert step.inertia is not None
    (state, slopes), inertia, seconds = _free(bank), step.inertia, step.seconds
    imu = context.receiver.imu or Imu()
    gravity, velocity = -GRAVITY * bank.rotations[:, 2], state[:, VELOCITY].copy()
    halfway, by_turn = exp(inertia.turn / 2), skew(gravity)
    force = gravity - state[:, ACCELEROMETER].dot(halfway.T)
    state[:, SHIFT] = (velocity + force * (seconds / 2)) * seconds + inertia.shift
    turn = inertia.turn - state[:, GYROSCOPE] * seconds
    state[:, TURN] += turn
    back = exp(-turn)
    state[:, VELOCITY] = (back @ (velocity + force * seconds + inertia.gain)[..., None])[..., 0]
    state[:, RATE] = inertia.rate - state[:, GYROSCOPE]
    slopes[:, SHIFT, TURN], slopes[:, SHIFT, VELOCITY] = by_turn * (seconds**2 / 2), _I3 * seconds
    slopes[:, SHIFT, ACCELEROMETER], slopes[:, TURN, GYROSCOPE] = (
        halfway * (-(seconds**2) / 2),
        halfway * -seconds,
    )
    slopes[:, VELOCITY, TURN], slopes[:, VELOCITY, VELOCITY] = back @ by_turn * seconds, back
    slopes[:, VELOCITY, ACCELEROMETER] = halfway.T * -seconds
    slopes[:, VELOCITY, GYROSCOPE] = skew(state[:, VELOCITY]) * -seconds
    slopes[:, RATE] = -_IDENTITY[GYROSCOPE]
    usual, after = np.zeros((4, CORE)), np.zeros(CORE)
    usual[0, VELOCITY] = _VIBRATION * imu.accelerometer_noise_density**2 * seconds
    usual[1, TURN] = _VIBRATION * imu.gyroscope_noise_density**2 * seconds
    usual[2, ACCELEROMETER] = _VIBRATION * imu.accelerometer_random_walk**2 * seconds
    usual[3, GYROSCOPE] = _VIBRATION**2 * imu.gyroscope_random_walk**2 * seconds
    after[RATE] = _TWIST_SIGMA**2
    names = sources.FORCE, sources.SPIN, sources.FORCE_BIAS, sources.SPIN_BIAS
    motion = _Motion(state, slopes, dict(zip(names, usual)), after)
    return _held_level(bank, motion, context)


def _on_wheels_with_imu(bank: Bank, step: Step, context: Context) -> tuple[Bank, _Motion]:
    """Wheels give the shift and the IMU the turn. Where they overlap, they show biases and tilt."""
    rolled, felt = _on_wheels(bank, step, context), _by_inertia(bank, step, context)
    rows, scales, seconds = [0, 1, 2, 5], context.noise.scales, step.seconds
    misses, slopes = (rolled.state - felt.state)[:, rows], (felt.slopes - rolled.slopes)[:, rows]
    travel = rolled.variances[sources.TRAVEL] * scales[sources.TRAVEL]
    spin = felt.variances[sources.SPIN]
    noise = travel + rolled.variances[sources.HEADING] + spin + (0.02 * seconds) ** 2 + 1e-12
    across = bank.covariance[:, :, :CORE] @ slopes.swapaxes(1, 2)
    spreads = slopes @ across[:, :CORE] + np.diag(noise[rows])
    slipping = misses * misses > _SLIP_CHI2 * spreads.diagonal(0, 1, 2)
    gain = across @ np.linalg.inv(spreads + 1e6 * slipping[:, None] * np.eye(4))
    change = (gain @ misses[..., None])[..., 0]
    bank, motion = bank.corrected(change, bank.covariance - gain @ across.swapaxes(1, 2)), felt
    for one in (rolled, felt):
        one.state += (one.slopes @ change[:, :CORE, None])[..., 0]
    motion.state[:, SHIFT], motion.slopes[:, SHIFT] = rolled.state[:, SHIFT], rolled.slopes[:, SHIFT]
    motion.after[:2] += step.doubt
    motion.after += motion.variances[sources.FORCE] * _VIBRATION + motion.variances[sources.SPIN_BIAS]
    motion.after += motion.variances[sources.FORCE_BIAS] / _VIBRATION
    if slipping[0, :3].any():  # The velocity starts afresh, since either may be the one that is wrong.
        motion.after[VELOCITY] += (misses[0, :3] / seconds) ** 2
        motion.after[SHIFT] += misses[0, :3] ** 2
        bank = bank.changed(skid=np.ones(len(bank)))
    motion.variances = {sources.TRAVEL: rolled.variances[sources.TRAVEL], sources.SPIN: spin}
    return bank, motion
