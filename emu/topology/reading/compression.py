"""Unpacks gzip, bzip2 and xz, up to the size that a plain file may have.

The standard library's file objects take a damaged second member of bzip2 or xz for the end of the file, so the members
are unpacked one by one here.
"""

import bz2
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, Final

from emu.support.document import Value
from router import textfile

_KINDS: Final[dict[str, tuple[bytes, Callable[[], Any]]]] = {
    "gzip": (rb"\x1f\x8b", lambda: zlib.decompressobj(wbits=31)),
    "bzip2": (rb"BZh[1-9](?:1AY&SY|\x17rE8P\x90)", bz2.BZ2Decompressor),
    "xz": (rb"\xfd7zXZ\x00", lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ, memlimit=2**28)),
}
_CHUNK_BYTES: Final = 4096
SUFFIXES: Final = (".gz", ".bz2", ".xz")


def inner_path(path: Path) -> Path:
    """The name that a file had before it was compressed."""
    return path.with_suffix("") if path.suffix.lower() in SUFFIXES else path


def unpack(raw: bytes, place: Value) -> bytes:
    """What compressed bytes hold. Any others are given back as they are."""
    if not (kind := next((kind for kind, (sign, _) in _KINDS.items() if re.match(sign, raw)), None)):
        return raw
    content, member = bytearray(), None
    for start in range(0, len(raw), _CHUNK_BYTES):
        chunk = raw[start : start + _CHUNK_BYTES]
        while chunk := chunk if member else chunk.lstrip(b"\0"):  # zeros may pad the space between members
            member = member or _KINDS[kind][1]()
            try:
                content += member.decompress(chunk, textfile.MAX_BYTES + 1 - len(content))
            except (OSError, zlib.error, lzma.LZMAError):
                place.fail(f"the {kind} data is damaged. Get the file again.")
            if len(content) > textfile.MAX_BYTES:
                place.fail(f"unpacked, the file is larger than {textfile.MAX_BYTES // 1_000_000} MB")
            chunk, member = (member.unused_data, None) if member.eof else (b"", member)
    if member:
        place.fail(f"the {kind} data is cut short. Get the file again.")
    return bytes(content)
