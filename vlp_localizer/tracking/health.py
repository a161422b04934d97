"""Names the LEDs that keep disagreeing with the others."""

from __future__ import annotations

from vlp_localizer.model.result import Result

_MEMORY = 0.95
_SUSPECT = 0.6
"""Reached after 18 bad frames in a row."""


class LedHealth:
    def __init__(self) -> None:
        self._faults: dict[int, tuple[float, float]] = {}  # LED -> recent share of bad frames, latest pixels

    def watch(self, result: Result) -> None:
        fix = None if callable(result.own_fix) else result.own_fix  # It waits only when all LEDs agree.
        for sighting in result.sightings:
            if sighting.pixel_error is None or not result.pose.leds:
                continue
            share = _MEMORY * self._faults.pop(sighting.led, (0.0, 0.0))[0]
            rejected = not sighting.used or (fix is not None and fix.ok and sighting.led not in fix.leds)
            share += (1 - _MEMORY) * rejected
            if share > 0.01:
                self._faults[sighting.led] = (share, sighting.pixel_error)

    def notices(self) -> dict[str, str]:
        return {
            f"LED {led}": f"LED {led} stays {pixels:.0f} px from where the site file puts it: "
            "it has moved, or its id is wrong. Run `vlp doctor` on a recording"
            for led, (share, pixels) in self._faults.items()
            if share > _SUSPECT
        }
