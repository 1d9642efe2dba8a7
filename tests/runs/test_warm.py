"""Next week's run from this week's policy."""

import pytest

import sddp
from sddp.front import core
from tests.cases import SMALL_LYSE


def week(start, weeks, volume, percent):
    changes = SMALL_LYSE | {
        "horizon": {"start": start, "start_week": None, "weeks": weeks, "block_hours": [120, 48]},
        "inflow": {"outcomes": 3, "last_week_percent": percent},
        "energy_market": {"nodes": 2},
        "reservoirs": {"Lyngsvatn": {"start_volume_mm3": volume}},
        "training": {"forward_paths": 12},
    }
    return sddp.load_case("lyse", changes)


def test_one_warm_pass_beats_a_cold_one_with_fewer_solves(tmp_path):
    old = sddp.run(week("2026-12-28", 16, 360, 100), tmp_path / "old", gap=0.02, simulations=0)
    case, once = week("2027-01-04", 16, 345, 140), {"iterations": 1, "gap": 0, "simulations": 0}
    warm = sddp.run(case, tmp_path / "warm", warm_start=old.folder, **once).policy
    cold = sddp.run(case, tmp_path / "cold", **once).policy
    assert warm.bound < cold.bound
    assert sum(warm.solves.values()) < sum(cold.solves.values())
    done = sddp.run(case, tmp_path / "warm", warm_start=old.folder, gap=5, simulations=0).summary
    assert (done["stop_reason"], done["iterations"]) == ("gap", 1)


@pytest.mark.parametrize("start", ["2027-01-06", "2026-12-21", "2027-06-07"])
def test_the_bound_holds_though_the_old_case_was_poorer(tmp_path, start):
    old = sddp.run(week("2026-12-28", 3, 50, 20), tmp_path / "old", simulations=0)
    case = week(start, 4, 400, 200)
    warm = sddp.run(case, tmp_path / "new", warm_start=old.folder, iterations=1, simulations=0)
    assert warm.policy.bound >= sddp.solve_tree(case.model()) * (1 - 1e-9)


def target(integer, upper, best):
    """The second stage pays for the distance of the state from `best`, and 1 if there is any."""
    model = sddp.Model(2)
    first, second = model
    first.objective(0.1 * first.state("x", upper=upper, initial=0, integer=integer).end)
    x, off = second.state("x", upper=upper), second.control("off")
    missed = second.control("missed", upper=1, integer=True)
    second.add(off >= x.start - best)
    second.add(off >= best - x.start)
    second.add(off <= 10 * missed)
    second.objective(10 * off + missed)
    return model


@pytest.mark.parametrize(
    ("cuts", "upper", "best", "recorded"), [(None, 4, 1.5, True), ("integer", 1, 0.4, False)]
)
def test_cuts_for_whole_numbers_are_not_kept_for_a_continuous_state(
    tmp_path, cuts, upper, best, recorded
):
    old = sddp.train(target(True, upper, best), cuts=cuts)
    if not recorded:  # as in release 1.0
        del core(old).graph["whole_at_first"]
    sddp.save_policy(old, path := tmp_path / "old.h5")
    warm = sddp.run(target(False, upper, best), tmp_path / "new", warm_start=path, simulations=0)
    assert warm.policy.bound == pytest.approx(0.1 * best)


def test_integer_cuts_are_valid_after_a_start_from_continuous_states(tmp_path):
    def model(integer):
        model = sddp.Model(2)
        first, second = model
        first.objective(0.1 * first.state("x", upper=1, initial=0, integer=integer).end)
        x, off = second.state("x", upper=1), second.control("off")
        on = second.control("on", upper=1, integer=integer)
        second.add(off >= x.start - 0.4)
        second.add(off >= 0.4 - x.start)
        second.add(x.start <= 10 * on)
        second.objective(10 * off + 20 * on)
        return model

    old = sddp.run(model(False), tmp_path / "old", simulations=0).folder
    warm = sddp.run(model(True), tmp_path / "new", warm_start=old, cuts="integer", simulations=0)
    assert warm.policy.bound == pytest.approx(4)
