"""Hands out names that differ from each other and from reserved words."""

from collections.abc import Iterable


class Names:
    def __init__(self, reserved: Iterable[str], wanted: Iterable[str]) -> None:
        """Each name in `wanted` that is not reserved is kept for its owner, so that no made-up name takes it."""
        self._taken = set(reserved)
        self._kept = set(wanted) - self._taken
        self._taken |= self._kept

    def own(self, name: str) -> str:
        """The name itself if it was kept, and else one like it."""
        if name not in self._kept:
            return self.fresh(name)
        self._kept.remove(name)
        return name

    def fresh(self, name: str) -> str:
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name
