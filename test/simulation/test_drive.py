import numpy as np
import pytest

from vlp_localizer.simulation.drive import Drive
from vlp_localizer.simulation.scenario import load_scenario

EXACT = {"errors": None, "camera": {"pixel_noise": 0, "wrong_ids": 0}, "photodiode": {"noise": 0}}


def drive(name, **changes):
    return Drive(load_scenario(name, {"flaws": None} | changes))


def test_a_table_has_the_pixel_and_rss_that_geometry_gives():
    standing = drive("hall", **EXACT, route={"waypoints": [[0.5, 1], {"wait": 1}]})
    epoch = next(standing.epochs())
    (blob,), (reading,) = epoch.blobs, epoch.readings
    assert (blob.led, blob.u, blob.v) == pytest.approx((1, 639.5 + 819 / 3, 479.5))
    assert (reading.led, reading.channel, reading.rss) == pytest.approx((1, 2050, 9 / (9 + 0.99**2) ** 2))


def test_pictures_and_tables_agree_while_turning_with_a_late_camera():
    changes = {
        "site": {"signal": {"scheme": "none"}},
        "true_receiver": {"camera": {"time_offset": 0.04}},
        "world": None,
        "camera": {"pixel_noise": 0, "imaging": {"background": 0, "noise": 0}},
    }
    turning = drive("demo", **changes)
    epoch, (t, picture) = list(turning.epochs())[42], next(turning.frames(slice(42, 43)))
    assert t == epoch.t == turning.frame_times[42] - 40_000_000
    assert len(epoch.blobs) == 5 and all(blob.led is None for blob in epoch.blobs)
    for blob in epoch.blobs:
        v, u = np.indices(picture.shape)
        patch = picture * (np.hypot(u - blob.u, v - blob.v) < 45)
        assert (
            np.hypot((u * patch).sum() / patch.sum() - blob.u, (v * patch).sum() / patch.sum() - blob.v) < 0.6
        )


def test_the_seed_decides_every_stream():
    first, again, other = (drive("demo", duration=0.5, seed=seed) for seed in (1, 1, 2))
    assert list(first.epochs()) == list(again.epochs()) != list(other.epochs())
    assert (next(first.frames())[1] == next(again.frames())[1]).all()
    assert (first.odometry.positions == again.odometry.positions).all()


def test_the_demo_shows_three_leds_with_three_stripes_in_every_frame():
    demo = drive("demo")
    assert 15 <= demo.duration <= 20
    assert min(len(epoch.blobs) for epoch in demo.epochs()) >= 3
    assert 520 * 0.3 * min(demo.site.channels) / (4.7 * 30_000) > 3  # At the farthest corner.


def test_the_hall_starts_under_two_leds_and_has_a_blackout_and_wrong_ids():
    epochs = list(drive("hall").epochs())
    right = list(drive("hall", camera={"wrong_ids": 0}).epochs())
    assert len(epochs[0].blobs) == 2
    assert sum(not epoch.blobs and not epoch.readings for epoch in epochs) == 120
    wrong = [a.led != b.led for one, two in zip(epochs, right) for a, b in zip(one.blobs, two.blobs)]
    assert 0.01 < np.mean(wrong) < 0.03


def test_a_wrong_id_changes_the_stripes_in_a_picture():
    honest, lying = (next(drive("hall", camera={"wrong_ids": share}).frames())[1] for share in (0, 1))
    assert np.abs(honest.astype(int) - lying).max() > 150


def test_the_warehouse_shows_one_line_of_shared_tones_and_hides_the_carry_from_odometry():
    warehouse = drive("warehouse")
    in_aisle = list(warehouse.epochs())[100]
    assert len(in_aisle.blobs) >= 3 and np.ptp([blob.v for blob in in_aisle.blobs]) < 6
    assert all(blob.led is None and len(blob.channels) == 1 for blob in in_aisle.blobs)
    assert all(reading.led is None and reading.channel for reading in in_aisle.readings)
    carry = warehouse.scene.start + (np.array(warehouse.scene.blackouts[-1]) * 1e9).astype(np.int64)
    moved = [
        np.linalg.norm(np.diff(path.sample(carry).positions, axis=0))
        for path in (warehouse.truth, warehouse.odometry)
    ]
    assert moved == pytest.approx([3, 0], abs=0.01)
    assert np.std(warehouse.scene.leds.positions - warehouse.site.map.positions) == pytest.approx(
        0.01, rel=0.25
    )


def test_a_tdm_reading_is_stamped_in_the_slot_in_which_the_samples_show_its_packets():
    one = [{"id": 1, "position": [2, 2, 3], "slot": 3}]
    quiet = {"snr_db": None, "flicker": 0, "ambient": 0, "bandwidth_hz": None}
    tdm = drive("tdm", duration=0.3, site={"leds": one}, photodiode={"samples": quiet, "noise": 0})
    values = np.concatenate([chunk for _, chunk in tdm.samples()])
    (reading,) = list(tdm.readings())[3].readings
    middle, half = round((reading.t - tdm.scene.start) * 96e-6), round(reading.duration * 48_000)
    assert (reading.led, reading.channel, reading.duration) == (1, 3, 0.0128)
    assert np.ptp(values[middle - half : middle + half]) == pytest.approx(reading.rss, rel=0.01)
    assert values[middle + half : middle + 3 * half] == pytest.approx(reading.rss / 2, rel=0.01)


def test_a_survey_scenario_states_only_its_anchors():
    hall = drive("survey")
    assert (hall.site.map.ids.tolist(), len(hall.site.leds), len(hall.scene.leds)) == ([1, 6, 22], 24, 24)
    assert np.ptp(hall.scene.leds.positions[:, 2]) > 0.3
    assert (
        max(
            len({blob.led for blob in epoch.blobs} & {1, 6})
            for epoch in drive("survey", camera={"wrong_ids": 0}).epochs()
        )
        == 1
    )


@pytest.mark.parametrize(("name", "channel"), [("demo", {"tone_hz": 5300}), ("tdm", {"slot": 0})])
def test_an_led_that_sends_nothing_is_not_heard(name, channel):
    leds = [{"id": 1, "position": [0, 0, 3], **channel}, {"id": 2, "position": [1, 0, 3], "enabled": False}]
    standing = drive(name, site={"leds": leds}, world=None, route={"waypoints": [[0, 0], {"wait": 0.3}]})
    assert [reading.led for reading in next(standing.readings()).readings] == [1]
