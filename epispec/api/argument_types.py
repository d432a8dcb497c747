"""The types of the public functions' arguments."""

import datetime
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from epispec.support.files import PathLike

if TYPE_CHECKING:  # each takes longer to import than a fit
    from distributed import Client
    from networkx import Graph
    from pandas import DataFrame
else:
    Client = Graph = DataFrame = Any

TableLike: TypeAlias = PathLike | DataFrame
Tables: TypeAlias = TableLike | Sequence[TableLike]
NetworkLike: TypeAlias = TableLike | Graph
SchedulerLike: TypeAlias = str | Client
TimeLike: TypeAlias = float | str | datetime.date | np.datetime64
Fixed: TypeAlias = Mapping[str, float | None] | Iterable[str]
RegionNames: TypeAlias = str | Sequence[str] | Mapping[str, float]
