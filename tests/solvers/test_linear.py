import numpy as np
import pytest

from solvers.batch import BY_HIGHS
from solvers.simplex import INFEASIBLE, OPTIMAL, UNBOUNDED
from solvers.solver import Options
from tests.solvers.random_programs import OUTCOMES, random_family, reference, rescaled, solve

ROUTES = pytest.mark.parametrize("kernel", [True, False], ids=["kernel", "highs"])


def agree(batch, expected):
    assert batch.status.tolist() == [status for status, _ in expected]
    for item, (status, optimum) in enumerate(expected):
        if status == OPTIMAL:
            assert batch.value[item] == pytest.approx(optimum, rel=1e-6, abs=1e-6)
            assert batch.bound[item] == pytest.approx(optimum, rel=1e-6, abs=1e-6)


@ROUTES
@pytest.mark.parametrize(
    ("kind", "must_meet"),
    [("plain", OPTIMAL), ("degenerate", OPTIMAL), ("open", UNBOUNDED), ("tight", INFEASIBLE)],
)
def test_agrees_with_an_independent_highs(kind, must_meet, kernel):
    statuses, by_highs = [], []
    for seed in range(60 if kernel else 20):
        family, point, cuts = random_family(np.random.default_rng(seed), kind, size=8 + seed)
        batch = solve(family, point, cuts, Options(kernel=kernel))
        agree(batch, [reference(family, k, point, cuts) for k in range(OUTCOMES)])
        statuses += batch.status.tolist()
        by_highs += batch.table[batch.status != UNBOUNDED, BY_HIGHS].tolist()
    assert statuses.count(must_meet) >= 10
    assert np.mean(by_highs) < 0.05 if kernel else np.mean(by_highs) == 1


@ROUTES
def test_units_do_not_matter(kernel):
    by_highs = []
    for seed in range(40):
        rng = np.random.default_rng(seed)
        family, point, cuts = random_family(rng)
        batch = solve(*rescaled(rng, family, point, cuts), Options(kernel=kernel))
        agree(batch, [reference(family, k, point, cuts) for k in range(OUTCOMES)])
        by_highs += batch.table[:, BY_HIGHS].tolist()
    assert not kernel or np.mean(by_highs) < 0.05


@ROUTES
@pytest.mark.parametrize("kind", ["plain", "degenerate"])
def test_bound_and_slope_make_a_plane_below_the_optimum_everywhere(kind, kernel):
    checked = 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        family, point, cuts = random_family(rng, kind)
        batch = solve(family, point, cuts, Options(kernel=kernel))
        for k in np.flatnonzero(batch.status == OPTIMAL)[:2]:
            for step in rng.normal(size=(3, 2)) * [[0.01], [0.3], [2]]:
                status, optimum = reference(family, k, point + step, cuts)
                if status == OPTIMAL:
                    assert batch.bound[k] + batch.slope[k] @ step <= optimum + 1e-7
                    checked += 1
    assert checked > 60


@ROUTES
def test_priced_inputs(kernel):
    for seed in range(25):
        rng = np.random.default_rng(seed)
        family, point, cuts = random_family(rng)
        price = rng.normal(size=(OUTCOMES, 2))
        batch = solve(family, point, cuts, Options(kernel=kernel), price)
        agree(batch, [reference(family, k, None, cuts, price=price[k]) for k in range(OUTCOMES)])


@ROUTES
def test_full_answers_meet_the_optimality_conditions(kernel):
    for seed in range(20):
        family, point, cuts = random_family(np.random.default_rng(seed))
        batch = solve(family, point, cuts[:0], Options(kernel=kernel), full=True)
        for k in np.flatnonzero(batch.status == OPTIMAL):
            p, x, y = family.member(0, k, point), batch.primal[k], batch.dual[k]
            activity, reduced = p.matrix @ x, (p.cost - p.matrix.T @ y)[:-1]
            assert (p.row_lower - 1e-7 <= activity).all()
            assert (activity <= p.row_upper + 1e-7).all()
            assert activity[y > 1e-7] == pytest.approx(p.row_lower[y > 1e-7])
            assert activity[y < -1e-7] == pytest.approx(p.row_upper[y < -1e-7])
            assert x[:-1][reduced > 1e-7] == pytest.approx(p.lower[:-1][reduced > 1e-7])
            assert x[:-1][reduced < -1e-7] == pytest.approx(p.upper[:-1][reduced < -1e-7])
