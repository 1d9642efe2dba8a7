import re
import shlex
import shutil

import pandas as pd
import pytest
import yaml

import sddp
from docs.case_reference import reference
from tests.cases import ROOT, cli
from tests.files import prodrisk_samples as samples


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


@pytest.mark.parametrize("files", ["small", "public"])
def test_the_producers_tutorial(files, tmp_path, request):
    if files == "small":
        area = samples.DETD.replace("Outlet II", "Lysebotn II").replace("BL]SJ\\", "LYNGSVATN")
        for name, text in (
            ("SORLAND.DETD", area),
            ("gauge.csv", samples.gauge()),
            ("PRISREKKE.PRI", samples.PRI),
        ):
            (tmp_path / name).write_text(text)
    else:
        data = request.getfixturevalue("data")
        shutil.copy(data / "runoff/runoff_daily_mm_1975_2015.csv", tmp_path / "gauge.csv")
        for name in ("prodrisk/detd/SORLAND.DETD", "prodrisk/PRISREKKE.PRI"):
            shutil.copy(data / name, tmp_path)
    commands = [
        shlex.split(line)[1:]
        for block in blocks("docs/producer.md", "sh")
        for line in block.splitlines()
    ]
    heading, edit = blocks("docs/producer.md", "toml")[0].splitlines()
    for command in commands:
        done = cli(*command, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        if command[0] == "import":
            case = tmp_path / "lyse/case.toml"
            case.write_text(case.read_text().replace(heading, f"{heading}\n{edit}\n"))
    result = sddp.Result(tmp_path / "lyse/results")
    assert len(commands) <= 5
    assert result.summary["stop_reason"] == "gap"
    assert result.summary["water_values_now"]["LYNGSVATN"]["volume_mm3"] == 40
    assert (result.folder / "report.html").stat().st_size < 10e6
    assert (
        "LYNGSVATN"
        in yaml.safe_load((result.folder / "shop_cuts_week_1.yaml").read_text())["model"][
            "reservoir"
        ]
    )
