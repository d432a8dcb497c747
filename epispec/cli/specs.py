"""Commands on specs."""

import json
from typing import Annotated

from typer import Argument, Exit

import epispec
from epispec.cli import flags
from epispec.cli.output import check_outputs, write
from epispec.report import DERIVATION_FORMATS
from epispec.support.bundled import bundled_names

Example = Annotated[
    str, flags.choice(flags.MODEL, "--example", "SPEC", "The bundled spec to start from", bundled_names())
]
Format = Annotated[str, flags.choice(flags.OUTPUT, "--format", "F", "The format", DERIVATION_FORMATS)]


def new(name: Annotated[str, Argument(metavar="NAME", help="Writes NAME.yaml.")], example: Example = "sir") -> None:
    """Write a commented spec to edit."""
    print(f"wrote {epispec.new(name, example=example)}")


def examples(as_json: flags.Json = False) -> None:
    """List the bundled specs."""
    found = epispec.examples()
    width = max(map(len, found))
    print(json.dumps(found, indent=2) if as_json else "\n".join(f"{n:<{width}}  {d}" for n, d in found.items()))


def check(spec: flags.Spec, as_json: flags.Json = False) -> None:
    """Report every fault of a spec."""
    faults = epispec.check(spec)
    if as_json:
        print(json.dumps({"ok": not faults, "faults": [fault.to_dict() for fault in faults]}, indent=2))
        raise Exit(2 if faults else 0)
    if faults:
        raise epispec.InputError.of(faults)
    print(f"{spec}: ok")


def show(
    model: flags.Model,
    format: Format = "text",
    set_: flags.Set = None,
    as_json: flags.Json = False,
    output: flags.Output = None,
) -> None:
    """Print the jumps, density rates, drift, diffusion and R0."""
    check_outputs([output], [model])
    write(epispec.show(model, format="json" if as_json else format, parameters=flags.pairs("--set", set_)), output)


def compile(spec: flags.Spec, output: flags.Output = None) -> None:
    """Write the model as a Python module."""
    check_outputs([output], [spec])
    text = epispec.compile(spec, output)
    if output is None:
        write(text, None)
