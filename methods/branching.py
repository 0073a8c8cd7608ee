"""The branching method: the lineages of a rare allele are independent, however weak the migration.

`rare/` has the mathematics. It needs no separation of timescales, and is best where selection outruns drift.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model import entries
from ..model.description import Description
from ..model.entries import Floats
from ..model.errors import NoDiffusion
from ..model.initial_state import InitialState
from ..symbolic.expansion import generation_time
from . import advice, unexpanded
from .curve.reduced import OnCurve
from .diffusions import NO_FIXATION, Fixation, gaps
from .estimate import Estimate, Invasion, common_notes, common_warnings, measures_of, reduction
from .own_rates.tabulated import Tabulated
from .rare.theory import Theory
from .rare.times import with_missed
from .reduction import validity
from .reduction.reduced import Reduced

ORDERS = range(0)

PROTECTED = "each allele invades the other, so the polymorphism is protected"
LASTING = f"{PROTECTED}; it ends only by a rare accident, so fixation is no useful question. Use establishment"
PASSING = f"{PROTECTED} in large demes; in these, drift ends it"
WITH_DRIFT = "establishment allows for drift within the demes, as they are small or their migration is weak"
UNDONE_BY_DRIFT = "establishment is 0: A would invade large demes, but drift within these undoes its advantage"

_BOTH_INVADE = "both alleles can invade"
_NO_TIME = "an allele lingers where it cannot fix, or for far longer or shorter than the diffusion allows"
_MOST_GENOTYPES = 120  # counts in all diploid demes, up to which the paper's reduction is worked out beside
_NEGLIGIBLE = 1e-4  # a weight of weak selection
_SMALL_DEMES = 0.1  # the F_ST above which establishment is that of the demes' own chains


def estimate(model: Description, given: InitialState, order: int | None, digits: int | None) -> Estimate:
    return from_theory(theory_of(model, given), given)


def theory_of(model: Description, given: InitialState) -> Theory:
    return theory_with(model, reduction_of(model, given))


def reduction_of(model: Description, given: InitialState) -> Reduced | OnCurve | None:
    """The paper's, where the model has one that is quick."""
    if not model.types.bounded:
        return reduction(model, given)
    if model.types.local_names:
        return reduction(model, given) if model.D * model.types.per_node <= _MOST_GENOTYPES else None
    with suppress(NoDiffusion):
        reduced = reduction(model, given)
        _ = reduced.u  # a process shows here whether it has a reduction
        return reduced
    return None


def theory_with(model: Description, reduced: Reduced | OnCurve | None) -> Theory:
    F_ST = validity.F_ST(reduced) if isinstance(reduced, Reduced) else measures_of(reduced).F_ST
    return Theory(model, reduced, F_ST)


def from_theory(theory: Theory, given: InitialState) -> Estimate:
    invasion, found = invasion_of(theory), without_invasion(theory, given)
    return replace(found, invasion=invasion, notes=(*notes_on(theory, invasion), *found.notes))


def notes_on(theory: Theory, invasion: Invasion) -> list[str]:
    is_passing = invasion.is_protected and not theory.population.is_lasting
    return [*invasion.notes, PASSING] if is_passing else list(invasion.notes)


def without_invasion(theory: Theory, given: InitialState) -> Estimate:
    """Return Q and the times, without the growth rates and establishment."""
    model, reduced = theory.model, theory.reduced
    u = theory.shape.u if reduced is None else np.asarray(reduced.u, float)
    measures, cause = measures_of(reduced), _BOTH_INVADE
    z0, fixation, Q_mutant = math.nan, NO_FIXATION, np.full(len(u), math.nan)
    if theory.population.is_lasting:
        doubts = [LASTING]
        if given.x0 is not None and set(given.x0.tolist()) in ({0}, {1}):  # nothing is left to happen
            z0 = float(given.x0[0])
            fixation, measures = theory.diffusion.fixation(z0), measures.with_errors(np.zeros(4), None)
    else:
        z0, fixation, errors = _fixation(theory, given)
        own = _beside_own_rates(theory, given, z0)
        measures = measures.with_errors(errors + own.errors, theory.errors_of_mutants + own.of_mutants)
        cause = own.cause if own.errors[:2].sum() > np.nansum(errors[:2]) else _cause(theory)
        Q_mutant, doubts = theory.Q_mutant, advice.warnings(measures, cause)
        if math.isnan(fixation.T):
            measures = measures._replace(T_error=None, T_fixation_error=None, T_loss_error=None)
            doubts = [doubt for doubt in doubts if doubt.startswith("Q")]
            doubts.append(f"no value for T: {_NO_TIME}{advice.TRY_AUTO}")
            cause = _NO_TIME
    return Estimate(
        model=model,
        order=None,
        reduced=reduced,
        diffusion=None if math.isnan(z0) else theory.diffusion,
        z0=z0,
        u=u,
        fixation=fixation,
        Q_mutant=Q_mutant,
        measures=measures,
        cause=cause,
        notes=tuple(common_notes(model, u, fixation)),
        warnings=(*doubts, *common_warnings(model, fixation)),
    )


