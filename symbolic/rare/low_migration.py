"""Q in the low-migration limit. Every deme is then all A or all B, and changes when a migrant fixes in it.

Let a deme of class a change from B to A, by migrants from one deme of class b, at the rate up[a, b], and from A to B
at the rate down[a, b]. The product of g_a over the demes that are A has no mean change if, for each pair,

    up[a, b] (g_a - 1) + down[b, a] (1/g_b - 1) = 0

One class has such a g, and so have two classes that exchange migrants only with each other, as the hub's
do. A mutant must first fix in its own deme, with the probability rho, and so Q = rho_a (1 - g_a)/(1 - the product
over all demes). Compare Marrec, Lamberti and Bitbol (2021).
"""

from typing import NamedTuple

import sympy as sp

from ...model import entries
from ...model.description import Description
from ...model.errors import SkerryError
from ...model.expressions import FREQUENCY
from ...model.parts.rules import SAME, SIZE, STRENGTH, Mean, Rule, Slot
from ..algebra.naming import Names
from ..algebra.simplify import simplified
from ..expansion.kramers_moyal import in_s

Rates = dict[tuple[int, int], sp.Expr]


class LowMigrationFormula(NamedTuple):
    """The `Q` of one mutant in a deme of each class, in terms of `definitions` that each use only earlier ones."""

    Q: list[sp.Expr]
    definitions: dict[sp.Symbol, sp.Expr]


class _IsolatedDeme(NamedTuple):
    """A deme without migrants, of this size and with this selection coefficient."""

    size: sp.Expr
    alpha: sp.Expr

    def substitutions(self, slot: Slot, count: sp.Expr) -> dict[sp.Symbol, sp.Expr]:
        alpha = self.alpha.xreplace({FREQUENCY: count / self.size})
        return {slot.count: count, slot.rest: self.size - count, slot.size: self.size, slot.traits[0]: alpha}


def fixation_probabilities(model: Description, names: Names) -> LowMigrationFormula:
    """Return the fixation probabilities as migration vanishes, or raise if they have no closed form."""
    types = model.types
    if model.setting is None or types.local_names or types.mutant_size != 1:
        raise _no_form("it is for one haploid mutant, under a life cycle")
    model.require_fixation()
    counts, (placement,) = types.demes(entries.exact).tolist(), model.placements
    demes = list(map(_IsolatedDeme, entries.exact(types.beta) * model.N, entries.exact(types.traits[0])))
    links = _links(model)
    if sorted(links) not in ([], [(0, 0)], [(0, 1), (1, 0)]):
        raise _no_form("it is for one class of demes, or two that exchange migrants only with each other")

    definitions: dict[sp.Symbol, sp.Expr] = {}

    def named(stem: str, node: int, value: sp.Expr) -> sp.Symbol:
        symbol = names.fresh(stem if len(demes) == 1 else f"{stem}{node + 1}")
        definitions[symbol] = _in_parameters(value, model)
        return symbol

    indices = names.fresh("n"), names.fresh("k")
    isolated = [_fixation_in_isolation(placement.rule, deme, *indices) for deme in demes]
    rho = [named("rho", a, of_A) for a, (of_A, _) in enumerate(isolated)]
    if not links:
        return LowMigrationFormula(rho, definitions)
    odds = [named("eta", a, ratio) for a, (_, ratio) in enumerate(isolated)]
    large = sp.Tuple(*counts).free_symbols
    up, down = Rates(), Rates()
    for (a, b), weight in links.items():
        of_A, of_B = (_arrivals(placement.rule, demes[a], demes[b], step) for step in (1, -1))
        up[a, b], down[a, b] = weight * of_A * rho[a], weight * of_B * rho[a] * odds[a]
    if counts == [1, 1]:  # the first takeover of a deme ends it
        firsts = (_in_parameters(up[1 - a, a] / (up[1 - a, a] + down[a, 1 - a]), model) for a in (0, 1))
        return LowMigrationFormula([rho[a] * simplified(first, large) for a, first in enumerate(firsts)], definitions)
    if _is_balanced(up, down, definitions, model):
        w = [sp.S.One] if len(demes) == 1 else [down[1, 0], up[0, 1]]
        total = sp.Add(*(count * own for count, own in zip(counts, w, strict=True)))
        fractions = (simplified(_in_parameters(own / total, model), large) for own in w)
        return LowMigrationFormula(
            [probability * fraction for probability, fraction in zip(rho, fractions, strict=True)], definitions
        )
    g = [named("xi", a, simplified(value, large)) for a, value in enumerate(_martingale(up, down, len(demes)))]
    everywhere = sp.Mul(*map(sp.Pow, g, counts))
    return LowMigrationFormula(
        [probability * (1 - own) / (1 - everywhere) for probability, own in zip(rho, g, strict=True)], definitions
    )


