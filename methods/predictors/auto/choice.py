"""The choice of each number among the methods that have given it: the one with the least estimated error."""

import math
import sys
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ....model.entries import Floats
from ...calibration import CROSS_CHECK_FACTOR
from ...diffusion.diffusions import QUANTITIES, UNKNOWN_FATE, Fate, log_of
from ...errors.logs import gaps, relative
from ..base import Estimate, Predictor

EXACT, SIMULATED = "exact", "simulate"
USELESS = 0.25  # a relative error above which a number is not given
ROUGH = 1.0  # one up to which a method can check another, guide the simulator, or be named for a rough value

_LOG_OF_THE_LEAST = math.log(sys.float_info.min)
_FAR = 1e3  # the factor by which the Q of an unreliable theory may be too low
_TINY = "by every theory Q is below the range of doubles, so it is given as 0; none has its logarithm"


class Candidate(NamedTuple):
    """One method's values, with their relative errors, which are infinite where it has no value or no estimate.

    Attributes:
        errors: [quantity].
        Q_mutant: [deme]; so is `errors_of_mutants`.
        cause: The likely cause of a large error.
    """

    name: str
    fate: Fate
    errors: Floats
    Q_mutant: Floats
    errors_of_mutants: Floats
    notes: tuple[str, ...] = ()
    cause: str = ""
    is_a_refinement: bool = False

    @classmethod
    def of(cls, predictor: Predictor, estimate: Estimate) -> "Candidate":
        Q_mutant, of_mutants = np.asarray(estimate.Q_mutant, float), estimate.measures.Q_mutant_error
        return cls(
            predictor.name,
            estimate.fate,
            _known(estimate.measures.errors, estimate.fate.logs),
            Q_mutant,
            _known(np.full(len(Q_mutant), math.inf) if of_mutants is None else of_mutants, Q_mutant),
            estimate.notes,
            estimate.cause,
            predictor.is_a_refinement,
        )

    @classmethod
    def without_values(cls, name: str, demes: int) -> "Candidate":
        errors = np.full(len(QUANTITIES), math.inf)
        return cls(name, UNKNOWN_FATE, errors, np.full(demes, math.nan), np.full(demes, math.inf))

    @property
    def logs(self) -> Floats:
        """The logarithms of all its numbers: the quantities, and then the Q of each deme's mutant."""
        return np.concatenate([self.fate.logs, log_of(self.Q_mutant)])

    @property
    def all_errors(self) -> Floats:
        return np.concatenate([self.errors, self.errors_of_mutants])


def _known(errors: Floats, values: Floats) -> Floats:
    return np.where(np.isnan(errors) | np.isnan(values), math.inf, errors)


@dataclass
class BestValues:
    """The best candidate for each number. The numbers are the quantities, and then the Q of each deme's mutant.

    Attributes:
        chosen: The place of each number's method among the candidates.
        errors: The relative errors of those.
    """

    demes: int
    candidates: list[Candidate] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.chosen = np.zeros(len(QUANTITIES) + self.demes, np.int64)
        self.errors: Floats = np.full(len(self.chosen), math.inf)

    def add(self, candidate: Candidate | None) -> None:
        if candidate:
            self.candidates.insert(0 if candidate.name == EXACT else len(self.candidates), candidate)  # it wins a tie
            errors = self._cross_checked()
            self.chosen, self.errors = errors.argmin(axis=0), errors.min(axis=0)

    def _cross_checked(self) -> Floats:
        """Return the errors [candidate, number]. A theory is off by at least its unexplained gap from another.

        The other explains a multiple of its own estimate. The refined method has already checked its Q against the
        other theories, so only one that claims to be closer counts against it there.
        """
        logs = [each.logs for each in self.candidates]
        claimed = np.array([each.all_errors for each in self.candidates])
        errors, is_a_time = claimed.copy(), np.isin(np.arange(len(self.chosen)), (1, 2, 3))
        for k, each in enumerate(self.candidates):
            for other, its_logs, its_errors in zip(self.candidates, logs, claimed, strict=True):
                if each.name in (EXACT, SIMULATED) or other is each:
                    continue
                counts = (its_errors < ROUGH) & np.isfinite(claimed[k])
                if each.is_a_refinement and other.name not in (EXACT, SIMULATED):
                    counts &= is_a_time | (its_errors < claimed[k])
                unexplained = gaps(logs[k][counts], its_logs[counts]) - CROSS_CHECK_FACTOR * np.log1p(
                    its_errors[counts]
                )
                errors[k, counts] = np.fmax(errors[k, counts], relative(unexplained))
        return errors

    def underflow(self) -> Candidate | None:
        """Return Q = 0 without its logarithm, where theories differ only in how far it is below the least double."""
        known = [each for each in self.candidates if not math.isnan(each.fate.Q)]
        is_sure = any(each.fate.log_Q + math.log1p(each.errors[0]) < _LOG_OF_THE_LEAST for each in known)
        if not is_sure or self.errors[0] <= USELESS or any(each.fate.Q > 0 for each in known):
            return None
        empty = Candidate.without_values(known[-1].name, self.demes)
        return empty._replace(fate=UNKNOWN_FATE._replace(Q=0.0), errors=np.r_[0.0, empty.errors[1:]], notes=(_TINY,))

    @property
    def highest_Q(self) -> float:
        """A high figure for Q, or NaN. An unreliable theory may be far too low."""
        if self.errors[0] < 1:
            return 2 * float(self.fate(up_to=1).Q)
        return _FAR * float(np.fmax.reduce([each.fate.Q for each in self.candidates], initial=math.nan))

    @property
    def of_quantities(self) -> Floats:
        """The errors [quantity]."""
        return self.errors[: len(QUANTITIES)]

    @property
    def of_mutants(self) -> Floats:
        """The errors [deme]."""
        return self.errors[len(QUANTITIES) :]

    def sources(self) -> list[str | None]:
        """Return the method of each number; None if it is not given."""
        pairs = zip(self.chosen.tolist(), self.errors.tolist(), strict=True)
        return [self.candidates[k].name if error <= USELESS else None for k, error in pairs]

    def fate(self, up_to: float = USELESS) -> Fate:
        """Return the values from the initial state. They are NaN where their error is above this."""
        pairs = zip(self.chosen.tolist(), self.of_quantities.tolist(), strict=False)
        Q, T, fixing, losing = (self.candidates[k].fate if error <= up_to else UNKNOWN_FATE for k, error in pairs)
        return Fate(Q.Q, Q.log_Q, T.T, T.log_T, fixing.T_fixation, losing.T_loss)

    def Q_mutant(self, up_to: float = USELESS) -> Floats:
        """Return the Q [deme] of one mutant. It is NaN where its error is above this."""
        if not self.candidates:
            return np.full(self.demes, math.nan)
        values = np.array([each.Q_mutant for each in self.candidates])
        return np.where(
            self.of_mutants <= up_to, values[self.chosen[len(QUANTITIES) :], np.arange(self.demes)], math.nan
        )
