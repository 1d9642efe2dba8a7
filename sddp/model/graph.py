"""The model: a chain of stages, with Markov transitions between their nodes."""

from collections.abc import Iterator, Sequence, Sized
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sddp.errors import InputError
from sddp.model.beliefs import with_beliefs
from sddp.model.compiler import compile_stage
from sddp.model.expression import numbers
from sddp.model.linking import check_future_bound, link
from sddp.model.objective_states import WEIGHTS, ObjectiveStates
from sddp.model.problem import Problem, state_vector
from sddp.model.samples import first_sample
from sddp.model.sampling import REPLICATIONS, Sampling
from sddp.model.stage import Stage, check_distribution
from solvers.jit import Floats


def _transitions(stages: int, given: Sequence[ArrayLike] | None, back: int | None) -> list[Floats]:
    targets = [*range(1, stages + 1), *([back] if back else [])]
    if given is None:
        return [np.ones((1, 1))] * len(targets)
    if not isinstance(given, Sized):
        raise InputError(f"the transitions are a list of matrices, not {given!r:.40}")
    if len(given) != len(targets):
        wanted = "one transition matrix more" if back else "as many transition matrices"
        raise InputError(f"{stages} stages need {wanted}, not {len(given)}")
    matrices, nodes = [], 1
    for number, rows in zip(targets, given, strict=True):
        matrix, place = np.atleast_2d(numbers(rows)), f"the transitions into stage {number}"
        if matrix.ndim != 2 or len(matrix) != nodes:
            raise InputError(f"{place} need {nodes} row(s), one for each node that they leave")
        check_distribution(matrix, place)
        matrices.append(matrix / matrix.sum(axis=1, keepdims=True))
        nodes = matrix.shape[1]
    if back and nodes != (wanted_nodes := matrices[back - 1].shape[1]):
        raise InputError(f"the transitions back to stage {back} need {wanted_nodes} column(s)")
    return matrices


