"""The sections on the limits in which the reduction fails: a rare allele, rare migration, and many small demes.

Each part is left out of a document where the model has no closed form for it that is short enough to read.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace

import sympy as sp

from ....model.errors import SkerryError
from ....symbolic.algebra.tidy import size
from ....symbolic.rare import establishment, invasion
from ....symbolic.rare.invasion import Lineages
from ..outline import Equation, Heading, Item, Outline, Row

# Sizes, in symbols.
_LONGEST = 150  # of a result that is worth printing
_LONGEST_EXACT = 80  # of one at finite N
_SHORT = 30  # of one that only adds to another
_SHORT_ORDER = 20  # of a further order in a series

_MOST_CLASSES = 3
_MOST_CARRIERS = 4

Part = Callable[[Outline], list[Item]]


def _section(title: str, outline: Outline, *parts: Part) -> Iterator[Item]:
    items: list[Item] = []
    if len(outline.model.types.names) <= _MOST_CLASSES:
        for part in parts:
            try:
                items += part(outline)
            except SkerryError:
                continue
    if items:
        yield Heading(title)
        yield from items


def _are_short(values: list[sp.Expr], longest: int = _LONGEST) -> bool:
    return all(size(value) <= longest for value in values)


# A rare allele


def rare_allele(outline: Outline) -> Iterator[Item]:
    if outline.model.s == 0:
        return iter(())
    return _section("A rare allele", outline, _growth, _establishment)


def _growth(outline: Outline) -> list[Item]:
    lineages = {"A": outline.steps.lineages("A"), outline.other_allele: outline.steps.lineages("B")}
    unit = "generations" if outline.steps.slow.has_Ne else "the unit of the rates"
    at_any = "strength of selection" if outline.model.D == 1 else "strength of selection and migration"
    opening = f"For large $N$ and any {at_any}, a rare allele increases as $e^{{rt}}$, with $t$ in {unit}."
    if any(len(each.J) > 1 for each in lineages.values()):
        return [opening, *_by_matrices(outline, lineages)]
    rates = Row(Equation(f"growth-{each.allele}", f"r_{name}", each.growth) for name, each in lineages.items())
    return [opening, "The rates of the two alleles are", rates] if _are_short([each.right for each in rates]) else []


def _by_matrices(outline: Outline, lineages: dict[str, Lineages]) -> Iterator[Item]:
    """Where carriers are of several types, r comes from the matrix of their means."""
    matrices = {
        name: sp.ImmutableMatrix([list(map(each.written, row)) for row in each.means])
        for name, each in lineages.items()
    }
    if any(L.rows > _MOST_CARRIERS or not _are_short(list(L), 2 * _SHORT) for L in matrices.values()):
        raise SkerryError("too long to print")
    draws = outline.system.draws
    entry = "mean number of offspring" if draws else "mean rate of change in the number"
    yield f"Let $L_{{ik}}$ be the {entry} of type $k$ due to one carrier of type $i$, where {_carriers(outline)}."
    yield from _means(outline, matrices)
    rate = "e^r" if draws else "r"
    if any(L.rows != 2 for L in matrices.values()):
        yield f"In each case ${rate}$ is the largest eigenvalue of $L$."
        yield "A polymorphism is protected if both alleles have $r > 0$."
        return
    a, b, c, d = sp.symbols("L11 L12 L21 L22")
    yield f"In each case ${rate}$ is the larger eigenvalue,"
    yield [Equation("growth", rate, invasion.larger_eigenvalue((a + d) / 2, (a - d) / 2, b * c))]
    yield from _invasion(outline, lineages)


def _means(outline: Outline, matrices: dict[str, sp.ImmutableMatrix]) -> Iterator[Item]:
    """Long ones are split into the part that both alleles share, and what selection adds."""
    s, labelled = outline.model.s, dict(zip("AB", matrices.items(), strict=True))
    neutral = {L.xreplace({s: sp.S.Zero}).applyfunc(outline.polished) for L in matrices.values()} if s.is_Symbol else ()
    if len(neutral) != 1 or all(sum(map(size, L)) <= _SHORT for L in matrices.values()):
        yield "For the two alleles,"
        yield [Equation(f"means-{label}", f"L^{name}", L) for label, (name, L) in labelled.items()]
        return
    (shared,) = neutral
    yield "Without selection, both alleles have"
    yield [Equation("means-neutral", "L^0", shared)]
    yield r"and with selection $L = L^0 + \delta L$, where"
    yield [
        Equation(f"means-{label}", rf"\delta L^{name}", (L - shared).applyfunc(outline.polished))
        for label, (name, L) in labelled.items()
    ]


def _carriers(outline: Outline) -> str:
    place = "class of demes" if outline.has_classes else "deme"
    if not outline.model.types.local_names:
        return f"the type of a carrier is its {place}"
    order = "heterozygotes come before homozygotes" if outline.model.types.bounded else "the types keep their order"
    return order if len(outline.model.types.names) == 1 else f"{order} within each {place}"


def _invasion(outline: Outline, lineages: dict[str, Lineages]) -> Iterator[Item]:
    """With two types of carrier, by the leading minors of the mean change."""
    first, change = ("L_{11} > 1", "(L - I)") if outline.system.draws else ("L_{11} > 0", " L")
    yield rf"An allele invades if ${first}$ or $\det{change} < 0$, and a polymorphism is protected if both do."
    determinants = {
        name: each.written(each.J[0][0] * each.J[1][1] - each.J[0][1] * each.J[1][0]) for name, each in lineages.items()
    }
    if _are_short(list(determinants.values()), _SHORT):
        yield "The determinants are"
        yield [
            Equation(f"determinant-{lineages[name].allele}", rf"\det{change.replace('L', f'L^{name}')}", value)
            for name, value in determinants.items()
        ]


def _establishment(outline: Outline) -> list[Item]:
    """To the first order at which it is not zero, and to higher ones while they stay short."""
    orders: list[list[sp.Expr]] = []
    for order in outline.steps.establishment:
        if not _are_short(order, _SHORT_ORDER if any(map(any, orders)) else _LONGEST):
            break
        orders.append(order)
    s = outline.model.s
    chances = establishment.summed(orders, s)
    if not any(chances):
        return []
    weak = "is weak" if outline.model.D == 1 else "is weaker than migration"
    remainder = f" + O(s^{{{len(orders) + 1}}})" if s.is_Symbol else ""
    equations = outline.vector("establishment", r"\pi", chances)
    return [
        f"If $A$ invades and selection {weak}, a single {outline.mutant} escapes early loss with probability",
        [replace(each, remainder=remainder, relation="=" if remainder else r"\approx") for each in equations],
    ]


# Rare migration


def rare_migration(outline: Outline) -> Iterator[Item]:
    return _section("Rare migration", outline, _flips)


def _flips(outline: Outline) -> list[Item]:
    if outline.model.D == 1 or outline.model.s == 0:
        return []
    Q, definitions = outline.steps.flips
    aliases = {name: value for name, value in definitions.items() if value.is_Symbol}

    def named(stem: str) -> Row:
        own = (name for name in definitions if name.name.startswith(stem) and name not in aliases)
        return Row(Equation(name.name, outline.tex(name), definitions[name]) for name in own)

    approximately = ", in the diffusion approximation," if outline.model.clock.is_discrete else ""
    items: list[Item] = [
        "As migration vanishes, each deme is fixed for one allele nearly all the time, and changes only when a "
        f"migrant takes it over. In an isolated deme{approximately} a single $A$ fixes with probability",
        named("rho"),
    ]
    if named("eta"):
        items += [r"and a single $B$ with probability $\eta\rho$, where", named("eta")]
    if named("xi"):
        items += [
            r"The product of the $\xi_i$ over the demes that are fixed for $A$ is a martingale if",
            named("xi"),
        ]
    chances = outline.vector("rare-migration", "Q", [chance.xreplace(aliases) for chance in Q])
    return [*items, "A single mutant then fixes in the whole population with probability", chances]


# Small demes


def small_demes(outline: Outline) -> Iterator[Item]:
    return _section("Finite size" if outline.model.D == 1 else "Small demes", outline, _small_demes)


def _small_demes(outline: Outline) -> list[Item]:
    """The dominance is left out where it is that of constant selection, or has no meaning."""
    found = outline.steps.small_demes
    equations = [
        Equation("finite-Ne", r"N_{\mathrm{e}}^{*}", found.Ne),
        Equation("F_ST", r"F_{\mathrm{ST}}", found.F_ST),
        Equation("effective-selection", r"s_{\mathrm{e}}^{*}", found.effective_selection),
    ]
    with suppress(SkerryError):
        if found.effective_dominance != sp.S.Half:
            equations.append(Equation("effective-dominance", r"h_{\mathrm{e}}^{*}", found.effective_dominance))
    dominance = r" and the dominance $h_{\mathrm{e}}^{*}$" if len(equations) > 3 else ""
    migration, between = " and any rate of migration", r", and the share $F_{\mathrm{ST}}$ of it lies between demes"
    if outline.model.D == 1:
        migration = between = ""
        del equations[1]
    items: list[Item] = []
    short = [equation for equation in equations if _are_short([equation.right], _LONGEST_EXACT)]
    if short[:2] == equations[:2]:
        items += ["The exact values are" if short == equations else "Of these, the shorter ones are, exactly,", short]
    if len(found.chain.counts) == 1 and found.chain.counts[0].is_Symbol:
        limits = [
            replace(each, label=f"{each.label}-many", right=found.among_many(each.right), relation=r"\sim")
            for each in equations
        ]
        items += ["As the number of demes grows,", limits]
    opening = (
        rf"At finite $N${migration}, variation lasts as long as in a single population of size "
        rf"$N_{{\mathrm{{e}}}}^{{*}}${between}. To first order in $s$, $Q$ is that of such a population with the "
        rf"selection coefficient $s_{{\mathrm{{e}}}}^{{*}}${dominance}."
    )
    return [opening, *items] if items else []
