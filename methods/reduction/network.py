"""The neutral migration of a haploid life cycle on a network of any size, in doubles and by sparse solves.

At s = 0 the drift term is H x, and the variance in deme i is 2 z(1 - z) b_i where all frequencies equal z. H is the
generator of an individual's ancestral lineage. Arrays have an entry for each node: a deme, or a class of them.
"""

from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

from ...model import entries
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Floats
from ...model.parts import graph
from ...numeric.linalg.solver import DENSE, MAX_DIRECT, ErgodicGenerator
from ...symbolic.reduction.projection import irreducible
from ..calibration import FEW_STAY, LEAST_SOJOURN
from .pooled_moments import PooledMoment, PooledRule, has_the_papers_form

_PROBES = 8


def applies(model: Description) -> bool:
    """Return whether the fast rules are one rule over links, of the paper's form, that changes only destinations."""
    fast = [placement for placement in model.placements_in_doubles if not placement.rule.slow]
    if model.types.local_names or len(fast) != 1 or fast[0].links is None or not fast[0].rule.built_in:
        return False
    rule = fast[0].rule
    changes_the_source = any(any(transition.jump[1:]) for transition in rule.transitions)
    return not changes_the_source and has_the_papers_form(rule)


def generator_of(drift: PooledMoment) -> ErgodicGenerator:
    """Return H from its entries off the diagonal. Those on it would be differences, and lose digits of weak links."""
    to, source, _, _ = drift.rule.links
    rates, size = drift.slopes(0).on_links, drift.rule.size
    apart = (to != source) & (rates != 0)
    groups = graph.source_groups(size, to[apart], source[apart])
    if len(groups) > 1 or (rates[apart] < 0).any():
        raise irreducible("there is no fast mixing between some demes")
    return ErgodicGenerator(csr_array((rates[apart], (to[apart], source[apart])), shape=(size, size)), groups[0])


def is_flow_of(generator: ErgodicGenerator, drift: PooledMoment, events: Floats) -> bool:
    """Return whether the drift term is H x, at a random x. `events` [node] is the size of the terms that cancel."""
    x = np.random.default_rng(0).random(len(events))
    gap = drift.at(x) - (generator.rates @ x - generator.out * x)
    return bool((abs(gap) <= 1e-12 * events).all())


