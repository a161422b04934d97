"""How the LEDs tell themselves apart on the air.

A *channel* is the part of a signal that several LEDs may share, as an integer: a tone in whole hertz,
a code's chips read as decimal digits, or a slot.
"""

from __future__ import annotations

from dataclasses import dataclass

SCHEMES = ("tones", "codes", "tdm", "none")
DELIMITER = (0, 0, 0, 1, 1, 1)


@dataclass(frozen=True)
class Signal:
    scheme: str = "none"
    chip_rate_hz: float | None = None
    id_bits: int | None = None
    slots: int | None = None
    packets_per_slot: int | None = None

    def packet(self, led_id: int) -> tuple[int, ...]:
        """The `tdm` chips of one packet: the delimiter, then id and even parity in Manchester code."""
        assert self.id_bits is not None
        bits = [(led_id >> shift) & 1 for shift in reversed(range(self.id_bits))]
        bits.append(sum(bits) % 2)
        return DELIMITER + tuple(chip for bit in bits for chip in (bit, 1 - bit))

    @property
    def packet_chips(self) -> int:
        return len(self.packet(0))

    @property
    def slot_duration(self) -> float:
        """Seconds of one `tdm` slot."""
        assert self.packets_per_slot is not None and self.chip_rate_hz is not None
        return self.packet_chips * self.packets_per_slot / self.chip_rate_hz

    @property
    def cycle_duration(self) -> float:
        """Seconds until a `tdm` slot comes round again."""
        assert self.slots is not None
        return self.slots * self.slot_duration


def as_seen(code: str) -> str:
    """The greatest turn of the code's shortest period, which is all that can be seen of it on the air."""
    period = code[: (code + code).index(code, 1)]
    return max(period[n:] + period[:n] for n in range(len(period)))
