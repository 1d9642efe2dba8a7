"""JSON files, read through a cursor that knows its path and says what it expected there."""

import gzip
import io
import json
import math
import re
import zlib
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from sddp.errors import InputError, suggest
from sddp.files.text import MAX_BYTES, decode, read_bytes

MAX_DEPTH = 64
_KINDS = {dict: "an object", list: "a list", str: "text", float: "a number", bool: "true or false"}
_STEPS = np.array([(code in b"[{") - (code in b"]}") for code in range(256)], np.int8)


def read_unpacked(path: Path) -> str:
    """The text of a file, which may be packed with gzip."""
    content = read_bytes(path)
    if content.startswith(b"\x1f\x8b"):
        try:
            content = gzip.GzipFile(fileobj=io.BytesIO(content)).read(MAX_BYTES + 1)
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"{path}: it is damaged or cut short ({error})") from None
        if len(content) > MAX_BYTES:
            raise InputError(f"{path}: it unpacks to over the limit of {MAX_BYTES // 2**20} MB")
    return decode(content, path)


class _Repeated(dict):
    """An object that had a key twice."""

    key = ""


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(table := dict(pairs)) == len(pairs):
        return table
    repeated, seen = _Repeated(table), set()
    repeated.key = next(key for key, _ in pairs if key in seen or seen.add(key))  # type: ignore[func-returns-value]
    return repeated


def _check_depth(text: str, path: Path) -> None:
    plain = text.encode(errors="replace")
    if b"\\" in plain:
        plain = plain.replace(b"\\\\", b"").replace(b'\\"', b"")
    kept = plain.translate(None, bytes(set(range(256)) - set(b'"[]{}\n')))
    marks = np.frombuffer(kept.replace(b'""', b""), np.uint8)
    depth, quoted = 0, False
    for first in range(0, len(marks), 2**20):
        part = marks[first : first + 2**20]
        inside = np.logical_xor.accumulate(part == ord('"')) ^ quoted
        depths = depth + np.cumsum(_STEPS[part] * ~inside, dtype=np.int32)
        for k in np.flatnonzero(depths > MAX_DEPTH)[:1]:
            line = 1 + np.count_nonzero(marks[: first + k] == ord("\n"))
            raise InputError(
                f"{path}, line {line}: it is nested deeper than the limit of {MAX_DEPTH}"
            )
        depth, quoted = depths[-1], inside[-1]


def read_json(path: Path) -> "Json":
    text = read_unpacked(path)
    _check_depth(text, path)
    try:
        return Json(json.loads(text, parse_int=float, object_pairs_hook=_object), path, None)
    except json.JSONDecodeError as error:
        cause = "it is cut short" if error.pos >= len(text.rstrip()) else "it is not valid JSON"
        raise InputError(
            f"{path}, line {error.lineno}, column {error.colno}: {cause} ({error.msg})"
        ) from None


class Json:
    __slots__ = "_key", "_parent", "value"

    def __init__(self, value: Any, key: Any, parent: "Json | None") -> None:
        self.value, self._key, self._parent = value, key, parent

    @property
    def place(self) -> str:
        key = self._key
        if self._parent is None:
            return f"{key}, at $"
        if isinstance(key, str) and re.fullmatch(r"\w+", key):
            return f"{self._parent.place}.{key}"
        return f"{self._parent.place}[{json.dumps(key)}]"

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}".encode(errors="replace").decode())

    def _as(self, kind: type) -> Any:
        if type(self.value) is kind:
            return self.value
        if isinstance(self.value, _Repeated):
            raise self.error(f"it has the key '{self.value.key}' twice")
        raise self.error(f"it should be {_KINDS[kind]}, not {json.dumps(self.value):.40}")

    def __contains__(self, key: str) -> bool:
        return key in self._as(dict)

    def __getitem__(self, key: str) -> "Json":
        if key not in self._as(dict):
            raise self.error(f"the key '{key}' is missing")
        return Json(self.value[key], key, self)

    def get(self, key: str, otherwise: Any) -> "Json":
        return Json(self._as(dict).get(key, otherwise), key, self)

    def only(self, *known: str) -> "Json":
        """Refuse other keys, as a misspelt one would quietly change the problem."""
        for key in self._as(dict):
            if key not in known:
                raise self[key].error(f"unknown key. {suggest(key, known)}")
        return self

    def items(self) -> Iterator[tuple[str, "Json"]]:
        for key, value in self._as(dict).items():
            child = Json(value, key, self)
            yield child._writable(key), child

    def __iter__(self) -> Iterator["Json"]:
        return (Json(value, k, self) for k, value in enumerate(self._as(list)))

    def _writable(self, text: str) -> str:
        if not text.isprintable() and re.search("[\0\ud800-\udfff]", text):
            raise self.error("it holds a character that is not text")
        return text

    def text(self) -> str:
        return self._writable(self._as(str))

    def flag(self) -> bool:
        return self._as(bool)

    def number(self, least: float = -math.inf, most: float = math.inf) -> float:
        if not math.isfinite(value := self._as(float)):
            raise self.error("it should be a finite number")
        if not least <= value <= most:
            raise self.error(f"it should be from {least:g} to {most:g}, not {value:g}")
        return value

    def whole(self, least: int, most: int) -> int:
        if not (value := self.number(least, most)).is_integer():
            raise self.error(f"it should be a whole number, not {value:g}")
        return int(value)

    def among(self, known: Collection[str], what: str, name: str | None = None) -> str:
        """Its text, or the `name` that it goes by, which must be known."""
        name = self.text() if name is None else name
        if name not in known:
            raise self.error(f"there is no {what} '{name}'. {suggest(name, known)}")
        return name
