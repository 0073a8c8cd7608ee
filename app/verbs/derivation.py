"""A derivation as users hold it. The work is done in `symbolic/derivation.py`, and this names its results."""

from collections.abc import Mapping
from types import MappingProxyType

import sympy as sp

from ...codegen.document import summary
from ...codegen.functions.solutions import Solutions, refined_probability
from ...model.builders.definition import AnyModel, description_of
from ...model.caching import cached_property
from ...model.errors import SkerryError
from ...symbolic.algebra.naming import written_out
from ...symbolic.derivation import Steps
from ...symbolic.finite_size import small_demes
from ...symbolic.finite_size.refined import MAX_NODES, FiniteN
from ...symbolic.fixation.closed_forms import Balance
from ...symbolic.rare import establishment


class Derivation:
    """The results that follow from a model's rates, as SymPy objects.

    With a listable number of demes, vectors and matrices have an entry for each deme. Otherwise `drift`,
    `diffusion`, `u`, `slow_subspace` and `Q_mutant` have a row for each class of demes, and `H`, `left`
    and `right` are FunctionMatrix objects.
    """

    def __init__(self, model: AnyModel, order: int | None = None) -> None:
        self._steps = Steps(description_of(model), order)
        self.model, self.order = model, self._steps.order

    def __reduce__(self) -> tuple[type["Derivation"], tuple[AnyModel, int]]:
        """Pickle the model alone, since FLINT's polynomials cannot be pickled. A copy derives its stages again."""
        return type(self), (self.model, self.order)

    def __repr__(self) -> str:
        return f"<Derivation to order {self.order}: {self._steps.model.title}>"

    def _repr_latex_(self) -> str | None:
        return summary.for_jupyter(self._steps)

    def to_dict(self, refined: bool = False) -> dict[str, object]:
        """Return the JSON object of `skerry derive`: strings in SymPy's syntax."""
        return summary.as_json(self._steps, refined)

    # The expansion

    @property
    def x(self) -> sp.Basic:
        """The frequencies of A: x1, x2, ..., or an IndexedBase x where the demes cannot be listed."""
        return self._steps.equation.x

    def kramers_moyal(self, rank: int, order: int = 0) -> sp.ImmutableMatrix:
        """Return the moments of this rank of each deme's jumps, up to s**order: rank 1 is A_i and rank 2 is B_ii."""
        return self._steps.equation.kramers_moyal(rank, order)

    @property
    def drift(self) -> sp.ImmutableMatrix:
        """The drift term A(x), up to s**order."""
        return self._steps.equation.drift

    @property
    def diffusion(self) -> sp.ImmutableMatrix:
        """The diffusion matrix B(x) at s = 0."""
        return self._steps.equation.diffusion

    @property
    def index_drift(self) -> sp.Expr:
        """The drift term A_i on any network, in G, beta, and alpha[j] or a game's alpha(j, x[j])."""
        return self._steps.equation.index_drift

    @property
    def index_diffusion(self) -> sp.Expr:
        """The diffusion coefficient B_ii of this life cycle on any network."""
        return self._steps.equation.index_diffusion

    # The slow manifold

    @property
    def manifold(self) -> Mapping[str, sp.Expr]:
        """The slow manifold: each type's x as a function of z, where the drift term vanishes at s = 0.

        `equilibria` defines any named sizes in it.
        """
        manifold = self._steps.manifold
        return MappingProxyType(
            dict(zip(self._steps.model.types.labels, map(manifold.with_roots, manifold.point), strict=True))
        )

    @property
    def equilibria(self) -> Mapping[sp.Symbol, sp.Expr]:
        """The equation of each size K1, K2, ... that has no closed form: its rate of change, which is zero there."""
        return MappingProxyType(self._steps.manifold.sizes)

    # The fast modes

    @property
    def H(self) -> sp.Basic:
        """The Jacobian of the drift term at s = 0."""
        return self._steps.modes.H

    @property
    def eigenvalues(self) -> dict[sp.Expr, sp.Expr]:
        """Each eigenvalue of H with its multiplicity, zero first. See `notes` for those without a closed form."""
        return dict(self._steps.modes.eigenvalues)

    @property
    def characteristic_polynomial(self) -> sp.Expr:
        """The polynomial det(lamda - H), factored."""
        return self._steps.modes.polynomial

    @cached_property
    def left(self) -> sp.Basic:
        """The left eigenvectors, as rows. `left * right` is the identity."""
        return self._steps.modes.vectors("left")

    @cached_property
    def right(self) -> sp.Basic:
        """The right eigenvectors, as columns."""
        return self._steps.modes.vectors("right")

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes on how the input was read, on what the expansion leaves out, and on the spectrum."""
        return self._steps.notes

    # The reduction

    @property
    def u(self) -> sp.ImmutableMatrix:
        """The reproductive value of each deme: the left null vector of H, whose sum over all demes is 1."""
        return self._steps.slow.u

    @property
    def z0(self) -> sp.Expr:
        """The slow coordinate of a state x, which is the initial value of the reduced diffusion."""
        return self._steps.slow.z0

    @property
    def slow_subspace(self) -> sp.ImmutableMatrix:
        """The state x as a function of z, up to s**order."""
        return self._steps.slow.subspace

    def _coefficient(self, name: str) -> sp.Expr:
        coefficients = self._steps.slow.in_full
        if name not in coefficients:
            remedy = "use reduced_diffusion" if name == "r_N" else "derive to order 2"
            raise SkerryError(f"this derivation of reactions has no {name}; {remedy}")
        return coefficients[name]

    @property
    def a1(self) -> sp.Expr:
        """The coefficient a1 of the reduced drift term, z(1 - z)[s a1 + s**2 a2 z + s**2 a3 (1 - 2z)]."""
        return self._steps.slow.in_full["a1"]

    @property
    def a2(self) -> sp.Expr:
        """The coefficient of s**2 z**2 (1 - z) in the reduced drift term, as `a1` writes it."""
        return self._coefficient("a2")

    @property
    def a3(self) -> sp.Expr:
        """The coefficient of s**2 z(1 - z)(1 - 2z) in the reduced drift term, as `a1` writes it."""
        return self._coefficient("a3")

    @property
    def b1(self) -> sp.Expr:
        """The factor b1 of the reduced diffusion coefficient, 2 b1 z(1 - z)."""
        return self._steps.slow.in_full["b1"]

    @property
    def r_N(self) -> sp.Expr:
        """The factor r_N for which neutral times, in births, are those of one deme of r_N times the total size."""
        return self._coefficient("r_N")

    @property
    def Ne(self) -> sp.Expr:
        """The size of one Moran or Wright-Fisher deme with the same genetic drift: r_N**2 times the total size."""
        return self._steps.slow.effective_size(self.b1)

    @property
    def noise_induced_drift(self) -> sp.Expr:
        """The part tr(B W)/(2N) of `reduced_drift`, which comes from the curvature W of the projection."""
        return self._steps.slow.full(self._steps.slow.noise_induced)

    @property
    def reduced_drift(self) -> sp.Expr:
        """The drift coefficient of z, up to s**order."""
        return self._steps.slow.drift

    @property
    def reduced_diffusion(self) -> sp.Expr:
        """The diffusion coefficient of z."""
        return self._steps.slow.diffusion

    @property
    def coefficients(self) -> Mapping[str, sp.Expr]:
        """The short forms of a1, a2, a3, b1 and r_N, in terms of `definitions`."""
        return MappingProxyType(self._steps.slow.abbreviated.coefficients)

    @property
    def definitions(self) -> Mapping[sp.Symbol, sp.Expr]:
        """The named sub-expressions of `coefficients`, each in terms of earlier ones."""
        return MappingProxyType(self._steps.slow.abbreviated.names.definitions)

    # Fixation

    @cached_property
    def _solutions(self) -> Solutions:
        return Solutions(self._steps.slow)

    @property
    def Q(self) -> sp.Expr:
        """The probability that A fixes, from z0. `Q.doit()` is the closed form that it prints as."""
        return self._solutions.Q

    @property
    def T(self) -> sp.Expr:
        """The mean absorption time: in births, in generations, or in the unit of the rates."""
        return self._solutions.T

    @property
    def T_fixation(self) -> sp.Expr:
        """The mean absorption time, given that A fixes."""
        return self._solutions.T_fixation

    @property
    def T_loss(self) -> sp.Expr:
        """The mean absorption time, given that A is lost."""
        return self._solutions.T_loss

    @property
    def Q_mutant(self) -> sp.ImmutableMatrix:
        """The fixation probability of one A, for each deme that it may arise in."""
        return self._solutions.Q_mutant

    @property
    def closed_forms(self) -> Mapping[str, sp.Expr]:
        """The formulas for Q and T in each regime, as plain expressions: Q_erfc, Q_erfi, T_first_order and so on."""
        return self._solutions.closed_forms

    @property
    def balance(self) -> Balance:
        """The migration-selection balance of the reduced drift term at second order."""
        return self._solutions.balance

    @property
    def stationary_density(self) -> sp.Expr:
        """The stationary density of z under mutation."""
        return self._steps.slow.stationary_density

    # Other limits

    @property
    def growth_A(self) -> sp.Expr:
        """The rate r at which A increases as exp(r t) when rare: in large demes, at any s and any migration.

        It is per generation, or where the rates show none in their own unit.
        """
        return self._steps.lineages("A").growth

    @property
    def growth_B(self) -> sp.Expr:
        """The rate r at which B increases as exp(r t) when rare, in the unit of `growth_A`."""
        return self._steps.lineages("B").growth

    @property
    def protected_polymorphism(self) -> sp.Basic:
        """The condition that both growth rates are positive. It has no roots in it, and takes more classes."""
        return sp.And(*(self._steps.lineages(allele).invades for allele in "AB"))

    @cached_property
    def establishment(self) -> sp.ImmutableMatrix:
        """The probability that one A escapes early loss, by deme, up to s**order, or s at order 0.

        It holds where it is positive, and s is small beside the rates of migration.
        """
        probabilities = establishment.summed(self._steps.establishment, self._steps.model.s)
        return self._steps.equation.for_each_deme(list(map(self._steps.in_full, probabilities)))

    @cached_property
    def Q_rare_migration(self) -> sp.ImmutableMatrix:
        """The fixation probability of one A in the low-migration limit, by deme. At s = 0 it is 0/0."""
        Q, definitions = self._steps.low_migration_limit
        return self._steps.equation.for_each_deme([written_out(value, definitions) for value in Q])

    @cached_property
    def refined(self) -> "Refinement":
        """The reduction with a corrected slow coordinate and diffusion coefficient."""
        return Refinement(self)


def steps_of(derivation: Derivation) -> Steps:
    """Return the stages behind a user's derivation."""
    return derivation._steps  # noqa: SLF001 - this module is the boundary


