"""The definition of a life cycle on a network: giving values to its parameters, and describing the result."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import sympy as sp

from .. import cycles, entries
from ..description import Change, Description
from ..entries import Entries
from ..errors import SkerryError, listing, quoted, whole_number
from ..expressions import FREQUENCY, expression, names_in, resolved, shown
from ..life_cycle import Setting
from ..parts.clock import Clock
from ..parts.network import DIPLOID, LOCAL, MUTATION, Network
from . import validation
from .definition import Definition, title_of
from .parameters import accept_values, parse_values, value_or_symbol, with_parameters

Template = Network | Callable[[sp.Expr], Network]  # a function of D, where the entries depend on it


_REPLACED_BY_ALPHA = "has no effect, as alpha is set for all demes; give one or the other"
_FOR_DIPLOIDS = 'is for diploids; add --cycle wright-fisher --ploidy 2 (in Python, cycle="wright-fisher", ploidy=2)'


class Origin(NamedTuple):
    """The origin of a model.

    `title` is the name of its family only if `family` says so, as a file may have that name.
    """

    title: str
    family: bool = False
    files: tuple[Path, ...] = ()  # the data that it was read from
    notes: tuple[str, ...] = ()  # how that was read
    sets_cycle: bool = False  # its format has chosen the life cycle, and not the user
    changes: tuple[Change, ...] = ()  # that lie ahead in its history, and that the model leaves out
    aliases: Mapping[str, str] = {}  # the deme for each of the file's own ids, where it has names as well


@dataclass(eq=False)
class NetworkDefinition(Definition):
    """A life cycle on a network, validated on creation. `network`, `N` and `s` have the values put in.

    Attributes:
        template: The network in terms of its parameters.
        values: The values of the parameters, which may mention each other.
        local: Replaces alpha or the mutation rates of the template: one value for all demes, or one for each. For
            diploids it may also hold a dominance, a selfing or a cloning for each deme.
    """

    template: Template
    values: Mapping[str, sp.Expr]
    origin: Origin
    local: Mapping[str, Entries] = field(default_factory=dict)
    cycle: str = cycles.DEFAULT
    ploidy: int = 1

    def __post_init__(self) -> None:
        self.files = self.origin.files
        self._require_fitting_cycle()
        defaults = DIPLOID if self.ploidy == 2 else {}
        known = resolved({**defaults, **self.values}) | {"x": FREQUENCY}
        network = self._template_network(known, self.ploidy).subs(known)
        self.N, self.s = (value_or_symbol(name, known, network.symbols) for name in ("N", "s"))
        self.network = self._with_local(network, known).subs({"x": FREQUENCY})
        validation.check_symbols(self._symbols)
        self._check(self.network)

    def _require_fitting_cycle(self) -> None:
        has_generations = cycles.has_generations(self.cycle)
        if self.ploidy == 2 and not has_generations:
            raise SkerryError(
                f"the {self.cycle} cycle is for haploids; for ploidy = 2, add --cycle wright-fisher (in Python, "
                'cycle="wright-fisher"), or write the model as reactions'
            )
        if has_generations and isinstance(self.template, Network) and self.template.mutant_size > 1:
            raise SkerryError(
                "the sizes of this model were doubled for the Moran cycle; load the Demes file itself for "
                "Wright-Fisher generations"
            )

    def _check(self, network: Network) -> None:
        validation.check_values(network, self.N, self.s, cycles.named(self.cycle).smallest_deme)
        if cycles.has_generations(self.cycle):
            validation.check_generations(network)

    @property
    def _symbols(self) -> frozenset[sp.Symbol]:
        return self.network.symbols.union(self.N.free_symbols, self.s.free_symbols)

    def _template_network(self, known: Mapping[str, sp.Expr], ploidy: int = 1) -> Network:
        """Return the network before its parameters have values."""
        network = self.template if isinstance(self.template, Network) else self.template(known["D"])
        if ploidy == 1:
            return network
        dominance, selfing, cloning = (entries.vector(name, len(network), name) for name in DIPLOID)
        return replace(network, dominance=dominance, selfing=selfing, cloning=cloning)

    def _has_parameter(self, name: str) -> bool:
        """Return whether the user's own formulas hold this name."""
        formulas = [*self.values.values(), *(entry for array in self.local.values() for entry in array.flat)]
        return name in names_in([*self._template_network(resolved(self.values)).symbols, *formulas])

    def _with_local(self, network: Network, known: Mapping[str, sp.Expr]) -> Network:
        if not self.local:
            return network
        if any(array.ndim for array in self.local.values()):  # the demes of a class are no longer alike
            self._check(_without_selection(network))
            network = network.expanded
        changed = {key: entries.vector(array, len(network), key) for key, array in self.local.items()}
        return replace(network, **changed).subs(known)  # type: ignore[arg-type]

    def subs(self, values: Mapping[str, object]) -> "NetworkDefinition":
        """Return a copy with these parameters set.

        It also takes `cycle` and `ploidy`, and `alpha` and the mutation rates as one value or as a list.
        """
        values = dict(values)
        cycle = cycles.checked_name(values.pop("cycle", self.cycle))
        ploidy = checked_ploidy(values.pop("ploidy", self.ploidy))
        values = with_parameters(values)
        local, merged = dict(self.local), dict(self.values)
        if ploidy < self.ploidy:
            local = {name: array for name, array in local.items() if name not in DIPLOID}
            merged = {name: value for name, value in merged.items() if name not in DIPLOID or self._has_parameter(name)}
        by_deme = (*LOCAL, *DIPLOID) if ploidy == 2 else LOCAL
        supplied = {}  # the ordinary parameters among them, still unread
        for name, value in values.items():
            if name in by_deme and entries.is_sequence(value):
                local[name] = entries.vector(value, len(value), name)  # type: ignore[arg-type]
            elif name in MUTATION or (name == "alpha" and not self._has_one_alpha()):
                local[name] = entries.vector(value, 1, name).reshape(())
            elif entries.is_sequence(value):
                raise SkerryError(f"{name} takes one value; only {listing(by_deme)} may have one for each deme")
            else:
                local.pop(name, None)
                supplied[name] = value
        in_use = self._values_in_use(merged, local, supplied, ploidy)
        return replace(self, values=in_use, local=local, cycle=cycle, ploidy=ploidy)

    def _has_one_alpha(self) -> bool:
        """Return whether the template has a parameter called alpha."""
        return sp.Symbol("alpha") in self._template_network(resolved(self.values)).symbols

    def _values_in_use(
        self, earlier: dict[str, sp.Expr], local: dict[str, Entries], supplied: dict[str, object], ploidy: int
    ) -> dict[str, sp.Expr]:
        """Return all values but those that only served an alpha that is now replaced. Each new one must have a use."""
        with_D = resolved(earlier | parse_values(supplied, ["D"]))  # a family's entries may depend on D
        template = self._template_network(with_D, ploidy)
        used = names_in(_without_selection(template).symbols if "alpha" in local else template.symbols)
        used |= names_in(value for name, value in earlier.items() if name not in supplied)
        for array in local.values():
            used |= names_in(entries.symbols(array.ravel()))

        only_in_alpha = names_in(template.symbols) - used - {"N", "s"}
        refusals = {name: f"{name} {_REPLACED_BY_ALPHA}" for name in sorted(only_in_alpha)}
        refusals |= {name: f"{name} {_FOR_DIPLOIDS}" for name in DIPLOID if name not in refusals}
        values = accept_values(
            supplied, {*used, *self.values}, variables={FREQUENCY.name}, refusals=refusals, also_valid=MUTATION
        )
        replaced = only_in_alpha - names_in(value for name, value in values.items() if value != sp.Symbol(name))
        for name in sorted(supplied.keys() & replaced):
            raise SkerryError(refusals[name])
        return {name: value for name, value in (earlier | values).items() if name not in replaced}

    def describe(self) -> Description:
        return self._describe_on(self.network)

    def _describe_on(self, network: Network) -> Description:
        """Describe the life cycle on a network: the model's own, or that with its classes expanded into demes."""
        setting = Setting(network, cycles.named(self.cycle), self.cycle)
        has_generations = cycles.has_generations(self.cycle)
        return Description(
            types=setting.types,
            place=setting.place,
            unfold=None if network.counts is None else lambda: self._describe_on(network.expanded),
            N=self.N,
            s=self.s,
            parameters=tuple(sorted(symbol.name for symbol in self._symbols)),
            title=self._title(),
            notes=self.origin.notes,
            changes=self.origin.changes,
            aliases=self.origin.aliases,
            clock=Clock("generations" if has_generations else "births", self.N, is_per_capita=has_generations),
            has_mutation=network.mutation is not None,
            positive_factors=self.origin.family and all(value.is_number for value in self.values.values()),
            setting=setting,
        )

    def _title(self) -> str:
        settings = [f"{key}={_first_few(array.ravel())}" for key, array in self.local.items()]
        if self.cycle != cycles.DEFAULT:
            settings.append(f"cycle={self.cycle}")
        if self.ploidy != 1:
            settings.append(f"ploidy={self.ploidy}")
        return title_of(self.origin.title, self.network.types.D, self.values, *settings)


def checked_ploidy(value: object) -> int:
    """Return the ploidy that a user gives, which must be 1 or 2."""
    if isinstance(value, str) and value[:1].isalpha():
        raise SkerryError(f"ploidy is {quoted(value)}; give 1 for haploids or 2 for diploids")
    number = expression(value, "ploidy")
    return whole_number(int(number) if number.is_Integer else number, "ploidy", 1, 2)


def _without_selection(network: Network) -> Network:
    return replace(network, alpha=np.zeros(len(network)))


def _first_few(values: Entries, most: int = 4) -> str:
    return listing([*map(shown, values[:most]), *values[most:]], most)
