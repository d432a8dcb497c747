"""A table of methods by name, whose files are imported only when one is used. So `--help` can list them at no cost."""

from collections.abc import Iterator, Mapping
from importlib import import_module
from typing import TypeVar

Method = TypeVar("Method")


class Registry(Mapping[str, Method]):
    """Each row is a name, and "file.Class" within `package`. The class is called with the name."""

    def __init__(self, package: str, rows: Mapping[str, str]) -> None:
        self.package, self.rows = package, rows
        self._made: dict[str, Method] = {}

    def __getitem__(self, name: str) -> Method:
        if name not in self._made:
            file, _, title = self.rows[name].rpartition(".")
            self._made[name] = getattr(import_module(f"{self.package}.{file}"), title)(name)
        return self._made[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self.rows)

    def __len__(self) -> int:
        return len(self.rows)
