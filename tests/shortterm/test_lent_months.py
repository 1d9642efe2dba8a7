"""A schedule that borrows the watercourse of a monthly case, or keys that it cannot follow."""

import pytest

from tests.shortterm.cases import LAKE, loaded, solved

SCHEDULE = LAKE.split("reservoirs")[0] + 'watercourse = "lender.toml"\n'
PLANT = 'stations.Plant = {{ from = "Lake", max_discharge_m3s = {}, energy_kwh_per_m3 = 1 }}\n'
MONTHS = "horizon = { start = 2023-11-01, months = 4 }\n"


@pytest.mark.parametrize("horizon", ["", MONTHS])
def test_what_a_schedule_cannot_follow_is_left_out_with_a_warning(tmp_path, horizon):
    lake = "[reservoirs.Lake]\ncapacity_mm3 = 10\nmin_outflow_m3s = 3\n"
    lake += "evaporation_mm_per_day = 4\nsurface_km2 = [2]"
    (tmp_path / "lender.toml").write_text(horizon + PLANT.format(50) + lake)
    warnings = " ".join(solved(tmp_path, SCHEDULE).summary["warnings"])
    assert "does not follow the min_outflow_m3s of Lake" in warnings
    assert "does not follow the evaporation_mm_per_day of Lake" in warnings


@pytest.mark.parametrize(
    "value",
    [
        "[10, 20, 30, 40]",
        "{ values = [40, 20, 30], repeat = true }",
        '{ "jan" = 30, "feb-dec" = 40 }',
        '{ "jan-dec" = 40, "2024-01" = 30 }',
    ],
)
@pytest.mark.parametrize(
    ("start", "expected"), [("2024-01-10T05:00", [30] * 4), ("2024-01-31T22:00", [30, 30, 40, 40])]
)
def test_the_values_of_a_monthly_case_stay_by_month(tmp_path, value, start, expected):
    text = MONTHS + PLANT.format(value) + "reservoirs.Lake.capacity_mm3 = 10"
    (tmp_path / "lender.toml").write_text(text)
    settings = loaded(tmp_path, SCHEDULE, horizon={"start": start}).settings
    limit = settings.stations["Plant"].discharge_limit(settings.horizon.timeline().steps)
    assert limit == pytest.approx(expected)
