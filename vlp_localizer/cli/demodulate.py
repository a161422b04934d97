"""`vlp demodulate`: photodiode samples, from a file or a sound card, to a table of RSS."""

from __future__ import annotations

import argparse
import logging
import math
import time
from collections.abc import Iterable, Iterator
from contextlib import closing
from itertools import chain
from pathlib import Path

from vlp_localizer.cli.common import finite, positive, progress
from vlp_localizer.cli.live import keeping_what_was_read
from vlp_localizer.commissioning.signal_checks import photodiode_clashes
from vlp_localizer.formats import sound_card
from vlp_localizer.formats.companions import with_companions
from vlp_localizer.formats.output import open_text, refuse_to_overwrite
from vlp_localizer.formats.samples import SampleFile, read_samples
from vlp_localizer.formats.site_file import load_site
from vlp_localizer.formats.stamps import parse_seconds
from vlp_localizer.formats.table import READING_COLUMNS, write_table
from vlp_localizer.model.measurements import Epoch
from vlp_localizer.model.site import Site
from vlp_localizer.model.types import Array, InputError, blaming, nanoseconds
from vlp_localizer.photodiode.demodulator import DEFAULT_WINDOW, Demodulator

logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("file", type=Path, nargs="?", metavar="FILE", help="samples as text, WAV or NPY")
    source.add_argument(
        "--sound-card", nargs="?", const="default", metavar="NAME", help="listen to this input instead"
    )
    parser.add_argument(
        "--duration", type=positive, metavar="SECONDS", help="to listen; default: until Ctrl-C"
    )
    parser.add_argument("--invert", action="store_true", help="the sound card gives less for more light")
    parser.add_argument("--site", type=Path, required=True, help="the site file; LEDs need no position")
    parser.add_argument("--sample-rate", type=positive, metavar="HZ", help="a WAV file gives its own")
    parser.add_argument(
        "--window",
        type=positive,
        default=DEFAULT_WINDOW,
        metavar="SECONDS",
        help="default: %(default)s; at least one tdm cycle is used",
    )
    parser.add_argument("--rate", type=positive, metavar="HZ", help="windows a second; default: they abut")
    parser.add_argument("--start", metavar="T", help="the first sample's time in seconds (0; a card: now)")
    parser.add_argument("--clip", type=finite, nargs=2, metavar=("LOW", "HIGH"), help="the ADC's range")
    parser.add_argument(
        "--model-sigma",
        type=positive,
        default=0.05,
        metavar="SHARE",
        help="the receiver file's rss_sigma, which is added to each reading's noise (default: %(default)s)",
    )
    parser.add_argument("--column", help="which column or channel: a number from 1, a heading, or `all`")
    parser.add_argument("--decimal-comma", action="store_true", help="in text, 1,5 is one number")
    parser.add_argument("--out", type=Path, metavar="FILE", help="the table; default: stdout")


def run(args: argparse.Namespace) -> None:
    refuse_to_overwrite([args.out], chain([args.file], with_companions([args.site])))
    site = load_site(args.site, need_positions=False)
    if args.file:
        if args.duration or args.invert:
            raise InputError("--duration and --invert are for --sound-card")
        _demodulate(read_samples(args.file, args.column, args.decimal_comma), args.file, 0, site, args)
        return
    rate, channel = args.sample_rate or sound_card.DEFAULT_SAMPLE_RATE, args.column or "1"
    if not channel.isdecimal():
        raise InputError("--column: a sound card's channel is a number from 1")
    card = sound_card.SoundCard(args.sound_card, rate, int(channel), args.invert)
    with closing(card), keeping_what_was_read() as until_stopped:
        chunks = until_stopped(_listen(card, round(rate / 10) + 1, rate * (args.duration or math.inf)))
        _demodulate(SampleFile(chunks, rate, sound_card.CLIP), args.sound_card, time.time_ns(), site, args)
    if card.overruns:
        logger.warning("the computer fell behind %d times; later readings are dated too early", card.overruns)


def _listen(card: sound_card.SoundCard, chunk: int, left: float) -> Iterator[Array]:
    while left > 0:
        yield card.read(math.ceil(min(chunk, left)))
        left -= chunk


def _demodulate(source: SampleFile, name: Path, start: int, site: Site, args: argparse.Namespace) -> None:
    sample_rate = _sample_rate(source, args)
    clip = (args.clip[0], args.clip[1]) if args.clip else source.clip
    with blaming(args.site):
        demodulator = Demodulator(site, sample_rate, args.window, args.rate, args.model_sigma, clip)
    if demodulator.window > args.window + 1 / sample_rate:
        logger.info("using windows of %.4g s, which is one tdm cycle", demodulator.window)
    for finding in photodiode_clashes(site, sample_rate, demodulator.window):
        if finding.kind == "tones_unresolved":
            logger.warning("%s: %s", args.site, finding.message)
    start = start if args.start is None else parse_seconds(args.start)
    epochs = _summarized(_epochs(demodulator, source, start, name), name)
    first = next(epochs)  # So that an unusable file prints nothing.
    with open_text(args.out) as stream:
        write_table(chain([first], epochs), stream, READING_COLUMNS)


def _sample_rate(source: SampleFile, args: argparse.Namespace) -> float:
    rate = args.sample_rate or source.sample_rate
    if rate is None:
        raise InputError(f"{args.file}: the file does not give its sample rate; add --sample-rate")
    if source.sample_rate and not math.isclose(rate, source.sample_rate):
        logger.warning("%s: says %g Hz; using --sample-rate %g", args.file, source.sample_rate, rate)
    return rate


def _epochs(demodulator: Demodulator, source: SampleFile, start: int, path: Path) -> Iterator[Epoch]:
    count = windows = 0
    for chunk in progress(source.chunks, "demodulating", source.chunk_count):
        epochs = demodulator.push(start + nanoseconds(count / demodulator.sample_rate), chunk)
        count, windows = count + len(chunk), windows + len(epochs)
        yield from epochs
    if not windows:
        raise InputError(
            f"{path}: its {count} samples last {count / demodulator.sample_rate:.4g} s, "
            f"less than one window of {demodulator.window:.4g} s"
        )


def _summarized(epochs: Iterable[Epoch], path: Path) -> Iterator[Epoch]:
    """Passes the epochs on, and then says what was heard."""
    windows = clipped = 0
    channels: set[int | None] = set()
    for epoch in epochs:
        windows += 1
        clipped += any(reading.clipped for reading in epoch.readings)
        channels.update(reading.channel for reading in epoch.readings)
        yield epoch
    logger.info("%d windows, %d channels heard", windows, len(channels))
    if not channels:
        logger.warning("%s: no LED was heard; check the sample rate, --column and the site's signals", path)
    if clipped:
        logger.warning("%s: clipped in %d windows; lower the photodiode's gain", path, clipped)
