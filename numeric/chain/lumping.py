"""Which demes are exchangeable: swapping two of them maps every copy of a rule to another with the same weight."""

from collections import Counter
from collections.abc import Hashable, Iterator, Sequence

from ...model.parts.placements import Instance
from ..rates.rates import Habitat, RatesByDeme

Tie = tuple[int, tuple[int, ...]]  # a label for how some demes are tied together, and those demes


def exchangeable(demes: RatesByDeme, copies: Sequence[Instance], kinds: Sequence[Habitat]) -> list[list[int]]:
    """The classes of demes. The lumped chain moves one count by one at a time, so other rules get no lumping."""
    rules = {copy.rule for copy in copies}
    if not all(sum(map(abs, transition.jump)) == 1 for rule in rules for transition in rule.transitions):
        return [[deme] for deme in range(len(kinds))]
    ties = Counter(_ties(copies))
    ties_of: list[list[Tie]] = [[] for _ in kinds]
    for tie in ties:
        for deme in set(tie[1]):
            ties_of[deme].append(tie)
    A, B = demes.types.A, demes.types.B
    alleles = list(zip(A.counted, A.rest, B.counted, B.rest, strict=True))  # for each deme, the copies that it holds

    def may_swap(i: int, j: int) -> bool:
        if kinds[i] != kinds[j] or alleles[i] != alleles[j]:
            return False
        swap = {i: j, j: i}
        return all(
            ties[label, tuple(swap.get(deme, deme) for deme in tied)] == ties[label, tied]
            for label, tied in (*ties_of[i], *ties_of[j])
        )

    classes: list[list[int]] = []
    for deme in range(len(kinds)):
        twins = next((members for members in classes if may_swap(members[0], deme)), None)
        if twins is None:
            classes.append([deme])
        else:
            twins.append(deme)
    return classes


def _ties(copies: Sequence[Instance]) -> Iterator[Tie]:
    """One for each copy, and one for each link that it takes a mean over."""
    labels: dict[Hashable, int] = {}

    def label(*what: Hashable) -> int:
        return labels.setdefault(what, len(labels))

    for copy in copies:
        yield label(id(copy.rule), "copy", copy.weight), copy.types
        for source in copy.sources:
            yield label(id(copy.rule), "mean", source.weight), (*copy.types, source.type)
