"""How far a file may unpack. A small file must not be able to fill the memory."""

from io import BufferedIOBase
from pathlib import Path

#: Honest data shrinks by a factor of 3 to 30 when it is packed.
RATIO = 100
#: Up to here any ratio goes: 256 MiB of text or of archive, and 1 GiB for a dense matrix, which may be mostly zeros.
TEXT_BYTES, ARRAY_BYTES = 2**28, 2**30
CHUNK = 2**20  # bytes between two checks


def check_unpacked(size: int, packed: int, allowed: int = TEXT_BYTES) -> None:
    """Refuse `size` bytes from a file of `packed` bytes, if they are beyond the limit."""
    if size > max(allowed, RATIO * packed):
        raise ValueError(
            f"it unpacks to more than the limit of {allowed // 2**20:,} MiB and {RATIO} times its size; "
            "if that is meant, store it without compression, or as a sparse matrix"
        )


def read_unpacked(stream: BufferedIOBase, path: Path) -> bytes:
    """All of a stream that unpacks `path`."""
    chunks, size = [], 0
    for chunk in iter(lambda: stream.read(CHUNK), b""):
        size += len(chunk)
        check_unpacked(size, path.stat().st_size)
        chunks.append(chunk)
    return b"".join(chunks)
