"""Decompression that keeps whatever precedes a cut."""

from __future__ import annotations

import sys
from importlib import import_module
from pathlib import Path

from ridgekf_node.bags.part import DamageError

ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MAX_BLOCK_BYTES = 1 << 30

_STEP_BYTES = 1 << 22
_ZSTD = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
# Module and class. They are imported on demand, as a robot may have neither lz4 nor zstd.
_DECOMPRESSORS = {
    "bz2": ("bz2", "BZ2Decompressor"),
    "lz4": ("lz4.frame", "LZ4FrameDecompressor"),
    "zstd": (_ZSTD, "ZstdDecompressor"),
}


def decompress(method: str, data: bytes) -> bytes:
    """Return the content of a chunk or message, or its first part if the data stop early."""
    if method in ("", "none"):
        return data
    if method not in _DECOMPRESSORS:
        raise DamageError(f"compression {method!r} is not supported")
    module_name, class_name = _DECOMPRESSORS[method]
    module = import_module(module_name)
    stream = getattr(module, class_name)()
    try:
        pieces = [stream.decompress(data, _STEP_BYTES)]
        while pieces[-1] and not stream.eof:
            if len(pieces) * _STEP_BYTES > MAX_BLOCK_BYTES:
                raise DamageError(f"it expands to over {MAX_BLOCK_BYTES >> 20} MiB")
            pieces.append(stream.decompress(b"", _STEP_BYTES))
    except (OSError, RuntimeError, getattr(module, "ZstdError", OSError)) as error:
        raise DamageError(f"bad {method} data: {error}") from None
    return b"".join(pieces)


def expand_zstd_file(source: Path, target: Path) -> bool:
    """Decompress a file as far as it goes, and return whether it was whole."""
    zstd = import_module(_ZSTD)
    with zstd.open(source, "rb") as reader, target.open("wb") as writer:
        try:
            # Unlike read, read1 never discards what it has when it meets the cut.
            while piece := reader.read1(_STEP_BYTES):
                writer.write(piece)
        except (EOFError, zstd.ZstdError):
            return False
    return True
