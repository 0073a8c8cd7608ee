"""A user's own process: jumps in the numbers of A individuals, and their rates."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Integral
from typing import Any, ClassVar

import sympy as sp

from . import entries, validation
from .entries import Entries
from .errors import SkerryError, quoted, unknown
from .expressions import expression, resolved, substitute

MAX_VARIABLES = 12

Transition = tuple[tuple[int, ...], sp.Expr]


@dataclass(frozen=True, eq=False)
class Process:
    """Any jump process on the numbers of A individuals in demes of fixed size. Immutable.

    The symbols called N and s are the ones that the expansion takes to be large and small.

    Args:
        sizes: The symbol of each deme's count, mapped to the size of that deme: a multiple of N.
        transitions: Pairs of a jump, such as `{n1: +1}`, and its rate: a SymPy expression or a formula
            in the counts, N, s and any other parameters. Times come out in the unit of these rates.
    """

    sizes: Mapping[Any, Any]
    transitions: Iterable[tuple[Mapping[Any, int], Any]]
    _values: Mapping[str, sp.Expr] = field(default_factory=dict, kw_only=True, repr=False)
    _mutant_size: ClassVar[int] = 1

    def __post_init__(self) -> None:
        if not isinstance(self.sizes, Mapping) or not 1 <= len(self.sizes) <= MAX_VARIABLES:
            raise SkerryError(f"sizes must map 1 to {MAX_VARIABLES} counts to deme sizes, as in {{n1: N, n2: 2*N}}")
        sizes = {str(n): expression(size, f"the size of {n}") for n, size in self.sizes.items()}
        transitions = tuple(_transition(item, k, sizes) for k, item in enumerate(self.transitions, 1))
        if not transitions:
            raise SkerryError("a process needs transitions; give pairs such as ({n1: +1}, rate)")
        vars(self).update(sizes=sizes, transitions=transitions)
        validation.check_symbols(symbol for symbol in self._symbols if symbol.name not in sizes)
        for name, beta in zip(self.names, self._beta, strict=True):
            if any(symbol.name in {"N", *sizes} for symbol in beta.free_symbols):
                raise SkerryError(f"the size of {quoted(name)} must be a multiple of N; write N or 2*N, say")
        for name, size in zip(self.names, self._sizes(), strict=True):
            if size.is_number and size < 2:
                raise SkerryError(f"the size of {quoted(name)} is {size}; a deme needs at least 2 individuals")

    def subs(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> "Process":
        """A process with these parameters set or changed."""
        given = {str(name): expression(v, str(name)) for name, v in (dict(values or {}) | named).items()}
        used = self._symbols.union(*(value.free_symbols for value in self._values.values()))
        valid = ({symbol.name for symbol in used} | {"N", "s"}) - self.sizes.keys()
        for name in sorted(given.keys() - valid):
            raise unknown("parameter", name, sorted(valid))
        return replace(self, _values={**self._values, **given})

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each deme's count."""
        return tuple(self.sizes)

    @property
    def D(self) -> sp.Expr:
        """The number of demes."""
        return sp.Integer(len(self.sizes))

    @property
    def N(self) -> sp.Expr:
        return self._value("N")

    @property
    def s(self) -> sp.Expr:
        """Zero if the rates do not mention it."""
        mentioned = "s" in self._known or any(symbol.name == "s" for symbol in self._symbols)
        return self._value("s") if mentioned else sp.S.Zero

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters that have no value yet."""
        free = {x.name for symbol in self._symbols for x in self._value(symbol.name).free_symbols}
        return tuple(sorted(free - self.sizes.keys()))

    @cached_property
    def _symbols(self) -> set[sp.Symbol]:
        parts = [*self.sizes.values(), *(rate for _, rate in self.transitions)]
        return {symbol for part in parts for symbol in part.free_symbols}

    @cached_property
    def _known(self) -> dict[str, sp.Expr]:
        return resolved(self._values)

    def _value(self, name: str) -> sp.Expr:
        own = next((symbol for symbol in self._symbols if symbol.name == name), sp.Symbol(name))
        return self._known.get(name, own)

    @property
    def _beta(self) -> tuple[sp.Expr, ...]:
        N = sp.Symbol("N")
        return tuple(sp.cancel(substitute(size, {**self._known, "N": N}) / N) for size in self.sizes.values())

    def _sizes(self) -> Entries:
        return entries.objects(beta * self.N for beta in self._beta)

    def _rates(self, replacements: Mapping[str, sp.Expr]) -> tuple[Transition, ...]:
        """Each jump as a vector, and its rate with these names replaced and the other parameters set."""
        values = {**self._known, **replacements}
        return tuple(
            (tuple(jump.get(name, 0) for name in self.names), substitute(rate, values))
            for jump, rate in self.transitions
        )


def _transition(item: Any, number: int, sizes: Mapping[str, sp.Expr]) -> tuple[dict[str, int], sp.Expr]:
    if not (isinstance(item, tuple | list) and len(item) == 2 and isinstance(item[0], Mapping)):
        raise SkerryError(f"transition {number} must be a pair of a jump and a rate, as in ({{n1: +1}}, rate)")
    jump = {str(count): step for count, step in item[0].items()}
    for name in sorted(jump.keys() - sizes.keys()):
        raise unknown("count", name, sizes)
    if not all(isinstance(step, Integral) for step in jump.values()) or not any(jump.values()):
        raise SkerryError(f"the jump of transition {number} must change counts by whole numbers, as {{n1: +1}} does")
    return {name: int(step) for name, step in jump.items()}, expression(item[1], f"the rate of transition {number}")
