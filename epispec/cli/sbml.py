"""Commands that exchange models as SBML."""

from typing import Annotated

from typer import Argument

import epispec
from epispec.cli import flags
from epispec.cli.output import check_outputs, write


def import_(
    file: Annotated[str, Argument(metavar="FILE.xml", help="A model in SBML level 2 or 3.")],
    output: flags.Output = None,
) -> None:
    """Write an SBML model as a spec."""
    check_outputs([output], [file])
    write(epispec.import_sbml(file), output)


def export(model: flags.Model, set_: flags.Set = None, output: flags.Output = None) -> None:
    """Write the model as SBML."""
    check_outputs([output], [model])
    write(epispec.export_sbml(model, parameters=flags.pairs("--set", set_)), output)
