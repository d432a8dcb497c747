"""The passes that turn an SBML file into the text of a checked spec."""

from graphlib import CycleError
from pathlib import Path
from typing import NoReturn

from epispec.errors import Fault, InputError, Place, listed, quoted
from epispec.sbml import units
from epispec.sbml.document import Document
from epispec.sbml.draft import Draft
from epispec.sbml.events import add_events
from epispec.sbml.reactions import add_idle_transition, add_transitions, split_net_rates
from epispec.sbml.spec_text import spec_text
from epispec.sbml.symbols import Symbols
from epispec.spec import limits
from epispec.spec.reader import read_spec
from epispec.support.files import PathLike


def spec_from(file: PathLike) -> tuple[str, list[str]]:
    """The spec, and the warnings that go with it."""
    document = Document(file)
    model, place = document.model, Place(document.file)
    draft = Draft(
        model.getId() or Path(file).stem, model.getName(), units.time_unit_of(model), warnings=document.warnings
    )
    try:
        symbols = Symbols(document, draft)
        symbols.declare()
        reversible = add_transitions(symbols)
        add_events(symbols)
        split_net_rates(symbols, reversible)  # after the events, which can turn a rate negative
        if draft.drifts and not draft.transitions:
            add_idle_transition(symbols)
        elif smooth := [id for id in symbols.species if id in symbols.rate_rules]:
            warning = f"Rate rules change {listed(smooth)} smoothly, also in random simulators."
            draft.warnings.append(f"{warning} To count individuals, write each flow as a reaction.")
        draft.warnings = list(dict.fromkeys(draft.warnings))
        text = spec_text(draft)
    except (RecursionError, CycleError):
        raise InputError("E507", "the formulas are circular or nested too deeply", "Simplify them.", place) from None
    if not draft.transitions:
        raise InputError("E507", "no reaction or rate rule changes anything", "Add one: a spec needs it.", place)
    if len(text.encode()) > limits.SPEC_BYTES:
        raise InputError("E507", f"the spec would exceed {limits.SPEC_BYTES:,} bytes", "Use a smaller model.", place)
    _check(text, place)
    counted = {id: species for id, species in symbols.species.items() if id not in symbols.rate_rules}
    if uncounted := [id for id, species in counted.items() if not units.is_counted(model, species)]:
        warning = f"The file does not measure {listed(uncounted)} in items."
        draft.warnings.append(f"{warning} Random simulators will take each unit of amount for one individual.")
    return text, draft.warnings


def _check(text: str, place: Place) -> None:
    """As `check` would, so that a faulty spec is never written."""
    from epispec.compiler import compile_spec

    try:
        compile_spec(read_spec(text, "imported.yaml", _no_table))
    except InputError as error:
        raise InputError.of(_about_the_sbml(fault, place) for fault in error.faults) from None


def _no_table(name: str) -> NoReturn:
    raise AssertionError(f"an import names no file, yet it asks for {name}")


def _about_the_sbml(fault: Fault, place: Place) -> Fault:
    line = f", in {quoted(fault.place.source.strip())}" if fault.place and fault.place.source else ""
    return Fault("E507", f"the model does not make a valid spec: {fault.message}{line}", fault.hint, place)
