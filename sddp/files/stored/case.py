"""A case as nested arrays, so that a policy or a result needs none of the files it came from."""

import json
from dataclasses import asdict
from typing import Any

from sddp.files.stored.hdf5 import in_order, numbered
from sddp.mediumterm.case import FittedCase
from sddp.mediumterm.end_cuts import EndCuts
from sddp.mediumterm.history import History, Weeks
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.weeks import Forecast, JointWeek, Week
from stochastic.inflow import Outcomes
from stochastic.periodic import Lags

_NESTED = {"inflow": Outcomes, "joint": JointWeek}


def case_tree(case: FittedCase) -> dict[str, Any]:
    forecast, history = asdict(case.forecast), asdict(case.history)
    return {
        "settings": case.settings.model_dump_json(),
        "history": history | {"notes": json.dumps(history["notes"])},
        "forecast": forecast | {"weeks": numbered(forecast["weeks"])},
    }


def _settings(text: str) -> CaseSettings:
    """A case that release 1.0 stored had no bound on spill, and its policy is of that model."""
    table = json.loads(text)
    table["detail"].setdefault("bounded_spill", False)
    return CaseSettings.model_validate_json(json.dumps(table))


def case_from(tree: dict[str, Any]) -> FittedCase:
    history, forecast = dict(tree["history"]), tree["forecast"]
    notes = json.loads(history.pop("notes"))
    weeks = [
        Week(**week | {name: kind(**week[name]) for name, kind in _NESTED.items() if name in week})
        for week in in_order(forecast["weeks"])
    ]
    if "end_cuts" in forecast:
        forecast = forecast | {"end_cuts": EndCuts(**forecast["end_cuts"])}
    if lags := forecast.get("lags"):
        forecast = forecast | {"lags": Lags(**lags | {"order": int(lags["order"])})}
    return FittedCase(
        _settings(tree["settings"]),
        History(**{name: Weeks(**series) for name, series in history.items()}, notes=notes),
        Forecast(**forecast | {"weeks": weeks}),
    )
