"""Messages among a group of ranks, whose waiting is timed and leaves the processor to others.

MPI spins while it waits, which starves the ranks that still work if there are more ranks than
cores. So ranks first meet at a barrier that they poll, and only then exchange their data.
"""

import os
import pickle
import time
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from sddp.engine.parallel.clock import Clock

_SPIN_SECONDS = 0.005
_SHORTEST_NAP, _LONGEST_NAP = 1e-5, 0.002
_POLLS = 20
_NAP_SHARE, _CROWDED_NAP_SHARE = 0.01, 0.25
"""Of the time that has been waited."""
_SHORT_BYTES = 256
_PIECE_BYTES = 2**30
"""MPI before version 4 counts in 32 bits."""


def _pieces(array: np.ndarray) -> Iterator[np.ndarray]:
    step = _PIECE_BYTES // array.itemsize
    return (array[first : first + step] for first in range(0, len(array), step))


class Channel:
    """Without a communicator it is one rank alone. All but `send` and `receive` are collective."""

    def __init__(self, clock: Clock, comm: Any = None, crowded: bool = False) -> None:
        self.rank: int = comm.rank if comm else 0
        self.size: int = comm.size if comm else 1
        self.clock, self.crowded = clock, crowded
        self._comm: Any = comm if self.size > 1 else None
        self._sending: list[tuple[Any, bytes | memoryview]] = []
        if self._comm:
            from mpi4py import MPI

            self._mpi = MPI

    def wait_until(self, ready: Callable[[], Any]) -> None:
        spin = 0.0 if self.crowded else _SPIN_SECONDS
        share = _CROWDED_NAP_SHARE if self.crowded else _NAP_SHARE
        with self.clock.waiting:
            start = time.perf_counter()
            # One call may advance a collective by only one of its steps.
            while not (ready() or ready() or ready()):
                waited = time.perf_counter() - start
                if waited < spin:
                    os.sched_yield()
                else:
                    time.sleep(min(share * waited, _LONGEST_NAP))

    def _finish(self, request: Any) -> None:
        """For data that is on its way."""
        with self.clock.messages:
            while not any(request.Test() for _ in range(_POLLS)):
                if self.crowded:
                    time.sleep(_SHORTEST_NAP)

    def meet(self) -> None:
        if self._comm:
            self.wait_until(self._comm.Ibarrier().Test)

    def merge(self, buffer: np.ndarray) -> None:
        """A bitwise or of all ranks' buffers, in place."""
        if not self._comm:
            return
        words, mpi = buffer.reshape(-1).view(np.uint64), self._mpi
        if 0 < words.nbytes <= _SHORT_BYTES:
            self.wait_until(self._comm.Iallreduce(mpi.IN_PLACE, words, mpi.BOR).Test)
            return
        self.meet()
        for piece in _pieces(words):
            if self.crowded:
                self._finish(self._comm.Iallreduce(mpi.IN_PLACE, piece, mpi.BOR))
            else:
                with self.clock.messages:
                    self._comm.Allreduce(mpi.IN_PLACE, piece, mpi.BOR)

    def any(self, value: bool) -> bool:
        if not self._comm:
            return bool(value)
        word = np.array([value], np.uint64)
        self.merge(word)
        return bool(word[0])

    def all(self, value: Any) -> list[Any]:
        if not self._comm:
            return [value]
        own = np.frombuffer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), np.uint8)
        sizes = np.zeros(self.size, np.int64)
        sizes[self.rank] = len(own)
        self.merge(sizes)
        if sizes.sum() > _PIECE_BYTES:
            return [self.broadcast(value, root) for root in range(self.size)]
        joined = np.empty(sizes.sum(), np.uint8)
        self._finish(self._comm.Iallgatherv(own, (joined, sizes.tolist())))
        ends = [0, *np.cumsum(sizes).tolist()]
        return [pickle.loads(joined[first:end].data) for first, end in pairwise(ends)]

    def broadcast(self, value: Any, root: int = 0) -> Any:
        if not self._comm:
            return value
        mine = self.rank == root
        packed = bytearray(pickle.dumps(value, pickle.HIGHEST_PROTOCOL) if mine else b"")
        size = np.array([len(packed)], np.int64)
        self.merge(size)
        data = np.frombuffer(packed, np.uint8) if mine else np.empty(size[0], np.uint8)
        for piece in _pieces(data):
            self._finish(self._comm.Ibcast(piece, root))
        return pickle.loads(data.data)

    def send(self, value: Any, ranks: list[int]) -> None:
        """It returns at once. Call `flush` when the others are about to receive."""
        with self.clock.messages:
            data = np.frombuffer(pickle.dumps(value, pickle.HIGHEST_PROTOCOL), np.uint8)
            for piece in (np.array([len(data)], np.int64), *_pieces(data)):
                self._sending += [(self._comm.Isend(piece, rank), piece.data) for rank in ranks]

    def flush(self) -> None:
        while self._sending:
            self.wait_until(self._sending[-1][0].Test)
            self._sending.pop()

    def receive(self, rank: int) -> Any:
        size = np.zeros(1, np.int64)
        self.wait_until(self._comm.Irecv(size, rank).Test)
        data = np.empty(size[0], np.uint8)
        for piece in _pieces(data):
            self._finish(self._comm.Irecv(piece, rank))
        with self.clock.messages:
            return pickle.loads(data.data)
