"""The box that opens a document: this model's own results, and when they hold."""

from collections.abc import Iterator
from contextlib import suppress
from functools import partial

import sympy as sp
from sympy.core.function import AppliedUndef

from ....model.errors import SkerryError
from ....symbolic.algebra.decimals import long_numbers
from ....symbolic.algebra.simplify import as_one_fraction, size
from ....symbolic.expansion.kramers_moyal import Z
from ....symbolic.fixation.closed_forms import Z0
from ....symbolic.reduction import effective_parameters
from ....symbolic.reduction.effective_parameters import Effective
from ....symbolic.reduction.modes import Modes
from ...latex import escaping
from ..outline import Equation, Item, Outline, Row, inline, ordinal
from . import polymorphism

# Sizes, in symbols.
_MAX_PARAMETERS = 130  # of Ne, s_e and h_e together; longer ones are given by the coefficients
_MAX_SLOPE = 22  # of Phi', if it is written out in Q; or of the slowest eigenvalue
_MAX_SERIES = 14
_MAX_INLINE_FREQUENCY = 8
_MAX_FREQUENCIES = 40

_MAX_WEAK_SLOPE = sp.S.Half  # the largest Phi' for which the series is shown

_OPEN_FRAME = (
    "\\par\\medskip\\noindent\\fbox{\\begin{minipage}{\\dimexpr\\linewidth-2\\fboxsep-2\\fboxrule\\relax}\n"
    r"\textbf{Results}, in the notation of the model below.\par\smallskip"
)
_CLOSE_FRAME = r"\end{minipage}}\par"
_MUTANT = r"Q_{\mathrm{mut}}"


def box(outline: Outline) -> Iterator[Item]:
    """Yield the framed results, or the reason why the model has no reduction."""
    yield _OPEN_FRAME
    if outline.obstacle:
        yield escaping.text(outline.obstacle[0].upper() + outline.obstacle[1:]) + "."
    else:
        yield from _ResultsBox(outline).results()
    yield _CLOSE_FRAME


