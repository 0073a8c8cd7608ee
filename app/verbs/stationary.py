"""The stationary distribution of the slow coordinate under mutation: theory, exact chain and simulation."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...methods import stationary as theory
from ...methods.reduction import initial_states
from ...methods.reduction.reduced import ReducedModel
from ...methods.stationary import Summary
from ...model import entries, initial_state
from ...model.builders.definition import AnyModel, with_values
from ...model.description import Description
from ...model.entries import Floats, Integers, frozen
from ...model.errors import NoDiffusion, SkerryError, whole_number
from ...numeric.arithmetic import DOUBLES
from ...numeric.chain import truncation
from ...numeric.chain.state_space import StateSpace
from ...numeric.chain.truncation import ChainRequirements
from ...numeric.markov.operators import TooManyStates
from ...numeric.rates import faults
from ...numeric.rates.rates import RatesByDeme
from ...symbolic.reduction.slow_diffusion import needs_mutation
from ..records import Result, Values, shown
from ..tables import Table
from .common import initial_counts
from .simulate import chosen_seed, simulated

MAX_STATES = 1_100_000
_SAMPLED = np.linspace(10, 30, 200)  # the times at which each run is sampled, in relaxation times
_WARNED_ABOVE, _REFUSED_ABOVE = 0.05, 0.5  # limits on the largest term that the reduction neglects
_STRETCHES = (1, 4, 16)  # of those times, tried in turn until the runs forget their initial states

_WEAK_MIGRATION = (
    "migration is too weak against genetic drift, selection or mutation for the reduction; use exact or simulate"
)
_OFF_THE_MANIFOLD = (
    "the demes are too small, or migration too weak, for the state to stay near the slow manifold; use exact or "
    "simulate"
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Distribution(Values):
    """A distribution of z: the probability of each bin (`shares`), the mean, and the mean of 2z(1 - z).

    One from a simulation has standard errors too.
    """

    shares: Floats
    mean: float
    heterozygosity: float
    mean_se: float | None = None
    heterozygosity_se: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Stationary(Result):
    """The stationary distribution of z by theory, by the exact chain and by simulation. `edges` bound the bins.

    `exact` is None if the chain does not fit, and `simulate` unless runs are asked for. `predict` is None where
    migration is far too weak for the reduction, and for a model that has no diffusion. In the latter, z is the
    frequency of A in the whole population.
    """

    edges: Floats
    predict: Distribution | None
    exact: Distribution | None
    simulate: Distribution | None
    seed: int | None

    def _tables(self) -> list[Table]:
        parts = {key: self[key] for key in ("predict", "exact", "simulate") if self[key]}
        rows = [["stationary z", *parts]]
        for key in ("mean", "heterozygosity"):
            rows.append([key, *(_with_error(part, key) for part in parts.values())])
        for k, (low, high) in enumerate(pairwise(self.edges)):
            rows.append([f"{low:.3g} to {high:.3g}", *(shown(float(part.shares[k])) for part in parts.values())])
        return [rows]


def _with_error(part: Distribution, key: str) -> str:
    error = part[f"{key}_se"]
    return f"{shown(part[key])} +- {error:.2g}" if error else shown(part[key])


@dataclass(frozen=True)
class _Preliminaries:
    """The reproductive values and the time scale that the chain and the simulator need, with any prediction."""

    u: Floats
    relaxation: float | None  # the time in which z forgets its initial value, under fast mixing and weak selection
    predicted: Summary | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def stationary(
    model: AnyModel, *, bins: int = 10, runs: int = 0, seed: int | None = None, threads: int | None = None
) -> Stationary:
    """Return the stationary distribution of z = u . x under mutation, by the reduced diffusion and the exact chain.

    With `runs`, that many simulations are sampled as well, each for twenty relaxation times after ten. Half start
    without A and half without B. If the halves disagree they run again for longer, and failing that, a warning says so.
    """
    description = with_values(model)
    edges = np.linspace(0, 1, whole_number(bins, "bins", 1, 1_000) + 1)
    try:
        known = _from_the_diffusion(description, edges)
    except NoDiffusion as error:
        known = _from_the_rates(description, error)
    notes, warnings = [*description.notes, *known.notes], [*description.warnings_within(np.inf), *known.warnings]
    sampled = None
    if whole_number(runs, "runs", 0, 1_000_000):
        seed = chosen_seed(seed)
        z, run_warnings = _samples(description, known, int(runs), seed, threads)
        sampled = theory.of_samples(z, edges) if len(z) else None
        warnings += run_warnings
    exact = None
    try:
        exact, truncation_notes = _exact(description, known.u, edges)
        notes += truncation_notes
    except SkerryError as error:
        if not (known.predicted or sampled):
            raise
        notes.append(str(error))
    return Stationary(
        model=description.title,
        edges=frozen(edges),
        predict=_record(known.predicted),
        exact=_record(exact),
        simulate=_record(sampled),
        seed=seed if sampled else None,
        notes=tuple(notes),
        warnings=tuple(warnings),
    )


def _record(summary: Summary | None) -> Distribution | None:
    if summary is None:
        return None
    return Distribution(**summary._replace(shares=frozen(summary.shares))._asdict())


def _from_the_diffusion(model: Description, edges: Floats) -> _Preliminaries:
    reduced = ReducedModel(model)
    density = theory.density(reduced)
    neglected, cause = (
        theory.neglected(reduced, density),
        _OFF_THE_MANIFOLD if model.types.local_names else _WEAK_MIGRATION,
    )
    notes = () if model.types.bounded else ("z is the frequency of A among all copies, while the population lasts",)
    relaxation = float(model.clock.drift_time) / density.mutation
    if neglected > _REFUSED_ABOVE:
        return _Preliminaries(reduced.u, relaxation, notes=notes, warnings=(f"no prediction: {cause}",))
    return _Preliminaries(
        reduced.u, relaxation, density.summary(edges), notes, (cause,) if neglected > _WARNED_ABOVE else ()
    )


def _from_the_rates(model: Description, why: NoDiffusion) -> _Preliminaries:
    """Return the preliminaries of a model that has no diffusion.

    Without selection, the frequency relaxes at the sum of the two mutation rates per individual.
    """
    if not faults.mutates(RatesByDeme(model.by_deme)):
        raise SkerryError(needs_mutation(model, "distribution"))
    sizes, relaxation = entries.floats(model.sizes), None
    if not (model.types.local_names or model.clock.is_discrete):
        relaxation = sizes.sum() / faults.rates_of_return(RatesByDeme(model)).sum()
    notes = (f"no prediction: {why}", "z is the frequency of A in the whole population")
    return _Preliminaries(sizes / sizes.sum(), relaxation, notes=notes)


def _exact(model: Description, u: Floats, edges: Floats) -> tuple[Summary, tuple[str, ...]]:
    """Return the stationary distribution of the exact chain, and any note on its truncation."""

    def solve(states: StateSpace) -> Summary:
        probabilities = states.operator(DOUBLES).stationary()
        return theory.of_states(theory.slow_coordinate(model, u, states.counts), probabilities, edges)

    demand = ChainRequirements(most=MAX_STATES, is_recurrent=True)
    try:
        _, summary, notes = truncation.solved(
            model, _first_state(model), demand, solve, lambda _, found: (found.mean, found.heterozygosity)
        )
    except TooManyStates as error:
        raise TooManyStates(f"{error}; to simulate, give runs") from None
    return summary, notes


def _first_state(model: Description) -> Integers:
    """Return the counts from which a chain of reactions is found."""
    try:
        return initial_counts(model, 0 if model.types.bounded else 0.5)[0]
    except NoDiffusion:
        return initial_states.with_equal_counts(model)


def _samples(
    model: Description, known: _Preliminaries, runs: int, seed: int, threads: int | None
) -> tuple[Floats, list[str]]:
    """Return the simulated z [run, time], and any warnings.

    Runs from one initial state can agree closely and all be wrong, where demes mix slowly or selection holds them in
    one of two basins. So they start from both ends (compare Gelman and Rubin 1992).
    """
    if known.relaxation is None:
        return np.zeros((0, 0)), ["no runs: their initial states and times need a reduction; use simulate with a grid"]
    first_seed, second_seed = np.random.SeedSequence(seed).generate_state(2, np.uint64).tolist()

    def group(x0: int, count: int, own_seed: int, grid: Floats) -> Floats:
        if not count:
            return np.zeros((0, len(grid)))
        n0, _ = initial_counts(model, x0)
        counts = simulated(model, n0, runs=count, seed=own_seed, threads=threads, grid=grid).trajectories
        assert counts is not None
        if model.types.ploidy == 2:  # these are copies of A already
            return np.asarray(counts @ (known.u / (2 * initial_state.deme_sizes(model))))
        z = theory.slow_coordinate(model, known.u, counts.astype(np.int64))
        return z[~np.isnan(z).any(axis=1)]

    for stretch in _STRETCHES:
        grid = _SAMPLED * known.relaxation * stretch
        from_loss = group(0, runs - runs // 2, first_seed, grid)
        from_fixation = group(1, runs // 2, second_seed, grid)
        z = np.vstack([from_loss, from_fixation])
        died = [f"{runs - len(z):,} of {runs:,} runs died out, and are left out"] if len(z) < runs else []
        if not theory.depend_on_initial_states(from_loss, from_fixation):
            return z, died
    return z, [
        *died,
        f"the simulation has not reached the stationary distribution: the mean of z is {from_loss.mean():.3g} in the "
        f"runs that began without A, and {from_fixation.mean():.3g} in those that began without B; use the exact "
        "chain, or simulate with a longer grid of times",
    ]
