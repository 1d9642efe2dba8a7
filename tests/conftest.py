import os
from pathlib import Path

import pytest
from hypothesis import settings

import sddp
from tests.cases import SMALL_LYSE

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