class NeutralNetwork:
    """The neutral migration of a model that this module `applies` to. It needs no values for N, s or the traits.

    Attributes:
        weights: The left null vector of H, with sum 1. `u` is the same for one deme of each node.
        squares: The sum of u**2 over the demes of each node.
        b: The b_i above. Their sum with the weights `squares` is the paper's `b1`.
    """

    def __init__(self, model: Description) -> None:
        self.model = model
        (self.rule,) = (
            PooledRule(model, placement) for placement in model.placements_in_doubles if not placement.rule.slow
        )
        self.beta, self.counts = self.rule.beta, model.types.demes(entries.floats)
        self.neutral_drift, self.neutral_variance = self.rule.moment(1, 0), self.rule.moment(2, 0)
        self.b = 2 * self.neutral_variance.at(np.full(len(self.beta), 0.5))
        self.generator = generator_of(self.neutral_drift)
        if not is_flow_of(self.generator, self.neutral_drift, self.b * self.beta):
            raise irreducible("the drift term at s = 0 is not linear in the differences between the frequencies")
        self.weights = self.generator.stationary
        self.u = self.weights / self.counts
        self.squares = self.weights * self.u
        self.b1 = float(self.squares @ self.b)

    @cached_property
    def generator_at_finite_N(self) -> ErgodicGenerator:
        """H at this N. A life cycle that leaves an individual out may change it, and so u, by terms of order 1/N."""
        drift = self.rule.moment(1, 0, finite_N=True)
        is_unchanged = is_flow_of(self.generator, drift, self.b * self.beta)
        return self.generator if is_unchanged else generator_of(drift)

    @property
    def has_constant_selection(self) -> bool:
        """Whether a1, a2 and a3 are constants, because A_1 is quadratic and A_2 cubic in the frequencies."""
        return not self.model.types.frequency_dependent and all(self.rule.moment(1, k).degree <= k + 1 for k in (1, 2))

    @cached_property
    def H(self) -> csr_array:
        return csr_array(self.generator.rates - diags_array(self.generator.out))

    @cached_property
    def variation(self) -> float:
        """F = F_ST/(1 - F_ST): each deme gains variance by genetic drift, for as long as a departure lingers."""
        return float(self.weights * self.b @ self.sojourn) / float(self.model.N)

    @cached_property
    def _group_inverse(self) -> Floats:
        """Minus the group inverse of H, for a small network."""
        generator, u = self.generator, self.weights
        inverse = np.zeros((len(u), len(u)))
        inverse[np.ix_(generator.rest, generator.rest)] = generator.solver.inverse
        inverse -= np.outer(inverse.sum(axis=1), u)
        return np.asarray(inverse - u @ inverse)

    @cached_property
    def _decay_within(self) -> tuple[Floats, Floats]:
        """For each class, the slowest rate of decay of a mode within it, and the mean of 1/rate over its demes."""
        to, source, _, home = self.rule.links
        inner = (to == source) & ~home
        rates = self.neutral_drift.slopes(0).on_links[inner] if inner.any() else np.zeros(0)
        within, n = entries.totals(to[inner], rates, len(self.beta)), self.counts
        if self.model.types.torus:
            decay = _decay_on_a_torus([int(side) for side in self.model.types.torus], within[0])
            return decay.min(keepdims=True), np.sum(1 / decay, keepdims=True) / n
        # Each of the n - 1 contrasts between the demes of a class decays at one rate.
        decay = np.where(n > 1, self.generator.out + within * n / np.maximum(n - 1, 1), np.inf)
        return decay, (1 - 1 / n) / decay

    @cached_property
    def lambda2(self) -> float | None:
        """The largest real part of a non-zero eigenvalue of H; None for one deme."""
        slowest = -float(self._decay_within[0].min())
        if len(self.beta) > DENSE:
            slowest = max(slowest, self._slowest_by_arnoldi())
        elif len(self.beta) > 1:
            slowest = max(slowest, self._slowest_of_all())
        return slowest if np.isfinite(slowest) else None

    def _slowest_of_all(self) -> float:
        """Return lambda2 from the eigenvalues of the inverse, where the slow modes have all their digits."""
        times = np.linalg.eigvals(self._group_inverse)
        times = times[np.argsort(abs(times))][1:]
        resolved = times[abs(times) > 1e-12 * abs(times[-1])]
        return float((-1 / resolved).real.max())

    def _slowest_by_arnoldi(self) -> float:
        """Return lambda2 by Arnoldi's method: on H where demes mix quickly, and else as the eigenvalue nearest zero."""
        size, generator = len(self.beta), self.generator
        guess = np.random.default_rng(0).standard_normal(size)
        options = {"k": 1, "v0": guess, "return_eigenvectors": False}
        if generator.solver.width > MAX_DIRECT and size < 50_000:
            shift = generator.out.max()  # moves the zero mode out of the way
            deflated = LinearOperator((size, size), lambda x: self.H @ x - shift * (self.weights @ x), dtype=float)
            with suppress(ArpackNoConvergence):
                return float(eigs(deflated, which="LR", tol=1e-8, ncv=40, maxiter=40, **options)[0].real)
        inverse = LinearOperator((size, size), lambda x: generator.relaxed(x, roughly=True), dtype=float)
        try:
            (time,) = eigs(inverse, tol=1e-7, maxiter=8, **options)
        except ArpackNoConvergence:  # in a tight cluster of eigenvalues, any of them will do
            (time,) = eigs(inverse, tol=1e-2, **options)
        return float((-1 / time).real)

    @cached_property
    def sojourn(self) -> Floats:
        """How long a departure from z lingers in each deme: the diagonal of minus the group inverse of H.

        In generations, the square of a mode h lasts for 1/(1 - (1 + h)**2), which is half of 1/(-h) + 1/(2 + h).
        """
        between = np.diag(self._group_inverse) if len(self.beta) <= DENSE else self._sojourn_by_probes()
        sojourn = between / self.counts + self._decay_within[1]
        if self.model.clock.is_discrete:
            sojourn = sojourn + self._sojourn_by_alternation()
        return np.asarray(sojourn)

    def _sojourn_by_alternation(self) -> Floats:
        """Return the part 1/(2 + h) of `sojourn`: the diagonal of the inverse of 2 + H, less the zero mode's u/2.

        The diagonal of H alone will do, unless few offspring stay. A mode may then change its sign in each generation,
        with h near -2, and last long.
        """
        by_diagonal = (1 - self.u) / (1 + self.at_home)
        if len(self.beta) > DENSE or self.at_home.min() > FEW_STAY:
            return np.asarray(by_diagonal)
        inverse = np.linalg.pinv(2 * np.eye(len(self.beta)) + self.H.toarray())
        return np.asarray(np.maximum(by_diagonal, (np.diag(inverse) - self.weights / 2) / self.counts))

    @cached_property
    def at_home(self) -> Floats:
        """Where generations are drawn: the probability that an offspring has its parent in its own deme."""
        to, _, weight, home = self.rule.links
        return np.bincount(to[home], weight[home], self.rule.size).astype(float)

    def _sojourn_by_probes(self) -> Floats:
        """Return the time to leave each deme, times one factor for all returns, from Hutchinson's (1989) trace."""
        generator = self.generator
        to_leave = 1 / np.where(generator.out > 0, generator.out, np.inf)
        weight = self.weights * self.b
        probes = np.random.default_rng(0).choice([-1.0, 1.0], (_PROBES, len(weight)))
        # For random signs p, the mean of p' A p is the trace of A. Here that is the sum of weight_i sojourn_i.
        samples = [(weight * probe) @ generator.relaxed(probe, roughly=True) for probe in probes]
        for_returns = np.mean(samples) / (weight @ to_leave)
        return np.asarray(to_leave * max(for_returns, LEAST_SOJOURN))


def _decay_on_a_torus(sides: list[int], rate: float) -> Floats:
    """Return the decay of each Fourier mode k > 0: 2 rate times the mean of sin(pi k/side)**2 over the axes."""
    along_each_axis = np.ix_(*(np.sin(np.pi * np.arange(side) / side) ** 2 for side in sides))
    return np.ravel(2 * rate * sum(along_each_axis) / len(sides))[1:]
