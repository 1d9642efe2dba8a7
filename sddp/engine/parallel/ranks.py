"""The processes that work together. With one of them, MPI is never started."""

import gc
import os
import socket
import sys
import time
import traceback
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import pairwise, starmap
from typing import Any, TypeVar

import numpy as np

from sddp.engine.parallel.channel import Channel
from sddp.engine.parallel.clock import Clock
from sddp.engine.parallel.dealing import Dealer, Solve, even_parts, shrinking_parts
from sddp.engine.parallel.host import Host, release_free_memory
from sddp.engine.parallel.launcher import is_launched
from sddp.engine.parallel.memory import out_of_memory
from sddp.engine.parallel.startup import start_mpi
from sddp.engine.parallel.tickets import Tickets
from sddp.errors import InputError, Interrupted, SolveError
from solvers.jit import Floats

_Result = TypeVar("_Result")
_BUSY = 1.5
"""Running processes for each core, at which a rank that spins takes time from others."""
_EXPECTED = InputError, SolveError, Interrupted


def _cores() -> set[int]:
    if hasattr(os, "sched_getaffinity"):
        return os.sched_getaffinity(0)
    return set(range(os.cpu_count() or 1))


class Ranks:
    """Every method must be called by all ranks, in the same order."""

    def __init__(self, mpi: Any = None, clock: Clock | None = None) -> None:
        self._comm, self.clock = mpi and mpi.COMM_WORLD.Dup(), clock or Clock()
        self.channel = Channel(self.clock, self._comm)
        self.rank, self.size = self.channel.rank, self.channel.size
        self.host, self.hosts = Host(Channel(self.clock)), [[0]]
        """The ranks that share memory with this one, and the ranks of every host."""
        self.own_host = 0
        self.interruptible = self.interrupted = False
        """A signal handler sets `interrupted`, on any rank and at any time."""
        if mpi:
            self._find_hosts(mpi)

    def _find_hosts(self, mpi: Any) -> None:
        near = self._comm.Split_type(mpi.COMM_TYPE_SHARED)
        # Several containers or network namespaces may be hosts to MPI, and yet one machine.
        machine = socket.gethostname()
        cores = [own for name, own in self.all((machine, _cores())) if name == machine]
        busy = os.getloadavg()[0] > _BUSY * (os.cpu_count() or 1)
        self.channel.crowded = crowded = self.any(busy or len(cores) > len(set().union(*cores)))
        host = Host(Channel(self.clock, near, crowded))
        self.host = host if host.can_share() else self.host
        leaders = self.all(self.host.channel.broadcast(self.rank))
        self.hosts = [
            [rank for rank, leader in enumerate(leaders) if leader == first]
            for first in sorted(set(leaders))
        ]
        self.own_host = sorted(set(leaders)).index(leaders[self.rank])
        serves = len(self.hosts) > 1 and not self.any(mpi.Query_thread() < mpi.THREAD_MULTIPLE)
        tickets = Tickets(self._comm.Dup(), self.channel) if serves else None
        self.dealer = Dealer(self.host, self.hosts, self.own_host, tickets)

    def solve(self, *solves: Solve) -> None:
        """Solve batches. Every rank gets the whole tables."""
        if self.size == 1:
            with self.clock.solving:
                for solver, batch in solves:
                    solver.solve(batch)
            return
        with self.clock.solving:
            self.dealer.solve(solves)
        for _, batch in solves:
            self.merge(batch.buffer)
            self.dealer.learn(batch)

    def divide(self, count: int, work: Callable[[slice], None], grain: int = 1) -> None:
        """Have ranks work on parts of so many like things, in multiples of `grain`, as they come
        free. The ranks must then meet, as by `merge`."""
        if self.size == 1:
            work(slice(0, count))
            return
        parts = list(starmap(slice, pairwise(even_parts(count, self.size, grain))))
        self.dealer.deal(np.ones(len(parts)), lambda k: work(parts[k]), long=False)

    def by_rows(self, count: int, work: Callable[[slice], Floats]) -> Floats:
        """The rows that `work` gives for parts of so many things, whose effort varies widely."""
        ends = shrinking_parts(count, self.size)
        done: dict[int, Floats] = {}

        def part(k: int) -> None:
            done[k] = work(slice(ends[k], ends[k + 1]))

        self.each(lambda: self.dealer.deal(np.diff(ends).astype(float), part, long=True))
        found = {k: rows for own in self.all(done) for k, rows in own.items()}
        return np.concatenate([found[k] for k in sorted(found)])

    def merge(self, buffer: np.ndarray) -> None:
        """Give all ranks each part of the buffer that one of them filled and the others left zero.

        It is a bitwise or, so nothing is rounded.
        """
        self.channel.merge(buffer)

    def any(self, value: bool) -> bool:
        return self.channel.any(value)

    def check_interrupt(self) -> None:
        """Raise `Interrupted` on all ranks if any has been asked to stop."""
        if self.interruptible and self.any(self.interrupted):
            raise Interrupted

    def all(self, value: _Result) -> list[_Result]:
        return self.channel.all(value)

    def stream(self, value: _Result, take: Callable[[_Result], None]) -> None:
        """Give every rank's value to `take` on rank 0, in order and one at a time. An error of
        `take` is raised on all ranks."""
        if self.rank:
            self.channel.receive(0)  # MPI would hold on to what came before it was asked for
            self.channel.send(value, [0])
            self.channel.flush()
        values = map(self._fetch, range(1, self.size))

        def take_all() -> None:
            try:
                take(value)
                for each in values:
                    take(each)
            except _EXPECTED:
                deque(values, maxlen=0)
                raise

        self.first(take_all)

    def _fetch(self, rank: int) -> Any:
        self.channel.send(None, [rank])
        self.channel.flush()
        return self.channel.receive(rank)

    def each(self, work: Callable[[], _Result]) -> _Result:
        """Do this rank's own work. An error or an interruption on any rank is raised on all."""
        if self.size == 1:
            return work()
        result: Any = None
        failure: Exception | None = None
        try:
            result = work()
        except _EXPECTED as error:
            failure = error
        if self.any(failure is not None):
            raise next(found for found in self.all(failure) if found is not None)
        return result

    def first(self, work: Callable[[], _Result]) -> _Result | None:
        """Do work on rank 0 while the others wait."""
        return self.each(work if self.rank == 0 else lambda: None)

    def shared(self, work: Callable[[], _Result]) -> _Result:
        """Do work on rank 0, and give all ranks its result."""
        return self.channel.broadcast(self.first(work))

    def once_a_host(self, work: Callable[[], _Result]) -> _Result:
        """Do work on each host's first rank. Its ranks share one copy of the result's arrays."""
        result = self.host.one_copy(self.each(work if self.host.rank == 0 else lambda: None))
        if self.host.size > 1:
            gc.collect()
            release_free_memory()
        return result

    @contextmanager
    def together(self) -> Iterator[None]:
        """End the whole job if this rank fails alone, as the others would wait for ever."""
        try:
            yield
        except _EXPECTED:
            raise
        except BaseException as error:
            if not self._comm:
                raise
            short = isinstance(error, MemoryError)
            cause = f"Error: {out_of_memory()}" if short else traceback.format_exc()
            print(f"Rank {self.rank} failed.\n{cause}", file=sys.stderr, flush=True)
            time.sleep(0.2)  # lets the launcher pass the message on before it kills the job
            self._comm.Abort(2 if short else 1)


class Alone(Ranks):
    """One of the ranks while it works by itself."""

    def __init__(self, among: Ranks) -> None:
        super().__init__(clock=among.clock)
        self._among = among

    def check_interrupt(self) -> None:
        if self._among.interruptible and self._among.interrupted:
            raise Interrupted


@cache
def world() -> Ranks:
    """The ranks that a launcher started, or this process alone."""
    if not is_launched() and "mpi4py.MPI" not in sys.modules:
        return Ranks()
    mpi = start_mpi()
    return Ranks(mpi if mpi.COMM_WORLD.size > 1 else None)


def meet_if_started() -> None:
    """Wait for the other ranks, if this process has joined any."""
    if world.cache_info().currsize:
        world().all(None)
