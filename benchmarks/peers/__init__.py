"""The table of peers. A module offers `simulator(workload)`, or what its own benchmark asks for."""

from dataclasses import dataclass
from importlib import import_module
from importlib.util import find_spec
from types import ModuleType


@dataclass(frozen=True)
class Peer:
    name: str
    module: str
    package: str  # as pip names it
    imports: tuple[str, ...]

    def is_installed(self) -> bool:
        return all(find_spec(name) for name in self.imports)

    def load(self) -> ModuleType:
        return import_module(f"benchmarks.peers.{self.module}")


ROADRUNNER = Peer("libroadrunner", "with_roadrunner", "libroadrunner", ("roadrunner", "antimony"))
REBOP = Peer("rebop", "with_rebop", "rebop", ("rebop",))
NUMPY = Peer("NumPy", "with_numpy", "numpy", ("numpy",))
EON = Peer("EoN", "with_eon", "EoN", ("EoN", "networkx"))
PYPOMP = Peer("pypomp", "with_pypomp", "pypomp", ("pypomp",))
PYGOM = Peer("PyGOM", "with_pygom", "pygom", ("pygom",))
PEERS = (ROADRUNNER, REBOP, NUMPY, EON, PYPOMP, PYGOM)
