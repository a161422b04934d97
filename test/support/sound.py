"""A sound card for the real PortAudio and ALSA: ALSA's file plug-in, which records from a file."""

import ctypes.util

import numpy as np
import pytest

RATE = 48_000
SWINGS = {1130: 3000.0, 2710: 8000.0}
"""By tone."""


def alsa_card(folder, fails_after=None):
    """The environment in which the card `diode` hears the tones on its right, as fast as it is read."""
    if not ctypes.util.find_library("portaudio"):
        pytest.skip("PortAudio is missing; on Debian or Ubuntu run: sudo tools/install-rig")
    phases = 2 * np.pi * np.arange(3 * RATE) / RATE
    light = sum(
        2 * swing / np.pi / k * np.sin(k * tone * phases)
        for tone, swing in SWINGS.items()
        for k in (1, 3, 5, 7)
    )
    noise = np.random.default_rng(0).normal(0, 20, (len(light), 2))
    (noise + np.outer(light, (0, 1))).round().astype("<i2").tofile(folder / "heard.raw")
    # The plug-in also copies what it records, and fails when that is refused.
    copy = f"|head -c {round(4 * RATE * fails_after)} > /dev/null" if fails_after else "/dev/null"
    (folder / "alsa.conf").write_text(
        f'pcm.diode {{ type file slave.pcm {{ type null }} file "{copy}" infile "{folder}/heard.raw" }}\n'
        "pcm.unplugged { type hw card 31 }\n"  # PortAudio 19.6 aborts unless some device fails to open.
    )
    return {"ALSA_CONFIG_PATH": str(folder / "alsa.conf")}
