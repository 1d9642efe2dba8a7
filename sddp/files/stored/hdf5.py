"""HDF5 files that say what they are, and nested arrays in them."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sddp.errors import InputError
from sddp.files.writing import atomic
from sddp.version import newer_format, release

VERSIONS = {"policy": 1, "results": 1, "schedule": 1}
WITH_CELLS = 2
"""The version of a policy with cuts in cells. Without those it would be another policy, so a
release that does not know them must refuse the file."""


@contextmanager
def create(path: Path, kind: str, version: int | None = None) -> Iterator[h5py.File]:
    with atomic(path) as raw, h5py.File(raw, "w", libver="v110") as file:
        file.attrs["format"] = f"sddp-hydro {kind}"
        file.attrs["format_version"] = version or VERSIONS[kind]
        file.attrs["sddp_version"] = release()
        yield file


@contextmanager
def read(path: Path, kind: str) -> Iterator[h5py.File]:
    if not path.is_file():
        raise InputError(f"{path}: there is no such file")
    try:
        # Through a plain file, as cluster file systems may refuse HDF5's locks.
        with io.FileIO(path) as raw, h5py.File(raw, "r") as file:
            found = str(file.attrs.get("format"))
            if found != f"sddp-hydro {kind}":
                ours = found.startswith("sddp-hydro ")
                other = f", but a {found.removeprefix('sddp-hydro ')} file" * ours
                raise InputError(f"{path}: it is not a {kind} file of sddp-hydro{other}")
            newest = WITH_CELLS if kind == "policy" else VERSIONS[kind]
            if cause := newer_format(int(file.attrs["format_version"]), newest):
                raise InputError(f"{path}: {cause}")
            yield file
    except InputError:
        raise
    except (
        OSError,
        KeyError,
        ValueError,
        TypeError,
        IndexError,
        RuntimeError,
        OverflowError,
    ) as error:
        raise InputError(f"{path}: it is damaged or not a {kind} file ({error})") from None


def store(group: h5py.Group, tree: Mapping[str, Any], packed: bool = False) -> None:
    """Tables become groups, and texts and arrays datasets. None is left out."""
    for name, value in tree.items():
        if isinstance(value, Mapping):
            store(group.create_group(name), value, packed)
        elif isinstance(value, str):
            group.create_dataset(
                name, data=np.frombuffer(value.encode(), np.uint8), fletcher32=True
            )
            group[name].attrs["encoding"] = "utf-8"
        elif value is not None:
            whole = bool(np.ndim(value) and np.size(value))
            packing = "gzip" if packed and np.size(value) > 1000 else None
            group.create_dataset(name, data=value, fletcher32=whole, compression=packing)


def fetch(node: h5py.Group | h5py.Dataset) -> Any:
    if isinstance(node, h5py.Group):
        return {name: fetch(child) for name, child in node.items()}
    return node[()].tobytes().decode() if "encoding" in node.attrs else node[()]


def numbered(items: list[Any]) -> dict[str, Any]:
    return {str(number): item for number, item in enumerate(items, 1)}


def in_order(table: Mapping[str, Any]) -> list[Any]:
    return [table[str(number)] for number in range(1, len(table) + 1)]
