import io

import pytest
import yaml
from mcap.data_stream import ReadDataStream
from mcap.reader import make_reader
from mcap.records import Chunk, MessageIndex
from rosbags.interfaces import QosDurability
from rosbags.rosbag2 import Reader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from ridgekf_node.bags.definitions import ESTIMATE_HASHES, definition_of
from ridgekf_node.bags.reader import open_bag
from ridgekf_node.bags.writer import BagWriter
from ridgekf_node.errors import InputError
from ridgekf_node.messages import (
    IMU,
    ODOMETRY,
    TF,
    Transform,
    encode_transforms,
    encoder,
    from_json,
)

COUNT = 2000  # more than one chunk
MOUNT = encode_transforms([Transform(0, "base_link", "imu", (0, 0, 1, 0, 0, 0, 1))])


@pytest.fixture(scope="module")
def track():
    poses = ({"pose": {"pose": {"position": {"x": x}}}} for x in range(COUNT))
    encode = encoder(ODOMETRY)
    return [
        (x * 10**9, encode((x * 10**9, "odom", "base_link", from_json(ODOMETRY, pose)[3])))
        for x, pose in enumerate(poses)
    ]


def write(path, track, storage="mcap"):
    with BagWriter(path, storage) as bag:
        bag.write("/tf_static", TF, 0, MOUNT)
        bag.write_many("/odom", ODOMETRY, track)
    return path


def test_other_tools_read_the_bag(track, tmp_path):
    from evo.tools.file_interface import read_bag_trajectory

    path = write(tmp_path / "bag", track)
    with Reader(path) as reader:
        assert reader.connections[0].ext.offered_qos_profiles[0].durability == (
            QosDurability.TRANSIENT_LOCAL
        )
        assert read_bag_trajectory(reader, "/odom").positions_xyz[:, 0].tolist() == [*range(COUNT)]
    with (path / "bag.mcap").open("rb") as file:
        messages = make_reader(file, validate_crcs=True).iter_messages(["/odom"])
        assert [(message.log_time, message.data) for _, _, message in messages] == track


def test_other_tools_read_a_sqlite3_bag(track, tmp_path):
    path, again = (write(tmp_path / run / "bag", track, "sqlite3") for run in "ab")
    with Reader(path) as reader:
        assert (reader.message_count, reader.end_time) == (COUNT + 1, track[-1][0] + 1)
        assert [(time, raw) for _, time, raw in reader.messages()] == [(0, MOUNT), *track]
    with open_bag(path) as bag:
        assert [(time, raw) for _, time, raw in bag.records(["/odom"])] == track
        assert bag.deserialize("/odom", track[7][1]).pose.pose.position.x == 7
        assert bag.warnings == []
    assert sorted(file.name for file in path.iterdir()) == ["bag.db3", "metadata.yaml"]
    assert (path / "bag.db3").read_bytes() == (again / "bag.db3").read_bytes()


@pytest.mark.parametrize("type_name", ESTIMATE_HASHES)
def test_our_own_definitions_are_the_standard_ones(type_name):
    definition, store = definition_of(type_name), get_typestore(Stores.EMPTY)
    store.register(get_types_from_msg(definition.text, type_name))
    assert definition.type_hash == store.hash_rihs01(type_name)
    assert definition.type_hash == get_typestore(Stores.LATEST).hash_rihs01(type_name)


def test_the_indexes_lead_to_the_messages(track, tmp_path):
    path = write(tmp_path / "bag", track)
    raw = (path / "bag.mcap").read_bytes()
    reader = make_reader(io.BytesIO(raw))
    summary = reader.get_summary()
    assert summary.statistics.channel_message_counts == {1: 1, 2: COUNT}
    assert summary.statistics.message_end_time == track[-1][0]
    assert summary.statistics.chunk_count == len(summary.chunk_indexes) == 2
    (embedded,) = reader.iter_metadata()
    assert yaml.safe_load(embedded.metadata["serialized_metadata"])["message_count"] == COUNT + 1

    def record_at(kind, data, offset):
        return kind.read(ReadDataStream(io.BytesIO(data[offset + 9 :])))

    found = []
    for index in summary.chunk_indexes:
        chunk = record_at(Chunk, raw, index.chunk_start_offset)
        for time, offset in record_at(MessageIndex, raw, index.message_index_offsets[2]).records:
            found.append((time, chunk.data[offset + 31 :][: len(track[0][1])]))
    assert found == track


def test_an_empty_bag_opens(tmp_path):
    with BagWriter(tmp_path / "bag"):
        pass
    with Reader(tmp_path / "bag") as reader, open_bag(tmp_path / "bag") as bag:
        assert (reader.message_count, bag.topics, bag.warnings) == (0, {}, [])


def test_qos_is_text_as_humble_expects(tmp_path):
    metadata = yaml.safe_load((write(tmp_path / "bag", []) / "metadata.yaml").read_text())
    static, odom = metadata["rosbag2_bagfile_information"]["topics_with_message_count"]
    assert yaml.safe_load(static["topic_metadata"]["offered_qos_profiles"])[0]["durability"] == 1
    assert odom["topic_metadata"]["offered_qos_profiles"] == ""


def test_a_second_run_gives_the_same_bytes(track, tmp_path):
    first, second = (write(tmp_path / run / "bag", track) for run in "ab")
    for name in ("metadata.yaml", "bag.mcap"):
        assert (first / name).read_bytes() == (second / name).read_bytes()


def test_an_interrupted_bag_does_not_look_complete(track, tmp_path):
    def interrupted():
        yield from track
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        write(tmp_path / "bag", interrupted())
    assert not (tmp_path / "bag" / "metadata.yaml").exists()
    with open_bag(tmp_path / "bag") as bag:
        assert any("cut short" in warning for warning in bag.warnings)


def test_refusals(tmp_path):
    with BagWriter(tmp_path / "bag") as bag:
        bag.write("/tf", TF, 1, MOUNT)
        with pytest.raises(InputError, match="cannot take"):
            bag.write("/tf", IMU, 2, MOUNT)
        with pytest.raises(InputError, match="time -1"):
            bag.write("/tf", TF, -1, MOUNT)
        with pytest.raises(InputError, match="not a standard"):
            bag.write("/x", "sub/msg/Depth", 2, MOUNT)
    with pytest.raises(InputError, match="exists already"):
        write(tmp_path / "bag", [])
    with open_bag(tmp_path / "bag") as bag:
        assert list(bag.records(bag.topics)) == [("/tf", 1, MOUNT)]
