"""What every folder of results has: a summary that says which release wrote it."""

import json
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

from sddp.errors import InputError
from sddp.files.text import read_text
from sddp.files.writing import to_json, write_text
from sddp.version import newer_format, release

SUMMARY, RESULTS, REPORT = "summary.json", "results.h5", "report.html"
SUMMARY_VERSION = 1


def write_summary(folder: Path, summary: dict[str, Any]) -> None:
    stamp = {"format_version": SUMMARY_VERSION, "sddp_version": release()}
    write_text(folder / SUMMARY, to_json(summary | stamp))


class Folder:
    """Each part is read when it is first used."""

    def __init__(self, folder: str | PathLike[str]) -> None:
        self.folder = Path(folder)
        """Where the files are."""

    def __repr__(self) -> str:
        return f"{type(self).__name__}({str(self.folder)!r})"

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        path = self.folder / SUMMARY
        try:
            summary = json.loads(read_text(path))
        except json.JSONDecodeError as error:
            raise InputError(
                f"{path}, line {error.lineno}: it is not valid JSON ({error.msg})"
            ) from None
        ours = isinstance(summary, dict)
        if ours and (cause := newer_format(summary.get("format_version"), SUMMARY_VERSION)):
            raise InputError(f"{path}: {cause}")
        if not ours or "sense" not in summary:
            raise InputError(f"{path}: it is not a summary of sddp-hydro")
        return summary
