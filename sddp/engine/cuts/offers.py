"""Cuts that are offered to pools, and the ranks that select from them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from sddp.engine.parallel.owners import owning
from sddp.engine.parallel.ranks import Ranks
from solvers.jit import Floats

if TYPE_CHECKING:
    from sddp.engine.cuts.pool import CutPool


@dataclass(eq=False)
class Offer:
    """Cuts for a pool to select from, with the arguments of `CutPool.add`."""

    pool: "CutPool"
    states: Floats
    heights: Floats
    slopes: Floats
    above_average: bool = False
    first_node: int = 0
    gains: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.gains = np.zeros(self.heights.shape)


@contextmanager
def selecting(ranks: Ranks, offers: Sequence[Offer]) -> Iterator[None]:
    """Add the offers' cuts to their pools, which must differ. Each node has an owner that selects
    its cuts, and meanwhile the other ranks go on with the body, which must not use those pools."""
    if not offers:
        yield
        return
    for offer in offers:
        offer.pool.share(ranks)
    if ranks.size == 1:
        with ranks.clock.cuts:
            for offer in offers:
                offer.pool.select(offer, 0, offer.heights.shape[1])
        yield
        return
    columns = [(offer, k) for offer in offers for k in range(offer.heights.shape[1])]

    def select(task: int) -> object:
        offer, k = columns[task]
        before = int(offer.pool.counts[offer.first_node + k])
        offer.pool.select(offer, k, k + 1)
        return offer.pool.news(offer.first_node + k, before) if len(ranks.hosts) > 1 else None

    def accept(task: int, news: object) -> None:
        offer, k = columns[task]
        offer.pool.accept(offer.first_node + k, news)

    with ranks.clock.cuts:
        for offer in offers:
            offer.pool.reserve(int(offer.pool.counts.max()) + len(offer.states))
    with owning(ranks, len(columns), select, accept):
        yield
