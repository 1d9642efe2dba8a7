"""Cuts that are offered to pools, and the ranks that select from them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from sddp.engine.checked_risk import CheckedMeasure
from sddp.engine.cuts.weighing import Weighing
from sddp.engine.parallel.owners import owning
from sddp.engine.parallel.ranks import Ranks
from solvers.jit import Floats

if TYPE_CHECKING:
    from sddp.engine.cuts.pool import CutPool

_WORTH_DIVIDING = 100_000
"""Products in the weighing of a step's cuts."""


def weigh_on_ranks(
    ranks: Ranks,
    weighing: Weighing,
    shape: tuple[int, int],
    planes: Callable[[slice], tuple[Floats, Floats]],
    grain: int = 1,
) -> tuple[Floats, Floats]:
    """As `Weighing.cuts`, for states of this shape. The ranks share them, and `planes` gives those
    of some states' items."""
    (count, dimension), size = shape, shape[0] * weighing.parents
    buffer = np.zeros(size * (1 + dimension))
    cut = buffer[:size].reshape(count, weighing.parents)
    slope = buffer[size:].reshape(count, weighing.parents, dimension)

    def divide() -> None:
        with ranks.clock.cuts:
            ranks.divide(
                count, lambda own: weighing.write(*planes(own), cut[own], slope[own]), grain
            )

    # A user's risk measure may be refused at the costs of one rank alone.
    if weighing.measures and isinstance(weighing.measures[0], CheckedMeasure):
        ranks.each(divide)
    else:
        divide()
    ranks.merge(buffer)
    return cut, slope


def weighed(
    ranks: Ranks, weighing: Weighing, heights: Floats, slopes: Floats
) -> tuple[Floats, Floats]:
    """As `Weighing.cuts`. The ranks share the work if it is more than the messages would be."""
    if ranks.size == 1 or np.size(slopes) * weighing.parents < _WORTH_DIVIDING:
        return weighing.cuts(heights, slopes)

    def planes(own: slice) -> tuple[Floats, Floats]:
        items = slice(own.start * weighing.items, own.stop * weighing.items)
        return np.array(heights[items], float), np.array(slopes[items], float, order="C")

    shape = len(heights) // weighing.items, slopes.shape[1]
    return weigh_on_ranks(ranks, weighing, shape, planes)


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

    def take(self, ranks: Ranks) -> None:
        with selecting(ranks, [self]):
            pass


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
