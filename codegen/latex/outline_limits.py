"""The sections on the limits in which the reduction fails: a rare allele, rare migration, and many small demes.

Each part is left out of a document where the model has no closed form for it.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import takewhile

import sympy as sp

from ...model.errors import SkerryError
from ...symbolic import establishment
from ...symbolic.algebra.tidy import size
from .outline import Equation, Heading, Item, Outline

_LONGEST = 150  # symbols in a result that is worth printing
_MOST_CLASSES = 3

Part = Callable[[Outline], list[Item]]


def _section(title: str, outline: Outline, *parts: Part) -> Iterator[Item]:
    items: list[Item] = []
    if len(outline.steps.model.types.names) <= _MOST_CLASSES:
        for part in parts:
            try:
                items += part(outline)
            except SkerryError:
                continue
    if items:
        yield Heading(title)
        yield from items


def _are_short(values: list[sp.Expr]) -> bool:
    return all(size(value) <= _LONGEST for value in values)


def rare_allele(outline: Outline) -> Iterator[Item]:
    return _section("While an allele is rare", outline, _growth, _protection, _establishment)


def _growth(outline: Outline) -> list[Item]:
    rates = {name: outline.steps.lineages(name).growth for name in "AB"}
    if not _are_short(list(rates.values())) or any(rate.has(sp.CRootOf) for rate in rates.values()):
        return []
    unit = "per generation" if outline.steps.slow.has_Ne else "in the unit of the rates"
    return [
        rf"In large demes, at any $s$ and any migration, each allele when rare increases as $e^{{rt}}$, {unit}:",
        *outline.abbreviated([Equation(f"growth-{name}", f"r_{name}", rate) for name, rate in rates.items()]),
    ]


def _protection(outline: Outline) -> list[Item]:
    minors = {name: outline.steps.lineages(name).minors for name in "AB"}
    if len(minors["A"]) < 2 or not _are_short([*minors["A"], *minors["B"]]):
        return []
    equations = [
        Equation(f"minor-{name}-{k}", rf"\Delta^{name}_{{{k}}}", value)
        for name, values in minors.items()
        for k, value in enumerate(values, 1)
    ]
    return [
        r"In large demes an allele invades if any of its $\Delta_k$ is negative, and a polymorphism is protected if "
        "both do. These are the leading minors of minus the linear dynamics of its carriers, by connected group:",
        *outline.abbreviated(equations),
    ]


def _establishment(outline: Outline) -> list[Item]:
    """To as high an order as stays short."""
    orders = list(takewhile(_are_short, outline.steps.establishment))
    chances = establishment.summed(orders, outline.steps.model.s)
    if not any(chances):
        return []
    return [
        "Where $A$ invades, and $s$ is small beside any rate of migration, one mutant escapes early loss with this "
        f"chance, to order {len(orders)} in $s$:",
        *_with_weights(outline, outline.by_class("establishment", r"\pi", chances)),
    ]


def _with_weights(outline: Outline, equations: list[Equation]) -> list[Item]:
    """In short form, with any named weights of links that they are the first to use."""
    used = sp.Tuple(*(equation.right for equation in equations)).free_symbols - outline.weights_defined
    weights = {symbol: value for symbol, value in outline.steps.named[1].items() if symbol in used}
    outline.weights_defined |= weights.keys()
    items = list(outline.abbreviated(equations))
    if weights:
        items += [
            "with the weights of the links",
            *outline.abbreviated([outline.definition(*pair) for pair in weights.items()]),
        ]
    return items


def rare_migration(outline: Outline) -> Iterator[Item]:
    return _section("Rare migration", outline, _flips)


def _flips(outline: Outline) -> list[Item]:
    if outline.steps.model.D == 1 or outline.steps.model.s == 0:
        return []
    Q, definitions = outline.steps.flips
    local = "by its diffusion" if outline.steps.model.counts_generations else "exactly"
    return [
        "As migration vanishes, every deme is all $A$ or all $B$, and flips when a migrant fixes in it. One mutant "
        "then fixes with the chance",
        outline.by_class("rare-migration", "Q", Q),
        *outline.where(definitions.items()),
        rf"Here $\rho$ is the chance that one $A$ fixes in its own deme, {local}, and $\eta\rho$ that of one $B$.",
    ]


def small_demes(outline: Outline) -> Iterator[Item]:
    return _section("Small demes", outline, _small_demes)


def _small_demes(outline: Outline) -> list[Item]:
    """The dominance is left out where it is that of constant selection, or has no meaning."""
    found = outline.steps.small_demes
    equations = [
        Equation("finite-Ne", r"N_{\mathrm{e}}^{*}", found.Ne),
        Equation("F_ST", r"F_{\mathrm{ST}}", found.F_ST),
        Equation("effective-selection", r"s_{\mathrm{e}}", found.effective_selection),
    ]
    with suppress(SkerryError):
        if found.effective_dominance != sp.S.Half:
            equations.append(Equation("effective-dominance", r"h_{\mathrm{e}}", found.effective_dominance))
    items: list[Item] = [
        r"At finite $N$ and any rate of migration, variation lasts as long as in one deme of the size "
        r"$N_{\mathrm{e}}^{*}$, and the share $F_{\mathrm{ST}}$ of it lies between demes. To first order in $s$, $Q$ "
        r"is that of such a deme under an effective selection and dominance."
    ]
    short = [equation for equation in equations if _are_short([equation.right])]
    if short:
        items += ["Exactly,", *_with_weights(outline, short)]
    if len(found.chain.counts) == 1 and found.chain.counts[0].is_Symbol:
        limits = [Equation(f"{each.label}-many", each.left, found.among_many(each.right)) for each in equations]
        items += ["As the number of demes grows,", *outline.abbreviated(limits)]
    elif len(short) < len(equations):
        items.append("The closed forms that are left out here are too long to print, and the derivation holds them.")
    return items
