"""The last step of a derivation: Q and the absorption times of its reduced diffusion, as SymPy functions."""

from collections.abc import Mapping
from types import MappingProxyType

import sympy as sp

from ...model.caching import cached_property
from ...model.errors import SkerryError
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.finite_size.refined import Correction, corrected
from ...symbolic.fixation import closed_forms
from ...symbolic.fixation.closed_forms import Z0, Balance
from ...symbolic.reduction import ranges
from ...symbolic.reduction.slow_diffusion import SlowDiffusion
from .as_latex import column
from .fixation import AbsorptionTime, FixationFunction, FixationProbability, TimeGivenFixation, TimeGivenLoss


class Solutions:
    """The solutions of the backward equations of a reduced diffusion, as functions of the initial frequency z0."""

    def __init__(self, slow: SlowDiffusion) -> None:
        self.slow, self.model = slow, slow.model

    @cached_property
    def _arguments(self) -> tuple[sp.Expr, ...]:
        slow = self.slow
        slow.require_absorption()
        if slow.polynomial is None:
            N, variance = slow.for_time_formulas(slow.diffusion)
            return Z0, N, sp.Lambda(Z, variance), sp.Lambda(Z, slow.drift)
        return Z0, *slow.for_time_formulas(slow.in_full["b1"]), *slow.polynomial

    @cached_property
    def _domain(self) -> ranges.Domain:
        return ranges.domain(self.slow)

    @cached_property
    def Q(self) -> FixationFunction:
        return FixationProbability(*self._arguments).with_domain(self._domain)

    @cached_property
    def T(self) -> FixationFunction:
        return AbsorptionTime(*self._arguments).with_domain(self._domain)

    @cached_property
    def T_fixation(self) -> FixationFunction:
        return TimeGivenFixation(*self._arguments).with_domain(self._domain)

    @cached_property
    def T_loss(self) -> FixationFunction:
        return TimeGivenLoss(*self._arguments).with_domain(self._domain)

    @cached_property
    def Q_mutant(self) -> sp.ImmutableMatrix:
        frequencies = self.slow.equation.for_each_deme(self.slow.z_of_mutants)
        return column([self.Q.xreplace({Z0: z0}) for z0 in frequencies])

    def _k1_and_k2(self) -> tuple[sp.Expr, sp.Expr]:
        self.model.require_fixation()
        if not self.slow.is_standard:
            raise SkerryError(
                "these forms need constant coefficients and no drift term of order 1/N, unlike this model's; "
                "use Q and T"
            )
        a1, a2, a3 = (self.slow.in_full.get(name, sp.S.Zero) for name in ("a1", "a2", "a3"))
        return closed_forms.compact(self.model.s, a1, a2, a3)

    @cached_property
    def closed_forms(self) -> Mapping[str, sp.Expr]:
        k1, k2 = self._k1_and_k2()
        a1, (N, b1) = self.slow.in_full["a1"], self.slow.for_time_formulas(self.slow.in_full["b1"])
        return MappingProxyType(closed_forms.closed_forms(N, self.model.s, a1, k1, k2, b1))

    @cached_property
    def balance(self) -> Balance:
        return closed_forms.balance(self.model.s, *self._k1_and_k2())


def refined_probability(correction: Correction) -> FixationFunction:
    """Return Q with the coefficients of `corrected`. Its z0 is the initial value of the refined coordinate."""
    return _with_corrected_coefficients(correction).with_domain(ranges.domain(correction.slow))


def _with_corrected_coefficients(correction: Correction) -> FixationFunction:
    slow = correction.slow
    N, s = slow.model.N, slow.model.s
    a1, a2, a3, b1 = (slow.in_full[name] for name in ("a1", "a2", "a3", "b1"))
    a2, a3 = corrected(a1, a2, a3, b1, correction.b2, correction.b3)
    if not a2.has(Z):
        k1, k2 = closed_forms.compact(s, a1, a2, a3)
        return FixationProbability(Z0, N, b1, s * k1, -(s**2) * k2)
    selection = closed_forms.selection(Z, s, a1, a2, a3)
    if selection.is_polynomial(Z):
        return FixationProbability(Z0, N, b1, *reversed(sp.Poly(selection, Z).all_coeffs()))
    return FixationProbability(Z0, N, sp.Lambda(Z, slow.diffusion), sp.Lambda(Z, Z * (1 - Z) * selection))
