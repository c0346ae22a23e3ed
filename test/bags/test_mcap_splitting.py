"""The compiled splitter of MCAP chunks against its Python form."""

import random
import struct

from ridgekf_node.bags.mcap_file import split_messages
from ridgekf_node.native import _native

WANTED = {1: "/a", 0xFFFF: "/b"}
LENGTHS = (0, 1, 21, 22, 23, 2**31, 2**63, 2**64 - 9, 2**64 - 1)


def record(generator):
    body = struct.pack("<H", generator.choice((1, 2, 0xFFFF))) + generator.randbytes(60)
    body = body[: generator.randrange(len(body))]
    length = generator.choice(LENGTHS) if generator.random() < 0.1 else len(body)
    return struct.pack("<BQ", generator.choice((5, 5, 5, 4, 0x85)), length) + body


def test_both_forms_split_sound_and_damaged_chunks_alike():
    generator, verdicts = random.Random(0), set()
    for _ in range(3000):
        chunk = b"".join(record(generator) for _ in range(generator.randrange(6)))
        chunk = chunk[: len(chunk) - generator.choice((0, 0, 1, 30))]
        records, is_whole = split_messages(chunk, WANTED)
        assert _native.split_messages(chunk, WANTED) == (records, is_whole)
        verdicts.add((bool(records), is_whole))
    assert len(verdicts) == 4
