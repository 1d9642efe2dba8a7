"""Simulated paths as the compressed chunks of an HDF5 dataset.

The rank that simulated them makes the chunks, and the one that writes the file only copies them.
"""

import zlib
from dataclasses import dataclass

import h5py
import numpy as np

from solvers.jit import Floats

_MOST_PATHS, _NUMBERS = 16, 2**15
"""In a chunk, unless one path has more numbers."""
_LEVEL, _MODULUS = 1, 65535


@dataclass(frozen=True)
class Packed:
    """One record of some paths."""

    shape: tuple[int, ...]
    rows: int
    """Paths in a chunk."""
    chunks: list[bytes]


def _with_checksum(data: bytes) -> bytes:
    """As HDF5's filter fletcher32 stores them. It has 65535 for a sum of zero."""
    words = np.frombuffer(data + bytes(len(data) % 2), ">u2").astype(np.int64)
    sums = words.sum(), (np.cumsum(words) % _MODULUS).sum()
    low, high = (int(total % _MODULUS) or _MODULUS for total in sums)
    return data + (high << 16 | low).to_bytes(4, "little")


def pack(values: Floats, part: int) -> Packed:
    """`values` is by path. The parts of a dataset begin at multiples of `part` paths."""
    most = int(np.clip(_NUMBERS // max(values[0].size, 1), 1, _MOST_PATHS))
    rows = max(count for count in range(1, most + 1) if part % count == 0)
    chunks, size = [], 8 * rows * values[0].size
    for first in range(0, len(values) if size else 0, rows):
        data = values[first : first + rows].astype("<f8").tobytes().ljust(size, b"\0")
        chunks.append(_with_checksum(zlib.compress(data, _LEVEL)))
    return Packed(values.shape, rows, chunks)


def append(group: h5py.Group, name: str, first: int, packed: Packed) -> None:
    count, *shape = packed.shape
    if name not in group:
        group.create_dataset(
            name,
            (0, *shape),
            "<f8",
            maxshape=(None, *(size or None for size in shape)),
            chunks=(packed.rows, *(max(size, 1) for size in shape)),
            compression="gzip",
            compression_opts=_LEVEL,
            fletcher32=True,
        )
    dataset = group[name]
    dataset.resize(first + count, axis=0)
    for k, chunk in enumerate(packed.chunks):
        dataset.id.write_direct_chunk((first + k * packed.rows, *[0] * len(shape)), chunk)
