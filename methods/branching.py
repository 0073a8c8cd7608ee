"""The branching method: the lineages of a rare allele are independent, however weak the migration.

`rare/` has the mathematics. It needs no separation of timescales, and is best where selection outruns drift.
"""

import math
from contextlib import suppress

import numpy as np

from ..model import entries
from ..model.description import Description
from ..model.errors import NoDiffusion
from ..model.start import Start
from ..symbolic import generations
from . import advice
from .curve import validity as curve_validity
from .curve.reduced import OnCurve
from .diffusions import NO_FIXATION, Fixation
from .estimate import Estimate, Invasion, common_notes, common_warnings
from .rare.theory import Theory
from .rare.times import with_missed
from .reduction import validity
from .reduction.reduced import Reduced
from .reduction.validity import Measures

ORDERS = range(0)

PROTECTED = "each allele invades the other, so the polymorphism is protected"
LASTING = f"{PROTECTED}; it ends only by a rare accident, so fixation is no useful question. Use establishment"
PASSING = f"{PROTECTED} in large demes; in these, drift ends it"
WITH_DRIFT = "establishment allows for drift within the demes, as they are small or their migration is weak"
UNDONE_BY_DRIFT = "establishment is 0: A would invade large demes, but drift within these undoes its advantage"

_NO_TIME = "an allele lingers where it cannot fix, or for far longer or shorter than the diffusion allows"
_MOST_GENOTYPES = 120  # counts in all diploid demes, up to which the paper's reduction is worked out beside
_SMALL_DEMES = 0.1  # the F_ST above which establishment is that of the demes' own chains


def estimate(model: Description, given: Start, order: int | None, digits: int | None) -> Estimate:
    return from_theory(theory_of(model, given), given)


def theory_of(model: Description, given: Start) -> Theory:
    return theory_with(model, reduction_of(model, given))


def reduction_of(model: Description, given: Start) -> Reduced | OnCurve | None:
    """The paper's, where the model has one that is quick."""
    if not model.types.bounded:
        return OnCurve(model, model.default_order, given=given)
    if model.types.kinds:
        return OnCurve(model, model.default_order) if model.D * model.types.per_node <= _MOST_GENOTYPES else None
    with suppress(NoDiffusion):
        reduced = Reduced(model, model.default_order)
        _ = reduced.u  # a process shows here whether it has a reduction
        return reduced
    return None


def theory_with(model: Description, reduced: Reduced | OnCurve | None) -> Theory:
    F_ST = validity.F_ST(reduced) if isinstance(reduced, Reduced) else measures_of(reduced).F_ST
    return Theory(model, reduced, F_ST)


def measures_of(reduced: Reduced | OnCurve | None) -> Measures:
    """Those of the paper's reduction, without any errors."""
    if reduced is None:
        return Measures(False, None, None, None, None, None)
    return curve_validity.measures(reduced) if isinstance(reduced, OnCurve) else validity.measures(reduced)


def from_theory(theory: Theory, given: Start) -> Estimate:
    model, reduced, invasion = theory.model, theory.reduced, invasion_of(theory)
    u = theory.shape.u if reduced is None else np.asarray(reduced.u, float)
    measures, notes = measures_of(reduced), list(invasion.notes)
    z0, fixation, Q_mutant = math.nan, NO_FIXATION, np.full(len(u), math.nan)
    if theory.population.is_lasting:
        doubts = [LASTING]
        if given.x0 is not None and set(given.x0.tolist()) in ({0}, {1}):  # nothing is left to happen
            z0 = float(given.x0[0])
            fixation, measures = theory.diffusion.fixation(z0), measures.with_errors(0, 0)
    else:
        z0, fixation, errors = _fixation(theory, given)
        measures, Q_mutant = measures.with_errors(*errors), theory.Q_mutant
        doubts = advice.warnings(model, measures, theory.roughly(fixation), _cause(theory), others=["auto"])
        if math.isnan(fixation.T):
            measures, doubts = measures._replace(T_error=None), [doubt for doubt in doubts if doubt.startswith("Q")]
            doubts.append(f"no value for T: {_NO_TIME}{advice.remedy(model, theory.roughly(fixation), ['auto'])}")
        if invasion.is_protected:
            notes.append(PASSING)
    return Estimate(
        model=model,
        order=None,
        reduced=reduced,
        diffusion=None if math.isnan(z0) else theory.diffusion,
        z0=z0,
        u=u,
        fixation=fixation,
        Q_mutant=Q_mutant,
        invasion=invasion,
        measures=measures,
        notes=(*notes, *common_notes(model, u, fixation)),
        warnings=(*doubts, *common_warnings(model, fixation)),
    )


def _fixation(theory: Theory, given: Start) -> tuple[float, Fixation, tuple[float, float | None]]:
    """z0, the values, and the errors in log Q and log T."""
    chances = theory.chances([given])
    durations, z0 = theory.durations([given], chances.z), float(chances.z[0])
    fixation = with_missed(theory.diffusion.fixation(z0), durations.missed).slower(float(durations.factor[0]))
    in_Q, in_T = float(chances.error[0]), None if durations.error is None else float(durations.error[0])
    if isinstance(theory.reduced, OnCurve) and not theory.model.types.bounded:
        # Under weak selection the diffusion is the paper's, with its terms in 1/N.
        papers = curve_validity.assess(theory.reduced, given, theory.reduced.start(given))
        in_Q += theory.branching.weight * math.log1p(papers.Q_error or 0)
        in_T = in_T and in_T + theory.branching.weight * math.log1p(papers.T_error or 0)
    return z0, fixation, (in_Q, in_T)


def _cause(theory: Theory) -> str:
    if theory.branching.A.invades and theory.branching.B.invades:
        return "both alleles can invade"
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
    if model.counts_generations:
        return math.log1p(rate) if rate > -1 else -math.inf
    if model.counts_births:
        return rate * float(entries.floats(model.sizes).sum())
    generation = generations.clock(model).generation
    return rate if generation is None else rate * float(generation)
