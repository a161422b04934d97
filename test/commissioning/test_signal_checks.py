from dataclasses import replace

import pytest
from support.halls import CAMERA, kinds
from support.light import tdm_site, tone_site

from vlp_localizer.commissioning.signal_checks import camera_clashes, photodiode_clashes, stripe_periods
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.site import Led


@pytest.mark.parametrize(
    ("tones", "rate", "found", "leds"),
    [
        ((3100, 3750, 4500), 96_000, None, None),
        ((2000, 6010), None, "tone_on_harmonic", (2,)),
        ((3000, 7000), 24_000, "tone_on_harmonic", (1,)),
        ((3000, 3040), None, "tones_unresolved", (1, 2)),
        ((600, 1130), None, "tone_on_flicker", (1,)),
        ((3100, 5000), 9700, "sample_rate_low", (2,)),
    ],
)
def test_photodiode(tones, rate, found, leds):
    findings = photodiode_clashes(tone_site(tones), rate)
    assert [(finding.kind, finding.leds) for finding in findings] == ([(found, leds)] if found else [])


def test_chips_need_samples():
    assert kinds(photodiode_clashes(tdm_site({1: 0}), 20_000)) == {"sample_rate_low"}
    assert not photodiode_clashes(tdm_site({1: 0}), 48_000)


@pytest.mark.parametrize(
    ("tones", "exposure", "found"),
    [
        ((3100, 3750), 4e-5, set()),
        ((3100, 3300), 4e-5, {"stripes_alike"}),
        ((3100, 26_900), None, {"stripes_alike", "stripes_too_fine"}),
        ((3100, 3750), 2e-4, {"exposure_long"}),
    ],
)
def test_camera(tones, exposure, found):
    assert kinds(camera_clashes(tone_site(tones), replace(CAMERA, exposure=exposure))) == found


def test_stripes_follow_the_focal_length_along_the_readout():
    led, camera = Led(1, tone_hz=6000, diameter=0.2), replace(CAMERA, lens=Lens(640, 480, 900, 600, 0, 0))
    assert stripe_periods(tone_site([6000]), led, camera, 3.0) == pytest.approx(8.0)
    assert stripe_periods(tone_site([6000]), led, replace(camera, readout="columns"), 3.0) == pytest.approx(
        12.0
    )
