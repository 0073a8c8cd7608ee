"""The method from end to end. Each stage is computed when it is first asked for."""

from collections.abc import Iterator, Mapping
from functools import cached_property
from types import MappingProxyType

import sympy as sp

from ..codegen import fixation
from ..model.errors import SkerryError, whole_number
from ..model.model import Model, has_mutation, require_fixation
from ..model.network import Network
from ..model.process import Process
from . import closed_forms, expansion, generations, index_form, rates
from .algebra.abbreviations import Abbreviations
from .algebra.field import Ratio
from .algebra.names import Names
from .algebra.tidy import square_root
from .closed_forms import Z0, Balance
from .expansion import Z
from .modes import Modes
from .reduction import Reduction
from .refined import Refinement
from .workspace import Workspace, too_large

MAX_ORDER = 6
MAX_NODES = 150
MAX_PARAMETERS = 30  # in the migration, the birth shares and the sizes

COEFFICIENTS = ("a1", "a2", "a3", "b1", "r_N")


class Derivation:
    """Everything that follows from a model's rates, as SymPy objects.

    With a listable number of demes, vectors and matrices have an entry for each deme. Otherwise `drift`,
    `diffusion`, `u`, `slow_subspace` and `Q_mutant` have a row for each class of demes, and `H`, `left`
    and `right` are FunctionMatrix objects.
    """

    def __init__(self, model: Model | Process, order: int = 2) -> None:
        if not isinstance(model, Model | Process):
            raise SkerryError(f"a {type(model).__name__} is not a model; make one with a family, Model or load")
        self.model, self.order = model, whole_number(order, "order", 0, MAX_ORDER)
        self._network = model._network if isinstance(model, Model) else None
        if self._network is not None:
            if len(self._network) > MAX_NODES:
                raise too_large(f"it has {len(self._network):,} demes, and the limit is {MAX_NODES}")
            if (count := len(self._network.structure_symbols)) > MAX_PARAMETERS:
                raise too_large(f"its network has {count} symbols, and the limit is {MAX_PARAMETERS}")
        self._names = Names([*model.parameters, *COEFFICIENTS, "z", "z0"])
        self._indices = (self._names.fresh("i"), self._names.fresh("j"))
        self._system = rates.system(model)

    def __reduce__(self) -> tuple[type["Derivation"], tuple[Model | Process, int]]:
        """FLINT's polynomials cannot be pickled, so a copy derives its stages again when they are used."""
        return type(self), (self.model, self.order)

    @cached_property
    def _work(self) -> Workspace:
        return Workspace(self._system, max(self.order, 2), self._names)

    @cached_property
    def _modes(self) -> Modes:
        return Modes(self._work, self._network.torus if self._network else (), self._indices)

    # The expansion

    @cached_property
    def x(self) -> sp.Basic:
        """The frequencies of A: x1, x2, ..., or an IndexedBase x where the demes cannot be listed."""
        return sp.ImmutableMatrix(sp.symbols(f"x1:{self.model.D + 1}")) if self._modes.listed else index_form.X

    @cached_property
    def _expanded(self) -> rates.System:
        if self._network is None or self._network.counts is None:
            return self._system
        return rates.of_network(self._network.expanded, self.model.N, self.model.s)

    def kramers_moyal(self, rank: int, order: int = 0) -> sp.ImmutableMatrix:
        """The moments of this rank of each deme's jumps, up to s**order: rank 1 is A_i and rank 2 is B_ii."""
        rank, order = whole_number(rank, "rank", 1, 20), whole_number(order, "order", 0, 20)
        if self._network is not None and not self._modes.listed:
            return sp.ImmutableMatrix(index_form.by_class(self._system, self._network, self._indices, rank, order))
        found = expansion.coefficients(self._expanded, self.x, rank, order)
        return sp.ImmutableMatrix([found.get((i,) * rank, 0) for i in range(len(self.x))])

    @cached_property
    def drift(self) -> sp.ImmutableMatrix:
        """A(x), up to s**order."""
        return self.kramers_moyal(1, self.order)

    @cached_property
    def diffusion(self) -> sp.ImmutableMatrix:
        """The matrix B(x) at s = 0."""
        if not self._modes.listed:
            return self.kramers_moyal(2)
        found, size = expansion.coefficients(self._expanded, self.x, 2, 0), len(self.x)
        return sp.ImmutableMatrix(size, size, lambda i, j: found.get((i, j), 0))

    @cached_property
    def index_drift(self) -> sp.Expr:
        """A_i of this kind of model on any network, in G, beta, and alpha[j] or a game's alpha(j, x[j])."""
        drift = index_form.general_coefficient(1, self.order, self._moran_network().frequency_dependent)
        return drift + index_form.general_mutation() if has_mutation(self.model) else drift

    @cached_property
    def index_diffusion(self) -> sp.Expr:
        """B_ii on any network."""
        self._moran_network()
        return index_form.general_coefficient(2, 0)

    def _moran_network(self) -> Network:
        if self._network is None:
            raise SkerryError("a process has its own rates, and so no form for any network; use drift and diffusion")
        return self._network

    # The fast modes

    @property
    def H(self) -> sp.Basic:
        """The linear part of the drift at s = 0."""
        return self._modes.H

    @property
    def eigenvalues(self) -> dict[sp.Expr, sp.Expr]:
        """Each eigenvalue of H with its multiplicity, zero first. See `notes` for those without a closed form."""
        return dict(self._modes.eigenvalues)

    @property
    def characteristic_polynomial(self) -> sp.Expr:
        """det(lamda - H), factored."""
        return self._modes.polynomial

    @cached_property
    def left(self) -> sp.Basic:
        """The left eigenvectors, as rows. `left * right` is the identity."""
        return self._modes.vectors("left")

    @cached_property
    def right(self) -> sp.Basic:
        """The right eigenvectors, as columns."""
        return self._modes.vectors("right")

    @property
    def notes(self) -> tuple[str, ...]:
        """How the input was read, what the expansion leaves out, and what to know about the spectrum."""
        return (*getattr(self.model, "notes", ()), *self._expansion_notes, *self._modes.notes)

    @cached_property
    def _expansion_notes(self) -> tuple[str, ...]:
        """For a user's own rates. What the method drops of the Moran model's is in the manual."""
        if self._network is not None:
            return ()
        (placement,) = self._system.placements
        notes = []
        if expansion.has_scaled_selection(placement.rule):
            notes.append(
                "selection of order s/N is as strong as the noise, so the reduced drift holds it whole, beside the "
                "terms in a1, a2 and a3"
            )
        if dropped := expansion.left_out(placement.rule):
            notes.append(
                f"the expansion leaves out the drift's terms of relative order {' and '.join(dropped)}; "
                "the exact chain keeps them"
            )
        return tuple(notes)

    # The reduction

    def _per_deme(self, values: list[sp.Expr]) -> sp.ImmutableMatrix:
        if self._network is not None and self._modes.listed:
            values = [values[node] for node in self._network.node_of_deme]
        return sp.ImmutableMatrix([self._work.full(value) for value in values])

    @cached_property
    def _u(self) -> list[sp.Expr]:
        return self._work(lambda r: (r.per_deme(r.u, node) for node in range(len(r.u))))

    @cached_property
    def u(self) -> sp.ImmutableMatrix:
        """The left null vector of H: each deme's weight in z. The weights of all demes sum to 1."""
        return self._per_deme(self._u)

    @cached_property
    def z0(self) -> sp.Expr:
        """The slow coordinate of a state x, which is where the reduced diffusion starts."""
        if self._modes.listed:
            return sp.Add(*(weight * x for weight, x in zip(self.u, self.x, strict=True)))
        i, spans = self._indices[0], index_form.ranges(self._system.counts)
        sums = (self.x[a] if a == b else sp.Sum(self.x[i], (i, a, b)) for a, b in spans)
        return sp.Add(*(weight * total for weight, total in zip(self.u, sums, strict=True)))

    def _shape(self, k: int) -> list[sp.Expr]:
        return self._work(lambda r: r.shape(k))

    @cached_property
    def slow_subspace(self) -> sp.ImmutableMatrix:
        """x as a function of z, up to s**order."""
        terms = (self.model.s**k * self._per_deme(self._shape(k)) for k in range(1, self.order + 1))
        return sum(terms, self._per_deme([Z] * len(self._system)))

    @cached_property
    def _coefficients(self) -> dict[str, sp.Expr]:
        *values, total, square = self._work(_coefficients)
        # In the named families every factor is positive.
        family = isinstance(self.model, Model) and self.model._origin.family
        root = square_root if family and all(v.is_number for v in self.model._values.values()) else sp.sqrt
        if any(max(abs(number.p), number.q).bit_length() > 400 for number in square.atoms(sp.Rational)):
            r_N = sp.Pow(square, -sp.S.Half, evaluate=False)  # SymPy would try to factor the numbers
        else:
            r_N = min(1 / root(square), 1 / (sp.sqrt(values[-1]) * total), key=sp.count_ops)
        return dict(zip(COEFFICIENTS, [*values, r_N], strict=True))

    @cached_property
    def a1(self) -> sp.Expr:
        """The reduced drift is z(1 - z)[s a1 + s**2 a2 z + s**2 a3 (1 - 2z)] to second order."""
        return self._work.full(self._coefficients["a1"])

    @cached_property
    def a2(self) -> sp.Expr:
        """See `a1`."""
        return self._work.full(self._coefficients["a2"])

    @cached_property
    def a3(self) -> sp.Expr:
        """See `a1`."""
        return self._work.full(self._coefficients["a3"])

    @cached_property
    def b1(self) -> sp.Expr:
        """The reduced diffusion coefficient is 2 b1 z(1 - z)."""
        return self._work.full(self._coefficients["b1"])

    @cached_property
    def r_N(self) -> sp.Expr:
        """Neutral times, in births, are those of one deme of r_N times the total size. See also `Ne`."""
        return self._work.full(self._coefficients["r_N"])

    @cached_property
    def Ne(self) -> sp.Expr:
        """The size of the one Moran deme that drifts as fast per generation: r_N**2 times the total size."""
        return self._effective_size(self.b1)

    @property
    def _has_Ne(self) -> bool:
        """Whether there is one effective size, the same at every frequency."""
        return generations.clock(self.model).generation is not None and not self._coefficients["b1"].has(Z)

    def _effective_size(self, b1: sp.Expr) -> sp.Expr:
        """z gains the variance 2 b1 z(1 - z)/N**2 in a unit of time, and such a deme 2 z(1 - z)/Ne in a generation."""
        generation = generations.clock(self.model).generation
        if generation is None:
            raise SkerryError("these rates do not show how long a generation is, so there is no Ne; use b1")
        return self.model.N**2 / (b1 * generation)

    @cached_property
    def _slow(self) -> sp.Expr:
        """The part of the reduced drift that is as weak as the noise: mutation, and terms of order 1/N."""
        return self._work(lambda r: [r.drift(0)])[0]

    @cached_property
    def _orders(self) -> list[list[sp.Expr]] | None:
        """For each order in s, the drift over z(1 - z) as coefficients in z; None if it is not a polynomial."""
        orders = []
        for k in range(self.order + 1):
            if k in (1, 2) and not any(self._coefficients[name].has(Z) for name in COEFFICIENTS):
                a1, a2, a3 = (self._coefficients[name] for name in COEFFICIENTS[:3])
                orders.append([a1] if k == 1 else [a3, a2 - 2 * a3])
            elif k == 0 and has_mutation(self.model):
                orders.append([sp.S.Zero])
            elif not (order := self._work(lambda r, k=k: _in_z(r.drift(k) / _spread(r)))):  # type: ignore[misc]
                return None
            else:
                orders.append(order)
        return orders

    @cached_property
    def _selection(self) -> sp.Expr:
        """The reduced drift over z(1 - z), without mutation."""
        s, (a1, a2, a3) = self.model.s, (self._coefficients[name] for name in COEFFICIENTS[:3])
        total = closed_forms.selection(Z, s, a1 * int(self.order > 0), *(a * int(self.order > 1) for a in (a2, a3)))
        return total + sp.Add(*(s**k * self._higher(k) for k in range(3, self.order + 1)))

    def _higher(self, k: int) -> sp.Expr:
        """The order s**k of the reduced drift over z(1 - z)."""
        if self._orders:
            return sp.Add(*(value * Z**m for m, value in enumerate(self._orders[k])))
        return self._work(lambda r: [r.drift(k) / _spread(r)])[0]

    @cached_property
    def reduced_drift(self) -> sp.Expr:
        """The drift of z, up to s**order."""
        return self._work.full(Z * (1 - Z) * self._selection + self._slow)

    @cached_property
    def reduced_diffusion(self) -> sp.Expr:
        """The diffusion coefficient of z."""
        return 2 * self.b1 * Z * (1 - Z)

    @cached_property
    def _abbreviated(self) -> tuple[dict[str, sp.Expr], Abbreviations]:
        values = list(self._coefficients.values())
        state = sp.symbols("x1:13 xbar1:13 V1:13", seq=True)
        short = Abbreviations(self._names, self._work.stages, [Z, *self._indices, *state])
        return dict(zip(COEFFICIENTS, short(values), strict=True)), short

    @property
    def coefficients(self) -> Mapping[str, sp.Expr]:
        """a1, a2, a3, b1 and r_N in short form, in terms of `definitions`."""
        return MappingProxyType(self._abbreviated[0])

    @property
    def definitions(self) -> Mapping[sp.Symbol, sp.Expr]:
        """The named sub-expressions of `coefficients`, each in terms of earlier ones."""
        return MappingProxyType(self._abbreviated[1].definitions)

    # Fixation

    @cached_property
    def _arguments(self) -> tuple[sp.Expr, ...] | None:
        """N, b1 and the coefficients of the drift over z(1 - z), where it is a polynomial and b1 a constant."""
        require_fixation(self.model)
        parts = () if self._network else map(sp.cancel, (self.reduced_drift, self.reduced_diffusion))
        if any(sp.cancel(part.subs(Z, end)) != 0 for part in parts for end in (0, 1)):
            raise SkerryError("z = 0 and z = 1 do not absorb this process, so there is no fixation; check its rates")
        if self._orders is None or self.b1.has(Z):
            return None
        p = [sp.S.Zero] * max(map(len, self._orders))
        for k, order in enumerate(self._orders):
            p[: len(order)] = [total + self.model.s**k * value for total, value in zip(p, order, strict=False)]
        return (self.model.N, self.b1, *map(self._work.full, p))

    def _solution(self, function: type[fixation.Fixation]) -> sp.Expr:
        if self._arguments is not None:
            return function(Z0, *self._arguments)
        return function(Z0, self.model.N, sp.Lambda(Z, self.reduced_diffusion), sp.Lambda(Z, self.reduced_drift))

    @property
    def _time_unit(self) -> str:
        return "the unit of the rates" if self._network is None else "births"

    @cached_property
    def Q(self) -> sp.Expr:
        """The probability that A fixes, from z0. `Q.doit()` is the closed form that it prints as."""
        return self._solution(fixation.FixationProbability)

    @cached_property
    def T(self) -> sp.Expr:
        """The mean time until either allele fixes: in births, or in the unit of a process's rates."""
        return self._solution(fixation.FixationTime)

    @cached_property
    def T_fixation(self) -> sp.Expr:
        """The mean time, given that A fixes."""
        return self._solution(fixation.TimeGivenFixation)

    @cached_property
    def T_loss(self) -> sp.Expr:
        """The mean time, given that A is lost."""
        return self._solution(fixation.TimeGivenLoss)

    @cached_property
    def Q_mutant(self) -> sp.ImmutableMatrix:
        """The probability that one A fixes, for each deme that it may start in."""
        frequencies = [self.model._mutant_size / (beta * self.model.N) for beta in self._system.beta]
        starts = self._per_deme([u * x for u, x in zip(self._u, frequencies, strict=True)])
        return starts.applyfunc(lambda start: self.Q.xreplace({Z0: start}))

    @property
    def _standard(self) -> bool:
        """Whether the reduced diffusion has the paper's form."""
        return self._slow == 0 and not any(value.has(Z) for value in self._coefficients.values())

    def _compact(self) -> tuple[sp.Expr, sp.Expr]:
        require_fixation(self.model)
        if not self._standard:
            raise SkerryError(
                "these forms need constant coefficients and no drift of order 1/N, unlike this model's; use Q and T"
            )
        return closed_forms.compact(self.model.s, self.a1, self.a2, self.a3)

    @cached_property
    def closed_forms(self) -> Mapping[str, sp.Expr]:
        """Q and T in each regime, as plain expressions: Q_erfc, Q_erfi, T_first_order and so on."""
        forms = closed_forms.closed_forms(self.model.N, self.model.s, self.a1, *self._compact(), self.b1)
        return MappingProxyType(forms)

    @cached_property
    def balance(self) -> Balance:
        """Migration-selection balance, from the reduced drift at second order."""
        return closed_forms.balance(self.model.s, *self._compact())

    @cached_property
    def _mutation(self) -> list[sp.Expr]:
        """The reduced drift at z = 0, and minus that at z = 1."""
        return self._work(lambda r: [(parts := _in_z(r.drift(0)))[0], -sum(parts[1:], parts[0])])

    @cached_property
    def stationary_density(self) -> sp.Expr:
        """The stationary density of z under mutation."""
        if not has_mutation(self.model) or 0 in self._mutation:
            raise SkerryError(
                "a stationary density needs mutation in both directions, in demes whose offspring reach the rest; "
                "set mutation_to_A and mutation_to_B"
            )
        density = closed_forms.stationary_density(self.model.N, self.b1, self._selection, *self._mutation)
        return self._work.full(density)

    @cached_property
    def refined(self) -> Refinement:
        """The reduction with a corrected slow coordinate and noise."""
        require_fixation(self.model)
        return Refinement(self)


def _spread(reduction: Reduction) -> Ratio:
    z = reduction.field(Z)
    return z * (1 - z)


def _in_z(value: Ratio) -> list[Ratio]:
    """The coefficients of a polynomial in z, or none if it is something else."""
    if not value.is_polynomial([Z]):
        return []
    parts = value.coefficients([Z])
    return [parts.get((m,), value.field.zero) for m in range(max(parts, default=(0,))[0] + 1)]


def _coefficients(reduction: Reduction) -> Iterator[Ratio]:
    """a1, a2, a3 and b1; the total size over N; and 1/r_N**2."""
    field, spread = reduction.field, _spread(reduction)
    z, second = field(Z), reduction.drift(2) / spread
    a3 = (_in_z(second) or [field.zero])[0]
    b1 = reduction.noise / (2 * spread)
    if not b1:
        raise SkerryError("the slow coordinate of this process has no noise at leading order in 1/N; check its rates")
    total = field(sp.Add(*(n * beta for n, beta in zip(reduction.system.counts, reduction.system.beta, strict=True))))
    yield from (reduction.drift(1) / spread, (second - a3 * (1 - 2 * z)) / z, a3, b1, total, b1 * total**2)
