import html
import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest
from support import SIR, cli, cli_json, drawn, model, outbreak, write

import epispec

MARKUP = "<script>document.title = 'ran'</script><img src=x> $\\frac$ & <b>"
BROWSER = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)


@pytest.fixture
def page():
    write("marked.yaml", f"name: |-\n  {MARKUP}\ndescription: |-\n  {MARKUP}\n{SIR}")
    outbreak().rename(columns={"I": "ill now"}).to_csv("my data.csv", index=False)
    options = ("--test", "R0 > 1", "--column", "I=ill now", "--until", 30, "--level", 0.9, "--region", "R0,gamma")
    found = cli_json("fit", "marked.yaml", "my data.csv", *options, "--report", "report.html")
    return found, Path("report.html").read_text(encoding="utf-8")


def test_the_report_is_whole_and_its_command_makes_it_again(page):
    found, text = page
    for words in ("Estimates", "Tests", "Joint region", "Profiles", "Dispersion", "flow diagram", "Drift b"):
        assert words in text
    header, *rows = (re.findall(r"<t[hd]>(.*?)</t[hd]>", row) for row in re.findall(r"<tr>.*</tr>", text)[:4])
    assert header == ["", "estimate", "se", "lower", "upper"]
    for name, *cells in rows:
        expected = [found["estimates"][name][key] for key in ("value", "se", "lower", "upper")]
        assert [float(cell) for cell in cells] == pytest.approx(expected, rel=1e-4)
    assert "<script" not in text and "<b>" not in text and MARKUP in html.unescape(text)
    assert all(link.startswith("data:image/png") for link in re.findall(r'(?:src|href)="([^"]*)"', text))
    command = shlex.split(html.unescape(re.search(r"<pre>epispec (fit .*)</pre>", text)[1]))
    assert cli_json(*command) == found
    assert Path("report.html").read_text(encoding="utf-8") == text


@pytest.mark.skipif(BROWSER is None, reason="Chromium is not installed")
def test_the_report_opens_in_a_browser(page):
    as_root = ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)  # it will not start otherwise
    options = [
        "--headless",
        "--disable-gpu",
        "--disable-background-networking",
        f"--user-data-dir={Path.cwd() / 'profile'}",
    ]
    command = [BROWSER, *as_root, *options, "--dump-dom", Path("report.html").resolve().as_uri()]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert f"<h1>{html.escape(MARKUP, quote=False)}</h1>" in dom
    assert dom.count("<img ") == 4 and "<script" not in dom


def test_the_report_has_dates_and_takes_the_log_scale():
    plain = epispec.fit("boarding_school", "boarding_school.csv").report()
    assert "from 1978-01-22 to 1978-02-04" in plain
    assert cli("fit", "boarding_school", "boarding_school.csv", "--report", "log.html", "--log-scale").status == 0
    text = Path("log.html").read_text(encoding="utf-8")
    first, second = (re.search(r'src="([^"]*)"', page)[1] for page in (plain, text))
    assert first != second and "--report log.html --log-scale</pre>" in text


@pytest.mark.parametrize("kind", ["log", "network", "late", "fractions", "bound"])
def test_every_kind_of_fit_has_a_report(kind):
    spec, options = model(SIR), {}
    if kind == "network":
        options["network"] = pd.DataFrame(
            [(a, (a + d) % 1000) for a in range(1000) for d in (1, 7)], columns=["source", "target"]
        )
    data = {
        "late": lambda: outbreak(spec, until=15).tail(1),
        "fractions": lambda: outbreak(spec, method="diffusion"),
        "bound": lambda: outbreak(spec, until=8, parameters={"gamma": 0}),
    }.get(kind, lambda: outbreak(spec, events=True, **options))()
    axes = (fit := epispec.fit(spec, data, **options)).plot().axes
    assert len(drawn(axes[0], "data")) and any(axis.get_title().startswith("residuals: ") for axis in axes)
    assert "epispec fit MODEL DATA" in fit.report()


def test_a_report_does_not_replace_an_input():
    outbreak().to_csv("data.csv", index=False)
    assert "E005" in cli("fit", "sir", "data.csv", "--report", "data.csv").err
