"""The arguments and flags that several commands share."""

import inspect
from typing import Annotated, Any

from typer import Argument, Option

from epispec.errors import InputError, quoted


def text(name: str, metavar: str, help: str) -> Any:
    return Option(name, metavar=metavar, help=help, show_default=False)


Model = Annotated[str, Argument(metavar="MODEL", help="A spec, a generated module, or a bundled spec's name.")]
Spec = Annotated[str, Argument(metavar="SPEC", help="A spec, or a bundled spec's name.")]
Data = Annotated[list[str], Argument(metavar="DATA...", help="Tables. Several are independent series.")]

Set = Annotated[list[str] | None, text("--set", "NAME=VALUE", "Change a parameter, a constant or N. Repeatable.")]
Fix = Annotated[list[str] | None, text("--fix", "NAME[=VALUE]", "Hold a parameter at a value. Repeatable.")]
Seed = Annotated[int | None, text("--seed", "N", "The same seed gives the same result.")]
Json = Annotated[bool, Option("--json", help="Write JSON.")]
Output = Annotated[str | None, Option("-o", "--output", metavar="FILE", help="Write here, not to standard output.")]
Plot = Annotated[str | None, text("--plot", "FILE", "Draw the result, as .png, .svg or .pdf.")]
Workers = Annotated[int | None, text("--workers", "K", "Cores to use. By default, all.")]
Scheduler = Annotated[str | None, text("--scheduler", "ADDRESS", "Run on the Dask cluster at this address.")]
Dt = Annotated[float | None, text("--dt", "H", "The longest step of a simulator that takes steps.")]
Level = Annotated[float, Option("--level", metavar="P", help="The level of intervals and regions.")]
Until = Annotated[str | None, text("--until", "T", "The last time or date.")]
Every = Annotated[float | None, text("--every", "D", "The time between rows.")]
Times = Annotated[str | None, text("--times", "A,B,...", "The rows' times, in place of --every.")]
Method = Annotated[str | None, text("--method", "M", "The estimator. By default, chosen from the model and the data.")]
Runs = Annotated[int, Option("--runs", metavar="R", help="The number of runs.")]
Simulator = Annotated[str | None, text("--simulator", "M", "The simulator. By default ssa, or the one that suits.")]
Intervals = Annotated[str | None, text("--intervals", "KIND", "wald, profile, adjusted, bootstrap or moderate.")]
Replicates = Annotated[int, Option("--replicates", metavar="B", help="Refits in a bootstrap.")]
Alpha = Annotated[float, Option("--alpha", metavar="A", help="Moderate intervals reach N^(A - 1) to each side.")]
Test = Annotated[list[str] | None, text("--test", '"R0 > 1"', "The alternative to test. Repeatable.")]
Statistic = Annotated[str | None, text("--statistic", "KIND", "Of tests: lr, adjusted, wald or null.")]
Region = Annotated[
    str | None, text("--region", "A,B", "A joint region. A=1,B=2 also asks whether it holds that point.")
]
RegionKind = Annotated[str | None, text("--region-kind", "KIND", "normal, f, lr or adjusted.")]
Particles = Annotated[int, Option("--particles", metavar="P", help="For the method particle.")]
Network = Annotated[str | None, text("--network", "EDGES", "A contact network: source, target, and optionally weight.")]
Nodes = Annotated[str | None, text("--nodes", "FILE", "Its nodes: id, and optionally state and multipliers.")]


def pairs(flag: str, given: list[str] | None, value_optional: bool = False) -> dict[str, Any]:
    """NAME=VALUE flags as a mapping. The function that takes it checks the values."""
    found: dict[str, str | None] = {}
    for pair in given or ():
        name, sign, value = (part.strip() for part in pair.partition("="))
        if not name or not (sign or value_optional):
            raise InputError("E200", f"{flag} cannot be {quoted(pair)}", f"Write {flag} name=value.")
        if name in found:
            raise InputError("E200", f"{flag} names {quoted(name)} twice", "Give it once.")
        found[name] = value if sign else None
    return found


_TABLE_FLAGS = {
    "time": Annotated[str | None, text("--time", "COLUMN", "The column of times or dates; or YEAR,WEEK.")],
    "column": Annotated[
        list[str] | None, text("--column", "NAME=COLUMN", "Read a column under the model's name. Repeatable.")
    ],
    "where": Annotated[list[str] | None, text("--where", "COLUMN=VALUE", "Keep only these rows. Repeatable.")],
    "cumulative": Annotated[
        list[str] | None, text("--cumulative", "NAME", "The column holds running totals. Repeatable.")
    ],
    "since": Annotated[str | None, text("--since", "T", "Drop rows before this time or date.")],
    "until": Annotated[
        str | None, text("--until", "T", "Drop rows after this time or date. A log was watched until then.")
    ],
    "dates": Annotated[str | None, text("--dates", "dmy|mdy", "Whether the day or the month comes first.")],
    "weeks": Annotated[str | None, text("--weeks", "iso|sunday", "Whether weeks start on Monday or on Sunday.")],
    "decimal": Annotated[str | None, text("--decimal", ".|,", "The decimal mark.")],
    "encoding": Annotated[str | None, text("--encoding", "NAME", "A code page, such as cp1250.")],
    "sheet": Annotated[str | None, text("--sheet", "NAME", "The workbook's sheet.")],
    "network": Network,
    "nodes": Nodes,
}


def reads_tables(command: Any) -> Any:
    """Gives a command the flags for reading tables, which arrive in its `**table`."""
    signature = inspect.signature(command)
    own = [parameter for parameter in signature.parameters.values() if parameter.name != "table"]
    more = {name: kind for name, kind in _TABLE_FLAGS.items() if name not in signature.parameters}
    added = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=kind)
        for name, kind in more.items()
    ]
    command.__signature__ = signature.replace(parameters=[*own, *added])
    command.__annotations__ |= more
    return command
