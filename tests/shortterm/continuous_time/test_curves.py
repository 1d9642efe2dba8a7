import datetime as dt

import numpy as np
import pytest
from scipy.integrate import cumulative_simpson
from scipy.interpolate import BPoly
from scipy.optimize import minimize

from sddp.shortterm.continuous_time import bernstein
from sddp.shortterm.continuous_time.bernstein import Basis
from sddp.shortterm.continuous_time.fitting import fit
from sddp.shortterm.continuous_time.history import by_quarter, forecast_errors
from sddp.shortterm.continuous_time.inputs import fitted_inputs, wind_scenarios
from sddp.shortterm.settings import Horizon
from sddp.system.sources import Values
from tests.shortterm.continuous_time.cases import loaded

T = np.linspace(0, 1, 2001)


def basis_at(degree):
    return BPoly(np.eye(degree + 1)[:, None], [0, 1])(T).T


def as_scipy(basis, coefficients):
    return BPoly(
        coefficients.reshape(-1, basis.width).T, basis.hours * np.arange(basis.intervals + 1)
    )


@pytest.mark.parametrize("degree", range(1, 7))
def test_the_matrices_agree_with_numerical_calculus(degree):
    own = basis_at(degree)
    assert bernstein.polynomials(degree, T) == pytest.approx(own)
    derivative = bernstein.derivative_matrix(degree) @ basis_at(degree - 1)
    assert np.abs(derivative - np.gradient(own, T, axis=1, edge_order=2)).max() < 1e-4
    integral = bernstein.integral_matrix(degree) @ basis_at(degree + 1)
    assert np.abs(integral - cumulative_simpson(own, x=T, initial=0)).max() < 1e-9
    for higher in range(degree, 8):
        assert (
            np.abs(bernstein.elevation_matrix(degree, higher) @ basis_at(higher) - own).max()
            < 1e-12
        )


@pytest.mark.parametrize("degree", [3, 5])
def test_curves_over_several_intervals(degree):
    basis, rng = Basis(degree, 4, 0.5), np.random.default_rng(degree)
    rough, hours = rng.normal(size=len(basis)), rng.uniform(0, 2, 50)
    curve, joints = as_scipy(basis, rough), np.array([0.5, 1, 1.5])
    assert as_scipy(basis.slopes, basis.slope(rough))(hours) == pytest.approx(curve(hours, 1))
    assert as_scipy(Basis(7, 4, 0.5), basis.elevate(rough, 7))(hours) == pytest.approx(curve(hours))
    assert basis.weight * rough.sum() == pytest.approx(curve.integrate(0, 2))
    for order, step in enumerate([basis.jump(rough), basis.kink(rough) * degree / 0.5]):
        assert step == pytest.approx(curve(joints - 1e-9, order) - curve(joints, order), abs=1e-5)
    smooth = basis.smooth(np.eye(basis.freedom))
    assert np.abs([basis.jump(smooth), basis.kink(smooth)]).max() == 0
    assert np.linalg.matrix_rank(smooth) == len(basis) - 2 * len(joints)


@pytest.mark.parametrize(("degree", "first"), [(3, None), (5, np.array([2.0, 3.0]))])
def test_the_fit_is_the_least_squares_curve_within_its_bounds(degree, first):
    basis, values = Basis(degree, 3, 1.0), np.array([0, 0, 0, 9, 10, 10, 10, 4, 0, 0, 7, 3.0])
    hours = (np.arange(1200) + 0.5) / 400
    design = np.array([as_scipy(basis, unit)(hours) for unit in np.eye(len(basis))]).T

    def error(c):
        return np.mean((design @ c - values.repeat(100)) ** 2)

    def broken(c):
        return np.r_[basis.jump(c), basis.kink(c), [] if first is None else c[:2] - first]

    found = fit(basis, values, 0, 10, first)
    options = {"bounds": [(0, 10)] * len(basis), "constraints": {"type": "eq", "fun": broken}}
    other = minimize(error, np.full(len(basis), 5.0), tol=1e-12, **options)
    assert np.abs(broken(found)).max() < 1e-12
    assert (found.min(), found.max()) == (0, 10)
    assert found == pytest.approx(other.x, abs=5e-3)


def test_hours_are_split_into_quarters_that_keep_their_means():
    ramp = by_quarter(Values(values=[4.0, 8, 12, 16]))
    assert ramp.values == pytest.approx(2.5 + np.arange(16))
    peak = by_quarter(Values(values=[4.0, 80, 12, 16]))
    assert np.reshape(peak.values, (4, 4)).mean(axis=1) == pytest.approx([4, 80, 12, 16])
    assert by_quarter(Values(values=[3.0])).values == [3] * 4


def test_past_errors_keep_the_time_of_day_and_leave_out_the_horizon():
    start = dt.datetime(2024, 1, 3, 18, tzinfo=dt.UTC)
    horizon, hours = Horizon(start=start, hours=30), np.arange(-66, 102, 0.25)
    forecast = Values(values=[100.0] * 140, start=start - dt.timedelta(hours=50))
    output = Values(values=list(100 + hours), step_minutes=15, start=start - dt.timedelta(hours=66))
    errors = forecast_errors({"A": (forecast, output)}, horizon, 6)
    assert errors[:, 0] == pytest.approx(np.c_[[-42, -18, 30, 54]] + np.arange(96) / 4)


def test_drawn_scenarios_leave_the_forecast_smoothly_and_keep_its_bounds():
    settings = loaded("continuous-time", {"horizon": {"hours": 12}}).settings
    inputs, (steps, probability) = fitted_inputs(settings, "curves"), wind_scenarios(settings)
    forecast = as_scipy(inputs.plan, inputs.forecast[2])
    assert len(probability) == settings.scenarios.count
    assert probability.sum() == pytest.approx(1)
    assert (inputs.wind.min(), inputs.wind[:, :2].max()) == (0, 0)
    assert inputs.wind.max() <= 172
    for wind, own in zip(inputs.wind[:, 2], steps["Offshore"], strict=True):
        curve = as_scipy(inputs.balancing, wind)
        assert np.r_[curve(0), curve(0, 1)] == pytest.approx(np.r_[forecast(6), forecast(6, 1)])
        assert np.abs(curve((np.arange(360) + 0.5) / 60) - own).mean() < 3
    assert steps["Offshore"].std(axis=0).mean() > 5
