"""The summary of a picture, or of a run of them."""

from __future__ import annotations

import math
from collections import Counter, deque
from collections.abc import Hashable
from statistics import median

from vlp_localizer.commissioning.view.advice import Known, advise
from vlp_localizer.commissioning.view.look import Lamp, Look
from vlp_localizer.model.fix import Fix

_SAME_TONE = 0.04
_KEPT = 200
_RARE = 0.1  # A share of the pictures.


class Tally:
    """Lamps are told apart by their id, or else by their stripes. `tone` is that of the middle lamp."""

    def __init__(self, known: Known, tone: float | None = None) -> None:
        self._known, self._tone = known, tone
        self.pictures = self._poses = 0
        self._lamps: dict[tuple[int, float, int], deque[Lamp]] = {}
        self._seen: Counter[Hashable] = Counter()
        self._advice: dict[str, str] = {}
        self._row_rates: deque[float] = deque(maxlen=_KEPT)
        self._readouts: Counter[str] = Counter()
        self._fix: Fix | None = None

    @property
    def known(self) -> Known:
        return Known(median(self._row_rates), self._known.site) if self._row_rates else self._known

    def add(self, look: Look) -> None:
        self.pictures += 1
        if striped := [lamp for lamp in look.lamps if lamp.rows]:
            self._readouts[look.readout] += 1
        if self._tone and striped:
            height, width = look.picture.shape
            middle = min(
                striped, key=lambda lamp: math.hypot(lamp.blob.u - width / 2, lamp.blob.v - height / 2)
            )
            self._row_rates.append(self._tone * (middle.rows or 0.0))
        namesakes: Counter[Hashable] = Counter()
        for lamp in look.lamps:
            kind = self._kind(lamp)
            namesakes[kind] += 1
            self._lamps.setdefault(key := (*kind, namesakes[kind]), deque(maxlen=_KEPT)).append(lamp)
            self._seen[key] += 1
        advice = advise(look, self.known)
        self._advice |= advice
        self._seen.update(advice.keys())
        self._poses += bool(look.fix and look.fix.ok)
        self._fix = look.fix if not self._poses or (look.fix and look.fix.ok) else self._fix

    def _kind(self, lamp: Lamp) -> tuple[int, float]:
        """Sorts the named lamps first, then the tones upwards, then the plain lights."""
        if lamp.blob.led is not None:
            return 0, lamp.blob.led
        if lamp.rows is None:
            return 2, 0
        rows = lamp.rows
        alike = (
            key
            for key, seen in self._lamps.items()
            if key[0] == 1 and abs((seen[-1].rows or 0) / rows - 1) < _SAME_TONE
        )
        return next(alike, (1, -rows, 0))[:2]

    def lines(self) -> list[str]:
        lines = []
        for key, seen in sorted(self._lamps.items()):
            if self._seen[key] >= min(_RARE * self.pictures, 10):
                usual = sorted([lamp for lamp in seen if lamp.rows] or seen, key=lambda lamp: lamp.rows or 0)
                lamp = usual[len(usual) // 2]
                often = f", in {self._seen[key]} of them" if self.pictures > 1 else ""
                lines.append(f"at ({lamp.blob.u:.0f}, {lamp.blob.v:.0f}): {self.known.label(lamp)}{often}")
        if self._row_rates:
            lines.append(
                f"row_rate_hz: {median(self._row_rates):.0f}, if the lamp nearest the middle sends --tone"
            )
        if self._known.site is None and self._readouts["columns"] > self._readouts["rows"]:
            lines.append("readout: columns (or columns_reversed), since the stripes stand upright")
        if self._fix is not None:
            often = f"; {self._poses} of {self.pictures} pictures have one" if self.pictures > 1 else ""
            lines.append(pose_text(self._fix) + often)
        usual_advice = {
            key: text for key, text in self._advice.items() if self._seen[key] > self.pictures / 3
        }
        fine = ["nothing to change"] if self._fix is None or self._fix.ok else []
        return lines + ([f"{key}: {text}." for key, text in usual_advice.items()] or fine)


def pose_text(fix: Fix) -> str:
    if fix.pose is None:
        return f"no pose: {fix.detail}"
    x, y, z = fix.pose.position
    return f"pose: x {x:.3f} m, y {y:.3f} m, z {z:.3f} m, yaw {math.degrees(fix.pose.yaw):.1f} deg"
