"""Leaves out what an event sets, if the event cannot be imported and no reaction or rate rule depends on the result."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager

from epispec.errors import InputError, listed
from epispec.sbml.from_mathml import ids_in
from epispec.sbml.symbols import Symbols
from epispec.spec.formula import Name


class Records:
    """Works on SBML's ids, since an event that only records may use math that formulas lack."""

    def __init__(self, symbols: Symbols) -> None:
        self._symbols = symbols
        uses, reacting = _uses(symbols)
        self._needed = _closure([*reacting, *symbols.rate_rules], uses)
        self._users: dict[str, set[str]] = defaultdict(set)
        for user, used in uses.items():
            for id in used:
                self._users[id].add(user)
        self._excused: list[str] = []
        self._lost: set[str] = set()

    @contextmanager
    def excusing(self, title: str, ids: list[str]) -> Iterator[None]:
        """A refusal in the block loses these quantities and all that follows from them, unless the run needs one."""
        try:
            yield
        except InputError:
            if not self._needed.isdisjoint(ids):
                raise
            self._excused.append(title)
            self._lost |= _closure(ids, self._users)

    def lost_names(self) -> list[str]:
        return [name for id, name in self._symbols.name_of.items() if id in self._lost]

    def leave_out(self) -> None:
        """They would keep their initial values, so none may be shown. Initial assignments may still need some."""
        draft, names = self._symbols.draft, self.lost_names()
        if not self._excused:
            return
        what = listed(dict.fromkeys(self._excused))
        draft.warnings.append(
            f"No reaction depends on what {what} would record, so {listed(names) or 'that'} "
            f"{'are' if len(names) > 1 else 'is'} left out."
        )
        lost = {*names, *(name for id, name in self._symbols.rate_names.items() if id in self._lost)}
        draft.outputs = [name for name in draft.outputs if name not in lost]
        kept = [formula for name, formula in draft.compartments.items() if name not in lost]
        kept += draft.starts.values()
        kept += [Name(name) for name in draft.definitions if name not in lost]
        for name in lost.difference(*map(draft.reach, kept)):
            draft.remove(name)


def _uses(symbols: Symbols) -> tuple[dict[str, set[str]], set[str]]:
    """The ids that each id depends on during a run, and the species that reactions change."""
    uses: dict[str, set[str]] = defaultdict(set)
    reacting = set()
    for id, species in symbols.species.items():
        uses[id].add(species.getCompartment())
    for id, rule in (symbols.rules | symbols.rate_rules).items():
        uses[id] |= ids_in(rule)
    for id, reaction in symbols.reactions.items():
        law = reaction.getKineticLaw()
        local = law.getListOfLocalParameters() if law.getLevel() > 2 else law.getListOfParameters()
        uses[id] |= ids_in(law) - {parameter.getId() for parameter in local}
        for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
            if not symbols.species[reference.getSpecies()].getBoundaryCondition():
                uses[reference.getSpecies()] |= {id, reference.getId()}
                reacting.add(reference.getSpecies())
    for event in symbols.model.getListOfEvents():
        timing = ids_in(event.getTrigger()) | ids_in(event.getDelay()) | ids_in(event.getPriority())
        for assignment in event.getListOfEventAssignments():
            uses[assignment.getVariable()] |= timing | ids_in(assignment)
    return uses, reacting


def _closure(ids: Iterable[str], links: Mapping[str, set[str]]) -> set[str]:
    found, pending = set(), list(ids)
    while pending:
        if (id := pending.pop()) not in found:
            found.add(id)
            pending += links.get(id, ())
    return found
