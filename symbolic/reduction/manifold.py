"""The slow manifold x = g(z), on which the drift term vanishes at s = 0. z is the frequency of A among all copies.

Where each deme counts only its A, that is the diagonal x = z of Constable and McKane (2014). Otherwise it is the
user's, or it is searched for:

    1. If each local type of A is paired with one of B, they may stand in the ratio z to 1 - z. That leaves equations
       for the sum of each pair.
    2. Failing that, all the equations are solved together.
    3. Sums whose equations have no rational solution keep the names K1, K2, ..., and those equations.

A manifold counts only if `attraction.py` finds it positive and attracting.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp

from ...model import conservation, entries
from ...model.caching import cached_property
from ...model.description import Description
from ...model.errors import NoDiffusion, quoted
from ..algebra import triangular
from ..algebra.field import Field, TooLarge, with_plain_arguments
from ..algebra.naming import Names
from ..algebra.simplify import Simplifier
from ..algebra.triangular import Open
from ..expansion.frequencies import System
from ..expansion.kramers_moyal import Z, at_one_order
from . import no_manifold
from .attraction import ManifoldTests
from .equilibrium_sizes import Root

_MAX_TERMS = 3_000


@dataclass(frozen=True)
class ExactManifold:
    """A one-dimensional slow manifold. Tuples have an entry for each type.

    Attributes:
        point: g(z).
        sizes: The named sizes in it, each with its rate of change, which is zero on the manifold.
        guess: A value of each, from which that flow leads to the manifold.
        laws: The rows c for which no reaction changes c . x.
        basis: Coordinates that keep the algebra short, as combinations of one deme's local types: the excess of A
            apart from the rest. No result depends on them.
        ground: One of those coordinates, without which the Jacobian is invertible; None on the diagonal.
    """

    point: tuple[sp.Expr, ...]
    sizes: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    guess: tuple[sp.Expr, ...] = ()
    laws: tuple[tuple[sp.Expr, ...], ...] = ()
    basis: sp.ImmutableMatrix | None = None
    ground: int | None = None
    notes: tuple[str, ...] = ()

    @property
    def is_diagonal(self) -> bool:
        """Whether this is the diagonal x = z, on which the Jacobian is constant."""
        return self.ground is None

    @property
    def sizes_change(self) -> bool:
        """Whether the named sizes change with z."""
        return any(equation.has(Z) for equation in self.sizes.values())

    @cached_property
    def roots(self) -> dict[sp.Symbol, Root]:
        """The `Root` that stands for each named size, and knows its equations."""
        if not self.sizes:
            return {}
        system = sp.Lambda(tuple(self.sizes), sp.Tuple(*self.sizes.values()))
        return {size: Root(k, system, sp.Tuple(*self.guess)) for k, size in enumerate(self.sizes)}

    def with_roots(self, expr: sp.Expr) -> sp.Expr:
        """Return an expression with a `Root` in place of each named size."""
        return expr.xreplace(self.roots) if self.sizes else expr


def find_manifold(model: Description, system: System, names: Names) -> ExactManifold:
    """Return a model's slow manifold, or raise NoDiffusion if it has none that attracts."""
    if not model.types.local_names:
        return ExactManifold((Z,) * len(system))
    search = _ManifoldSearch(model, system, names)
    return search.first_attracting() if model.manifold is None else search.verified(model.manifold)


