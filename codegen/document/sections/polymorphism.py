"""The sections on lasting polymorphism: by migration-selection balance, or by mutation."""

from collections.abc import Iterator
from itertools import combinations

import sympy as sp

from ....model import entries
from ....model.errors import SkerryError
from ....symbolic.algebra.signs import sign
from ....symbolic.expansion.kramers_moyal import Z
from ....symbolic.fixation import closed_forms
from ....symbolic.reduction import effective_parameters
from ....symbolic.reduction.effective_parameters import Effective
from ..outline import Equation, Item, N, Outline, Row, S, heading, inline
from .fixation import BBAR, coefficients, k1_and_k2, potential

_MAX_EQUILIBRIUM = 12  # symbols in a result that is given in the model's parameters
_MAX_MUTATION_RATES = 70  # symbols in the two together, in the box of results


def balance(outline: Outline) -> Iterator[Item]:
    """Yield the section on the zero z* = k1/(s k2) of the drift term, if there can be one."""
    if not _may_balance(outline):
        return
    s = coefficients(outline)["s"]
    in_names, in_values = (closed_forms.balance(s, *k) for k in (outline.symbols("k1", "k2"), k1_and_k2(outline)))
    if in_values.exists == sp.false:
        return
    location, slope = (outline.shortened(value) for value in (in_values.location, in_values.eigenvalue))
    if outline.length(location) > _MAX_EQUILIBRIUM or location.has(outline.symbol("a3")):
        location, slope = in_names.location, in_names.eigenvalue
    yield heading("Migration--selection balance")
    yield ("To second order, the drift term has a zero between 0 and 1 if ", inline("exists", in_names.exists), ".")
    yield "This equilibrium and the slope of the drift term there are"
    yield [Equation("equilibrium", "z^*", location), Equation("slope", r"\bar{A}'(z^*)", slope)]
    direction = effective_parameters.sign_of_k2(outline.steps.slow)
    if direction:
        yield f"Whenever it exists, it is {'stable' if direction > 0 else 'unstable'}."
    else:
        yield ("It is stable if ", inline("stable", in_names.stable), ".")


def _may_balance(outline: Outline) -> bool:
    """Return whether selection pulls the demes apart, and may favour A in one and B in another."""
    slow = outline.steps.slow
    if (
        not slow.is_standard
        or slow.coefficients.get("a3", 0) == 0
        or slow.model.s == 0
        or effective_parameters.sign_of_k2(outline.steps.slow) == 0
    ):
        return False
    if slow.model.setting is None:
        return True
    alphas = set(entries.exact(slow.model.setting.network.alpha))
    return any(sign(one * other, outline.ranges) not in (0, 1) for one, other in combinations(alphas, 2))


# Mutation


def _mutates_both_ways(outline: Outline) -> bool:
    """Return whether each allele mutates to the other, as a stationary density needs."""
    try:
        outline.steps.slow.require_mutation()
    except SkerryError:
        return False
    return True


def stationarity(outline: Outline) -> Iterator[Item]:
    if not _mutates_both_ways(outline):
        return
    to_A, to_B = outline.steps.slow.mutation
    yield heading("Stationary density")
    yield r"The drift term at $z = 0$ is $\bar\mu^+$, and that at $z = 1$ is $-\bar\mu^-$, where"
    yield [Equation("to-A", r"\bar\mu^+", to_A), Equation("to-B", r"\bar\mu^-", to_B)]
    yield "The stationary density has no flux, so"
    yield [Equation("density", "p(z)", _stationary_shape(outline), relation=r"\propto")]


def _stationary_shape(outline: Outline) -> sp.Expr:
    """Return exp(Phi)/Bbar. Mutation makes Phi diverge at both ends, so its integral runs from z = 1/2."""
    if outline.b1_varies:
        return sp.exp(potential(outline, lower=sp.S.Half)) / BBAR(Z)
    slow = outline.steps.slow
    a1, a2, a3, b1, to_A, to_B = outline.symbols("a1", "a2", "a3", "b1", "nubar", "mubar")
    # Coefficients that depend on z must be written out to be integrated, and so must another order than theirs.
    in_coefficients = slow.has_constant_coefficients and slow.order == 2
    selection = closed_forms.selection(Z, S, a1, a2, a3) if in_coefficients else slow.selection
    return closed_forms.stationary_shape(N, b1, selection + slow.selection_at(0), to_A, to_B)


def wright_distribution(outline: Outline, names: Effective) -> Iterator[Item]:
    """Yield the stationary density in the symbols for the effective parameters, for the box of results."""
    if not _mutates_both_ways(outline):
        yield "Mutation acts in one direction only, so the allele that it produces takes over in the end."
        return
    slow = outline.steps.slow
    _, unit = effective_parameters.size_and_unit(slow, sp.S.One)
    rates = [outline.shortened(unit * rate) for rate in slow.mutation]
    if outline.b1_varies or outline.length(*rates) > _MAX_MUTATION_RATES:
        yield "Mutation brings a lost allele back, and $z$ settles to the stationary density that is derived below."
        return
    up, down = outline.symbols("mu_up", "mu_down")
    scale = names.factor * names.Ne
    yield "With the effective rates of mutation per generation, to $A$ and from it,"
    yield Row(outline.definition(name, x, "result-") for name, x in zip((up, down), rates, strict=True))
    yield "its stationary density is"
    shape = closed_forms.stationary_shape(scale, sp.S.One, names.slope / scale, up, down)
    yield [Equation("result-density", "p(z)", shape, relation=r"\propto")]
