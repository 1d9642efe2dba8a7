"""A SIMULATION of many ranks, from the events that `cluster.recording` measured on a few.

Units go to hosts, ranks and owners by the engine's own functions. The costs of messages below are
assumptions, and ranks are taken to be as fast as those that were measured.
"""

import heapq
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sddp.engine.parallel.dealing import even_parts, plan, seats, shrinking_parts
from sddp.engine.parallel.owners import keepers
from solvers.jit import Floats

RANKS_A_HOST = 32
WITHIN, BETWEEN = (1e-6, 1 / 8e9), (3e-6, 1 / 5e9)
"""Seconds a message and seconds a byte, within a host and between hosts."""
CALL = 1e-5
"""Python's seconds around a message."""
PART, TICKET = 2e-5, 2e-4
"""Seconds for beginning one more part of divided work, and for drawing a unit from rank 0."""
ACCEPT = 1e-4, 1 / 1e9
"""Seconds, and seconds a byte, for taking another host's survivors into a pool."""


@dataclass
class Repeated:
    seconds: float


@dataclass
class Message:
    size: int
    gathered: bool
    within_host: bool


@dataclass
class Deal:
    seconds: Floats
    weights: Floats
    """The engine's guess of those, by which it deals."""
    long: bool


@dataclass
class Divided:
    seconds: Floats
    count: int
    grain: int


@dataclass
class Paths:
    seconds: Floats


@dataclass
class Owned:
    seconds: Floats
    bytes: Floats


Event = Repeated | Message | Deal | Divided | Paths | Owned
KINDS = {
    Deal: "solving",
    Paths: "solving",
    Divided: "cuts",
    Owned: "cuts",
    Message: "messages",
    Repeated: "repeated",
}


def _draw(free: Floats, ranks: Sequence[int], seconds: Iterable[float]) -> None:
    """Each unit goes to the rank that is free first."""
    heap = sorted(zip(free[ranks].tolist(), ranks, strict=True))
    for unit in seconds:
        time, rank = heap[0]
        free[rank] = time + unit
        heapq.heapreplace(heap, (time + unit, rank))


class Cluster:
    def __init__(self, size: int) -> None:
        self._all = list(range(size))
        self._hosts = [self._all[k : k + RANKS_A_HOST] for k in range(0, size, RANKS_A_HOST)]
        self._seats, self._free = seats(self._hosts), np.zeros(size)
        self._unsent: Owned | None = None
        self.spent = dict.fromkeys([*KINDS.values(), "waiting"], 0.0)
        """Seconds of the average rank."""

    def _deal(self, seconds: Floats, weights: Floats, long: bool) -> None:
        order, host = plan(weights, self._seats, long and len(self._hosts) > 1)
        for number, ranks in enumerate(self._hosts):
            _draw(self._free, ranks, seconds[order[host == number]].tolist())
        _draw(self._free, self._all, (seconds[order[host < 0]] + TICKET).tolist())

    def _meet(self, groups: Sequence[Sequence[int]]) -> None:
        before = self._free.mean()
        for ranks in groups:
            self._free[ranks] = self._free[ranks].max()
        self.spent["waiting"] += self._free.mean() - before

    def _message(self, message: Message) -> None:
        """A barrier, and an all-reduce by halving and doubling, within hosts and between them."""
        if message.within_host and self._unsent:
            self._accept(self._unsent)
        self._meet(self._hosts if message.within_host else [self._all])
        levels = [(len(self._hosts[0]), WITHIN), (len(self._hosts), BETWEEN)]
        size = message.size * (len(self._all) if message.gathered else 1)
        for members, (latency, per_byte) in levels[: 1 if message.within_host else 2]:
            self._free += 3 * math.log2(members) * latency + 2 * (1 - 1 / members) * size * per_byte
        self._free += CALL

    def _own(self, owned: Owned) -> None:
        self._meet(self._hosts)
        for task, (seconds, size) in enumerate(zip(owned.seconds, owned.bytes, strict=True)):
            owner, *others = keepers(self._hosts, task)
            self._free[owner] += seconds + len(others) * (CALL + size * BETWEEN[1])
        self._unsent = owned if len(self._hosts) > 1 else None

    def _accept(self, owned: Owned) -> None:
        sent, self._unsent = self._free.copy(), None
        for task, size in enumerate(owned.bytes):
            owner, *others = keepers(self._hosts, task)
            waits = np.maximum(sent[owner] - self._free[others], 0.0)
            self.spent["waiting"] += waits.sum() / len(self._all)
            self._free[others] += waits + ACCEPT[0] + size * ACCEPT[1]

    def _play(self, event: Event) -> None:
        match event:
            case Repeated():
                self._free += event.seconds
            case Message():
                self._message(event)
            case Deal():
                self._deal(event.seconds, event.weights, event.long)
            case Divided():
                sizes = np.diff(even_parts(event.count, len(self._all), event.grain))
                seconds = event.seconds[0] * sizes / max(event.count, 1) + PART
                self._deal(seconds, np.ones(len(sizes)), long=False)
            case Paths():
                ends = shrinking_parts(len(event.seconds), len(self._all))
                self._deal(np.add.reduceat(event.seconds, ends[:-1]), np.diff(ends), long=True)
            case Owned():
                self._own(event)

    def replay(self, events: Iterable[Event]) -> float:
        """The seconds until all ranks are done."""
        for event in events:
            before = self._free.mean() - self.spent["waiting"]
            self._play(event)
            self.spent[KINDS[type(event)]] += self._free.mean() - self.spent["waiting"] - before
        self._meet([self._all])
        return float(self._free[0])


def on_one_rank(events: Sequence[Event]) -> tuple[float, float]:
    """The seconds of all the work, and of the part that every rank repeats."""
    work = sum(float(np.sum(e.seconds)) for e in events if not isinstance(e, Message))
    return work, sum(event.seconds for event in events if isinstance(event, Repeated))