class _ManifoldSearch:
    """The search for a slow manifold of demes with several local types. `ends` records the branches left open."""

    def __init__(self, model: Description, system: System, names: Names) -> None:
        self.model, self.types, self.names = model, model.types, names
        self.x = [sp.Dummy(f"x{k}") for k in range(len(system))]
        drift = at_one_order(system, self.x, 1, 0, slow=False)
        self.drift = [drift.get((k,), sp.S.Zero) for k in range(len(system))]
        self.counts, self.large = system.counts, system.large
        rows = conservation.laws(model, entries.exact, entries.objects(self.x)).rows
        self.laws = tuple(map(tuple, rows.tolist()))
        self.tests = ManifoldTests(model, self.x, self.drift, self.laws)
        self.ends: set[Open] = set()

    def _copies(self, x: Sequence[sp.Expr]) -> tuple[sp.Expr, sp.Expr]:
        """Return the numbers of copies of A and of B in all demes, over N."""
        A, B = self.types.A, self.types.B
        demes = np.array(self.counts) * (entries.exact(self.types.beta) if self.types.bounded else 1)
        of_A, of_B = (sp.Add(*demes * (each.rest + (each.counted - each.rest) * entries.objects(x))) for each in (A, B))
        return of_A, of_B

    def _drift_at(self, point: Sequence[sp.Expr]) -> list[sp.Expr]:
        return [with_plain_arguments(rate.xreplace(dict(zip(self.x, point, strict=True)))) for rate in self.drift]

    # The user's manifold

    def verified(self, point: tuple[sp.Expr, ...]) -> ExactManifold:
        of_A, of_B = self._copies(point)
        if not self.tests.vanishes((1 - Z) * of_A - Z * of_B):
            frequency = sp.factor(of_A / (of_A + of_B))
            raise no_manifold.not_the_manifold(
                f"on it the frequency of A among all copies is {frequency}, and must be z"
            )
        for label, rate in zip(self.types.labels, self._drift_at(point), strict=True):
            if not self.tests.vanishes(rate):
                change = quoted(sp.factor(rate), 200)
                raise no_manifold.not_the_manifold(f"on it at s = 0, {label} over N changes at the rate {change}")
        if not all(self.tests.vanishes(total.diff(Z)) for total in self._totals_at(point)):
            raise no_manifold.not_the_manifold("a total that no reaction changes differs along it")
        return self._attracting(ExactManifold(point, laws=self.laws))

    def _attracting(self, manifold: ExactManifold) -> ExactManifold:
        basis = self._basis()
        ground, notes = self.tests.attraction([manifold.with_roots(x) for x in manifold.point], basis)
        return replace(manifold, basis=basis, ground=ground, notes=(*conservation.notes(self.model), *notes))

    def _basis(self) -> sp.ImmutableMatrix:
        basis = sp.eye(self.types.per_node)
        if self.types.bounded:
            basis[0, :] = sp.Matrix([self.types.A.counted[: self.types.per_node].tolist()])
        for b, a in (self._pairing() or {}).items():
            basis[a, a], basis[a, b], basis[b, a] = 1 - Z, -Z, 1
        return sp.ImmutableMatrix(basis)

    # The search

    def first_attracting(self) -> ExactManifold:
        """Return the first candidate that attracts, or raise the most telling refusal."""
        manifolds: list[ExactManifold] = []
        refusals = []
        for candidate in self._candidates():
            if manifolds and candidate.sizes:  # named sizes stand for any solution, and so for the one already found
                continue
            try:
                manifolds.append(self._attracting(candidate))
            except NoDiffusion as refusal:
                refusals.append(refusal)
        if manifolds:
            is_unique = len({manifold.point for manifold in manifolds}) == 1
            ambiguity = () if is_unique else (no_manifold.several("the first that was found"),)
            return replace(manifolds[0], notes=(*manifolds[0].notes, *ambiguity))
        if refusals:
            raise refusals[0]
        if Open.UNDETERMINED in self.ends:
            raise no_manifold.surface()
        if Open.UNSOLVED in self.ends:
            raise NoDiffusion(
                "Skerry finds no closed form for a slow manifold at s = 0. If there is one, give it as manifold; "
                "predict looks for it numerically, and exact and simulate need none"
            )
        raise no_manifold.none(with_every_type=True)

    def _candidates(self) -> Iterator[ExactManifold]:
        totals = conservation.laws(self.model, entries.exact).totals.tolist()
        paired = self._with_paired_types(totals)
        if paired:
            sizes = list(paired.sizes)
            fixed = self._shortfalls(paired.point, totals)
            equations = [rate for rate, _ in self._per_size(paired.point, sizes)]
            for solution in self._solutions([*equations, *fixed], sizes):
                yield ExactManifold(tuple(x.xreplace(solution) for x in paired.point), laws=self.laws)
            if Open.UNSOLVED in self.ends:
                yield self._named(paired)
            return
        of_A, of_B = self._copies(self.x)
        equations = [*self.drift, *self._shortfalls(self.x, totals), (1 - Z) * of_A - Z * of_B]
        for solution in self._solutions(equations, self.x):
            yield ExactManifold(tuple(solution[x] for x in self.x), laws=self.laws)

    def _totals_at(self, x: Sequence[sp.Expr]) -> list[sp.Expr]:
        return [sp.Add(*entries.objects(law) * entries.objects(x)) for law in self.laws]

    def _shortfalls(self, x: Sequence[sp.Expr], totals: Sequence[sp.Expr]) -> list[sp.Expr]:
        """Return how far each conserved total in the state x falls short of its value."""
        return [sp.cancel(total - at_x) for total, at_x in zip(totals, self._totals_at(x), strict=True)]

    def _solutions(self, equations: list[sp.Expr], unknowns: list[sp.Symbol]) -> Iterator[dict[sp.Symbol, sp.Expr]]:
        functions = Field([*equations, *unknowns, Z], _MAX_TERMS, spare=2 * len(equations))
        simplify = Simplifier(functions, self.large)
        try:
            polynomials = list(map(functions, equations))
        except TooLarge:
            self.ends.add(Open.UNSOLVED)
            return
        for result in triangular.solutions(polynomials, unknowns):
            if isinstance(result, Open):
                self.ends.add(result)
            elif all(result.values()):
                yield {unknown: simplify(value) for unknown, value in result.items()}

    # Paired types

    def _pairing(self) -> dict[int, int] | None:
        """Pair each local type of B with the one in the same position among those of A, or return None."""
        A, B = (allele.counted[: self.types.per_node] for allele in (self.types.A, self.types.B))
        of_A, of_B = np.flatnonzero(A), np.flatnonzero(B)
        if self.types.bounded or (A * B).any() or A[of_A].tolist() != B[of_B].tolist():
            return None
        return dict(zip(of_B.tolist(), of_A.tolist(), strict=True))

    def _with_paired_types(self, totals: Sequence[sp.Expr]) -> ExactManifold | None:
        """Return the manifold with an unknown size for each pair and for each other local type.

        It is None unless both types of every pair then grow at one rate per head.
        """
        partner = self._pairing()
        if partner is None:
            return None
        fractions = dict.fromkeys(partner.values(), Z) | dict.fromkeys(partner, 1 - Z)
        point: list[sp.Expr] = []
        guess: dict[sp.Symbol, sp.Expr] = {}
        for beta in self.types.of_nodes(entries.exact(self.types.beta)):
            unknowns = {
                local_type: sp.Dummy(f"K{len(guess)}_{local_type}")
                for local_type in range(self.types.per_node)
                if local_type not in partner
            }
            guess |= dict.fromkeys(unknowns.values(), beta)
            for local_type in range(self.types.per_node):
                point.append(fractions.get(local_type, 1) * unknowns[partner.get(local_type, local_type)])
        sizes = list(guess)
        by_size = self._per_size(point, sizes)
        if not all(agree for _, agree in by_size):
            return None
        # A total that is wrong pulls each of its sizes towards the right one.
        lacking = self._shortfalls(point, totals)
        rates = [
            rate - sum(gap * gap.diff(size) for gap in lacking) for (rate, _), size in zip(by_size, sizes, strict=True)
        ]
        return ExactManifold(tuple(point), dict(zip(sizes, rates, strict=True)), tuple(guess.values()), self.laws)

    def _per_size(self, point: Sequence[sp.Expr], sizes: list[sp.Symbol]) -> list[tuple[sp.Expr, bool]]:
        """Return the rate of change of each size, and whether the types that it stands for agree on that."""
        rates = []
        drift = self._drift_at(point)
        for size in sizes:
            members = [(rate, size / x) for rate, x in zip(drift, point, strict=True) if x.has(size)]
            first, *others = (sp.Add(*(term * factor for term in sp.Add.make_args(rate))) for rate, factor in members)
            rates.append((first, all(self.tests.vanishes(first - other) for other in others)))
        return rates

    def _named(self, paired: ExactManifold) -> ExactManifold:
        """Return the manifold with the names K1, K2, ... for its unknown sizes."""
        names = {size: self.names.numbered("K") for size in paired.sizes}
        rates = {names[size]: _term_by_term(rate.xreplace(names), self.large) for size, rate in paired.sizes.items()}
        return replace(paired, point=tuple(x.xreplace(names) for x in paired.point), sizes=rates)


def _term_by_term(rate: sp.Expr, large: set[sp.Symbol]) -> sp.Expr:
    """Simplify each term of a sum; or the sum as a whole, if z cancels only there."""
    functions = Field([rate, Z], _MAX_TERMS)
    simplify = Simplifier(functions, large)
    by_terms = sp.Add(*(simplify(functions(term)) for term in sp.Add.make_args(rate)))
    return by_terms if by_terms.has(Z) == functions(rate).has([Z]) else simplify(functions(rate))
