"""Bags written by us, by rosbags in every storage, and by other people's tools."""

import shutil
import sqlite3
import tracemalloc
from contextlib import closing

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_typestore
from support.formats import mangled, write

from vlp_localizer.formats import bag_storage, messages
from vlp_localizer.formats.bag_reader import BagReader, is_bag
from vlp_localizer.formats.bag_types import known_types
from vlp_localizer.formats.bag_writer import BagWriter, header, make
from vlp_localizer.formats.camera_info import resolve_lens
from vlp_localizer.formats.images import luma
from vlp_localizer.model.lens import Lens
from vlp_localizer.model.measurements import Reading
from vlp_localizer.model.pose import Pose
from vlp_localizer.model.receiver import Camera
from vlp_localizer.model.types import InputError

T = 1_700_000_000_123_456_789
LENS = Lens(4, 3, 5, 6, 1.5, 1, "equidistant", (0.1, 0, 0, 0))
PICTURE = np.arange(12, dtype=np.uint8).reshape(3, 4)
READINGS = (Reading(T - 5, 0.25, 7, 5300, 0.02, 0.125, True), Reading(T, -1.0))
STRING = "std_msgs/msg/String"
STORAGES = [
    "mcap",
    "mcap-storage",
    "mcap-message",
    "mcap-file",
    "sqlite3",
    "sqlite3-message",
    "sqlite3-file",
    "ros1",
    "ros1-lz4",
]


def record(folder, storage, entries):
    """Has rosbags write (topic, time, text or raw bytes). Returns the bag and its one storage file."""
    kind, _, packing = storage.partition("-")
    if kind == "ros1":
        path, store = folder / "a.bag", get_typestore(Stores.ROS1_NOETIC)
        writer, serialize = rosbag1.Writer(path), store.serialize_ros1
        if packing:
            writer.set_compression(writer.CompressionFormat[packing.upper()])
    else:
        path, store = folder / "bag", known_types()
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[kind.upper()])
        writer.set_compression(
            rosbag2.CompressionMode[(packing or "none").upper()], rosbag2.CompressionFormat.ZSTD
        )
        serialize = store.serialize_cdr
    with writer:
        topics = {
            topic: writer.add_connection(topic, STRING, typestore=store)
            for topic in sorted({e[0] for e in entries})
        }
        for topic, time, text in entries:
            writer.write(
                topics[topic],
                time,
                text if isinstance(text, bytes) else serialize(store.types[STRING](text), STRING),
            )
    return path, path if kind == "ros1" else next(path.glob("bag.*"))


