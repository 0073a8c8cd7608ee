"""The sections on the limits in which the reduction fails: a rare allele, low migration, and many small demes.

Each part is left out of a document where the model has no closed form for it that is short enough to read.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from ....model.errors import SkerryError
from ....symbolic.algebra.simplify import size
from ....symbolic.rare import establishment, invasion
from ....symbolic.rare.invasion import RareAlleleProcess
from ..outline import Equation, Item, Outline, Row, heading

# Sizes, in symbols.
_MAX_RESULT = 150  # of a result that is worth printing
_MAX_EXACT_RESULT = 80  # of one at finite N
_MAX_SUPPLEMENT = 30  # of one that only adds to another
_MAX_HIGHER_ORDER = 20  # of a further order in a series

_MAX_CLASSES = 3
_MAX_CARRIER_TYPES = 4


def _section(title: str, outline: Outline, *parts: Callable[[Outline], list[Item]]) -> Iterator[Item]:
    """Yield the heading and those parts that the model allows, or nothing if it allows none."""
    items: list[Item] = []
    if len(outline.model.types.names) <= _MAX_CLASSES:
        for part in parts:
            with suppress(SkerryError):
                items += part(outline)
    if items:
        yield heading(title)
        yield from items


def _are_short(values: list[sp.Expr], limit: int = _MAX_RESULT) -> bool:
    return all(size(value) <= limit for value in values)


# A rare allele


def rare_allele(outline: Outline) -> Iterator[Item]:
    if outline.model.s != 0:
        yield from _section("A rare allele", outline, _growth, _establishment)


def _growth(outline: Outline) -> list[Item]:
    lineages = {"A": outline.steps.lineages("A"), outline.other_allele: outline.steps.lineages("B")}
    unit = "generations" if outline.steps.slow.has_Ne else "the unit of the rates"
    forces = "selection and migration" if outline.has_demes else "selection"
    opening = f"For large $N$ and any strength of {forces}, a rare allele increases as $e^{{rt}}$, with $t$ in {unit}."
    if any(len(each.J) > 1 for each in lineages.values()):
        return [opening, *_growth_from_mean_matrices(outline, lineages)]
    rates = Row(Equation(f"growth-{each.allele}", f"r_{name}", each.growth) for name, each in lineages.items())
    return [opening, "The rates of the two alleles are", rates] if _are_short([each.right for each in rates]) else []


def _growth_from_mean_matrices(outline: Outline, lineages: dict[str, RareAlleleProcess]) -> Iterator[Item]:
    """Yield the growth rate r from the mean matrix of the branching process, for carriers of several types."""
    matrices = {
        name: sp.ImmutableMatrix([list(map(each.written, row)) for row in each.means])
        for name, each in lineages.items()
    }
    if any(L.rows > _MAX_CARRIER_TYPES or not _are_short(list(L), 2 * _MAX_SUPPLEMENT) for L in matrices.values()):
        raise SkerryError("too long to print")
    draws = outline.system.draws
    entry = "mean number of offspring" if draws else "mean rate of change in the number"
    yield f"Let $L_{{ik}}$ be the {entry} of type $k$ due to one carrier of type $i$, where {_carrier_types(outline)}."
    yield from _mean_matrices(outline, matrices)
    rate = "e^r" if draws else "r"
    if any(L.rows != 2 for L in matrices.values()):
        yield f"In each case ${rate}$ is the largest eigenvalue of $L$."
        yield "A polymorphism is protected if both alleles have $r > 0$."
        return
    a, b, c, d = sp.symbols("L11 L12 L21 L22")
    yield f"In each case ${rate}$ is the larger eigenvalue,"
    yield [Equation("growth", rate, invasion.larger_eigenvalue((a + d) / 2, (a - d) / 2, b * c))]
    yield from _invasion(outline, lineages)


def _mean_matrices(outline: Outline, matrices: dict[str, sp.ImmutableMatrix]) -> Iterator[Item]:
    """Yield the mean matrix of each allele. Long ones are split into their neutral part and what selection adds."""
    s, labelled = outline.model.s, dict(zip("AB", matrices.items(), strict=True))
    neutral = (
        {L.xreplace({s: sp.S.Zero}).applyfunc(outline.shortened) for L in matrices.values()} if s.is_Symbol else ()
    )
    if len(neutral) != 1 or all(sum(map(size, L)) <= _MAX_SUPPLEMENT for L in matrices.values()):
        yield "For the two alleles,"
        yield [Equation(f"means-{label}", f"L^{name}", L) for label, (name, L) in labelled.items()]
        return
    (neutral_means,) = neutral
    yield "Without selection, both alleles have"
    yield [Equation("means-neutral", "L^0", neutral_means)]
    yield r"and with selection $L = L^0 + \delta L$, where"
    yield [
        Equation(f"means-{label}", rf"\delta L^{name}", (L - neutral_means).applyfunc(outline.shortened))
        for label, (name, L) in labelled.items()
    ]


def _carrier_types(outline: Outline) -> str:
    place = "class of demes" if outline.has_classes else "deme"
    if not outline.has_local_types:
        return f"the type of a carrier is its {place}"
    order = "heterozygotes come before homozygotes" if outline.model.types.bounded else "the types keep their order"
    return order if len(outline.model.types.names) == 1 else f"{order} within each {place}"


def _invasion(outline: Outline, lineages: dict[str, RareAlleleProcess]) -> Iterator[Item]:
    """Yield the condition for invasion with two types of carrier, from the leading minors of the mean change."""
    first, change = ("L_{11} > 1", "(L - I)") if outline.system.draws else ("L_{11} > 0", " L")
    yield rf"An allele invades if ${first}$ or $\det{change} < 0$, and a polymorphism is protected if both do."
    determinants = {
        name: each.written(each.J[0][0] * each.J[1][1] - each.J[0][1] * each.J[1][0]) for name, each in lineages.items()
    }
    if _are_short(list(determinants.values()), _MAX_SUPPLEMENT):
        yield "The determinants are"
        yield [
            Equation(f"determinant-{lineages[name].allele}", rf"\det{change.replace('L', f'L^{name}')}", value)
            for name, value in determinants.items()
        ]


def _establishment(outline: Outline) -> list[Item]:
    """Return the establishment probability to its first order that is not zero, and further while that stays short."""
    orders: list[list[sp.Expr]] = []
    for order in outline.steps.establishment:
        if not _are_short(order, _MAX_HIGHER_ORDER if any(map(any, orders)) else _MAX_RESULT):
            break
        orders.append(order)
    s = outline.model.s
    probabilities = establishment.summed(orders, s)
    if not any(probabilities):
        return []
    weak = "is weaker than migration" if outline.has_demes else "is weak"
    remainder = f" + O(s^{{{len(orders) + 1}}})" if s.is_Symbol else ""
    equations = outline.vector("establishment", r"\pi", probabilities)
    return [
        f"If $A$ invades and selection {weak}, a single {outline.mutant} escapes early loss with probability",
        [replace(each, remainder=remainder, relation="=" if remainder else r"\approx") for each in equations],
    ]


# The low-migration limit


def low_migration(outline: Outline) -> Iterator[Item]:
    return _section("Low-migration limit", outline, _fixation_at_low_migration)


def _fixation_at_low_migration(outline: Outline) -> list[Item]:
    if not outline.has_demes or outline.model.s == 0:
        return []
    Q, definitions = outline.steps.low_migration_limit
    aliases = {name: value for name, value in definitions.items() if value.is_Symbol}

    def definitions_of(stem: str) -> Row:
        names = (name for name in definitions if name.name.startswith(stem) and name not in aliases)
        return Row(outline.definition(name, definitions[name]) for name in names)

    approximately = ", in the diffusion approximation," if outline.model.clock.is_discrete else ""
    items: list[Item] = [
        "As migration vanishes, each deme is fixed for one allele nearly all the time, and changes only when a "
        f"migrant takes it over. In an isolated deme{approximately} a single $A$ fixes with probability",
        definitions_of("rho"),
    ]
    if definitions_of("eta"):
        items += [r"and a single $B$ with probability $\eta\rho$, where", definitions_of("eta")]
    if definitions_of("xi"):
        items += [
            r"The product of the $\xi_i$ over the demes that are fixed for $A$ is a martingale if",
            definitions_of("xi"),
        ]
    probabilities = outline.vector("rare-migration", "Q", [probability.xreplace(aliases) for probability in Q])
    return [*items, "A single mutant then fixes in the whole population with probability", probabilities]


# Small demes


def small_demes(outline: Outline) -> Iterator[Item]:
    return _section("Small demes" if outline.has_demes else "Finite size", outline, _small_demes)


def _small_demes(outline: Outline) -> list[Item]:
    """Return Ne, F_ST and the effective selection at finite N, and the dominance if it has one other than 1/2."""
    results = outline.steps.small_demes
    equations = [
        Equation("finite-Ne", r"N_{\mathrm{e}}^{*}", results.Ne),
        Equation("F_ST", r"F_{\mathrm{ST}}", results.F_ST),
        Equation("effective-selection", r"s_{\mathrm{e}}^{*}", results.effective_selection),
    ]
    with suppress(SkerryError):
        if results.effective_dominance != sp.S.Half:
            equations.append(Equation("effective-dominance", r"h_{\mathrm{e}}^{*}", results.effective_dominance))
    dominance = r" and the dominance $h_{\mathrm{e}}^{*}$" if len(equations) > 3 else ""
    migration, between = " and any rate of migration", r", and the fraction $F_{\mathrm{ST}}$ of it lies between demes"
    if not outline.has_demes:
        migration = between = ""
        del equations[1]
    items: list[Item] = []
    short = [equation for equation in equations if _are_short([equation.right], _MAX_EXACT_RESULT)]
    if short[:2] == equations[:2]:
        items += ["The exact values are" if short == equations else "Of these, the shorter ones are, exactly,", short]
    if len(results.chain.counts) == 1 and results.chain.counts[0].is_Symbol:
        limits = [
            replace(each, label=f"{each.label}-many", right=results.among_many(each.right), relation=r"\sim")
            for each in equations
        ]
        items += ["As the number of demes grows,", limits]
    opening = (
        rf"At finite $N${migration}, variation lasts as long as in a single population of size "
        rf"$N_{{\mathrm{{e}}}}^{{*}}${between}. To first order in $s$, $Q$ is that of such a population with the "
        rf"selection coefficient $s_{{\mathrm{{e}}}}^{{*}}${dominance}."
    )
    return [opening, *items] if items else []
