"""The sections that state the model: its demes, its migration and its transition rates."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial

import sympy as sp

from ....model import entries
from ....model.description import Description
from ....model.generations import Generations
from ....model.life_cycle import Cycle, Setting
from ....model.parts.network import DIPLOID, TRAITS, Network
from ....model.parts.placements import Links
from ....model.parts.rules import SIZE, STRENGTH
from ....model.parts.scheme import Scheme
from ....symbolic.algebra.simplify import simplified
from ....symbolic.expansion import index_form
from ....symbolic.expansion.frequencies import frequency, scaled
from ...latex import escaping
from ..outline import MAX_SHOWN, PARAGRAPH, Equation, Item, N, Outline, Row, S, heading, in_words, inline


def model(outline: Outline) -> Iterator[Item]:
    yield heading("Model")
    setting, scheme = outline.model.setting, outline.model.scheme
    if scheme:
        yield from _reactions(outline, scheme)
    elif setting is None:
        yield from _process(outline)
    else:
        yield from _life_cycle_network(outline, setting)
    yield from _values_of_N_and_s(outline)
    if setting and isinstance(setting.cycle, Generations):
        yield from _generations(outline, setting, setting.cycle)
    elif setting and isinstance(setting.cycle, Cycle):
        yield from _transition_rates(outline, setting, setting.cycle)


def _values_of_N_and_s(outline: Outline) -> Iterator[Item]:
    """Yield a sentence with any values of N and s, since the general formulas keep those symbols."""
    values = {"N": outline.model.N, "s": outline.model.s}
    equations = [
        inline(f"value-{name}", value, outline.tex(sp.Symbol(name)))
        for name, value in values.items()
        if str(value) != name
    ]
    if equations:
        yield ("Here ", equations[0], *(part for other in equations[1:] for part in (" and ", other)), ".")


def _rates(transitions: Iterable[tuple[str, sp.Expr]]) -> list[Equation]:
    """Return the display of the transition rates, from the LaTeX of each transition and its rate."""
    return [Equation(f"rate-{k}", rf"\mathcal{{T}}({jump})", rate) for k, (jump, rate) in enumerate(transitions, 1)]


# A process, with its own rates


def _process(outline: Outline) -> Iterator[Item]:
    beta = outline.tex(sp.Tuple(*outline.steps.system.beta))
    counts = outline.tex(sp.Tuple(*map(sp.Symbol, outline.model.types.names)))
    if not outline.has_demes:
        size, count = outline.steps.system.beta[0] * N, sp.Symbol(outline.model.types.names[0])
        yield f"Of ${outline.tex(size)}$ individuals, ${outline.tex(count)}$ carry allele $A$."
        yield "That number jumps at the rates"
    else:
        yield (
            r"Deme $i$ holds $\beta_i N$ individuals, of which $n_i$ carry allele $A$, with "
            rf"$n = {counts}$ and $\beta = {beta}$. These numbers jump at the rates"
        )
    yield _rates(_transitions(outline.model))
    yield "We assume that $N$ is large, and that the selection $s$ is weak."


def _transitions(process: Description) -> Iterator[tuple[str, sp.Expr]]:
    """Yield each jump of each instance of a rule as LaTeX, with its rate in the user's names for the counts."""
    for instance in process.instances():
        names = [process.types.names[k] for k in instance.types]
        meanings = {slot.count: sp.Symbol(name) for slot, name in zip(instance.rule.slots, names, strict=True)}
        meanings |= {SIZE: process.N, STRENGTH: process.s}
        for transition in instance.rule.transitions:
            changes = zip(names, transition.jump, strict=True)
            jump = ", ".join(f"{escaping.symbol(name)} {change:+}" for name, change in changes if change != 0)
            yield jump, instance.weight * transition.rate.xreplace(meanings)


# Reactions


def _reactions(outline: Outline, scheme: Scheme) -> Iterator[Item]:
    types = outline.model.types
    counts = list(map(sp.Symbol, types.local_names))
    listed = in_words([f"${outline.tex(count)}$" for count in counts])
    holder = "Each deme" if scheme.network else "The population"
    yield f"{holder} holds individuals of the types {listed}, and these symbols also stand for their numbers."
    of_A, of_B = (sp.Add(*map(sp.Mul, allele.counted.tolist(), counts)) for allele in (types.A, types.B))
    yield f"There are ${outline.tex(of_A)}$ copies of allele $A$ and ${outline.tex(of_B)}$ of allele $B$."
    yield "The numbers change in continuous time, by reactions with the rates"
    yield _rates((rf"{_side(outline, r.before)} \to {_side(outline, r.after)}", r.rate) for r in scheme.reactions)
    if any(reaction.is_along_links for reaction in scheme.reactions):
        yield "A primed symbol refers to a destination $i$, and in deme $j$ such a rate is multiplied by $m_{ij}$."
    yield "We assume that the numbers are of order $N$, which is large, and that the selection $s$ is weak."
    if scheme.network:
        yield from _reaction_network(outline, scheme, scheme.network)


