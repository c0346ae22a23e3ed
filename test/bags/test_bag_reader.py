"""Small bags, each with one peculiarity."""

import random
import shutil
import sqlite3
import struct
import tracemalloc
from contextlib import closing

import pytest
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from bag_variants import (
    cut_short,
    storage_file,
    types,
    without_metadata,
    write_ros1,
    write_ros2,
    write_split,
)
from ridgekf_node.bags.reader import open_bag
from ridgekf_node.errors import InputError
from ridgekf_node.messages import RANGE, TWIST, MalformedMessage, encoder, from_json


def make_rows(count, size=40, topics=("/a", "/b")):
    return [
        (topics[i % len(topics)], TWIST, 1000 + i, b"\0\1\0\0" + i.to_bytes(4, "big") * (size // 4))
        for i in range(count)
    ]


def as_records(rows):
    return [(topic, time, raw) for topic, _, time, raw in rows]


def read(path):
    with open_bag(path) as bag:
        return list(bag.records(bag.topics)), "\n".join(bag.warnings)


def write(kind, folder, rows):
    if kind == "ros1":
        return write_ros1(folder / "log.bag", rows)
    return write_ros2(folder / "log", rows, kind)


def write_with_mcap_library(path, rows, schema=(TWIST, "ros2msg", b""), encoding="cdr", **options):
    with path.open("wb") as file:
        writer = McapWriter(file, **{"chunk_size": 2000, **options})
        writer.start("ros2")
        schema_id = writer.register_schema(*schema)
        topics = sorted({row[0] for row in rows})
        channels = {topic: writer.register_channel(topic, encoding, schema_id) for topic in topics}
        for topic, _, time, raw in rows:
            writer.add_message(channels[topic], time, raw, time)
        writer.finish()
    return path


def run_sql(bag, script):
    with closing(sqlite3.connect(storage_file(bag))) as database:
        database.executescript(script)


every_format = pytest.mark.parametrize("kind", ["ros1", "mcap", "sqlite3"])


@every_format
def test_topics_written_one_after_another_are_merged_by_time(kind, tmp_path):
    rows = make_rows(600, size=8000)
    with open_bag(write(kind, tmp_path, sorted(rows))) as bag:
        assert list(bag.records(["/a", "/b"])) == as_records(rows)
        together = list(zip(bag.records(["/a"]), bag.records(["/b", "/absent"]), strict=True))
        assert [record for pair in together for record in pair] == as_records(rows)
        assert not list(bag.records([]))


@every_format
def test_equal_times_keep_their_order(kind, tmp_path):
    rows = [(topic, name, 5, raw) for topic, name, _, raw in make_rows(300, size=8000)]
    assert read(write(kind, tmp_path, rows)) == (as_records(rows), "")


@every_format
def test_memory_holds_a_block_and_not_the_bag(kind, tmp_path):
    path = write(kind, tmp_path, make_rows(3000, size=8000))
    tracemalloc.start()
    try:
        with open_bag(path) as bag:
            size = sum(len(raw) for _, _, raw in bag.records(bag.topics))
        assert tracemalloc.get_traced_memory()[1] < size / 4
    finally:
        tracemalloc.stop()


@every_format
@pytest.mark.parametrize("size", [40, 9000])
def test_any_cut_gives_a_prefix_or_a_refusal(kind, size, tmp_path):
    rows = make_rows(400_000 // (size + 400), size)
    path = write(kind, tmp_path, rows)
    lengths = []
    for _ in range(40):
        try:
            records, warnings = read(cut_short(path, 0.85))
        except InputError:
            break
        assert "cut short" in warnings
        assert records == as_records(rows)[: len(records)]
        lengths.append(len(records))
    assert lengths[0] > 0.75 * len(rows)


@every_format
def test_random_damage_is_read_past_or_refused(kind, tmp_path):
    file = storage_file(write(kind, tmp_path, make_rows(60)))
    whole, generator, opened = file.read_bytes(), random.Random(1), 0
    used = [index for index, byte in enumerate(whole) if byte not in b"\0 "]
    for _ in range(300):
        damaged = bytearray(whole)
        for index in generator.sample(used, 4):
            damaged[min(index + generator.randrange(4), len(whole) - 1)] = generator.randrange(256)
        file.write_bytes(damaged)
        try:
            records, _ = read(file)
        except InputError:
            continue
        assert all(type(time) is int and type(raw) is bytes for _, time, raw in records)
        opened += bool(records)
    assert opened > 100


@pytest.mark.parametrize(
    "options",
    [
        {"use_chunking": False},
        {"compression": CompressionType.LZ4},
        {"use_statistics": False},
        {"repeat_channels": False},
        {"repeat_schemas": False},
    ],
)
def test_mcap_options(options, tmp_path):
    rows = make_rows(200)
    with open_bag(write_with_mcap_library(tmp_path / "a.mcap", rows, **options)) as bag:
        assert list(bag.records(bag.topics)) == as_records(rows)
        assert [topic.count for topic in bag.topics.values()] == [100, 100]
        assert not bag.warnings


def test_only_the_corrupt_mcap_chunk_is_skipped(tmp_path):
    rows = make_rows(200)
    path = write_with_mcap_library(tmp_path / "a.mcap", rows, compression=CompressionType.NONE)
    path.write_bytes(path.read_bytes().replace(rows[100][3], bytes(len(rows[100][3]))))
    records, warnings = read(path)
    assert "checksum" in warnings
    assert 160 < len(records) < 200
    assert set(records) < set(as_records(rows))


@pytest.mark.parametrize("compression", [None, "lz4"])
def test_ros1_bag_whose_recorder_died_within_a_chunk(compression, tmp_path):
    rows = make_rows(100)
    path = write_ros1(tmp_path / "log.bag", rows, compression)
    raw = bytearray(path.read_bytes())
    struct.pack_into("<Q", raw, raw.index(b"index_pos=") + 10, 0)
    chunk = raw.index(b"op=\x05") - 8
    length_at = chunk + 4 + struct.unpack_from("<I", raw, chunk)[0]
    (length,) = struct.unpack_from("<I", raw, length_at)
    struct.pack_into("<I", raw, length_at, 0)
    path.write_bytes(raw[: length_at + 4 + length])
    records, warnings = read(path)
    assert records == as_records(rows)
    assert "never closed" in warnings


def test_messages_in_a_write_ahead_log_are_read_without_touching_it(tmp_path):
    rows = make_rows(4)
    source = without_metadata(write_ros2(tmp_path / "live", rows[:2], "sqlite3"))
    with closing(sqlite3.connect(storage_file(source))) as database:
        database.execute("PRAGMA journal_mode = WAL")
        insert = "INSERT INTO messages (topic_id, timestamp, data) VALUES (?, ?, ?)"
        database.executemany(insert, [(1, *rows[2][2:]), (2, *rows[3][2:])])
        database.commit()
        crashed = shutil.copytree(source, tmp_path / "crashed #1?")
    before = {file: file.read_bytes() for file in crashed.iterdir()}
    records, warnings = read(crashed)
    assert records == as_records(rows)
    assert "live.db3-wal" in warnings
    assert {file: file.read_bytes() for file in crashed.iterdir()} == before


@pytest.mark.parametrize("metadata", [True, False])
def test_missing_and_empty_split_files_are_named(metadata, tmp_path):
    rows = make_rows(24)
    path = write_split(tmp_path / "log", rows)
    (path / "part_3.mcap").unlink()
    (path / "part_11.mcap").write_bytes(b"")
    records, warnings = read(path if metadata else without_metadata(path))
    assert records == as_records(rows[:6] + rows[8:22])
    assert ("part_3.mcap is missing" if metadata else "number 3 is missing") in warnings
    assert "part_11.mcap cannot be read: it is empty" in warnings


@pytest.mark.parametrize(
    "text",
    [b"", b"{[", b"\xff\x00", b"a: 1", b"rosbag2_bagfile_information: {relative_file_paths: [x]}"],
)
def test_broken_metadata_is_passed_over(text, tmp_path):
    path = write("mcap", tmp_path, make_rows(4))
    (path / "metadata.yaml").write_bytes(text)
    records, warnings = read(path)
    assert records == as_records(make_rows(4))
    assert "metadata.yaml" in warnings


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "does not exist"),
        (b"", "it is empty"),
        (b"time,x\n", "not an MCAP"),
        (b"#ROSBAG V2.0\n\x40", "header"),
        (b"SQLite format 3\0", "table of topics"),
        (b"\x28\xb5\x2f\xfd\x00", "zstd"),
    ],
)
def test_what_is_no_bag_is_refused_with_its_cause(content, cause, tmp_path):
    if content is not None:
        (tmp_path / "file").write_bytes(content)
    with pytest.raises(InputError, match=f"file.*{cause}"):
        read(tmp_path / "file")
    with pytest.raises(InputError, match="holds no"):
        read(tmp_path)


