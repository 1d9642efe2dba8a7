"""The benchmark's case file of 155 plants, against the script that comes with the data."""

import importlib.util
import sys

import pytest

import sddp
from benchmarks.plants_case import write_case


@pytest.mark.study
def test_the_plain_case_has_the_optimum_of_the_reference_model(data, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    spec = importlib.util.spec_from_file_location("peer", data.parent / "peers/brazil_plants.py")
    spec.loader.exec_module(peer := importlib.util.module_from_spec(spec))
    path = write_case(data / "brazil_plants", tmp_path, months=2)
    ours = sddp.solve_tree(sddp.load_case(path).model())
    assert ours == pytest.approx(sddp.solve_tree(peer.build(stages=2)), rel=1e-8)
