"""A counter that the ranks of all hosts draw from.

A thread of rank 0 keeps it, as the solvers let other threads run. MPI's one-sided counter would
make a rank wait until rank 0 next calls MPI, on a network such as TCP.
"""

import itertools
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sddp.engine.parallel.channel import Channel

_PAUSE_SECONDS = 1e-4
_NOTHING = bytearray()


class Tickets:
    def __init__(self, comm: Any, channel: Channel) -> None:
        self._comm, self._channel = comm, channel

    def _serve(self, counter: Iterator[int], count: int) -> None:
        from mpi4py import MPI

        comm, ticket = self._comm, np.zeros(1, np.int64)
        # A receive for each rank: MPICH has missed messages that were awaited from any source.
        asking = [comm.Irecv(_NOTHING, rank) for rank in range(1, comm.size)]
        while any(asking):
            ready = MPI.Request.Testsome(asking)
            if not ready:
                time.sleep(_PAUSE_SECONDS)
            for k in ready or ():
                ticket[0] = next(counter)
                if ticket[0] < count:
                    asking[k] = comm.Irecv(_NOTHING, k + 1)
                comm.Send(ticket, k + 1)

    def _ask(self) -> int:
        ticket = np.zeros(1, np.int64)
        answer = self._comm.Irecv(ticket, 0)
        self._comm.Send(_NOTHING, 0)
        self._channel.wait_until(answer.Test)
        return int(ticket[0])

    @contextmanager
    def drawing(self, count: int) -> Iterator[Callable[[], int]]:
        """Every rank must draw until it gets `count` or more, and all must meet before the next."""
        if self._comm.rank:
            yield self._ask
            return
        counter = itertools.count()
        server = threading.Thread(target=self._serve, args=(counter, count), daemon=True)
        server.start()
        yield counter.__next__
        with self._channel.clock.waiting:
            server.join()
