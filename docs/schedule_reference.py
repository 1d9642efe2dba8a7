"""Writes schedule-case.md from the schemas: python -m docs.schedule_reference"""

import json
import typing
from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from sddp.files.validation import models_in
from sddp.shortterm.case import find_model, model_names
from sddp.shortterm.settings import ScheduleSettings
from sddp.system.sources import SeriesFile, Values
from sddp.system.watercourse import Watercourse

_INTRODUCTION = """# The short-term case file

A case for [`sddp schedule`](scheduling.md) is a TOML file that names its `model`. Its
`[reservoirs]`, `[stations]`, `[waterways]` and `[pumps]` are [a medium-term case's](case.md).
An unknown key is an error. A key marked *series* takes a number, a list with a value for each hour,
[values with their step](#values-in-the-case-file), or [a file](case.md#a-series).

This page is generated from the schemas by `python -m docs.schedule_reference`.
"""


def _row(key: str, field: FieldInfo) -> str:
    default = field.default
    shown = "" if default in (None, {}, [], "") else f"`{json.dumps(default, default=str)}`"
    marks = ["*Series.*"] * (Values in models_in(field.annotation))
    marks += ["*Seasonal.*"] * ("_check_spans" in repr(field))
    text = " ".join([*(field.description or "").split(), *marks])
    return f"| `{key}` | {'required' if field.is_required() else shown} | {text} |"


def _tables(model: type[BaseModel], base: type[BaseModel] | None, path: str) -> Iterator[str]:
    """The keys that `model` adds to `base`, or changes."""
    rows, nested, old = [], [], base.model_fields if base else {}
    for name, field in model.model_fields.items():
        if name in old and repr(field) == repr(old[name]):
            continue
        inner = next(models_in(field.annotation), None)
        if inner in (None, Values, SeriesFile):
            rows.append(_row(field.alias or name, field))
        else:
            named = ".NAME" * (typing.get_origin(field.annotation) is dict)
            earlier = next(models_in(old[name].annotation), None) if name in old else None
            nested.append((inner, earlier, f"{path}.{name}{named}".lstrip(".")))
    if path and (rows or model.__doc__):
        yield f"### `[{path}]`"
    if model.__doc__:
        yield " ".join(model.__doc__.split())
    if rows:
        yield "\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows])
    for part in nested:
        yield from _tables(*part)


def reference() -> str:
    parts = ["## All models", *_tables(ScheduleSettings, Watercourse, "")]
    parts += ["## Values in the case file", *_tables(Values, None, "")]
    for name in model_names():
        parts += [
            f'## `model = "{name}"`',
            *_tables(find_model(name).settings, ScheduleSettings, ""),
        ]
    return _INTRODUCTION + "\n" + "\n\n".join(parts) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("schedule-case.md").write_text(reference(), encoding="utf-8")
