"""SDDP and SDDiP for hydropower scheduling. The names here are the whole public API."""

import importlib
from typing import TYPE_CHECKING, Any

# Names are imported on first use, so that `sddp --help` does not wait for numba.
_HOMES = {
    "sddp.errors": "InputError Interrupted SolveError",
    "sddp.model.graph": "Model",
    "sddp.model.stage": "Stage State",
    "sddp.model.expression": "Expression concatenate stack",
    "sddp.model.tree": "solve_tree",
    "sddp.engine.training": "train",
    "sddp.engine.policy": "Gap Policy",
    "sddp.engine.simulation": "Simulation gap simulate",
    "sddp.engine.extension": "CutFamily StoppingRule",
    "sddp.engine.children": "Children",
    "sddp.engine.families.lagrangian": "Lagrangian",
    "sddp.mediumterm.case": "Case",
    "sddp.examples": "copy_example list_examples",
    "sddp.files.case": "load_case",
    "sddp.files.series": "read_series",
    "sddp.files.policy": "load_policy save_policy",
    "sddp.files.results": "Result",
    "sddp.report.page": "write_report",
    "sddp.runs.run": "run",
    "sddp.runs.resimulate": "resimulate",
    "sddp.runs.compare": "compare",
}
_HOME = {name: module for module, names in _HOMES.items() for name in names.split()}
__all__ = sorted(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module 'sddp' has no attribute '{name}'")
    return getattr(importlib.import_module(_HOME[name]), name)


def __dir__() -> list[str]:
    return __all__