class _ResultsBox:
    """The text of the box. `values` has the effective parameters up to s**order, and `symbols` their symbols."""

    def __init__(self, outline: Outline) -> None:
        self.outline, self.model, self.slow = outline, outline.model, outline.steps.slow
        self.order = effective_parameters.leading_order(self.slow)
        self.values = effective_parameters.effective(self.slow, self.order)
        self.is_long = not self._fits(list(self.values.parameters.values()), _MAX_PARAMETERS)
        if self.is_long:
            self.values = effective_parameters.effective(self.slow, self.order, with_dominance=False)
        self.symbols = self.values._replace(
            Ne=self._symbol("Ne", self.values.Ne),
            selection=self._symbol("s_e", self.values.selection),
            dominance=None if self.values.dominance is None else self.outline.symbol("h_e"),
        )
        self.forms = outline.short_forms()

    def _fits(self, values: list[sp.Expr], limit: int) -> bool:
        """Return whether results can stand in the box. Not if they need stages that a later section explains."""
        in_stages = sp.Tuple(*values).has(*self.outline.stages) and not self.outline.has_local_types
        return not in_stages and self.outline.length(*values) <= limit

    def _symbol(self, name: str, value: sp.Expr) -> sp.Expr:
        """Return the symbol for a result, as a function of z if its value depends on z."""
        symbol = self.outline.symbol(name)
        return sp.Function(symbol.name)(Z) if self.slow.varies(value) else symbol

    def _in_parameters(self, slope: sp.Expr) -> sp.Expr | None:
        """Return Phi' in the model's parameters if that is short, or if Ne and s_e would hide how it depends on z."""
        if self.is_long or self.slow.manifold.sizes_change:
            return None
        slope = self.forms.simplified(slope)
        is_short = size(slope) <= _MAX_SLOPE and not long_numbers(slope)
        is_hidden = self.symbols.Ne.has(Z) or self.symbols.selection.has(Z)
        return slope if is_hidden or (self.values.dominance is None and is_short) else None

    def results(self) -> Iterator[Item]:
        yield from self._effective_parameters()
        if self.slow.mutates:
            yield from polymorphism.wright_distribution(self.outline, self.symbols)
        else:
            explicit = self._in_parameters(self.values.slope)
            diffusion = effective_parameters.of_slope(self.symbols.slope if explicit is None else explicit)
            Q = self.forms.probability(Z0, diffusion, in_cases=False)
            yield from self._probability(Q)
            yield from self._one_mutant(Q)
        yield from self._conditions()

    @property
    def _has_series(self) -> bool:
        """Whether to show Q's series in s: not without selection, nor if the values of N and s make it too strong."""
        if self.slow.mutates or self.values.selection == 0:
            return False
        selected = self.values.slope - effective_parameters.effective(self.slow, 0).slope
        at_the_ends = (selected.xreplace({Z: end}) for end in (sp.S.Zero, sp.S.One))
        return not any(value.is_number and value.is_finite and abs(value) > _MAX_WEAK_SLOPE for value in at_the_ends)

    # Ne and s_e

    def _effective_parameters(self) -> Iterator[Item]:
        ideal = {1: "Moran", 2: "haploid Wright--Fisher", 4: "randomly mating diploid"}[self.values.factor]
        what = "size and selection coefficient"
        if self.values.dominance is not None:
            what = "size, selection coefficient and dominance"
        yield (
            f"To {ordinal(self.order)} order in $s$, the {self._frequency} $z$ of allele $A$ "
            f"behaves as in a single {ideal} population with the effective {what}"
        )
        values = self._in_coefficients() if self.is_long else self.values
        yield Row(
            Equation(f"result-{field}", self.outline.tex(getattr(self.symbols, field)), value)
            for field, value in values.parameters.items()
        )
        clauses = []
        if self.is_long:
            clauses.append("the drift term and the diffusion coefficient are derived below")
        if self.slow.manifold.sizes:
            clauses.append("each $K$ is a size at equilibrium, which is given below")
        if self.slow.generation.length is None:
            clauses.append("one unit of time counts as a generation")
        if clauses:
            yield f"where {', and '.join(clauses)}."
        if self.slow.noise_induced != 0:
            yield "The term without $s$ is the noise-induced drift."

    @property
    def _frequency(self) -> str:
        if not self.outline.has_demes:
            return "frequency"
        return "mean frequency" if len(self.model.types.names) == 1 else "weighted mean frequency"

    def _in_coefficients(self) -> Effective:
        """Return the effective parameters in terms of b1 and the drift term, where their values are too long."""
        b1 = self._symbol("b1", self.slow.coefficients["b1"])
        Ne, unit = effective_parameters.size_and_unit(self.slow, b1)
        if self.slow.is_standard and self.order == 1:
            return self.values._replace(Ne=Ne, selection=unit * self.model.s * self.outline.symbol("a1"))
        return self.values._replace(Ne=Ne, selection=unit * sp.Function("Abar")(Z) / (Z * (1 - Z)))

    # Q

    def _probability(self, Q: sp.Expr) -> Iterator[Item]:
        definitions = self.outline.definitions(Q, self.forms, "result-")
        if definitions:
            yield from ("With", definitions, "allele $A$ fixes from $z_0$ with probability")
        else:
            yield "From the initial frequency $z_0$, it fixes with probability"
        yield [Equation("result-Q", "Q(z_0)", Q)]

    def _one_mutant(self, Q: sp.Expr) -> Iterator[Item]:
        frequencies = [self.outline.shortened(z0) for z0 in self.slow.z_of_mutants_with(self.slow.weights)]
        if len(set(frequencies)) == 1 and self.outline.length(frequencies[0]) <= _MAX_INLINE_FREQUENCY:
            z0, left = frequencies[0], _MUTANT
            yield (
                f"A single {self.outline.mutant} has the initial frequency ",
                inline("result-start-1", z0, "z_0"),
                ", and fixes with probability",
            )
        elif not self.outline.has_demes:
            z0, left = self.outline.symbol("z_mut"), _MUTANT
            yield f"A single {self.outline.mutant} has the initial frequency"
            yield [Equation("result-start-1", self.outline.tex(z0), frequencies[0])]
            yield "and fixes with probability"
        else:
            z0, left = sp.IndexedBase("z")[sp.Symbol("i")], r"Q_{\mathrm{mut},i}"
            yield from self._initial_frequencies(frequencies)
        is_kimuras = Q.has(sp.exp) and not Q.atoms(sp.Integral, AppliedUndef)
        value = Q.xreplace({Z0: z0}) if is_kimuras or Q == Z0 else sp.Function("Q")(z0)
        yield from self._with_series(Equation("result-mutant", left, value), z0)

    def _initial_frequencies(self, frequencies: list[sp.Expr]) -> Iterator[Item]:
        if self.outline.lists_entries and self._fits(frequencies, _MAX_FREQUENCIES):
            place = "class" if self.outline.has_classes else "deme"
            yield f"A single {self.outline.mutant} in {place} $i$ has the initial frequency $z_0 = z_i$, where"
            yield self.outline.vector("result-start", "z", frequencies)
        elif self.outline.has_local_types:
            yield f"A single {self.outline.mutant} in deme $i$ has an initial frequency $z_i$ given by $u$ below,"
        else:
            u = self.outline.letter("u")
            yield (
                f"A single mutant in deme $i$, whose reproductive value is ${u}_i$, has the initial frequency "
                rf"$z_i = {u}_i/(\beta_i N)$,"
            )
        yield "and fixes with probability"

    def _with_series(self, mutant: Equation, z0: sp.Expr) -> Iterator[Item]:
        """Yield the fixation probability of one mutant, followed by its series in s where that applies."""
        if not self._has_series:
            yield [mutant]
            return
        remainder = f" + O(s^{{{self.order + 1}}})" if self.model.s.is_Symbol else ""
        series = partial(Equation, "result-series", "", relation="=" if remainder else r"\approx", remainder=remainder)
        closed = self._closed_series()
        if closed is not None:
            terms = [self._at(z0, term) for term in closed]
            if sum(map(size, terms)) > _MAX_SERIES and not isinstance(z0, sp.Indexed | sp.Symbol):
                terms = [self._at(sp.S.Zero, z0 * term.diff(Z)) for term in closed]
                series = partial(series, relation=r"\approx")  # to leading order in z0, which is small
            yield [mutant, series(sp.Add(*terms))]
            return
        y, Q0, Phi1 = self.outline.symbol("y"), sp.Function("Q0"), sp.Function("Phi1")
        integrals = (sp.Integral(Phi1(y) * sp.Function("Q0_prime")(y), (y, 0, end)) for end in (z0, 1))
        yield [mutant, series(Q0(z0) + effective_parameters.first_change(Q0(z0), *integrals))]
        yield (
            r"where $Q_0$ is $Q$ at $s = 0$, and $\Phi_1(z)$ is the part due to $s$ of the integral of "
            rf"${self.outline.tex(self.symbols.slope)}$ from 0 to $z$."
        )

    def _at(self, z0: sp.Expr, term: sp.Expr) -> sp.Expr:
        value = self.outline.shortened(term.xreplace({Z: z0}))
        return as_one_fraction(value, self.forms.large) if value.is_Add and not value.atoms(sp.Function) else value

    def _closed_series(self) -> effective_parameters.WeakSelectionSeries | None:
        neutral = effective_parameters.effective(self.slow, 0).slope
        explicit = self._in_parameters(self.values.slope)
        if explicit is None:
            is_known = neutral == 0 and not self.symbols.slope.atoms(sp.Function)
            return effective_parameters.weak_selection(neutral, self.symbols.slope) if is_known else None
        return effective_parameters.weak_selection(neutral, explicit - neutral)

    # When they hold

    def _conditions(self) -> Iterator[Item]:
        sizes = "large demes" if self.outline.has_demes else "a large population"
        opening = rf"These results hold for {sizes} and weak selection, $N \gg 1$ and $|s| \ll 1$"
        rate = self._rate_of_mixing()
        if self.model.scheme:
            yield f"{opening}, if the return to equilibrium is much faster than selection and genetic drift."
        elif not self.outline.has_demes:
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
        """Return the slowest rate of mixing per generation, if it is short.

        A discrete generation multiplies a mode by 1 + lambda, so a mode that changes its sign may be slow too.
        """
        eigenvalue, generation = self._slowest_eigenvalue(), self.slow.generation.length
        if eigenvalue is None or generation is None or self.outline.length(eigenvalue) > _MAX_SLOPE:
            return None
        if not self.model.clock.is_discrete:
            return self.outline.shortened(-eigenvalue * generation / self.model.clock.drift_time)
        return None if self.outline.torus else 1 - sp.Abs(self.outline.shortened(1 + eigenvalue))

    def _slowest_eigenvalue(self) -> sp.Expr | None:
        """Return the eigenvalue of the fast modes if they have only one, or on a ring that of the longest wave."""
        modes = self.outline.steps.modes
        if not isinstance(modes, Modes) or len(modes.system) > 2:
            return None
        if modes.sides:
            return modes.torus.eigenvalue([1]) if len(modes.sides) == 1 else None
        with suppress(SkerryError):
            _, *fast = modes.eigenvalues
            return fast[0] if len(fast) == 1 else None
        return None
