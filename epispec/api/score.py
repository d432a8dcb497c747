"""The function `score`."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

from epispec.api.argument_types import DataFrame, TableLike, Tables
from epispec.data.hub_forecasts import HubForecasts, read_forecasts
from epispec.data.hub_format import is_date
from epispec.data.hub_truth import read_truth
from epispec.data.table_options import TableOptions
from epispec.errors import InputError, listed, log, quoted
from epispec.inference.scoring.evaluation import evaluate, read_excluded, require_scores
from epispec.results.backtest import Backtest
from epispec.results.forecast import Forecast
from epispec.results.scores import Scores
from epispec.support.progress import progress


def _tables(forecasts: Any) -> list[Any]:
    given = forecasts if isinstance(forecasts, list | tuple) else [forecasts]
    for own in given:
        if isinstance(own, Forecast) and not own.form.is_for_hub:
            raise InputError("E200", "this forecast has no reference date", "Give its to_hubverse(reference_date).")
    return [
        own.to_hubverse() if isinstance(own, Backtest) else own.to_frame() if isinstance(own, Forecast) else own
        for own in given
    ]


def _baseline_rows(baseline: Any, forecasts: HubForecasts, options: TableOptions, notes: list[str]) -> DataFrame:
    rows = forecasts.rows
    if isinstance(baseline, str) and baseline and (is_named := rows["model"] == baseline).any():
        return rows[is_named]
    # The baseline's own name is not the one that --where chose.
    where = {title: value for title, value in options.where.items() if title not in ("model", "model_id")}
    theirs = read_forecasts(_tables(baseline), replace(options, where=where))
    if len(models := theirs.rows["model"].unique()) > 1:
        message = f"the baseline holds several models: {listed(map(quoted, models))}"
        raise InputError("E434", message, "Give the files of one.")
    if is_date(theirs.rows["reference_date"]) != is_date(rows["reference_date"]):
        raise InputError("E433", "of the forecasts and the baseline, only one has dates", "Give both the same times.")
    notes += theirs.notes
    return theirs.rows


@progress("scoring")
def score(
    forecasts: Tables | Forecast | Backtest,
    truth: TableLike,
    *,
    baseline: Tables | Forecast | Backtest | None = None,
    target: str | None = None,
    exclude: str | Iterable[str] | None = None,
    time: str | None = None,
    by: str | None = None,
    column: str | Mapping[str, str] | None = None,
    where: Mapping[str, Any] | None = None,
    as_of: str | None = None,
    dates: str | None = None,
    weeks: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> Scores:
    """Score quantile forecasts against what happened.

    Args:
        forecasts: In the hubverse format: a path, a folder, a DataFrame, a `Backtest`, a `Forecast` made with
            `format="hubverse"`, or a list of them. Each model and target has its own scores.
        truth: A path or a DataFrame: a hub's target data, or your own table.
        baseline: Forecasts to compare with, in any of those forms; or the name of one of the models.
        target: Score only this target.
        exclude: Locations to leave out, such as "US".
        time: The truth's column of times or dates. By default it is found by its title.
        by: Its column of places. By default "location".
        column: Its column of values, or a mapping from targets to columns. By default the one named after the
            target, or "observation" or "value".
        where: Keep only the rows that have these values.
        as_of: Its column of dates of publication, of which the latest counts. By default "as_of".
        dates: "dmy" or "mdy", where a table does not show whether the day or the month comes first.
        weeks: "iso" for weeks that start on Monday, or "sunday".
        decimal: The truth's decimal mark, "." or ",".
        encoding: A code page, such as "cp1250".
        sheet: The truth's sheet in a workbook.

    Returns:
        The weighted interval score and the coverage: overall, by horizon and by location.

    Example:
        >>> school = "boarding_school", "boarding_school.csv"
        >>> ahead = epispec.forecast(*school, data_until=8, until=11, runs=100).to_hubverse("1978-01-30")
        >>> epispec.score(ahead, "boarding_school.csv").by_horizon["horizon"].tolist()
        [0, 1, 2]
    """
    reading = {"time": time, "where": where, "dates": dates, "weeks": weeks, "decimal": decimal}
    options = TableOptions.read({**reading, "encoding": encoding, "sheet": sheet})
    given = read_forecasts(_tables(forecasts), options, target)
    known, rows = read_truth(truth, given, options, by, as_of, column), given.rows
    notes = [*given.notes, *known.notes]
    theirs = None if baseline is None else _baseline_rows(baseline, given, options, notes)
    excluded = read_excluded(exclude, rows["location"].unique().tolist(), known.rows["location"].unique().tolist())
    evaluation = evaluate(rows[~rows["location"].isin(excluded)], known.rows, theirs)
    for note in (notes := list(dict.fromkeys(notes))):
        log.warning(note)
    require_scores(evaluation, known.rows)
    for warning in evaluation.warnings:
        log.warning(warning)
    return Scores(evaluation, [*notes, *evaluation.warnings])
