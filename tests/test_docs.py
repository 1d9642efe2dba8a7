import re
import shlex

import pandas as pd
import pytest

import sddp
from docs.case_reference import reference
from tests.cases import ROOT, cli


def blocks(page, language):
    return re.findall(
        rf"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL
    )


def test_the_case_reference_is_current():
    assert (ROOT / "docs/case.md").read_text(encoding="utf-8") == reference()


def test_the_modelling_guide_runs_and_names_the_whole_api():
    names = {}
    exec("\n".join(blocks("docs/modelling.md", "python")), names)
    assert names["policy"].bound == pytest.approx(25000 / 3)
    guide = (ROOT / "docs/modelling.md").read_text(encoding="utf-8")
    assert [
        name
        for name in sddp.__all__
        if not re.search(rf"\b{name}\b", guide) or not getattr(sddp, name)
    ] == []


def test_the_researchers_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("docs/researcher.md", "python")), names)
    for line in "".join(blocks("docs/researcher.md", "sh")).splitlines():
        done = cli(*shlex.split(line)[1:], cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    bounds = pd.read_csv(tmp_path / "from-file/compare.csv")["bound"]
    assert bounds.tolist() == pytest.approx([names["benders"], names["optimum"]])
