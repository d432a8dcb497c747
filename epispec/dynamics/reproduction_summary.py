"""What a reader is told of R0: its value, that at the disease-free equilibrium, and what makes either wrong."""

import math
from functools import cached_property

from epispec.dynamics.equilibrium import disease_free_equilibrium
from epispec.dynamics.infection_roles import listing_warnings
from epispec.dynamics.present_reproduction import latent_routes
from epispec.dynamics.reproduction import NextGeneration, has_own_r0
from epispec.errors import listed
from epispec.model import Model
from epispec.model.values import places_of
from epispec.spec.types import RT

_SAME = 1e-3  # two numbers this close, relatively, are shown as one


class Reproduction:
    """At the model's own values. Each part is worked out when it is first asked for."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self._generation = NextGeneration(model) if has_own_r0(model) else None

    @cached_property
    def value(self) -> float | None:
        model, metadata = self.model, self.model.metadata
        if self._generation:
            return float(self._generation.values(model.theta[None])[0])
        places = places_of("R0", metadata.definitions, metadata.parameters, metadata.constants)
        return float(model.values()[places[0]]) if len(places) == 1 else None

    @cached_property
    def at_equilibrium(self) -> float | None:
        """None if there is none, or the spec has an R0 of its own."""
        if not self._generation:
            return None
        p = self.model.values()
        start = self._generation.free_state(p)
        if (x := disease_free_equilibrium(self.model, p, start)) is None:
            return None
        return self.value if x is start else float(self._generation.values_at(x[:, None], p[:, None])[0])

    @property
    def depends_on_start(self) -> bool:
        """Whether `value` must not be taken for the number at an equilibrium."""
        if not self._generation or self.value is None or not math.isfinite(self.value):
            return False
        return self.at_equilibrium is None or not math.isclose(self.value, self.at_equilibrium, rel_tol=_SAME)

    @cached_property
    def _out_of_proportion(self) -> list[str]:
        return self._generation.out_of_proportion() if self._generation else []

    @property
    def is_linear(self) -> bool:
        return not self._out_of_proportion

    @cached_property
    def warnings(self) -> list[str]:
        if not self._generation:
            return self._reservoir_warnings()
        found = listing_warnings(self.model) + self._reservoir_warnings()
        if names := self._out_of_proportion:
            rates = listed(f"'{name}'" for name in names)
            found.append(
                f"R0 misleads, since the rate of {rates} is not in proportion to the first few infected. "
                "Write the number that you mean as a definition named R0."
            )
        return found

    def _reservoir_warnings(self) -> list[str]:
        """Of R0 and Rt, only those that the spec does not define itself."""
        model, metadata = self.model, self.model.metadata
        losses = {"R0": "R0 leaves that route out"} if self._generation else {}
        if RT not in {name.partition("[")[0] for name in (*metadata.outputs, *metadata.hidden_outputs)}:
            losses[RT] = "there is no Rt"
        if not (losses and model.latent and metadata.infected.size and (cells := latent_routes(model))):
            return []
        names = list(dict.fromkeys(cell.partition("[")[0] for cell in cells))
        kind, it = ("reservoir", "it") if len(names) == 1 else ("reservoirs", "each")
        return [
            f"Infection passes through the latent {kind} {listed(names)}, so {' and '.join(losses.values())}. "
            f"Make {it} a compartment that is listed under 'infected', or define {' and '.join(losses)}."
        ]

    def other_number(self) -> list[str]:
        """For a result that has `value` alone, under the name R0."""
        if not self.depends_on_start:
            return []
        if self.at_equilibrium is None:
            return ["R0 is that at the initial counts. Without infection they change, and no equilibrium was found."]
        return [f"R0 is that at the initial counts. At the disease-free equilibrium it is {self.at_equilibrium:.4g}."]
