import json
import os
import pty
import shutil
import subprocess

import pytest

import sddp
from tests.cases import SMALL_LYSE, cli, command, hydrothermal, run, small_lyse_file

FILES = {
    "summary.json",
    "convergence.csv",
    "policy.h5",
    "results.h5",
    "report.html",
    "water_values.csv",
}
KEYS = "sense bound simulated_mean simulated_half_width gap_percent"
KEYS += " gap_half_width_percent iterations stop_reason train_seconds ranks solves"


@pytest.fixture(scope="module")
def ran(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cli")
    done = cli(
        "run", small_lyse_file(folder), "--out", folder / "out", "--ranks", 2, "--simulations", 5
    )
    assert (done.returncode, done.stderr) == (0, "")
    return folder, done.stdout


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_run_keeps_the_contract(ran):
    files, log = contents(ran[0] / "out"), ran[1]
    summary = json.loads(files["summary.json"])
    assert set(files) == FILES
    assert set(KEYS.split()) <= set(summary)
    assert (summary["sense"], summary["ranks"], summary["stop_reason"]) == ("max", 2, "gap")
    assert summary["gap_percent"] + summary["gap_half_width_percent"] <= 0.5
    assert files["convergence.csv"].startswith(b"iteration,bound,seconds")
    assert files["water_values.csv"].startswith(
        b"stage,price_node,reservoir,volume_mm3,value_per_mm3,value_per_mwh,date,price_per_mwh,"
        b"error_per_mwh\n"
    )
    assert log.count("stopped on gap") == log.count("Wrote") == 1
    assert "\x1b" not in log


def test_under_mpiexec_the_same_command_joins_its_ranks(ran, tmp_path):
    done = cli(
        "run",
        ran[0] / "case.toml",
        "--out",
        tmp_path,
        "--gap",
        0,
        "--simulations",
        0,
        "--iterations",
        2,
        ranks=3,
    )
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert (done.returncode, set(contents(tmp_path))) == (0, FILES)
    assert (summary["ranks"], summary["gap_percent"], summary["simulated_mean"]) == (3, None, None)


def test_a_terminal_gets_a_progress_bar(ran, tmp_path):
    ours, theirs = pty.openpty()
    arguments = "-m", "sddp", "run", ran[0] / "case.toml", "--out", tmp_path, "--simulations", 0
    environment, screen = os.environ | {"TERM": "xterm", "COLUMNS": "120"}, b""
    with subprocess.Popen(command(*arguments), stdout=theirs, stderr=theirs, env=environment):
        os.close(theirs)
        while b"files beside it" not in screen:
            screen += os.read(ours, 4096)
    os.close(ours)
    assert "━" in screen.decode()


@pytest.mark.parametrize(
    ("file", "old", "new", "message", "flags"),
    [
        (
            "case.toml",
            "capacity_mm3 = 40.5",
            "capacity = 40.5",
            "reservoirs.Nilsebuvatn.capacity: unknown key",
            ["--ranks", 2],
        ),
        ("case.toml", "synthetic_prices", "lost", "lost.csv: there is no such file", []),
        ("case.toml", 'to = "sea"', 'to = "Nilsebuvatn"', "the water runs in a loop", []),
        ("case.toml", "= 360", "= 600", "Lyngsvatn.start_volume_mm3: 600 is above", []),
        (
            "synthetic_inflow.csv",
            "\n1984-01-09,",
            "\n#",
            "synthetic_inflow.csv, line 11: there is a gap at 1984-01-09",
            [],
        ),
    ],
)
def test_bad_input_gets_exit_2_and_earlier_results_stay(
    ran, tmp_path, file, old, new, message, flags
):
    case, before = small_lyse_file(tmp_path), contents(ran[0] / "out")
    (tmp_path / file).write_text((tmp_path / file).read_text().replace(old, new))
    done = cli("run", case, "--out", ran[0] / "out", *flags)
    assert (done.returncode, done.stderr.count(message)) == (2, 1)
    assert done.stderr.startswith(f"Error: {case}, line ")
    assert "Traceback" not in done.stderr
    assert contents(ran[0] / "out") == before


def test_simulate_and_compare(ran, tmp_path):
    assert cli("simulate", ran[0] / "out", "--historical", "--ranks", 2).returncode == 0
    assert json.loads((ran[0] / "out/simulation/summary.json").read_text())["inflow_year"][:2] == [
        1984,
        1985,
    ]
    assert "would be overwritten" in cli("simulate", ran[0] / "out", "--out", ran[0] / "out").stderr
    done = cli(
        "compare",
        ran[0] / "case.toml",
        "--cuts",
        "benders",
        "--cuts",
        "benders,strengthened",
        "--out",
        tmp_path,
        "--iterations",
        2,
    )
    assert [line.split()[0] for line in done.stdout.splitlines()[-5:-2]] == [
        "cuts",
        "benders",
        "benders+strengthened",
    ]


def test_example_check_and_series(tmp_path):
    assert "lyse-mip" in cli("example").stdout
    assert cli("example", "lyse", "mine", cwd=tmp_path).returncode == 0
    assert "588.4" in cli("check", "mine/case.toml", cwd=tmp_path).stdout
    (tmp_path / "s.csv").write_text(
        "Tid;Sone;Pris\n01.07.2024 00:00;A;-1,5\n01.07.2024 01:00;A;2\n"
    )
    done = cli(
        "series",
        "s.csv",
        "--column",
        "pris",
        "--where",
        "Sone=A",
        "--timezone",
        "Europe/Oslo",
        cwd=tmp_path,
    )
    assert done.stdout == "time_utc,value\n2024-06-30T22:00:00Z,-1.5\n2024-06-30T23:00:00Z,2\n"


def test_help_loads_nothing_heavy():
    imports = run("-X", "importtime", "-m", "sddp", "--help").stderr
    assert "typer" in imports
    assert not any(name in imports for name in ("numpy", "pandas", "numba", "mpi4py"))


def test_a_mistaken_folder_is_told_from_a_missing_one(small_run, tmp_path):
    shutil.copytree(small_run.folder, tmp_path / "results")
    for call in (sddp.write_report, sddp.load_policy, lambda at: sddp.export(at, "csv")):
        with pytest.raises(sddp.InputError, match=r"holds no .* Did you mean .*results\?"):
            call(tmp_path)
    with pytest.raises(sddp.InputError, match="there is no such folder"):
        sddp.write_report(tmp_path / "other")


def test_check_and_changes_serve_every_kind_of_case(tmp_path):
    assert sddp.check("lyse", changes={"horizon": {"weeks": 3}})["weeks"] == 3
    assert sddp.check("post-spot", changes={"horizon": {"hours": 30}})["hours"] == 30
    assert sddp.check(hydrothermal(4))["stages"] == 4
    with pytest.raises(sddp.InputError, match="changes apply to a case file"):
        sddp.run(hydrothermal(), tmp_path, changes={"horizon": {"weeks": 3}})
    changes = SMALL_LYSE | {"horizon": {"weeks": 2}}
    result = sddp.run("lyse", tmp_path, changes=changes, iterations=1, simulations=0)
    assert result.policy.stages == 2
    assert cli("--version").stdout.split() == ["sddp-hydro", result.summary["sddp_version"]]
