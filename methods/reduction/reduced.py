"""The reduction of a model with values: its slow coordinate z, and the diffusion of z.

It is done in doubles. The exact derivation serves where those do not: for digits, for rules or orders in s that the
manifold has no numbers for, for a family with too many demes to list, where the series do not converge, and for a small
model in which rounding may matter.
"""

from collections import Counter
from collections.abc import Callable
from functools import cache, partial

import numpy as np
import sympy as sp
from numpy.polynomial import Chebyshev, Polynomial

from ...model import conservation, entries, initial_state
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Entries, Floats, Real
from ...model.errors import NoDiffusion, SkerryError, quoted
from ...model.initial_state import InitialState
from ...symbolic.derivation import Steps
from ...symbolic.expansion import generation_time
from ...symbolic.expansion.kramers_moyal import Z
from ...symbolic.reduction.slow_diffusion import COEFFICIENTS
from ..diffusion import diffusions
from ..diffusion.diffusions import Diffusion
from . import initial_states, network
from .curved import MAX_TYPES, CurvedManifold
from .manifold import SlowManifold, weighted
from .network import NeutralNetwork
from .profile import Profile, profile_of
from .straight import DerivedManifold, StraightManifold

_QUICKLY_DERIVED = 12  # types
_ROUNDED = 1e-10  # the relative rounding error from which so small a model is derived instead
_CLOSE = 1e-4  # the relative error up to which series that have not converged are of use


def _slow_manifold(model: Description, derivation: Callable[[], Steps], state: Floats | None) -> SlowManifold | None:
    """Return the slow manifold, by the fast path where the Jacobian is constant; None for too large a family."""
    if not model.types.local_names:
        if model.clock.counts_births:
            _require_frequencies(model)
        return StraightManifold(model) if network.applies(model) else DerivedManifold(derivation())
    if model.D * model.types.per_node > MAX_TYPES and model.unfold is not None:
        return None
    manifold = CurvedManifold(model.by_deme, state)
    _ = manifold.samples  # a faulty rate shows here, before anything that it would cause
    return manifold


def _require_frequencies(model: Description) -> None:
    """Refuse demes of one individual, which a life cycle may allow, as on an evolutionary graph."""
    sizes = entries.floats(model.types.beta) * float(model.N)
    if sizes.min() < 2 - 1e-12:
        name = quoted(model.types.names[int(np.argmin(sizes))])
        raise NoDiffusion(f"deme {name} has under 2 individuals, and no diffusion describes it; use exact or simulate")


