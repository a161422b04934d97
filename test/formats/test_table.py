import io
import math
import os
import threading
import tracemalloc
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.formats import FORMAT_1, SAVED_AS, write

from vlp_localizer.formats.stamps import format_seconds, parse_seconds
from vlp_localizer.formats.table import read_table, write_table
from vlp_localizer.model.measurements import Blob, Epoch, Reading
from vlp_localizer.model.types import InputError

T = 1_700_000_000_123_456_789
CLEAN = (FORMAT_1 / "table.csv").read_text()
HEADER, *ROWS = CLEAN.splitlines(keepends=True)
EPOCHS = [
    Epoch(
        T,
        (Blob(100.5, 200.25, 1), Blob(-12.5, 1030.75, 3), Blob(50.5, 60.5, None, (5300,))),
        (Reading(T, 0.125, 1), Reading(T, 0.0625, 2)),
    ),
    Epoch(T + 10**8),
    Epoch(T + 2 * 10**8, (), (Reading(T + 2 * 10**8, 1250.5, None, 6700),)),
]
LAID_OUT = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "semicolons and decimal commas": "sep=;\n" + CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": "".join(
        '"' + line.replace(",", '","').replace(".", ",") + '"\n' for line in CLEAN.split()
    ),
    "title and empty rows": "LED and RSS log, hall 2\n,,,,,\n" + CLEAN.replace("\n", "\n,,,,,\n"),
    "header case and units": "Time (s), LED ,U [px],V [px],RSS,Channel\n" + "".join(ROWS),
    "commented header": "# " + CLEAN + "# done\n",
    "padded": CLEAN.replace(",", " , "),
    "extra columns": "note," + HEADER + "".join('"a, b",' + row for row in ROWS),
    "notes like comments": "note," + HEADER + "".join('"#3\nnew",' + row for row in ROWS),
    "short rows": "".join(line.rstrip(",") + "\n" for line in CLEAN.split()),
    "two files joined": HEADER + "".join(ROWS[:2]) + "\ufeff" + HEADER + "".join(ROWS[2:]),
    "unsorted": HEADER + "".join(ROWS[n] for n in (5, 0, 1, 4, 2, 3)),
    "data frame": CLEAN.replace(",1,", ",1.0,")
    .replace(",,50.5", ",NaN,50.5")
    .replace(",,,0.06", ",NA,NA,0.06"),
    "thousands": CLEAN.replace("1030.75", '"1,030.75"').replace("-12.5", "\u221212.5"),
}


@pytest.mark.parametrize("way", LAID_OUT)
def test_every_layout_gives_the_same_epochs(tmp_path, way):
    assert list(read_table(write(tmp_path, "t.csv", LAID_OUT[way]))) == EPOCHS


@pytest.mark.parametrize("way", SAVED_AS)
def test_every_encoding_gives_the_same_epochs(tmp_path, way):
    assert list(read_table(write(tmp_path, "t.csv", SAVED_AS[way](CLEAN)))) == EPOCHS


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252", "utf-16", "utf-16-le", "utf-32-be"])
def test_signs_beyond_ascii_far_into_a_table(tmp_path, encoding):
    text = "t;led;rss\n" + "# \n" * 3000 + "0;\u2013;1\xa0250,5\n"
    (epoch,) = read_table(write(tmp_path, "t.csv", text.encode(encoding)))
    assert epoch.readings == (Reading(0, 1250.5),)


def test_a_pipe(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    threading.Thread(target=(tmp_path / "pipe").write_text, args=(CLEAN,), daemon=True).start()
    assert list(read_table(tmp_path / "pipe")) == EPOCHS


def test_unusable_measurements_are_kept_for_the_pipeline_to_name(tmp_path):
    (epoch,) = read_table(
        write(tmp_path, "t.csv", "t,led,u,v,rss\n0,1,nan,2,nan\n0,2,,,inf\n0,3,,,0\n0,4,,,-1")
    )
    assert math.isnan(epoch.blobs[0].u) and math.isnan(epoch.readings[0].rss)
    assert [reading.rss for reading in epoch.readings[1:]] == [math.inf, 0, -1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("0,1,2,3,4", "no header"),
        ("t,led,u,rss\n", "lacks v"),
        ("t (ms),led,u,v,rss\n", "lacks t.*seconds"),
        ("t,led,u,v,rssi\n", "did you mean 'rss'"),
        ("t,lamp,u,v,rss\n", "lacks led"),
        ("t,led,u,v,u\n", "u is given twice"),
        ("t,led,u,v,rss\n0,1,1,5,2,5,3", "line 2: .*decimal commas"),
        ("t,led,u,v,rss\n\n0,1,2,,4", "line 3: give both u and v"),
        ("t,led,u,v,rss\n,1,2,3,4", "t is empty"),
        ("t,led,u,v,rss\nnan,1,2,3,4", "not a time"),
        ("t,led,u,v,rss\n1700000000123456789,1,2,3,4", "nanoseconds"),
        ("t,led,u,v,rss\n0,1.5,2,3,4", "led must be a whole number"),
        ("t,led,u,v,rss\n0,1,2,3,high", "rss must be a number, not 'high'"),
        ("t;led;rss\n0;1;0,5\n0;2;1.234", "line 3: rss has both points and commas"),
        ('t,led,rss\n0,1,"1,234"\n0,2,987', "'1,234'.*thousands"),
        ('t,led,rss,note\n0,1,2,"open\n1,1,2,\n', "quote"),
        ("t;rss;channel\n0,5;1;5.300", "'5.300'.*thousands"),
        ("t;rss;channel\n0;0,5;5.300", "'5.300'.*thousands"),
        ("t,led,rss\n#DIV/0!,1,2", "'#DIV/0!' is not a time"),
        ("t,led,rss\n" + "0,1,2\n" * 10_001, "limit of 10000"),
        ("t,led,rss\n" + "0" * 70_000, "line 2: over the limit"),
    ],
    ids=lambda value: value[:30],
)
def test_a_broken_table_names_the_file_and_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=f"t.csv.*{cause}"):
        list(read_table(write(tmp_path, "t.csv", text)))


