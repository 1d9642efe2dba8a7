"""What real ranks do in a run, as a list of events with their processor times.

Every unit of work is timed by itself. All that lies between two events is done by every rank.
"""

import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np

from cluster.replay import Deal, Divided, Event, Message, Owned, Paths, Repeated
from sddp.engine.cuts import offers
from sddp.engine.cuts.pool import CutPool
from sddp.engine.parallel.channel import Channel
from sddp.engine.parallel.dealing import Dealer, Solve, is_long, only_units
from sddp.engine.parallel.ranks import Ranks
from solvers.batch import Batch, Queue
from solvers.jit import Floats
from solvers.solver import Solver


def _fill(solver: Solver, batch: Batch, queue: Queue, unit: int) -> None:
    queue.offset, queue.stride = unit, batch.work.units
    solver.fill(batch, queue)


class Recorder:
    def __init__(self, ranks: Ranks) -> None:
        self.events: list[Event] = []
        self._ranks, self._since, self._inside = ranks, time.thread_time(), False
        self._owned, self._task = Owned(np.zeros(0), np.zeros(0)), 0

    @contextmanager
    def _event(self, event: Event | None) -> Iterator[None]:
        """What is called within an event is a part of it."""
        if self._inside:
            yield
            return
        self.events += [Repeated(time.thread_time() - self._since), *filter(None, [event])]
        self._inside = True
        try:
            yield
        finally:
            self._inside, self._since = False, time.thread_time()

    @staticmethod
    def _timed(seconds: Floats, work: Callable[[int], Any]) -> Callable[[int], None]:
        def timed(k: int) -> None:
            start = time.thread_time()
            work(k)
            seconds[k] += time.thread_time() - start

        return timed

    def _message(self, real: Callable[..., Any]) -> Callable[..., Any]:
        def send(channel: Channel, *arguments: Any) -> Any:
            value = arguments[0] if arguments else np.zeros(0)
            size = value.nbytes if isinstance(value, np.ndarray) else len(pickle.dumps(value))
            gathered = real.__name__ == "all"
            with self._event(Message(size, gathered, channel is not self._ranks.channel)):
                return real(channel, *arguments)

        return lambda channel, *arguments: (send if channel.size > 1 else real)(channel, *arguments)

    def _solve(self, dealer: Dealer, solves: Sequence[Solve]) -> None:
        for solver, batch in solves:
            weights = dealer.effort.guess(batch)
            # What every rank does before its first unit.
            with only_units(batch, dealer.split(weights, False)[0][:0]):
                solver.solve(batch)
            deal = Deal(np.zeros(len(weights)), weights, is_long(batch, weights))
            with self._event(deal):
                fill = self._timed(deal.seconds, partial(_fill, solver, batch, Queue.private()))
                dealer.deal(weights, fill, long=False)
                self._ranks.channel.meet()

    def _divide(self, real: Callable[..., None]) -> Callable[..., None]:
        def divide(ranks: Ranks, count: int, work: Callable[[slice], None], grain: int = 1) -> None:
            event = Divided(np.zeros(1), count, grain)
            with self._event(event):
                real(
                    ranks,
                    count,
                    lambda own: self._timed(event.seconds, lambda _: work(own))(0),
                    grain,
                )

        return divide

    def _by_rows(self, ranks: Ranks, count: int, work: Callable[[slice], Floats]) -> Floats:
        """One path at a time, which is how many ranks take them."""
        event, done = Paths(np.zeros(count)), {}
        walk = self._timed(event.seconds, lambda k: done.update({k: work(slice(k, k + 1))}))
        with self._event(event):
            ranks.each(lambda: ranks.dealer.deal(np.ones(count), walk, long=True))
        found = {k: rows for own in ranks.all(done) for k, rows in own.items()}
        return np.concatenate([found[k] for k in range(count)])

    def _owning(self, real: Callable[..., Any]) -> Callable[..., Any]:
        @contextmanager
        def owning(ranks: Ranks, tasks: int, work: Any, accept: Any) -> Iterator[None]:
            self._owned = Owned(np.zeros(tasks), np.zeros(tasks))

            def task(k: int) -> None:
                self._task = k
                self._timed(self._owned.seconds, work)(k)

            with ExitStack() as stack:
                with self._event(self._owned):
                    stack.enter_context(real(ranks, tasks, task, accept))
                yield

        return owning

    def _select(self, real: Callable[..., None]) -> Callable[..., None]:
        def select(pool: CutPool, offer: offers.Offer, first: int, end: int) -> None:
            node = offer.first_node + first
            before = int(pool.counts[node])
            real(pool, offer, first, end)
            if self._inside:
                news = pool.news(node, before) or {}
                self._owned.bytes[self._task] = sum(part.nbytes for part in news.values())

        return select

    @contextmanager
    def recording(self) -> Iterator[None]:
        """On two or more ranks of one host."""
        patches = [
            *(
                patch.object(Channel, name, self._message(getattr(Channel, name)))
                for name in ("meet", "merge", "any", "all", "broadcast")
            ),
            patch.object(Dealer, "solve", lambda *arguments: self._solve(*arguments)),
            patch.object(Ranks, "divide", self._divide(Ranks.divide)),
            patch.object(Ranks, "by_rows", lambda *arguments: self._by_rows(*arguments)),
            patch.object(offers, "owning", self._owning(offers.owning)),
            patch.object(CutPool, "select", self._select(CutPool.select)),
        ]
        with ExitStack() as stack:
            for each in patches:
                stack.enter_context(each)
            self._since = time.thread_time()
            yield
            self._ranks.channel.meet()
        self._join()

    def _join(self) -> None:
        """Give every rank the times of the units that the others did."""
        tables = [
            table
            for event in self.events
            for name, table in vars(event).items()
            if name in ("seconds", "bytes") and isinstance(table, np.ndarray)
        ]
        sums = np.sum(self._ranks.all(np.concatenate(tables)), axis=0)
        ends = np.cumsum([len(table) for table in tables])
        for table, part in zip(tables, np.split(sums, ends[:-1]), strict=True):
            table[:] = part
