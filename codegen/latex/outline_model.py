"""The sections that state the model: its demes, its migration and its transition rates."""

from collections.abc import Iterator

import sympy as sp

from ...model import entries
from ...model.description import Description
from ...model.generations import TRAITS, Generations
from ...model.life_cycle import Cycle, Setting
from ...model.network import DIPLOID, Network
from ...model.rules import SIZE, STRENGTH
from ...symbolic import index_form
from ...symbolic.algebra.tidy import tidied
from ...symbolic.frequencies import frequency, scaled
from . import outline_kinds, tex_text
from .outline import Equation, Heading, Item, Outline


def model(outline: Outline) -> Iterator[Item]:
    yield Heading("Model")
    setting, scheme = outline.steps.model.setting, outline.steps.model.scheme
    if scheme:
        yield from outline_kinds.reactions(outline, scheme)
        if scheme.network:
            yield from _network_of_reactions(outline, scheme.network)
    elif setting is None:
        yield from _process(outline)
    else:
        yield from _network(outline, setting)
        if isinstance(setting.cycle, Generations):
            yield from _generations(outline, setting, setting.cycle)
        else:
            yield from _transition_rates(setting, setting.cycle)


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


def _network_of_reactions(outline: Outline, network: Network) -> Iterator[Item]:
    yield _how_many(outline)
    if not outline.lists_entries:
        yield "The network is too large to list here."
        return
    yield from _names_of_demes(outline, network)
    yield r"Their $\beta$ and $\alpha$, and the $m_{ij}$ that are not zero, are"
    local = [
        *outline.vector("beta", r"\beta", entries.exact(network.beta)),
        *outline.vector("alpha", r"\alpha", entries.exact(network.alpha)),
    ]
    yield outline.without_tautologies([*local, *_migration(outline, network)])


def _how_many(outline: Outline) -> str:
    D = outline.steps.model.D
    return "There is one deme." if D == 1 else f"There are ${outline.tex(D)}$ demes."


def _demes(outline: Outline) -> str:
    how_many = _how_many(outline)
    if outline.steps.model.types.ploidy == 2:
        h, sigma = (outline.tex(sp.Symbol(name)) for name in DIPLOID)
        return (
            rf"{how_many} Deme $i$ holds $\beta_i N$ diploid individuals, who self with the chance ${sigma}_i$. The "
            rf"genotypes $AA$, $Aa$ and $aa$ have the fitness $1 + s\alpha_i$, $1 + {h}_i s\alpha_i$ and 1."
        )
    return (
        rf"{how_many} Deme $i$ holds $\beta_i N$ haploid individuals, $n_i$ of them of allele $A$, "
        r"whose fitness there is $1 + s\alpha_i$."
    )


def _events(cycle: Cycle | Generations) -> str:
    """Where births and deaths happen, and so what f, m and G mean. See `Cycle.per`."""
    if isinstance(cycle, Generations):
        return (
            "Deme $j$ has the birth share $f_j$, and its offspring go to deme $i$ with chance $m_{ij}$; "
            "$G_{ij} = m_{ij} f_j$. Each generation replaces every deme, and an offspring of deme $i$ comes from "
            r"deme $j$ with chance $M_{ij} = G_{ij}/\sum_k G_{ik}$."
        )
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
    for name in DIPLOID:
        if getattr(network, name) is not None:
            yield from outline.vector(name, outline.tex(sp.Symbol(name)), entries.exact(getattr(network, name)))
    if network.mutation:
        to_A, to_B = network.mutation
        yield from outline.vector("to-A", r"\mu^{+}", entries.exact(to_A))
        yield from outline.vector("to-B", r"\mu^{-}", entries.exact(to_B))


def _migration(outline: Outline, network: Network) -> Iterator[Equation]:
    """m_ij between single demes. The network holds the chance to reach a class, which its demes share evenly."""
    counts = network.types.demes(entries.exact)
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


def _parents(outline: Outline, network: Network) -> Iterator[Equation]:
    """M_ij between single demes. The network holds the chance to come from a class, which its demes share evenly."""
    counts = network.types.demes(entries.exact)
    for to, source, share, home in zip(*network.parents(entries.exact), strict=True):
        if not home:
            sources = 2 * len(network.torus) if network.torus else counts[source] - int(to == source)
            yield outline.off_diagonal_entry(
                "M", to, source, tidied(share / sources, outline.steps.model.D.free_symbols)
            )


def _generations(outline: Outline, setting: Setting, cycle: Generations) -> Iterator[Item]:
    types = outline.steps.model.types
    yield Heading("Generations")
    if outline.lists_entries and outline.steps.model.D != 1:
        yield "The $M_{ij}$ between different demes that are not zero are"
        yield from outline.abbreviated(list(_parents(outline, setting.network)))
    yield f"Each offspring is drawn independently, from one deme. {tex_text.text(cycle.stories[types.ploidy - 1])}"
    if types.ploidy == 1:
        yield "Without mutation, it is an $A$ in deme $i$ with the chance"
        yield [
            Equation("offspring", "p_i", index_form.general_rates(setting)[0] / sp.IndexedBase("beta")[sp.Symbol("i")])
        ]
        return
    yield "Without mutation, and with the shares $x$ of the genotypes among its parents in deme $j$, its chances are"
    (AA, Aa), rule = setting.rule.source, scaled(setting.rule)
    meanings = dict(zip(AA.traits, (sp.IndexedBase(name)[sp.Symbol("j")] for name in TRAITS), strict=True)) | {
        STRENGTH: sp.Symbol("s")
    }
    meanings |= {frequency(AA): sp.Symbol("x_AA"), frequency(Aa): sp.Symbol("x_Aa")}
    chances = sp.Tuple(*(chance.args[0].xreplace(meanings) for chance in rule.rates[:-1]))
    mean_fitness = sp.Symbol("wbar")
    totals = {power.base for power in chances.atoms(sp.Pow) if power.exp.is_negative}
    named = dict.fromkeys(totals, mean_fitness) if len(totals) == 1 else {}
    chances = chances.xreplace(named)
    yield [Equation(f"offspring-{kind}", f"p_{{{kind}}}", p) for kind, p in zip(types.kinds, chances, strict=True)]
    yield from outline.where((mean_fitness, sp.collect(sp.expand(total), sp.Symbol("s"), sp.factor)) for total in named)


def _transition_rates(setting: Setting, cycle: Cycle) -> Iterator[Item]:
    gain, loss = index_form.general_rates(setting)
    yield Heading("Transition rates")
    yield f"{tex_text.text(cycle.story)} Deme $i$ gains and loses an $A$ at the rates"
    yield [Equation("gain", r"T(n_i + 1 \mid n_i)", gain), Equation("loss", r"T(n_i - 1 \mid n_i)", loss)]
