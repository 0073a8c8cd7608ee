"""Faults in a user's rates, as found on a sample of states. Only the exact chain visits all states."""

import numpy as np

from ...model.description import Description
from ...model.entries import Floats, Integers
from ...model.errors import SkerryError, listing
from .rates import SAMPLE, RatesByDeme

_SIMULATED = 1e-7  # the relative error that a rate may have in the simulator, which works in plain doubles


def is_built_in(model: Description) -> bool:
    """Return whether no rule is a user's own."""
    return all(placement.rule.built_in for placement in model.placements_in_doubles)


def _is_sampled(model: Description) -> bool:
    """Return whether a model's rates are checked on a sample of states, as those of a `Process` are.

    The rates of reactions are not: they need to be right only in the states that can be reached.
    """
    return model.types.bounded and not is_built_in(model)


def sample_of_states(sizes: Integers) -> Integers:
    """Return counts [state, type] at their bounds, beside them and in between: alike for all types, and mixed."""
    evenly = np.rint(np.linspace(0, 1, 9)[:, None] * sizes).astype(np.int64)
    choices = np.vstack([np.ones_like(sizes), sizes - 1, evenly])
    picks = np.random.default_rng(0).integers(len(choices), size=(SAMPLE, len(sizes)))
    return np.vstack([choices, np.take_along_axis(choices, picks, axis=0)])


def _monomorphic_states(demes: RatesByDeme) -> Integers:
    """Return the counts [state, type] of the state without A, and of that without B."""
    return np.vstack([allele.none_left(demes.sizes) for allele in (demes.types.A, demes.types.B)])


def _transition_after_fixation(demes: RatesByDeme) -> str | None:
    """Return the name of a transition that can happen once A is lost or fixed, if there is one."""
    states = _monomorphic_states(demes)
    return next((term.rate.name for term in demes.instance_rates() if term.at(states).positive.any()), None)


def rates_of_return(demes: RatesByDeme) -> Floats:
    """Return the total rates at which A comes back once it is lost, and B once A is fixed."""
    states = _monomorphic_states(demes)
    return sum((float(term.weight) * term.at(states).rate for term in demes.instance_rates()), np.zeros(2))


def mutates(demes: RatesByDeme) -> bool:
    """Return whether a lost allele can come back."""
    return demes.model.has_mutation or (_is_sampled(demes.model) and _transition_after_fixation(demes) is not None)


def _first_error(demes: RatesByDeme, states: Integers) -> SkerryError | None:
    """Return the error of the first rate that is at fault in one of these states [state, type], if any is."""
    try:
        for term in demes.instance_rates():
            term.at(states)
    except SkerryError as error:
        return error
    return None


def error_in_state(demes: RatesByDeme, counts: Integers) -> SkerryError:
    """Return the error for a state in which the simulator found a rate at fault, or no rate at all."""
    where = listing([f"{name}={count}" for name, count in zip(demes.types.labels, counts, strict=True)], 12)
    return _first_error(demes, counts[None]) or SkerryError(
        f"a run came to {where}, where neither allele is fixed, yet in double precision nothing can happen; check the "
        "rates there"
    )


def _can_be_sampled(model: Description) -> bool:
    """Return whether a model has rates to check on a sample, and the whole sizes that this needs."""
    return _is_sampled(model) and all(size.is_Integer and size < 2**31 for size in model.sizes)


def error_in_a_sample(model: Description) -> SkerryError | None:
    """Return the error for a rate that is negative or undefined, or whose jump leaves the demes, if one is found."""
    if not _can_be_sampled(model):
        return None
    demes = RatesByDeme(model)
    return _first_error(demes, sample_of_states(demes.sizes))


def reason_for_no_fixation(model: Description) -> str | None:
    """Return why these are not the rates of a chain that ends in fixation or loss; None if no reason is found."""
    if error := error_in_a_sample(model):
        return str(error)
    if _can_be_sampled(model) and (name := _transition_after_fixation(RatesByDeme(model))):
        return f"{name} leaves a state where one allele is fixed, so there is no fixation"
    return None


def require_sound_in_doubles(demes: RatesByDeme) -> None:
    """Refuse a rate that loses its digits in doubles. Unlike the chain, the simulator cannot turn to more digits."""
    if not _is_sampled(demes.model):
        return
    states = sample_of_states(demes.sizes)
    for term in demes.instance_rates():
        accurate, simulated = term.at(states).rate, term.rate.as_simulated(states[:, term.types])
        if not np.allclose(simulated, accurate, rtol=_SIMULATED, atol=1e-13 * accurate.max()):
            raise SkerryError(
                f"the rate of {term.rate.name} loses its digits in double precision, so it cannot be simulated; write "
                "it without a difference of nearly equal terms, or use exact"
            )
