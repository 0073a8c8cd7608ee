"""An initial state in whole individuals, as the exact chain and the simulator need it.

A frequency may ask for part of a copy. In demes of fixed size it then stands for a mixture of the two nearest states,
so that a neutral allele keeps its Q. Reactions take the nearest counts, as in every verb.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ....model import initial_state
from ....model.description import Description
from ....model.entries import Floats, Integers
from ....model.initial_state import InitialState
from ...diffusion.diffusions import Fate
from ...reduction import initial_states
from ...reduction.manifold import SlowManifold

_BETWEEN = (
    "x0 is not a whole number of individuals; the chain or the simulation is interpolated between the two nearest"
)


class Mixture(NamedTuple):
    """One state or two, as the count of each type, with their weights."""

    weights: list[float]
    states: list[Integers]
    notes: tuple[str, ...]

    def mixed(self, parts: Sequence[Fate]) -> Fate:
        """Return the values of the mixture, from those of each state."""
        if len(parts) == 1:
            return parts[0]
        weights = np.array(self.weights)
        Q, T = (float(weights @ [getattr(part, name) for part in parts]) for name in "QT")
        log_Q = np.array([part.log_Q for part in parts], float)
        fixing = weights * np.exp(log_Q - log_Q.max()) if log_Q.max() > -math.inf else weights
        return Fate(
            Q=Q,
            log_Q=float(logsumexp(log_Q, b=weights)) if log_Q.max() > -math.inf else -math.inf,
            T=T,
            log_T=math.log(T) if T else -math.inf,
            T_fixation=_given_the_outcome([part.T_fixation for part in parts], fixing),
            T_loss=_given_the_outcome([part.T_loss for part in parts], weights * -np.expm1(log_Q)),
        )

    def standard_errors(self, parts: Sequence[Fate], errors: Sequence[Floats]) -> Floats:
        """Return the relative errors [quantity] of the mixture, from those of a separate simulation of each state."""
        Q, T = (np.array([getattr(part, name) for part in parts], float) for name in "QT")
        weights = np.array(self.weights) * np.array([Q, T, Q, 1 - Q])  # [quantity, state]: its part in the total
        with np.errstate(invalid="ignore"):
            combined = np.hypot.reduce(weights * np.transpose(errors), axis=1) / weights.sum(axis=1)
        return errors[0] if len(parts) == 1 else np.where(np.isnan(combined), math.inf, combined)


def _given_the_outcome(times: Sequence[float | None], probabilities: Floats) -> float | None:
    """Return the mean of those times whose outcome can happen. One too rare for doubles counts all the same."""
    known = [(time, max(p, math.ulp(0))) for time, p in zip(times, probabilities, strict=True) if time is not None]
    if not known:
        return None
    values, weights = np.array(known).T
    return float(values @ (weights / weights.sum()))


def of(model: Description, initial: InitialState, u: Floats | None, manifold: SlowManifold | None) -> Mixture:
    """Return the mixture for an initial state, or raise if the model has no whole individuals.

    The reproductive values `u` [deme] are used if they are known, and for reactions the conserved totals of `manifold`.
    """
    if initial.counts is not None or not model.types.bounded:
        n0, notes = initial_states.counts(model, initial, manifold)
        return Mixture([1.0], [n0], notes)
    assert initial.x0 is not None
    sizes = initial_state.deme_sizes(model)
    weights, n0s = zip(
        *initial_state.bracketing_states(model, initial.x0, sizes / sizes.sum() if u is None else u), strict=True
    )
    notes = () if initial_state.has_whole_copies(model, initial) else (_BETWEEN,)
    return Mixture(list(weights), [initial_state.type_counts(model, n0) for n0 in n0s], notes)


def of_a_mutant(model: Description, deme: int, manifold: SlowManifold | None) -> Integers:
    """Return the count of each type, where this deme has the only A. Reactions have the totals of `manifold`."""
    if not model.types.bounded:
        return initial_states.counts(model, InitialState(mutant_in=deme), manifold)[0]
    return initial_state.type_counts(model, model.types.mutant_size * np.eye(1, len(model.names), deme, np.int64)[0])
