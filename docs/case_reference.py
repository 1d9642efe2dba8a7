"""Writes case.md from the schema: python -m docs.case_reference"""

import json
import typing
from collections.abc import Iterator
from pathlib import Path

from pydantic import BaseModel

from sddp.files.validation import models_in
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.tables import WEEKLY_KEYS
from sddp.system.sources import SeriesFile

_INTRODUCTION = """# The case file

A case is a TOML file. `sddp example lyse DIR` writes one to start from, and `sddp check` validates
it. The unit is in each key, and money is in whatever currency the prices are. An unknown key is an
error. A key marked *seasonal* takes a number, or a table by week of the year such as
`{ "18-39" = 5, "40-17" = 1 }`; a limit does not apply in the weeks that its table leaves out. It
also takes [dated ranges or a series](dates.md#values-that-change-with-time).

This page is generated from the schema by `python -m docs.case_reference`.
"""


def _section(title: str, model: type[BaseModel], prefix: str) -> Iterator[str]:
    inherited = (
        SeriesFile.model_fields if model is not SeriesFile and issubclass(model, SeriesFile) else {}
    )
    rows, nested = [], []
    for name, field in model.model_fields.items():
        if name not in WEEKLY_KEYS.get(model, model.model_fields):
            continue
        inner, text = (
            next(models_in(field.annotation), None),
            " ".join((field.description or "").split()),
        )
        origin = typing.get_origin(field.annotation)
        if inner is SeriesFile:
            text += " See [a series](#a-series)."
        elif "Blocks" in repr(field.annotation) and not inner:
            text += " With monthly stages it may [differ by block](monthly.md#values-by-month)."
        elif inner:
            nested.append((inner, prefix + name + ".NAME" * (origin is dict), origin is list))
            continue
        if "_check_spans" in repr((field.annotation, field.metadata)):
            text += " *Seasonal.*"
        default = (
            "" if field.default in (None, {}, "") else f"`{json.dumps(field.default, default=str)}`"
        )
        if name not in inherited:
            default = "required" if field.is_required() else default
            rows.append(f"| `{field.alias or name}` | {default} | {text.strip()} |")
    about = " ".join((model.__doc__ or "").split())
    if inherited:
        own = about if model.__doc__ != SeriesFile.__doc__ else ""
        about = f"{own} It takes the keys of [a series](#a-series) too.".strip()
    yield "\n\n".join(
        filter(
            None,
            [
                f"## {title}",
                about,
                "\n".join(["| Key | Default | Meaning |", "|---|---|---|", *rows]),
            ],
        )
    )
    for inner, path, is_list in nested:
        yield from _section(f"`[[{path}]]`" if is_list else f"`[{path}]`", inner, f"{path}.")


def reference() -> str:
    sections = *_section("Top level", CaseSettings, ""), *_section("A series", SeriesFile, "")
    return _INTRODUCTION + "\n" + "\n\n".join(sections) + "\n"


if __name__ == "__main__":
    Path(__file__).with_name("case.md").write_text(reference(), encoding="utf-8")
