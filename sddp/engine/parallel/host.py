"""Memory that the ranks of one host share.

A block is a file without a name, so the system frees it when the last rank lets go of it, even if
the job is killed. On Linux it takes no room in /dev/shm. MPI's own windows would not do: all ranks
must free one together, and a policy's pools live for as long as each rank's program keeps them.
"""

import ctypes
import mmap
import os
import pickle
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from functools import cache, partial
from typing import Any

import numpy as np

from sddp.engine.parallel.channel import Channel

_LINE = 64
_SMALL_ARRAY = 256
_Maker = Callable[[int], AbstractContextManager[tuple[int, str]]]
"""Gives the descriptor of a file of so many bytes, and a path by which other ranks can open it."""


@cache
def _libc() -> Any:
    libc, size, number = ctypes.CDLL(None, use_errno=True), ctypes.c_size_t, ctypes.c_int
    libc.mmap.argtypes = ctypes.c_void_p, size, number, number, number, ctypes.c_long
    libc.mmap.restype, libc.munmap.argtypes = ctypes.c_void_p, (ctypes.c_void_p, size)
    return libc


def release_free_memory() -> None:
    """The C library keeps what has been freed, unless it is asked."""
    with suppress(AttributeError):
        _libc().malloc_trim(0)


class _Mapping:
    """Python's own mmap keeps a file open for each block, and a process may have only so many."""

    def __init__(self, descriptor: int, size: int, private: bool) -> None:
        libc, kind = _libc(), mmap.MAP_PRIVATE if private else mmap.MAP_SHARED
        address = libc.mmap(None, size, mmap.PROT_READ | mmap.PROT_WRITE, kind, descriptor, 0)
        if address == ctypes.c_void_p(-1).value:
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
        weakref.finalize(self, libc.munmap, address, size).atexit = False
        self.__array_interface__ = {
            "shape": (size,),
            "typestr": "|u1",
            "data": (address, False),
            "version": 3,
        }


@contextmanager
def _anonymous(size: int) -> Iterator[tuple[int, str]]:
    """Its pages take memory only once they are used."""
    descriptor = os.memfd_create("sddp")
    try:
        os.ftruncate(descriptor, size)
        yield descriptor, f"/proc/{os.getpid()}/fd/{descriptor}"
    finally:
        os.close(descriptor)


@contextmanager
def _named(folder: str | None, size: int) -> Iterator[tuple[int, str]]:
    """For ranks that cannot see each other's open files, as in containers of their own. The name
    goes as soon as they have opened it."""
    with tempfile.NamedTemporaryFile(prefix="sddp-", dir=folder) as file:
        file.truncate(size)
        if hasattr(os, "posix_fallocate"):  # or a full disk would be a bus error, at any later time
            os.posix_fallocate(file.fileno(), 0, size)
        yield file.fileno(), file.name


def _identity(status: os.stat_result) -> tuple[int, int, int]:
    return status.st_dev, status.st_ino, status.st_size


def _attach(path: str, identity: tuple[int, int, int], private: bool) -> np.ndarray | None:
    # In another container the same path may lead to another file.
    with suppress(OSError):
        if _identity(os.stat(path)) == identity:
            with open(path, "r+b") as file:
                return np.asarray(_Mapping(file.fileno(), identity[-1], private))
    return None


def _starts(sizes: Sequence[int]) -> list[int]:
    """Of parts that each begin a cache line, and then the end of the last."""
    return [0, *np.cumsum([-(-size // _LINE) * _LINE for size in sizes], dtype=int).tolist()]


class Host:
    """The ranks that can share memory. Its methods must be called by all of them."""

    def __init__(self, channel: Channel) -> None:
        self.channel, self.rank, self.size = channel, channel.rank, channel.size
        self._makers: list[_Maker] = [_anonymous] if hasattr(os, "memfd_create") else []
        self._makers += [partial(_named, "/dev/shm"), partial(_named, None)]

    def _block(self, size: int, content: Sequence[tuple[int, Any]] | None = None) -> np.ndarray:
        """The first rank gives the size. A block with content is copied where it is written to."""
        for maker in list(self._makers):
            with ExitStack() as stack:
                found = None
                with suppress(OSError):
                    if self.rank == 0:
                        descriptor, path = stack.enter_context(maker(max(size, 1)))
                        with open(descriptor, "wb", closefd=False) as file:
                            for start, data in content or ():
                                file.seek(start)
                                file.write(data)
                        found = path, _identity(os.fstat(descriptor))
                found = self.channel.broadcast(found)
                block = _attach(found[0], found[1], content is not None) if found else None
                if not self.channel.any(block is None) and block is not None:
                    return block
            if found:  # what cannot be opened now never can
                self._makers.remove(maker)
        raise MemoryError

    @property
    def pays_by_use(self) -> bool:
        """Whether the pages of a block take no memory until they are used."""
        return self.size > 1 and self._makers[:1] == [_anonymous]

    def can_share(self) -> bool:
        try:
            self.zeros([(1, np.int64)])
        except MemoryError:
            return False
        return True

    def zeros(self, shapes: Sequence[tuple[int, Any]]) -> list[np.ndarray]:
        """A flat array for each length and type."""
        if self.size == 1:
            return [np.zeros(length, kind) for length, kind in shapes]
        sizes = [length * np.dtype(kind).itemsize for length, kind in shapes]
        starts = _starts(sizes)
        block = self._block(starts[-1])
        return [
            block[start : start + size].view(kind)
            for start, size, (_, kind) in zip(starts, sizes, shapes, strict=False)
        ]

    def one_copy(self, value: Any) -> Any:
        """The first rank's value, with its arrays in shared memory."""
        if self.size == 1:
            return value
        arrays: list[memoryview] = []

        def stays_inside(buffer: pickle.PickleBuffer) -> bool:
            small = buffer.raw().nbytes < _SMALL_ARRAY
            arrays.extend([] if small else [buffer.raw()])
            return small

        packed = pickle.dumps(None if self.rank else value, 5, buffer_callback=stays_inside)
        parts = [memoryview(packed), *arrays]
        sizes = self.channel.broadcast([part.nbytes for part in parts])
        starts = _starts(sizes)
        block = self._block(starts[-1], list(zip(starts, parts, strict=False)))
        first, *rest = (block[a : a + size].data for a, size in zip(starts, sizes, strict=False))
        return pickle.loads(first, buffers=rest)