class Refinement:
    """The refined reduction of a derivation."""

    def __init__(self, derivation: Derivation) -> None:
        self._derivation, self._steps = derivation, steps_of(derivation)
        if self._steps.model.types.ploidy == 1:
            _ = self._steps.correction  # a model without one is refused at once

    def __reduce__(self) -> tuple[type["Refinement"], tuple[Derivation]]:
        return type(self), (self._derivation,)

    @property
    def b2(self) -> sp.Expr:
        """The term b2 of the diffusion coefficient, 2z(1 - z)[b1 + s b2 (1 - 2z) + s b3 z] to first order in s."""
        return self._steps.correction.b2

    @property
    def b3(self) -> sp.Expr:
        """The coefficient of 2s z**2 (1 - z) in the diffusion coefficient, as `b2` writes it. A Moran model has 0."""
        return self._steps.correction.b3

    @property
    def reduced_diffusion(self) -> sp.Expr:
        """The diffusion coefficient of `slow_coordinate`."""
        return self._steps.correction.diffusion

    @property
    def slow_coordinate(self) -> sp.Expr:
        """The corrected slow coordinate phi, as a function of the frequencies x."""
        return self._steps.correction.slow_coordinate

    @cached_property
    def Q(self) -> sp.Expr:
        """The paper's closed form with corrected coefficients, where z0 is the initial value of `slow_coordinate`.

        Unless a1 = 0, it lacks terms of order s**2 that `normal_form` and `predict` have.
        """
        return refined_probability(self._steps.correction)

    def normal_form(self, order: int) -> FiniteN:
        """Return the normal form to s**order, exact at finite N, for a few demes."""
        return self._steps.correction.normal_form(order, self._steps.correction.model.s)

    @property
    def slope(self) -> sp.Expr:
        """The derivative dQ/ds at s = 0, in x: exact at finite N, for a few demes or for classes of any number."""
        model = self._steps.model
        is_few = model.D.is_Integer and model.D <= MAX_NODES and model.types.multiplicity is None
        if not model.types.local_names and (is_few or small_demes.obstacle(model)):
            return self._steps.correction.slope
        return self._steps.in_full(self._steps.small_demes.slope(self._steps.equation.over_class))

    @property
    def Ne(self) -> sp.Expr:
        """The size of the one deme whose variation lasts as long: exact at finite N, at any rate of migration."""
        return self._steps.in_full(self._steps.small_demes.Ne)

    @property
    def F_ST(self) -> sp.Expr:
        """The fraction of z(1 - z) that lies between demes, over the whole neutral history: exact at finite N."""
        return self._steps.in_full(self._steps.small_demes.F_ST)

    @property
    def effective_selection(self) -> sp.Expr:
        """The selection that gives this Q, to first order in s, in one deme of `Ne` with `effective_dominance`."""
        return self._steps.in_full(self._steps.small_demes.effective_selection)

    @property
    def effective_dominance(self) -> sp.Expr:
        """The h for which the drift term is proportional to z(1 - z)(h + (1 - 2h) z): 1/2 for constant selection."""
        return self._steps.in_full(self._steps.small_demes.effective_dominance)