def _fixation(theory: Theory, given: InitialState) -> tuple[float, Fixation, Floats]:
    """Return z0, the values, and the errors in their logarithms [quantity], which are NaN where they are not known."""
    chances = theory.chances([given])
    durations, z0 = theory.durations([given], chances.z), float(chances.z[0])
    fixation = with_missed(theory.diffusion.fixation(z0), durations.missed).slower(float(durations.factor[0]))
    in_the_times = np.full(3, math.nan) if durations.error is None else durations.error[1:, 0]
    return z0, fixation, np.r_[chances.error, in_the_times]


class _Shown(NamedTuple):
    """Errors in the logarithms [quantity], and in each mutant's log Q [deme]."""

    errors: Floats
    of_mutants: Floats
    cause: str = "the model's own rates differ from what the rare alleles and weak selection show of them"


def _beside_own_rates(theory: Theory, given: InitialState, z0: float) -> _Shown:
    """Return the errors that the model's own rates show.

    The branching processes see those rates only where an allele is rare. In between, the diffusion is solved again
    with what it lacks of them. Under weak selection the errors of a reduction count too, as it is then the paper's.
    """
    reduced, starts = theory.reduced, np.r_[z0, theory.mutant_starts]
    infinite = np.where((starts > 0) & (starts < 1), math.inf, 0.0)
    unknown = _Shown(np.full(4, infinite[0]), infinite[1:], "the model's own rates have no diffusion to check it with")
    if reduced is None and not theory.population.is_a_life_cycle:
        return unknown
    if reduced is None or not unexpanded.is_needed(reduced):
        return _Shown(np.zeros(4), np.zeros(len(starts) - 1))
    try:
        own, values = unexpanded.own_rates(reduced), unexpanded.values(reduced, given)
        seen = own.z.clip(own.sampled[0], own.sampled[-1])
        residual = abs(theory.branching.residual(seen, own.ratio_undisplaced)) + own.from_the_environment
        slope, noise = theory.branching.slope(own.z), theory.shape.noise(own.z)
        changed = Tabulated(own.t, slope, noise * own.change_in_the_variance).changed_by(residual)
    except NoDiffusion:
        return unknown
    predicted = Tabulated(own.t, slope, noise).logs(starts)
    errors = np.max([gaps(predicted, each.logs(starts)) for each in changed], axis=0)
    of_the_start, of_mutants = errors[:, 0] + values.on_the_way, errors[0, 1:]
    weight = theory.branching.weight
    if not theory.model.types.bounded and weight > _NEGLIGIBLE:
        of_the_start = np.maximum(of_the_start, weight * values.errors)
        of_mutants = np.maximum(of_mutants, weight * values.errors_of_mutants)
    shown = _Shown(of_the_start, of_mutants)
    return shown._replace(cause=unexpanded.ON_THE_WAY) if values.is_far_from_the_manifold else shown


def _cause(theory: Theory) -> str:
    if theory.branching.A.invades and theory.branching.B.invades:
        return _BOTH_INVADE
    return "lineages meet before they are safe, or the allele is slow to cross the network"


def invasion_of(theory: Theory) -> Invasion:
    """The growth rates are those of single carriers, and so is establishment unless small demes change it."""
    model, population = theory.model, theory.population
    A, B = (population.allele(name, chains=False, everywhere=True) for name in "AB")
    establishment = -np.expm1(-A.of_mutants(A.logs))
    notes: tuple[str, ...] = ()
    if population.has_chains and (theory.shape.crowding if theory.F_ST is None else theory.F_ST) > _SMALL_DEMES:
        in_demes = population.allele("A", everywhere=True)
        by_chains = -np.expm1(-in_demes.of_mutants(in_demes.logs))
        if abs(by_chains - establishment).max() > 0.01 * establishment.max():
            establishment = by_chains
            notes = (WITH_DRIFT if by_chains.any() else UNDONE_BY_DRIFT,)
    growth_A, growth_B = (_per_generation(model, allele.process.growth.rate) for allele in (A, B))
    return Invasion(growth_A, growth_B, establishment, notes)


def _per_generation(model: Description, rate: float) -> float:
    """As the rate r of exp(r t). Rates that show no generation keep their own unit."""
    if model.clock.is_discrete:
        return math.log1p(rate) if rate > -1 else -math.inf
    if model.clock.counts_births:
        return rate * float(entries.floats(model.sizes).sum())
    generation = generation_time.generation_of(model).length
    return rate if generation is None else rate * float(generation)
