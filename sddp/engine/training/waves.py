"""A backward pass whose trial states go in waves, each a stage and a half behind the one before.

A wave takes two rounds for a stage. In the first its problems are solved, and in the second the
owners select among its recycled cuts. With a lag of three rounds, half of the waves solve while
the others select, so the ranks do not stand idle while an owner works. No wave then reads a pool
that another writes. A wave has the cuts of those before it, and lacks those of the later ones.

A round begins with the selection that the last one left, which is never interrupted. So the
number of rounds that are done says all that a resumed pass must know.
"""

from collections.abc import Callable, Sequence

from sddp.engine.cuts.offers import Offer, selecting
from sddp.engine.families import Family
from sddp.engine.stages import Stages
from sddp.engine.subproblems import Subproblems
from sddp.engine.training.trials import Trials
from sddp.model.problem import Edge

_ROUNDS_A_STAGE, _LAG = 2, 3


def _wave(trials: Trials, own: slice) -> Trials:
    return Trials(
        [states[own] for states in trials.states],
        None if trials.nodes is None else trials.nodes[:, own],
        [states[own] for states in trials.recycled],
    )


class Waves:
    """`children` and `step` are those of the backward pass."""

    def __init__(
        self,
        stages: Stages,
        count: int,
        children: Callable[[Edge, int, Trials], Subproblems],
        step: Callable[..., None],
    ) -> None:
        self._stages, self._count, self._children, self._step = stages, count, children, step

    def _due(self, waves: list[Trials], number: int) -> list[tuple[Subproblems, int, Trials]]:
        """What is solved in a round: the children, the stage, and the wave."""
        due, last = [], len(waves[0].states)
        for k, wave in enumerate(waves):
            done, selects = divmod(number - _LAG * k, _ROUNDS_A_STAGE)
            t = last - done
            if not selects and 0 < t <= last and len(wave.states[t - 1]):
                due.append((self._children(self._stages.problem.edges[t], t, wave), t, wave))
        return due

    def run(self, trials: Trials, families: Sequence[Family]) -> None:
        stages, ranks, offers = self._stages, self._stages.ranks, list[Offer]()
        waves = [_wave(trials, slice(k, None, self._count)) for k in range(self._count)]
        rounds = _ROUNDS_A_STAGE * len(trials.states) + _LAG * (self._count - 1)
        for number in range(trials.done, rounds):
            due = self._due(waves, number)
            # Another family may have no use for the LP relaxations.
            ahead = [children for children, _, _ in due if families[0].name == "benders"]
            with selecting(ranks, offers):
                ranks.solve(*((each.solver.solver, each.relaxed_batch()) for each in ahead))
            ranks.check_interrupt()
            offers, batches = [], [each.layout.relaxed[0] for each in ahead]
            # Only a solve can be interrupted, and then the cuts of the round must be taken back.
            more_solves = len(families) > 1 or not ahead or bool(stages.policy.training.multi_cuts)
            more_solves = more_solves or any(batch.status.any() for batch in batches)
            with stages.undo.step(stages.policy.training):
                for children, t, wave in due:
                    if len(due) > 1 and more_solves:
                        stages.keep_pools(children.edge.parent)
                    children.solver.solved_ahead = children.layout.relaxed[0] if ahead else None
                    self._step(children, t, wave, families, offers)
            trials.done += 1
