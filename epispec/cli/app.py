"""The table of commands."""

from typing import Annotated

import typer

from epispec.cli import fitting, planning, predicting, sbml, scoring, simulating, specs
from epispec.cli.help import GroupedCommand
from epispec.version import __version__

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"epispec {__version__}")
        raise typer.Exit


@app.callback()
def _epispec(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Compile, simulate and fit stochastic epidemic models. Try: epispec fit eyam eyam.csv"""


for command in (
    specs.new,
    specs.examples,
    specs.check,
    specs.show,
    specs.compile,
    simulating.simulate,
    fitting.data,
    fitting.fit,
    fitting.loglik,
    predicting.sample,
    predicting.forecast,
    scoring.score,
    scoring.backtest,
    planning.design,
    planning.study,
    sbml.import_,
    sbml.export,
):
    app.command(command.__name__.rstrip("_"), cls=GroupedCommand)(command)
