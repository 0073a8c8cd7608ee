"""Q as migration vanishes. Every deme is then all A or all B, and flips when a migrant fixes in it.

Let a deme of class a that is B flip to A, by migrants from one deme of class b, at the rate up[a, b], and one that is
A flip back at the rate down[a, b]. The product of g_a over the demes that are A has no mean change if, for each pair,

    up[a, b] (g_a - 1) + down[b, a] (1/g_b - 1) = 0

One class has such a g, and so have two classes that exchange migrants only with each other, as the hub's
do. A mutant must first fix in its own deme, with the chance rho, and so Q = rho_a (1 - g_a)/(1 - the product over all
demes). Compare Marrec, Lamberti and Bitbol (2021).
"""

from typing import NamedTuple

import sympy as sp

from ...model import entries
from ...model.description import Description
from ...model.errors import SkerryError
from ...model.expressions import FREQUENCY
from ...model.parts.rules import SAME, SIZE, STRENGTH, Mean, Rule, Slot
from ..algebra.naming import Names
from ..algebra.tidy import tidied
from ..expansion.kramers_moyal import in_s

Rates = dict[tuple[int, int], sp.Expr]


class Flips(NamedTuple):
    """`Q` is that of one mutant in a deme of each class. Each of the `definitions` is in terms of earlier ones."""

    Q: list[sp.Expr]
    definitions: dict[sp.Symbol, sp.Expr]


