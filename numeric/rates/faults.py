"""What is wrong with a user's rules, judged from a sample of states. Only the exact chain visits them all."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...model.description import Description
from ...model.entries import Floats, Integers
from ...model.errors import SkerryError, listing
from ..arithmetic import DOUBLES
from .rates import SAMPLE, Rate, RatesByDeme

_SIMULATED = 1e-7  # the relative error that a rate may have in the simulator, which works in plain doubles


class _Placed(NamedTuple):
    rate: Rate
    demes: list[int]
    names: list[str]


def is_built_in(model: Description) -> bool:
    """Whether no rule is a user's own."""
    return all(placement.rule.built_in for placement in model.placements_in_doubles)


def _is_sampled(model: Description) -> bool:
    """Reactions are not: their rates need to be right only in the states that they can come to."""
    return model.types.bounded and not is_built_in(model)


def _own_rates(demes: RatesByDeme) -> Iterator[_Placed]:
    if not _is_sampled(demes.model):
        return
    for copy in demes.model.instances():
        if not copy.rule.built_in:
            read, rates = demes.rates(copy)
            yield from (_Placed(rate, read, demes.names(read)) for rate in rates)


def sample_of_states(sizes: Integers) -> Integers:
    """[state, deme]: counts at the edges, beside them and in between, alike in all demes and mixed at random."""
    evenly = np.rint(np.linspace(0, 1, 9)[:, None] * sizes).astype(np.int64)
    choices = np.vstack([np.ones_like(sizes), sizes - 1, evenly])
    picks = np.random.default_rng(0).integers(len(choices), size=(SAMPLE, len(sizes)))
    return np.vstack([choices, np.take_along_axis(choices, picks, axis=0)])


def _ends(demes: RatesByDeme) -> Integers:
    """[state, deme]: without A, and without B."""
    return np.vstack([allele.none_left(demes.sizes) for allele in (demes.types.A, demes.types.B)])


def leaving_the_ends(demes: RatesByDeme) -> str | None:
    """The name of one of the user's transitions that can happen once A is lost or fixed."""
    if not _is_sampled(demes.model):
        return None
    ends = _ends(demes)
    for rate, read, names in _own_rates(demes):
        if rate.at(ends[:, read], names, DOUBLES).positive.any():
            return rate.name
    return None


def rates_of_return(demes: RatesByDeme) -> Floats:
    """The total rates at which A comes back once it is lost, and B once A is fixed."""
    ends, total = _ends(demes), np.zeros(2)
    for copy in demes.model.instances():
        read, rates = demes.rates(copy)
        for rate in rates:
            total += float(copy.weight) * rate.at(ends[:, read], demes.names(read), DOUBLES).rate
    return total


def mutates(demes: RatesByDeme) -> bool:
    """Whether a lost allele can come back."""
    return demes.model.has_mutation or leaving_the_ends(demes) is not None


def in_state(demes: RatesByDeme, counts: Integers) -> SkerryError:
    """The error for a state in which the simulator found a rate at fault, or no rate at all."""
    for copy in demes.model.instances():
        read, rates = demes.rates(copy)
        for rate in rates:
            try:
                rate.at(counts[None, read], demes.names(read), DOUBLES)
            except SkerryError as error:
                return error
    where = listing([f"{name}={count}" for name, count in zip(demes.types.labels, counts, strict=True)], 12)
    return SkerryError(
        f"a run came to {where}, where neither allele is fixed, yet in double precision nothing can happen; check the "
        "rates there"
    )


def _can_be_sampled(model: Description) -> bool:
    """Whether it has rates of the user's own, and whole sizes."""
    return _is_sampled(model) and all(size.is_Integer and size < 2**31 for size in model.sizes)


def in_a_sample(model: Description) -> SkerryError | None:
    """The error for a rate that is negative or undefined, or whose jump leaves the demes."""
    if not _can_be_sampled(model):
        return None
    demes = RatesByDeme(model)
    states = sample_of_states(demes.sizes)
    try:
        for rate, read, names in _own_rates(demes):
            rate.at(states[:, read], names, DOUBLES)
    except SkerryError as error:
        return error
    return None


def fault(model: Description) -> str | None:
    """Why these are not the rates of a chain that ends in fixation or loss; None if no reason is found."""
    error = in_a_sample(model)
    if error:
        return str(error)
    leaving = leaving_the_ends(RatesByDeme(model)) if _can_be_sampled(model) else None
    if leaving:
        return f"{leaving} leaves a state where one allele is fixed, so there is no fixation"
    return None


def require_sound_in_doubles(demes: RatesByDeme) -> None:
    """The simulator cannot work a rate out again in more digits, as the chain does."""
    if not _is_sampled(demes.model):
        return
    states = sample_of_states(demes.sizes)
    for rate, read, names in _own_rates(demes):
        right = rate.at(states[:, read], names, DOUBLES).rate
        plain = rate.as_simulated(states[:, read])
        if not np.allclose(plain, right, rtol=_SIMULATED, atol=1e-13 * right.max()):
            raise SkerryError(
                f"the rate of {rate.name} loses its digits in double precision, so it cannot be simulated; write it "
                "without a difference of nearly equal terms, or use exact"
            )