def texts(count, size=20_000):
    rng = np.random.default_rng(0)
    return [("/a", T + n, rng.bytes(size // 2).hex()) for n in range(count)]


def read(path, topics=None):
    with BagReader(path) as bag:
        return [(topic, time, message.data) for topic, time, message in bag.messages(topics)]


def write_drive(path):
    with BagWriter(path) as bag:
        bag.transforms("/tf_static", T, [("base", "camera", Pose.planar(1, 2, 0.5))])
        bag.image("/image", T, PICTURE, log_time=T + 9)
        bag.image("/image/compressed", T, PICTURE)
        bag.camera_info("/info", T, LENS)
        bag.rss("/rss", T, READINGS)
        bag.samples("/samples", T, np.array([1.5, 2.5]), 8000, (0, 4095))
        bag.odometry("/odom", T, Pose.planar(3, 4, -1), twist=np.arange(6.0))


@pytest.mark.parametrize("name", ["drive", "drive.mcap", "drive.bag"])
def test_model_values_come_back(tmp_path, caplog, name):
    write_drive(tmp_path / name)
    assert is_bag(tmp_path / name) and (tmp_path / name).is_file() == name.endswith(".mcap")
    with BagReader(tmp_path / name) as bag:
        assert bag.topics["/rss"] == ("vlp_localizer/msg/RssArray", 1)
        assert list(bag.raw())[-1][:2] == ("/image", T + 9)
        got = {topic: message for topic, _, message in bag.messages()}
    assert luma(got["/image"]).tolist() == luma(got["/image/compressed"]).tolist() == PICTURE.tolist()
    assert resolve_lens(Camera(), got["/info"], 4, 3)[0] == LENS
    assert messages.readings(got["/rss"]) == READINGS
    assert (got["/samples"].samples.tolist(), got["/samples"].clip_high) == ([1.5, 2.5], 4095)
    ((t, parent, child, mount),) = messages.transforms(got["/tf_static"])
    assert (t, parent, child, mount.yaw) == (T, "base", "camera", pytest.approx(0.5))
    assert (messages.pose(got["/odom"]).position.tolist(), got["/odom"].twist.twist.angular.z) == (
        [3, 4, 0],
        5,
    )
    assert not caplog.text and [path.name for path in tmp_path.iterdir()] == [name]


def test_our_bag_is_standard(tmp_path):
    write_drive(tmp_path / "drive")
    with AnyReader([tmp_path / "drive"]) as peer:  # It also checks the type hashes against the definitions.
        assert len([peer.deserialize(data, c.msgtype) for c, _, data in peer.messages()]) == 7
    metadata = yaml.safe_load((tmp_path / "drive/metadata.yaml").read_text())["rosbag2_bagfile_information"]
    topics = {
        item["topic_metadata"]["name"]: item["topic_metadata"]
        for item in metadata["topics_with_message_count"]
    }
    durability = {
        name: yaml.safe_load(topic["offered_qos_profiles"])[0]["durability"] for name, topic in topics.items()
    }
    assert (durability["/tf_static"], durability["/odom"], metadata["compression_mode"]) == (1, 2, "")
    assert topics["/tf_static"]["type_description_hash"].startswith("RIHS01_e369d0f05a23")


def test_only_our_own_bag_is_replaced(tmp_path):
    recording, file = record(tmp_path, "mcap", texts(1))
    for path in (recording, tmp_path, file.with_name("metadata.yaml")):
        with pytest.raises(InputError, match="choose another name"):
            write_drive(path)
    assert read(recording) == texts(1)
    write_drive(tmp_path / "first")
    write(tmp_path / "first", "another.mcap", "mine")
    write_drive((tmp_path / "first").rename(tmp_path / "second"))
    names = sorted(path.name for path in (tmp_path / "second").iterdir())
    assert names == ["another.mcap", "first.mcap", "metadata.yaml"]
    assert (tmp_path / "second/another.mcap").read_text() == "mine"


def test_an_interrupted_bag_leaves_nothing(tmp_path):
    with pytest.raises(KeyboardInterrupt), BagWriter(tmp_path / "drive") as bag:
        bag.image("/image", T, PICTURE)
        raise KeyboardInterrupt
    assert not list(tmp_path.iterdir())


def test_a_driver_that_fills_only_id_and_rss_and_an_invalid_transform():
    reading = make("vlp_localizer/RssReading", 4, -1, 0.5, 0.0, header(0, "").stamp, 0.0, 0)
    assert messages.readings(make("vlp_localizer/RssArray", header(T, ""), [reading])) == (
        Reading(T, 0.5, 4),
    )
    links = [
        make("geometry_msgs/TransformStamped", header(T, "/odom"), "/base", transform)
        for x, w in ((np.nan, 1), (0, 0), (2, 1))
        for transform in [
            make(
                "geometry_msgs/Transform",
                make("geometry_msgs/Vector3", x, 0, 0),
                make("geometry_msgs/Quaternion", 0, 0, 0, w),
            )
        ]
    ]
    ((_, parent, child, pose),) = messages.transforms(make("tf2_msgs/TFMessage", links))
    assert (parent, child, pose.position[0]) == ("odom", "base", 2)


@pytest.mark.parametrize("storage", [*STORAGES, "ros1-bz2"])
def test_messages_come_in_order_of_time_however_they_were_written(tmp_path, caplog, storage):
    size = 100 if storage == "ros1-bz2" else 100_000  # Several chunks, but bzip2 is slow.
    entries = [
        (topic, T + 2 * n + late, f"{n}" * size) for late, topic in ((1, "/b"), (0, "/a")) for n in range(15)
    ]
    path, file = record(tmp_path, storage, entries)
    assert read(path) == read(file) == sorted(entries, key=lambda entry: entry[1])
    assert read(path, ["b", "/absent"]) == entries[:15]
    assert not caplog.text


@pytest.mark.parametrize("storage", STORAGES)
@pytest.mark.parametrize("share", [0.3, 0.83])
def test_a_bag_cut_short_yields_what_it_holds(tmp_path, caplog, storage, share):
    entries = texts(120)
    path, file = record(tmp_path, storage, entries)
    file.write_bytes(file.read_bytes()[: int(file.stat().st_size * share)])
    (tmp_path / "bag/metadata.yaml").unlink(missing_ok=True)
    found = read(path)
    assert found == entries[: len(found)] and len(found) >= 120 * (share - 0.08)
    assert "cut short" in caplog.text
    with BagReader(path) as bag:
        assert bag.topics["/a"][1] == pytest.approx(len(found), abs=1)


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_one_corrupt_message_is_skipped(tmp_path, caplog, storage):
    entries = [("/a", 1, "first"), ("/a", 2, b"\0\1\0\0\xff\xff"), ("/a", 3, "last")]
    assert read(record(tmp_path, storage, entries)[0]) == entries[::2]
    assert "corrupt message on /a" in caplog.text


def test_a_corrupt_chunk_is_skipped(tmp_path, caplog):
    entries = texts(120)
    path, file = record(tmp_path, "mcap-storage", entries)
    file.write_bytes(file.read_bytes().replace(bag_storage.ZSTD_MAGIC, b"oops", 1))
    found = read(path)
    assert found == entries[-len(found) :] and 60 < len(found) < 120 and "damaged" in caplog.text


@pytest.mark.parametrize("storage", ["mcap", "mcap-storage", "ros1", "ros1-lz4"])
@pytest.mark.parametrize("hole", [(0.0001, 0.01), (0.38, 0.47)], ids=["first chunk", "across a boundary"])
def test_a_hole_costs_only_the_chunks_that_it_touches(tmp_path, caplog, storage, hole):
    entries = texts(125)  # A chunk of 1 MiB holds 53.
    path, file = record(tmp_path, storage, entries)
    content = bytearray(file.read_bytes())
    start, end = (int(share * len(content)) + 5000 for share in hole)
    content[start:end] = bytes(end - start)
    file.write_bytes(content)
    times = [time for _, time, _ in read(path)]
    assert times == sorted(set(times)) and times[-19:] == [time for _, time, _ in entries[-19:]]
    assert "damaged" in caplog.text or "corrupt" in caplog.text


def test_a_whole_file_under_a_name_that_rosbags_refuses(tmp_path, caplog):
    entries = [("/a", 5, "late"), ("/b", 2, "early")]
    file = record(tmp_path, "mcap", entries)[1].rename(tmp_path / "DRIVE.MCAP")
    assert read(file) == entries[::-1] and not caplog.text


def test_a_chunk_that_unpacks_past_the_limit_is_skipped(tmp_path, caplog, monkeypatch):
    path, _ = record(tmp_path, "mcap-storage", [("/a", 1, "0" * 2**21), ("/a", 2, "small")])
    monkeypatch.setattr(bag_storage, "MAX_BAG_RECORD_BYTES", 2**20)
    assert read(path) == [("/a", 2, "small")] and "damaged" in caplog.text


def test_a_split_bag_whose_last_file_is_empty(tmp_path, caplog):
    for n in (10, 2):
        shutil.move(record(tmp_path / str(n), "mcap", [("/a", n, str(n))])[1], tmp_path / f"run_{n}.mcap")
    write(tmp_path, "run_11.mcap", b"")
    assert read(tmp_path) == [("/a", 2, "2"), ("/a", 10, "10")]
    assert "run_11.mcap: the file is empty; skipping it" in caplog.text


def test_messages_left_in_the_log_of_a_killed_sqlite_recorder(tmp_path):
    path, file = record(tmp_path, "sqlite3", [("/a", 1, "x")])
    with closing(sqlite3.connect(file, isolation_level=None)) as recorder:
        recorder.execute("PRAGMA journal_mode = WAL")
        recorder.execute("INSERT INTO messages SELECT 2, topic_id, 2, data FROM messages")
        shutil.copytree(path, tmp_path / "killed")
    assert read(tmp_path / "killed") == [("/a", 1, "x"), ("/a", 2, "x")]


def test_our_messages_in_a_bag_without_definitions(tmp_path):
    write_drive(tmp_path / "drive")
    with BagReader(tmp_path / "drive") as bag:
        ((_, _, data),) = bag.raw(["/rss"])
    path, file = record(tmp_path, "sqlite3", [("/rss", T, data), ("/other", T, "x")])
    with closing(sqlite3.connect(file)) as database:
        database.executescript(
            "DROP TABLE message_definitions;"
            "UPDATE topics SET type = CASE name "
            "WHEN '/rss' THEN 'vlp_localizer/msg/RssArray' ELSE 'acme/msg/X' END"
        )
    with BagReader(path) as bag:
        assert [messages.readings(message) for _, _, message in bag.messages(["/rss"])] == [READINGS]
        with pytest.raises(InputError, match="/other has the type acme/msg/X, which the bag does not define"):
            list(bag.messages())


@pytest.mark.parametrize("storage", ["mcap", "sqlite3", "ros1"])
def test_memory_does_not_grow_with_length(tmp_path, storage):
    peaks = []
    for count in (300, 3000):
        (tmp_path / str(count)).mkdir()
        path, _ = record(tmp_path / str(count), storage, [("/a", n, "x" * 10_000) for n in range(count)])
        tracemalloc.start()
        with BagReader(path) as bag:
            assert sum(1 for _ in bag.messages()) == count
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        shutil.rmtree(tmp_path / str(count))
    assert peaks[1] < 1.1 * peaks[0] + 2700 * 200  # An index entry for a message, but not its 10 kB.


@pytest.mark.parametrize(
    ("content", "cause"), [(b"", "empty"), (b"t,led", "not an MCAP"), (None, "No such file")]
)
def test_what_is_not_a_bag(tmp_path, content, cause):
    with pytest.raises(InputError, match=f"a.mcap: .*{cause}"):
        read(tmp_path / "a.mcap" if content is None else write(tmp_path, "a.mcap", content))


@pytest.mark.parametrize("storage", STORAGES)
def test_a_mangled_bag_gives_messages_or_an_input_error(tmp_path, storage):
    _, file = record(tmp_path, storage, texts(5, size=40))

    @given(mangled(file.read_bytes()), st.none() | st.integers(0, file.stat().st_size))
    def check(content, cut):
        file.write_bytes(content[:cut])
        try:
            with BagReader(file) as bag:
                assert all(topic in bag.topics and isinstance(time, int) for topic, time, _ in bag.messages())
        except InputError as error:
            assert "bag" in str(error)

    check()


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("ait/images", 3),
        ("ctu/raw.bag", 4),
        ("ctu/compressed.bag", 4),
        ("evo/nav2_turtlebot.mcap", 8197),
        ("evo/tf_example", 518),
        ("evo/tf_example.bag", 518),
    ],
)
def test_real_bags_read_as_rosbags_reads_them(data, caplog, name, count):
    path = data / "bags" / name
    with AnyReader([path], default_typestore=known_types()) as peer:
        expected = [(time, connection.topic) for connection, time, _ in peer.messages()]
    with BagReader(path) as bag:
        found = list(bag.messages())
        assert sum(n for _, n in bag.topics.values()) == count
    assert [time for _, time, _ in found] == [time for time, _ in expected]
    assert sorted((time, topic) for topic, time, _ in found) == sorted(expected)
    assert not caplog.text


@pytest.mark.parametrize("lost", [0, 9])
def test_latched_topics_whole_and_cut(data, tmp_path, lost):
    with rosbag1.Writer(tmp_path / "a.bag") as writer:
        for topic, latching in (("/tf", 0), ("/tf_static", 1)):
            store = get_typestore(Stores.ROS1_NOETIC)
            writer.write(
                writer.add_connection(topic, STRING, typestore=store, latching=latching), 1, bytes(4)
            )
    _, database = record(tmp_path, "sqlite3", [("/tf", 1, ""), ("/tf_static", 1, "")])
    with closing(sqlite3.connect(database)) as connection, connection:
        connection.execute("UPDATE topics SET offered_qos_profiles = '- durability: 1' WHERE name != '/tf'")
    for path in (tmp_path / "a.bag", database, data / "bags/evo/nav2_turtlebot.mcap"):
        with BagReader(write(tmp_path, f"copy{path.suffix}", path.read_bytes()[: -lost or None])) as bag:
            assert bag.latched & {"/tf", "/tf_static"} == {"/tf_static"}


def test_real_ros_1_messages_become_ros_2_bytes(data):
    def transforms(name):
        with BagReader(data / "bags/evo" / name) as bag:
            return [known_types().deserialize_cdr(raw, "tf2_msgs/msg/TFMessage") for _, _, raw in bag.raw()]

    assert transforms("tf_example.bag") == transforms("tf_example")


def test_real_images_raw_and_compressed_agree(data):
    def pictures(name):
        with BagReader(data / "bags/ctu" / name) as bag:
            return {topic.removesuffix("/compressed"): luma(message) for topic, _, message in bag.messages()}

    raw, compressed = pictures("raw.bag"), pictures("compressed.bag")
    assert [np.abs(raw[topic].astype(int) - compressed[topic]).mean() < 6 for topic in raw] == [True] * 4