def _in_parameters(value: sp.Expr, model: Description) -> sp.Expr:
    return value.xreplace({STRENGTH: model.s, SIZE: model.N})


def _is_balanced(up: Rates, down: Rates, definitions: dict[sp.Symbol, sp.Expr], model: Description) -> bool:
    """Return whether g = 1 is the only root.

    A sum of weights w then has no mean change: up[a, b] w_a = down[b, a] w_b.
    """
    ratio = _in_parameters(sp.Mul(*down.values()) / sp.Mul(*up.values()), model).xreplace(definitions)
    return not ratio.has(sp.Product) and bool(sp.powsimp(sp.factor_terms(ratio)) == 1)


def _no_form(cause: str) -> SkerryError:
    return SkerryError(f"Q under rare migration has no closed form here, as {cause}; predict with the auto method")


def _links(model: Description) -> dict[tuple[int, int], sp.Expr]:
    """Return the weight of the migrants to one deme of class a from one of class b, up to a common factor."""
    (placement,), counts = model.placements, model.types.demes(entries.exact)
    assert placement.links
    to, source, weights, _ = placement.links.where(~placement.links.home)
    if placement.sources:
        weights = weights * placement.weight[to]
    return {(a, b): weight / counts[b] for a, b, weight in zip(to.tolist(), source.tolist(), weights, strict=True)}


def _rate(rule: Rule, step: int) -> sp.Expr:
    """Return the rate of a gain or a loss of an A; in generations, the probability that an offspring is A, or B."""
    jump = int(step > 0) if rule.draws else step
    return sp.Add(*(transition.rate for transition in rule.transitions if transition.jump[0] == jump))


def _far_end(rule: Rule) -> Slot:
    return (rule.source or rule.slots)[-1]


def _fixation_in_isolation(rule: Rule, deme: _IsolatedDeme, n: sp.Symbol, k: sp.Symbol) -> tuple[sp.Expr, sp.Expr]:
    """Return the probability that one A fixes in an isolated deme, and the ratio of that of one B to it.

    With r(n) for the rate of a loss over that of a gain, the first is 1 over the sum of the products r(1)...r(k), and
    the second is the last product. In generations, r is exp(-2M/V) at first order in s, for the mean M and the variance
    V of the change.
    """
    substitutions = deme.substitutions(rule.slots[0], n) | deme.substitutions(_far_end(rule), n) | {SAME: sp.S.One}
    gain, loss = (_rate(rule, step).replace(Mean, sp.Id).xreplace(substitutions) for step in (1, -1))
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


def _arrivals(rule: Rule, deme: _IsolatedDeme, source: _IsolatedDeme, step: int) -> sp.Expr:
    """Return the rate at which a deme of residents gains a carrier from a deme of carriers, over the link's weight."""
    none, every = (sp.S.Zero, source.size) if step > 0 else (deme.size, sp.S.Zero)
    far, fraction = _far_end(rule), sp.Dummy()
    from_away, from_home = (
        source.substitutions(far, every) | {SAME: sp.S.Zero},
        deme.substitutions(far, none) | {SAME: sp.S.One},
    )

    def mixed(term: sp.Expr) -> sp.Expr:
        return (1 - fraction) * term.xreplace(from_home) + fraction * term.xreplace(from_away)

    rate = _rate(rule, step)
    rate = rate.replace(Mean, mixed) if rule.source else mixed(rate)
    return sp.factor(rate.xreplace(deme.substitutions(rule.slots[0], none)).diff(fraction).subs(fraction, 0))


def _martingale(up: Rates, down: Rates, classes: int) -> list[sp.Expr]:
    """Return the g other than 1 that solves the equation at the top of this file, multiplied by g_b."""
    g = sp.symbols(f"g:{classes}", cls=sp.Dummy)
    ups, downs = {pair: sp.Dummy() for pair in up}, {pair: sp.Dummy() for pair in up}
    equations = [ups[a, b] * (g[a] - 1) * g[b] + downs[b, a] * (1 - g[b]) for a, b in up]
    (solution,) = (each for each in sp.solve(equations, g, dict=True) if sp.cancel(each[g[0]]) not in (0, 1))
    rates = {ups[pair]: up[pair] for pair in up} | {downs[pair]: down[pair] for pair in up}
    return [solution[symbol].xreplace(rates) for symbol in g]
