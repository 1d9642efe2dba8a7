import re
import shlex
import tomllib

import pandas as pd
import pytest

import sddp
from docs import api_reference
from docs.case_reference import reference
from tests.cases import ROOT, cli

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", text_of(page), re.DOTALL)


def test_the_case_reference_is_current():
    assert text_of("docs/case.md") == reference()


def test_the_api_reference_is_current_and_describes_every_public_name():
    page = text_of("docs/api.md")
    assert page == api_reference.reference()
    assert sorted(re.findall(r"^### `(\w+)`", page, re.MULTILINE)) == sddp.__all__
    assert "|  |" not in page


def test_every_link_leads_to_a_file_and_a_heading():
    for page in PAGES:
        for target in re.findall(r"\]\(([^)\s]+)\)", text_of(page)):
            file, _, anchor = target.partition("#")
            path = page.parent / file if file else page
            assert path.exists(), f"{page.name}: {target}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", text_of(path), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]
                assert anchor in anchors, f"{page.name}: {target}"


def test_the_commands_of_the_readme(tmp_path):
    """`make` is what runs this test, and .ci/install checks the installation."""
    lines = [shlex.split(line, True) for line in "".join(blocks("README.md", "sh")).splitlines()]
    assert [line[:2] for line in lines[:3]] == [
        ["make", "run"],
        ["make", "test"],
        ["pip", "install"],
    ]
    short = {"run": ["--iterations", 1, "--simulations", 2], "schedule": ["--gap", 50]}
    for _, *command in lines[3:]:
        done = cli(*command, *short.get(command[0], []), cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        if command[0] == "example":
            case = tmp_path / "mine/case.toml"
            case.write_text(case.read_text().replace("weeks = 104", "weeks = 3"))
    assert (tmp_path / "mine-results/water_values.csv").exists()


def test_every_command_in_the_docs_has_only_flags_that_exist():
    commands = api_reference.commands()
    lines = [line for page in PAGES for line in "".join(blocks(page, "sh")).splitlines()]
    calls = [shlex.split(line, True)[1:] for line in lines if line.startswith("sddp ")]
    assert calls
    for name, *arguments in calls:
        commands[name].make_context(name, arguments)


def test_the_keys_for_variable_head_give_lyse_a_head():
    changes = tomllib.loads(blocks("docs/thesis.md", "toml")[0]) | {"horizon": {"weeks": 2}}
    assert sddp.check("lyse", changes=changes)["largest_head_fit_error_percent"] > 0


def test_the_modelling_guide():
    names = {}
    exec("\n".join(blocks("docs/modelling.md", "python")), names)
    assert names["policy"].bound == pytest.approx(25000 / 3)


def test_the_researchers_tutorial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks("docs/researcher.md", "python")), names)
    for line in "".join(blocks("docs/researcher.md", "sh")).splitlines():
        done = cli(*shlex.split(line)[1:], cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    bounds = pd.read_csv(tmp_path / "from-file/compare.csv")["bound"]
    assert bounds.tolist() == pytest.approx([names["benders"], names["optimum"]])