class _Deme(NamedTuple):
    size: sp.Expr
    alpha: sp.Expr

    def meanings(self, slot: Slot, count: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
        alpha = self.alpha.xreplace({FREQUENCY: count / self.size})
        return {slot.count: count, slot.rest: self.size - count, slot.size: self.size, slot.traits[0]: alpha}


def flips(model: Description, names: Names) -> Flips:
    types = model.types
    if model.setting is None or types.local_names or types.mutant_size != 1:
        raise _no_form("it is for one haploid mutant, under a life cycle")
    model.require_fixation()
    counts, (placement,) = types.demes(entries.exact).tolist(), model.placements
    demes = list(map(_Deme, entries.exact(types.beta) * model.N, entries.exact(types.traits[0])))
    links = _links(model)
    if sorted(links) not in ([], [(0, 0)], [(0, 1), (1, 0)]):
        raise _no_form("it is for one class of demes, or two that exchange migrants only with each other")

    definitions: dict[sp.Symbol, sp.Expr] = {}

    def named(stem: str, node: int, value: sp.Expr) -> sp.Symbol:
        symbol = names.fresh(stem if len(demes) == 1 else f"{stem}{node + 1}")
        definitions[symbol] = _valued(value, model)
        return symbol

    indices = names.fresh("n"), names.fresh("k")
    alone = [_fixation_alone(placement.rule, deme, *indices) for deme in demes]
    rho = [named("rho", a, of_A) for a, (of_A, _) in enumerate(alone)]
    if not links:
        return Flips(rho, definitions)
    odds = [named("eta", a, ratio) for a, (_, ratio) in enumerate(alone)]
    large = sp.Tuple(*counts).free_symbols
    up, down = Rates(), Rates()
    for (a, b), weight in links.items():
        of_A, of_B = (_arrivals(placement.rule, demes[a], demes[b], step) for step in (1, -1))
        up[a, b], down[a, b] = weight * of_A * rho[a], weight * of_B * rho[a] * odds[a]
    if counts == [1, 1]:  # the first flip ends it
        firsts = (_valued(up[1 - a, a] / (up[1 - a, a] + down[a, 1 - a]), model) for a in (0, 1))
        return Flips([rho[a] * tidied(first, large) for a, first in enumerate(firsts)], definitions)
    if _is_balanced(up, down, definitions, model):
        w = [sp.S.One] if len(demes) == 1 else [down[1, 0], up[0, 1]]
        total = sp.Add(*(count * own for count, own in zip(counts, w, strict=True)))
        shares = (tidied(_valued(own / total, model), large) for own in w)
        return Flips([chance * share for chance, share in zip(rho, shares, strict=True)], definitions)
    g = [named("xi", a, tidied(value, large)) for a, value in enumerate(_martingale(up, down, len(demes)))]
    everywhere = sp.Mul(*map(sp.Pow, g, counts))
    return Flips([chance * (1 - own) / (1 - everywhere) for chance, own in zip(rho, g, strict=True)], definitions)


def _valued(value: sp.Expr, model: Description) -> sp.Expr:
    return value.xreplace({STRENGTH: model.s, SIZE: model.N})


def _is_balanced(up: Rates, down: Rates, definitions: dict[sp.Symbol, sp.Expr], model: Description) -> bool:
    """Whether g = 1 is the only root. A sum of weights w then has no mean change: up[a, b] w_a = down[b, a] w_b."""
    ratio = _valued(sp.Mul(*down.values()) / sp.Mul(*up.values()), model).xreplace(definitions)
    return not ratio.has(sp.Product) and bool(sp.powsimp(sp.factor_terms(ratio)) == 1)


def _no_form(cause: str) -> SkerryError:
    return SkerryError(f"Q under rare migration has no closed form here, as {cause}; predict with the auto method")


def _links(model: Description) -> dict[tuple[int, int], sp.Expr]:
    """The weight of what reaches one deme of the first class from one of the second, up to a common factor."""
    (placement,), counts = model.placements, model.types.demes(entries.exact)
    assert placement.links
    to, source, weights, _ = placement.links.where(~placement.links.home)
    if placement.sources:
        weights = weights * placement.weight[to]
    return {(a, b): weight / counts[b] for a, b, weight in zip(to.tolist(), source.tolist(), weights, strict=True)}


def _rate(rule: Rule, step: int) -> sp.Expr:
    """Of a gain or a loss of an A. In generations, the chance of an offspring that is A, or B."""
    jump = int(step > 0) if rule.draws else step
    return sp.Add(*(transition.rate for transition in rule.transitions if transition.jump[0] == jump))


def _far_end(rule: Rule) -> Slot:
    return (rule.source or rule.slots)[-1]


def _fixation_alone(rule: Rule, deme: _Deme, n: sp.Symbol, k: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """The chance that one A fixes in a deme without migrants, and that of one B over it.

    With r(n) for the rate of a loss over that of a gain, the first is 1 over the sum of the products r(1)...r(k), and
    the second is the last product. In generations, r is exp(-2 drift/variance) at first order in s.
    """
    meanings = deme.meanings(rule.slots[0], n) | deme.meanings(_far_end(rule), n) | {SAME: sp.S.One}
    gain, loss = (_rate(rule, step).replace(Mean, sp.Id).xreplace(meanings) for step in (1, -1))
    ratio = sp.factor(loss / gain)
    if rule.draws:
        ratio = sp.exp(sp.factor(-2 * STRENGTH * in_s(gain, 1) / (in_s(gain, 0) * in_s(loss, 0))))

    def power(exponent: sp.Expr) -> sp.Expr:
        return sp.exp(ratio.args[0] * exponent) if isinstance(ratio, sp.exp) else (1 / ratio) ** -exponent

    if ratio == 1:
        return 1 / deme.size, sp.S.One
    if not ratio.has(n):
        return (1 - ratio) / (1 - power(deme.size)), power(deme.size - 1)
    products = sp.Sum(sp.Product(ratio, (n, 1, k)), (k, 1, deme.size - 1))
    return 1 / (1 + products), sp.Product(ratio, (n, 1, deme.size - 1))


def _arrivals(rule: Rule, deme: _Deme, source: _Deme, step: int) -> sp.Expr:
    """The rate at which a deme of residents gains a carrier from one that is all carriers, over the link's weight."""
    none, every = (sp.S.Zero, source.size) if step > 0 else (deme.size, sp.S.Zero)
    far, share = _far_end(rule), sp.Dummy()
    from_away, from_home = source.meanings(far, every) | {SAME: sp.S.Zero}, deme.meanings(far, none) | {SAME: sp.S.One}

    def mixed(term: sp.Expr) -> sp.Expr:
        return (1 - share) * term.xreplace(from_home) + share * term.xreplace(from_away)

    rate = _rate(rule, step)
    rate = rate.replace(Mean, mixed) if rule.source else mixed(rate)
    return sp.factor(rate.xreplace(deme.meanings(rule.slots[0], none)).diff(share).subs(share, 0))


def _martingale(up: Rates, down: Rates, classes: int) -> list[sp.Expr]:
    """The g other than 1, from the equation at the top of this file, times g_b."""
    g = sp.symbols(f"g:{classes}", cls=sp.Dummy)
    ups, downs = {pair: sp.Dummy() for pair in up}, {pair: sp.Dummy() for pair in up}
    equations = [ups[a, b] * (g[a] - 1) * g[b] + downs[b, a] * (1 - g[b]) for a, b in up]
    (solution,) = (each for each in sp.solve(equations, g, dict=True) if sp.cancel(each[g[0]]) not in (0, 1))
    rates = {ups[pair]: up[pair] for pair in up} | {downs[pair]: down[pair] for pair in up}
    return [solution[symbol].xreplace(rates) for symbol in g]
