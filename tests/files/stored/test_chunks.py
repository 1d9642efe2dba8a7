"""HDF5 itself unpacks the chunks and checks their sums."""

import io
import zlib

import h5py
import numpy as np
import pytest

from sddp.files.stored import chunks


@pytest.mark.parametrize("shape", [(3,), (5, 0), (70, 100), (40_000,)])
@pytest.mark.parametrize("part", [1, 6, 7, 32])
def test_parts_that_were_packed_apart_read_back_as_one_array(shape, part):
    values = np.random.default_rng(part).normal(size=(2 * part + 1, *shape)).round(1)
    with h5py.File(io.BytesIO(), "w") as file:
        for first in range(0, len(values), part):
            chunks.append(file, "x", first, chunks.pack(values[first : first + part], part))
        assert np.array_equal(file["x"][()], values)


@pytest.mark.parametrize("data", [b"\xff\xff", b"\xff\xfe\x00\x01\x07", zlib.compress(bytes(99))])
def test_the_checksum_is_that_of_hdf5_where_a_sum_wraps_to_zero(data):
    with h5py.File(io.BytesIO(), "w") as file:
        stored = file.create_dataset("x", data=np.frombuffer(data, np.uint8), fletcher32=True)
        assert chunks._with_checksum(data) == stored.id.read_direct_chunk((0,))[1]
