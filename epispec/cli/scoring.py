"""Commands that score forecasts: `score` and `backtest`."""

from typing import Annotated, Any

from typer import Argument, Option

import epispec
from epispec.cli import flags
from epispec.cli.output import check_log_scale, deliver, forward, write
from epispec.cli.predicting import Quantiles, Target

# The first takes one word and the second all the others, so that a lone file is not taken for the truth.
FirstFile = Annotated[str, Argument(metavar="FORECASTS...", help="Files in the hubverse format, or folders of them.")]
LaterFiles = Annotated[list[str], Argument(metavar="TRUTH", help="A hub's target data, or your own table.")]
Baseline = Annotated[
    str | None, flags.option(flags.METHOD, "--baseline", "FORECASTS", "To compare with: a file, a folder or a model.")
]
ChosenTarget = Annotated[str | None, flags.option(flags.METHOD, "--target", "NAME", "Score only this target.")]
Exclude = Annotated[
    list[str] | None, flags.option(flags.METHOD, "--exclude", "LOCATION", "Do not score this place. Repeatable.")
]
TruthTime = Annotated[str | None, flags.option(flags.TABLES, "--time", "COLUMN", "The truth's times; or YEAR,WEEK.")]
TruthBy = Annotated[str | None, flags.option(flags.TABLES, "--by", "COLUMN", "Its places. By default, location.")]
TruthColumn = Annotated[
    list[str] | None, flags.option(flags.TABLES, "--column", "[TARGET=]COLUMN", "Its values. Repeatable.")
]
Where = Annotated[
    list[str] | None, flags.option(flags.TABLES, "--where", "COLUMN=VALUE", "Keep only these rows. Repeatable.")
]
AsOf = Annotated[
    str | None, flags.option(flags.TABLES, "--as-of", "COLUMN", "Its dates of publication; the latest counts.")
]
Dates = Annotated[
    str | None, flags.option(flags.TABLES, "--dates", "dmy|mdy", "Whether the day or the month comes first.")
]
Weeks = Annotated[
    str | None, flags.option(flags.TABLES, "--weeks", "iso|sunday", "Whether its weeks start on Monday or on Sunday.")
]
Decimal = Annotated[str | None, flags.option(flags.TABLES, "--decimal", ".|,", "Its decimal mark.")]
Encoding = Annotated[str | None, flags.option(flags.TABLES, "--encoding", "NAME", "A code page, such as cp1250.")]
Sheet = Annotated[str | None, flags.option(flags.TABLES, "--sheet", "NAME", "Its sheet, in a workbook.")]
ScoresOutput = Annotated[
    str | None,
    Option(
        "-o", "--output", metavar="FILE", help="Write here: CSV or JSON, by its name.", rich_help_panel=flags.OUTPUT
    ),
]

Origins = Annotated[
    str | None,
    flags.option(flags.TIMES, "--origins", "A,B,...", "The dates or times to forecast from; or FIRST:LAST:STEP."),
]
Ahead = Annotated[
    str | None, flags.option(flags.TIMES, "--ahead", "T", "How far past each, in the spec's unit of time.")
]
Refit = Annotated[
    int, flags.option(flags.METHOD, "--refit", "K", "Fit at every Kth origin, and reuse that fit between.")
]
Separately = Annotated[bool, flags.switch(flags.METHOD, "--separately", "Make a fit for each series.")]
ForecastsOutput = Annotated[
    str | None,
    Option(
        "-o",
        "--output",
        metavar="FILE",
        help="Write the forecasts here, in the hubverse format; or to FILE.json, the scores.",
        rich_help_panel=flags.OUTPUT,
    ),
]


def _deliver_scores(result: Any, as_json: bool, output: str | None) -> None:
    if not as_json and output is not None and output.lower().endswith(".csv"):
        write(result._csv(), output)
    else:
        deliver(result, as_json, output)


def _deliver_backtest(result: Any, as_json: bool, output: str | None) -> None:
    """The file takes the forecasts, and the scores still go to standard output."""
    if output is not None and not output.lower().endswith(".json"):
        write(result._csv(), output)
        output = None
    deliver(result, as_json, output)


def score(
    forecasts: FirstFile,
    truth: LaterFiles,
    baseline: Baseline = None,
    target: ChosenTarget = None,
    exclude: Exclude = None,
    time: TruthTime = None,
    by: TruthBy = None,
    column: TruthColumn = None,
    where: Where = None,
    as_of: AsOf = None,
    dates: Dates = None,
    weeks: Weeks = None,
    decimal: Decimal = None,
    encoding: Encoding = None,
    sheet: Sheet = None,
    as_json: flags.Json = False,
    output: ScoresOutput = None,
    plot: flags.Plot = None,
) -> None:
    """The weighted interval score and coverage of forecasts."""
    column = column and [own if "=" in own else f"value={own}" for own in column]
    forward(epispec.score, locals() | {"forecasts": [forecasts, *truth[:-1]], "truth": truth[-1]}, _deliver_scores)


@flags.reads_tables
def backtest(
    model: flags.Model,
    data: flags.Data,
    origins: Origins = None,
    ahead: Ahead = None,
    refit: Refit = 1,
    method: flags.Method = None,
    fix: flags.Fix = None,
    parameters: flags.Set = None,
    separately: Separately = False,
    runs: flags.Runs = 2000,
    quantiles: Quantiles = None,
    target: Target = None,
    exclude: Exclude = None,
    simulator: flags.Simulator = None,
    dt: flags.Dt = None,
    seed: flags.Seed = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    as_json: flags.Json = False,
    output: ForecastsOutput = None,
    plot: flags.Plot = None,
    log_scale: flags.LogScale = False,
    **table: Any,
) -> None:
    """Forecast from past origins, and score beside a flat baseline."""
    check_log_scale(log_scale, plot=plot)
    forward(epispec.backtest, locals(), _deliver_backtest)
