import numpy as np
import pytest

from solvers.batch import BY_HIGHS
from solvers.simplex import INFEASIBLE, OPTIMAL
from solvers.solver import Options
from tests.solvers.random_programs import OUTCOMES, random_family, reference, solve


@pytest.mark.parametrize("kernel", [True, False], ids=["kernel", "highs"])
@pytest.mark.parametrize("kind", ["plain", "degenerate", "tight"])
def test_optima_equal_those_of_an_independent_highs(kind, kernel):
    statuses, by_highs = [], []
    for seed in range(30 if kernel else 6):
        family, point, cuts = random_family(np.random.default_rng(seed), kind, integers=8)
        batch = solve(family, point, cuts, Options(kernel=kernel), integer=True, full=seed % 2 == 0)
        for k in range(OUTCOMES):
            status, optimum = reference(family, k, point, cuts, integer=True)
            assert batch.status[k] == status
            if status == OPTIMAL:
                assert batch.value[k] == pytest.approx(optimum, abs=1e-5)
                assert batch.bound[k] == pytest.approx(optimum, abs=1e-5)
                assert (batch.output[k] == batch.output[k].round()).all()
        statuses += batch.status.tolist()
        by_highs += batch.table[:, BY_HIGHS].tolist()
    assert (INFEASIBLE if kind == "tight" else OPTIMAL) in statuses
    assert not kernel or np.mean(by_highs) < 0.05


@pytest.mark.parametrize(
    "options",
    [
        Options(mip_nodes=1),
        Options(mip_nodes=4),
        Options(mip_gap=0.2),
        Options(kernel=False, mip_nodes=1, mip_gap=0.2),
    ],
    ids=str,
)
def test_the_bound_is_proven_wherever_the_search_stops(options):
    stopped_early = 0
    for seed in range(15):
        family, point, cuts = random_family(np.random.default_rng(seed), integers=12)
        batch = solve(family, point, cuts, options, integer=True)
        for k in range(OUTCOMES):
            status, optimum = reference(family, k, point, cuts, integer=True)
            assert batch.status[k] == status
            if status == OPTIMAL:
                assert batch.bound[k] - 1e-5 <= optimum <= batch.value[k] + 1e-5
                stopped_early += batch.bound[k] < batch.value[k] - 1e-3
    assert stopped_early > 0
