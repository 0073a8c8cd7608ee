"""The stationary distribution of the slow coordinate under mutation: theory, exact chain and simulation."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ..methods import stationary as theory
from ..methods.reduction.reduced import Reduced
from ..methods.stationary import Summary
from ..model import start
from ..model.definition import AnyModel, with_values
from ..model.description import Description
from ..model.entries import Floats, Integers, frozen
from ..model.errors import NoDiffusion, SkerryError, whole_number
from ..numeric.chain import absorption, faults
from ..numeric.chain.rates import Demes
from ..numeric.chain.states import States, TooManyStates
from ..symbolic.slow_diffusion import needs_mutation
from .records import Result, Table, Values, shown
from .simulate import chosen_seed, simulated

MAX_STATES = 1_100_000
_SAMPLED = np.linspace(10, 30, 200)  # the times at which each run is sampled, in relaxation times
_STRETCHES = (1, 4, 16)  # of those times, tried in turn until the runs forget their starts
_MOVED = 0.1  # if the order s**2 moves the predicted mean by more, the next order cannot be ignored

_DOUBT = "migration is too weak against drift, selection or mutation for the reduction; use exact or simulate"
_STRONG = "selection is too strong for a series in s: its last term moves the predicted mean by {:.2g}; use exact"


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

    `predict` is None for a model that has no diffusion. z is then the frequency of A in the whole population.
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
    relaxation: float  # the time in which z forgets its start, if the demes mix quickly and selection is weak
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
    notes, warnings = [*description.notes, *outlook.notes], list(outlook.warnings)
    sampled = None
    if whole_number(runs, "runs", 0, 1_000_000):
        seed = chosen_seed(seed)
        z, doubts = _samples(description, outlook, int(runs), seed, threads)
        sampled = theory.of_samples(z, edges)
        warnings += doubts
    exact = None
    try:
        exact = _exact(description, outlook.u, edges)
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
    reduced = Reduced(model, 2, derived=False)
    density = theory.density(reduced)
    predicted = density.summary(edges)
    warnings = [_DOUBT] if theory.is_doubtful(reduced, density) else []
    at_first_order = theory.density(Reduced(model, 1, derived=False)).summary(edges[[0, -1]])
    moved = abs(predicted.mean - at_first_order.mean)
    if moved > _MOVED:
        warnings.append(_STRONG.format(moved))
    return _Outlook(reduced.u, reduced.N / density.mutation, predicted, warnings=tuple(warnings))


def _from_the_rates(model: Description, why: NoDiffusion) -> _Outlook:
    """Without selection, the frequency relaxes at the sum of the two rates of mutation per head."""
    demes = Demes(model)
    to_A, to_B = faults.rates_of_return(demes) / demes.sizes.sum()
    if not (to_A > 0 and to_B > 0):
        raise SkerryError(needs_mutation(model, "distribution"))
    notes = (f"no prediction: {why}", "z is the frequency of A in the whole population")
    return _Outlook(demes.sizes / demes.sizes.sum(), 1 / (to_A + to_B), notes=notes)


def _exact(model: Description, u: Floats, edges: Floats) -> Summary:
    states = States(model)
    if states.count > MAX_STATES:
        raise TooManyStates(f"the exact chain is left out above {MAX_STATES:,} states; give runs to simulate instead")
    return theory.of_states(states.counts @ (u / states.sizes), absorption.stationary(states), edges)


def _samples(
    model: Description, outlook: _Outlook, runs: int, seed: int, threads: int | None
) -> tuple[Floats, list[str]]:
    """z [run, time], and any warning.

    Runs from one start can agree closely and all be wrong, where demes mix slowly or selection holds them in one of
    two basins. So they start from both ends (compare Gelman and Rubin 1992).
    """
    sizes = start.deme_sizes(model)
    first_seed, second_seed = np.random.SeedSequence(seed).generate_state(2, np.uint64).tolist()

    def group(n0: Integers, count: int, own_seed: int, grid: Floats) -> Floats:
        if not count:
            return np.zeros((0, len(grid)))
        counts = simulated(model, n0, runs=count, seed=own_seed, threads=threads, grid=grid).trajectories
        assert counts is not None
        return np.asarray(counts @ (outlook.u / sizes))

    for stretch in _STRETCHES:
        grid = _SAMPLED * outlook.relaxation * stretch
        from_loss = group(0 * sizes, runs - runs // 2, first_seed, grid)
        from_fixation = group(sizes, runs // 2, second_seed, grid)
        z = np.vstack([from_loss, from_fixation])
        if not theory.remember_their_starts(from_loss, from_fixation):
            return z, []
    return z, [
        f"the simulation has not reached the stationary distribution: the mean of z is {from_loss.mean():.3g} in the "
        f"runs that began without A, and {from_fixation.mean():.3g} in those that began without B; use the exact "
        "chain, or simulate with a longer grid of times"
    ]
