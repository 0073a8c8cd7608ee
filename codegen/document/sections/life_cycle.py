"""The section on a life cycle: its transition rates, or the draws that make a generation."""

from collections.abc import Iterator, Sequence

import sympy as sp

from ....model import entries
from ....model.generations import Generations
from ....model.life_cycle import Cycle, Setting
from ....model.parts.network import TRAITS
from ....model.parts.rules import STRENGTH
from ....symbolic.algebra.tidy import tidied
from ....symbolic.expansion import index_form
from ....symbolic.expansion.frequencies import frequency, scaled
from ...latex import tex_text
from ..outline import MAX_SHOWN, Equation, Heading, Item, Outline, Row, inline

_S, _I = sp.symbols("s i")


def life_cycle(outline: Outline, setting: Setting) -> Iterator[Item]:
    if isinstance(setting.cycle, Generations):
        return _generations(outline, setting, setting.cycle)
    return _transition_rates(outline, setting, setting.cycle)


def _rates(outline: Outline, setting: Setting) -> list[sp.Expr]:
    """Of a gain and of a loss. A single deme needs no indices."""
    rates = index_form.general_rates(setting)
    if outline.model.D != 1:
        return rates
    return [index_form.in_one_deme(rate, entries.exact(setting.network.beta)[0], sp.Symbol("alpha")) for rate in rates]


def _without_mutation(setting: Setting) -> str:
    return "Apart from mutation, the" if setting.network.mutation else "The"


def _transition_rates(outline: Outline, setting: Setting, cycle: Cycle) -> Iterator[Item]:
    gain, loss = _rates(outline, setting)
    n = "n" if outline.model.D == 1 else "n_i"
    yield Heading("Transition rates")
    yield tex_text.text(cycle.story)
    yield f"{_without_mutation(setting)} rates at which ${n}$ rises and falls by one are"
    yield [
        Equation("gain", rf"\mathcal{{T}}({n} + 1 \mid {n})", gain),
        Equation("loss", rf"\mathcal{{T}}({n} - 1 \mid {n})", loss),
    ]


def _generations(outline: Outline, setting: Setting, cycle: Generations) -> Iterator[Item]:
    ploidy = outline.model.types.ploidy
    yield Heading("Generations")
    if len(setting.network) <= MAX_SHOWN and outline.model.D != 1:
        yield "The backward migration matrix is"
        yield [Equation("M", "M", _parents(outline, setting))]
    source = "" if outline.model.D == 1 else ", and comes from a single deme"
    yield f"Each offspring is drawn independently{source}. {tex_text.text(cycle.stories[ploidy - 1])}"
    if ploidy == 2:
        yield from _genotypes(outline, setting)
        return
    chance, _ = _rates(outline, setting)
    if outline.model.D == 1:
        yield f"{_without_mutation(setting)} probability that it is an $A$ is"
        yield [Equation("offspring", "P", chance / entries.exact(setting.network.beta)[0])]
    else:
        yield f"{_without_mutation(setting)} probability that an offspring in deme $i$ is an $A$ is"
        yield [Equation("offspring", "P_i", chance / sp.IndexedBase("beta")[_I])]


def _parents(outline: Outline, setting: Setting) -> sp.Basic:
    """M between single demes. The network holds the chance to come from a class, which its demes share evenly."""
    network = setting.network
    counts = network.types.demes(entries.exact)
    at_home, away = {}, {}
    for to, source, share, home in zip(*(column.tolist() for column in network.parents(entries.exact)), strict=True):
        if home:
            at_home[to] = tidied(share, outline.model.D.free_symbols)
        else:
            sources = 2 * len(network.torus) if network.torus else counts[source] - int(to == source)
            away[to, source] = tidied(share / sources, outline.model.D.free_symbols)
    return outline.in_blocks(lambda a: at_home.get(a, sp.S.Zero), lambda a, b: away.get((a, b), sp.S.Zero))


def _genotypes(outline: Outline, setting: Setting) -> Iterator[Item]:
    """In two steps: selection gives the shares q of the genotypes among the parents, and mating the offspring's."""
    (AA, Aa), rule = setting.rule.source, scaled(setting.rule)
    traits = dict(zip(AA.traits, sp.symbols(TRAITS), strict=True))
    alpha, dominance = sp.symbols("alpha dominance")
    x, q, mean_fitness = sp.symbols("x_AA x_Aa"), sp.symbols("q_AA q_Aa"), sp.Symbol("wbar")
    weights = [x[0] * (1 + _S * alpha), x[1] * (1 + _S * alpha * dominance)]
    total = sp.factor_terms(sp.expand(weights[0] + weights[1] - x[0] - x[1])) + 1

    def chances(shares: Sequence[sp.Expr], strength: sp.Expr) -> list[sp.Expr]:
        meanings = traits | {frequency(AA): shares[0], frequency(Aa): shares[1], STRENGTH: strength}
        return [chance.args[0].xreplace(meanings) for chance in rule.rates[:-1]]

    in_one_step, in_two = chances(x, _S), chances([weight / total for weight in weights], sp.S.Zero)
    there = "" if outline.model.D == 1 else " in that deme"
    yield f"Let $x_{{AA}}$ and $x_{{Aa}}$ be the frequencies of the genotypes $AA$ and $Aa${there}."
    if all(tidied(one - two) == 0 for one, two in zip(in_one_step, in_two, strict=True)):
        yield (
            "With the mean fitness ",
            inline("wbar", total, outline.tex(mean_fitness)),
            ", their frequencies among the parents are",
        )
        yield Row(Equation(name.name, outline.tex(name), w / mean_fitness) for name, w in zip(q, weights, strict=True))
        in_one_step = [_by_mating_system(chance) for chance in chances(q, sp.S.Zero)]
    yield f"{_without_mutation(setting)} probabilities of these genotypes for the offspring are"
    pairs = zip(outline.model.types.local_names, in_one_step, strict=True)
    yield [Equation(f"offspring-{kind}", f"P_{{{kind}}}", p) for kind, p in pairs]


def _by_mating_system(chance: sp.Expr) -> sp.Expr:
    """With a term for cloning, one for selfing and one for outcrossing, as far as it is linear in their rates."""

    def split(mixture: sp.Expr, rate: sp.Symbol) -> sp.Expr:
        if not mixture.has(rate) or mixture.diff(rate, 2) != 0:
            return mixture
        return rate * mixture.xreplace({rate: 1}) + (1 - rate) * split(mixture.xreplace({rate: 0}), selfing)

    selfing, cloning = sp.symbols("selfing cloning")
    return split(chance, cloning if chance.has(cloning) else selfing)
