"""Reads a latent quantity: a real number that follows dx = drift dt + sd dB, from a normal start."""

from epispec.spec.document import Node
from epispec.spec.formula import Call, Formula, Name, Number
from epispec.spec.scope import Scope
from epispec.spec.types import Constant, Definition, Entry, Latent, Range, draw_name, initial_name

_KINDS = {"start": "real", "start_sd": "sd", "drift": "real", "sd": "sd"}


def read_latent(scope: Scope, entry: Entry, node: Node) -> Latent:
    given = {key: own for key in _KINDS if (own := node.get(key))}
    formulas: dict[str, Formula] = dict.fromkeys(_KINDS, Number(0.0))
    formulas |= {key: scope.formula(own, entry.indices) for key, own in given.items()}
    scope.ranges += [
        Range(f"the {key} of '{entry.name}'", _KINDS[key], formulas[key], entry.indices, own.place())
        for key, own in given.items()
    ]
    start, is_uncertain = formulas["start"], formulas["start_sd"] != Number(0.0)
    if is_uncertain:
        draw = Constant(
            name=draw_name(entry.name),
            place=entry.place,
            indices=entry.indices,
            values=(0.0,) * scope.size(entry.indices),
        )
        scope.hidden.append(draw)
        start = Call("+", (start, Call("*", (formulas["start_sd"], Name(draw.name, entry.cell().indices)))))
    place = next((given[key].place() for key in ("start", "start_sd") if key in given), entry.place)
    return Latent(
        **vars(entry),
        drift=formulas["drift"],
        sd=formulas["sd"],
        start=Definition(
            name=initial_name(entry.name), place=place, indices=entry.indices, formula=start, implicit=True
        ),
        has_uncertain_start=is_uncertain,
    )
