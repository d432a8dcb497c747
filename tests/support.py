"""Helpers that all tests share. Every test runs in an empty folder of its own."""

import contextlib
import io
import json
import subprocess
import sys
import textwrap
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import epispec
from epispec.cli import main

ROOT = Path(__file__).parent.parent

SIR = """
compartments: {S: 990, I: 10, R: 0}
parameters: {beta: 0.5, gamma: 0.25}
definitions: {R0: beta / gamma}
transitions:
  infection: {from: S, to: I, rate: beta * S * I / N}
  removal: {from: I, to: R, per_capita: gamma}
"""
REPORTED = SIR + "observations:\n  cases: {distribution: poisson, mean: incidence(infection)}\n"
SINCE_PREVIOUS = REPORTED.replace("(infection)}", "(infection), period: since_previous}")


def write(name, text):
    Path(name).write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
    return name


def model(text):
    return epispec.load(write("model.yaml", text))


def faults(text):
    return epispec.check(write("model.yaml", text))


def generated(spec):
    """The generated module, run as any Python file is."""
    namespace = {}
    exec(epispec.compile(spec), namespace)
    return SimpleNamespace(**namespace)


def cli(*arguments):
    out, err = io.TextIOWrapper(io.BytesIO(), encoding="utf-8"), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err), pytest.raises(SystemExit) as ended:
        main([str(argument) for argument in arguments])
    out.seek(0)
    return SimpleNamespace(status=ended.value.code, out=out.read(), err=err.getvalue())


def cli_json(*arguments):
    ran = cli(*arguments, "--json")
    assert ran.status == 0, ran.err
    return json.loads(ran.out, parse_constant=pytest.fail)


def python(code, **options):
    ran = subprocess.run([sys.executable, "-c", textwrap.dedent(code)], capture_output=True, text=True, **options)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout.strip()


@contextlib.contextmanager
def refused(code, *words):
    with pytest.raises(epispec.EpispecError) as caught:
        yield
    assert caught.value.faults[0].code == code, str(caught.value)
    for word in words:
        assert word in str(caught.value)


def shared(path):
    """Public reference data, read in place from beside the checkout."""
    file = ROOT.parent / "shared" / "data" / path
    if not file.exists():
        pytest.skip(f"the public data set {path} is not beside this checkout")
    return file


def assert_mean(sample, mean, sd=None):
    """Within four standard errors."""
    sample = np.asarray(sample, dtype=float)
    error = (sample.std(ddof=1) if sd is None else sd) / np.sqrt(len(sample))
    assert abs(sample.mean() - mean) <= 4 * error, (sample.mean(), mean, error)


def assert_moments(sample, mean, variance):
    assert_mean(sample, mean)
    assert_mean((np.asarray(sample, dtype=float) - mean) ** 2, variance)


def assert_law(sample, probabilities):
    """Pearson's test of whole numbers from 0 up, with rare values pooled, at the 0.1% level."""
    from scipy import stats

    expected = len(sample) * np.asarray(probabilities)
    seen = np.bincount(np.asarray(sample, dtype=int), minlength=len(expected))
    common = np.flatnonzero(expected >= 10)
    observed = np.append(seen[common], len(sample) - seen[common].sum())
    expected = np.append(expected[common], max(len(sample) - expected[common].sum(), 1e-9))
    assert stats.chi2.sf(((observed - expected) ** 2 / expected).sum(), len(common)) > 1e-3


def assert_quantile(found, level, cdf, draws):
    """The share of the law below it is within four standard errors of the level. The law may have steps."""
    error = 4 * np.sqrt(level * (1 - level) / draws)
    assert cdf(found - 1e-9) - error <= level <= cdf(found) + error, (found, level, cdf(found))


def drawn(axis, label):
    """The heights of a line, or the lower and upper edges of a band, in the order of time."""
    (artist,) = (own for own in (*axis.lines, *axis.collections) if own.get_label() == label)
    if artist in axis.lines:
        return np.asarray(artist.get_ydata())
    x, y = artist.get_paths()[0].vertices.T
    return np.array([[end(y[x == at]) for at in np.unique(x)] for end in (min, max)])


def values(fit):
    return {name: quantity.value for name, quantity in fit.estimates.items()}


def outbreak(spec="sir", until=40, every=1, seed=1, **options):
    return epispec.simulate(spec, until=until, every=every, seed=seed, **options).to_frame()


def case(name):
    return ROOT / "tests" / "cases" / name


def workbook(change=lambda book: None, **sheets):
    """The bytes of one with these rows in its sheets, once `change` has had it."""
    import openpyxl

    book, content = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    change(book)
    book.save(content)
    return content.getvalue()


def read(content, spec=REPORTED, **options):
    """What `read_data` makes of a file's content, or of a path or a DataFrame."""
    if isinstance(content, str | bytes):
        Path("data.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
        content = "data.csv"
    return epispec.read_data(model(spec) if "\n" in str(spec) else spec, content, **options)


def cells(table, name="cases"):
    """A column, with None for what is missing and dates as text."""
    column = table.to_frame()[name]
    return [
        None if gone else str(cell)[:10] if name == "date" else cell
        for cell, gone in zip(column, column.isna(), strict=True)
    ]


def warned(result, *words):
    return any(all(word in warning for word in words) for warning in result.warnings)
