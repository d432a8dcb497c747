"""The public functions, which load libsbml only when they are called."""

from collections.abc import Mapping

from epispec.errors import log
from epispec.model.loading import ModelLike, load, spec_of
from epispec.support.extras import require_extra
from epispec.support.files import PathLike, write_text


def import_sbml(file: PathLike, output: PathLike | None = None) -> str:
    """The spec of an SBML model, written to `output` if that is given."""
    require_extra("libsbml", "sbml")
    from epispec.sbml.importing import spec_from

    return _deliver(*spec_from(file), output)


def export_sbml(
    model: ModelLike, output: PathLike | None = None, *, parameters: Mapping[str, float] | None = None
) -> str:
    """The model as SBML level 3 version 2, written to `output` if that is given."""
    require_extra("libsbml", "sbml")
    from epispec.sbml.exporting import sbml_from

    loaded = load(model, parameters=parameters)
    return _deliver(*sbml_from(loaded, spec_of(loaded)), output)


def _deliver(text: str, warnings: list[str], output: PathLike | None) -> str:
    for warning in warnings:
        log.warning(warning)
    if output is not None:
        write_text(output, text)
    return text
