"""One recording in every container, written by rosbags rather than by the code under test."""

from __future__ import annotations

import shutil
from functools import cache
from pathlib import Path

from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin
from rosbags.typesys import Stores, get_types_from_msg, get_typestore


@cache
def types(distribution):
    """Return a distribution's standard types. rosbags leaves TF out of ROS 1's."""
    store = get_typestore(distribution)
    if distribution == Stores.ROS1_NOETIC:
        definition = "geometry_msgs/TransformStamped[] transforms"
        store.register(get_types_from_msg(definition, "tf2_msgs/msg/TFMessage"))
    return store


@cache
def ros1_rows(path):
    """Return (topic, type, receive time, payload) for each message of a ROS 1 bag."""
    with AnyReader([Path(path)]) as reader:
        return [(c.topic, c.msgtype, time, bytes(raw)) for c, time, raw in reader.messages()]


@cache
def cdr_rows(path):
    """Return the rows of a ROS 1 bag, converted to CDR."""
    convert = types(Stores.LATEST).ros1_to_cdr
    return [(*row[:3], bytes(convert(row[3], row[1]))) for row in ros1_rows(path)]


def _fill(writer, rows, store):
    connections = {}
    with writer:
        for topic, type_name, time, raw in rows:
            if (topic, type_name) not in connections:
                connection = writer.add_connection(topic, type_name, typestore=store)
                connections[topic, type_name] = connection
            writer.write(connections[topic, type_name], time, raw)
    return writer.path


def write_ros1(path, rows, compression=None):
    """Write ROS 1 rows. The compression is None, "bz2" or "lz4"."""
    writer = rosbag1.Writer(path)
    if compression:
        writer.set_compression(writer.CompressionFormat[compression.upper()])
    return _fill(writer, rows, types(Stores.ROS1_NOETIC))


def write_ros2(path, rows, storage="mcap", compression="none", store=None):
    """Write CDR rows as "mcap" or "sqlite3", compressed by "file", "message" or "storage"."""
    writer = rosbag2.Writer(path, version=9, storage_plugin=StoragePlugin[storage.upper()])
    writer.set_compression(CompressionMode[compression.upper()], CompressionFormat.ZSTD)
    return _fill(writer, rows, store or types(Stores.LATEST))


def write_split(path, rows, parts=12, storage="mcap"):
    """Write CDR rows as numbered files, with metadata that only lists them."""
    path.mkdir()
    step = -(-len(rows) // parts)
    names = []
    for index in range(parts):
        piece = write_ros2(path / f"part_{index}", rows[index * step :][:step], storage)
        file = storage_file(piece)
        names.append(file.rename(path / file.name).name)
        shutil.rmtree(piece)
    listing = f"rosbag2_bagfile_information:\n  relative_file_paths: {names}\n"
    (path / "metadata.yaml").write_text(listing)
    return path


def storage_file(bag):
    """Return the one file that holds a bag's messages."""
    if bag.is_file():
        return bag
    (file,) = (file for file in bag.iterdir() if file.name != "metadata.yaml")
    return file


def without_metadata(bag):
    (bag / "metadata.yaml").unlink()
    return bag


def cut_short(bag, fraction):
    """Keep only the first part of a bag's file, in place."""
    file = storage_file(bag)
    with file.open("r+b") as stream:
        stream.truncate(int(file.stat().st_size * fraction))
    return bag


VARIANTS = {
    "ros1": lambda source, path: write_ros1(path, ros1_rows(source)),
    "ros1_bz2": lambda source, path: Path(shutil.copyfile(source, path)),
    "ros1_lz4": lambda source, path: write_ros1(path, ros1_rows(source), "lz4"),
    "sqlite3": lambda source, path: write_ros2(path, cdr_rows(source), "sqlite3"),
    "sqlite3_zstd": lambda source, path: write_ros2(path, cdr_rows(source), "sqlite3", "file"),
    "message_zstd": lambda source, path: write_ros2(path, cdr_rows(source), "sqlite3", "message"),
    "mcap": lambda source, path: write_ros2(path, cdr_rows(source)),
    "mcap_zstd": lambda source, path: write_ros2(path, cdr_rows(source), "mcap", "file"),
    "chunk_zstd": lambda source, path: write_ros2(path, cdr_rows(source), "mcap", "storage"),
    "split": lambda source, path: write_split(path, cdr_rows(source)),
    "no_metadata": lambda source, path: without_metadata(write_split(path, cdr_rows(source))),
}


def make_variant(name, source, folder):
    """Write the bz2 ROS 1 bag `source` into `folder` as one of VARIANTS, and return its path."""
    return VARIANTS[name](source, folder / (f"{name}.bag" if name.startswith("ros1") else name))
