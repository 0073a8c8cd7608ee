"""A model's results in the terms of population genetics: an effective size, selection and dominance.

In a generation z gains s_e z(1 - z) on average, with the genetic drift of an ideal population of the size Ne. So

    Phi' = Ne s_e        in a Moran model
    Phi' = 2 Ne s_e      among Wright-Fisher haploids
    Phi' = 4 Ne s_e (h_e + (1 - 2 h_e) z)        among diploids, where s_e is the advantage of a homozygote

Where the rates show no generation, a unit of time stands for one, and Wright-Fisher haploids are the ideal. All results
are in short form, and Ne and s_e may depend on z.
"""

from typing import NamedTuple

import sympy as sp

from ..algebra.signs import sign
from ..algebra.simplify import as_one_fraction, by_orders, shortened, size
from ..expansion.kramers_moyal import Z
from ..fixation import closed_forms, partial_fractions
from ..fixation.short_forms import BackwardEquations
from . import ranges
from .slow_diffusion import SlowDiffusion


class Effective(NamedTuple):
    """The effective size, selection and dominance of a model.

    `factor` is the 1, 2 or 4 in Phi'. Without a `dominance`, the drift coefficient is `selection` times z(1 - z).
    """

    Ne: sp.Expr
    selection: sp.Expr
    dominance: sp.Expr | None
    factor: int

    @property
    def parameters(self) -> dict[str, sp.Expr]:
        """The three parameters by name, without the dominance if there is none."""
        named = {"Ne": self.Ne, "selection": self.selection}
        return named if self.dominance is None else named | {"dominance": self.dominance}

    @property
    def slope(self) -> sp.Expr:
        """Phi', the ratio 2M/V of the mean M and the variance V of the change in z."""
        shape = 1 if self.dominance is None else self.dominance + (1 - 2 * self.dominance) * Z
        return self.factor * self.Ne * self.selection * shape


def _selection_at(slow: SlowDiffusion, k: int) -> sp.Expr:
    """Return the term in s**k of the drift coefficient without mutation, over z(1 - z)."""
    if k == 1:
        return slow.model.s * slow.coefficients["a1"]
    return slow.model.s**k * slow.selection_at(k) if k <= slow.order else sp.S.Zero


def leading_order(slow: SlowDiffusion) -> int:
    """Return the lowest order in s at which selection acts: 1, or 2 where it cancels between the demes."""
    return 2 if slow.coefficients["a1"] == 0 and _selection_at(slow, 2) != 0 else 1


def sign_of_k2(slow: SlowDiffusion) -> int | None:
    """Return the sign of k2, which decides between erfi and erfc, if the parameters' ranges settle it."""
    _, k2 = closed_forms.compact(slow.model.s, *(slow.coefficients[name] for name in ("a1", "a2", "a3")))
    return sign(k2, ranges.of(slow.model))


def size_and_unit(slow: SlowDiffusion, b1: sp.Expr) -> tuple[sp.Expr, sp.Expr]:
    """Return Ne, and the length of a generation in the drift term's unit of time."""
    model, generation = slow.model, slow.generation.length
    if generation is None:
        return model.N * model.clock.drift_time / (2 * b1), 1 / model.clock.drift_time
    return slow.effective_size(b1), slow.shortened(generation / model.clock.drift_time)


def effective(slow: SlowDiffusion, order: int, with_dominance: bool = True) -> Effective:
    """Return the effective parameters of a reduced diffusion, up to s**order."""
    model, large = slow.model, slow.work.large
    is_moran = slow.generation.length is not None and not model.clock.is_discrete
    factor = 1 if is_moran else 2 * model.types.ploidy
    Ne, unit = size_and_unit(slow, slow.coefficients["b1"])
    gain = sp.Add(*(unit * _selection_at(slow, k) for k in range(order + 1)))
    Ne, p = shortened(Ne, large), coefficients_in_z(gain)
    if Ne.is_Add:
        Ne = as_one_fraction(Ne, large)
    if with_dominance and factor == 4 and p is not None and 0 < len(p) <= 2:
        at_zero, at_one = p[0], sp.Add(*p)
        advantage = shortened(at_zero + at_one, large)
        if advantage != 0:
            return Effective(Ne, advantage, shortened(at_zero / advantage, large), factor)
    return Effective(Ne, by_orders(gain, model.s, large), None, factor)


def coefficients_in_z(expr: sp.Expr) -> list[sp.Expr] | None:
    """Return a polynomial's coefficients from the lowest power on, unexpanded; None for any other function."""
    if not expr.is_polynomial(Z):
        return None
    coefficients = []
    while expr != 0:
        coefficients.append(expr.xreplace({Z: sp.S.Zero}))
        expr = expr.diff(Z) / len(coefficients)
    return coefficients


def of_slope(slope: sp.Expr, b: sp.Expr = sp.S.One) -> BackwardEquations:
    """Return the diffusion with this Phi'. Q does not depend on b."""
    p = None if b.has(Z) else coefficients_in_z(slope)
    return BackwardEquations(sp.S.One, slope if p is None else tuple(p), b)


def diffusion(slow: SlowDiffusion, order: int) -> BackwardEquations | None:
    """Return the diffusion up to s**order, or None if it holds sizes that change with z and have no closed form."""
    if slow.manifold.sizes_change:
        return None
    N, b1 = slow.for_time_formulas(slow.coefficients["b1"])
    orders = [_selection_at(slow, k) for k in range(order + 1)]
    if b1.has(Z) or not all(part.is_polynomial(Z) for part in orders):
        return BackwardEquations(N / b1, sp.Add(*orders), b1 / N**2)
    return BackwardEquations.polynomial(N, b1, *(coefficients_in_z(sp.Add(*orders)) or ()))


class WeakSelectionSeries(NamedTuple):
    """The neutral Q, and the term that is linear in the selection, as functions of z."""

    neutral: sp.Expr
    linear: sp.Expr


def weak_selection(neutral_slope: sp.Expr, slope: sp.Expr) -> WeakSelectionSeries | None:
    """Expand Q for Phi' equal to `neutral_slope` plus a small `slope`. Return None without a closed form."""
    Q0, Phi1 = partial_fractions.probability(neutral_slope, Z), partial_fractions.potential(slope, Z)
    if Q0 is None or Phi1 is None or isinstance(Q0, sp.Piecewise):
        return None
    parts = partial_fractions.fractions(Phi1 * Q0.diff(Z), Z)
    if parts is None:
        return None
    linear = first_change(Q0, *(parts.primitive(end) - parts.primitive(sp.S.Zero) for end in (Z, sp.S.One)))
    return WeakSelectionSeries(Q0, min(shortened(linear), sp.factor_terms(linear), key=size))


def first_change(Q0: sp.Expr, to_z: sp.Expr, to_one: sp.Expr) -> sp.Expr:
    """Return the change in Q when Phi gains a small Phi1, from the integrals of Phi1 dQ0 from 0 to z and to 1.

    Q is the integral of exp(-Phi1) dQ0 to z, over that to 1, and exp(-Phi1) is 1 - Phi1 to this order.
    """
    return Q0 * to_one - to_z
