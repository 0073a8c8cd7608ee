"""Transition rates as data: all that the derivations know about a model.

A *rule* is a small process on a few frequencies: jumps in individuals, and their rates. A *system*
places weighted copies of rules on the nodes of a network. The expansion is linear in the rates, so
it is done once per rule, however large the network.
"""

from dataclasses import dataclass
from functools import cache

import sympy as sp

from ..model import entries
from ..model.expressions import FREQUENCY
from ..model.model import Model
from ..model.network import Network
from ..model.process import Process, Transition

# Rules are written in these, so that a model's own N and s may have values, or occur in its entries.
SIZE, STRENGTH = sp.Dummy("N", positive=True), sp.Dummy("s")
SCALED_STRENGTH = sp.Dummy("s")  # s where it comes as s/N: it need not be small there, and is not expanded in
HERE, THERE, ALPHA, BETA = sp.symbols("x_i x_j alpha beta", cls=sp.Dummy)


@dataclass(frozen=True)
class Rule:
    """A `slow` rule is as weak as the noise, so it only adds to the reduced drift."""

    variables: tuple[sp.Symbol, ...]
    transitions: tuple[Transition, ...]
    slow: bool = False


@dataclass(frozen=True)
class Placement:
    """A rule acting on one deme of `nodes[0]`, with its rates multiplied by `weight`."""

    rule: Rule
    nodes: tuple[int, ...]
    weight: sp.Expr
    constants: tuple[tuple[sp.Symbol, sp.Expr], ...] = ()


@dataclass(frozen=True)
class System:
    """Node i stands for `counts[i]` demes of `beta[i] * N` individuals."""

    beta: tuple[sp.Expr, ...]
    counts: tuple[sp.Expr, ...]
    placements: tuple[Placement, ...]
    N: sp.Expr
    s: sp.Expr

    def __len__(self) -> int:
        return len(self.beta)

    def bound(self, expr: sp.Expr, placement: Placement) -> sp.Expr:
        """An expression of a rule, with the constants of one placement."""
        return _bound(expr, (*placement.constants, (SIZE, self.N), (SCALED_STRENGTH, self.s)))


@cache
def _bound(expr: sp.Expr, constants: tuple[tuple[sp.Symbol, sp.Expr], ...]) -> sp.Expr:
    return expr.xreplace(dict(constants))


def moran(
    n_i: sp.Expr, size_i: sp.Expr, n_j: sp.Expr, size_j: sp.Expr, fitness: sp.Expr, same: sp.Expr | int
) -> tuple[sp.Expr, sp.Expr]:
    """The chances that an offspring from deme j adds an A to deme i, and that it removes one.

    The parent is drawn by fitness. The offspring replaces anyone but its parent; `same` is 1 if i is j.
    """
    total = fitness * n_j + size_j - n_j
    gain = (size_i - n_i) / (size_i - same) * fitness * n_j / total
    loss = n_i / (size_i - same) * (size_j - n_j) / total
    return gain, loss


@cache
def birth_rule(home: bool, alpha: sp.Expr = ALPHA) -> Rule:
    """A birth and the death that it causes, within one deme or between two."""
    size, parent = BETA * SIZE, HERE if home else THERE
    rates = moran(size * HERE, size, parent, sp.S.One, 1 + STRENGTH * ALPHA, int(home))
    gain, loss = (sp.factor(rate).xreplace({ALPHA: alpha.xreplace({FREQUENCY: parent})}) for rate in rates)
    if home:
        return Rule((HERE,), (((1,), gain), ((-1,), loss)))
    return Rule((HERE, THERE), (((1, 0), gain), ((-1, 0), loss)))


MUTATION_RULES = (Rule((HERE,), (((1,), 1 - HERE),), slow=True), Rule((HERE,), (((-1,), HERE),), slow=True))


def system(model: Model | Process) -> System:
    """The rates of a model, on its classes of demes."""
    return _of_process(model) if isinstance(model, Process) else of_network(model._network, model.N, model.s)


def of_network(network: Network, N: sp.Expr, s: sp.Expr) -> System:
    beta, alpha = entries.exact(network.beta), entries.exact(network.alpha)
    counts, flows = network.multiplicity(entries.exact), network.flows(entries.exact)
    placements = []
    for i, j, rate, home in zip(*(column.tolist() for column in flows), strict=True):
        rule = birth_rule(home, alpha[j] if alpha[j].has(FREQUENCY) else ALPHA)
        constants = ((ALPHA, alpha[j]), (BETA, beta[j]))
        placements.append(Placement(rule, (i,) if home else (i, j), rate, constants[: 1 + home]))
    total = sp.Add(*(beta * counts))
    for rule, rates in zip(MUTATION_RULES, network.mutation or (), strict=False):
        # A generation is N * total births, and the deme holds N * beta individuals.
        placements += [
            Placement(rule, (i,), rate * beta[i] / total) for i, rate in enumerate(entries.exact(rates)) if rate != 0
        ]
    return System(tuple(beta), tuple(counts), tuple(placements), N, s)


def _of_process(process: Process) -> System:
    x = tuple(sp.Dummy("x") for _ in process.names)
    counts = {name: beta * SIZE * f for name, beta, f in zip(process.names, process._beta, x, strict=True)}
    rule = Rule(x, process._rates({**counts, "N": SIZE, "s": STRENGTH}))
    placement = Placement(rule, tuple(range(len(x))), sp.S.One)
    return System(process._beta, (sp.S.One,) * len(x), (placement,), process.N, process.s)
