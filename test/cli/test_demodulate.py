import numpy as np
import pytest
from scipy.io import wavfile
from support.light import sample, tones

from vlp_localizer.cli.main import main
from vlp_localizer.formats.table import read_table

SITE = "leds:\n- {id: 1, tone_hz: 1100}\n- {id: 2, tone_hz: 1700}\n- {id: 3, tone_hz: 2300}\n"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    light = sample(tones({1100: 2000, 1700: 800}, rng), 24_000, 0.45) + rng.normal(0, 20, 10_800)
    counts = np.round(light).astype("int16")
    np.savetxt(tmp_path / "s.txt", counts, fmt="%d")
    np.save(tmp_path / "s.npy", counts)
    wavfile.write(tmp_path / "s.wav", 24_000, counts)
    (tmp_path / "site.yaml").write_text(SITE)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def demodulate(line):
    return main(["demodulate", "--site", "site.yaml", *line.split()])


def test_every_format_gives_one_table_from_a_site_without_positions(folder):
    for number, source in enumerate(["s.wav", "s.txt --sample-rate 24000", "s.npy --sample-rate 24000"]):
        assert demodulate(f"{source} --start 1700000000.000000001 --window 0.2 --out {number}.csv") == 0
    assert len({(folder / f"{number}.csv").read_text() for number in range(3)}) == 1
    epochs = list(read_table(folder / "0.csv"))
    assert [epoch.t for epoch in epochs] == [1_700_000_000_100_000_001, 1_700_000_000_300_000_001]
    assert {one.led: one.rss for one in epochs[0].readings} == pytest.approx({1: 2000, 2: 800}, rel=0.01)


def test_clipping_and_silence_are_said(folder, capsys):
    assert demodulate("s.wav --clip -500 2700") == 0
    assert "clipped in 4 windows" in capsys.readouterr().err
    assert demodulate("s.wav --sample-rate 29000") == 0
    assert "no LED was heard" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("s.txt", "--sample-rate"),
        ("s.txt --sample-rate 4000", "2300 Hz tone"),
        ("s.wav --window 1", "less than one window"),
        ("s.wav --start soon", "not a time"),
        ("s.wav --out s.wav", "is an input"),
        ("absent.txt --sample-rate 24000", "absent.txt"),
    ],
)
def test_unusable_input_exits_2_and_prints_no_table(folder, capsys, line, words):
    assert demodulate(line) == 2
    printed = capsys.readouterr()
    assert words in printed.err and not printed.out
