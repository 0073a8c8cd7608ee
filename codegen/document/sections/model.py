"""The sections that state the model: its demes, its migration and its transition rates."""

from collections.abc import Iterator

import sympy as sp

from ....model import entries
from ....model.description import Description
from ....model.generations import Generations
from ....model.life_cycle import Cycle, Setting
from ....model.parts.network import DIPLOID, Network
from ....model.parts.rules import SIZE, STRENGTH
from ...latex import tex_text
from ..outline import MAX_SHOWN, PARAGRAPH, Equation, Heading, Item, Outline, inline
from . import life_cycle, several_types
from .several_types import in_words


def model(outline: Outline) -> Iterator[Item]:
    yield Heading("Model")
    setting, scheme = outline.model.setting, outline.model.scheme
    if scheme:
        yield from several_types.reactions(outline, scheme)
        if scheme.network:
            yield from _network_of_reactions(outline, scheme.network)
    elif setting is None:
        yield from _process(outline)
    else:
        yield from _network(outline, setting)
    yield from _values(outline)
    if setting:
        yield from life_cycle.life_cycle(outline, setting)


def _values(outline: Outline) -> Iterator[Item]:
    """The general formulas keep the symbols N and s."""
    values = {"N": outline.model.N, "s": outline.model.s}
    given = [
        inline(f"value-{name}", value, outline.tex(sp.Symbol(name)))
        for name, value in values.items()
        if str(value) != name
    ]
    if given:
        yield ("Here ", given[0], *(part for other in given[1:] for part in (" and ", other)), ".")


# A process, with its own rates


def _process(outline: Outline) -> Iterator[Item]:
    beta = outline.tex(sp.Tuple(*outline.steps.system.beta))
    counts = outline.tex(sp.Tuple(*map(sp.Symbol, outline.model.types.names)))
    if outline.model.D == 1:
        size, count = outline.steps.system.beta[0] * sp.Symbol("N"), sp.Symbol(outline.model.types.names[0])
        yield f"Of ${outline.tex(size)}$ individuals, ${outline.tex(count)}$ carry allele $A$."
        yield "That number jumps at the rates"
    else:
        yield (
            r"Deme $i$ holds $\beta_i N$ individuals, of which $n_i$ carry allele $A$, with "
            rf"$n = {counts}$ and $\beta = {beta}$. These numbers jump at the rates"
        )
    jumps = _jumps(outline.model)
    yield [Equation(f"rate-{k}", rf"\mathcal{{T}}({jump})", rate) for k, (jump, rate) in enumerate(jumps, 1)]
    yield "We assume that $N$ is large, and that the selection $s$ is weak."


def _jumps(process: Description) -> Iterator[tuple[str, sp.Expr]]:
    """Each jump of each copy of a rule as LaTeX, and its rate in the user's names for the counts."""
    for copy in process.instances():
        names = [process.types.names[k] for k in copy.types]
        meanings = {slot.count: sp.Symbol(name) for slot, name in zip(copy.rule.slots, names, strict=True)}
        meanings |= {SIZE: process.N, STRENGTH: process.s}
        for transition in copy.rule.transitions:
            changes = zip(names, transition.jump, strict=True)
            jump = ", ".join(f"{tex_text.symbol(name)} {change:+}" for name, change in changes if change != 0)
            yield jump, copy.weight * transition.rate.xreplace(meanings)


# A life cycle on a network


def _network(outline: Outline, setting: Setting) -> Iterator[Item]:
    network, i = setting.network, "" if outline.model.D == 1 else "_i"
    yield _individuals(outline)
    if outline.model.types.frequency_dependent:
        yield rf"The selection $\alpha{i}$ depends on the local frequency $x$ of $A$."
    if network.mutation:
        B = outline.other_allele
        yield rf"Per generation, ${B}$ mutates to $A$ at the rate $\mu^+{i}$, and $A$ to ${B}$ at the rate $\mu^-{i}$."
    else:
        yield "There is no mutation, so one allele eventually fixes."
    if outline.model.D != 1:
        yield from (PARAGRAPH, _events(setting.cycle))
    yield from _parameters(outline, network, _local_parameters(outline, network))


def _network_of_reactions(outline: Outline, network: Network) -> Iterator[Item]:
    assert outline.model.scheme
    used = {name.removesuffix("_prime") for line in outline.model.scheme.reactions for name in line.names}
    local = (
        equation
        for name in ("beta", "alpha")
        if name in used
        for equation in outline.vector(name, rf"\{name}", entries.exact(getattr(network, name)))
    )
    if outline.model.D != 1:
        yield PARAGRAPH
        yield f"There are ${outline.tex(outline.model.D)}$ demes."
    yield from _parameters(outline, network, local)


def _parameters(outline: Outline, network: Network, local: Iterator[Equation]) -> Iterator[Item]:
    if len(network) > MAX_SHOWN:
        yield "The network is too large to list here."
        return
    yield from _classes(outline, network)
    equations = outline.without_tautologies(local)
    if equations:
        yield from ("In this model", equations)
    if outline.model.D != 1:
        is_taken = "m" in (*outline.model.parameters, *outline.printer.names.values())
        yield "and the migration matrix is" if equations else "The migration matrix is"
        yield [Equation("m", r"\mathbf{m}" if is_taken else "m", _migration(outline, network))]
        yield from outline.meaning_of_blocks()
    if 2 in network.torus:
        yield r"Along a side of two demes both neighbours coincide, so those entries of $\mathbf{C}$ are doubled."


