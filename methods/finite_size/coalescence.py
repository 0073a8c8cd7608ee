"""The mean coalescence times of pairs of gene copies under a life cycle, from its neutral rule.

Let every copy start as A with the chance z. Two copies then differ only if they have not coalesced since, so the sum
over all time of the mean of x_i (1 - x_j)/(z(1 - z)) is their mean coalescence time. Call that Theta_ij; within a deme
it counts pairs of one copy with itself. The mean frequencies follow H, and each deme's noise takes from its own pairs:

    H Theta + Theta H' = diag(loss) - (the start)          or in generations, M Theta M' - Theta, with M = 1 + H

The loss is linear in Theta, and is found by GMRES. Times are in the drift's unit until the end.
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
from ...numeric.linalg.lyapunov import Lyapunov
from ...numeric.linalg.solver import ErgodicGenerator
from ...numeric.rates import offspring
from ..lineages import events
from ..lineages.carriers import Carriers
from ..lineages.individuals import offspring_of
from ..reduction.network import NeutralNetwork, applies
from . import pairs

MAX_DEMES = 2_000

_UNAIDED_STEPS = 12  # of GMRES, which cost about as much as its preconditioner
_DOUBLINGS = 40  # of the time, at most


@dataclass(frozen=True)
class Times:
    """In the unit of T.

    Attributes:
        between: [deme, deme]: for copies in two different individuals.
        of_the_whole: The sum over all time of the mean of z(1 - z), over its value at a start where all demes have
            exactly the frequency z.
    """

    between: Floats
    of_the_whole: float

    @property
    def F_ST(self) -> Floats:
        """Of each pair of demes, as Slatkin (1991) wrote Hudson's: 1 less the time within them over that between."""
        within = np.diag(self.between)
        return np.asarray(1 - (within[:, None] + within) / (2 * self.between))


def times(model: Description) -> Times:
    if model.D > MAX_DEMES:
        raise SkerryError(f"coalescence times take up to {MAX_DEMES:,} demes; for classes of demes use derive")
    model = _neutral(model.by_deme)
    if not events.are_local(model) or not (model.clock.is_discrete or applies(model)):
        raise SkerryError("coalescence times are for a life cycle on a network, with a quadratic noise; give a Model")
    noise = _LossByGenerations(model) if model.clock.is_discrete else _LossByEvents(model)
    Theta, from_an_even_start = _solved(noise, [1 - np.diag(1 / noise.copies), np.ones((int(model.D),) * 2)])
    u = noise.generator.stationary
    unit, between = float(model.clock.drift_time), Theta.copy()
    np.fill_diagonal(between, noise.within(Theta))
    return Times(unit * between, unit * float(u @ from_an_even_start @ u))


def _neutral(model: Description) -> Description:
    def place(convert: Convert) -> tuple[Placement, ...]:
        return tuple(placement for placement in model.place(convert) if not placement.rule.slow)

    return replace(model, s=sp.S.Zero, place=place, has_mutation=False)


class _LossByEvents:
    """The noise of deme i is the sum over j of spread_ij [x_i (1 - x_j) + x_j (1 - x_i)]."""

    is_discrete = False
    loss_of_the_start = 0.0

    def __init__(self, model: Description) -> None:
        network = NeutralNetwork(model)
        self.N, self.generator = float(model.N), network.generator_at_finite_N
        self.copies, self.spread = network.beta * self.N, pairs.spread_of(network.rule)

    def loss(self, Theta: Floats) -> Floats:
        return np.asarray(2 * self.spread.multiply(Theta).sum(axis=1) / self.N)

    def within(self, Theta: Floats) -> Floats:
        return np.asarray(np.diag(Theta) / (1 - 1 / self.copies))


