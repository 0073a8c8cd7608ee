"""The sections that state the model: its demes, its migration and its transition rates."""

from collections.abc import Iterator

import sympy as sp

from ...model import entries
from ...model.description import Description
from ...model.life_cycle import Cycle, Setting
from ...model.network import Network
from ...model.rules import SIZE, STRENGTH
from ...symbolic import index_form
from . import tex_text
from .outline import Equation, Heading, Item, Outline


def model(outline: Outline) -> Iterator[Item]:
    yield Heading("Model")
    setting = outline.steps.model.setting
    if setting is None:
        yield from _process(outline)
    else:
        yield from _network(outline, setting)
        yield from _transition_rates(setting.cycle)


# A process, with its own rates


def _process(outline: Outline) -> Iterator[Item]:
    beta = outline.tex(sp.Tuple(*outline.steps.system.beta))
    counts = outline.tex(sp.Tuple(*map(sp.Symbol, outline.steps.model.types.names)))
    yield (
        r"Deme $i$ holds $n_i = \beta_i N x_i$ individuals of allele $A$, with "
        rf"$n = {counts}$ and $\beta = {beta}$. The jumps have the rates"
    )
    jumps = _jumps(outline.steps.model)
    yield [Equation(f"rate-{k}", f"T({jump})", rate) for k, (jump, rate) in enumerate(jumps, 1)]


def _jumps(process: Description) -> Iterator[tuple[str, sp.Expr]]:
    """Each jump of each copy of a rule as LaTeX, and its rate in the user's names for the counts."""
    for copy in process.copies():
        names = [process.types.names[k] for k in copy.types]
        meanings = {slot.count: sp.Symbol(name) for slot, name in zip(copy.rule.slots, names, strict=True)}
        meanings |= {SIZE: process.N, STRENGTH: process.s}
        for transition in copy.rule.transitions:
            changes = zip(names, transition.jump, strict=True)
            jump = ", ".join(f"{tex_text.symbol(name)} {change:+}" for name, change in changes if change != 0)
            yield jump, copy.weight * transition.rate.xreplace(meanings)


# A life cycle on a network


def _network(outline: Outline, setting: Setting) -> Iterator[Item]:
    network = setting.network
    yield f"{_demes(outline)} {_events(setting.cycle)}"
    if not outline.lists_entries:
        yield "The network is too large to list here."
        return
    yield from _names_of_demes(outline, network)
    yield "The sizes, the selection, the birth shares and the chances $m_{ij}$ that are not zero are"
    yield outline.without_tautologies([*_local_parameters(outline, network), *_migration(outline, network)])
    if 2 in network.torus:
        yield "Along a side of two demes, both neighbours are one deme, so its entries of $m$ and $H$ are doubled."
    if network.mutation:
        yield r"Each $B$ mutates to $A$ at the rate $\mu^+_i$ per generation, and each $A$ to $B$ at $\mu^-_i$."


def _demes(outline: Outline) -> str:
    D = outline.steps.model.D
    how_many = "There is one deme." if D == 1 else f"There are ${outline.tex(D)}$ demes."
    return (
        rf"{how_many} Deme $i$ holds $\beta_i N$ haploid individuals, $n_i$ of them of allele $A$, "
        r"whose fitness there is $1 + s\alpha_i$."
    )


def _events(cycle: Cycle) -> str:
    """Where births and deaths happen, and so what f, m and G mean. See `Cycle.per`."""
    if cycle.per == "link":
        return (
            "A birth is in deme $j$ with chance $f_j$, and its offspring settles in deme $i$ with chance $m_{ij}$; "
            "$G_{ij} = m_{ij} f_j$."
        )
    return (
        r"An event is one death and one birth, and the death is in deme $i$ with chance $\beta_i/\sum_j \beta_j$. "
        "Deme $j$ has the birth share $f_j$, and its offspring go to deme $i$ with chance $m_{ij}$; "
        "$G_{ij} = m_{ij} f_j$. "
        r"As a source of the replacement in deme $i$, deme $j$ has the weight $G_{ij}/\sum_k G_{ik}$."
    )


def _names_of_demes(outline: Outline, network: Network) -> Iterator[str]:
    """A single deme that has its default name, "1", "2", ..., needs no sentence."""
    for a, name in enumerate(network.names):
        first, last = outline.first_and_last_deme(a)
        quoted_name = f"``{tex_text.text(name)}''"
        if first != last:
            yield f"Demes ${first}$ to ${last}$ are of the kind {quoted_name}."
        elif name != str(a + 1):
            yield f"Deme ${first}$ is {quoted_name}."


def _local_parameters(outline: Outline, network: Network) -> Iterator[Equation]:
    """The size, the selection, the share of births and the mutation rates of one deme of each class."""
    births_per_deme = network.births(entries.exact) / network.types.demes(entries.exact)
    yield from outline.vector("beta", r"\beta", entries.exact(network.beta))
    yield from outline.vector("alpha", r"\alpha", entries.exact(network.alpha))
    yield from outline.vector("f", "f", entries.exact(births_per_deme))
    if network.mutation:
        to_A, to_B = network.mutation
        yield from outline.vector("to-A", r"\mu^{+}", entries.exact(to_A))
        yield from outline.vector("to-B", r"\mu^{-}", entries.exact(to_B))


def _migration(outline: Outline, network: Network) -> Iterator[Equation]:
    """m_ij between single demes. The network holds the chance to reach a class, which its demes share evenly."""
    counts = outline.steps.system.counts
    for to, source, share in zip(network.to, network.source, entries.exact(network.shares), strict=True):
        if to == source:
            yield outline.diagonal_entry("m", to, share)
        else:
            yield outline.off_diagonal_entry("m", to, source, share / counts[to])
    if network.within is None:
        return
    for a, share in enumerate(entries.exact(network.within)):
        if share != 0:
            destinations = 2 * len(network.torus) if network.torus else counts[a] - 1
            yield outline.off_diagonal_entry("m", a, a, share / destinations)


def _transition_rates(cycle: Cycle) -> Iterator[Item]:
    gain, loss = index_form.general_rates(cycle)
    yield Heading("Transition rates")
    yield f"{tex_text.text(cycle.story)} Deme $i$ gains and loses an $A$ at the rates"
    yield [Equation("gain", r"T(n_i + 1 \mid n_i)", gain), Equation("loss", r"T(n_i - 1 \mid n_i)", loss)]
