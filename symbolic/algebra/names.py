"""Symbols of our own that never take the name of one of the user's."""

from collections.abc import Iterable

import sympy as sp


class Names:
    """Hands out symbols whose names are not yet taken."""

    def __init__(self, taken: Iterable[str]) -> None:
        self.taken = {spelling for name in taken for spelling in (name, name.replace("_", ""))}  # a_1 prints as a1

    def fresh(self, name: str) -> sp.Symbol:
        """A symbol of this name, marked with a prime if it has to be."""
        while name in self.taken:
            name += "_prime"
        self.taken.add(name)
        return sp.Symbol(name)

    def function(self, name: str) -> sp.FunctionClass:
        """A function of this name, numbered if it has to be: a prime would read as a derivative."""
        return sp.Function((self.numbered(name) if name in self.taken else self.fresh(name)).name)

    def numbered(self, stem: str) -> sp.Symbol:
        """The first of stem1, stem2, ... that is free."""
        number = 1
        while f"{stem}{number}" in self.taken:
            number += 1
        return self.fresh(f"{stem}{number}")
