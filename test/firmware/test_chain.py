"""From the beacon's pins, through the simulator's optics and ADC, to a pose."""

from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from vlp_localizer.localizer import Localizer
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.receiver import Camera, Receiver
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.model.types import SECOND
from vlp_localizer.photodiode.demodulator import Demodulator
from vlp_localizer.simulation.render import Renderer
from vlp_localizer.simulation.scene import Scene
from vlp_localizer.simulation.waveform import Adc, sample_chunks

pytestmark = pytest.mark.slow

PLACES = ((0.0, 0.0, 1.2), (0.7, 0.05, 1.2), (0.6, 0.6, 1.2), (0.05, 0.45, 1.2))
LEDS = tuple(
    Led(n + 1, place, tone_hz=tone, slot=n, diameter=0.12)
    for n, (place, tone) in enumerate(zip(PLACES, (2130, 2770, 3530, 4610)))
)
RECEIVER = Receiver(
    Camera(Lens(640, 480, 420, 420, 319.5, 239.5), 20_000, exposure=1e-4), Photodiode(offset=(0.02, 0, 0))
)
POSES = [
    Pose.from_rpy((0.3, 0.3, 0.0), (0, 0, 0.4)),
    Pose.from_rpy((0.45, 0.2, 0.1), (0.05, -0.08, -2.0)),
    Pose.from_rpy((0.2, 0.35, 0.05), (-0.03, 0.1, 2.9)),
]


@pytest.mark.parametrize("signal", [Signal("tones"), Signal("tdm", 6000, 3, 4, 4)], ids=lambda s: s.scheme)
def test_the_pins_give_a_pose_within_2_cm(board, line_for, signal):
    site = Site(LEDS, signal)
    board.send(line_for(site))
    trace = board.run(0.33)

    def level(lamp, middles, duration):
        return trace.mean(lamp, middles + 0.01, duration)

    class Lit(Scene):
        emissions = {led.id: SimpleNamespace(mean=partial(level, lamp)) for lamp, led in enumerate(LEDS)}

    adc = Adc(48_000, ambient=0.5, flicker=0.05, bandwidth_hz=24_000, snr_db=20)
    renderer, errors = Renderer(Lit(site), RECEIVER.camera), []
    for seed, truth in enumerate(POSES):
        localizer, demodulator = Localizer(site, RECEIVER, independent=True), Demodulator(site, 48_000)
        for chunk in sample_chunks(Lit(site), RECEIVER, Trajectory.from_poses([(0, truth)]), 0.3, adc, seed):
            for epoch in demodulator.push(*chunk):
                localizer.add_readings(epoch.readings)
        for t in range(SECOND // 10, SECOND // 5, SECOND // 47):
            fix = localizer.locate_picture(renderer.render(t, truth), t).fix
            assert fix.ok and fix.method.startswith("eca-rssr") and len(fix.leds) == 4, fix
            errors.append(np.linalg.norm(fix.pose.position - truth.position))
    print(f"{signal.scheme}: {len(errors)} poses, at most {1000 * max(errors):.1f} mm off")
    assert max(errors) < 0.02
