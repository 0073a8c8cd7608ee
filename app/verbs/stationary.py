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
from ...numeric.chain.truncation import Demand
from ...numeric.markov.operators import TooManyStates
from ...numeric.rates import faults
from ...numeric.rates.rates import RatesByDeme
from ...symbolic.reduction.slow_diffusion import needs_mutation
from ..records import Result, Table, Values, shown
from .simulate import chosen_seed, simulated

MAX_STATES = 1_100_000
_SAMPLED = np.linspace(10, 30, 200)  # the times at which each run is sampled, in relaxation times
_NOTICEABLE, _TOO_DOUBTFUL = 0.05, 0.5  # the doubt that brings a warning, and that leaves no prediction
_STRETCHES = (1, 4, 16)  # of those times, tried in turn until the runs forget their starts

_DOUBT = "migration is too weak against drift, selection or mutation for the reduction; use exact or simulate"
_STRAYS = "the demes are too small, or migration too weak, for the state to stay near its curve; use exact or simulate"


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Distribution(Values):
    """Of z: the chance of each bin, the mean, and the mean of 2z(1 - z). A simulation has standard errors too."""

    shares: Floats
    mean: float
    heterozygosity: float
    mean_se: float | None = None
    heterozygosity_se: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Stationary(Result):
    """`edges` bound the bins. `exact` is None if the chain does not fit, and `simulate` unless runs are asked for.

    `predict` is None where migration is far too weak for the reduction, and for a model that has no diffusion. In
    that one z is the frequency of A in the whole population.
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
class _Outlook:
    """What the chain and the simulator need to know beforehand, and the theory that it came from, if any."""

    u: Floats
    relaxation: float | None  # the time in which z forgets its start, if the demes mix quickly and selection is weak
    predicted: Summary | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def stationary(
    model: AnyModel, *, bins: int = 10, runs: int = 0, seed: int | None = None, threads: int | None = None
) -> Stationary:
    """The long-run distribution of z = u . x under mutation, from the reduced diffusion and the exact chain.

    With `runs`, that many simulations are sampled as well, each for twenty relaxation times after ten. Half start
    without A and half without B. If the halves disagree they run again for longer, and failing that, a warning says so.
    """
    description = with_values(model)
    edges = np.linspace(0, 1, whole_number(bins, "bins", 1, 1_000) + 1)
    try:
        outlook = _from_the_diffusion(description, edges)
    except NoDiffusion as error:
        outlook = _from_the_rates(description, error)
    notes, warnings = [*description.notes, *outlook.notes], [*description.warnings_within(np.inf), *outlook.warnings]
    sampled = None
    if whole_number(runs, "runs", 0, 1_000_000):
        seed = chosen_seed(seed)
        z, doubts = _samples(description, outlook, int(runs), seed, threads)
        sampled = theory.of_samples(z, edges) if len(z) else None
        warnings += doubts
    exact = None
    try:
        exact, on_the_cut = _exact(description, outlook.u, edges)
        notes += on_the_cut
    except SkerryError as error:
        if not (outlook.predicted or sampled):
            raise
        notes.append(str(error))
    return Stationary(
        model=description.title,
        edges=frozen(edges),
        predict=_record(outlook.predicted),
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


def _from_the_diffusion(model: Description, edges: Floats) -> _Outlook:
    reduced = ReducedModel(model)
    density = theory.density(reduced)
    doubt, cause = theory.neglected(reduced, density), _STRAYS if model.types.local_names else _DOUBT
    notes = () if model.types.bounded else ("z is the share of A among all copies, while the population lasts",)
    relaxation = float(model.clock.drift_time) / density.mutation
    if doubt > _TOO_DOUBTFUL:
        return _Outlook(reduced.u, relaxation, notes=notes, warnings=(f"no prediction: {cause}",))
    return _Outlook(reduced.u, relaxation, density.summary(edges), notes, (cause,) if doubt > _NOTICEABLE else ())


def _from_the_rates(model: Description, why: NoDiffusion) -> _Outlook:
    """Without selection, the frequency relaxes at the sum of the two rates of mutation per head."""
    if not faults.mutates(RatesByDeme(model.by_deme)):
        raise SkerryError(needs_mutation(model, "distribution"))
    sizes, relaxation = entries.floats(model.sizes), None
    if not (model.types.local_names or model.clock.is_discrete):
        relaxation = sizes.sum() / faults.rates_of_return(RatesByDeme(model)).sum()
    notes = (f"no prediction: {why}", "z is the frequency of A in the whole population")
    return _Outlook(sizes / sizes.sum(), relaxation, notes=notes)


def _exact(model: Description, u: Floats, edges: Floats) -> tuple[Summary, tuple[str, ...]]:
    """With any note on the cut."""

    def solve(states: StateSpace) -> Summary:
        chances = states.operator(DOUBLES).stationary()
        return theory.of_states(theory.slow_coordinate(model, u, states.counts), chances, edges)

    demand = Demand(most=MAX_STATES, endless=True)
    try:
        _, summary, notes = truncation.solved(
            model, _first_state(model), demand, solve, lambda _, found: (found.mean, found.heterozygosity)
        )
    except TooManyStates as error:
        raise TooManyStates(f"{error}; give runs to simulate instead") from None
    return summary, notes


def _first_state(model: Description) -> Integers:
    """Return the counts from which a chain of reactions is found."""
    try:
        return initial_states.counts(model, initial_state.from_arguments(model, 0 if model.types.bounded else 0.5))[0]
    except NoDiffusion:
        return initial_states.with_equal_counts(model)


def _at_an_end(model: Description, x0: int) -> Integers:
    """n0 without A, or without B."""
    return initial_states.counts(model, initial_state.from_arguments(model, x0))[0]


def _samples(
    model: Description, outlook: _Outlook, runs: int, seed: int, threads: int | None
) -> tuple[Floats, list[str]]:
    """z [run, time], and any warning.

    Runs from one start can agree closely and all be wrong, where demes mix slowly or selection holds them in one of
    two basins. So they start from both ends (compare Gelman and Rubin 1992).
    """
    if outlook.relaxation is None:
        return np.zeros((0, 0)), ["no runs: their starts and their times need a reduction; use simulate with a grid"]
    first_seed, second_seed = np.random.SeedSequence(seed).generate_state(2, np.uint64).tolist()

    def group(n0: Integers, count: int, own_seed: int, grid: Floats) -> Floats:
        if not count:
            return np.zeros((0, len(grid)))
        counts = simulated(model, n0, runs=count, seed=own_seed, threads=threads, grid=grid).trajectories
        assert counts is not None
        if model.types.ploidy == 2:  # these are copies of A already
            return np.asarray(counts @ (outlook.u / (2 * initial_state.deme_sizes(model))))
        z = theory.slow_coordinate(model, outlook.u, counts.astype(np.int64))
        return z[~np.isnan(z).any(axis=1)]

    for stretch in _STRETCHES:
        grid = _SAMPLED * outlook.relaxation * stretch
        from_loss = group(_at_an_end(model, 0), runs - runs // 2, first_seed, grid)
        from_fixation = group(_at_an_end(model, 1), runs // 2, second_seed, grid)
        z = np.vstack([from_loss, from_fixation])
        died = [f"{runs - len(z):,} of {runs:,} runs died out, and are left out"] if len(z) < runs else []
        if not theory.remember_their_starts(from_loss, from_fixation):
            return z, died
    return z, [
        *died,
        f"the simulation has not reached the stationary distribution: the mean of z is {from_loss.mean():.3g} in the "
        f"runs that began without A, and {from_fixation.mean():.3g} in those that began without B; use the exact "
        "chain, or simulate with a longer grid of times",
    ]
