"""The inflow model with a slow state, against sampled paths of its own outcomes."""

from functools import cache

import numpy as np
import pytest

from stochastic.inflow import MOST_SLOW, fit_inflow
from stochastic.memory import fit_memory
from tests.weather import rainy, snowy

YEARS = 40
SEASON = np.arange(52 * YEARS) % 52


def sample(model, paths=3000):
    """The third year, by week, path and state."""
    rng, state, weeks = np.random.default_rng(0), np.tile(model.normal[-1], (paths, 1)), []
    for outcomes in model.outcomes * 3:
        drawn = rng.choice(len(outcomes.probability), paths, p=outcomes.probability)
        weeks.append(state := outcomes.after(drawn, state))
    return np.array(weeks[-52:])


@cache
def fitted():
    values = np.column_stack([rainy(YEARS), snowy(YEARS, 1) + 0.03 * rainy(YEARS)])
    model = fit_memory(values, SEASON, 52, 8)
    return values, model, sample(model)


def test_sums_vary_as_in_the_history_where_the_plain_model_is_far_off_both_ways():
    values, _, paths = fitted()
    years, plain = values.reshape(YEARS, 52, 2), sample(fit_inflow(values, SEASON, 52, 8))
    wanted = years.sum(axis=1).std(axis=0)
    rain, snow = plain.sum(axis=0).std(axis=0) / wanted
    assert rain < 0.7 < 1.3 < snow
    ratios = paths[..., :2].sum(axis=0).std(axis=0) / wanted
    assert ratios[0] == pytest.approx(1, abs=0.1)
    # This melt gives back all that came early, which the model can only come near.
    assert 0 < ratios[1] - 1 < (snow - 1) / 2
    quarters = years.reshape(YEARS, 4, 13, 2).sum(axis=2).var(axis=0).mean(axis=0)
    found = paths[..., :2].reshape(4, 13, -1, 2).sum(axis=1).var(axis=1).mean(axis=0)
    assert np.sqrt(found[0]) == pytest.approx(np.sqrt(quarters[0]), rel=0.1)


def test_weeks_keep_their_mean_deviation_and_correlation():
    values, model, paths = fitted()
    years = values.reshape(YEARS, 52, 2)
    assert paths[..., :2].mean(axis=1) == pytest.approx(years.mean(axis=0), rel=0.05)
    assert (paths[..., :2].std(axis=1) / years.std(axis=0)).mean(axis=0) == pytest.approx(1, 0.05)
    z = model.seasonal.normalise(paths[..., :2].reshape(-1, 2), np.repeat(np.arange(52), 3000))
    wanted = np.corrcoef(model.seasonal.normalise(values, SEASON).T)
    assert np.corrcoef(z.T) == pytest.approx(wanted, abs=0.06)


def test_no_state_can_become_negative():
    for outcomes in fitted()[1].outcomes:
        assert outcomes.intercept.min() >= 0
        assert outcomes.slope.min() >= 0


def test_the_slow_state_of_a_sampled_path_is_found_again_from_its_inflow_alone():
    _, model, paths = fitted()
    state = paths[0, :50]
    for outcomes, reached in zip(model.outcomes[1:], paths[1:, :50], strict=True):
        state = outcomes.with_slow_states(reached[:, :2], state)
    assert np.abs(state - reached)[:, 2:].mean() < 0.2 * reached[:, 2:].std()


def test_a_wet_spell_promises_more_and_an_early_melt_less():
    _, model, _ = fitted()
    wet = model.seasonal.mean[:22].copy()
    wet[16:] *= 1.5
    rain, snow = model.state_after(wet, SEASON[:22])[2:]
    assert snow < 1 < rain < MOST_SLOW


def test_weeks_without_any_inflow_or_spread_stay_so():
    values = rainy(10).reshape(10, 52)
    values[:, 5:12], values[:, 30] = 0.0, 2.0
    paths = sample(fit_memory(values.reshape(-1, 1), SEASON[:520], 52, 4), 2000)[..., 0]
    assert not paths[5:12].any()
    assert paths[30] == pytest.approx(2.0)
    assert paths.mean(axis=1) == pytest.approx(values.mean(axis=0), rel=0.06)
