"""What to change, in plain words."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from statistics import median

from vlp_localizer.commissioning.signal_checks import MIN_STRIPES
from vlp_localizer.commissioning.view.look import Lamp, Look
from vlp_localizer.model.site import Site

_WHITE_ROOM, _BRIGHT_ROOM, _DIM_LAMP = 230, 110, 90  # Grey levels.
_SATURATED = 0.5
_FAINT = 0.45  # The contrast that an exposure of about 0.8 periods leaves.
_FINEST_PERIOD = 2.6  # Rows.
_SOFT_PIXELS, _SOFT_SHARE = 6.0, 0.15
_ORDINARY = ". Ordinary lamps, which send no signal, do not need this"


@dataclass(frozen=True)
class Known:
    row_rate: float | None = None
    site: Site | None = None

    @property
    def sends_tones(self) -> bool:
        return self.site is None or self.site.signal.scheme == "tones"

    @property
    def stripes_are_due(self) -> bool:
        """Under tdm a lamp shows them only in its slot."""
        return self.site is None or (self.site.signal.scheme != "tdm" and bool(self.site.channels))

    def are_ordinary(self, lamps: list[Lamp]) -> bool:
        """Whether the site says that these send nothing."""
        if (site := self.site) is None:
            return False
        named = [site.by_id[lamp.blob.led] for lamp in lamps if lamp.blob.led is not None]
        return not site.channels or (bool(named) and all(led.steady for led in named))

    def label(self, lamp: Lamp) -> str:
        if lamp.rows is None:
            signal = "no stripes"
        elif self.row_rate is None:
            signal = f"{lamp.stripes:.1f} stripes, {lamp.rows:.1f} rows each"
        else:
            rate, unit = (self.row_rate, "Hz") if self.sends_tones else (2 * self.row_rate, "chips/s")
            signal = f"{lamp.stripes:.1f} stripes, {float(f'{rate / lamp.rows:.3g}'):.0f} {unit}"
        name = "" if lamp.blob.led is None else f"LED {lamp.blob.led}, "
        return f"{name}{signal}, saturation {lamp.saturation:.0%}"


def advise(look: Look, known: Known) -> dict[str, str]:
    """By subject."""
    striped = [lamp for lamp in look.lamps if lamp.rows and lamp.blob.striped]
    lamps = striped or [lamp for lamp in look.lamps if lamp.blob.led is not None] or list(look.lamps[:3])
    saturated = bool(lamps) and median(lamp.saturation for lamp in lamps) > _SATURATED
    if known.are_ordinary(lamps):
        if look.background > (_WHITE_ROOM if lamps else _BRIGHT_ROOM):
            return {"exposure": "overexposed. Shorten it until the lamps stand out from the ceiling"}
        if lamps:
            return {}
    if look.background > _BRIGHT_ROOM or (saturated and known.stripes_are_due and not _clear(striped)):
        return {
            "exposure": "overexposed, so stripes are washed out. Turn automatic exposure off, shorten the "
            "exposure to about 100 us, and lower the gain until the lamps are just under white"
            + ("" if known.site or striped else _ORDINARY)
        }
    if not lamps:
        return {"gain": "no lamp is seen. Check the lamps, the lens cap and the aim, then raise the gain"}
    advice = dict(_on_stripes(striped, known))
    if saturated:
        advice["gain"] = "the lamps are overexposed, though they can be read. Lower the gain or the exposure"
    elif max(lamp.level for lamp in lamps) < _DIM_LAMP:
        advice["gain"] = "the lamps are dim. Raise the gain until they are just under white"
    elif median(lamp.edge / max(_SOFT_PIXELS, _SOFT_SHARE * lamp.blob.size) for lamp in lamps) > 1:
        advice["focus"] = "the lamps' edges are soft. Focus on the ceiling, turn autofocus off, wipe the lens"
    return advice


def _clear(striped: list[Lamp]) -> bool:
    return bool(striped) and median(lamp.blob.contrast for lamp in striped) >= _FAINT


def _on_stripes(striped: list[Lamp], known: Known) -> Iterator[tuple[str, str]]:
    if known.site is not None and known.site.channels and known.row_rate is None:
        remedy = "Measure it with --tone, without the two files"
        yield "row rate", f"the receiver file has no row_rate_hz. {remedy}"
    elif not striped and known.stripes_are_due:
        remedy = (
            "Shorten the exposure to half a period of the tone, and check that "
            "the lamps are modulated and that the shutter is a rolling one"
        )
        yield "exposure", f"no lamp shows stripes. {remedy}{'' if known.site else _ORDINARY}"
    if not striped:
        return
    finest = min(lamp.rows for lamp in striped if lamp.rows)
    if known.stripes_are_due and min(lamp.blob.contrast for lamp in striped) < _FAINT:
        goal = (
            f"to {round(0.5e6 * finest / known.row_rate, -1):.0f} us or less" if known.row_rate else "by half"
        )
        yield "exposure", f"some stripes are faint. Shorten the exposure {goal}, and make up for it with gain"
    if known.row_rate is None:
        yield "row rate", "not known. Give --row-rate to see the tones, or --tone to measure it"
    elif known.site is not None and known.sends_tones and not any(lamp.blob.channels for lamp in striped):
        yield "row rate", "the stripes match no tone of the site. Measure it with --tone, and check the lamps"
    if known.sends_tones and finest < _FINEST_PERIOD:
        yield "stripes", "too fine for this row rate. Use lower tones, or a camera mode with more rows"
    elif known.sends_tones and median(lamp.stripes for lamp in striped) < MIN_STRIPES:
        yield "stripes", "a lamp needs about three. Use higher tones, larger lamps or a slower row rate"
