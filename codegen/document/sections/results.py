"""The box that opens a document: this model's own results, and when they hold."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import sympy as sp
from sympy.core.function import AppliedUndef

from ....model.errors import SkerryError
from ....symbolic.algebra.decimals import long_numbers
from ....symbolic.algebra.tidy import as_one_fraction, size
from ....symbolic.expansion.kramers_moyal import Z
from ....symbolic.fixation.closed_forms import Z0
from ....symbolic.reduction import effective_parameters
from ....symbolic.reduction.effective_parameters import Effective
from ....symbolic.reduction.modes import Modes
from ...latex import tex_text
from ..outline import Equation, Frame, Item, Outline, Row, inline
from . import polymorphism
from .expansion import ordinal

# Sizes, in symbols.
_LONGEST = 130  # of Ne, s_e and h_e together; longer ones are given by the coefficients
_SHORT = 22  # of Phi', if it is written out in Q
_SHORT_SERIES = 14
_SHORT_START = 8
_LONGEST_STARTS = 40

_WEAK = sp.S.Half  # the largest Phi' for which the series is shown

_MUTANT = r"Q_{\mathrm{mut}}"


def box(outline: Outline) -> Iterator[Item]:
    yield Frame.OPEN
    if outline.obstacle:
        yield tex_text.text(outline.obstacle[0].upper() + outline.obstacle[1:]) + "."
    else:
        yield from _Box(outline).results()
    yield Frame.CLOSE


class _Box:
    """`found` has the effective parameters up to s**order, and `names` has their symbols."""

    def __init__(self, outline: Outline) -> None:
        self.outline, self.model, self.slow = outline, outline.model, outline.steps.slow
        self.order = effective_parameters.leading_order(self.slow)
        self.found = effective_parameters.effective(self.slow, self.order)
        self.is_long = not self._fits(list(self.found.parameters.values()), _LONGEST)
        if self.is_long:
            self.found = effective_parameters.effective(self.slow, self.order, with_dominance=False)
        self.names = self.found._replace(
            Ne=self._name("Ne", self.found.Ne),
            selection=self._name("s_e", self.found.selection),
            dominance=None if self.found.dominance is None else self.outline.symbol("h_e"),
        )
        self.forms = outline.short_forms()

    def _fits(self, values: list[sp.Expr], longest: int) -> bool:
        """A haploid network whose results are in stages defines those later, with their meaning."""
        in_stages = sp.Tuple(*values).has(*self.outline.stages) and not self.model.types.local_names
        return not in_stages and self.outline.length(*values) <= longest

    def _name(self, name: str, value: sp.Expr) -> sp.Expr:
        symbol = self.outline.symbol(name)
        return sp.Function(symbol.name)(Z) if self.slow.varies(value) else symbol

    def _written_out(self, slope: sp.Expr) -> sp.Expr | None:
        """In the model's parameters, where that is short, or where Ne and s_e would hide how it depends on z."""
        if self.is_long or self.slow.curve.sizes_change:
            return None
        slope = self.forms.tidy(slope)
        is_short = size(slope) <= _SHORT and not long_numbers(slope)
        is_hidden = self.names.Ne.has(Z) or self.names.selection.has(Z)
        return slope if is_hidden or (self.found.dominance is None and is_short) else None

    def results(self) -> Iterator[Item]:
        yield from self._effective_parameters()
        if self.slow.mutates:
            yield from polymorphism.in_the_box(self.outline, self.names)
        else:
            written = self._written_out(self.found.slope)
            diffusion = effective_parameters.of_slope(self.names.slope if written is None else written)
            Q = self.forms.probability(Z0, diffusion, in_cases=False)
            yield from self._probability(Q)
            yield from self._one_mutant(Q)
        yield from self._conditions()

    @property
    def _has_series(self) -> bool:
        """Not without selection, nor where the values of N and s make it too strong for one."""
        if self.slow.mutates or self.found.selection == 0:
            return False
        selected = self.found.slope - effective_parameters.effective(self.slow, 0).slope
        at_the_ends = (selected.xreplace({Z: end}) for end in (sp.S.Zero, sp.S.One))
        return not any(value.is_number and value.is_finite and abs(value) > _WEAK for value in at_the_ends)

    # Ne and s_e

    def _effective_parameters(self) -> Iterator[Item]:
        ideal = {1: "Moran", 2: "haploid Wright--Fisher", 4: "randomly mating diploid"}[self.found.factor]
        what = "size and selection coefficient"
        if self.found.dominance is not None:
            what = "size, selection coefficient and dominance"
        yield (
            f"To {ordinal(self.order)} order in $s$, the {self._frequency} $z$ of allele $A$ "
            f"behaves as in a single {ideal} population with the effective {what}"
        )
        found = self._in_coefficients() if self.is_long else self.found
        yield Row(
            Equation(f"result-{field}", self.outline.tex(getattr(self.names, field)), value)
            for field, value in found.parameters.items()
        )
        clauses = []
        if self.is_long:
            clauses.append("the coefficients of the drift and the noise are derived below")
        if self.slow.curve.sizes:
            clauses.append("each $K$ is a size at equilibrium, which is given below")
        if self.slow.generation.length is None:
            clauses.append("one unit of time counts as a generation")
        if clauses:
            yield f"where {', and '.join(clauses)}."
        if self.slow.noise_induced != 0:
            yield "The term without $s$ is selection that the noise induces."

    @property
    def _frequency(self) -> str:
        if self.model.D == 1:
            return "frequency"
        return "mean frequency" if len(self.model.types.names) == 1 else "weighted mean frequency"

    def _in_coefficients(self) -> Effective:
        b1 = self._name("b1", self.slow.coefficients["b1"])
        Ne, unit = effective_parameters.size_and_unit(self.slow, b1)
        if self.slow.is_standard and self.order == 1:
            return self.found._replace(Ne=Ne, selection=unit * self.model.s * self.outline.symbol("a1"))
        return self.found._replace(Ne=Ne, selection=unit * sp.Function("Abar")(Z) / (Z * (1 - Z)))

    # Q

    def _probability(self, Q: sp.Expr) -> Iterator[Item]:
        definitions = self.outline.definitions(Q, self.forms, "result-")
        if definitions:
            yield from ("With", definitions, "allele $A$ fixes from $z_0$ with probability")
        else:
            yield "From $z_0$, it fixes with probability"
        yield [Equation("result-Q", "Q(z_0)", Q)]

    def _one_mutant(self, Q: sp.Expr) -> Iterator[Item]:
        starts = [self.outline.polished(start) for start in self.slow.starts_of_mutants(self.slow.weights)]
        if len(set(starts)) == 1 and self.outline.length(starts[0]) <= _SHORT_START:
            start, left = starts[0], _MUTANT
            yield (
                f"A single {self.outline.mutant} starts at ",
                inline("result-start-1", start, "z_0"),
                ", and fixes with probability",
            )
        elif self.model.D == 1:
            start, left = self.outline.symbol("z_mut"), _MUTANT
            yield f"A single {self.outline.mutant} starts at"
            yield [Equation("result-start-1", self.outline.tex(start), starts[0])]
            yield "and fixes with probability"
        else:
            start, left = sp.IndexedBase("z")[sp.Symbol("i")], r"Q_{\mathrm{mut},i}"
            yield from self._starts(starts)
        is_kimuras = Q.has(sp.exp) and not Q.atoms(sp.Integral, AppliedUndef)
        value = Q.xreplace({Z0: start}) if is_kimuras or Q == Z0 else sp.Function("Q")(start)
        yield from self._with_series(Equation("result-mutant", left, value), start)

    def _starts(self, starts: list[sp.Expr]) -> Iterator[Item]:
        if self.outline.lists_entries and self._fits(starts, _LONGEST_STARTS):
            place = "class" if self.outline.has_classes else "deme"
            yield f"A single {self.outline.mutant} in {place} $i$ starts at $z_0 = z_i$, where"
            yield self.outline.vector("result-start", "z", starts)
        elif self.model.types.local_names:
            yield f"A single {self.outline.mutant} in deme $i$ starts at the $z_i$ given by the weights $u$ below,"
        else:
            u = self.outline.letter("u")
            yield rf"A single mutant in deme $i$, whose weight in $z$ is ${u}_i$, starts at $z_i = {u}_i/(\beta_i N)$,"
        yield "and fixes with probability"

    def _with_series(self, mutant: Equation, start: sp.Expr) -> Iterator[Item]:
        if not self._has_series:
            yield [mutant]
            return
        remainder = f" + O(s^{{{self.order + 1}}})" if self.model.s.is_Symbol else ""
        series = Equation(
            "result-series", "", sp.S.Zero, relation="=" if remainder else r"\approx", remainder=remainder
        )
        closed = self._closed_series()
        if closed is not None:
            terms = [self._at(start, term) for term in closed]
            if sum(map(size, terms)) > _SHORT_SERIES and not isinstance(start, sp.Indexed | sp.Symbol):
                terms = [self._at(sp.S.Zero, start * term.diff(Z)) for term in closed]
                series = replace(series, relation=r"\approx")  # to leading order in the start, which is small
            yield [mutant, replace(series, right=sp.Add(*terms))]
            return
        y, Q0, Phi1 = self.outline.symbol("y"), sp.Function("Q0"), sp.Function("Phi1")
        integrals = (sp.Integral(Phi1(y) * sp.Function("Q0_prime")(y), (y, 0, end)) for end in (start, 1))
        yield [mutant, replace(series, right=Q0(start) + effective_parameters.first_change(Q0(start), *integrals))]
        yield (
            r"where $Q_0$ is $Q$ at $s = 0$, and $\Phi_1(z)$ is the part due to $s$ of the integral of "
            rf"${self.outline.tex(self.names.slope)}$ from 0 to $z$."
        )

    def _at(self, start: sp.Expr, term: sp.Expr) -> sp.Expr:
        value = self.outline.polished(term.xreplace({Z: start}))
        return as_one_fraction(value, self.forms.large) if value.is_Add and not value.atoms(sp.Function) else value

    def _closed_series(self) -> effective_parameters.Series | None:
        neutral = effective_parameters.effective(self.slow, 0).slope
        written = self._written_out(self.found.slope)
        if written is None:
            is_known = neutral == 0 and not self.names.slope.atoms(sp.Function)
            return effective_parameters.weak_selection(neutral, self.names.slope) if is_known else None
        return effective_parameters.weak_selection(neutral, written - neutral)

    # When they hold

    def _conditions(self) -> Iterator[Item]:
        sizes = "a large population" if self.model.D == 1 else "large demes"
        opening = rf"These results hold for {sizes} and weak selection, $N \gg 1$ and $|s| \ll 1$"
        rate = self._rate_of_mixing()
        if self.model.scheme:
            yield f"{opening}, if the population returns to equilibrium much faster than selection and drift act."
        elif self.model.D == 1:
            yield f"{opening}."
        else:
            value = () if rate is None else (", here ", inline("result-mixing", rate), ",")
            yield (
                f"{opening}, if migration is fast: the slowest rate of mixing per generation",
                *value,
                " must be much larger than $|s|$ and $1/N$.",
            )
        if self._has_series:
            strength = (
                rf"{self.outline.tex(self.outline.symbol('Ne'))} |{self.outline.tex(self.outline.symbol('s_e'))}|"
            )
            yield rf"The series also needs ${strength if self.slow.slow_drift == 0 else 'N|s|'} \ll 1$."

    def _rate_of_mixing(self) -> sp.Expr | None:
        """A generation multiplies a mode by 1 + lambda, so a mode that changes its sign may be slow too."""
        eigenvalue, generation = self._slowest_eigenvalue(), self.slow.generation.length
        if eigenvalue is None or generation is None or self.outline.length(eigenvalue) > _SHORT:
            return None
        if not self.model.clock.is_discrete:
            return self.outline.polished(-eigenvalue * generation / self.model.clock.drift_time)
        return None if self.outline.torus else 1 - sp.Abs(self.outline.polished(1 + eigenvalue))

    def _slowest_eigenvalue(self) -> sp.Expr | None:
        """Where there is only one fast one; or on a ring, that of the longest wave."""
        modes = self.outline.steps.modes
        if not isinstance(modes, Modes) or len(modes.system) > 2:
            return None
        if modes.sides:
            return modes.torus.eigenvalue([1]) if len(modes.sides) == 1 else None
        with suppress(SkerryError):
            _, *fast = modes.eigenvalues
            return fast[0] if len(fast) == 1 else None
        return None
