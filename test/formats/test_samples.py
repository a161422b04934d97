import wave

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import wavfile

from vlp_localizer.formats.samples import read_samples
from vlp_localizer.model.types import InputError

VALUES = [1.5, -2.0, 30.25, 4.0]


def read(path, **options):
    return np.concatenate(list(read_samples(path, **options).chunks)).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n-2\n30.25\n4",
        "1.5,-2,30.25,4,\n",
        "[1.5, -2, 30.25, 4]",
        "1.5 -2  30.25 4\n",
        "1,5;-2;30,25;4\n",
        "# logger 2\r\nADC counts\r\n\r\n1.5\r\n-2\r\n\r\n3.025e1\r\n4\r\n",
        "Run 7\n2025-01-02\nvolts\n1.5\n\u22122\n30.25\n4\n",
        "t,volts\n0,1.5\n0.001,-2\n0.002,30.25\n0.003,4\n",
        "time;V\n10:00:00;1,5\n10:00:01;-2\n10:00:02;30,25\n10:00:03;4\n",
        'V\n"1,5"\n"-2"\n"30,25"\n"4"\n',
        "V\n1,5\n-2\n30,25\n4\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_text_as_people_save_it(tmp_path, text, encoding):
    (tmp_path / "s.txt").write_bytes(text.encode(encoding))
    assert read(tmp_path / "s.txt") == VALUES


def test_an_endless_line_is_streamed(tmp_path):
    values = np.random.default_rng(0).integers(0, 4096, 300_000).tolist()
    (tmp_path / "s.txt").write_text(",".join(map(str, values)))
    assert read(tmp_path / "s.txt") == values
    assert len(next(read_samples(tmp_path / "s.txt").chunks)) < len(values) / 2


def test_missing_samples_keep_their_place(tmp_path):
    (tmp_path / "s.txt").write_text("1,,nan,NA,5")
    np.testing.assert_array_equal(read(tmp_path / "s.txt"), [1, np.nan, np.nan, np.nan, 5])


def test_several_columns_are_never_guessed_at(tmp_path):
    path = tmp_path / "s.csv"
    path.write_text("a,B\n3,15\n1,28\n2,17\n")
    with pytest.raises(InputError, match="--column"):
        read(path)
    assert read(path, column="b") == read(path, column="2") == [15, 28, 17]
    assert read(path, column="all") == [3, 15, 1, 28, 2, 17]
    assert read(path, decimal_comma=True) == [3.15, 1.28, 2.17]
    with pytest.raises(InputError, match="no column 'c'"):
        read(path, column="c")


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (b"", "no samples"),
        (b"only words\n", "no samples"),
        (b"1\n2\nthree\n4\n", "line 3"),
        (b"\x00\x01\x02\x03\x04\x05\x07", "not a text file"),
        (b"RIFF1234WAVE", "WAV"),
        (b"\x93NUMPY\x01\x00", "NPY"),
    ],
)
def test_unusable_files_name_the_cause(tmp_path, content, words):
    (tmp_path / "s").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read(tmp_path / "s")


@pytest.mark.parametrize(
    ("kind", "clip"), [("int16", (-32768, 32767)), ("uint8", (0, 255)), ("float32", None)]
)
def test_wav(tmp_path, kind, clip):
    wavfile.write(tmp_path / "s.dat", 8000, np.array([[1, 2], [3, 4], [5, 6]], kind))
    source = read_samples(tmp_path / "s.dat", column="2")
    assert (source.sample_rate, source.clip, next(source.chunks).tolist()) == (8000, clip, [2, 4, 6])
    with pytest.raises(InputError, match="2 channels"):
        read_samples(tmp_path / "s.dat")


def test_24_bit_wav_reaches_its_clip_level(tmp_path):
    with wave.open(str(tmp_path / "s.wav"), "wb") as stream:
        stream.setparams((1, 3, 8000, 0, "NONE", ""))
        stream.writeframes(b"\xff\xff\x7f\x00\x00\x80")
    assert tuple(read(tmp_path / "s.wav"))[::-1] == read_samples(tmp_path / "s.wav").clip


def test_a_wav_cut_short_gives_what_it_holds(tmp_path, caplog):
    wavfile.write(tmp_path / "s.wav", 8000, np.arange(100, dtype="int16"))
    (tmp_path / "s.wav").write_bytes((tmp_path / "s.wav").read_bytes()[:-40])
    assert read(tmp_path / "s.wav") == list(range(80))
    assert "cut short" in caplog.text


@pytest.mark.parametrize("shape", [(4,), (1, 4), (4, 1)])
def test_npy(tmp_path, shape):
    np.save(tmp_path / "s.npy", np.array(VALUES, ">f4").reshape(shape))
    assert read(tmp_path / "s.npy") == VALUES


def test_npy_is_never_unpickled(tmp_path):
    np.save(tmp_path / "s.npy", np.array([{}, 1], object))
    with pytest.raises(InputError, match="NPY"):
        read(tmp_path / "s.npy")


@given(kind=st.sampled_from(["wav", "npy", "txt"]), at=st.integers(0, 130), damage=st.binary(max_size=6))
def test_damage_gives_samples_or_a_message(tmp_path_factory, kind, at, damage):
    path, values = tmp_path_factory.mktemp("damage") / f"s.{kind}", np.arange(60, dtype="int16") % 7
    {"wav": lambda *a: wavfile.write(a[0], 8000, a[1]), "npy": np.save, "txt": np.savetxt}[kind](path, values)
    whole = path.read_bytes()
    path.write_bytes(whole[:at] + damage + whole[at + 3 :])
    try:
        assert len(read(path)) > 0
    except InputError as error:
        assert str(path) in str(error)
