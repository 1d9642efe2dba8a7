import os
from pathlib import Path

import pytest
from hypothesis import settings

import sddp
from tests.cases import SMALL_LYSE, case_from

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    folder = os.environ.get("SDDP_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SDDP_DATA does not name the folder of public data sets")
    return Path(folder).resolve()


@pytest.fixture(scope="session")
def small_lyse():
    return sddp.load_case("lyse", SMALL_LYSE)


@pytest.fixture(scope="session")
def small_run(small_lyse, tmp_path_factory):
    """A finished run. Tests must not change its files."""
    return sddp.run(small_lyse, tmp_path_factory.mktemp("run"), simulations=20)


@pytest.fixture(scope="session")
def odd_run(tmp_path_factory):
    """A run whose names would do harm if they were taken for markup, formulas or paths."""
    folder, script = (
        tmp_path_factory.mktemp("odd"),
        "</script><script>document.title='ran'</script>",
    )
    names = [script, "=1+1", "a/b", 'it\'s "so"', "Blåsjø", "no"]
    plant = {"max_discharge_m3s": 5, "energy_kwh_per_m3": 1}
    changes = {
        "name": "<i>Odd</i>",
        "currency": "<b>kr</b>",
        "reservoirs": {name: {"capacity_mm3": 9} for name in names},
        "stations": {name: {"from": name} | plant for name in names},
    }
    case = case_from(folder, "horizon.weeks = 3\nenergy_market.price_per_mwh = 30", **changes)
    return sddp.run(case, folder / "out", iterations=2, simulations=2)
