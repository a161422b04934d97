"""The `vlp_photodiode` node: samples from a topic, a serial ADC or a sound card in, each LED's RSS out."""

from __future__ import annotations

import array
import time
from functools import partial

import numpy as np

from vlp_localizer.formats import sound_card
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.model.measurements import Epoch
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import InputError
from vlp_localizer.msg import RssArray, Samples
from vlp_localizer.photodiode.demodulator import DEFAULT_WINDOW, Demodulator, check_signals
from vlp_localizer.replay.samples import SampleIntake
from vlp_localizer.ros import conversions, process, site_service
from vlp_localizer.ros.adc import Adc, SampleClock, SoundAdc
from vlp_localizer.ros.diagnostics import SILENT, Diagnostics, Report, silence
from vlp_localizer.ros.feed import Feed
from vlp_localizer.ros.lifecycle import ManagedNode, Scope
from vlp_localizer.ros.parameters import Setting
from vlp_localizer.ros.serial_adc import SerialAdc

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
    Setting("sound_card", "", "Part of the name of a sound card to use as the ADC, or `default`."),
    Setting("sound_channel", 1, "Its channel; 1 is the left.", (1, 64)),
    Setting("sound_invert", False, "The card gives less for more light, which matters under tdm."),
    Setting("sample_rate", 0.0, "Of the ADC, in hertz. 0: 48,000 for a sound card.", (0, 1e7)),
    Setting("clip_low", 0.0, "The ADC's lowest value. Both 0: not known.", (-1e12, 1e12)),
    Setting("clip_high", 0.0, "The ADC's highest value.", (-1e12, 1e12)),
    Setting("frame_id", "photodiode", "Of the messages made from the ADC."),
)
_SAMPLES = "photodiode/samples"
_POLL_PERIOD = 0.01
_RATE_TOLERANCE = 0.1  # A second's count is only this good, as data comes in bursts.


class PhotodiodeNode(ManagedNode):
    def __init__(self) -> None:
        super().__init__("vlp_photodiode")

    def start(self, scope: Scope) -> None:
        site_service.serve(self, scope, site_service.PHOTODIODE, self._use_site, need_positions=False)

    def configure(self, scope: Scope) -> None:
        settings = self.settings
        self._use_site(load_site(settings.path("site"), need_positions=False), settings["site"])
        self._clip = settings["clip_low"], settings["clip_high"]
        if settings["sound_card"] and not any(self._clip):
            self._clip = sound_card.CLIP
        if adc := self._adc():
            self._intake.demodulator_for(adc.sample_rate, *self._clip)
        self._rss = scope.publisher(RssArray, "photodiode/rss", 50)
        scope.enter_context(settings.in_use(self._retune))

    def activate(self, scope: Scope) -> None:
        self._latest: Epoch | None = None
        self._refusal = ""
        self._samples = self._windows = self._faults = 0
        self._last_window = time.monotonic()
        self._source: Feed | Adc
        if adc := self._adc():
            self._source = adc
            scope.callback(adc.close)
            self._sample_clock, self._raw = (
                SampleClock(adc.sample_rate),
                scope.publisher(Samples, _SAMPLES, 100),
            )
            scope.timer(_POLL_PERIOD, partial(self._poll, adc))
        else:
            self._source = Feed(scope, Samples, _SAMPLES, self._on_samples, depth=200, latched=False)
        Diagnostics(scope, "photodiode", self._report)

    def _adc(self) -> Adc | None:
        """It opens nothing until it is read."""
        settings = self.settings
        port, card, rate = settings["serial_port"], settings["sound_card"], settings["sample_rate"]
        if port and card:
            raise InputError("parameters serial_port and sound_card are both set: choose one")
        if card:
            sound_card.library()
            rate = rate or sound_card.DEFAULT_SAMPLE_RATE
            return SoundAdc(card, rate, settings["sound_channel"], settings["sound_invert"])
        if port and not rate:
            raise InputError("parameter sample_rate is not set: give the serial ADC's rate in hertz")
        return SerialAdc(port, settings["baud_rate"], rate) if port else None

    def _use_site(self, site: Site, path: str) -> None:
        try:
            check_signals(site)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
        self._site = site
        self.settings.force("site", path)
        self._retune()

    def _retune(self) -> None:
        window, rate, sigma = (self.settings[name] for name in ("window", "rate", "model_sigma"))
        make = partial(Demodulator, self._site, window=window, rate=rate or None, model_sigma=sigma)
        self._intake = SampleIntake(make)

    def _poll(self, adc: Adc) -> None:
        samples = adc.read(time.monotonic_ns())
        if not len(samples):
            return
        t = self._sample_clock.first_of(len(samples), self.get_clock().now().nanoseconds)
        message = Samples(header=conversions.header(t, self.settings["frame_id"]))
        message.sample_rate, (message.clip_low, message.clip_high) = adc.sample_rate, self._clip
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
        problems = silence(source) if isinstance(source, Feed) else self._adc_problems(source, seconds)
        if isinstance(source, Adc):
            counted = "bad_lines" if isinstance(source, SerialAdc) else "overruns"
            values |= {"connections": source.connections, counted: source.faults}
        if self._refusal:
            problems["refusal"] = self._refusal
        if flowing and self._latest and not readings:
            problems["dark"] = "no LED is heard: check the lamps, the sample rate and the site's signals"
        if flowing and any(reading.clipped for reading in readings):
            problems["clipped"] = "the photodiode is clipped: lower the amplifier's gain"
        self._samples = self._windows = 0
        summary = f"{len(readings)} LEDs heard" if readings else "waiting for samples"
        return Report(flowing and bool(readings), summary, problems, values | {"leds_heard": len(readings)})

    def _adc_problems(self, adc: Adc, seconds: float) -> dict[str, str]:
        faults, self._faults = adc.faults - self._faults, adc.faults
        measured, stated = self._samples / seconds, adc.sample_rate
        if adc.problem:
            return {"port": adc.problem}
        if faults:
            return {adc.FAULT[0]: f"{adc.name}: {faults} {adc.FAULT[1]}"}
        if self._latest and abs(measured / stated - 1) > _RATE_TOLERANCE:
            return {
                "rate": f"{adc.name}: {measured:.0f} samples a second arrive, but sample_rate is {stated:g}"
            }
        return {}


def main() -> int:
    return process.run(PhotodiodeNode, lambda node, stop: node.serve(stop, SETTINGS))