class _LossByGenerations:
    """A deme loses the variance of the share of A in one offspring, over its size.

    That is P(1 - P) for the mean P of the parents, less a quarter of the chance of a heterozygote. An offspring of
    deme j is one with the chance kept_j Y_j + made_j p_j (1 - p_j), where Y_j is their share among the parents.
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
        self.loss_of_the_start: Floats | float = 0.0
        if self.ploidy == 2:
            all_Aa, no_Aa = (
                offspring_of(carriers, carriers.state(self.sizes[:, None, None] * shares))[:, 0, 0]
                for shares in np.array([[1, 0], [0, 0.5]])
            )
            self.made = 4 * no_Aa
            self._relaxing = (eye_array(demes) - self.M @ diags_array(all_Aa - no_Aa)).tocsc()
            self._of_the_start = spsolve(self._relaxing, np.full(demes, 2.0))
            self.loss_of_the_start = -(self._of_the_start - 2) / (4 * self.sizes)

    def _heterozygotes(self, Theta: Floats) -> Floats:
        """Their sum over time, but for those that come from the heterozygotes of the start."""
        return np.asarray(spsolve(self._relaxing, self.M @ (self.made * np.diag(Theta))))

    def loss(self, Theta: Floats) -> Floats:
        of_the_parents = self.M.multiply(self.M @ Theta).sum(axis=1)
        if self.ploidy == 2:
            of_the_parents = of_the_parents - self._heterozygotes(Theta) / 4
        return np.asarray(of_the_parents / self.sizes)

    def within(self, Theta: Floats) -> Floats:
        """A deme of one individual has no such pair."""
        in_one = (self._heterozygotes(Theta) + self._of_the_start) / 4 if self.ploidy == 2 else 0
        return np.asarray((np.diag(Theta) * self.sizes - in_one) / np.where(self.sizes > 1, self.sizes - 1, np.nan))


def _solved(noise: _LossByEvents | _LossByGenerations, starts: list[Floats]) -> Iterator[Floats]:
    """The unknowns are the loss, and the constant that the equation leaves free. It is set by u' (right side) u = 0."""
    generator, size = noise.generator, len(noise.copies)
    u, shift = generator.stationary, generator.out.mean() or 1.0
    H = generator.rates.toarray() - np.diag(generator.out)
    lyapunov = Lyapunov(H.T, u[:, None], shift, noise.is_discrete)

    def particular(side: Floats) -> Floats:
        """The zero mode of H was shifted, and terms that are the same along rows or columns undo that."""
        shifted = lyapunov.solve(side)
        pull = shift * (shifted @ u)
        row = generator.relaxed(pull) - (pull / 2 if noise.is_discrete else 0)
        return np.asarray(shifted + row[:, None] + row)

    of_a_constant = noise.loss(np.ones((size, size)))
    unit = 1 / float(u**2 @ of_a_constant)
    scale = 1 + of_a_constant / (2 * np.where(generator.out > 0, generator.out, shift))  # about 1/(1 - F_ST)

    def Theta_of(unknowns: Floats) -> Floats:
        return np.asarray(particular(np.diag(unknowns[:-1])) + unit * unknowns[-1])

    def equations(unknowns: Floats) -> Floats:
        return np.append((unknowns[:-1] - noise.loss(Theta_of(unknowns))) / scale, u**2 @ unknowns[:-1] / (u @ u))

    def rough_inverse() -> LinearOperator:
        """Of the same equations, if a deme's loss came from its own Theta alone.

        Solving the module's equation by an integral over time, the loss in deme j lowers Theta_ii by that loss times
        `_time_together`[i, j]. This only guides GMRES: it changes the speed, and not the solution.
        """
        rough = np.zeros((size + 1, size + 1))
        rough[:-1, :-1] = (np.eye(size) + of_a_constant[:, None] * _time_together(H, u)) / scale[:, None]
        rough[:-1, -1] = -unit * of_a_constant / scale
        rough[-1, :-1] = u**2 / (u @ u)
        return LinearOperator(rough.shape, partial(lu_solve, lu_factor(rough)), dtype=float)

    operator = LinearOperator((size + 1, size + 1), equations, dtype=float)
    aid = None
    for start in starts:
        from_the_start = particular(-start)
        wanted = np.r_[(noise.loss(from_the_start) + noise.loss_of_the_start) / scale, u @ start @ u / (u @ u)]
        if aid is None:
            unknowns, unfinished = gmres(operator, wanted, rtol=1e-11, restart=_UNAIDED_STEPS, maxiter=1)
            if unfinished:  # as in a long line of small demes
                aid = rough_inverse()
        if aid is not None:
            unknowns, _ = gmres(operator, wanted, rtol=1e-11, restart=100, maxiter=2, M=aid)
        Theta = Theta_of(unknowns) + from_the_start
        if not np.allclose(noise.loss(Theta) + noise.loss_of_the_start, unknowns[:-1], rtol=1e-4, atol=1e-9):
            raise SkerryError("some demes are linked too weakly for coalescence times; treat the groups apart")
        yield (Theta + Theta.T) / 2


def _time_together(H: Floats, u: Floats) -> Floats:
    """Roughly, [i, j]: how long two lineages from deme i are both in deme j, beyond the share u_j**2 of all time.

    That is the integral of P_ij(t)**2 - u_j**2, where P(t) = exp(Ht). It is taken at times that double.
    """
    time = 0.5 / (abs(H).max() or 1.0)
    chances = np.eye(len(H)) + time * H
    together = time * (np.eye(len(H)) - u**2)
    for _ in range(_DOUBLINGS):
        together += time * (chances**2 - u**2)
        if abs(chances - u).sum(axis=1).max() < 0.01:
            break
        chances, time = chances @ chances, 2 * time
        chances[chances < 1e-100] = 0  # arithmetic that underflows is slow
    return np.asarray(together)