def test_a_second_type_on_one_topic_is_skipped(tmp_path):
    rows = make_rows(2, topics=["/a"])
    records, warnings = read(write("mcap", tmp_path, [*rows, ("/a", RANGE, 2000, b"")]))
    assert records == as_records(rows)
    assert RANGE in warnings


def test_find_topic(tmp_path):
    topics = ["/odom", "/robot/odom", "/robot/imu/data", "/left/fix", "/right/fix", "bare"]
    with open_bag(write("ros1", tmp_path, make_rows(6, topics=topics))) as bag:
        assert bag.find_topic("odom") == bag.find_topic("/odom") == "/odom"
        assert bag.find_topic("imu/data") == "/robot/imu/data"
        assert bag.find_topic("bare") == "/bare"
        for name, hint in [
            ("fix", "ambiguous.*/left/fix, /right/fix"),
            ("/imu/data", "nearest are /robot/imu/data"),
            ("dom", "nearest are /odom"),
        ]:
            with pytest.raises(InputError, match=hint):
                bag.find_topic(name)


def test_custom_types_need_a_definition_and_standard_ones_do_not(tmp_path):
    store = get_typestore(Stores.ROS2_HUMBLE)
    store.register(get_types_from_msg("float64 depth", "sub/msg/Depth"))
    depth = b"\0\1\0\0" + struct.pack("<d", 2.5)
    humble_range = encoder(RANGE)(from_json(RANGE, {"range": 3}))[:-4]
    rows = [("/depth", "sub/msg/Depth", 1, depth), ("/range", RANGE, 2, humble_range)]
    path = write_ros2(tmp_path / "log", rows, "sqlite3", store=store)
    with open_bag(path) as bag:
        assert bag.deserialize("/depth", depth).depth == 2.5
        with pytest.raises(MalformedMessage, match="/depth"):
            bag.deserialize("/depth", depth[:-1])
    run_sql(path, "DROP TABLE message_definitions")
    with open_bag(path) as bag:
        assert list(bag.records(bag.topics)) == as_records(rows)
        assert bag.deserialize("/range", humble_range).range == 3
        with pytest.raises(InputError, match="/depth has the custom type sub/msg/Depth"):
            bag.deserialize("/depth", depth)


def test_idl_definitions(tmp_path):
    idl = "module sub { module msg { struct Depth { double depth; }; }; };"
    schema = ("sub/msg/Depth", "ros2idl", f"{'=' * 80}\nIDL: sub/msg/Depth\n{idl}".encode())
    with open_bag(write_with_mcap_library(tmp_path / "a.mcap", make_rows(1), schema)) as bag:
        assert bag.deserialize("/a", b"\0\1\0\0" + struct.pack("<d", 2.5)).depth == 2.5


def test_ros1_messages_within_mcap(tmp_path):
    definition = types(Stores.ROS1_NOETIC).generate_msgdef(TWIST)[0].encode()
    schema = ("geometry_msgs/Twist", "ros1msg", definition)
    with open_bag(write_with_mcap_library(tmp_path / "a", make_rows(1), schema, "ros1")) as bag:
        assert (bag.topics["/a"].type_name, bag.topics["/a"].encoding) == (TWIST, "ros1")
        assert bag.deserialize("/a", struct.pack("<6d", *range(6))).angular.z == 5
