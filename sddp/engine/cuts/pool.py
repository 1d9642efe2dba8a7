"""A stage's cuts, one pool for each node.

The ranks of a host can share one copy. Whatever changes it must then be called by all ranks.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from copy import copy
from typing import Any

import numpy as np

from sddp.engine.cuts import selection
from sddp.engine.cuts.cells import CellCuts
from sddp.engine.cuts.offers import Offer, selecting
from sddp.engine.cuts.selection import Selection
from sddp.engine.parallel.ranks import Ranks
from solvers.jit import Floats, Ints, Struct
from solvers.planes import Planes
from solvers.simd import WORD

ROUND = 64
"""Room is made for so many cuts at a time, as most of those that are offered are not kept."""
_AMPLE_CUTS, _AMPLE_BYTES = 3000, 2**22
_BY_NODE = "count", "selected", "usual"
_BY_CUT = "data", "number", "place", "trial", "height", "owner", "votes"
_ORDER = "number", "place", "height", "owner", "votes"
"""What new cuts change of the old ones, apart from where their planes lie."""
_ALONE = Ranks()


def _room_for(cuts: int) -> int:
    # Not a power of two: rows that far apart would share cache sets.
    return (cuts + 15) // 16 * 16 + 8


class CutPool:
    def __init__(self, nodes: int, dimension: int, floor: float) -> None:
        self.nodes, self.dimension, self.floor = nodes, dimension, floor
        self.planes = Planes.empty(nodes, dimension)
        size = nodes * self.planes.capacity
        self._selection = Selection(
            planes=self.planes,
            usual=np.zeros(nodes),
            trial=np.zeros(size * dimension),
            height=np.zeros(size),
            **{name: np.zeros(size, np.int32) for name in ("owner", "votes")},
            **{name: np.zeros(dimension + 1) for name in ("cut", "state")},
            scan=np.zeros(self.planes.capacity + WORD),
            beaten=np.zeros(self.planes.capacity, np.int32),
        )
        self._ranks, self._cell_cuts = _ALONE, CellCuts.empty(nodes, dimension)
        self.origins: list[list[Floats]] = [[] for _ in range(nodes)]
        """By node and feasibility cut: the infeasible stage, node, outcome and state, or -1."""

    @property
    def cell_cuts(self) -> CellCuts:
        """Those that hold in one cell. Every rank has its own copy. Elsewhere in this class a cut
        is a linear one, unless it says otherwise."""
        return self._cell_cuts

    @cell_cuts.setter
    def cell_cuts(self, cuts: CellCuts) -> None:
        self._cell_cuts, self.planes.cells = cuts, cuts.cells

    @property
    def has_cells(self) -> bool:
        return self.planes.cells.cut_count > 0

    def _holder(self, name: str) -> Struct:
        return self.planes if name in Planes.__annotations__ else self._selection

    def _array(self, name: str) -> np.ndarray:
        return getattr(self._holder(name), name)

    def _allow_writes(self, allowed: bool) -> None:
        """In a shared pool, a write that every rank made by itself would be made many times."""
        if self._ranks.host.size > 1:
            for name in (*_BY_NODE, *_BY_CUT):
                self._array(name).flags.writeable = allowed

    @contextmanager
    def _writing(self) -> Iterator[bool]:
        """Whether this rank makes the change to its host's copy. Nobody reads meanwhile."""
        host = self._ranks.host
        host.channel.meet()
        self._allow_writes(True)
        yield host.rank == 0
        self._allow_writes(False)
        host.channel.meet()

    def _move(self, capacity: int, nodes: slice) -> None:
        """To new arrays. This rank brings along the cuts of these nodes."""
        old, host = {name: self._array(name) for name in (*_BY_NODE, *_BY_CUT)}, self._ranks.host
        before, used = self.planes.capacity, int(self.counts.max(initial=0))
        shapes = [(self.nodes, old[name].dtype) for name in _BY_NODE]
        shapes += [(len(old[name]) // before * capacity, old[name].dtype) for name in _BY_CUT]
        for name, new in zip(old, host.zeros(shapes), strict=True):
            if name in _BY_NODE:
                new[nodes] = old[name][nodes]
            else:
                rows = self.nodes, len(new) // (self.nodes * capacity)
                cuts = old[name].reshape(*rows, before)[nodes, :, :used]
                new.reshape(*rows, capacity)[nodes, :, :used] = cuts
            setattr(self._holder(name), name, new)
        self.planes.capacity = capacity
        self._selection.scan = np.zeros(capacity + WORD)
        self._selection.beaten = np.zeros(capacity, np.int32)
        self._allow_writes(False)
        host.channel.meet()

    def share(self, ranks: Ranks) -> None:
        """From now on each host has one copy of the cuts, which is that of its first rank."""
        if ranks.size == 1 or ranks is self._ranks:
            return
        self._ranks, host = ranks, ranks.host
        if host.size == 1:
            return
        used = int(self.counts.max(initial=0))
        feasibility = [self.planes.feasibility_cuts_of(node) for node in range(self.nodes)]
        used, feasibility, self.origins = host.channel.broadcast((used, feasibility, self.origins))
        # All ranks must meet to make more room.
        ample = min(_AMPLE_BYTES // (16 * self.nodes * (self.dimension + 2)), _AMPLE_CUTS)
        used = max(used, ample) if host.pays_by_use else used
        self._move(_room_for(used), slice(0, 0 if host.rank else self.nodes))
        self.cell_cuts = host.channel.broadcast(self.cell_cuts)
        self.planes.feasibility_count[:] = 0
        for node, cuts in enumerate(feasibility):
            for cut in cuts:
                self.planes.add_feasibility_cut(node, cut)

    def reserve(self, size: int) -> None:
        """Make room for so many cuts a node."""
        if size <= self.planes.capacity:
            return
        host = self._ranks.host
        wanted = size * 3 // 2 if host.pays_by_use else max(size, self.planes.capacity * 5 // 4)
        self._move(_room_for(wanted), slice(host.rank, None, host.size))

    def select(self, offer: Offer, first_column: int, end_column: int) -> None:
        """Add some columns of an offer, on this rank. Several ranks must have made room before."""
        o, largest = offer, 0 if self._ranks.size > 1 else int(self.counts.max())
        step = ROUND if self._ranks.size == 1 else max(len(o.states), 1)
        for first in range(0, len(o.states), step):
            end = min(first + step, len(o.states))
            self.reserve(largest + end - first)
            where = first, end, o.first_node, first_column, end_column
            cuts = self._selection, o.states, o.heights, o.slopes
            largest = max(largest, selection.add_all(*cuts, *where, o.above_average, o.gains))

    def add(
        self,
        states: Floats,
        heights: Floats,
        slopes: Floats,
        above_average: bool = False,
        first_node: int = 0,
    ) -> Floats:
        """Add the cuts with these heights and slopes at the trial states, by trial and node.

        Returns how far each one lifts its pool there. One that does not, or whose height is not
        finite, is left out. If `above_average`, so is one that gains less than those before it
        did on average.
        """
        offer = Offer(self, states, heights, slopes, above_average, first_node)
        if self._ranks.size == 1:
            self.select(offer, 0, heights.shape[1])
        else:
            with selecting(self._ranks, [offer]):
                self._ranks.merge(offer.gains)
        return offer.gains

    def news(self, node: int, before: int) -> dict[str, np.ndarray] | None:
        """What another host needs of a node that had so many cuts: the new ones, and the order."""
        if self.counts[node] == before:
            return None
        news = {name: self._by_number(self._array(name), node)[0] for name in _ORDER}
        news["data"] = self.planes.by_place(node)[:, news["place"][before:]]
        news["trial"] = self._by_number(self._selection.trial, node)[:, before:]
        return news

    def accept(self, node: int, news: Any) -> None:
        """Bring a node up to date with the `news` of another host, on this rank."""
        if news is None:
            return
        before, number = int(self.counts[node]), news["number"]
        old_place = np.arange(len(number))
        old_place[:before] = self._by_number(self.planes.place, node)[0]
        self._allow_writes(True)
        self.counts[node], self.planes.selected[node] = len(number), np.count_nonzero(news["votes"])
        data, source = self.planes.by_place(node), old_place[number]
        data[:, before:] = news["data"]
        moved = np.flatnonzero(source != np.arange(len(number)))
        data[:, moved] = data[:, source[moved]]
        self._by_number(self._selection.trial, node)[:, before:] = news["trial"]
        for name in _ORDER:
            self._by_number(self._array(name), node)[0] = news[name]
        self._allow_writes(False)

    def rises_above(self, states: Floats, weights: Floats, costs: Floats, first_node: int) -> bool:
        """Whether any kind of cut is clearly above a weighted sum of costs at one of the states.
        `weights` is by node, from `first_node` on, and item. `costs` is by state and item."""
        costs = np.ascontiguousarray(costs)
        if self.has_cells and self.cell_cuts.rise_above(states, weights, costs, first_node):
            return True
        return selection.rises_above(self._selection, states, weights, costs, first_node)

    def snapshot(self) -> Callable[[], None]:
        """A function that puts the pool back as it is now."""
        planes, origins, used = self.planes, [list(own) for own in self.origins], self.counts.max()
        names = "feasibility_capacity", "feasibility_count", "feasibility_cuts"
        feasibility = {name: copy(getattr(planes, name)) for name in names}

        def parts() -> list[np.ndarray]:
            by_cut = [self._array(name).reshape(-1, planes.capacity)[:, :used] for name in _BY_CUT]
            return [*map(self._array, _BY_NODE), *by_cut]

        saved = [] if self._ranks.host.rank else [part.copy() for part in parts()]

        cell_cuts = self.cell_cuts

        def restore() -> None:
            self.cell_cuts = cell_cuts
            with self._writing():
                for part, values in zip(parts(), saved, strict=False):
                    part[:] = values
            for name, value in feasibility.items():
                setattr(planes, name, value)
            self.origins = origins

        return restore

    def raise_cuts(self, node: int, amounts: Floats) -> None:
        """Add to each cut's intercept. A trial state keeps its owner until a new cut beats that."""
        s, planes = self._selection, self.planes
        with self._writing() as mine:
            if mine:
                planes.by_place(node)[-1] += amounts[self._by_number(planes.number, node)[0]]
                self._by_number(s.height, node)[0] += amounts[self._by_number(s.owner, node)[0]]

    def insert(self, node: int, cut: Floats, state: Floats) -> None:
        """Add a cut from elsewhere. It is kept even if it is not the highest at its own state."""
        self.reserve(int(self.counts[node]) + 1)
        self._selection.cut[:], self._selection.state[:-1] = cut, state
        with self._writing() as mine:
            if mine:
                selection.insert(self._selection, node)

    def add_feasibility_cut(self, node: int, cut: Floats, origin: Floats) -> bool:
        """Add a feasibility cut, unless the node has one as tight with the same slopes."""
        old = self.planes.feasibility_cuts_of(node)
        parallel = np.isclose(old[:, :-1], cut[:-1], rtol=1e-9, atol=0.0).all(axis=1)
        if (old[parallel, -1] >= cut[-1] - 1e-12 * abs(cut[-1])).any():
            return False
        self.planes.add_feasibility_cut(node, cut)
        self.origins[node].append(origin)
        return True

    @property
    def counts(self) -> Ints:
        return self.planes.count

    def _by_number(self, array: np.ndarray, node: int) -> np.ndarray:
        return array.reshape(
            self.nodes, len(array) // (self.nodes * self.planes.capacity), self.planes.capacity
        )[node, :, : self.counts[node]]

    def cuts(self, node: int) -> Floats:
        """By cut, oldest first: the slopes, then the intercept."""
        return self.planes.by_number(node)

    def trial_states(self, node: int) -> Floats:
        return self._by_number(self._selection.trial, node).T.copy()

    def selected(self, node: int) -> np.ndarray:
        return self._by_number(self._selection.votes, node)[0] > 0

    def slope_spread(self) -> Floats:
        """How much each slope varies among the selected cuts of the middle node."""
        node = self.nodes // 2
        slopes = self.planes.by_place(node)[:-1, : self.planes.selected[node]]
        return slopes.std(axis=1) if slopes.size else np.zeros(self.dimension)

    def evaluate(self, node: int, states: Floats) -> tuple[Floats, Floats]:
        """The future cost at each state, and its slope. Of equal cuts, the newest counts."""
        floor = np.append(np.zeros(self.dimension), self.floor)
        planes = np.vstack([self.cuts(node)[::-1], floor])
        heights = np.einsum("pd,kd->pk", states, planes[:, :-1]) + planes[:, -1]
        return heights.max(axis=1), planes[heights.argmax(axis=1), :-1]

    def future(self, node: int, states: Floats) -> Floats:
        """The future cost at each state, with the cuts of its cell too."""
        return np.maximum(self.evaluate(node, states)[0], self.cell_cuts.heights(node, states))

    def beyond_cells(self, states: Floats, gains: Floats) -> Floats:
        """What is left of the gains of new linear cuts, by state and node, above those in cells."""
        if not (self.has_cells and gains.any()):
            return gains
        above = [
            self.evaluate(node, states)[0] - self.cell_cuts.heights(node, states)
            for node in range(self.nodes)
        ]
        return np.fmin(gains, np.column_stack(above).clip(0))

    def arrays(self) -> dict[str, np.ndarray]:
        """All that `restore` needs. The nodes' cuts follow each other."""
        nodes, s = range(self.nodes), self._selection
        cuts = np.concatenate([self.cuts(node) for node in nodes])
        arrays = {"count": self.counts, "slope": cuts[:, :-1], "intercept": cuts[:, -1]}
        arrays["trial_state"] = np.concatenate([self.trial_states(node) for node in nodes])
        for name, array in (("height", s.height), ("owner", s.owner), ("place", self.planes.place)):
            arrays[name] = np.concatenate([self._by_number(array, node)[0] for node in nodes])
        if self.planes.feasibility_count.any():
            arrays["fence_node"] = np.repeat(nodes, self.planes.feasibility_count)
            arrays["fence"] = np.concatenate(
                [self.planes.feasibility_cuts_of(node) for node in nodes]
            )
            arrays["fence_origin"] = np.array([each for own in self.origins for each in own])
        return arrays

    @classmethod
    def restore(cls, arrays: dict[str, np.ndarray], floor: float) -> "CutPool":
        """Raises ValueError unless the arrays fit together, as the kernels check no index."""
        counts, slope = arrays["count"], arrays["slope"]
        lengths = {
            len(array) for name, array in arrays.items() if name[:5] not in ("count", "fence")
        }
        if lengths != {counts.sum()} or counts.min() < 0:
            raise ValueError("the arrays of a cut pool differ in length")
        cuts = np.column_stack([slope, arrays["intercept"]])
        if not np.isfinite(cuts).all():
            raise ValueError("a cut is not finite")
        pool = cls(len(counts), slope.shape[1], floor)
        pool.reserve(int(counts.max()))
        planes, s = pool.planes, pool._selection
        planes.count[:] = counts
        for node, (count, last) in enumerate(zip(counts, np.cumsum(counts), strict=True)):
            part = slice(last - count, last)
            place, owner = arrays["place"][part], arrays["owner"][part]
            votes, number = np.bincount(owner, minlength=count), np.argsort(place)
            planes.selected[node] = selected = np.count_nonzero(votes)
            in_order = len(votes) == count and (place[number] == np.arange(count)).all()
            if not (in_order and votes[number[:selected]].all()):
                raise ValueError("the selection of a cut pool is inconsistent")
            planes.by_place(node)[:] = cuts[part][number].T
            for array, values in (
                (planes.place, place),
                (planes.number, number),
                (s.owner, owner),
                (s.votes, votes),
                (s.height, arrays["height"][part]),
                (s.trial, arrays["trial_state"][part].T),
            ):
                pool._by_number(array, node)[:] = values
        stored = (arrays.get(name, ()) for name in ("fence_node", "fence", "fence_origin"))
        for node, cut, origin in zip(*stored, strict=True):
            if not np.isfinite(cut).all():
                raise ValueError("a feasibility cut is not finite")
            planes.add_feasibility_cut(node, cut)
            pool.origins[node].append(origin)
        return pool
