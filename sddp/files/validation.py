"""Tables checked against their schema, with messages that name the file, the line and the key."""

import re
import tomllib
import typing
from collections import Counter
from collections.abc import Iterator
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from sddp.errors import InputError, suggest
from sddp.files.numbers import is_number
from sddp.system.schema import Blocks, PlaceError

_Model = TypeVar("_Model", bound=BaseModel)
_SHOWN = 8
_KEY = r"""(?:[A-Za-z0-9_-]+|"(?:[^"\\]|\\.)*"|'[^']*')"""
_DOTTED = rf"{_KEY}(?:\s*\.\s*{_KEY})*"
_EXPECTED = {"float": "a number", "int": "a whole number", "string": "text in quotes"}
_EXPECTED |= {"bool": "true or false", "list": "a list", "dict": "a table", "model": "a table"}
_EXPECTED |= {"datetime": "a time such as 2024-01-08T00:00:00"}
_SYNTAX_HINTS = {
    r"[\u201c\u201d\u201e\u2018\u2019«»]": 'Use straight quotes, as in "text".',
    r"[\xa0\u2009\u200b\u202f]": "It has an invisible character, so type it again.",
    r"^```": "Take this line out.",
    r"\\": "Write a path with / and not with a backslash.",
    r"\u2212|[=\[,] *\u2013\d": "Write a minus as a plain hyphen.",
    r"=\s*[+-]?\d+(,\d|\s\d{3})": "Use a decimal point and no spaces, as in 1234.5.",
    r"=\s*[+-]?\d+(\.\d+)?\s*(?![eE][+-]?\d)([^\W\d_]|%)": "Leave the unit out: it is in the key.",
    r"=\s*\d\d?[./]\d\d?[./]\d|=\s*\d{4}-\d\d-\d\d[T ]\d\d?:\d\d(?!:)": (
        "Write a time as in 2024-01-08T00:00:00."
    ),
    r"=\s*(True|False|TRUE|FALSE)\b": "Write true and false in small letters.",
    r"=\s*(#|$)": "Give the key a value, or take the line out.",
    r"": "Names with spaces or letters such as å, and all texts, go in straight quotes.",
}


def explain_syntax(file: object, text: str, error: tomllib.TOMLDecodeError) -> str:
    """The parser's complaint, with the line and the likely cure."""
    found = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error), re.DOTALL)
    lines = text.rstrip().split("\n")
    cause, number = (found[1], int(found[2])) if found else (str(error), len(lines))
    line = "".join(lines[number - 1 : number]).strip(" \t")
    if re.match("Cannot (declare|overwrite|mutate|redefine)|Duplicate", cause):
        hint = "A heading or a key may stand only once, so edit the one above."
    else:
        code = re.sub(r"""\s#[^"']*$""", "", line)
        hint = next(hint for sign, hint in _SYNTAX_HINTS.items() if re.search(sign, code))
    return f"{file}, line {number}: `{line:.80}` is not valid TOML ({cause}). {hint}"


def _keys_of(dotted: str) -> tuple[str, ...]:
    keys, table = [], tomllib.loads(f"{dotted} = 0")
    while isinstance(table, dict):
        ((key, table),) = table.items()
        keys.append(key)
    return tuple(keys)


def line_of(text: str, keys: tuple[Any, ...]) -> int | None:
    """The line of a TOML text that sets the longest start of the keys."""
    table, best, found = tuple[Any, ...](), 0, None
    counts: Counter[tuple[str, ...]] = Counter()
    for number, line in enumerate(text.split("\n"), 1):
        header = re.match(rf"\s*\[+\s*({_DOTTED})\s*\]+\s*(#|$)", line)
        if not (match := header or re.match(rf"\s*({_DOTTED})\s*=", line)):
            continue
        try:
            here: tuple[Any, ...] = _keys_of(match[1]) if header else table + _keys_of(match[1])
        except tomllib.TOMLDecodeError:
            continue
        if header and line.lstrip().startswith("[["):
            counts[here] += 1
            here = (*here, counts[here] - 1)
        table = here if header else table
        shared = min(len(here), len(keys))
        if here[:shared] == keys[:shared] and shared > best:
            best, found = shared, number
    return found


