"""Which rank does which unit of work. No answer depends on it.

Units are sorted hardest first, and dealt to the hosts in proportion to their ranks. A host's ranks
draw its units from a counter in shared memory as they come free. Where units are long enough to
be worth a message each, the last ones go to whichever rank of any host comes free.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial

import numpy as np

from sddp.engine.parallel.host import Host
from sddp.engine.parallel.tickets import Tickets
from solvers.batch import WORK, Batch, Queue, next_unit
from solvers.jit import Floats, Ints
from solvers.solver import Solver

MOST_BATCHES = 64
"""That are dealt at once. Each has a counter, as ranks go on to the next without meeting."""
_COUNTER_WORDS = 8
_HELD_BACK = 0.4
_PARTS_PER_RANK = 2
_LONG_UNIT = 1e7
"""In pivots times rows and columns."""
_WORTH_SORTING = 64
"""Items of a batch of LPs."""
Solve = tuple[Solver, Batch]


def seats(hosts: Sequence[Sequence[int]]) -> Ints:
    """A host for each rank, with every host's spread evenly through the list."""
    host = np.repeat(np.arange(len(hosts), dtype=np.int32), [len(own) for own in hosts])
    place = np.concatenate([(np.arange(len(own)) + 0.5) / len(own) for own in hosts])
    return host[np.argsort(place, kind="stable")]


def plan(weights: Floats, seats: Ints, hold_back: bool) -> tuple[Ints, Ints]:
    """The units hardest first, and the host of each, which is -1 for one that is held back."""
    order = np.argsort(-weights, kind="stable").astype(np.int32)
    # There and back again, so that no host always gets the harder unit of a lap.
    host = np.resize(np.append(seats, seats[::-1]), len(order))
    if hold_back:
        host[max(len(seats), round((1 - _HELD_BACK) * len(order))) :] = -1
    return order, host


def even_parts(count: int, ranks: int, grain: int) -> list[int]:
    """The borders of parts of so many like things."""
    step = grain * max(math.ceil(count / (grain * _PARTS_PER_RANK * ranks)), 1)
    return [*range(0, count, step), count]


def shrinking_parts(count: int, ranks: int) -> list[int]:
    """For things whose effort varies widely. The last parts are small, so ranks end together."""
    ends = [0]
    while ends[-1] < count:
        ends.append(ends[-1] + max((count - ends[-1]) // (_PARTS_PER_RANK * ranks), 1))
    return ends


@contextmanager
def only_units(batch: Batch, units: Ints) -> Iterator[None]:
    """Meanwhile the batch has these units alone, in this order."""
    work, before = batch.work, (batch.first, batch.work.order, batch.work.units)
    sizes = batch.first[units + 1] - batch.first[units]
    first, order = np.append(0, np.cumsum(sizes)).astype(np.int32), np.zeros_like(work.order)
    places = np.arange(first[-1]) + np.repeat(batch.first[units] - first[:-1], sizes)
    order[: first[-1]] = work.order[places]
    batch.first = work.first = first
    work.order, work.units = order, len(units)
    try:
        yield
    finally:
        batch.first, work.order, work.units = before
        work.first = batch.first


class Effort:
    """Guesses a unit's pivots from those of the same nodes and outcomes in the last like batch."""

    def __init__(self) -> None:
        self._pivots: dict[tuple[int, ...], Floats] = {}

    @staticmethod
    def _kind(batch: Batch) -> tuple[tuple[int, ...], Ints]:
        family, single = batch.family, batch.work.units == len(batch.table)
        kind = family.variants, family.outcomes, batch.integer, batch.priced, single
        return kind, batch.variant * family.outcomes + batch.outcome

    def learn(self, batch: Batch) -> None:
        kind, member = self._kind(batch)
        pivots, size = batch.table[:, WORK], kind[0] * kind[1]
        # One more item of the mean effort stands in for those that were not solved.
        sums = np.bincount(member, pivots, size) + pivots.sum() / max(len(pivots), 1)
        self._pivots[kind] = 1 + sums / (np.bincount(member, minlength=size) + 1)

    def guess(self, batch: Batch) -> Floats:
        kind, member = self._kind(batch)
        if kind not in self._pivots:
            return np.diff(batch.first).astype(float)
        sums = np.append(0.0, np.cumsum(self._pivots[kind][member[batch.work.order]]))
        # Rounded, so that equal units keep their order, and a node's cuts stay in the cache.
        return np.diff(sums[batch.first]).round(3)


def is_long(batch: Batch, weights: Floats) -> bool:
    if batch.integer and batch.family.program.integer.any():
        return True
    return weights.sum() * sum(batch.shape[:2]) > _LONG_UNIT * len(weights)


class Dealer:
    """All ranks must make the same calls, and meet after each."""

    def __init__(self, host: Host, hosts: list[list[int]], own: int, tickets: Tickets | None):
        self._seats, self._own, self._tickets = seats(hosts), own, tickets
        self._one_host, self.effort = len(hosts) == 1, Effort()
        [counters] = host.zeros([(MOST_BATCHES * _COUNTER_WORDS, np.int64)])
        self._queues = [
            Queue(counter=counter, stride=1, sharers=host.size)
            for counter in counters.reshape(MOST_BATCHES, -1)
        ]

    def split(self, weights: Floats, long: bool) -> tuple[Ints, Ints]:
        """This host's units, and those that are held back."""
        order, host = plan(weights, self._seats, long and self._tickets is not None)
        return order[host == self._own], order[host < 0]

    def _draw(self, count: int) -> Iterator[int]:
        """Numbers below `count` that no other rank of any host gets."""
        if not count:
            return
        assert self._tickets
        with self._tickets.drawing(count) as draw:
            while (ticket := draw()) < count:
                yield ticket

    def _units(self, weights: Floats, long: bool) -> Iterator[int]:
        own, held = self.split(weights, long)
        for ticket in iter(partial(next_unit, self._queues[0], len(own)), -1):
            yield int(own[ticket])
        for ticket in self._draw(len(held)):
            yield int(held[ticket])

    def deal(self, weights: Floats, work: Callable[[int], None], long: bool) -> None:
        """Call `work` with the number of each unit that falls to this rank."""
        units = self._units(weights, long)
        try:
            for unit in units:
                work(unit)
        except Exception:
            for _ in units:  # the counters are ready for the next deal only when they have run out
                pass
            raise

    def _sorts(self, batch: Batch) -> bool:
        if not self._one_host:
            return True
        several = batch.work.units > len(self._seats)
        return several and (batch.integer or len(batch.table) >= _WORTH_SORTING)

    def solve(self, solves: Sequence[Solve]) -> None:
        """Fill the rows of the units that fall to this rank, and leave the others zero."""
        held: list[tuple[Solver, Batch, Ints]] = []
        for (solver, batch), queue in zip(solves, self._queues[: len(solves)], strict=True):
            own = None
            if self._sorts(batch):
                weights = self.effort.guess(batch)
                own, later = self.split(weights, is_long(batch, weights))
                held += [(solver, batch, unit) for unit in later[:, None]]
            with nullcontext() if own is None else only_units(batch, own):
                solver.solve(batch, queue)
        for ticket in self._draw(len(held)):
            solver, batch, unit = held[ticket]
            with only_units(batch, unit):
                solver.fill(batch, Queue.private())

    def learn(self, batch: Batch) -> None:
        """From a batch that has been merged."""
        if self._sorts(batch):
            self.effort.learn(batch)