def _side(outline: Outline, stoichiometry: Mapping[str, int]) -> str:
    terms = (outline.tex(number * sp.Symbol(name)) for name, number in stoichiometry.items())
    return " + ".join(terms) or r"\emptyset"


def _reaction_network(outline: Outline, scheme: Scheme, network: Network) -> Iterator[Item]:
    used = {name.removesuffix("_prime") for reaction in scheme.reactions for name in reaction.names}
    local = (
        equation
        for name in ("beta", "alpha")
        if name in used
        for equation in outline.vector(name, rf"\{name}", entries.exact(getattr(network, name)))
    )
    if outline.has_demes:
        yield PARAGRAPH
        yield f"There are ${outline.tex(outline.model.D)}$ demes."
    yield from _parameters(outline, network, local)


# A life cycle on a network


def _life_cycle_network(outline: Outline, setting: Setting) -> Iterator[Item]:
    network, i = setting.network, "_i" if outline.has_demes else ""
    yield _individuals(outline, network)
    if outline.model.types.frequency_dependent:
        yield rf"The selection $\alpha{i}$ depends on the local frequency $x$ of $A$."
    if network.mutation:
        B = outline.other_allele
        yield rf"Per generation, ${B}$ mutates to $A$ at the rate $\mu^+{i}$, and $A$ to ${B}$ at the rate $\mu^-{i}$."
    else:
        yield "There is no mutation, so one allele eventually fixes."
    if outline.has_demes:
        yield from (PARAGRAPH, _events(setting.cycle))
    yield from _parameters(outline, network, _local_parameters(outline, network))


def _parameters(outline: Outline, network: Network, local: Iterable[Equation]) -> Iterator[Item]:
    """Yield the classes of demes, their `local` parameters and the migration matrix, if they are few enough."""
    if len(network) > MAX_SHOWN:
        yield "The network is too large to list here."
        return
    yield from _classes(outline, network)
    # A parameter may have the name of its own entry, which would give beta_1 = beta_1.
    equations = Row(equation for equation in local if equation.left != outline.tex(equation.right))
    if equations:
        yield from ("In this model", equations)
    if outline.has_demes:
        moves = network.moves(entries.exact)
        forward = _between_demes(outline, network, moves, moves.to)
        is_taken = "m" in (*outline.model.parameters, *outline.printer.names.values())
        yield "and the migration matrix is" if equations else "The migration matrix is"
        yield [Equation("m", r"\mathbf{m}" if is_taken else "m", forward)]
        yield from outline.block_legend()
    if 2 in network.torus:
        yield r"Along a side of two demes both neighbours coincide, so those entries of $\mathbf{C}$ are doubled."


def _individuals(outline: Outline, network: Network) -> str:
    """Return the sentences on the sizes of the demes, and on the genotypes and their fitnesses."""
    i = "_i" if outline.has_demes else ""
    if outline.has_demes:
        name, value = outline.tex(sp.Symbol("D")), outline.tex(outline.model.D)
        number = value if value == name else f"{name} = {value}"  # the general formulas call it D
        opening = rf"The population consists of ${number}$ demes. Deme $i$ holds $\beta_i N$"
    else:
        opening = f"A single population holds ${outline.tex(outline.steps.system.beta[0] * N)}$"
    if outline.model.types.ploidy == 1:
        return (
            rf"{opening} haploid individuals, of which $n{i}$ carry allele $A$ and the rest allele $B$. These have the "
            rf"fitnesses $1 + s\alpha{i}$ and 1."
        )
    h, sigma, chi = (outline.tex(sp.Symbol(trait)) + i for trait in DIPLOID)
    mating = f"which self with probability ${sigma}$"
    if network.has_clones:
        mating = f"whose offspring are clones with probability ${chi}$, or else selfed with probability ${sigma}$"
    return (
        rf"{opening} diploid individuals, {mating}. The genotypes $AA$, $Aa$ and $aa$ have the fitnesses "
        rf"$1 + s\alpha{i}$, $1 + s\alpha{i} {h}$ and 1."
    )