def _number_of_demes(outline: Outline) -> str:
    """The general formulas call it D."""
    name, value = outline.tex(sp.Symbol("D")), outline.tex(outline.model.D)
    return value if value == name else f"{name} = {value}"


def _individuals(outline: Outline) -> str:
    if outline.model.D == 1:
        opening, i = f"A single population holds ${outline.tex(outline.steps.system.beta[0] * sp.Symbol('N'))}$", ""
    else:
        opening, i = (
            rf"The population consists of ${_number_of_demes(outline)}$ demes. Deme $i$ holds $\beta_i N$",
            "_i",
        )
    if outline.model.types.ploidy == 2:
        h, sigma, chi = (outline.tex(sp.Symbol(name)) for name in DIPLOID)
        mating = f"which self with probability ${sigma}{i}$"
        if outline.network and outline.network.has_clones:
            mating = (
                f"whose offspring are clones with probability ${chi}{i}$, or else selfed with probability ${sigma}{i}$"
            )
        return (
            rf"{opening} diploid individuals, {mating}. The genotypes $AA$, $Aa$ and $aa$ have the fitnesses "
            rf"$1 + s\alpha{i}$, $1 + s\alpha{i} {h}{i}$ and 1."
        )
    return (
        rf"{opening} haploid individuals, of which $n{i}$ carry allele $A$ and the rest allele $B$. These have the "
        rf"fitnesses $1 + s\alpha{i}$ and 1."
    )


def _events(cycle: Cycle | Generations) -> str:
    """Where births and deaths happen, and so what f, m and G mean. See `Cycle.per`."""
    dispersal = (
        "Deme $j$ produces the share $f_j$ of all offspring, each of which moves to deme $i$ with probability "
        "$m_{ij}$; we write $G_{ij} = m_{ij} f_j$."
    )
    if isinstance(cycle, Generations):
        return (
            f"{dispersal} Generations do not overlap, and an individual in deme $i$ was born in deme $j$ with "
            r"probability $M_{ij} = G_{ij}/\sum_k G_{ik}$."
        )
    if cycle.per == "link":
        return (
            "Each birth occurs in deme $j$ with probability $f_j$, and the offspring settles in deme $i$ with "
            "probability $m_{ij}$; we write $G_{ij} = m_{ij} f_j$."
        )
    return (
        rf"{dispersal} Each event is a death, in deme $i$ with probability $\beta_i/\sum_j \beta_j$, and a birth that "
        r"fills the gap, to which deme $j$ contributes with the weight $G_{ij}/\sum_k G_{ik}$."
    )


def _classes(outline: Outline, network: Network) -> Iterator[str]:
    """Demes that have their default names, "1", "2", ..., need no sentence."""
    names = [f"``{tex_text.text(name)}''" for name in network.names]
    is_named = network.names != tuple(str(k + 1) for k in range(len(network)))
    if outline.torus:
        rows = r" \times ".join(map(outline.tex, outline.torus))
        yield "The demes form a ring." if len(outline.torus) == 1 else f"The demes form a ${rows}$ lattice on a torus."
    elif outline.has_classes and len(network) > 1:
        counts = ("one deme" if n == 1 else f"${outline.tex(n)}$ demes" for n in network.types.demes(entries.exact))
        called = [f" ({name})" if is_named else "" for name in names]
        classes = [f"class~{a}{name} has {n}" for a, (name, n) in enumerate(zip(called, counts, strict=False), 1)]
        yield f"The demes fall into classes whose members are alike: {in_words(classes)}."
        yield "A numerical subscript refers to any deme of that class."
    elif not outline.has_classes and is_named:
        yield f"In order, the demes are {in_words(names)}." if len(names) > 1 else f"It is called {names[0]}."


def _local_parameters(outline: Outline, network: Network) -> Iterator[Equation]:
    """The size, the selection, the share of births and the mutation rates of one deme of each class."""
    if outline.model.D != 1:
        yield from outline.vector("beta", r"\beta", entries.exact(network.beta))
    yield from outline.vector("alpha", r"\alpha", entries.exact(network.alpha))
    if outline.model.D != 1:
        births_per_deme = network.births(entries.exact) / network.types.demes(entries.exact)
        yield from outline.vector("f", "f", entries.exact(births_per_deme))
    for name in DIPLOID:
        if getattr(network, name) is not None and (name != "cloning" or network.has_clones):
            yield from outline.vector(name, outline.tex(sp.Symbol(name)), entries.exact(getattr(network, name)))
    if network.mutation:
        to_A, to_B = network.mutation
        yield from outline.vector("to-A", r"\mu^{+}", entries.exact(to_A))
        yield from outline.vector("to-B", r"\mu^{-}", entries.exact(to_B))


def _migration(outline: Outline, network: Network) -> sp.Basic:
    """m between single demes. The network holds the chance to reach a class, which its demes share evenly."""
    counts = network.types.demes(entries.exact)
    links = zip(network.to.tolist(), network.source.tolist(), strict=True)
    shares = dict(zip(links, entries.exact(network.fractions), strict=True))

    def between(a: int, b: int) -> sp.Expr:
        if a != b:
            return shares.get((a, b), sp.S.Zero) / counts[a]
        if network.within is None:
            return sp.S.Zero
        return entries.exact(network.within)[a] / (2 * len(network.torus) if network.torus else counts[a] - 1)

    return outline.in_blocks(lambda a: shares.get((a, a), sp.S.Zero), between)
