"""The reduced diffusion of reactions or of diploids with values: by numbers alone where those will do.

The exact derivation serves for digits, for orders above the second, for a family with too many demes to list, and where
the diffusion is too steep for a series in z.
"""

import numpy as np
import sympy as sp
from numpy.polynomial import Chebyshev

from ...codegen.evaluator import to_mpmath
from ...model import conservation, entries, initial_state
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Entries, Floats, Real
from ...model.errors import NoDiffusion, SkerryError
from ...model.initial_state import InitialState
from ...symbolic.derivation import Steps
from ...symbolic.expansion import fokker_planck, generation_time
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.reduction import no_manifold
from ...symbolic.reduction.slow_diffusion import COEFFICIENTS
from .. import diffusions
from ..diffusions import AnyDiffusion, Diffusion, Smooth
from ..reduction.timescale import Timed
from ..reduction.validity import Measures
from . import profile, starts
from .equilibria import MAX_TYPES, Equilibria
from .profile import Profile

_CLOSE = 1e-4  # the relative error up to which series are of use


class OnCurve(Timed):
    """As `Reduced`. `given` is the start, whose counts set any conserved totals."""

    def __init__(
        self,
        model: Description,
        order: int,
        digits: int | None = None,
        given: InitialState | None = None,
    ) -> None:
        self.model, self.order, self.digits = model, order, digits
        self.N = self.number(model.N)
        self._state = None if given is None or given.counts is None else given.counts / float(model.N)
        is_listed = model.D * model.types.per_node <= MAX_TYPES or model.unfold is None
        self.curve = Equilibria(model.by_deme, self._state) if is_listed else None
        needs_algebra = digits or order > 2 or not is_listed
        self.steps = Steps(model, order) if needs_algebra else None
        if self.steps:
            self._require_the_same_curve()
        elif self.profile and self.profile.unresolved:
            self._derive_instead()

    def number(self, value: sp.Expr) -> Real:
        return to_mpmath(value, self.digits + 30) if self.digits else float(to_mpmath(value, 17))

    def _require_the_same_curve(self) -> None:
        """A start may set other conserved totals than the derivation takes, or lead to another curve."""
        assert self.steps
        derived, types = self.steps.curve, self.model.types
        x = np.array([float(derived.with_roots(entry).xreplace({Z: sp.S.Half})) for entry in derived.point])
        if self.curve and self.curve.is_off_the_curve(x.reshape(-1, types.per_node)[types.of_deme].ravel()):
            raise SkerryError(
                "the derived formulas are for another curve of equilibria, or other conserved totals, than this start "
                "has; give the manifold that is meant, or leave out digits and order"
            )

    def _derive_instead(self) -> None:
        """Where the series along the curve have not converged. If that fails too, they serve while they are close."""
        assert self.profile
        try:
            self.steps = Steps(self.model, self.order)
            self._require_the_same_curve()
            self.steps.slow.require_absorption()
            _ = self.steps.slow.drift
        except SkerryError:
            self.steps = None
        if self.profile.unresolved > _CLOSE:
            self.profile = None
            if not self.steps:
                raise NoDiffusion(
                    "the drift or the noise changes too steeply along the curve to be followed in numbers, and the "
                    "model cannot be derived; use exact or simulate"
                )

    @cached_property
    def profile(self) -> Profile | None:
        return profile.of(self.curve) if self.curve else None

    @cached_property
    def notes(self) -> list[str]:
        notes = conservation.notes(self.model) if self._state is None else []
        if self.curve and not self.model.types.bounded and self.curve.has_a_rival():
            notes.append(
                no_manifold.several(
                    f"the one with {float(self.N) * self.curve.copies(self.curve.at(0.5).x):.4g} copies at z = 1/2"
                )
            )
        if self.curve:
            return notes + fokker_planck.notes_on_own_rates(self.curve.moments.rules)
        assert self.steps
        return [*notes, *self.steps.equation.notes]

    # The slow coordinate

    @cached_property
    def u(self) -> Entries:
        """Each deme's part in u . g' = 1, while A is rare."""
        types = self.model.types
        if self.steps:
            slow = self.steps.slow
            parts = slow.work(lambda r: (r.per_deme(r.u, k) * slope for k, slope in enumerate(r.tangent)))
            values = np.array([self.number(slow.full(part).xreplace({Z: sp.S.Zero})) for part in parts])
            return types.by_node(values)[types.of_deme]
        assert self.curve
        point = self.curve.at(0.0)
        return _without_rounding(types.by_node(point.u * point.tangent))

    @cached_property
    def mutant_starts(self) -> Entries:
        """z0 of one mutant in each deme, to first order in 1/N."""
        types = self.model.types
        if self.steps:
            return np.array(list(map(self.number, self.steps.slow.mutant_starts)))[types.of_deme].clip(0, 1)
        assert self.curve
        sizes = entries.floats(self.model.sizes) if types.bounded else self.N
        changes = self.curve.at(0.0).u.reshape(-1, types.per_node) @ initial_state.of_a_mutant(self.model)
        return _without_rounding(changes / sizes).clip(0, 1)

    def start(self, given: InitialState) -> Real:
        """The z0 to which the fast flow carries it."""
        if given.mutant_in is not None:
            return self.mutant_starts.tolist()[given.mutant_in]
        if given.x0 is not None and len(set(given.x0)) == 1:
            return self.number(given.x0[0])
        if self.model.types.bounded:
            assert given.x0 is not None
            return min(sum(u * self.number(x) for u, x in zip(self.u.tolist(), given.x0, strict=True) if x), 1.0)
        if not self.curve:
            raise SkerryError(
                f"the flow from a start off the curve is followed for up to {MAX_TYPES:,} counts; give one x0 for all "
                "demes, or mutant_in"
            )
        return self.number(sp.Float(self.curve.start_of(self.state_of(given)), 17))

    def state_of(self, given: InitialState) -> Floats:
        """x, for a start of reactions that may lie off the curve."""
        assert self.curve
        x = self._state if given.x0 is None else starts.on_the_curve(self.curve, entries.floats(given.x0))
        assert x is not None
        return x

    # The diffusion

    @cached_property
    def diffusion(self) -> AnyDiffusion:
        if self.steps:
            return diffusions.derived(self.steps.slow, self.number, self.digits)
        assert self.profile
        return self.in_series(self.weak + self.profile.selection(float(self.model.s), self.order))

    @property
    def weak(self) -> Chebyshev:
        """The part of the drift that is of order 1/N, over z(1 - z)."""
        assert self.profile
        return self.profile.induced + self.profile.slow

    def in_series(self, p: Chebyshev) -> Diffusion | Smooth:
        """With the drift z(1 - z) p."""
        assert self.profile
        return diffusions.of_series(p, self.profile.b / float(self.N))

    @cached_property
    def coefficients(self) -> dict[str, Real | None]:
        """None where they depend on z, or where the model has none."""
        found: dict[str, Real | None] = dict.fromkeys(COEFFICIENTS)
        if self.steps:
            exact = self.steps.slow.in_full
            found |= {name: self.number(value) for name, value in exact.items() if not value.has(Z)}
        else:
            assert self.profile
            first, second, b = self.profile.first, self.profile.second, self.profile.b
            if first.degree() == 0:
                found["a1"] = float(first.coef[0])
            if self.order >= 2 and second.degree() <= 1:
                found |= {"a2": float(second(0) + second(1)), "a3": float(second(0))}
            if b.degree() == 0:
                found["b1"] = float(b.coef[0])
            if self.model.types.bounded and found["b1"]:
                Ne = generation_time.effective_size(self.model, self.N, found["b1"], 1.0)
                found["r_N"] = float(np.sqrt(Ne / entries.floats(self.model.sizes).sum()))
        if found["a1"] is None or found["a2"] is None:
            found |= {"a2": None, "a3": None}
        return found

    @property
    def lambda2(self) -> float | None:
        """The slowest decay that was met along the curve."""
        rates = [each.slowest for each in self.profile.straying if each.slowest is not None] if self.profile else []
        return max(rates, default=None)

    @cached_property
    def measures(self) -> Measures:
        """Those of the reduction's validity, without any errors."""
        profile, slowest = self.profile, self.lambda2
        if profile is None:
            return Measures()
        N, s, z = float(self.N), float(self.model.s), np.linspace(0, 1, 21)
        pace = 2 * profile.b(z) / N + abs((self.weak + profile.selection(s, 1))(z))  # of z, by drift and by selection
        return Measures(
            paper_rule=slowest is None or -slowest > max(N**-0.5, abs(s)),
            separation=None if slowest is None else -slowest / float(pace.max()),
            F_ST=max(each.F_ST for each in profile.straying),
            displacement=round(max(each.displacement for each in profile.straying), 12),
        )


def _without_rounding(weights: Floats) -> Floats:
    """A deme whose offspring never reach the others has no weight at all."""
    return np.where(abs(weights) < 1e-13 * abs(weights).max(), 0.0, weights)
