"""A life cycle on a network, in terms of parameters: giving them values, and describing the result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sympy as sp

from . import cycles, entries, validation
from .definition import Definition, title_of
from .description import Description
from .entries import Entries
from .errors import SkerryError, listing, unknown
from .expressions import FREQUENCY, expression, resolved
from .life_cycle import Setting
from .network import LOCAL, MUTATION, Network

Template = Network | Callable[[sp.Expr], Network]  # a function of D, where the entries depend on it


class Origin(NamedTuple):
    """Where a model comes from. `title` is the name of its family only if `family` says so: a file may share it."""

    title: str
    family: bool = False
    files: tuple[Path, ...] = ()  # the data that it was read from
    notes: tuple[str, ...] = ()  # how that was read


@dataclass(eq=False)
class NetworkDefinition(Definition):
    """Validated on creation. `network`, `N` and `s` have the values put in.

    Attributes:
        template: The network in terms of its parameters.
        values: Those of the parameters, which may mention each other.
        local: Replaces alpha or the mutation rates of the template: one value for all demes, or one for each.
    """

    template: Template
    values: Mapping[str, sp.Expr]
    origin: Origin
    local: Mapping[str, Entries] = field(default_factory=dict)
    cycle: str = cycles.DEFAULT

    def __post_init__(self) -> None:
        self.files = self.origin.files
        known = resolved(self.values) | {"x": FREQUENCY}
        network = self._blank(known).subs(known)
        by_name = {symbol.name: symbol for symbol in network.symbols}
        self.N, self.s = (known.get(name, by_name.get(name, sp.Symbol(name))) for name in ("N", "s"))
        self.network = self._with_local(network, known).subs({"x": FREQUENCY})
        validation.check_symbols(self._symbols)
        self._check(self.network)

    def _check(self, network: Network) -> None:
        validation.check_values(network, self.N, self.s, cycles.named(self.cycle).smallest_deme)

    @property
    def _symbols(self) -> frozenset[sp.Symbol]:
        return self.network.symbols.union(self.N.free_symbols, self.s.free_symbols)

    def _blank(self, known: Mapping[str, sp.Expr]) -> Network:
        """The network before its parameters have values."""
        return self.template if isinstance(self.template, Network) else self.template(known["D"])

    def _with_local(self, network: Network, known: Mapping[str, sp.Expr]) -> Network:
        if not self.local:
            return network
        if any(array.ndim for array in self.local.values()):  # the demes of a class are no longer alike
            self._check(_without_selection(network))
            network = network.expanded
        changed = {key: entries.vector(array, len(network), key) for key, array in self.local.items()}
        return replace(network, **changed).subs(known)  # type: ignore[arg-type]

    def subs(self, values: Mapping[str, object]) -> "NetworkDefinition":
        """Any model also takes `cycle`, and `alpha` and the mutation rates as one value or as a list."""
        local, merged = dict(self.local), dict(self.values)
        cycle = self.cycle
        given = set()  # the names of the ordinary parameters among them
        for name, value in values.items():
            if name == "cycle" and cycles.is_name(value):  # a model may also have a parameter of that name
                cycle = cycles.checked_name(value)
            elif name in LOCAL and entries.is_sequence(value):
                local[name] = entries.vector(value, len(value), name)  # type: ignore[arg-type]
            elif name in MUTATION or (name == "alpha" and sp.Symbol(name) not in self._blank(resolved(merged)).symbols):
                local[name] = entries.vector(value, 1, name).reshape(())
            elif entries.is_sequence(value):
                raise SkerryError(f"{name} takes one value; only {listing(LOCAL)} may be lists, one value per deme")
            else:
                local.pop(name, None)
                merged[name] = expression(value, name)
                given.add(name)
        return replace(self, values=self._in_use(merged, local, given), local=local, cycle=cycle)

    def _in_use(self, values: dict[str, sp.Expr], local: dict[str, Entries], given: set[str]) -> dict[str, sp.Expr]:
        """The values, less those that only served an alpha that is now replaced. Each given one must have a use."""
        blank = self._blank(resolved(values))
        used = set(_without_selection(blank).symbols if "alpha" in local else blank.symbols)
        for name, value in values.items():
            if name not in given or value != sp.Symbol(name):  # a=a alone does not make a parameter of a
                used |= value.free_symbols
        for array in local.values():
            used |= entries.symbols(array.ravel())

        replaced = {symbol.name for symbol in blank.symbols - used} - {"N", "s"}
        if given & replaced:
            name = min(given & replaced)
            raise SkerryError(f"{name} has no effect, as alpha is set for all demes; give one or the other")
        valid = ({symbol.name for symbol in used} | self.values.keys() | {"N", "s"}) - {"x"}
        if "cycle" in given - valid:
            raise unknown("cycle", str(values["cycle"]).replace(" ", ""), cycles.names())
        if given - valid:
            raise unknown("parameter", min(given - valid), [*sorted(valid), *MUTATION])
        return {name: value for name, value in values.items() if name not in replaced}

    def describe(self) -> Description:
        return self._on(self.network)

    def _on(self, network: Network) -> Description:
        setting = Setting(network, cycles.named(self.cycle))
        return Description(
            types=network.types,
            place=setting.place,
            unfold=None if network.counts is None else lambda: self._on(network.expanded),
            N=self.N,
            s=self.s,
            parameters=tuple(sorted(symbol.name for symbol in self._symbols)),
            title=self._title(),
            notes=self.origin.notes,
            counts_births=True,
            has_slow_rules=network.mutation is not None,
            positive_factors=self.origin.family and all(value.is_number for value in self.values.values()),
            setting=setting,
        )

    def _title(self) -> str:
        settings = [f"{key}={_first_few(array.ravel())}" for key, array in self.local.items()]
        if self.cycle != cycles.DEFAULT:
            settings.append(f"cycle={self.cycle}")
        return title_of(self.origin.title, self.network.types.D, self.values, *settings)


def _without_selection(network: Network) -> Network:
    return replace(network, alpha=np.zeros(len(network)))


def _first_few(values: Entries, most: int = 4) -> str:
    return listing([*map(validation.shown, values[:most]), *values[most:]], most)
