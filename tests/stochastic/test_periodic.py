import numpy as np
import pytest

from stochastic.periodic import fit_periodic, group_series

SEASONS = 4


def simulated(slopes, years, copies=1, seed=0):
    """Two independent PAR(2) around 10, with slopes by season, series and lag."""
    rng, values = np.random.default_rng(seed), np.zeros((SEASONS * years, 2))
    for t in range(2, len(values)):
        remembered = (slopes[t % SEASONS] * values[[t - 1, t - 2]].T).sum(axis=1)
        values[t] = remembered + rng.normal(size=2)
    values = np.tile(values, copies)
    values += (copies > 1) * 0.2 * rng.normal(size=values.shape)
    return 10 + values, (np.arange(len(values)) % SEASONS).astype(np.int32)


def fit(values, season, groups, order, outcomes, multiplicative):
    sizes = np.ones(values.shape[1])
    lags = group_series(values, season, sizes, groups, order)
    return lags, fit_periodic(values, season, lags, outcomes, multiplicative, sizes)


@pytest.mark.parametrize("multiplicative", [False, True])
def test_the_slopes_of_each_season_series_and_lag_are_found(multiplicative):
    slopes = np.random.default_rng(1).uniform(0 if multiplicative else -0.45, 0.45, (SEASONS, 2, 2))
    _, fitted = fit(*simulated(slopes, 3000), 2, 2, 10, multiplicative)
    found = [each.slope.mean(axis=0) for each in fitted]
    assert np.abs(found - slopes).max() < 0.06


@pytest.mark.parametrize("multiplicative", [False, True])
def test_grouped_paths_keep_the_mean_the_spread_and_the_persistence(multiplicative):
    values, season = simulated(np.tile([[0.6, 0.2], [0.2, 0.1]], (SEASONS, 1, 1)), 500, copies=10)
    lags, fitted = fit(values, season, 2, 2, 30, multiplicative)
    assert lags.group.tolist() == [0, 1] * 10
    assert lags.size == 4
    rng, states, inflows = np.random.default_rng(2), np.full((4000, 4), 10.0), []
    for t in range(40):
        inflows.append(lags.inflow(fitted[t % SEASONS], rng.integers(30, size=4000), states))
        states = lags.shifted(states, inflows[-1])
    paths = np.array(inflows[20:])

    def persistence(series):
        centred = series - series.mean()
        return (centred[1:] * centred[:-1]).mean() / centred.var()

    for s in (0, 1, 19):
        assert paths[..., s].mean() == pytest.approx(values[:, s].mean(), rel=0.01)
        assert paths[..., s].std() == pytest.approx(values[:, s].std(), rel=0.08)
        assert persistence(paths[..., s]) == pytest.approx(persistence(values[:, s]), abs=0.06)


def test_without_memory_the_outcomes_are_the_years_themselves():
    values, season = simulated(np.zeros((SEASONS, 2, 2)), 5)
    values[season == 1, 0] = 0
    for multiplicative in (False, True):
        _, fitted = fit(values, season, 2, 0, 8, multiplicative)
        for k, outcomes in enumerate(fitted):
            assert outcomes.intercept == pytest.approx(values[season == k])


def test_the_multiplicative_model_is_never_negative():
    rng = np.random.default_rng(3)
    values = rng.lognormal(0, 2, (SEASONS * 40, 6)) * (rng.random((SEASONS * 40, 6)) > 0.3)
    season = (np.arange(len(values)) % SEASONS).astype(np.int32)
    for outcomes in fit(values, season, 3, 3, 4, True)[1]:
        assert min(outcomes.intercept.min(), outcomes.slope.min()) >= 0
