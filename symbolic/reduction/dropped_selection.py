"""The note for a derivation whose rates hold s, but whose reduced drift does not."""

from ...model.parts.rules import STRENGTH
from ..algebra.field import Ratio
from ..expansion import large_N
from .projection import Reduction
from .slow_diffusion import SlowDiffusion


def notes(slow: SlowDiffusion) -> list[str]:
    """Return a note if s acts only through terms that the derivation drops."""
    if slow.model.s == 0 or _reduced_drift_holds_s(slow) or not _rates_hold_s(slow):
        return []
    if _is_at_rest_for_every_s(slow):
        cause = "s acts only through the diffusion coefficient or terms of order s/N, which every order drops"
    else:
        cause = "selection may enter at a higher order in s, so derive with a larger order"
    return [
        f"the rates depend on s, but the reduced drift to order {slow.order} does not, so its solutions are those of "
        f"s = 0: {cause}. exact and simulate use the whole rates"
    ]


def _rates_hold_s(slow: SlowDiffusion) -> bool:
    """Return whether a rate holds s once each deme's traits are put in, as s has no effect where alpha is 0."""
    instances = slow.equation.system.instances
    return any(instance.local(rate).has(STRENGTH) for instance in instances for rate in instance.rule.rates)


def _reduced_drift_holds_s(slow: SlowDiffusion) -> bool:
    """Return whether the reduced drift holds s: in a power of s, or as s/N, which is not expanded."""

    def lowest_power(reduction: Reduction) -> list[Ratio]:
        terms = (reduction.drift(k) for k in range(1, slow.order + 1))
        return [next(filter(None, terms), reduction.field.zero)]

    own_rules = (rule for rule in slow.equation.system.rules if not rule.built_in)
    return slow.work(lowest_power) != [0] or any(map(large_N.has_scaled_selection, own_rules))


def _is_at_rest_for_every_s(slow: SlowDiffusion) -> bool:
    """Return whether the drift term vanishes on the neutral slow manifold for every s, at leading order in 1/N."""
    system = slow.equation.system
    if any(rule.built_in for rule in system.rules):  # in a life cycle, s is a difference in fitness
        return False
    return all(large_N.vanishes(term.diff(STRENGTH)) for term in large_N.leading_drift(system, slow.manifold.point))
