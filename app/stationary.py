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
from ..model.entries import Floats, frozen
from ..model.errors import NoDiffusion, SkerryError, whole_number
from ..numeric.chain import absorption, faults
from ..numeric.chain.rates import Demes
from ..numeric.chain.states import States, TooManyStates
from ..symbolic.slow_diffusion import needs_mutation
from .records import Result, Table, Values, shown
from .simulate import Simulation, simulated

MAX_STATES = 1_100_000
_SAMPLED = np.linspace(10, 30, 200)  # the times at which each run is sampled, in relaxation times

_DOUBT = "migration is too weak against drift, selection or mutation for the reduction; use exact or simulate"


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
    mean: float
    relaxation: float  # the time in which z forgets its start
    predicted: Summary | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()


def stationary(
    model: AnyModel, *, bins: int = 10, runs: int = 0, seed: int | None = None, threads: int | None = None
) -> Stationary:
    """The long-run distribution of z = u . x under mutation, from the reduced diffusion and the exact chain.

    With `runs`, that many simulations are sampled as well, each for twenty relaxation times after ten.
    """
    description = with_values(model)
    edges = np.linspace(0, 1, whole_number(bins, "bins", 1, 1_000) + 1)
    try:
        outlook = _from_the_diffusion(description, edges)
    except NoDiffusion as error:
        outlook = _from_the_rates(description, error)
    notes = [*description.notes, *outlook.notes]
    sampled = None
    if whole_number(runs, "runs", 0, 1_000_000):
        simulation = _simulation(description, outlook, runs, seed, threads)
        assert simulation.trajectories is not None
        sampled = theory.of_samples(simulation.trajectories @ (outlook.u / start.deme_sizes(description)), edges)
        seed = simulation.seed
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
        warnings=outlook.warnings,
    )


def _record(summary: Summary | None) -> Distribution | None:
    if summary is None:
        return None
    return Distribution(**summary._replace(shares=frozen(summary.shares))._asdict())


def _from_the_diffusion(model: Description, edges: Floats) -> _Outlook:
    reduced = Reduced(model, 2, derived=False)
    density = theory.density(reduced)
    predicted = density.summary(edges)
    warnings = (_DOUBT,) if theory.is_doubtful(reduced, density) else ()
    return _Outlook(reduced.u, predicted.mean, reduced.N / density.mutation, predicted, warnings=warnings)


def _from_the_rates(model: Description, why: NoDiffusion) -> _Outlook:
    """Without selection, the frequency relaxes at the sum of the two rates of mutation per head."""
    demes = Demes(model)
    to_A, to_B = faults.rates_of_return(demes) / demes.sizes.sum()
    if not (to_A > 0 and to_B > 0):
        raise SkerryError(needs_mutation(model, "distribution"))
    notes = (f"no prediction: {why}", "z is the frequency of A in the whole population")
    return _Outlook(demes.sizes / demes.sizes.sum(), to_A / (to_A + to_B), 1 / (to_A + to_B), notes=notes)


def _exact(model: Description, u: Floats, edges: Floats) -> Summary:
    states = States(model)
    if states.count > MAX_STATES:
        raise TooManyStates(f"the exact chain is left out above {MAX_STATES:,} states; give runs to simulate instead")
    return theory.of_states(states.counts @ (u / states.sizes), absorption.stationary(states), edges)


def _simulation(model: Description, outlook: _Outlook, runs: int, seed: int | None, threads: int | None) -> Simulation:
    n0 = np.rint(start.deme_sizes(model) * outlook.mean).astype(np.int64)
    return simulated(model, n0, runs=runs, seed=seed, threads=threads, grid=_SAMPLED * outlook.relaxation)