def test_memory_does_not_grow_with_a_sorted_table(tmp_path):
    peaks = []
    for rows in (300, 4000):
        path = write(tmp_path, "t.csv", HEADER + "".join(f"{n},1,2.5,3.5,0.5,\n" for n in range(rows)))
        tracemalloc.start()
        assert sum(1 for _ in read_table(path)) == rows
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    # Holding the rows would take 2.4 MB. The sample that shows the encoding, which is bounded, takes 0.2.
    assert peaks[1] < peaks[0] + 300_000


def test_what_is_written():
    stream = io.StringIO()
    write_table(EPOCHS, stream, extra=())
    assert stream.getvalue() == HEADER + "".join(ROWS[n] for n in (0, 2, 3, 1, 4, 5))


def test_the_shape_of_lamps_gets_columns_only_where_a_blob_has_one(tmp_path):
    plain, shaped = io.StringIO(), io.StringIO()
    tube = Blob(5, 6, sigma=1.5, direction=0.0, direction_sigma=0.05, length=80.5, width=6)
    write_table(EPOCHS, plain)
    write_table([*EPOCHS, Epoch(2 * T, (tube, replace(tube, direction=2.5)))], shaped)
    header = plain.getvalue().split()[0]
    assert header.endswith("rate_hz,rss_sigma,clipped,rss_t,rss_duration")
    assert shaped.getvalue().split()[0] == header + ",direction_deg,direction_sigma_deg,length_px,width_px"
    *before, last = read_table(write(tmp_path, "t.csv", shaped.getvalue()))
    assert before == EPOCHS
    found = [(b.direction, b.direction_sigma, b.length, b.width, b.sigma) for b in last.blobs]
    assert found == [pytest.approx((direction, 0.05, 80.5, 6, 1.5)) for direction in (0, 2.5)]


values = st.floats(allow_nan=False)
eighths = st.integers(0, 80).map(lambda n: n / 8)
channels = st.integers(0, 10**40)
stamps = st.integers(-(2**62), 2**62)
blobs = st.builds(
    Blob, values, values, st.none() | st.integers(0, 3), st.lists(channels, max_size=3).map(tuple),
    eighths, eighths, st.booleans(), st.booleans(), eighths, st.none() | st.just(5312.5),
)  # fmt: skip
readings = st.builds(
    Reading,
    stamps,
    values,
    st.none() | st.integers(0, 3),
    st.none() | channels,
    eighths,
    eighths,
    st.booleans(),
)


@given(stamps, st.lists(blobs, max_size=4), st.lists(readings, max_size=4))
def test_write_then_read_loses_nothing(tmp_path_factory, t, blobs, readings):
    stream = io.StringIO()
    write_table([Epoch(t, tuple(blobs), tuple(readings))], stream)
    (epoch,) = read_table(write(tmp_path_factory.mktemp("table"), "t.csv", stream.getvalue()))
    assert (epoch.t, len(epoch.blobs)) == (t, len(blobs))
    for found, blob in zip(epoch.blobs, blobs):  # A blob without a channel learns that of its LED's reading.
        heard = next((r.channel for r in readings if r.led == blob.led and r.led is not None), None)
        assert found == (blob if blob.channels or heard is None else replace(blob, channels=(heard,)))
    assert sorted(map(repr, epoch.readings)) == sorted(map(repr, readings))


@pytest.mark.parametrize(
    ("text", "t"),
    [
        ("1700000000.123456789", T),
        ("-0.5", -(10**9) // 2),
        ("1e-2", 10**7),
        ("0.30000000000000004", 3 * 10**8),
    ],
)
def test_stamps_are_exact(text, t):
    assert parse_seconds(text) == parse_seconds(format_seconds(t)) == t