def _events(cycle: Cycle | Generations) -> str:
    """Return the sentences on where births and deaths happen, and so on what f, m and G mean. See `Cycle.per`."""
    dispersal = (
        "Deme $j$ produces the fraction $f_j$ of all offspring, each of which moves to deme $i$ with probability "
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
    """Yield the sentences on the arrangement and the names of the demes. The default names "1", "2", ... need none."""
    names = [f"``{escaping.text(name)}''" for name in network.names]
    is_named = network.names != tuple(str(k + 1) for k in range(len(network)))
    if outline.torus:
        rows = r" \times ".join(map(outline.tex, outline.torus))
        yield "The demes form a ring." if len(outline.torus) == 1 else f"The demes form a ${rows}$ lattice on a torus."
    elif outline.has_classes and len(network) > 1:
        counts = ("one deme" if n == 1 else f"${outline.tex(n)}$ demes" for n in network.types.demes(entries.exact))
        called = [f" ({name})" if is_named else "" for name in names]
        classes = [f"class~{a}{name} has {n}" for a, (name, n) in enumerate(zip(called, counts, strict=False), 1)]
        yield f"The demes fall into classes whose members are exchangeable: {in_words(classes)}."
        yield "A numerical subscript refers to any deme of that class."
    elif not outline.has_classes and is_named:
        yield f"In order, the demes are {in_words(names)}." if len(names) > 1 else f"It is called {names[0]}."


def _local_parameters(outline: Outline, network: Network) -> Iterator[Equation]:
    """Yield the size, selection, fraction of births, diploid traits and mutation rates of a deme of each class."""
    if outline.has_demes:
        yield from outline.vector("beta", r"\beta", entries.exact(network.beta))
    yield from outline.vector("alpha", r"\alpha", entries.exact(network.alpha))
    if outline.has_demes:
        births_per_deme = network.births(entries.exact) / network.types.demes(entries.exact)
        yield from outline.vector("f", "f", entries.exact(births_per_deme))
    for name in DIPLOID:
        if getattr(network, name) is not None and (name != "cloning" or network.has_clones):
            yield from outline.vector(name, outline.tex(sp.Symbol(name)), entries.exact(getattr(network, name)))
    if network.mutation:
        to_A, to_B = network.mutation
        yield from outline.vector("to-A", r"\mu^{+}", entries.exact(to_A))
        yield from outline.vector("to-B", r"\mu^{-}", entries.exact(to_B))


def _between_demes(
    outline: Outline,
    network: Network,
    links: Links,
    spread_over: Iterable[int],
    form: Callable[..., sp.Expr] = sp.S,
) -> sp.Basic:
    """Return a migration matrix between single demes, from its links between classes.

    Each link's weight is spread evenly over the demes of one of its ends, the class in `spread_over`: the destination
    for forward migration, and the source for backward migration. On a torus those are the neighbours.
    """
    counts = network.types.demes(entries.exact)
    at_home, away = {}, {}
    for to, source, weight, is_home, end in zip(*links, spread_over, strict=True):
        if is_home:
            at_home[to] = form(weight)
        else:
            demes = 2 * len(network.torus) if network.torus else counts[end] - int(to == source)
            away[to, source] = simplified(weight / demes, large=outline.model.D.free_symbols)
    return outline.block_matrix(lambda a: at_home.get(a, sp.S.Zero), lambda a, b: away.get((a, b), sp.S.Zero))


# The transition rates of a life cycle, or the sampling that makes a generation


def _gain_and_loss(outline: Outline, setting: Setting) -> list[sp.Expr]:
    """Return the rates at which a deme gains and loses an A. A single deme needs no indices."""
    rates = index_form.general_rates(setting)
    if outline.has_demes:
        return rates
    return [index_form.in_one_deme(rate, entries.exact(setting.network.beta)[0], sp.Symbol("alpha")) for rate in rates]


def _without_mutation(setting: Setting) -> str:
    return "Apart from mutation, the" if setting.network.mutation else "The"


def _transition_rates(outline: Outline, setting: Setting, cycle: Cycle) -> Iterator[Item]:
    gain, loss = _gain_and_loss(outline, setting)
    n = "n_i" if outline.has_demes else "n"
    yield heading("Transition rates")
    yield escaping.text(cycle.story)
    yield f"{_without_mutation(setting)} rates at which ${n}$ rises and falls by one are"
    yield [
        Equation("gain", rf"\mathcal{{T}}({n} + 1 \mid {n})", gain),
        Equation("loss", rf"\mathcal{{T}}({n} - 1 \mid {n})", loss),
    ]


def _generations(outline: Outline, setting: Setting, cycle: Generations) -> Iterator[Item]:
    ploidy = outline.model.types.ploidy
    yield heading("Generations")
    if len(setting.network) <= MAX_SHOWN and outline.has_demes:
        parents = setting.network.parents(entries.exact)
        form = partial(simplified, large=outline.model.D.free_symbols)
        yield "The backward migration matrix is"
        yield [Equation("M", "M", _between_demes(outline, setting.network, parents, parents.source, form))]
    source = ", and comes from a single deme" if outline.has_demes else ""
    yield f"Each offspring is drawn independently{source}. {escaping.text(cycle.stories[ploidy - 1])}"
    if ploidy == 2:
        yield from _genotypes(outline, setting)
        return
    gain, _ = _gain_and_loss(outline, setting)
    if not outline.has_demes:
        yield f"{_without_mutation(setting)} probability that it is an $A$ is"
        yield [Equation("offspring", "P", gain / entries.exact(setting.network.beta)[0])]
    else:
        yield f"{_without_mutation(setting)} probability that an offspring in deme $i$ is an $A$ is"
        yield [Equation("offspring", "P_i", gain / sp.IndexedBase("beta")[sp.Symbol("i")])]


def _genotypes(outline: Outline, setting: Setting) -> Iterator[Item]:
    """Yield the offspring's genotype probabilities: selection gives the parental frequencies q, and mating the rest."""
    (AA, Aa), rule = setting.rule.source, scaled(setting.rule)
    traits = dict(zip(AA.traits, sp.symbols(TRAITS), strict=True))
    alpha, dominance = sp.symbols("alpha dominance")
    x, q, mean_fitness = sp.symbols("x_AA x_Aa"), sp.symbols("q_AA q_Aa"), sp.Symbol("wbar")
    weights = [x[0] * (1 + S * alpha), x[1] * (1 + S * alpha * dominance)]
    total = sp.factor_terms(sp.expand(weights[0] + weights[1] - x[0] - x[1])) + 1

    def probabilities(frequencies: Sequence[sp.Expr], strength: sp.Expr) -> list[sp.Expr]:
        meanings = traits | {frequency(AA): frequencies[0], frequency(Aa): frequencies[1], STRENGTH: strength}
        return [probability.args[0].xreplace(meanings) for probability in rule.rates[:-1]]

    in_one_step, in_two = probabilities(x, S), probabilities([weight / total for weight in weights], sp.S.Zero)
    there = " in that deme" if outline.has_demes else ""
    yield f"Let $x_{{AA}}$ and $x_{{Aa}}$ be the frequencies of the genotypes $AA$ and $Aa${there}."
    if all(simplified(one - two) == 0 for one, two in zip(in_one_step, in_two, strict=True)):
        yield (
            "With the mean fitness ",
            inline("wbar", total, outline.tex(mean_fitness)),
            ", their frequencies among the parents are",
        )
        yield Row(outline.definition(name, w / mean_fitness) for name, w in zip(q, weights, strict=True))
        in_one_step = [_by_mating_system(probability) for probability in probabilities(q, sp.S.Zero)]
    yield f"{_without_mutation(setting)} probabilities of these genotypes for the offspring are"
    pairs = zip(outline.model.types.local_names, in_one_step, strict=True)
    yield [Equation(f"offspring-{genotype}", f"P_{{{genotype}}}", p) for genotype, p in pairs]


def _by_mating_system(probability: sp.Expr) -> sp.Expr:
    """Return a probability with a term each for cloning, selfing and outcrossing, as far as it is linear in them."""

    def split(mixture: sp.Expr, rate: sp.Symbol) -> sp.Expr:
        if not mixture.has(rate) or mixture.diff(rate, 2) != 0:
            return mixture
        return rate * mixture.xreplace({rate: 1}) + (1 - rate) * split(mixture.xreplace({rate: 0}), selfing)

    selfing, cloning = sp.symbols("selfing cloning")
    return split(probability, cloning if probability.has(cloning) else selfing)
