"""One LED 2 m above the photodiode, which gives 0.25 while it is on."""

import numpy as np
import pytest

from vlp_localizer.model.light import Photodiode
from vlp_localizer.model.pose import Pose, Trajectory
from vlp_localizer.model.receiver import Receiver
from vlp_localizer.model.signal import Signal
from vlp_localizer.model.site import Led, Site
from vlp_localizer.simulation.emission import Clocks
from vlp_localizer.simulation.scene import Box, Scene
from vlp_localizer.simulation.waveform import Adc, sample_chunks

SITE = Site((Led(1, (0, 0, 2), tone_hz=1000),), Signal("tones"))
RECEIVER = Receiver(photodiode=Photodiode())
STILL = Trajectory.from_poses([(0, Pose())])


def samples(scene=None, **adc):
    chunks = sample_chunks(scene or Scene(SITE), RECEIVER, STILL, 1.0, Adc(48_000, **adc), 0)
    return np.concatenate([chunk for _, chunk in chunks])


def amplitudes(values):
    """By whole hertz."""
    return 2 * np.abs(np.fft.rfft(values)) / len(values)


def test_a_tone_is_a_square_wave_on_top_of_the_ambient_light():
    values = samples(ambient=1.0)
    assert (values.min(), values.max(), values.mean()) == pytest.approx((1, 1.25, 1.125), abs=1e-4)
    assert amplitudes(values)[[1000, 2000, 3000]] == pytest.approx(
        [0.5 / np.pi, 0, 0.5 / 3 / np.pi], abs=1e-3
    )


def test_a_fast_clock_raises_the_tone():
    assert amplitudes(samples(Scene(SITE, clocks=Clocks(error=0.01))))[1:].argmax() + 1 == 1010


def test_a_slow_front_end_is_3_db_down_at_its_corner_however_the_stream_is_chunked():
    values = samples(bandwidth_hz=1000)
    assert amplitudes(values)[1000] == pytest.approx(0.5 / np.pi / np.sqrt(2), rel=0.01)
    assert samples(bandwidth_hz=1000, chunk=0.0137) == pytest.approx(values, abs=1e-5)


def test_mains_flicker_is_at_twice_the_mains_rate():
    assert amplitudes(samples(flicker=0.3, mains_hz=60))[120] == pytest.approx(0.4 / np.pi, rel=0.01)


def test_noise_in_db_is_against_the_swing():
    assert (samples(snr_db=20) - samples()).std() == pytest.approx(0.025, rel=0.02)


def test_clipping_and_shadows():
    assert samples(ambient=0.9, clip=(0, 1)).max() == 1
    assert samples(Scene(SITE, boxes=(Box((-1, -1, 1), (1, 1, 1.1)),))).max() == 0


def test_dropped_samples_leave_the_stamps_true():
    whole = samples()
    chunks = list(sample_chunks(Scene(SITE), RECEIVER, STILL, 1.0, Adc(48_000, drops_per_second=20), 0))
    assert 70 <= len(whole) - sum(len(chunk) for _, chunk in chunks) <= 210
    for t, chunk in chunks:
        assert (chunk == whole[round(t * 48e-6) :][: len(chunk)]).all()
