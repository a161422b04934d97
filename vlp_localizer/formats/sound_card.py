"""Photodiode samples from a sound card, through the optional `sounddevice` package."""

from __future__ import annotations

from typing import Any

import numpy as np

from vlp_localizer.model.types import Array, InputError

DEFAULT_SAMPLE_RATE = 48_000.0
CLIP = (-32_768.0, 32_767.0)
_BLOCK, _BUFFER = 0.01, 0.5  # Seconds.


def library() -> Any:
    try:
        import sounddevice
    except (ImportError, OSError) as error:
        remedy = "pip install sounddevice && sudo apt-get install libportaudio2"
        raise InputError(f"a sound card needs two more packages ({error}). Run: {remedy}") from None
    return sounddevice


class SoundCard:
    """An open input. `name` is any part of the card's name, and channels count from 1."""

    def __init__(self, name: str, sample_rate: float, channel: int = 1, invert: bool = False) -> None:
        self._name, self._invert, self._sound = f"sound card {name!r}", invert, library()
        self.overruns = 0
        """How often samples were lost because they were not read in time."""
        sound = self._sound
        sound._terminate()  # PortAudio lists the cards only when it starts, and ours may be new.
        sound._initialize()
        try:
            self._stream = sound.InputStream(
                sample_rate, max(round(_BLOCK * sample_rate), 1), name, channel, "int16", _BUFFER
            )
            self._stream.start()
        except (sound.PortAudioError, ValueError, OverflowError) as error:
            free = ", ".join(
                repr(card["name"]) for card in sound.query_devices() if card["max_input_channels"]
            )
            raise InputError(
                f"{self._name} is unplugged or busy, or has no channel {channel} at {sample_rate:g} Hz "
                f"({error}). Free inputs: {free or 'none'}"
            ) from None

    def read(self, count: int | None = None) -> Array:
        """Waits for `count` samples. Without it, gives those that have arrived."""
        try:
            frames, overran = self._stream.read(self._stream.read_available if count is None else count)
        except self._sound.PortAudioError as error:
            raise InputError(f"{self._name} has stopped; was it unplugged? ({error})") from None
        self.overruns += overran
        return (np.invert(frames[:, -1]) if self._invert else frames[:, -1]).astype(float)

    def close(self) -> None:
        self._stream.close()