class ReducedModel:
    """The reduction to an order in s. Work under `digits` belongs inside `precision.digits`.

    The counts of the initial state `first`, if it has any, set the conserved totals of reactions.

    Attributes:
        manifold: In doubles; None if the model has too many types to list.
        profile: The series of the reduced coefficients, where the manifold gives them accurately enough.
        steps: The exact derivation, if the diffusion is taken from that.
        is_too_steep: The series are far from converged, so nothing that is measured along the manifold can be trusted.
    """

    def __init__(
        self, model: Description, first: InitialState | None = None, order: int | None = None, digits: int | None = None
    ) -> None:
        self.model, self.order, self.digits = model, model.default_order if order is None else order, digits
        counts = None if first is None or model.types.bounded else first.counts
        self._state = None if counts is None else counts / float(model.N)
        self._derivation = cache(partial(Steps, model, self.order))
        manifold = self.manifold = _slow_manifold(model, self._derivation, self._state)
        self.N = self.number(model.N)
        self.profile: Profile | None = profile_of(manifold) if manifold and manifold.highest_order >= 0 else None
        self.steps: Steps | None = None
        self.is_too_steep = False
        if digits or not (manifold and self.profile) or self.order > manifold.highest_order:
            self.steps = self._checked_derivation()
        elif self.profile.unresolved:
            self._derive_instead(self.profile.unresolved)
        elif len(model.types) <= _QUICKLY_DERIVED and self._may_lose_digits(self.profile):
            self.steps = self._checked_derivation()

    def _may_lose_digits(self, profile: Profile) -> bool:
        """Return whether rounding may matter in a polynomial drift term. It has no bound beyond the second order."""
        return profile.is_polynomial and (self.order > 2 or max(profile.rounding, profile.rounding_in_log_Q) > _ROUNDED)

    def number(self, value: sp.Expr) -> Real:
        """Return an exact value as a double, or to the digits that were asked for."""
        return diffusions.as_number(value, self.digits)

    def _checked_derivation(self) -> Steps:
        """Return the derivation. An initial state of reactions may have other conserved totals, or another manifold."""
        steps, types = self._derivation(), self.model.types
        if self.manifold and not types.bounded:
            x = np.array(
                [float(steps.manifold.with_roots(entry).xreplace({Z: sp.S.Half})) for entry in steps.manifold.point]
            )
            if not self.manifold.contains(x.reshape(-1, types.per_node)[types.of_deme].ravel()):
                raise SkerryError(
                    "the derived formulas are for another slow manifold, or other conserved totals, than this initial "
                    "state has; give the manifold that is meant, or leave out digits and order"
                )
        return steps

    def _derive_instead(self, unresolved: float) -> None:
        """Derive a model whose series have not converged. If that fails too, they serve while they are close."""
        try:
            self.steps = self._checked_derivation()
            self.steps.slow.require_absorption()
            _ = self.steps.slow.drift
        except SkerryError:
            self.steps = None
        if unresolved > _CLOSE:
            self.profile, self.is_too_steep = None, True
            if not self.steps:
                raise NoDiffusion(
                    "the drift term or the variance changes too steeply along the slow manifold to be followed in "
                    "numbers, and the model cannot be derived; use exact or simulate"
                )

    @cached_property
    def notes(self) -> list[str]:
        on_totals = conservation.notes(self.model) if self._state is None else []
        on_the_manifold = self.manifold.notes if self.manifold else []
        return list(dict.fromkeys([*on_totals, *on_the_manifold, *(self.steps.equation.notes if self.steps else ())]))

    # The slow coordinate

    def _at_zero(self, direction: Floats | None = None) -> Floats:
        """Return the change in z at z = 0 when one deme's x moves along the manifold, or else in a direction."""
        assert self.manifold
        point, types = self.manifold.at(0.0), self.manifold.model.types
        step = point.tangent if direction is None else np.tile(direction, len(types.names)) / self.manifold.counts_per_x
        changes = types.by_node(point.u * step / types.demes(entries.floats))
        # A deme that sends no migrants is left with only rounding.
        is_rounding = abs(changes) < self.manifold.resolution * abs(changes).max()
        return np.where(is_rounding, 0.0, changes)[types.of_deme]

    @cached_property
    def u(self) -> Entries:
        """The reproductive value of each deme while A is rare: its part in u . g' = 1."""
        if not self.steps:
            return self._at_zero()
        slow, types = self.steps.slow, self.model.types
        parts = slow.work(lambda r: (r.per_deme(r.u, k) * slope for k, slope in enumerate(r.tangent)))
        values = np.array([self.number(slow.full(part).xreplace({Z: sp.S.Zero})) for part in parts])
        return types.by_node(values)[types.of_deme]

    @cached_property
    def z_of_mutants(self) -> Entries:
        """The slow coordinate of one mutant in each deme, to first order in 1/N."""
        if not self.steps:
            return self._at_zero(initial_state.mutant_step(self.model).astype(float)).clip(0, 1)
        return np.array(list(map(self.number, self.steps.slow.z_of_mutants)))[self.model.types.of_deme].clip(0, 1)

    def z_of(self, initial: InitialState) -> Real:
        """Return the slow coordinate to which the fast flow carries an initial state."""
        x0 = initial.x0
        if x0 is not None and initial.is_uniform:
            return self.number(x0[0])
        if x0 is not None and self.model.types.bounded:
            if not self.digits:
                return weighted(self.u, entries.floats(x0))
            alike = Counter(zip(self.u.tolist(), x0.tolist(), strict=True))
            of_A, of_B = (sum(n * u * self.number(abs(end - x)) for (u, x), n in alike.items()) for end in (0, 1))
            return of_A if of_A < of_B else 1 - of_B
        if initial.mutant_in is not None:
            return self.z_of_mutants.tolist()[initial.mutant_in]
        if not self.manifold:
            raise SkerryError(
                f"the flow from a state off the slow manifold is followed for up to {MAX_TYPES:,} counts; give one x0 "
                "for all demes, or mutant_in"
            )
        return self.number(
            sp.Float(self.manifold.slow_coordinate(initial_states.of_reactions(self.manifold, initial)), 17)
        )

    # The diffusion

    @cached_property
    def diffusion(self) -> Diffusion:
        """The diffusion of z, for a model without mutation."""
        if self.steps:
            return diffusions.derived(self.steps.slow, self.digits)
        return self.diffusion_in_doubles(self.order)

    def diffusion_in_doubles(self, order: int) -> Diffusion:
        """Return the diffusion to any order in s that the profile has; or else from a derivation to that order."""
        if self.profile and (not self.profile.unresolved or not self.steps):
            N, b = self.model.clock.for_time_formulas(float(self.N), self.profile.b)
            return diffusions.of_series(
                self.profile.drift(float(self.model.s), order), b, N, self.profile.is_polynomial
            )
        return diffusions.derived(Steps(self.model, order).slow, None)

    @cached_property
    def pace(self) -> tuple[Chebyshev, Chebyshev] | None:
        """The rates at which z moves in the drift term's unit of time, by selection and by genetic drift, if known.

        They are the drift term and the variance, each over z(1 - z). With several local types the first is to order s.
        """
        if self.profile:
            order = 1 if self.model.types.local_names else self.order
            return self.profile.drift(float(self.model.s), order), 2 * self.profile.b / float(self.N)
        polynomial, b1 = self._derivation().slow.polynomial, self.coefficients["b1"]
        if self.model.types.local_names or polynomial is None or b1 is None:
            return None
        selection = Polynomial(np.array(polynomial, float)).convert(kind=Chebyshev, domain=(0, 1))
        return selection, Chebyshev([2 * float(b1 / self.N)], domain=(0, 1))

    @cached_property
    def coefficients(self) -> dict[str, Real | None]:
        """The paper's a1, a2, a3, b1 and r_N. Each is None where it depends on z, or where the model has none."""
        if self.steps:
            exact = self.steps.slow.in_full
            known = {name: self.number(value) for name, value in exact.items() if not value.has(Z)}
        else:
            known = self._coefficients_of_the_profile()
        of_both_orders = {"a1", "a2", "a3"}
        reported_together = {"a2", "a3"} if self.model.types.local_names else of_both_orders
        lacking = set() if of_both_orders <= known.keys() else reported_together
        return {name: None if name in lacking else known.get(name) for name in COEFFICIENTS}

    def _coefficients_of_the_profile(self) -> dict[str, Real]:
        assert self.profile
        profile, types, known = self.profile, self.model.types, dict[str, Real]()
        if profile.of_order(1).degree() == 0:
            known["a1"] = float(profile.of_order(1).coef[0])
            if (self.order >= 2 or not types.local_names) and profile.of_order(2).degree() <= 1:
                known["a2"], known["a3"] = profile.a2_and_a3
        if profile.b.degree() == 0:
            known["b1"] = float(profile.b.coef[0])
            if types.bounded:
                known["r_N"] = float(np.sqrt(self._effective_size(known["b1"]) / (self.N * float(types.total_size))))
        return known

    # Time

    @cached_property
    def generation(self) -> generation_time.Generation:
        return generation_time.generation_of(self.model)

    @property
    def Ne(self) -> Real | None:
        """The effective size; None where the variance is not 2 b1 z(1 - z), or there are no generations."""
        b1 = self.coefficients["b1"]
        return None if b1 is None or self.generation.length is None else self._effective_size(b1)

    def _effective_size(self, b1: Real) -> Real:
        return generation_time.effective_size(self.model, self.N, b1, self.number(self.generation.length))

    # How far the state strays from the manifold, where that is known

    @property
    def _followed(self) -> SlowManifold | None:
        return None if self.is_too_steep else self.manifold

    @property
    def lambda2(self) -> float | None:
        return self._followed.lambda2 if self._followed else None

    @property
    def F_ST(self) -> float | None:
        return self._followed.F_ST if self._followed else None

    @cached_property
    def displacement(self) -> float | None:
        """The relative distance by which selection moves the state from the manifold."""
        if not self.profile:
            return None
        size = self.profile.manifold.relative_displacement(self.profile.displacement)
        return round(abs(float(self.model.s)) * size, 12)  # not the rounding error of a zero

    @property
    def network(self) -> NeutralNetwork | None:
        """The neutral migration, if the model is a haploid life cycle."""
        return self.manifold.network if self.manifold else None

    @property
    def has_constant_selection(self) -> bool:
        """Whether it is also one whose a1, a2 and a3 are constants, so that its next orders have a known form."""
        return bool(self.network and self.network.has_constant_selection)
