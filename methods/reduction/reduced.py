"""The reduced diffusion of a model with values: derived exactly where that is quick, and by sparse solves otherwise."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from ...codegen import stable
from ...codegen.evaluator import to_mpmath
from ...model import entries
from ...model.entries import Entries
from ...model.errors import SkerryError
from ...model.expressions import FREQUENCY
from ...model.model import Model
from ...model.process import Process
from ...numeric import diffusion
from ...symbolic import generations
from ...symbolic.derivation import COEFFICIENTS, Derivation
from ...symbolic.expansion import Z
from .sparse import SparseNetwork

EXACT_NODES = 12

_POLE = "the reduced drift is infinite at a frequency between 0 and 1; check the rates, or use exact"


@dataclass(frozen=True)
class Diffusion:
    """Drift z(1 - z) p(z) b(z) and noise 2 b1 z(1 - z) b(z), for the polynomials p and b.

    Numbers are doubles, or mpmath's under `digits`.
    """

    N: Any
    b1: Any
    p: Sequence[Any]
    b: Sequence[Any] = (1,)
    digits: int | None = None

    def value(self, quantity: str, z0: Any) -> Any:
        if self.digits is None:
            result = stable.doubles(quantity, z0, self.N, self.b1, *self.p, noise=self.b)
            return result if result.ndim else float(result)
        if isinstance(z0, np.ndarray):
            return entries.each(lambda z: self.value(quantity, z), z0)
        return stable.precise(quantity, z0, self.N, self.b1, *self.p, noise=self.b, digits=self.digits)

    def values(self, z0: Any) -> dict[str, Any]:
        """All that is reported, from three integrals."""
        found = {key: self.value(key, z0) for key in ("Q", "log_Q", "log_T", "T_fixation", "T_loss")}
        with np.errstate(over="ignore"):
            return found | {"T": mpmath.exp(found["log_T"]) if self.digits else float(np.exp(found["log_T"]))}

    def witness(self, z0: Any, digits: int) -> diffusion.Solution:
        """The same diffusion, solved independently."""

        def noise(z: Any) -> Any:
            return 2 * self.b1 * z * (1 - z) * mpmath.polyval(list(self.b)[::-1], z)

        def drift(z: Any) -> Any:
            return noise(z) / (2 * self.b1) * mpmath.polyval(list(self.p)[::-1], z)

        return diffusion.solve(drift, noise, mpmath.mpf(self.N), z0, digits)


@dataclass(frozen=True)
class General:
    """A diffusion whose drift over its noise is not a polynomial. Only the mpmath solver takes it."""

    N: Any
    drift: sp.Expr
    noise: sp.Expr
    digits: int | None = None

    def witness(self, z0: Any, digits: int) -> diffusion.Solution:
        if self._has_pole:
            raise SkerryError(_POLE)
        drift, noise = (sp.lambdify(Z, part, "mpmath") for part in (self.drift, self.noise))
        try:
            return diffusion.solve(drift, noise, mpmath.mpf(self.N), z0, digits)
        except ZeroDivisionError:
            raise SkerryError(_POLE) from None

    @cached_property
    def _has_pole(self) -> bool:
        """Whether a polynomial in the drift's denominator has a root strictly between 0 and 1."""
        for factor in sp.Mul.make_args(sp.denom(sp.factor(self.drift))):
            base = factor.as_base_exp()[0]
            if base.has(Z) and base.is_polynomial(Z):
                polynomial = sp.Poly([sp.Rational(c.evalf(30)) for c in sp.Poly(base, Z).all_coeffs()], Z)
                at_the_ends = sum(base.subs(Z, end) == 0 for end in (0, 1))
                if not at_the_ends and polynomial.count_roots(0, 1):
                    return True
        return False

    def values(self, z0: Any) -> dict[str, Any]:
        solution = self.witness(z0, self.digits or 14)
        found = {key: getattr(solution, key) for key in ("Q", "T", "T_fixation", "T_loss")}
        found |= {f"log_{key}": mpmath.log(found[key]) for key in ("Q", "T")}
        return {key: x if self.digits or x is None else float(x) for key, x in found.items()}

    def value(self, quantity: str, z0: Any) -> Any:
        if isinstance(z0, np.ndarray):
            return entries.each(lambda z: self.value(quantity, z), z0).astype(z0.dtype)
        return self.values(z0)[quantity]


