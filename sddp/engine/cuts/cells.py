"""A stage's cuts that hold in one cell of its states, with what training remembers of them."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from solvers.cells import Cells, cut_height, own_highest, undivided
from solvers.jit import Floats, Ints, entry
from solvers.simd import for_kernel

_NEW = 1e-9
CONVEX_PART = (
    "The policy also has cuts in cells, which are not linear. Only its convex part is used."
)


@entry
def _highest_in(
    cells: Cells, nodes: Ints, inside: Ints, states: Floats, heights: Floats, cuts: Ints
) -> None:
    for k in range(len(states)):
        cell, state = inside[k], for_kernel(states[k])
        while cell > 0:
            cut = own_highest(cells, nodes[k], cell, state, heights[k])
            if cut >= 0:
                heights[k], cuts[k] = cut_height(cells, cut, state), cut
            cell = cells.parent[cell]


@dataclass(frozen=True, eq=False)
class CellCuts:
    """It never changes, so a step is undone by putting the old one back. The cuts are in the order
    of `cells`, which describes `splits` and `owners`."""

    nodes: int
    splits: Floats
    owners: Ints
    cuts: Floats
    trial_states: Floats
    looseness: Floats
    """By cell: about how far below the next stage's optimum its cuts have ended."""
    best_gain: Floats
    """By cell: the most that one of its cuts has lifted the future."""
    lacking: float = 0.0
    """How far below the next stage's optimum the future was at the last trial states, as a mean."""
    by_item: "CellCuts | None" = None
    """With multi-cuts: the planes of each node and outcome that follows, in the same cells."""

    @classmethod
    def empty(cls, nodes: int, dimension: int) -> "CellCuts":
        cuts, states = np.zeros((0, dimension + 1)), np.zeros((0, dimension))
        return cls(nodes, np.zeros((0, 3)), np.zeros(0, np.int32), cuts, states, *np.zeros((2, 1)))

    def __reduce__(self) -> tuple[Any, ...]:
        """Without `cells`, which holds addresses."""
        return CellCuts, tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def cells(self) -> Cells:
        if not len(self.splits) and not len(self.cuts):
            return undivided(self.nodes, self.trial_states.shape[1])
        return Cells.of(self.nodes, self.splits, self.owners, self.cuts)

    def heights(self, node: int, states: Floats) -> Floats:
        """By state: the highest cut of its leaf and the cells above that, or -inf."""
        return self.cells.evaluate(np.full(len(states), node, np.int32), states)[0]

    def rise_above(self, states: Floats, weights: Floats, costs: Floats, first_node: int) -> bool:
        """As `CutPool.rises_above`."""
        rows = costs.reshape(len(states), weights.shape[1])
        for node, own in enumerate(weights, first_node):
            with np.errstate(invalid="ignore"):
                mean = (rows[:, own > 0] * own[own > 0]).sum(axis=1)
                if (self.heights(node, states) > mean + 1e-7 * np.abs(mean)).any():
                    return True
        return False

    def highest_in(self, nodes: Ints, cells: Ints, states: Floats) -> tuple[Floats, Ints]:
        """By state: the height and the number of the highest cut that holds in the whole of its
        cell, or -inf and -1."""
        heights, cuts = np.full(len(states), -inf), np.full(len(states), -1, np.int32)
        nodes, cells = np.array([nodes, cells], np.int32)
        _highest_in(self.cells, nodes, cells, np.array(states, order="C"), heights, cuts)
        return heights, cuts

    def with_splits(self, splits: Floats) -> "CellCuts":
        more = np.zeros(2 * len(splits))
        return replace(
            self,
            splits=np.vstack([self.splits, splits]),
            looseness=np.append(self.looseness, more),
            best_gain=np.append(self.best_gain, more),
            by_item=self.by_item and self.by_item.with_splits(splits),
        )

    def for_items(self, items: int) -> "CellCuts":
        """`by_item`, or an empty one."""
        if self.by_item and self.by_item.nodes == items:
            return self.by_item
        return CellCuts.empty(items, self.trial_states.shape[1]).with_splits(self.splits)

    def with_cuts(
        self, nodes: Ints, cells: Ints, states: Floats, heights: Floats, slopes: Floats
    ) -> "CellCuts":
        """With those of these cuts that are the highest in their cell at their trial states."""
        old = self.highest_in(nodes, cells, states)[0]
        new = (heights > old + _NEW * np.abs(heights)) & (cells > 0)
        if not new.any():
            return self
        cuts = np.column_stack([slopes, heights - (slopes * states).sum(axis=1)])[new]
        owners = np.append(self.owners, (cells * self.nodes + nodes)[new]).astype(np.int32)
        order = np.argsort(owners, kind="stable")
        return replace(
            self,
            owners=owners[order],
            cuts=np.vstack([self.cuts, cuts])[order],
            trial_states=np.vstack([self.trial_states, states[new]])[order],
        )

    def arrays(self) -> dict[str, Any]:
        cell, node = np.divmod(self.owners, self.nodes)
        split, axis = self.splits[:, :2].T.astype(np.int32)
        return {
            "split_cell": split,
            "split_state": axis,
            "split_at": self.splits[:, 2],
            "cell": cell,
            "node": node,
            "slope": self.cuts[:, :-1],
            "intercept": self.cuts[:, -1],
            "trial_state": self.trial_states,
            "looseness": self.looseness,
            "best_gain": self.best_gain,
            "lacking": self.lacking,
            "nodes": self.nodes,
            "by_item": self.by_item and self.by_item.arrays(),
        }

    @classmethod
    def restore(cls, arrays: dict[str, Any], nodes: int, dimension: int) -> "CellCuts":
        """Raises ValueError unless the arrays fit together."""
        splits = np.column_stack([arrays["split_" + name] for name in ("cell", "state", "at")])
        node, states = arrays["node"], arrays["trial_state"]
        owners = (arrays["cell"] * nodes + node).astype(np.int32)
        cuts = np.column_stack([arrays["slope"], arrays["intercept"]])
        notes, items = (arrays["looseness"], arrays["best_gain"]), arrays.get("by_item")
        lacking = float(arrays["lacking"])
        by_item = items and cls.restore(items, int(items["nodes"]), dimension)
        restored = cls(nodes, splits.astype(float), owners, cuts, states, *notes, lacking, by_item)
        if by_item and not np.array_equal(by_item.splits, restored.splits):
            raise ValueError("its multi-cuts have other cells than its cuts")
        shapes = states.shape == arrays["slope"].shape == (len(owners), dimension)
        in_order = (np.diff(owners) >= 0).all() and ((node >= 0) & (node < nodes)).all()
        if not (shapes and in_order and np.shape(notes) == (2, restored.cells.count)):
            raise ValueError("the cells of a cut pool do not fit it")
        return restored
