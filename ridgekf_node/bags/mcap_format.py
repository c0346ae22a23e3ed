"""The constants of the MCAP format that reading and writing share."""

import struct

MAGIC = b"\x89MCAP0\r\n"
RECORD_START = struct.Struct("<BQ")  # opcode, length

HEADER = 0x01
FOOTER = 0x02
SCHEMA = 0x03
CHANNEL = 0x04
MESSAGE = 0x05
CHUNK = 0x06
MESSAGE_INDEX = 0x07
CHUNK_INDEX = 0x08
STATISTICS = 0x0B
METADATA = 0x0C
METADATA_INDEX = 0x0D
SUMMARY_OFFSET = 0x0E
DATA_END = 0x0F
