"""`vlp plan` for a hall of 1,000 LEDs, from the files to the pictures."""

from __future__ import annotations

import contextlib
import io
import tempfile
import time
from pathlib import Path

from benchmarks.timing import Row
from vlp_localizer.cli.main import main

CAMERA = (
    "camera: {width: 1280, height: 960, fx: 520, fy: 520, cx: 639.5, cy: 479.5, row_rate_hz: 30000,"
    " distortion: {model: plumb_bob, coefficients: [-0.12, 0.025, 0, 0, 0]}}\n"
)
PHOTODIODE = "photodiode: {offset: [0.01, 0, 0]}\n"


def _seconds(ceiling: float, receiver: str) -> float:
    lamps = (
        f"- {{id: {n}, position: [{n % 40 * 3}, {n // 40 * 3}, {ceiling}], diameter: 0.3}}\n"
        for n in range(1000)
    )
    with (
        tempfile.TemporaryDirectory() as name,
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as said,
    ):
        folder = Path(name)
        (folder / "site.yaml").write_text("leds:\n" + "".join(lamps))
        (folder / "receiver.yaml").write_text(receiver)
        files = [
            f"--site={folder / 'site.yaml'}",
            f"--receiver={folder / 'receiver.yaml'}",
            f"--out={folder / 'plan'}",
        ]
        start = time.process_time()
        if main(["plan", "--sample-rate=96000", *files]):
            raise RuntimeError(said.getvalue())
        return time.process_time() - start


def run() -> list[Row]:
    halls = (
        ("3 m ceiling", 3, CAMERA + PHOTODIODE),
        ("8 m ceiling", 8, CAMERA + PHOTODIODE),
        ("4 m ceiling, photodiode only", 4, PHOTODIODE),
    )
    return [
        Row(f"Plan 1,000 LEDs, {name}", _seconds(*hall), "s", "a minute", 60.0, 1.0) for name, *hall in halls
    ]
