"""The linear part of MathOptFormat, in which StochOptFormat states its subproblems."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, TypeGuard

from sddp.files.documents import Json

Term = tuple[str | None, float, tuple[str, ...]]
"""A decision or None, times a number, times some random variables."""
_SIDES = {
    "LessThan": (None, "upper"),
    "GreaterThan": ("lower", None),
    "EqualTo": ("value", "value"),
    "Parameter": ("value", "value"),
    "Interval": ("lower", "upper"),
}
_CONES = {
    "Zeros": (0.0, 0.0),
    "Nonnegatives": (0.0, math.inf),
    "Nonpositives": (-math.inf, 0.0),
    "Reals": (-math.inf, math.inf),
}


def _kind(at: Json) -> str:
    """Before version 0.5 the key was "head"."""
    return at["head" if "head" in at else "type"].text()


@dataclass(slots=True)
class Variable:
    lower: float = -math.inf
    upper: float = math.inf
    integer: bool = False


def _is_number(value: Any) -> TypeGuard[float]:
    return type(value) is float and math.isfinite(value)


def _is_name(value: Any) -> bool:
    return type(value) is str and value.isprintable()


def _plain_variables(given: Any) -> dict[str, Variable]:
    """Empty if anything is wrong with them."""
    if type(given) is not list or not all(type(each) is dict for each in given):
        return {}
    names = [each.get("name") for each in given]
    if not all(map(_is_name, names)) or len(set(names)) < len(names):
        return {}
    return {name: Variable() for name in names}


@dataclass
class Subproblem:
    at: Json
    random: list[str]
    variables: dict[str, Variable] = field(default_factory=dict)
    rows: list[tuple[str, list[Term], float, float]] = field(default_factory=list)
    objective: list[Term] = field(default_factory=list)
    _random: set[str] = field(default_factory=set)
    sense: str = ""
    """Empty if it has no objective."""

    @classmethod
    def read(cls, at: Json, random: Json) -> "Subproblem":
        self = cls(at, [])
        self.variables = _plain_variables(at["variables"].value)
        for variable in () if self.variables else at["variables"]:
            if (name := variable["name"].text()) in self.variables:
                raise variable.error(f"there is a variable '{name}' already")
            self.variables[name] = Variable()
        self.random = list(dict.fromkeys(each.among(self.variables, "variable") for each in random))
        self._random = set(self.random)
        objective = at["objective"]
        if objective["sense"].among(("min", "max", "feasibility"), "sense") != "feasibility":
            self.sense, self.objective = (
                objective["sense"].text(),
                self._scalar(objective["function"]),
            )
        for k, constraint in enumerate(at["constraints"]):
            if not self._add_if_plain(constraint, k):
                name = constraint.get("name", "").text() or f"constraints[{k}]"
                self._constrain(constraint, name)
        return self

    def _plain_terms(self, function: Any) -> list[Term] | None:
        """Of a variable or an affine function with nothing wrong in it. Nearly all of a file is
        that, and a cursor for each number would take most of the time of reading."""
        if type(function) is not dict or "head" in function:
            return None
        known, random, kind = self.variables, self._random, function.get("type")
        if kind == "Variable":
            name = function.get("name")
            is_decision = type(name) is str and name in known and name not in random
            return [(name, 1.0, ())] if is_decision else None
        given, constant = function.get("terms"), function.get("constant")
        if kind != "ScalarAffineFunction" or type(given) is not list or not _is_number(constant):
            return None
        terms: list[Term] = []
        for term in given:
            if type(term) is not dict:
                return None
            name, factor = term.get("variable"), term.get("coefficient")
            if not (type(name) is str and name in known and _is_number(factor)):
                return None
            terms.append((None, factor, (name,)) if name in random else (name, factor, ()))
        terms.append((None, constant, ()))
        return terms

    def _add_if_plain(self, at: Json, k: int) -> bool:
        given = at.value
        within = given.get("set") if type(given) is dict else None
        if type(within) is not dict or "head" in within or type(within.get("type")) is not str:
            return False
        name, (low, high) = given.get("name", ""), _SIDES.get(within["type"], (None, None))
        lower, upper = within.get(low, -math.inf), within.get(high, math.inf)
        has_sides = (
            (low or high) and (not low or _is_number(lower)) and (not high or _is_number(upper))
        )
        terms = self._plain_terms(given.get("function"))
        if not (has_sides and terms and _is_name(name)):
            return False
        self._add(at, name or f"constraints[{k}]", terms, lower, upper)
        return True

    def _term(self, at: Json, coefficient: float, *names: Json) -> Term:
        factors = [name.among(self.variables, "variable") for name in names]
        decisions = [name for name in factors if name not in self._random]
        if len(decisions) > 1 and coefficient:
            raise at.error("a quadratic term of two decisions is not supported")
        # The function is half of x'Qx, and a term off the diagonal stands for two.
        half = 0.5 if len(factors) == 2 and factors[0] == factors[1] else 1.0
        random = tuple(name for name in factors if name in self._random)
        return decisions[0] if decisions else None, half * coefficient, random

    def _affine(self, term: Json) -> Term:
        return self._term(term, term["coefficient"].number(), term["variable"])

    def _quadratic(self, term: Json) -> Term:
        return self._term(
            term, term["coefficient"].number(), term["variable_1"], term["variable_2"]
        )

    def _scalar(self, at: Json) -> list[Term]:
        if plain := self._plain_terms(at.value):
            return plain
        kind = _kind(at)
        if kind in ("Variable", "SingleVariable"):
            return [self._term(at, 1.0, at["name" if kind == "Variable" else "variable"])]
        if kind == "ScalarAffineFunction":
            terms = list(map(self._affine, at["terms"]))
        elif kind == "ScalarQuadraticFunction":
            terms = [
                *map(self._affine, at["affine_terms"]),
                *map(self._quadratic, at["quadratic_terms"]),
            ]
        else:
            raise at.error(f"the function {kind} is not supported here")
        return [*terms, (None, at["constant"].number(), ())]

    def _vector(self, at: Json) -> Iterator[list[Term]]:
        kind = _kind(at)
        if kind == "VectorOfVariables":
            return ([self._term(name, 1.0, name)] for name in at["variables"])
        if kind not in ("VectorAffineFunction", "VectorQuadraticFunction"):
            raise at.error(f"the function {kind} is not supported here")
        rows: list[list[Term]] = [[(None, each.number(), ())] for each in at["constants"]]
        parts = {"affine_terms": self._affine, "quadratic_terms": self._quadratic}
        for key, read in ({"terms": self._affine} if "Affine" in kind else parts).items():
            for term in at[key]:
                rows[term["output_index"].whole(1, len(rows)) - 1].append(read(term["scalar_term"]))
        return iter(rows)

    def _constrain(self, at: Json, name: str) -> None:
        within, kind = at["set"], _kind(at["set"])
        if kind in _CONES:
            for k, terms in enumerate(self._vector(at["function"]), 1):
                self._add(at, f"{name}[{k}]", terms, *_CONES[kind])
        elif kind in _SIDES:
            low, high = _SIDES[kind]
            sides = (
                within[low].number() if low else -math.inf,
                within[high].number() if high else math.inf,
            )
            self._add(at, name, self._scalar(at["function"]), *sides)
        elif kind in ("Integer", "ZeroOne"):
            terms = self._scalar(at["function"])
            if len(terms) > 1:
                raise at.error(f"the set {kind} is supported for a single variable alone")
            if terms[0][0] is not None:
                self.variables[terms[0][0]].integer = True
            if kind == "ZeroOne":
                self._add(at, name, terms, 0.0, 1.0)
        else:
            raise within.error(f"the set {kind} is not supported")

    def _add(self, at: Json, name: str, terms: list[Term], lower: float, upper: float) -> None:
        if len(terms) == 1 and terms[0][0] is not None:
            own = self.variables[terms[0][0]]
            lower, upper = own.lower, own.upper = max(own.lower, lower), min(own.upper, upper)
        else:
            self.rows.append((name, terms, lower, upper))
        if lower > upper:
            raise at.error(f"no value lies between {lower:g} and {upper:g}")
