"""When the more expensive cut families are worth their cost.

Cost is counted in pivots and solves, and never read from the clock. All that the choices rest on is
in `TrainingState`, so they are the same on any ranks and after a resume.
"""

from collections.abc import Sequence

import numpy as np

from sddp.engine.families import Family, choose, is_users
from sddp.engine.families.checked import Checked
from sddp.engine.families.digits import Digits, most_digits, unused_digits
from sddp.engine.policy import PolicyCore
from sddp.engine.settings import Settings
from sddp.engine.training.state import Account
from sddp.engine.training.stopping import is_flat
from sddp.model.problem import Problem

_SETTLED_PATHS = 10
_SETTLED, _STUCK = 1e-3, 1e-9
_SPENT = 0.02
"""Linear cuts have stalled only if they gain less than this share of the bound along a path."""
_GOOD_RATE = 0.02
"""A family with this share of the best gain for its work is used in every step."""
_LONGEST_WAIT = 10
"""Any other is tried again once the rest have done so many times its work, or sooner."""
_CALL = 300
"""The work of asking a family at all."""


def _is_nonconvex(family: Family) -> bool:
    return getattr(family, "nonconvex", False)


class Schedule:
    """ "all" uses every family always. The others use the first alone until the bound settles.

    Then "staged" uses them all. "adaptive" uses each in proportion to its gain for its work, and a
    nonconvex one only once the bound has settled again.
    """

    def __init__(self, problem: Problem, settings: Settings, policy: PolicyCore) -> None:
        self._families = families = choose(settings.cuts, problem)
        self.names = [family.name for family in families]
        self.allows_recycling = self.names[0] == "benders" or not (
            problem.integer or is_users(families[0])
        )
        """Recycled cuts are Benders cuts, so they must stay out of a run that leaves those out."""
        self._name, self._problem, self._policy = settings.cut_schedule, problem, policy
        self._window, self._unsettled = settings.window(_SETTLED_PATHS, least=2), 0
        self._stuck = 1 if problem.trial_paths <= settings.forward_paths else 2
        """A bound that has not moved at all in so many iterations has settled."""
        self._rest = settings.window((settings.stall or Settings.stall) // 2, least=2)
        """One that is stuck so long is half way to a stall, whatever the cuts gain."""
        self._began = policy.iterations
        self._digits = most_digits(problem) * any(type(family) is Digits for family in families)
        self._linear = [f for f in families if f is families[0] or not _is_nonconvex(f)]
        self._rationed = False

    def _settled(self) -> bool:
        """Whether the bound has been nearly flat at any time."""
        bounds = self._policy.bounds
        for last in range(self._unsettled + 1, len(bounds) + 1):
            if is_flat(bounds[max(last - 1 - self._window, 0) : last], self._window, _SETTLED):
                return True
            self._unsettled = last
        return False

    def _refine(self, start: int) -> None:
        """Take the next step towards exact cuts if the bound has settled since the last one, or
        since the iteration `start`. The longer that took, the longer it must have been flat."""
        state, bounds = self._policy.training, self._policy.bounds
        # A pass that is resumed keeps the choice that it began with.
        if state.last_refinement == len(bounds) or (state.trials and state.trials.done):
            return
        since = max(start, state.last_refinement)
        window = max(self._window, (len(bounds) - since) // 4)
        settled = is_flat(bounds[max(since - 1, 0) :], window, _SETTLED)
        settled = settled or is_flat(bounds, self._stuck, _STUCK)
        if state.whole_digits < self._digits:
            if settled:
                unused = unused_digits(self._problem, state.trials) if state.trials else 0
                state.whole_digits = max(state.whole_digits, unused) + 1
        elif self._name == "adaptive" and self._linear != self._families and not state.nonconvex:
            # With many states the bound may rest a while, though linear cuts still gain much.
            lift = sum(account.lift for account in state.accounts.values()) * self._policy.stages
            spent = lift <= _SPENT * abs(bounds[-1]) or is_flat(bounds, self._rest, _STUCK)
            state.nonconvex = settled = (settled and spent) or len(self._linear) == 1
        else:
            return
        if settled:
            state.last_refinement = len(bounds)

    def now(self) -> Sequence[Family]:
        """The families of this iteration. Each step uses the first, and those that are due."""
        policy, at_once = self._policy, len(self._families) == 1 or self._name == "all"
        if not (at_once or self._settled()):
            return self._families[:1]
        self._refine(0 if at_once else self._unsettled + 1)
        if at_once or self._name == "staged":
            return self._families
        self._rationed = not is_flat(policy.bounds, 1, _STUCK)
        return self._families if policy.training.nonconvex else self._linear

    def holds_back(self, families: Sequence[Family]) -> bool:
        """Whether a pass with these families may have missed a cut that a later one would make."""
        coarse = self._policy.training.whole_digits < self._digits
        return coarse or self._rationed or len(families) < len(self._families)

    def is_due(self, family: Family) -> bool:
        account = self._policy.training.accounts.get(family.name)
        return not (self._rationed and account and account.wait > 0)

    def note_step(self, uses: Sequence[tuple[Family, int, float, float]]) -> None:
        """For each family that a backward step used: its trial states, its gain and its work."""
        policy, work = self._policy, {family.name: own + _CALL for family, _, _, own in uses}
        for family, trials, _, _ in uses:
            policy.family_uses[family.name] = policy.family_uses.get(family.name, 0) + trials
            policy.has_trusted_cuts |= isinstance(family, Checked) and family.trusted
        if self._name != "adaptive" or len(self._families) == 1:
            return
        fade, spent = 1 - 1 / max(policy.stages, 2), sum(work.values())
        accounts = {
            name: Account(fade * old.gain, fade * old.work, old.wait - spent, old.lift)
            for name, old in policy.training.accounts.items()
        }
        for family, trials, given, _ in uses:
            gain = given if np.isfinite(given) else 0.0
            old = accounts.get(family.name, Account(0.0, 0.0, 0.0, gain / max(trials, 1)))
            lift = fade * old.lift + (1 - fade) * gain / max(trials, 1)
            accounts[family.name] = Account(
                old.gain + gain, old.work + work[family.name], 0.0, lift
            )
        good = _GOOD_RATE * max(accounts[name].rate for name in work)
        for name, own in work.items():
            rate = accounts[name].rate
            times = min(good / rate - 1, _LONGEST_WAIT) if rate else _LONGEST_WAIT * (good > 0)
            accounts[name] = accounts[name]._replace(wait=own * times)
        policy.training.accounts = accounts

    def warnings(self) -> list[str]:
        """A short run may end before a user's family is reached, and then says nothing of it."""
        ran = self._policy.iterations > self._began
        return [
            f"The cut family '{family.name}' was never used, as cut_schedule '{self._name}' tries "
            "those before it first. With cut_schedule 'all' it is always used."
            for family in self._families[1:]
            if ran and isinstance(family, Checked) and family.name not in self._policy.family_uses
        ]
