"""Where a command's result goes."""

import json
import os
import sys
from collections.abc import Callable, Iterable
from typing import Any

from typer import Exit

from epispec.cli.flags import pairs
from epispec.cli.streams import TextSink
from epispec.errors import InputError, Interrupted, Place
from epispec.support.files import replacing, write_text
from epispec.support.progress import progress

_INPUTS = ("model", "network", "nodes", "constants", "fit", "start", "truth", "baseline")


def check_outputs(outputs: Iterable[str | None], inputs: Iterable[str | None] = (), plot: str | None = None) -> None:
    """Before the work, so that none of it is lost to a mistyped path, and no input is overwritten."""
    if plot is not None:
        from epispec.report.figures import format_of

        format_of(plot)
    taken = {os.path.realpath(path) for path in inputs if path and os.path.isfile(path)}
    for path in (path for path in (*outputs, plot) if path is not None):
        real, place = os.path.realpath(path), Place(path)
        if real in taken:
            raise InputError("E005", "the command already reads or writes this file", "Choose another name.", place)
        if os.path.isdir(real) or not (os.path.exists(path) or os.access(os.path.dirname(real), os.W_OK)):
            hint = "Give a file's name, in a folder that exists and may be written to."
            raise InputError("E004", "cannot write the file", hint, place)
        taken.add(real)


def check_log_scale(log_scale: bool, **pictures: str | None) -> None:
    if log_scale and not any(pictures.values()):
        hint = "Add --plot FILE" + " or --report FILE" * ("report" in pictures) + ". The numbers do not change."
        raise InputError("E200", "--log-scale is for a picture, and none is asked for", hint)


def write(text: str, output: str | None) -> None:
    if output is None:
        sys.stdout.write(text)
    else:
        write_text(output, text)


def deliver(result: Any, as_json: bool, output: str | None) -> None:
    if as_json or (output or "").lower().endswith(".json"):
        write(json.dumps(result.to_dict(), indent=2, allow_nan=False) + "\n", output)
    elif not hasattr(result, "_write_csv"):
        write(f"{result}\n", output)
    elif output is None:
        result._write_csv(TextSink())
        sys.stdout.flush()
    else:
        with replacing(output) as sink:
            result._write_csv(sink)


def forward(
    function: Callable[..., Any], arguments: dict[str, Any], deliver: Callable[[Any, bool, str | None], None] = deliver
) -> Any:
    """Call a public function with a command's flags, which bear its arguments' names, and deliver its result."""
    arguments = dict(arguments)
    arguments |= arguments.pop("table", {})
    as_json, output, plot = (arguments.pop(name, None) for name in ("as_json", "output", "plot"))
    style = {"log_scale": True} if arguments.pop("log_scale", False) else {}
    inputs = [*arguments.get("data", ()), *arguments.get("forecasts", ()), *map(arguments.get, _INPUTS)]
    check_outputs([output], inputs, plot)
    for name in ("parameters", "fix", "column", "where", "count"):
        if name in arguments:
            flag = "--set" if name == "parameters" else f"--{name}"
            arguments[name] = pairs(flag, arguments[name], value_optional=name == "fix")
    try:
        result = function(**arguments)
    except Interrupted as interrupted:
        deliver(interrupted.result, as_json, output)
        raise Exit(130) from None
    # A terminal or a pager shows the result itself, and progress would break into it.
    is_to_file = output is not None or (sys.stdout.seekable() and not sys.stdout.isatty())
    with progress("writing the result" if is_to_file else ""):
        deliver(result, as_json, output)
    if plot is not None:
        with progress("plotting"):
            result.plot(plot, **style)
    return result
