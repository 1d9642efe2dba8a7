"""A run's folder: results.h5 as it is written, and everything as it is read back."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from urllib.parse import quote, unquote

import h5py
import numpy as np
import pandas as pd

from sddp.engine.evaluation.simulation import Simulation
from sddp.engine.policy import Policy
from sddp.files.stored import chunks, hdf5
from sddp.files.stored.case import case_tree
from sddp.files.stored.folder import CHECKPOINT, POLICY, RESULTS, Folder
from sddp.files.stored.policy import load_policy, stored_case
from sddp.front import core
from sddp.mediumterm.accuracy.errors import ERROR
from sddp.mediumterm.case import Case, FittedCase
from sddp.mediumterm.records import record_axes
from sddp.mediumterm.results.tables import SimulatedTables
from sddp.mediumterm.watervalues import COLUMNS, with_dates_and_prices
from solvers.jit import Floats

CONVERGENCE, WATER_VALUES = "convergence.csv", "water_values.csv"


def _key(name: str) -> str:
    """A slash or a lone dot would be a path in HDF5."""
    return quote(name, safe=" ").replace(".", "%2E")


class ResultsWriter:
    """Appends chunks of paths, so that memory does not grow with their number."""

    def __init__(self, file: h5py.File) -> None:
        self.file, self._records = file, file.create_group("records", track_order=True)

    def append(self, first: int, records: Mapping[str, chunks.Packed]) -> None:
        for name, packed in records.items():
            chunks.append(self._records, _key(name), first, packed)

    def add_water_values(self, table: pd.DataFrame, case: FittedCase) -> None:
        index = {name: k for k, name in enumerate(case.settings.storages)}
        columns = table.assign(reservoir=[index[name] for name in table["reservoir"]])
        stored = {name: columns[name].to_numpy() for name in (*COLUMNS, ERROR)}
        hdf5.store(self.file, {"water_values": stored})


@contextmanager
def write_results(path: Path, case: FittedCase | None) -> Iterator[ResultsWriter]:
    with hdf5.create(path, "results") as file:
        axes = record_axes(case.settings) if case else {}
        hdf5.store(file, {"axes": json.dumps(axes), "case": case and case_tree(case)}, packed=True)
        yield ResultsWriter(file)


class _StoredRecords(Mapping[str, Floats]):
    """Reads a record only when it is asked for."""

    def __init__(self, path: Path, names: list[str], paths: int | None) -> None:
        self._path, self._names, self._paths = path, names, paths

    def __getitem__(self, name: str) -> Floats:
        with hdf5.read(self._path, "results") as file:
            return file["records"][_key(name)][: self._paths]

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class Result(Folder):
    """What `run` or `resimulate` wrote to a folder. Each part is read when it is first used."""

    @cached_property
    def policy(self) -> Policy:
        """The trained policy, in a folder that `run` wrote."""
        return load_policy(self.folder)

    @cached_property
    def case(self) -> Case | None:
        """The hydro case with its series, or None if the model was another."""
        fitted = stored_case(self._file(RESULTS), "results")
        return Case(fitted) if fitted else None

    @cached_property
    def convergence(self) -> pd.DataFrame | None:
        """As convergence.csv. None if nothing was trained."""
        path = self.folder / CONVERGENCE
        if (self.folder / CHECKPOINT).exists() and (self.folder / POLICY).exists():
            # The file is now that of a later run, which has not ended.
            return self.policy.convergence
        return pd.read_csv(path) if path.exists() else None

    @cached_property
    def water_values(self) -> pd.DataFrame | None:
        """As water_values.csv. None unless a hydro case was trained."""
        with hdf5.read(self._file(RESULTS), "results") as file:
            if "water_values" not in file or self.case is None:
                return None
            table = pd.DataFrame(hdf5.fetch(file["water_values"]))
        # Release 1.0 stored no errors.
        table, errors = table[COLUMNS], table.get(ERROR, np.nan)
        case = core(self.case)
        names = np.array(case.settings.storages, object)[table["reservoir"].to_numpy(int)]
        table = with_dates_and_prices(table.assign(reservoir=names), case.settings, case.forecast)
        return table.assign(**{ERROR: errors})

    @cached_property
    def tables(self) -> Mapping[str, pd.DataFrame]:
        """What a hydro case simulated, by path or weather year, week and plant: "paths", "weeks",
        "reservoirs", "stations", "station_years", "broken_limits", and one for each other kind of
        part. Empty if no hydro case was simulated."""
        if self.case is None or self.simulation is None:
            return {}
        return SimulatedTables(core(self.case).settings, self.simulation, self.summary)

    def first_paths(self, paths: int | None) -> Simulation | None:
        path = self._file(RESULTS)
        with hdf5.read(path, "results") as file:
            records = _StoredRecords(path, [unquote(key) for key in file["records"]], paths)
            totals, axes = file["totals"][:paths], json.loads(hdf5.fetch(file["axes"]))
        return Simulation(totals, records, axes) if len(totals) else None

    @cached_property
    def simulation(self) -> Simulation | None:
        """The simulated paths, or None if there are none."""
        return self.first_paths(None)
