"""The table of peers. A simulating peer's module offers `simulator(workload)`."""

from dataclasses import dataclass
from importlib.util import find_spec


@dataclass(frozen=True)
class Peer:
    name: str
    module: str
    package: str  # as pip names it
    imports: tuple[str, ...]

    def is_installed(self) -> bool:
        return all(find_spec(name) for name in self.imports)


ROADRUNNER = Peer("libroadrunner", "with_roadrunner", "libroadrunner", ("roadrunner", "antimony"))
REBOP = Peer("rebop", "with_rebop", "rebop", ("rebop",))
NUMPY = Peer("NumPy", "with_numpy", "numpy", ("numpy",))
PEERS = (ROADRUNNER, REBOP, NUMPY)
