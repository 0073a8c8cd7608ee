"""A user's own process: jumps in the numbers of A individuals, and their rates."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np
import sympy as sp

from .. import entries
from ..description import Description
from ..entries import Convert
from ..errors import SkerryError, quoted, unknown
from ..expressions import expression, has_variable_exponent, names_in, resolved, substitute
from ..parts.clock import Clock
from ..parts.placements import Placement
from ..parts.rules import SIZE, STRENGTH, Rule, Slot, Transition
from ..parts.types import Types, haploids_of_A
from . import validation
from .definition import Defined, Definition, title_of
from .parameters import accept_values, resolved_with_symbols, value_or_symbol, with_parameters

MAX_COUNTS = 64


class NamedTransition(NamedTuple):
    """A transition as the user gave it: the change in each count that it moves, by name, and its rate."""

    steps: dict[str, int]
    rate: sp.Expr


@dataclass(eq=False)
class ProcessDefinition(Definition):
    """A user's process, validated on creation. `sizes` and `transitions` are in terms of the parameters."""

    sizes: dict[str, sp.Expr]
    transitions: tuple[NamedTransition, ...]
    values: Mapping[str, sp.Expr] = field(default_factory=dict)

    def __post_init__(self) -> None:
        formulas = [*self.sizes.values(), *(jump.rate for jump in self.transitions)]
        self._symbols = {symbol for formula in formulas for symbol in formula.free_symbols}
        self._known = resolved(self.values)
        self.N = self._value("N")
        if self.N.is_number and not self.N > 0:
            raise SkerryError(f"N is {self.N}; it is the unit of the sizes, so give a positive number")
        for jump in self.transitions:
            if has_variable_exponent(jump.rate):
                substitute(jump.rate, self._known)  # refuses a power that these values make too large
        validation.check_symbols(symbol for symbol in self._symbols if symbol.name not in self.sizes)
        for name, formula in self.sizes.items():
            size = substitute(formula, self._known)
            if names_in([size]) & self.sizes.keys():
                raise SkerryError(f"the size of {quoted(name)} depends on a count; write N, 2*N or a number, say")
            if size.is_number and size < 1:
                raise SkerryError(f"the size of {quoted(name)} is {size}; a deme needs at least 1 individual")

    def subs(self, values: Mapping[str, object]) -> "ProcessDefinition":
        accepted = accept_values(
            with_parameters(values),
            names_in([*self._symbols, *self.values.values()]),
            variables=self.sizes.keys(),
            refusals={"cycle": "a process has its own rates, and takes no life cycle; leave the cycle out"},
        )
        return replace(self, values={**self.values, **accepted})

    def _value(self, name: str) -> sp.Expr:
        return value_or_symbol(name, self._known, self._symbols)

    def describe(self) -> Description:
        """Describe the process as one rule with a slot for each count, placed once."""
        free = names_in(self._value(symbol.name) for symbol in self._symbols)
        mentioned = (names_in(self._symbols) | self._known.keys() | free) - self.sizes.keys()
        rule = self._rule()

        def place(convert: Convert) -> tuple[Placement, ...]:
            return (Placement(rule, np.arange(len(self.sizes))[None], convert(np.ones(1))),)

        return Description(
            types=self._types(),
            place=place,
            N=self.N,
            clock=Clock("the unit of the rates", self.N, is_per_capita=False),
            s=self._value("s") if "s" in mentioned else sp.S.Zero,
            parameters=tuple(sorted(free - self.sizes.keys())),
            title=title_of("process", sp.Integer(len(self.sizes)), self.values),
        )

    def _types(self) -> Types:
        beta, unscaled = [], []
        for name, size in self.sizes.items():
            over_N = sp.cancel(substitute(size, {**self._known, "N": SIZE}) / SIZE)
            if over_N.has(SIZE):
                unscaled.append(name)
                over_N = substitute(size, self._known) / self.N
            beta.append(over_N)
        A, B = haploids_of_A(len(beta))
        return Types(names=tuple(self.sizes), beta=entries.objects(beta), A=A, B=B, unscaled=tuple(unscaled))

    def _parameters_in_rates(self) -> dict[str, sp.Expr]:
        """Return the values to put into the rates.

        Each is a constant to the expansion. But where the rates hold no s, a value such as r = 1 + s brings it in.
        """
        if "s" in self.sizes or "s" in names_in(self._symbols):
            return self._known
        return resolved_with_symbols(self.values, {"s": STRENGTH})

    def _rule(self) -> Rule:
        slots = {name: Slot.named(name) for name in self.sizes}
        counts = {name: slot.count for name, slot in slots.items()}
        meanings = {**self._parameters_in_rates(), "N": SIZE, "s": STRENGTH, **counts}
        transitions = [
            Transition(
                jump=tuple(jump.steps.get(name, 0) for name in self.sizes),
                rate=substitute(jump.rate, meanings),
                name=f"transition {number}",
            )
            for number, jump in enumerate(self.transitions, 1)
        ]
        return Rule(tuple(slots.values()), tuple(transitions))


class Process(Defined[ProcessDefinition]):
    """Any jump process on the numbers of A individuals in demes of fixed size. Immutable.

    The symbols called N and s are the ones that the expansion takes to be large and small.

    Args:
        sizes: The symbol of each deme's count, mapped to the size of that deme. The reduction needs multiples of N;
            `exact` and `simulate` take any whole number from 1.
        transitions: Pairs of a jump, such as `{n1: +1}`, and its rate: a SymPy expression or a formula
            in the counts, N, s and any other parameters. Times come out in the unit of these rates.
    """

    def __init__(self, sizes: Mapping[Any, object], transitions: Iterable[tuple[Mapping[Any, int], object]]) -> None:
        if not isinstance(sizes, Mapping) or not 1 <= len(sizes) <= MAX_COUNTS:
            raise SkerryError(f"sizes must map 1 to {MAX_COUNTS} counts to deme sizes, as in {{n1: N, n2: 2*N}}")
        by_name = {str(count): expression(size, f"the size of {count}") for count, size in sizes.items()}
        listed = transitions if isinstance(transitions, Iterable) else ()
        jumps = tuple(_jump(item, number, by_name) for number, item in enumerate(listed, 1))
        if not jumps:
            raise SkerryError("a process needs transitions; give pairs such as ({n1: +1}, rate)")
        super().__init__(ProcessDefinition(by_name, jumps))

    @property
    def sizes(self) -> dict[str, sp.Expr]:
        """The size of each deme by the name of its count, in terms of the parameters."""
        return dict(self._definition.sizes)

    @property
    def transitions(self) -> tuple[tuple[dict[str, int], sp.Expr], ...]:
        """The pairs of a jump and its rate, in terms of the parameters."""
        return tuple((dict(jump.steps), jump.rate) for jump in self._definition.transitions)


def _jump(item: object, number: int, sizes: Mapping[str, sp.Expr]) -> NamedTransition:
    if not (isinstance(item, tuple | list) and len(item) == 2 and isinstance(item[0], Mapping)):
        raise SkerryError(f"transition {number} must be a pair of a jump and a rate, as in ({{n1: +1}}, rate)")
    steps = {str(count): step for count, step in item[0].items()}
    if steps.keys() - sizes.keys():
        raise unknown("count", min(steps.keys() - sizes.keys()), sizes)
    if not all(isinstance(step, Integral) for step in steps.values()) or not any(steps.values()):
        raise SkerryError(f"the jump of transition {number} must change counts by whole numbers, as {{n1: +1}} does")
    rate = expression(item[1], f"the rate of transition {number}")
    return NamedTransition({name: int(step) for name, step in steps.items()}, rate)