def dotted(keys: tuple[Any, ...]) -> str:
    parts = [
        f"[{key + 1}]"
        if isinstance(key, int)
        else f".{key}"
        if re.fullmatch(r"[\w-]+", key)
        else f'."{key}"'
        for key in keys
    ]
    return "".join(parts).lstrip(".")


def located(file: object, text: str, keys: tuple[Any, ...], cause: str) -> str:
    line = line_of(text, keys)
    return f"{file}{f', line {line}' if line else ''}: {f'{dotted(keys)}: ' if keys else ''}{cause}"


def models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if annotation is Blocks:  # It is a form of a value, and no table of keys.
        return
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from models_in(argument)


def _known_keys(model: type[BaseModel], keys: tuple[Any, ...]) -> list[str]:
    """The keys of the table that `keys` lead to, in any of the forms that it may take."""
    models, named = [model], False
    for key in keys:
        fields = {f.alias or name: f for each in models for name, f in each.model_fields.items()}
        if named or key not in fields:
            named = False
            continue
        named = typing.get_origin(fields[key].annotation) in (dict, list)
        models = list(models_in(fields[key].annotation)) or models
    return [field.alias or name for each in models for name, field in each.model_fields.items()]


def _real_keys(data: Any, error: Any) -> tuple[Any, ...]:
    """The error's place, without the names that pydantic gives to the branches of a union."""
    keys = []
    for key in error["loc"]:
        if (isinstance(data, dict) and key in data) or (
            isinstance(data, list) and isinstance(key, int)
        ):
            keys.append(key)
            data = data[key]
    return tuple(keys)


def _explain(model: type[BaseModel], data: Any, error: Any) -> tuple[tuple[Any, ...], str]:
    keys, kind, raised = _real_keys(data, error), error["type"], error.get("ctx", {}).get("error")
    if kind == "extra_forbidden":
        return keys, f"unknown key. {suggest(str(keys[-1]), _known_keys(model, keys[:-1]))}"
    if kind == "missing":
        return keys, f"the key '{error['loc'][-1]}' is missing"
    if raised is not None:
        return keys + (raised.keys if isinstance(raised, PlaceError) else ()), str(raised)
    expected = _EXPECTED.get(kind.removesuffix("_type"))
    if error.get("ctx", {}).get("class_name", "").endswith("SeriesFile"):
        expected = 'a table such as { file = "prices.csv" }'
    wish = f"it should be {expected}" if expected else error["msg"].replace("Input", "it", 1)
    quoted = kind in ("float_type", "int_type") and is_number(str(error["input"]))
    hint = ". Leave out the quotes" * (quoted and isinstance(error["input"], str))
    return keys, f"{wish[0].lower()}{wish[1:]}, not {error['input']!r:.40}{hint}"


def validate(
    model: type[_Model], data: Any, file: object, text: str = "", at: tuple[Any, ...] = ()
) -> _Model:
    """`at` is where `data` stands in the file, if it is only a part of it."""
    try:
        return model.model_validate(data)
    except ValidationError as failure:
        # An unknown key comes first, as it often explains a missing one. Of the branches of a
        # union, the one of the right type has the useful complaint.
        errors = sorted(
            failure.errors(),
            key=lambda e: (e["type"] != "extra_forbidden", e["type"].endswith("_type")),
        )
        causes: dict[tuple[Any, ...], str] = {}
        for keys, cause in (_explain(model, data, error) for error in errors):
            if not any(keys == other[: len(keys)] for other in causes):
                causes[keys] = cause
        lines = [located(file, text, at + keys, cause) for keys, cause in causes.items()]
        more = [f"... and {len(lines) - _SHOWN} more"] if len(lines) > _SHOWN else []
        raise InputError("\n".join(lines[:_SHOWN] + more)) from None