class Reduced:
    """The paper's reduction to a given order. Work under `digits` belongs inside `mpmath.workdps`."""

    def __init__(
        self, model: Model | Process, order: int, digits: int | None = None, derived: bool | None = None
    ) -> None:
        self.model, self.order, self.digits = model, order, digits
        self.network = model._network if isinstance(model, Model) else None
        if derived is None:
            derived = not self.network or bool(digits) or len(self.network) <= EXACT_NODES or not self.polynomial
        self.derivation = Derivation(model, order) if derived else None
        self.N = self.number(model.N)

    @cached_property
    def polynomial(self) -> bool:
        """Whether this is a Moran model whose alpha is a polynomial in the local frequency."""
        if not self.network:
            return False
        return not self.network.frequency_dependent or all(x.is_polynomial(FREQUENCY) for x in set(self.network.alpha))

    def number(self, value: Any) -> Any:
        return to_mpmath(value, self.digits + 30) if self.digits else float(value)

    @cached_property
    def sparse(self) -> SparseNetwork:
        assert self.network
        return SparseNetwork(self.network)

    @cached_property
    def nodes(self) -> Any:
        """The node of each deme."""
        return self.network.node_of_deme if self.network else np.arange(int(self.model.D))

    @cached_property
    def _exact_u(self) -> Entries:
        assert self.derivation
        return entries.objects(map(self.derivation._work.full, self.derivation._u))

    @cached_property
    def u(self) -> Any:
        """The weight of each deme."""
        return (np.array([self.number(x) for x in self._exact_u]) if self.derivation else self.sparse.u)[self.nodes]

    def start(self, x0: Entries) -> Any:
        if not self.derivation:
            x = entries.floats(x0)
            return float(self.u @ x if self.u @ x < 0.5 else 1 - self.u @ (1 - x))
        kinds = Counter(zip(self.nodes.tolist(), x0.tolist(), strict=True))
        return self.number(sp.Add(*(self._exact_u[node] * x * count for (node, x), count in kinds.items())))

    @cached_property
    def mutant_starts(self) -> Any:
        """z0 of one mutant in each deme."""
        sizes = entries.each(self.number, self.model._sizes()).astype(self.u.dtype)
        return self.u * self.model._mutant_size / sizes

    @cached_property
    def clock(self) -> generations.Clock:
        if self.derivation:
            return generations.clock(self.model)
        return generations.Clock(sp.Float(self.sparse.total * self.N))

    @property
    def generation(self) -> Any:
        """Its length in the unit of T, or None."""
        return None if self.clock.generation is None else self.number(self.clock.generation)

    @property
    def Ne(self) -> Any:
        """As in `Derivation.Ne`; None where the noise has another form, or there are no generations."""
        b1, generation = self.coefficients["b1"], self.generation
        return None if b1 is None or generation is None else self.N**2 / (b1 * generation)

    @cached_property
    def _orders(self) -> list[Any]:
        return self.sparse.drift(max(self.order, 2))

    @cached_property
    def coefficients(self) -> dict[str, Any]:
        """None where they depend on z."""
        if self.derivation:
            exact = {name: getattr(self.derivation, name) for name in COEFFICIENTS}
            varying = COEFFICIENTS[:3] if any(exact[name].has(Z) for name in COEFFICIENTS[:3]) else ()
            return {name: None if name in varying or x.has(Z) else self.number(x) for name, x in exact.items()}
        sparse, (first, second) = self.sparse, self._orders[:2]
        constant = not sparse.network.frequency_dependent
        a = (first[0], -sparse.c @ sparse.alpha[:, 0] ** 2, second[0])
        values = (*(float(x) if constant else None for x in a), sparse.b1, 1 / (sparse.b1**0.5 * sparse.total))
        return dict(zip(COEFFICIENTS, values, strict=True))

    @cached_property
    def diffusion(self) -> Diffusion | General:
        if d := self.derivation:
            if d._arguments is None:
                return General(self.N, d.reduced_drift, d.reduced_diffusion, self.digits)
            N, b1, *p = map(self.number, d._arguments)
            return Diffusion(N, b1, p, digits=self.digits)
        return Diffusion(self.N, self.sparse.b1, in_s([[0.0], *self._orders[: self.order]], float(self.model.s)))


def in_s(orders: Sequence[Any], s: Any) -> list[Any]:
    """The polynomial whose coefficients of s**k z**m are given."""
    total = [
        sum(s**k * order[m] for k, order in enumerate(orders) if m < len(order)) for m in range(max(map(len, orders)))
    ]
    while len(total) > 1 and not total[-1]:
        total.pop()
    return total
