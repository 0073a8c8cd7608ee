"""The best number that theory has: from the exact chain where that is quick, and otherwise from the method that has the
smallest estimated error. Q, T and the Q of mutants are chosen apart. Nothing is simulated.
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..model.description import Description
from ..model.errors import SkerryError
from ..model.start import Start
from . import advice, branching, paper, quick_chain, refined, second_opinion
from .curve import validity as curve_validity
from .curve.reduced import OnCurve
from .diffusions import NO_FIXATION, Fixation, gaps
from .estimate import Estimate, common_notes, common_warnings
from .rare.theory import Theory
from .reduction.reduced import Reduced
from .reduction.validity import relative

ORDERS = range(0)

_USELESS = 1.0  # a relative error from which a number is not given
_MOST_REFINED = 150  # demes
_MOST_DIPLOID_CLASSES = 3


class Candidate(NamedTuple):
    """`error_of_mutants` is relative, and None where it is not known."""

    name: str
    estimate: Estimate
    error_of_mutants: float | None


class _Choice(NamedTuple):
    """The candidate with the least relative error, if any has one that is of use."""

    candidate: Candidate | None
    error: float | None

    @property
    def name(self) -> str | None:
        return self.candidate.name if self.candidate else None


def estimate(model: Description, given: Start, order: int | None, digits: int | None) -> Estimate:
    reduced, theory, refusal = None, None, None
    try:
        reduced = branching.reduction_of(model, given)
        theory = branching.theory_with(model, reduced)
        invasion = branching.invasion_of(theory)
    except SkerryError as error:
        invasion, refusal = None, error
    chain = quick_chain.solved(model, given)
    candidates = [] if chain is None else [Candidate("exact", chain.estimate, 0.0 if chain.has_mutants else None)]
    if not (chain and chain.has_mutants):
        candidates += [*_by_branching(theory, given), *_by_reducing(reduced, theory, given)]
    if not candidates:
        raise refusal or SkerryError("no method of theory takes this model; use simulate")

    Q, T = (_least(candidates, name) for name in "QT")
    mutants = _useful(min(((each, each.error_of_mutants) for each in candidates), key=_by_error))
    fixation = _joined(Q, T)
    base = (Q.candidate or candidates[0]).estimate
    u = base.u if reduced is None else np.asarray(reduced.u, float)
    measures = branching.measures_of(reduced)._replace(Q_error=Q.error, T_error=T.error)
    notes = [*(invasion.notes if invasion else [f"no growth rates or establishment: {refusal}"])]
    notes += [note for each in candidates if each.name in (Q.name, T.name) for note in each.estimate.notes]
    is_lasting = bool(theory and invasion and theory.population.is_lasting)
    rough = fixation
    with suppress(SkerryError):
        rough = theory.roughly(fixation) if theory and math.isnan(fixation.log_Q + fixation.log_T) else fixation
    if invasion and invasion.is_protected and not is_lasting:
        notes.append(branching.PASSING)
    return Estimate(
        model=model,
        order=None,
        reduced=reduced,
        diffusion=None,
        z0=base.z0 if Q.candidate else math.nan,
        u=u,
        fixation=fixation,
        Q_mutant=mutants.candidate.estimate.Q_mutant if mutants.candidate else np.full(len(u), math.nan),
        invasion=invasion,
        sources={
            "Q": Q.name,
            "T": T.name,
            "Q_mutant": mutants.name,
            "establishment": "branching" if invasion else None,
        },
        measures=measures,
        notes=tuple(dict.fromkeys([*notes, *common_notes(model, u, fixation)])),
        warnings=(*_doubts(model, Q, T, mutants, rough, is_lasting), *common_warnings(model, fixation)),
    )


def _by_branching(theory: Theory | None, given: Start) -> list[Candidate]:
    with suppress(SkerryError):
        if theory:
            estimate = branching.from_theory(theory, given)
            is_known = not theory.population.is_lasting
            return [Candidate("branching", estimate, relative(theory.error_of_mutants) if is_known else None)]
    return []


def _by_reducing(reduced: Reduced | OnCurve | None, theory: Theory | None, given: Start) -> list[Candidate]:
    found = []
    with suppress(SkerryError):
        if reduced and _is_refined_quickly(reduced.model):
            estimate, best = refined.of(reduced, given, None, theory)
            found.append(Candidate("refined", estimate, _of_refined_mutants(theory, estimate, best)))
    with suppress(SkerryError):
        if isinstance(reduced, OnCurve):
            found.append(Candidate("paper", paper.on_a_curve(reduced, given), _of_mutants_on_a_curve(reduced)))
        elif reduced and not any(each.name == "refined" for each in found):
            found.append(Candidate("paper", paper.on_the_line(reduced, given, theory), None))
    return found


def _is_refined_quickly(model: Description) -> bool:
    if model.types.kinds:
        return refined.takes_diploids(model) and len(model.types.names) <= _MOST_DIPLOID_CLASSES
    return bool(model.D <= _MOST_REFINED)


def _of_refined_mutants(theory: Theory | None, estimate: Estimate, best: refined.Best) -> float:
    """By the last order's change to them, and by their gap from the branching method's."""
    own, error = estimate.Q_mutant.astype(float), best.error_of_mutants()
    with suppress(SkerryError):
        if theory and not (theory.population.is_lasting or (best.has_converged and error < 0.01)):
            gap = refined.mean_gap(own, theory.Q_mutant)
            error = max(error, second_opinion.beyond_doubt(gap, theory.error_of_mutants))
    return relative(error)


def _of_mutants_on_a_curve(reduced: OnCurve) -> float | None:
    deme = int(np.argmax(reduced.mutant_starts))
    return curve_validity.assess(reduced, Start(mutant_in=deme), reduced.mutant_starts[deme]).Q_error


def _by_error(pair: tuple[Candidate, float | None]) -> float:
    return math.inf if pair[1] is None or math.isnan(pair[1]) else pair[1]


def _useful(pair: tuple[Candidate, float | None]) -> _Choice:
    return _Choice(*pair) if _by_error(pair) < _USELESS else _Choice(None, None)


def _least(candidates: list[Candidate], name: str) -> _Choice:
    """Where another method differs by more than both errors allow, one of them is too small; it may be the chosen.

    The refined method has already heard the branching method on Q.
    """
    valued = [each for each in candidates if not math.isnan(getattr(each.estimate.fixation, f"log_{name}"))]
    pairs = sorted(((each, getattr(each.estimate.measures, f"{name}_error")) for each in valued), key=_by_error)
    if not pairs or pairs[0][1] is None:
        return _Choice(None, None)
    (chosen, error), *others = pairs
    for other, its_error in others:
        if its_error is not None and chosen.name != "exact" and (name, chosen.name) != ("Q", "refined"):
            (gap,) = gaps(*([getattr(each.estimate.fixation, f"log_{name}")] for each in (chosen, other)))
            error = max(error, relative(second_opinion.beyond_doubt(gap, math.log1p(its_error)) / 2))
    return _useful((chosen, error))


def _joined(Q: _Choice, T: _Choice) -> Fixation:
    of_Q, of_T = (each.candidate.estimate.fixation if each.candidate else NO_FIXATION for each in (Q, T))
    return of_T._replace(Q=of_Q.Q, log_Q=of_Q.log_Q)


def _doubts(
    model: Description, Q: _Choice, T: _Choice, mutants: _Choice, fixation: Fixation, is_lasting: bool
) -> list[str]:
    """A number that is not given has its reason here."""
    missing = [name for name, each in (("Q", Q), ("T", T), ("Q_mutant", mutants)) if not each.candidate]
    found = [branching.LASTING] if is_lasting else []
    if missing and not is_lasting:
        reason = "no method of theory is within a factor of two here, by its own estimate"
        found.append(f"no value for {', '.join(missing)}: {reason}{advice.remedy(model, fixation, [])}")
    known = branching.measures_of(None)._replace(Q_error=Q.error or 0.0, T_error=T.error or 0.0)
    return found + advice.warnings(model, known, fixation, "no method of theory is closer", [])
