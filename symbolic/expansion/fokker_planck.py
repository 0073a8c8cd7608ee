"""A model's Kramers-Moyal coefficients, deme by deme or class by class."""

from collections.abc import Callable, Iterable, Iterator, Sequence

import sympy as sp

from ...model.caching import cached_property
from ...model.description import Description
from ...model.errors import SkerryError, whole_number
from ...model.life_cycle import Setting
from . import frequencies, index_form, kramers_moyal, large_N
from .frequencies import ScaledRule, System

MAX_LISTED = 200  # demes, up to which vectors and matrices have an entry for each


class FokkerPlanck:
    """The drift coefficient A(x) up to s**order, and the diffusion matrix B(x).

    `listed` says that there is an x for each deme.
    """

    def __init__(self, model: Description, system: System, order: int, indices: Sequence[sp.Symbol]) -> None:
        self.model, self.system, self.order = model, system, order
        self.listed = bool(model.D.is_Integer and model.D <= MAX_LISTED)
        self.by_class = index_form.ByClass(system, model.types.torus, indices)

    @cached_property
    def x(self) -> sp.Basic:
        """The state: a column of symbols, or an indexed base where the haploid demes cannot be listed."""
        if self.model.types.local_names:
            return sp.ImmutableMatrix(self.of_types(int(self.model.D) if self.listed else len(self.model.types.names)))
        if self.listed:
            return sp.ImmutableMatrix(sp.symbols(f"x1:{self.model.D + 1}"))
        return index_form.X

    def of_types(self, nodes: int) -> list[sp.Symbol]:
        """Return the symbols of the local types in so many demes: x_a and x_b, or x_a_1, x_b_1, x_a_2 and so on."""
        suffixes = [f"_{k + 1}" for k in range(nodes)] if nodes > 1 else [""]
        names = [f"x_{local_name}{suffix}" for suffix in suffixes for local_name in self.model.types.local_names]
        return [sp.Symbol(f"{name}_prime" if name in self.model.parameters else name) for name in names]

    def for_each_deme(self, values: Sequence[sp.Expr]) -> sp.ImmutableMatrix:
        """Return the values of the classes as a column, with a row for each deme if those can be listed."""
        return sp.ImmutableMatrix([values[node] for node in self.model.types.of_deme] if self.listed else values)

    def over_class(self, node: int, term: Callable[..., sp.Expr]) -> sp.Expr:
        """Sum a function of the frequency p of A, and for diploids of that of AA too, over the demes of a class.

        Diploid demes that cannot be listed are taken to be alike, as in `x`.
        """
        per_node, i = self.system.per_node, self.by_class.indices[0]
        first, last = index_form.ranges(self.system.counts[::per_node])[node]

        def in_deme(deme: int) -> sp.Expr:
            state = self.x[per_node * deme : per_node * (deme + 1)]
            return term(*(self.model.types.frequency(state), state[0])[:per_node])

        if self.listed:
            return sp.Add(*map(in_deme, range(first - 1, last)))
        if per_node > 1:
            return (last - first + 1) * in_deme(node)
        return term(self.x[first]) if first == last else sp.Sum(term(self.x[i]), (i, first, last))

    @property
    def _by_index(self) -> bool:
        return not (self.listed or self.model.types.local_names)

    @cached_property
    def by_deme(self) -> System:
        """The system with a node for each deme."""
        if not self.listed:  # then x is for classes, whose demes are taken to be alike
            return self.system
        return self.system if self.model.by_deme is self.model else frequencies.system(self.model.by_deme)

    def kramers_moyal(self, rank: int, order: int = 0) -> sp.ImmutableMatrix:
        """Return the diagonal Kramers-Moyal coefficients of one rank up to s**order, as a column."""
        rank, order = whole_number(rank, "rank", 1, 20), whole_number(order, "order", 0, 20)
        if self._by_index:
            return sp.ImmutableMatrix(self.by_class.coefficients(rank, order))
        coefficients = kramers_moyal.coefficients(self.by_deme, self.x, rank, order)
        return sp.ImmutableMatrix([coefficients.get((i,) * rank, 0) for i in range(len(self.x))])

    @cached_property
    def drift(self) -> sp.ImmutableMatrix:
        return self.kramers_moyal(1, self.order)

    @cached_property
    def diffusion(self) -> sp.ImmutableMatrix:
        if self._by_index:
            return self.kramers_moyal(2)
        coefficients = kramers_moyal.coefficients(self.by_deme, self.x, 2, 0)
        return sp.ImmutableMatrix(len(self.x), len(self.x), lambda i, j: coefficients.get((i, j), 0))

    @cached_property
    def index_drift(self) -> sp.Expr:
        drift = index_form.general_coefficient(self._setting, 1, self.order, self.model.types.frequency_dependent)
        return drift + index_form.general_mutation(self._setting) if self.model.has_mutation else drift

    @cached_property
    def index_diffusion(self) -> sp.Expr:
        return index_form.general_coefficient(self._setting, 2, 0)

    @property
    def _setting(self) -> Setting:
        if self.model.setting is None:
            raise SkerryError("a process has its own rates, and so no form for any network; use drift and diffusion")
        if self.model.types.local_names:
            raise SkerryError("the form for any network is for haploids; use drift and diffusion")
        return self.model.setting

    @cached_property
    def notes(self) -> tuple[str, ...]:
        return (*self._notes_on_life_cycle(), *notes_on_own_rates(self.system.rules))

    def _notes_on_life_cycle(self) -> Iterator[str]:
        if not self.model.clock.counts_births:
            return
        sizes = (beta * self.model.N for beta in self.system.beta)
        if any(size.is_number and size < 2 for size in sizes):
            yield "these formulas are the limit of large demes, and do not hold for the demes of one individual here"
        corrections = (large_N.next_order(rule) for rule in self.system.rules if not rule.slow)
        if any(kramers_moyal.moment(rule, (0,), 0) != 0 for rule in corrections):
            yield "the drift for this model has terms of order 1/N, which H and the forms for any network leave out"


def notes_on_own_rates(rules: Iterable[ScaledRule]) -> list[str]:
    """Return notes on what the expansion does with a user's rates. For life cycles, the manual says that."""
    notes = []
    for rule in rules:
        if rule.built_in:
            continue
        if large_N.has_scaled_selection(rule):
            notes.append(
                "selection of order s/N is as strong as genetic drift, so the reduced drift holds it unexpanded, "
                "beside the terms in a1, a2 and a3"
            )
        dropped = large_N.left_out(rule)
        if dropped:
            notes.append(
                f"the expansion leaves out the drift's terms of relative order {' and '.join(dropped)}; "
                "the exact chain keeps them"
            )
        if len(large_N.with_mutation_apart(rule)) > 1:
            notes.append(
                "some rates go on once an allele is fixed. The reduction takes that part of them as mutation, as "
                "weak as genetic drift"
            )
    return list(dict.fromkeys(notes))
