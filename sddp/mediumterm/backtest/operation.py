"""One tested year: every strategy through its real weeks, and what the water left then earns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sddp.engine.parallel.ranks import Ranks
from sddp.engine.settings import Settings
from sddp.errors import InputError, SolveError
from sddp.mediumterm.backtest.chain import Chain, KnownWeek, is_water
from sddp.mediumterm.backtest.strategies import (
    ExpectedWeeks,
    Retrained,
    Strategy,
    YearModel,
    constant_value,
    rolling_plan,
)
from sddp.mediumterm.backtest.years import Pair, Year, with_keys
from sddp.mediumterm.history import History
from sddp.mediumterm.settings import CaseSettings
from sddp.mediumterm.strategy import build_model
from sddp.model.expression import evaluate
from sddp.model.graph import compiled
from sddp.system.schema import MM3_PER_M3S_HOUR, WEEKS, PlaceError
from solvers.jit import Floats

POLICY, CONSTANT, ROLLING = "policy", "constant water value", "rolling plan"
FORESIGHT = "perfect foresight"


def other_models(settings: CaseSettings, history: History) -> tuple[str, CaseSettings]:
    """The case with the memory that it lacks, or else without any, and its policy's name."""
    able = {
        "inflow": bool(history.inflow) and settings.inflow.model == "multiplicative",
        "energy_market": bool(history.prices) and not settings.joint_prices,
    }
    if not any(able.values()):
        raise InputError("both_models: neither the inflow nor the prices can have a memory")
    memory = not (settings.inflow.memory or settings.market.memory)
    changes = {table: {"memory": memory} for table, can in able.items() if can}
    return f"policy with{'' if memory else 'out'} memory", with_keys(settings, **changes)


class RealWeeks:
    """The stages with the real inflow and prices, which all strategies share."""

    def __init__(self, model: YearModel) -> None:
        settings, forecast = model.settings, model.forecast
        if settings.end_value.price_per_mwh is None:
            # The usual end value follows the last price node, which a real path does not have.
            price = max(float(forecast.expected_prices[-WEEKS:].mean()), 0.0)
            settings = with_keys(settings, end_value={"price_per_mwh": price})
        problem = compiled(build_model(settings, forecast, model.seen.forecast))
        self._settings, self._stages, water = settings, problem.stages, is_water(problem.stages[0])
        self._weights = settings.horizon.discount ** np.arange(len(problem.stages))
        self.start, self.weeks = (
            problem.initial[water],
            [
                KnownWeek.of(stage, stage.family.data(0, 0), weight, water)
                for stage, weight in zip(problem.stages, self._weights, strict=True)
            ],
        )
        self._later = Chain(self.weeks[WEEKS:])
        self._as_at_the_start = self._later.solve(self.start).value

    def follow(self, strategy: Strategy) -> list[Floats]:
        water, solutions = self.start, []
        for t, week in enumerate(self.weeks[:WEEKS]):
            solutions.append(strategy(t, week, water))
            water = solutions[-1][week.outputs]
        return solutions

    def foreseen(self) -> list[Floats]:
        chain = Chain(self.weeks)
        return chain.parts(chain.solve(self.start))[:WEEKS]

    def water_left(self, solutions: list[Floats]) -> float:
        """What it earns in the weeks after the year, beyond what the start's water would."""
        end = solutions[-1][self.weeks[WEEKS - 1].outputs]
        return self._as_at_the_start - self._later.solve(end).value

    def table(self, solutions: list[Floats]) -> pd.DataFrame:
        settings, first, rows = self._settings, np.zeros(1, np.int32), []
        energy = [settings.energy_to_sea[name] for name in settings.reservoirs]
        for t, (x, hours) in enumerate(zip(solutions, settings.horizon.stage_hours, strict=False)):
            records = self._stages[t].records
            found = {
                name: evaluate(records[name], x[None], first, first)[0]
                for name in ("penalty_cost", "generation_mwh", "spill_m3s", "volume_mm3")
            }
            rows.append(
                {
                    "stage": t + 1,
                    "profit": -self.weeks[t].cost(x),
                    "penalty_cost": float(self._weights[t] * found["penalty_cost"]),
                    "generation_mwh": float(found["generation_mwh"]),
                    "spill_mm3": MM3_PER_M3S_HOUR * (found["spill_m3s"] @ hours).sum(),
                    "stored_gwh": found["volume_mm3"][:, -1] @ energy,
                }
            )
        return pd.DataFrame(rows)


@dataclass(frozen=True)
class Trial:
    """What every tested year is put through."""

    policies: dict[str, CaseSettings]
    """By name. The other strategies have the model of `POLICY`."""
    history: History
    training: Settings
    retrain_weeks: int

    def _run(self, pair: Pair, ranks: Ranks) -> pd.DataFrame:
        year = Year.of(self.policies[POLICY], self.history, pair)
        models = {name: YearModel.of(settings, year) for name, settings in self.policies.items()}
        real, expected = RealWeeks(models[POLICY]), ExpectedWeeks(models[POLICY])
        solutions = {
            name: real.follow(Retrained(model, self.training, self.retrain_weeks, ranks))
            for name, model in models.items()
        }
        for name, make in ((ROLLING, rolling_plan), (CONSTANT, constant_value)):
            solutions[name] = real.follow(make(models[POLICY], expected))
        solutions[FORESIGHT], tables = real.foreseen(), []
        for name, own in solutions.items():
            left = np.append(np.zeros(WEEKS - 1), real.water_left(own))
            labels = {"year": pair.year, "price_year": pair.price_label, "strategy": name}
            table = real.table(own).assign(water_left=left, **labels)
            tables.append(table[[*labels, *table.columns[: -len(labels)]]])
        return pd.concat(tables, ignore_index=True)

    def run(self, pair: Pair, ranks: Ranks) -> pd.DataFrame:
        """By strategy and week. The last week has the value of the water left."""
        try:
            return self._run(pair, ranks)
        except PlaceError as error:
            place = ".".join(map(str, error.keys))
            raise InputError(f"{place}: without {pair.year} and the next year, {error}") from None
        except SolveError as error:
            raise SolveError(f"In the year {pair.year}: {error}") from None
