"""The `vlp_photodiode` node: samples from a topic or a serial ADC in, each LED's RSS out."""

from __future__ import annotations

import array
import time
from functools import partial

import numpy as np

from vlp_localizer.formats.site_file import load_site
from vlp_localizer.model.measurements import Epoch
from vlp_localizer.model.types import Array, InputError
from vlp_localizer.msg import RssArray, Samples
from vlp_localizer.photodiode.demodulator import DEFAULT_WINDOW, Demodulator, check_signals
from vlp_localizer.replay.samples import SampleIntake
from vlp_localizer.ros import conversions, process
from vlp_localizer.ros.diagnostics import SILENT, Diagnostics, Report, silence
from vlp_localizer.ros.feed import Feed
from vlp_localizer.ros.lifecycle import ManagedNode, Scope
from vlp_localizer.ros.parameters import Setting
from vlp_localizer.ros.serial_adc import SampleClock, SerialAdc

SETTINGS = (
    Setting("site", "", "The site file: LEDs and their signals."),
    Setting(
        "window",
        DEFAULT_WINDOW,
        "Seconds of samples in each reading; at least one tdm cycle is used.",
        (1e-3, 10),
        live=True,
    ),
    Setting("rate", 0.0, "Readings a second. 0: the windows abut.", (0, 1e3), live=True),
    Setting(
        "model_sigma", 0.05, "The light model's relative error, part of each sigma.", (1e-4, 1), live=True
    ),
    Setting("serial_port", "", "The ADC's device. Empty: samples come from photodiode/samples."),
    Setting("baud_rate", 921_600, "Of the serial port.", (50, 100_000_000)),
    Setting("sample_rate", 0.0, "Of the serial ADC, in hertz.", (0, 1e7)),
    Setting("clip_low", 0.0, "The serial ADC's lowest value. Both 0: not known.", (-1e12, 1e12)),
    Setting("clip_high", 0.0, "The serial ADC's highest value.", (-1e12, 1e12)),
    Setting("frame_id", "photodiode", "Of the messages made from the serial ADC."),
)
_SAMPLES = "photodiode/samples"
_SERIAL_PERIOD = 0.01
_RATE_TOLERANCE = 0.1  # A second's count is only this good, as data comes in bursts.


class PhotodiodeNode(ManagedNode):
    def __init__(self) -> None:
        super().__init__("vlp_photodiode")

    def configure(self, scope: Scope) -> None:
        settings = self.settings
        self._site = load_site(settings.path("site"), need_positions=False)
        try:
            check_signals(self._site)
        except InputError as error:
            raise InputError(f"{settings['site']}: {error}") from None
        self._retune()
        if settings["serial_port"]:
            if not settings["sample_rate"]:
                raise InputError("parameter sample_rate is not set: give the serial ADC's rate in hertz")
            self._intake.demodulator_for(settings["sample_rate"], settings["clip_low"], settings["clip_high"])
        self._rss = scope.publisher(RssArray, "photodiode/rss", 50)
        scope.enter_context(settings.in_use(self._retune))

    def activate(self, scope: Scope) -> None:
        self._latest: Epoch | None = None
        self._refusal = ""
        self._samples = self._windows = self._bad_lines = 0
        self._last_window = time.monotonic()
        self._source: Feed | SerialAdc
        if self.settings["serial_port"]:
            rate = self.settings["sample_rate"]
            self._source = adc = SerialAdc(self.settings["serial_port"], self.settings["baud_rate"], rate)
            scope.callback(adc.close)
            self._sample_clock, self._raw = SampleClock(rate), scope.publisher(Samples, _SAMPLES, 100)
            scope.timer(_SERIAL_PERIOD, lambda: self._on_serial(adc.read(time.monotonic_ns())))
        else:
            self._source = Feed(scope, Samples, _SAMPLES, self._on_samples, depth=200, latched=False)
        Diagnostics(scope, "photodiode", self._report)

    def _retune(self) -> None:
        window, rate, sigma = (self.settings[name] for name in ("window", "rate", "model_sigma"))
        make = partial(Demodulator, self._site, window=window, rate=rate or None, model_sigma=sigma)
        self._intake = SampleIntake(make)

    def _on_serial(self, samples: Array) -> None:
        if not len(samples):
            return
        t = self._sample_clock.first_of(len(samples), self.get_clock().now().nanoseconds)
        message = Samples(header=conversions.header(t, self.settings["frame_id"]))
        for name in ("sample_rate", "clip_low", "clip_high"):
            setattr(message, name, self.settings[name])
        message.samples = array.array("f", np.where(np.abs(samples) < 1e30, samples, np.nan).tolist())
        if self._raw.get_subscription_count():
            self._raw.publish(message)
        self._on_samples(message)

    def _on_samples(self, message: Samples) -> None:
        self._samples += len(message.samples)
        try:
            epochs = self._intake.push(message)
        except InputError as error:
            self._refusal = f"{_SAMPLES}: {error}"
            return
        self._refusal = ""
        for epoch in epochs:
            self._rss.publish(conversions.rss_array(epoch, message.header.frame_id))
            self._latest, self._last_window = epoch, time.monotonic()
            self._windows += 1

    def _report(self, seconds: float) -> Report:
        readings = self._latest.readings if self._latest else ()
        flowing = time.monotonic() - self._last_window < SILENT + self.settings["window"]
        values = {"sample_rate_hz": round(self._samples / seconds), "rss_rate_hz": self._windows / seconds}
        source = self._source
        problems = silence(source) if isinstance(source, Feed) else self._serial_problems(source, seconds)
        if isinstance(source, SerialAdc):
            values |= {"connections": source.connections, "bad_lines": source.parser.bad_lines}
        if self._refusal:
            problems["refusal"] = self._refusal
        if flowing and self._latest and not readings:
            problems["dark"] = "no LED is heard: check the lamps, the sample rate and the site's signals"
        if flowing and any(reading.clipped for reading in readings):
            problems["clipped"] = "the photodiode is clipped: lower the amplifier's gain"
        self._samples = self._windows = 0
        summary = f"{len(readings)} LEDs heard" if readings else "waiting for samples"
        return Report(flowing and bool(readings), summary, problems, values | {"leds_heard": len(readings)})

    def _serial_problems(self, adc: SerialAdc, seconds: float) -> dict[str, str]:
        bad, self._bad_lines = adc.parser.bad_lines - self._bad_lines, adc.parser.bad_lines
        measured, stated = self._samples / seconds, self.settings["sample_rate"]
        if adc.problem:
            return {"port": adc.problem}
        if bad:
            return {"lines": f"{adc.port}: {bad} lines are not numbers: check baud_rate and the line format"}
        if self._latest and abs(measured / stated - 1) > _RATE_TOLERANCE:
            return {
                "rate": f"{adc.port}: {measured:.0f} samples a second arrive, but sample_rate is {stated:g}"
            }
        return {}


def main() -> int:
    return process.run(PhotodiodeNode, lambda node, stop: node.serve(stop, SETTINGS))
