import html
import os
import re
import shutil
import subprocess

import pytest

import sddp
from sddp.front import core
from tests.cases import hydrothermal


def shown(report, tmp_path):
    """The page's body after its scripts have run, without the scripts."""
    browser = shutil.which("chromium") or pytest.skip("chromium is not installed")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking"
    flags += " disable-component-update disable-sync dump-dom virtual-time-budget=20000"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [
        browser,
        *(f"--{flag}" for flag in flags.split()),
        f"--user-data-dir={tmp_path}",
        report.as_uri(),
    ]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    return re.sub(r"<script>.*?</script>", "", page, flags=re.DOTALL)


def test_every_chart_is_drawn_offline_with_units_on_its_axes(small_run, tmp_path):
    page = shown(small_run.folder / "report.html", tmp_path)
    assert re.findall("<h2>(.*?)</h2>", html.unescape(page)) == [
        *("Today's water values", "Water value against volume", "Water values by week"),
        "Reservoirs",
        *(["Broken limits"] if small_run.summary["broken_limits"] else []),
        *("Stations", "Generation", "Income and spill", "Reserves", "Profit"),
        *("Watercourse", "Check of the fitted process", "Memory of the fitted process"),
        "Convergence",
    ]
    charts, titles = page.count("<h3>"), re.findall(r'class="[xy]title"[^>]*>([^<]*)<', page)
    assert page.count('class="chart js-plotly-plot"') == charts == 21
    assert len(titles) == 2 * charts
    assert [title for title in titles if not re.search(r"\(.+\)|MW|GWh|EUR|Mm³", title)] == []
    assert not re.search(r'(src|href)="(https?:)?//', page)
    assert f"{small_run.summary['bound']:,.0f}".replace(",", "\u202f") in page


def test_names_are_shown_as_text(odd_run, tmp_path):
    page = shown(odd_run.folder / "report.html", tmp_path)
    assert html.unescape(re.search("<title>(.*?)</title>", page)[1]) == "<i>Odd</i>"
    headings = [html.unescape(text) for text in re.findall("<h3>(.*?)</h3>", page)]
    assert headings[:6] == core(odd_run.case).settings.storages
    assert page.count('js-plotly-plot">') == len(headings)
    assert "&lt;b&gt;kr&lt;/b&gt; per week</text>" in page


def test_a_run_that_has_not_converged_says_so_at_the_top(tmp_path):
    sddp.run(hydrothermal(12), tmp_path, iterations=1, gap=0.001, simulations=5)
    before = (tmp_path / "report.html").read_text()
    assert before.index("has not converged") < before.index("<h2>")
    (tmp_path / "report.html").unlink()
    assert sddp.write_report(tmp_path).read_text() == before
