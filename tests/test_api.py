"""The public API explains itself, and its examples run."""

import doctest
import inspect
import re
import typing

import pytest
import typer
from support import cli

import epispec
from epispec.cli.app import app
from epispec.data.table_options import TableArguments

PUBLIC = {name: getattr(epispec, name) for name in epispec.__all__}
FUNCTIONS = {name: own for name, own in PUBLIC.items() if inspect.isfunction(own)}
RESULTS = {name: own for name, own in PUBLIC.items() if inspect.isclass(own) and hasattr(own, "to_frame")}
# Each once, from the class that documents it.
METHODS = {
    own.__qualname__: own
    for result in RESULTS.values()
    for base in result.__mro__
    for name, own in vars(base).items()
    if inspect.isfunction(own)
    and not name.startswith("_")
    and (own.__doc__ or not inspect.getdoc(getattr(result, name)))
}
SCHOOL = ("boarding_school", "boarding_school.csv")


def section(documented, title):
    found = re.search(rf"(?m)^{title}:\n((?:    .*\n?)+)", inspect.getdoc(documented) or "")
    return found[1] if found else ""


def entries(documented, title):
    return re.findall(r"(?m)^    \**(\w+): \S", section(documented, title))


@pytest.mark.parametrize("name", FUNCTIONS | METHODS)
def test_a_docstring_gives_each_argument_the_result_and_an_example_that_runs(name):
    function = (FUNCTIONS | METHODS)[name]
    assert entries(function, "Args") == [own for own in inspect.signature(function).parameters if own != "self"]
    assert section(function, "Returns")
    example = doctest.DocTestParser().get_doctest(section(function, "Example"), {"epispec": epispec}, name, None, 0)
    failed, tried = doctest.DocTestRunner().run(example)
    assert tried and not failed


def test_the_options_for_tables_are_all_described():
    assert entries(epispec.read_data, "Keyword Args") == list(TableArguments.__annotations__)


def test_each_function_returns_its_exported_class_with_the_attributes_that_it_lists():
    fit, run = epispec.fit(*SCHOOL, test="R0 > 1"), {"until": 2, "runs": 2}
    made = [
        ("load", epispec.load("sir")),
        ("fit", fit),
        ("loglik", epispec.loglik(*SCHOOL)),
        ("read_data", epispec.read_data(*SCHOOL)),
        ("sample", epispec.sample(*SCHOOL, steps=10, walkers=6, seed=1)),
        ("forecast", epispec.forecast(*SCHOOL, fit=fit, until=16, runs=20)),
        ("backtest", past := epispec.backtest(*SCHOOL, origins=[10], ahead=1, runs=20)),
        ("score", epispec.score(past.to_hubverse(), SCHOOL[1])),
        ("design", epispec.design("sir", until=20, every=5)),
        ("study", epispec.study("sir", until=20, every=5, runs=2, seed=1)),
        *(("simulate", epispec.simulate("sir", **run, **more)) for more in ({}, {"summary": True}, {"events": True})),
    ]
    for name, result in made:
        declared = typing.get_type_hints(FUNCTIONS[name])["return"]
        assert type(result) is PUBLIC[type(result).__name__] and type(result) in (declared, *typing.get_args(declared))
    fault = epispec.check("missing.yaml")[0]
    objects = [result for _, result in made] + [fit.region(), fit.estimates["R0"], fit.tests[0], fault, fault.place]
    for name, own in PUBLIC.items():
        if inspect.isclass(own) and not issubclass(own, Exception):
            instance = next(found for found in objects if isinstance(found, own))
            listed = [entry for base in own.__mro__ if base.__doc__ for entry in entries(base, "Attributes")]
            assert listed and all(hasattr(instance, entry) for entry in listed), name


@pytest.mark.parametrize("command", typer.main.get_command(app).commands)
def test_help_puts_every_option_in_a_group(command):
    text = cli(command, "--help").out
    assert re.findall(r"--[\w-]+", text.partition("\nHelp:\n")[2]) == ["--help"]


@pytest.mark.parametrize(
    "arguments",
    [
        *(
            f"fit eyam eyam.csv {flag}"
            for flag in ("--method", "--intervals", "--statistic", "--region-kind", "--simulator")
        ),
        *(f"data eyam eyam.csv {flag}" for flag in ("--dates", "--weeks")),
        "loglik eyam eyam.csv --simulator",
        "forecast eyam eyam.csv --simulator",
        "study sir --until 9 --simulator",
        "design sir --until 9 --method",
        "simulate sir --method",
        "show sir --format",
        "new mine --example",
    ],
)
def test_help_lists_the_choices_that_are_accepted(arguments):
    command, *_, flag = arguments.split()
    accepted = re.split(", | and ", re.search(r"Choose from (.*)\.", cli(*arguments.split(), "zzz").err)[1])
    entry = re.search(rf"(?s)\n  {flag} (.*?)\n(?:  -|\n)", cli(command, "--help").out)[1]
    shown = re.findall(r"[\w-]+", re.split(r"By\s+default|\[default", re.sub(r"-\n +", "-", entry))[0])
    assert len(accepted) > 1 and [word for word in shown if word in accepted] == accepted


def test_help_names_the_arguments_without_their_python_types():
    text = cli("fit", "--help").out
    assert text.startswith("Usage: epispec fit [OPTIONS] MODEL DATA...\n") and "<str>" not in text
