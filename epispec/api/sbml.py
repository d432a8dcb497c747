"""The functions `import_sbml` and `export_sbml`, which load libsbml only when they are called."""

from collections.abc import Mapping

from epispec.errors import log
from epispec.model.loading import ModelLike, load_model, spec_of
from epispec.support.extras import require_extra
from epispec.support.files import PathLike, write_text
from epispec.support.progress import progress


@progress("importing")
def import_sbml(file: PathLike, output: PathLike | None = None) -> str:
    """Turn an SBML model into a spec. It needs the extra `sbml`.

    Args:
        file: A model in SBML level 2 or 3.
        output: Where to write the spec. By default it is not written.

    Returns:
        The spec's text.

    Example:
        >>> _ = epispec.export_sbml("sir", "sir.xml")
        >>> "transitions:" in epispec.import_sbml("sir.xml", "imported.yaml")
        True
    """
    require_extra("libsbml", "sbml")
    from epispec.sbml.importing import spec_from

    return _deliver(*spec_from(file), output)


@progress("exporting")
def export_sbml(
    model: ModelLike, output: PathLike | None = None, *, parameters: Mapping[str, float] | None = None
) -> str:
    """Turn a model into SBML level 3 version 2. It needs the extra `sbml`.

    Args:
        model: A spec's path, a bundled spec's name, a generated module or its path, or what `load` returned.
        output: Where to write it. By default it is not written.
        parameters: Values in place of the spec's, for parameters, constants and N.

    Returns:
        The SBML text.

    Example:
        >>> "<sbml" in epispec.export_sbml("sir", parameters={"beta": 0.6})
        True
    """
    require_extra("libsbml", "sbml")
    from epispec.sbml.exporting import sbml_from

    loaded = load_model(model, parameters)
    return _deliver(*sbml_from(loaded, spec_of(loaded)), output)


def _deliver(text: str, warnings: list[str], output: PathLike | None) -> str:
    for warning in warnings:
        log.warning(warning)
    if output is not None:
        write_text(output, text)
    return text
