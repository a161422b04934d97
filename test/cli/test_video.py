"""A video as INPUT, and --frame-rate."""

import csv

import cv2
import pytest
from support.painter import paint, tone
from support.video import film

FRAMES = 20


@pytest.fixture(scope="module")
def pictures():
    return [paint([tone(60 + 5 * n, 120, 3000, 60, phase=0.37 * n)], seed=n) for n in range(FRAMES)]


@pytest.fixture
def detect(vlp, tmp_path):
    site, receiver = tmp_path / "site.yaml", tmp_path / "receiver.yaml"
    site.write_text("format: 1\nsignal: {scheme: tones}\nleds: [{id: 7, tone_hz: 3000}]")
    lens = "width: 320, height: 240, fx: 500, fy: 500, cx: 159.5, cy: 119.5"
    receiver.write_text(f"format: 1\ncamera: {{{lens}, row_rate_hz: 30000}}")
    return lambda *arguments: vlp("detect", *arguments, "--site", site, "--receiver", receiver)


def column(outcome, name):
    assert outcome.status == 0, outcome.err
    return [float(row[name]) for row in csv.DictReader(outcome.out.splitlines())]


@pytest.mark.parametrize(
    ("name", "codec"), [("a.avi", "MJPG"), ("é b.MP4", "mp4v"), ("c.mkv", "FFV1"), ("d.3gp", "mp4v")]
)
def test_every_frame_is_read_at_its_own_time(detect, pictures, tmp_path, name, codec):
    outcome = detect(film(tmp_path / name, pictures, codec))
    assert column(outcome, "t") == [n / 25 for n in range(FRAMES)]
    assert column(outcome, "u") == pytest.approx([60 + 5 * n for n in range(FRAMES)], abs=1)
    assert set(column(outcome, "led")) == {7}
    assert "cut" not in outcome.err


def test_frame_rate_dates_pictures_and_videos_only(detect, pictures, tmp_path):
    for n in range(3):
        cv2.imwrite(str(tmp_path / f"{n}.png"), pictures[n])
    assert column(detect(tmp_path), "t") == [0, 1, 2]
    for source in (tmp_path, film(tmp_path / "a.avi", pictures[:3])):
        assert column(detect(source, "--frame-rate", 8), "t") == [0, 0.125, 0.25]
    (tmp_path / "table.csv").write_text(detect(tmp_path).out)
    assert "has its own times" in detect(tmp_path / "table.csv", "--frame-rate", 8).err


@pytest.mark.parametrize(("name", "codec"), [("a.avi", "MJPG"), ("c.mkv", "FFV1")])
def test_a_cut_video_keeps_its_whole_frames(detect, pictures, tmp_path, name, codec):
    path = film(tmp_path / name, pictures, codec)
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 52 // 100])
    outcome = detect(path)
    found = column(outcome, "u")
    assert 7 <= len(found) <= 10
    assert found == pytest.approx([60 + 5 * n for n in range(len(found))], abs=1)
    assert f"{name}: cut short or trimmed; using the first {len(found)} of the {FRAMES} frames" in outcome.err


@pytest.mark.parametrize("share", [0, 0.5])
def test_a_video_that_lost_its_index_is_refused(detect, pictures, tmp_path, share):
    path = film(tmp_path / "b.mp4", pictures, "mp4v")
    path.write_bytes(path.read_bytes()[: int(path.stat().st_size * share)])
    outcome = detect(path)
    assert outcome.status == 2
    assert "b.mp4: not a video, or damaged or cut short" in outcome.err
