"""The curve x = g(z) on which the drift vanishes at s = 0, where z is the share of A among all copies.

Where each deme counts only its A, that is the paper's line x = z. Otherwise it is the user's, or it is looked for:

1. If each kind of A has a twin of B, they may stand in the ratio z to 1 - z. That leaves equations for their sums.
2. Failing that, all the equations are solved together.
3. Sums whose equations have no rational solution keep the names K1, K2, ..., and those equations.

A curve counts only if `attraction.py` finds it positive and attracting.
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
from ..algebra.roots import Root
from ..algebra.tidy import Tidier
from ..algebra.triangular import Open
from ..expansion.frequencies import System
from ..expansion.kramers_moyal import Z, at_one_order
from . import no_manifold
from .attraction import Trial

_MAX_TERMS = 3_000


@dataclass(frozen=True)
class Curve:
    """Tuples have an entry for each type.

    Attributes:
        point: g(z).
        sizes: The named sizes in it, each with its rate of change, which is zero on the curve.
        guess: A value of each, from which that flow leads to the curve.
        laws: The rows c for which no reaction changes c . x.
        basis: Coordinates that keep the algebra short, as combinations of the kinds of one deme: the excess of A
            apart from the rest. No result depends on them.
        ground: One of those coordinates, without which the Jacobian is invertible; None on the paper's line.
    """

    point: tuple[sp.Expr, ...]
    sizes: dict[sp.Symbol, sp.Expr] = field(default_factory=dict)
    guess: tuple[sp.Expr, ...] = ()
    laws: tuple[tuple[sp.Expr, ...], ...] = ()
    basis: sp.ImmutableMatrix | None = None
    ground: int | None = None
    notes: tuple[str, ...] = ()

    @property
    def is_the_papers(self) -> bool:
        return self.ground is None

    @property
    def sizes_change(self) -> bool:
        """With z."""
        return any(equation.has(Z) for equation in self.sizes.values())

    @cached_property
    def roots(self) -> dict[sp.Symbol, Root]:
        """Each named size as an object that knows its equations."""
        if not self.sizes:
            return {}
        system = sp.Lambda(tuple(self.sizes), sp.Tuple(*self.sizes.values()))
        return {size: Root(k, system, sp.Tuple(*self.guess)) for k, size in enumerate(self.sizes)}

    def with_roots(self, expr: sp.Expr) -> sp.Expr:
        return expr.xreplace(self.roots) if self.sizes else expr


def of(model: Description, system: System, names: Names) -> Curve:
    if not model.types.local_names:
        return Curve((Z,) * len(system))
    search = _Search(model, system, names)
    return search.found() if model.manifold is None else search.verified(model.manifold)


class _Search:
    def __init__(self, model: Description, system: System, names: Names) -> None:
        self.model, self.types, self.names = model, model.types, names
        self.x = [sp.Dummy(f"x{k}") for k in range(len(system))]
        drift = at_one_order(system, self.x, 1, 0, slow=False)
        self.drift = [drift.get((k,), sp.S.Zero) for k in range(len(system))]
        self.counts = system.counts
        self.large = {symbol for count in self.counts for symbol in count.free_symbols}
        rows = conservation.laws(model, entries.exact, entries.objects(self.x)).rows
        self.laws = tuple(map(tuple, rows.tolist()))
        self.trial = Trial(model, self.x, self.drift, self.laws)
        self.ends: set[Open] = set()

    def _share(self, x: Sequence[sp.Expr]) -> tuple[sp.Expr, sp.Expr]:
        """The copies of A and of B in all demes, over N."""
        A, B = self.types.A, self.types.B
        demes = np.array(self.counts) * (entries.exact(self.types.beta) if self.types.bounded else 1)
        of_A, of_B = (sp.Add(*demes * (each.rest + (each.counted - each.rest) * entries.objects(x))) for each in (A, B))
        return of_A, of_B

    def _on(self, point: Sequence[sp.Expr]) -> list[sp.Expr]:
        return [with_plain_arguments(rate.xreplace(dict(zip(self.x, point, strict=True)))) for rate in self.drift]

    # The user's curve

    def verified(self, point: tuple[sp.Expr, ...]) -> Curve:
        of_A, of_B = self._share(point)
        if not self.trial.vanishes((1 - Z) * of_A - Z * of_B):
            share = sp.factor(of_A / (of_A + of_B))
            raise no_manifold.not_the_manifold(f"on it the share of A among all copies is {share}, and must be z")
        for label, rate in zip(self.types.labels, self._on(point), strict=True):
            if not self.trial.vanishes(rate):
                change = quoted(sp.factor(rate), 200)
                raise no_manifold.not_the_manifold(f"on it at s = 0, {label} over N changes at the rate {change}")
        for law in self.laws:
            if not self.trial.vanishes(sp.Add(*entries.objects(law) * entries.objects(point)).diff(Z)):
                raise no_manifold.not_the_manifold("a total that no reaction changes differs along it")
        return self._attracting(Curve(point, laws=self.laws))

    def _attracting(self, curve: Curve) -> Curve:
        basis = self._basis()
        ground, notes = self.trial.attraction([curve.with_roots(x) for x in curve.point], basis)
        return replace(curve, basis=basis, ground=ground, notes=(*conservation.notes(self.model), *notes))

    def _basis(self) -> sp.ImmutableMatrix:
        basis = sp.eye(self.types.per_node)
        if self.types.bounded:
            basis[0, :] = sp.Matrix([self.types.A.counted[: self.types.per_node].tolist()])
        for b, a in (self._twin_kinds() or {}).items():
            basis[a, a], basis[a, b], basis[b, a] = 1 - Z, -Z, 1
        return sp.ImmutableMatrix(basis)

    # The search

    def found(self) -> Curve:
        curves: list[Curve] = []
        refusals = []
        for candidate in self._candidates():
            if curves and candidate.sizes:  # named sizes stand for any solution, and so for the one already found
                continue
            try:
                curves.append(self._attracting(candidate))
            except NoDiffusion as refusal:
                refusals.append(refusal)
        if curves:
            rivals = (
                [no_manifold.several("the first that was found")] if len({curve.point for curve in curves}) > 1 else []
            )
            return replace(curves[0], notes=(*curves[0].notes, *rivals))
        if refusals:
            raise refusals[0]
        if Open.UNDETERMINED in self.ends:
            raise no_manifold.surface()
        if Open.UNSOLVED in self.ends:
            raise NoDiffusion(
                "Skerry finds no closed form for a curve of equilibria at s = 0. If there is one, give it as manifold; "
                "predict looks for it numerically, and exact and simulate need none"
            )
        raise no_manifold.none(with_every_type=True)

    def _candidates(self) -> Iterator[Curve]:
        totals = conservation.laws(self.model, entries.exact).totals.tolist()
        twins = self._in_twins(totals)
        if twins:
            self.ends.clear()
            sizes = list(twins.sizes)
            fixed = self._of_laws(twins.point, totals)
            equations = [rate for rate, _ in self._per_size(twins.point, sizes)]
            for solution in self._solutions([*equations, *fixed], sizes):
                yield Curve(tuple(x.xreplace(solution) for x in twins.point), laws=self.laws)
            if Open.UNSOLVED in self.ends:
                yield self._named(twins)
            return
        of_A, of_B = self._share(self.x)
        equations = [*self.drift, *self._of_laws(self.x, totals), (1 - Z) * of_A - Z * of_B]
        for solution in self._solutions(equations, self.x):
            yield Curve(tuple(solution[x] for x in self.x), laws=self.laws)

    def _of_laws(self, x: Sequence[sp.Expr], totals: Sequence[sp.Expr]) -> list[sp.Expr]:
        """What each conserved total lacks."""
        sums = (sp.Add(*entries.objects(law) * entries.objects(x)) for law in self.laws)
        return [sp.cancel(total - found) for total, found in zip(totals, sums, strict=True)]

    def _solutions(self, equations: list[sp.Expr], unknowns: list[sp.Symbol]) -> Iterator[dict[sp.Symbol, sp.Expr]]:
        numbers = Field([*equations, *unknowns, Z], _MAX_TERMS, spare=2 * len(equations))
        tidy = Tidier(numbers, self.large)
        try:
            polynomials = list(map(numbers, equations))
        except TooLarge:
            self.ends.add(Open.UNSOLVED)
            return
        for found in triangular.solutions(polynomials, unknowns):
            if isinstance(found, Open):
                self.ends.add(found)
            elif all(found.values()):
                yield {unknown: tidy(value) for unknown, value in found.items()}

    # Twins

    def _twin_kinds(self) -> dict[int, int] | None:
        """For each kind of B, that of A which stands in the same place among those of its allele."""
        A, B = (allele.counted[: self.types.per_node] for allele in (self.types.A, self.types.B))
        of_A, of_B = np.flatnonzero(A), np.flatnonzero(B)
        if self.types.bounded or (A * B).any() or A[of_A].tolist() != B[of_B].tolist():
            return None
        return dict(zip(of_B.tolist(), of_A.tolist(), strict=True))

    def _in_twins(self, totals: Sequence[sp.Expr]) -> Curve | None:
        """With a size for each pair and for each other kind, if both of every pair then grow at one rate per head."""
        twin_of = self._twin_kinds()
        if twin_of is None:
            return None
        shares = dict.fromkeys(twin_of.values(), Z) | dict.fromkeys(twin_of, 1 - Z)
        point: list[sp.Expr] = []
        guess: dict[sp.Symbol, sp.Expr] = {}
        for beta in self.types.of_nodes(entries.exact(self.types.beta)):
            own = {
                kind: sp.Dummy(f"K{len(guess)}_{kind}") for kind in range(self.types.per_node) if kind not in twin_of
            }
            guess |= dict.fromkeys(own.values(), beta)
            for kind in range(self.types.per_node):
                point.append(shares.get(kind, 1) * own[twin_of.get(kind, kind)])
        sizes = list(guess)
        by_size = self._per_size(point, sizes)
        if not all(agree for _, agree in by_size):
            return None
        # A total that is wrong pulls each of its sizes towards the right one.
        lacking = self._of_laws(point, totals)
        rates = [
            rate - sum(gap * gap.diff(size) for gap in lacking) for (rate, _), size in zip(by_size, sizes, strict=True)
        ]
        return Curve(tuple(point), dict(zip(sizes, rates, strict=True)), tuple(guess.values()), self.laws)

    def _per_size(self, point: Sequence[sp.Expr], sizes: list[sp.Symbol]) -> list[tuple[sp.Expr, bool]]:
        """The rate of change of each size, and whether the kinds that it stands for agree on that."""
        found = []
        drift = self._on(point)
        for size in sizes:
            own = [(rate, size / x) for rate, x in zip(drift, point, strict=True) if x.has(size)]
            first, *others = (sp.Add(*(term * factor for term in sp.Add.make_args(rate))) for rate, factor in own)
            found.append((first, all(self.trial.vanishes(first - other) for other in others)))
        return found

    def _named(self, twins: Curve) -> Curve:
        names = {size: self.names.numbered("K") for size in twins.sizes}
        rates = {names[size]: _term_by_term(rate.xreplace(names), self.large) for size, rate in twins.sizes.items()}
        return replace(twins, point=tuple(x.xreplace(names) for x in twins.point), sizes=rates)


def _term_by_term(rate: sp.Expr, large: set[sp.Symbol]) -> sp.Expr:
    """A sum with each of its terms made short. Any z that cancels in the whole is gone."""
    numbers = Field([rate, Z], _MAX_TERMS)
    tidy = Tidier(numbers, large)
    by_terms = sp.Add(*(tidy(numbers(term)) for term in sp.Add.make_args(rate)))
    return by_terms if by_terms.has(Z) == numbers(rate).has([Z]) else tidy(numbers(rate))
