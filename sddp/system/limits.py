"""Limits that several kinds of part have: room for reserve, and how fast a value can change."""

from typing import Any

from sddp.model.expression import Expression, Operand, as_expression
from sddp.model.stage import Stage


def add_room(
    stage: Stage,
    name: str,
    power: Expression,
    reserves: tuple[Expression, Expression],
    least: Operand,
    most: Operand,
    where: Any = ...,
) -> None:
    """The output stays in its range when the upward or the downward reserve is activated."""
    up, down = reserves
    stage.add((power + up - most)[where] <= 0, f"_room above {name}")
    stage.add((power - down - least)[where] >= 0, f"_room below {name}")


def limit_change(
    stage: Stage,
    name: str,
    change: Expression,
    fall: Operand,
    rise: Operand,
    where: Any = (..., ...),
) -> None:
    """`where` has a mask for `fall` and one for `rise`."""
    stage.add((change + fall)[where[0]] >= 0, f"_ramp down of {name}")
    stage.add((change - rise)[where[1]] <= 0, f"_ramp up of {name}")


def add_ramping(
    stage: Stage, name: str, values: Expression, most: Operand, before: Operand | None
) -> None:
    """`values` change by at most `most` into each step. Without `before` the first step is free."""
    most = as_expression(most)
    limit_change(stage, name, values[1:] - values[:-1], most[1:], most[1:])
    if before is not None:
        limit_change(stage, f"{name} at the start", values[0] - before, most[0], most[0])
