"""Real recordings, in every container, whole and cut short."""

import shutil
from collections import Counter
from functools import cache

import pytest
from rosbags.typesys import Stores

from bag_variants import VARIANTS, cut_short, make_variant, ros1_rows, types
from ridgekf_node.bags.reader import open_bag
from ridgekf_node.messages import decoder, from_fields


def decoded(bag):
    decode = {name: decoder(topic.type_name, topic.encoding) for name, topic in bag.topics.items()}
    return [(topic, time, decode[topic](raw)) for topic, time, raw in bag.records(bag.topics)]


@cache
def read_by_rosbags(path):
    read = types(Stores.ROS1_NOETIC).deserialize_ros1
    return [
        (topic, time, from_fields(kind, read(raw, kind)))
        for topic, kind, time, raw in ros1_rows(path)
    ]


def snapshot(folder):
    return {file: (file.read_bytes(), file.stat().st_mtime_ns) for file in folder.iterdir()}


@pytest.mark.parametrize("name", VARIANTS)
def test_husky_is_the_same_in_every_container_and_a_prefix_when_cut(name, data, tmp_path):
    source = data / "husky" / "husky.bag"
    expected = read_by_rosbags(source)
    path = make_variant(name, source, tmp_path)
    with open_bag(path) as bag:
        assert decoded(bag) == expected
        assert {n: t.count for n, t in bag.topics.items()} == Counter(row[0] for row in expected)
        assert len(bag.warnings) == (name == "no_metadata")
        fixes = [row for row in expected if row[0] == "/fix"]
        kind = bag.topics["/fix"].type_name
        assert fixes == [
            (topic, time, from_fields(kind, bag.deserialize(topic, raw)))
            for topic, time, raw in bag.records(["/fix"])
        ]
    if name in ("split", "no_metadata"):
        return
    with open_bag(cut_short(path, 0.6)) as bag:
        assert "cut short" in bag.warnings[0]
        prefix = decoded(bag)
        assert sum(topic.count for topic in bag.topics.values()) == len(prefix)
    assert 0.5 < len(prefix) / len(expected) < 0.7
    assert prefix == expected[: len(prefix)]


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("db3_zstd", 6),
        ("mcap_zstd", 6),
        ("empty_bag", 0),
        ("no_metadata", 3177),
        ("split_mcap", 6074),
    ],
)
def test_recorder_bags_are_read_and_left_untouched(name, count, data, tmp_path):
    folder = shutil.copytree(data / "containers" / name, tmp_path / name)
    before = snapshot(folder)
    with open_bag(folder) as bag:
        records = list(bag.records(bag.topics))
        assert len(records) == sum(topic.count for topic in bag.topics.values()) == count
        assert [record[1] for record in records] == sorted(record[1] for record in records)
        assert len(bag.warnings) == (name == "no_metadata")
        for topic, _, raw in records[::50]:
            assert bag.deserialize(topic, raw).__msgtype__ == bag.topics[topic].type_name
    assert snapshot(folder) == before


@pytest.mark.parametrize(
    ("path", "count"),
    [
        ("db3_zstd/part_0.db3.zstd", 6),
        ("mcap_zstd/part_0.mcap.zstd", 6),
        ("empty_bag/empty_bag_0.db3", 0),
        ("split_mcap/metadata.yaml", 6074),
    ],
)
def test_a_file_may_stand_for_the_bag(path, count, data):
    with open_bag(data / "containers" / path) as bag:
        assert len(list(bag.records(bag.topics))) == count
        assert bag.topics
        assert not bag.warnings
