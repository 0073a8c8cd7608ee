"""What the chain and the simulator read from rules that draw whole generations."""

from dataclasses import replace

import sympy as sp

from ...model.description import Description
from ...model.entries import Convert, floats
from ...model.errors import quoted
from ...model.expressions import FREQUENCY
from ...model.parts.placements import Links
from ...model.parts.rules import Alpha, Rule
from ...model.parts.types import Types


def genotype_rule(model: Description) -> Rule:
    """Return a rule in the deme of the parents, whose rates are the probabilities of their offspring's genotypes."""
    rules = [placement.rule for placement in model.placements_in_doubles]
    transitions = []
    for of_one_genotype in zip(*(rule.transitions for rule in rules), strict=True):
        terms = (
            transition.rate.args[0] for transition in of_one_genotype
        )  # each rate is the mean of this over the parents
        transitions.append(of_one_genotype[0]._replace(rate=sp.Add(*terms)))
    return Rule(rules[0].source, tuple(transitions), built_in=True)


def with_alpha(rule: Rule, types: Types, alpha: sp.Expr) -> Rule:
    """Return a rule from `genotype_rule` with this formula for alpha, which may hold the parents' frequency of A."""
    size = rule.slots[0].size
    of_A = types.ploidy * types.frequency([slot.count for slot in rule.slots])
    value = alpha.xreplace({FREQUENCY: of_A / types.ploidy / size})
    meaning = {rule.slots[0].traits[0]: Alpha(value, of_A * (types.ploidy * size - of_A))}
    return replace(
        rule, transitions=tuple(step._replace(rate=step.rate.xreplace(meaning)) for step in rule.transitions)
    )


def parents(model: Description, convert: Convert) -> Links:
    """Return the probabilities that an offspring of the deme `to` has its parents in the deme `source`."""
    placement, *_ = model.placements_in_doubles if convert is floats else model.placements
    assert placement.sources
    to, source, weight, home = placement.sources
    return Links(to // model.types.per_node, source // model.types.per_node, weight, home)


def invalid_probabilities_message(deme: str) -> str:
    """Return the message for a deme whose fitnesses give its offspring's genotypes no valid probabilities."""
    return (
        f"in deme {quoted(deme)}, the probability of an offspring's genotype is not between 0 and 1; every fitness "
        "must be finite and not negative, so change alpha or lower |s|"
    )