class Model:
    """A multistage stochastic program with so many `stages`, whose `sense` is "min" or "max".

    Iterate over it to write each `Stage`. It also has a length, and `model[0]` is the first stage.

    `transitions[t][i][j]` is the probability of going from node i of the stage before to node j
    of stage t; the first matrix has one row. Each stage's money counts `discount` times as much
    as that of the stage before. `future_bound` bounds the future cost from below, or the future
    profit from above. Only a cycle whose stages have no bound of their own needs it.

    With `repeat_from`, that stage follows the last one, for ever, and a last transition matrix
    leads back. Without a discount, the objective is then the long-run mean of one lap.

    With `beliefs`, the nodes are hidden. The policy sees only the outcomes, and keeps at most so
    many beliefs about the nodes in a stage.

    Where `Stage.independent` has a distribution, or more combinations than a given `sample`, the
    stage has a sample of so many outcomes: unless given 1024, or 64 with over two stages. They are
    Sobol points if that is a power of two, and else a Latin hypercube. `run` bounds the true
    optimum from so many `replications`. All other functions see the first sample alone.
    """

    def __init__(
        self,
        stages: int,
        *,
        sense: str = "min",
        transitions: Sequence[ArrayLike] | None = None,
        discount: float = 1.0,
        future_bound: float | None = None,
        repeat_from: int | None = None,
        sample: int | None = None,
        replications: int = REPLICATIONS,
        sample_seed: int = 0,
        beliefs: int | None = None,
    ) -> None:
        if not isinstance(stages, int | np.integer) or stages < 1:
            raise InputError(f"a model needs a whole number of stages, 1 or more, not {stages!r}")
        if sense not in ("min", "max"):
            raise InputError(f"the sense must be 'min' or 'max', not {sense!r}")
        if not (isinstance(discount, int | float | np.number) and 0 < discount <= 1):
            raise InputError(f"the discount factor must be above 0 and at most 1, not {discount!r}")
        check_future_bound(future_bound)
        if repeat_from is not None and repeat_from not in range(1, stages + 1):
            raise InputError(f"repeat_from must be a stage, 1 to {stages}, not {repeat_from!r}")
        if beliefs is not None and not (isinstance(beliefs, int | np.integer) and beliefs > 0):
            raise InputError(f"beliefs must be a whole number, 1 or more, not {beliefs!r}")
        self._beliefs = beliefs
        self.sense, self.discount, self.future_bound = sense, discount, future_bound
        self.repeat_from = repeat_from and int(repeat_from)
        self._transitions = _transitions(stages, transitions, self.repeat_from)
        self._sampling = Sampling.of(stages, sample, replications, sample_seed)
        self._stages = [
            Stage(t + 1, self._transitions[t].shape[1], self._sampling) for t in range(stages)
        ]

    def __repr__(self) -> str:
        return f"Model({len(self)}, sense={self.sense!r})"

    def __len__(self) -> int:
        return len(self._stages)

    def __iter__(self) -> Iterator[Stage]:
        return iter(self._stages)

    def __getitem__(self, index: int) -> Stage:
        return self._stages[index]

    def _check_states(self) -> None:
        first = self._stages[0].draft.states
        for stage in self._stages[1:]:
            for name in sorted(first.keys() ^ stage.draft.states.keys()):
                has, lacks = (1, stage.number) if name in first else (stage.number, 1)
                raise InputError(f"stage {has} has the state '{name}', but stage {lacks} does not")
            for name, state in stage.draft.states.items():
                if state.layout != first[name].layout:
                    cause = "its shape, or the grid of its binary expansion, differs from stage 1"
                    raise stage.draft.error(name, cause)

    def _initial(self) -> Floats:
        first, values = self._stages[0], {}
        for name, state in first.draft.states.items():
            if state.initial is None:
                raise first.draft.error(name, "the state needs an initial value")
            lower = np.min([stage.draft.states[name].lower for stage in self], axis=0)
            upper = np.max([stage.draft.states[name].upper for stage in self], axis=0)
            for k in np.flatnonzero((state.initial < lower) | (state.initial > upper)):
                value, low, high = (np.ravel(array)[k] for array in (state.initial, lower, upper))
                raise first.draft.error(
                    name, f"the initial value {value:g} is outside [{low:g}, {high:g}]"
                )
            values[name] = state.initial
        return state_vector([state.layout for state in first.draft.states.values()], values)

    def compile(self) -> Problem:
        self._check_states()
        initial, written, prices = self._initial(), self._stages, None
        if any(stage.draft.prices for stage in written):
            if self.repeat_from or self.future_bound is not None:
                raise InputError("objective states take neither repeat_from nor a future_bound")
            prices = ObjectiveStates(written, self.discount)
            written = prices.stages
            initial = np.append(initial, np.zeros(written[0].draft.states[WEIGHTS].layout.size))
        order = list(written[0].draft.states)
        sign = 1.0 if self.sense == "min" else -1.0
        stages = [
            compile_stage(stage, order, transition, sign, self.discount)
            for stage, transition in zip(written, self._transitions, strict=False)
        ]
        if self.repeat_from:
            back = self.repeat_from - 1, self._transitions[-1]
            stages[-1] = replace(stages[-1], way_back=back)
        sampled = [t for t, stage in enumerate(self._stages) if stage.draft.sampled]
        average = bool(self.repeat_from) and self.discount == 1
        problem = link(stages, initial, self.sense, self.future_bound, average)
        problem = prices.applied_to(problem) if prices else problem
        problem = first_sample(problem, self._sampling, sampled)
        return with_beliefs(problem, self._beliefs) if self._beliefs else problem


def compiled(model: Model | Problem) -> Problem:
    if not isinstance(model, Model | Problem):
        raise InputError(
            f"expected a Model or a Problem, not the {type(model).__name__} {model!r:.60}. "
            "A case gives one by load_case(...).model(), and a problem file by load_problem(...)"
        )
    return model if isinstance(model, Problem) else model.compile()
