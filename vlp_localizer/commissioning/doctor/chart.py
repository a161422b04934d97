"""What the checks have found so far, and how it is told."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

SUBJECTS = {
    "topics": "topics",
    "exposure": "exposure",
    "stripes": "stripes",
    "signals": "clashing signals",
    "clipping": "photodiode clipping",
    "ids": "ids",
    "positions": "lamp positions",
    "brightness": "lamp brightness",
    "mirror": "the map's handedness",
    "units": "the map's units",
    "lens": "the lens",
    "height": "focal length against height",
    "mount": "the camera's mount",
    "photodiode": "the photodiode's mount",
    "rss_clock": "the photodiode's clock",
    "odometry_clock": "the odometry's clock",
}
_WIDTH = 100


@dataclass(frozen=True)
class Fault:
    kind: str
    problem: str
    remedy: str
    leds: tuple[int, ...] = ()
    topic: str | None = None


@dataclass
class Chart:
    faults: list[Fault] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)
    """Risks that did no harm in this recording."""
    checked: set[str] = field(default_factory=set)
    skipped: dict[str, str] = field(default_factory=dict)
    stopped: str = ""
    """Why the checks that need poses were given up."""
    lags: dict[str, float] = field(default_factory=dict)
    """By subject, seconds from a stream's clock to the camera's."""

    def fault(
        self, kind: str, problem: str, remedy: str, leds: Iterable[int] = (), topic: str | None = None
    ) -> None:
        self.faults.append(Fault(kind, problem, remedy, tuple(sorted(map(int, leds))), topic))

    def has(self, *kinds: str) -> bool:
        return any(fault.kind in kinds for fault in self.faults)

    def blames(self, led: int) -> bool:
        return any(led in fault.leds for fault in self.faults)

    def skip(self, why: str, *subjects: str) -> None:
        """The first reason counts, and only for subjects that no other check covers."""
        for subject in subjects:
            self.skipped.setdefault(subject, why)

    @property
    def unchecked(self) -> dict[str, str]:
        return {subject: why for subject, why in self.skipped.items() if subject not in self.checked}

    def summary(self) -> dict[str, Any]:
        return {
            "healthy": not self.faults,
            "findings": [vars(fault) for fault in self.faults],
            "advice": self.advice,
            "checked": [subject for subject in SUBJECTS if subject in self.checked],
            "unchecked": self.unchecked,
        }

    def text(self) -> str:
        count = len(self.faults)
        lines = [f"{count} fault{'s' * (count > 1)} found." if count else "Healthy: no fault found."]
        for number, fault in enumerate(self.faults, 1):
            lines += [
                "",
                _wrapped(f"{fault.problem}.", f"{number}. "),
                _wrapped(f"Remedy: {fault.remedy}.", "   "),
            ]
        if self.advice:
            lines += ["", "Worth knowing:", *(_wrapped(f"{note}.", " - ") for note in self.advice)]
        if self.checked:
            lines += ["", _wrapped(f"Checked: {_named(self.checked)}.", "")]
        if unchecked := self.unchecked:
            lines += ["", "Not checked:"]
            for why in dict.fromkeys(unchecked.values()):
                lines.append(
                    _wrapped(f"{_named([s for s in unchecked if unchecked[s] == why])}: {why}.", " - ")
                )
        return "\n".join(lines) + "\n"


def _named(subjects: Iterable[str]) -> str:
    return ", ".join(words for subject, words in SUBJECTS.items() if subject in subjects)


def _wrapped(text: str, lead: str) -> str:
    return textwrap.fill(
        text, _WIDTH, initial_indent=lead, subsequent_indent=" " * len(lead), break_on_hyphens=False
    )
