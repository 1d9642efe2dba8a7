"""The errors that a user can act on."""

import difflib
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A model, case, file or setting is wrong. The message names the place and the cause.

    A command then exits with status 2.
    """


class SolveError(RuntimeError):
    """A stage problem has no optimum, or no solver found it. A command then exits with status 3."""

    def __init__(self, message: str, subproblem: str = "") -> None:
        super().__init__(message)
        self.subproblem = subproblem
        """The stage problem in MPS format."""
        self.policy: Any = None
        """In training, the policy with every cut made before the failure."""

    def __reduce__(self) -> Any:
        return type(self), (str(self), self.subproblem)


class Stranded(SolveError):
    """A policy led to a stage without an optimum, which more cuts may mend."""


class Interrupted(Exception):
    """A signal stopped a run, after its checkpoint or its best schedule was written.

    A command then exits with status 75.
    """


def suggest(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown name: the nearest known one, or a list of them."""
    by_lower = {name.lower(): name for name in known}
    if near := difflib.get_close_matches(word.lower(), by_lower, n=1):
        return f"Did you mean '{by_lower[near[0]]}'?"
    names = [f"'{name}'" for name in by_lower.values()]
    if not names:
        return "There are none."
    return f"Choose from {', '.join(names[:12])}{', ...' if len(names) > 12 else ''}."
