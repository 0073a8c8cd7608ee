"""The mean coalescence times of pairs of gene copies under a life cycle, from its neutral rule.

Let every copy be A at first with the probability z. Two copies then differ only if they have not coalesced since, so
the sum over all time of the mean of x_i (1 - x_j)/(z(1 - z)) is their mean coalescence time. Call that Theta_ij; within
a deme it counts pairs of one copy with itself. The mean frequencies follow H, and genetic drift in each deme takes a
loss from its own pairs:

    H Theta + Theta H' = diag(loss) - (the initial value)      or in generations, M Theta M' - Theta, with M = 1 + H

The loss is linear in Theta, and is found by GMRES. Times are in the drift term's unit until the end.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import sympy as sp
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import LinearOperator, gmres, spsolve

from ...model import entries
from ...model.description import Description
from ...model.entries import Convert, Floats
from ...model.errors import SkerryError
from ...model.parts import graph
from ...model.parts.placements import Placement
from ...numeric.linalg.solver import ErgodicGenerator
from ...numeric.rates import offspring
from ..lineages.carriers import Carriers, are_local
from ..reduction.network import NeutralNetwork, applies
from . import pairs

MAX_DEMES = 2_000

_UNAIDED_STEPS = 12  # of GMRES, which cost about as much as its preconditioner
_DOUBLINGS = 40  # of the time, at most


@dataclass(frozen=True)
class Times:
    """Mean coalescence times, in the unit of T.

    Attributes:
        between: [deme, deme]: for copies in two different individuals.
        of_the_whole: The sum over all time of the mean of z(1 - z), over its value in an initial state where all demes
            have exactly the frequency z.
    """

    between: Floats
    of_the_whole: float

    @property
    def F_ST(self) -> Floats:
        """The F_ST of each pair of demes: 1 less the mean time within them over that between them.

        It is that of Hudson, Slatkin and Maddison (1992).
        """
        within = np.diag(self.between)
        return np.asarray(1 - (within[:, None] + within) / (2 * self.between))


def times(model: Description) -> Times:
    if model.D > MAX_DEMES:
        raise SkerryError(f"coalescence times take up to {MAX_DEMES:,} demes; for classes of demes use derive")
    model = _neutral(model.by_deme)
    if not are_local(model) or not (model.clock.is_discrete or applies(model)):
        raise SkerryError(
            "coalescence times are for a life cycle on a network, with a quadratic diffusion coefficient; give a Model"
        )
    genetic_drift = _LossByGenerations(model) if model.clock.is_discrete else _LossByEvents(model)
    Theta, from_uniform = _solved(genetic_drift, [1 - np.diag(1 / genetic_drift.copies), np.ones((int(model.D),) * 2)])
    u = genetic_drift.generator.stationary
    unit, between = float(model.clock.drift_time), Theta.copy()
    np.fill_diagonal(between, genetic_drift.within(Theta))
    return Times(unit * between, unit * float(u @ from_uniform @ u))


def _neutral(model: Description) -> Description:
    def place(convert: Convert) -> tuple[Placement, ...]:
        return tuple(placement for placement in model.place(convert) if not placement.rule.slow)

    return replace(model, s=sp.S.Zero, place=place, has_mutation=False)


class _LossByEvents:
    """The loss in continuous time, where B_ii is the sum over j of spread_ij [x_i (1 - x_j) + x_j (1 - x_i)]."""

    is_discrete = False
    initial_loss = 0.0

    def __init__(self, model: Description) -> None:
        network = NeutralNetwork(model)
        self.N, self.generator = float(model.N), network.generator_at_finite_N
        self.copies, self.spread = network.beta * self.N, pairs.spread_of(network.rule)

    def loss(self, Theta: Floats) -> Floats:
        return np.asarray(2 * self.spread.multiply(Theta).sum(axis=1) / self.N)

    def within(self, Theta: Floats) -> Floats:
        return np.asarray(np.diag(Theta) / (1 - 1 / self.copies))


class _LossByGenerations:
    """The loss in generations: the variance of the frequency of A in one offspring, over the size of the deme.

    That is P(1 - P) for the mean P of the parents, less a quarter of the probability of a heterozygote. An offspring of
    deme j is one with the probability kept_j Y_j + made_j p_j (1 - p_j), where Y_j is their frequency among the
    parents.
    """

    is_discrete = True

    def __init__(self, model: Description) -> None:
        carriers = Carriers(model, "A")
        self.sizes, self.ploidy = carriers.sizes, model.types.ploidy
        self.copies, demes = self.ploidy * self.sizes, len(self.sizes)
        to, source, weight, home = offspring.parents(model, entries.floats)
        self.M = csr_array((weight, (to, source)), shape=(demes, demes))
        apart = csr_array((weight[~home], (to[~home], source[~home])), shape=(demes, demes))
        self.generator = ErgodicGenerator(apart, graph.source_groups(demes, to, source)[0])
        self.initial_loss: Floats | float = 0.0
        if self.ploidy == 2:
            all_Aa, no_Aa = (
                carriers.offspring(self.sizes[:, None, None] * frequencies)[:, 0, 0]
                for frequencies in np.array([[1, 0], [0, 0.5]])
            )
            self.made = 4 * no_Aa
            self._relaxing = (eye_array(demes) - self.M @ diags_array(all_Aa - no_Aa)).tocsc()
            self._from_initial = spsolve(self._relaxing, np.full(demes, 2.0))
            self.initial_loss = -(self._from_initial - 2) / (4 * self.sizes)

    def _heterozygotes(self, Theta: Floats) -> Floats:
        """Return their frequency summed over time, but for those that descend from the initial heterozygotes."""
        return np.asarray(spsolve(self._relaxing, self.M @ (self.made * np.diag(Theta))))

    def loss(self, Theta: Floats) -> Floats:
        of_the_parents = self.M.multiply(self.M @ Theta).sum(axis=1)
        if self.ploidy == 2:
            of_the_parents = of_the_parents - self._heterozygotes(Theta) / 4
        return np.asarray(of_the_parents / self.sizes)

    def within(self, Theta: Floats) -> Floats:
        """Return the time for two individuals of one deme; NaN in a deme of one, which has no such pair."""
        in_one = (self._heterozygotes(Theta) + self._from_initial) / 4 if self.ploidy == 2 else 0
        return np.asarray((np.diag(Theta) * self.sizes - in_one) / np.where(self.sizes > 1, self.sizes - 1, np.nan))


def _solved(genetic_drift: _LossByEvents | _LossByGenerations, initial_values: list[Floats]) -> Iterator[Floats]:
    """Yield Theta for each initial value.

    The unknowns are the loss, and the constant that the equation leaves free. It is set by u' (right side) u = 0.
    """
    generator, size = genetic_drift.generator, len(genetic_drift.copies)
    u, equation = generator.stationary, pairs.PairEquation(generator, genetic_drift.is_discrete, transposed=False)

    of_a_constant = genetic_drift.loss(np.ones((size, size)))
    unit = 1 / float(u**2 @ of_a_constant)
    scale = 1 + of_a_constant / (2 * np.where(generator.out > 0, generator.out, equation.shift))  # about 1/(1 - F_ST)

    def Theta_of(unknowns: Floats) -> Floats:
        return np.asarray(equation.solve(np.diag(unknowns[:-1])) + unit * unknowns[-1])

    def equations(unknowns: Floats) -> Floats:
        return np.append(
            (unknowns[:-1] - genetic_drift.loss(Theta_of(unknowns))) / scale, u**2 @ unknowns[:-1] / (u @ u)
        )

    def rough_inverse() -> LinearOperator:
        """Return the inverse of the same equations, if a deme's loss came from its own Theta alone.

        Solving the module's equation by an integral over time, the loss in deme j lowers Theta_ii by that loss times
        `_time_together`[i, j]. This only guides GMRES: it changes the speed, and not the solution.
        """
        rough = np.zeros((size + 1, size + 1))
        rough[:-1, :-1] = (np.eye(size) + of_a_constant[:, None] * _time_together(equation.H, u)) / scale[:, None]
        rough[:-1, -1] = -unit * of_a_constant / scale
        rough[-1, :-1] = u**2 / (u @ u)
        return LinearOperator(rough.shape, partial(lu_solve, lu_factor(rough)), dtype=float)

    operator = LinearOperator((size + 1, size + 1), equations, dtype=float)
    preconditioner = None
    for initial in initial_values:
        from_initial = equation.solve(-initial)
        wanted = np.r_[
            (genetic_drift.loss(from_initial) + genetic_drift.initial_loss) / scale, u @ initial @ u / (u @ u)
        ]
        if preconditioner is None:
            unknowns, unfinished = gmres(operator, wanted, rtol=1e-11, restart=_UNAIDED_STEPS, maxiter=1)
            if unfinished:  # as in a long line of small demes
                preconditioner = rough_inverse()
        if preconditioner is not None:
            unknowns, _ = gmres(operator, wanted, rtol=1e-11, restart=100, maxiter=2, M=preconditioner)
        Theta = Theta_of(unknowns) + from_initial
        if not np.allclose(genetic_drift.loss(Theta) + genetic_drift.initial_loss, unknowns[:-1], rtol=1e-4, atol=1e-9):
            raise SkerryError("some demes are linked too weakly for coalescence times; treat the groups apart")
        yield (Theta + Theta.T) / 2


def _time_together(H: Floats, u: Floats) -> Floats:
    """Return roughly how long [i, j] two lineages from deme i are both in deme j, beyond u_j**2 of all time.

    That is the integral of P_ij(t)**2 - u_j**2, where P(t) = exp(Ht). It is taken at times that double.
    """
    time = 0.5 / (abs(H).max() or 1.0)
    P = np.eye(len(H)) + time * H
    together = time * (np.eye(len(H)) - u**2)
    for _ in range(_DOUBLINGS):
        together += time * (P**2 - u**2)
        if abs(P - u).sum(axis=1).max() < 0.01:
            break
        P, time = P @ P, 2 * time
        P[P < 1e-100] = 0  # arithmetic that underflows is slow
    return np.asarray(together)
