"""Sums over all that a stored file holds, through the public API alone."""

import numpy as np

import sddp


def model():
    """Its policy has feasibility cuts, a state in binary digits, and two nodes."""
    built = sddp.Model(3, transitions=[[[1]], [[0.3, 0.7]], [[0.5, 0.5], [0.2, 0.8]]])
    for t, stage in enumerate(built):
        stock = stage.state("stock", upper=7, initial=2, precision=1)
        bought = stage.control("bought", upper=3, integer=True)
        stage.add(stock.end == stock.start + bought - stage.random([1, 2 + t]))
        stage.objective(stage.markov([2, 5][: stage.nodes]) * bought + 0.5 * stock.end)
    return built


def _sum(values):
    """Weighted by place, so that an order that changes is seen too."""
    flat = np.asarray(values, float).ravel()
    return float(np.nansum(flat * (1 + np.arange(len(flat)) / max(len(flat), 1))))


def _of_table(name, table):
    return {
        f"{name} {column}": _sum(cells)
        if cells.dtype.kind in "biuf"
        else " ".join(dict.fromkeys(map(str, cells)))
        for column, cells in table.items()
    }


def of_policy(policy):
    facts = {name: getattr(policy, name) for name in ("sense", "bound", "stop_reason")}
    facts |= _of_table("convergence", policy.convergence.astype(float))
    for stage in range(1, policy.stages):
        facts |= {
            f"cuts {stage} {selected}": _sum(policy.cuts(stage, selected=selected))
            for selected in (False, True)
        }
    return facts


def of_result(result):
    facts = of_policy(result.policy) | _of_table("water_values", result.water_values)
    facts |= {f"simulation {name}": _sum(values) for name, values in result.simulation.items()}
    facts |= {f"case {name}": value for name, value in result.case.describe().items()}
    return facts | {"mean": result.simulation.mean}


def of_schedule(result):
    return {
        k: v for name, table in result.tables.items() for k, v in _of_table(name, table).items()
    }
