"""The statistics of a case's series beside those of paths that its weekly outcomes give."""

from dataclasses import dataclass, replace

import numpy as np

from sddp.mediumterm.forecast import fit_forecast
from sddp.mediumterm.history import History
from sddp.mediumterm.joint import normalised, weekly_series
from sddp.mediumterm.memory_check import ENERGY_PRICE, Memory, of_history
from sddp.mediumterm.settings import CaseSettings, EnergyMarket
from sddp.mediumterm.weeks import sample_series
from sddp.system.schema import WEEKS
from solvers.jit import Floats
from stochastic.joint import correlations

_YEARS = 3


@dataclass(frozen=True)
class Statistics:
    mean: Floats
    """By week of the year and series, like `deviation`."""
    deviation: Floats
    correlation: Floats
    """Between the normalised series in the same week."""
    persistence: Floats
    """Each normalised series' correlation with its own last week."""


@dataclass(frozen=True)
class ProcessCheck:
    names: list[str]
    history: Statistics
    model: Statistics
    memories: list[Memory]


def check_process(
    settings: CaseSettings, history: History, paths: int = 5000
) -> ProcessCheck | None:
    """Of the series that are uncertain. The first year is left out, to forget the start."""
    if settings.horizon.monthly:
        return None
    settings = settings.in_a_normal_year(_YEARS * WEEKS)
    if settings.market.scenarios:
        settings = settings.model_copy(update={"energy_market": EnergyMarket(price_per_mwh=0.0)})
        history = replace(history, prices=None)
    series = weekly_series(history)
    random = {
        "inflow": True,
        "prices": settings.market.nodes > 1 or settings.joint_prices,
        "reserve_prices": settings.joint_prices,
    }
    kinds = [kind for kind in series if random[kind]]
    if not kinds:
        return None
    count = len(settings.series_names)
    columns = {"inflow": range(count), "prices": [count], "reserve_prices": [count + 1]}
    chosen = [k for kind in kinds for k in columns[kind]]
    z = np.hstack([normalised(series)[kind] for kind in kinds])
    measured = Statistics(
        np.hstack([series[kind][1].mean for kind in kinds]),
        np.hstack([series[kind][1].deviation for kind in kinds]),
        correlations(z, z),
        np.diag(correlations(z[1:], z[:-1])),
    )
    years = sample_series(fit_forecast(settings, history), paths)[WEEKS:, :, chosen]
    values = years[-WEEKS:]
    mean, deviation = values.mean(axis=1), values.std(axis=1)
    varies = deviation > 1e-9 * np.abs(mean)
    z = (values - mean[:, None]) / np.where(varies, deviation, np.inf)[:, None]
    together = np.einsum("wpi,wpj->ij", z, z) / (WEEKS * paths)
    sampled = Statistics(mean, deviation, together, (z[1:] * z[:-1]).mean(axis=(0, 1)))
    labels = [*settings.series_names, ENERGY_PRICE, "Reserve price"]
    names = [labels[k] for k in chosen]
    sources = [(*series[kind], k) for kind in kinds for k in range(len(columns[kind]))]
    memories = [of_history(names[k], *own, years[:, :, k]) for k, own in enumerate(sources)]
    return ProcessCheck(names, measured, sampled, memories)
