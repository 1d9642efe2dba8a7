"""The built-in cases. Their plant figures are public facts, and their series are synthetic."""

import importlib
import pkgutil
import tomllib
from collections.abc import Callable
from os import PathLike
from pathlib import Path

from sddp.errors import InputError, suggest

_FOLDER = Path(__file__).parent


def names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def list_examples() -> dict[str, str]:
    """Each built-in case's name and description."""
    texts = {name: (_FOLDER / f"{name}.toml").read_text(encoding="utf-8") for name in names()}
    return {name: tomllib.loads(text)["description"] for name, text in texts.items()}


def _series() -> dict[str, Callable[[], str]]:
    """What makes each series file, from the `SERIES` of every module here."""
    modules = (
        importlib.import_module(f"{__name__}.{m.name}") for m in pkgutil.iter_modules(__path__)
    )
    return {file: make for module in modules for file, make in module.SERIES.items()}


def copy_example(name: str, folder: str | PathLike[str]) -> Path:
    """Write a built-in case and its series into a folder, and return the case file's path."""
    if name not in names():
        raise InputError(f"there is no example '{name}'. {suggest(name, names())}")
    text = (_FOLDER / f"{name}.toml").read_text(encoding="utf-8")
    files = {Path(folder, "case.toml"): text}
    files |= {Path(folder, file): make() for file, make in _series().items() if f'"{file}"' in text}
    try:
        for path, content in files.items():
            if path.exists() and path.read_bytes() != content.encode():
                raise InputError(f"{path}: it exists already, and is not overwritten")
        Path(folder).mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content.encode())
    except OSError as error:
        raise InputError(f"{folder}: it cannot be written to ({error.strerror})") from None
    return Path(folder, "case.toml")
