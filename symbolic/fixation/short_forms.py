"""Q and T as a paper gives them: one formula, and the definitions of the names in it.

The formulas are those of `backward.py` and `partial_fractions.py`. A case is left out if the ranges of the
parameters forbid it, or if it is only a limit, such as s = 0.

The forms in erfc and erfi are continuations of each other, as erfi(i x) = i erf(x), and neither changes with the sign
of their argument l. So a square may leave the root in l without its absolute value, and the ranges decide only how Q
looks.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import sympy as sp

from ..algebra.decimals import long_numbers
from ..algebra.naming import Names
from ..algebra.signs import Ranges, sign
from ..algebra.simplify import as_one_fraction, by_orders, shortened, simplified, size, square_root
from ..expansion.kramers_moyal import Z
from . import backward, partial_fractions

# Sizes, in symbols.
_SHORT = 6  # a constant that is written out wherever it is used
_SHORT_TOGETHER = 16  # k1 and k2, if they are to go into l(z) without names
_ONE_LINE = 30

Function = Callable[[sp.Expr], sp.Expr]


class BackwardEquations(NamedTuple):
    """The equations Q'' + Phi' Q' = 0 and T'' + Phi' T' = -1/(b z(1 - z)), with Phi' = `scale` * `selection`.

    `selection` is a list of coefficients where it is a polynomial in z, and `scale` and `b` are then constants.
    """

    scale: sp.Expr
    selection: sp.Expr | tuple[sp.Expr, ...]
    b: sp.Expr

    @classmethod
    def polynomial(cls, N: sp.Expr, b1: sp.Expr, *p: sp.Expr) -> "BackwardEquations":
        """Return the equations for the drift term z(1 - z)(p0 + p1 z + ...) and the diffusion 2 b1 z(1 - z)."""
        while p and p[-1] == 0:
            p = p[:-1]
        return cls(N / b1, p, b1 / N**2)

    @property
    def p(self) -> tuple[sp.Expr, ...] | None:
        """The coefficients of the selection, or None if it is not given as a polynomial."""
        return self.selection if isinstance(self.selection, tuple) else None

    @property
    def slope(self) -> sp.Expr:
        """The ratio 2M/V, which is Phi'."""
        if self.p is None:
            return self.scale * self.selection
        return self.scale * sp.Add(*(value * Z**k for k, value in enumerate(self.p)))


class ShortForms:
    """A writer of formulas that share their `definitions`. Each of those is of a symbol, or of a function of z."""

    def __init__(self, ranges: Ranges, names: Names, s: sp.Expr) -> None:
        self.ranges, self.names, self.s = ranges, names, s
        self.large = [symbol for symbol, limits in ranges.items() if limits.low >= 1]
        self.definitions: dict[sp.Expr, sp.Expr] = {}
        self.y = names.fresh("y")

    # Names

    def constant(self, name: str, value: sp.Expr, longest: int = _SHORT) -> sp.Expr:
        """Return a name for the value if it is longer than `longest` symbols, and otherwise the value."""
        if size(value) <= longest and not long_numbers(value):
            return value
        return self._left_side(value, lambda: self.names.fresh(name))

    def function(self, name: str, value: sp.Expr) -> Function:
        """Return a name for a function of z."""
        named: Function = self._left_side(value, lambda: self.names.function(name)(Z)).func
        return named

    def _left_side(self, value: sp.Expr, new: Callable[[], sp.Expr]) -> sp.Expr:
        for left, known in self.definitions.items():
            if known == value:
                return left
        left = new()
        self.definitions[left] = value
        return left

    def simplified(self, value: sp.Expr) -> sp.Expr:
        return by_orders(value, self.s, self.large)

    def _times(self, factor: sp.Expr, value: sp.Expr) -> sp.Expr:
        """Multiply by a factor: a short one goes into each order in s, and a long one stays outside."""
        inside = self.simplified(sp.Add(*(factor * term for term in sp.Add.make_args(value))))
        return min(inside, shortened(factor, self.large) * self.simplified(value), key=size)

    # The fixation probability

    def probability(self, z: sp.Expr, diffusion: BackwardEquations, in_cases: bool = True) -> sp.Expr:
        """Return Q. Without `in_cases`, a form that would need several cases is left in integrals."""
        closed = self.closed_probability(z, diffusion)
        if closed is None or (isinstance(closed, sp.Piecewise) and not in_cases):
            return backward.integral_probability(z, self.function("Phi", self.potential(diffusion)), self.y)
        return closed

    def closed_probability(self, z: sp.Expr, diffusion: BackwardEquations) -> sp.Expr | None:
        """Return Q without integrals, or None if it has no such form."""
        p = diffusion.p
        if p is None:
            return self._by_partial_fractions(z, diffusion.slope)
        if len(p) == 0:
            return backward.neutral_probability(z)
        if len(p) == 1:
            return backward.linear_probability(z, self._rate(diffusion))
        return self._in_error_functions(z, diffusion.scale, *p) if len(p) == 2 else None

    def _rate(self, diffusion: BackwardEquations, longest: int = _SHORT) -> sp.Expr:
        """Return the c of Phi = c z, or a name for it."""
        assert diffusion.p
        return self.constant("c", self._times(diffusion.scale, diffusion.p[0]), longest)

    def _by_partial_fractions(self, z: sp.Expr, slope: sp.Expr) -> sp.Expr | None:
        primitive = partial_fractions.exponential_primitive(slope, Z)
        if primitive is not None and primitive.is_Mul:
            Q = partial_fractions.normalised(self.function("F", primitive)(Z), Z)
        else:
            Q = partial_fractions.probability(slope, Z)
        if Q is None:
            return self._for_linear_ratio(z, slope)
        general = Q.args[0].expr if isinstance(Q, sp.Piecewise) else Q
        return general.xreplace({Z: z})

    def _for_linear_ratio(self, z: sp.Expr, slope: sp.Expr) -> sp.Expr | None:
        """Return Q if Phi' is linear in z, as it can be though both coefficients are rational functions."""
        parts = partial_fractions.fractions(slope, Z)
        if parts is None or parts.poles or len(parts.polynomial) != 2:
            return None
        return self._in_error_functions(z, sp.S.One, *parts.polynomial)

    def _in_error_functions(self, z: sp.Expr, scale: sp.Expr, p0: sp.Expr, p1: sp.Expr) -> sp.Expr:
        if long_numbers(sp.Tuple(scale, p0, p1)):  # they all go into k1 and k2, and none under a root
            number, scale = shortened(scale, self.large).as_coeff_Mul()
            p0, p1 = _divided(p0, 1 / number), _divided(p1, 1 / number)
        g, k1, k2 = self._in_k(p0, p1)
        return self.error_functions(z, shortened(scale, self.large), g, k1, k2, sign(k2, self.ranges))

    def _in_k(self, p0: sp.Expr, p1: sp.Expr) -> tuple[sp.Expr, sp.Expr, sp.Expr]:
        """Return g, k1 and k2 in p0 + p1 z = g (k1 - g k2 z). g generalises s: it divides p0, and p1 twice."""
        g = _shared_factor(p0, p1, self.s)
        return g, self.simplified(_divided(p0, g)), self.simplified(_divided(-p1, g**2))

    def error_functions(
        self, z: sp.Expr, scale: sp.Expr, g: sp.Expr, k1: sp.Expr, k2: sp.Expr, direction: int | None
    ) -> sp.Expr:
        """Return Q in erfi or erfc, or in cases. `direction` is the sign of k2, where that is known."""
        if direction and size(k1) + size(k2) <= _SHORT_TOGETHER and not long_numbers(sp.Tuple(k1, k2)):
            argument = self._argument_written_out(scale, g, k1, k2, direction)
            return backward.quadratic_probability(z, self.function("l", argument), direction)
        k1, k2 = self.constant("k1", k1, longest=1), self.constant("k2", k2, longest=1)
        magnitude = direction * k2 if direction else sp.Abs(k2)
        argument = self.function("l", _completed_square(scale, g, k1, k2, magnitude))
        if direction:
            return backward.quadratic_probability(z, argument, direction)
        return sp.Piecewise(
            (backward.quadratic_probability(z, argument, 1), k2 > 0),
            (backward.quadratic_probability(z, argument, -1), k2 < 0),
            (backward.linear_probability(z, self.constant("c", scale * g * k1)) if k1 != 0 else z, True),
        )

    def _argument_written_out(self, scale: sp.Expr, g: sp.Expr, k1: sp.Expr, k2: sp.Expr, direction: int) -> sp.Expr:
        """Return l = sqrt(scale |k2|/2) (g z - k1/k2), which is zero where the drift is, in the shortest of 3 forms.

        For the island, with g = s, the root is alpha sqrt(N D/2) and k1/k2 = 1/alpha. The first form then gives
        sqrt(N D/2) (s alpha z - 1).
        """
        root = square_root(as_one_fraction(direction * scale * k2 / 2, self.large))
        whole_powers = (factor for factor in sp.Mul.make_args(root) if factor.as_base_exp()[1].is_Integer)
        _, outside = sp.Mul(*whole_powers).as_coeff_Mul()  # the symbols that have left the root

        simplify = partial(simplified, large=self.large)
        with_those_in_the_bracket = root / outside * (simplify(outside * g) * Z - simplify(outside * k1 / k2))
        as_it_stands = root * (g * Z - simplify(k1 / k2))
        from_the_equilibrium = root * g * (Z - simplify(k1 / (g * k2)))
        return min(with_those_in_the_bracket, as_it_stands, from_the_equilibrium, key=size)

    def potential(self, diffusion: BackwardEquations) -> sp.Expr:
        """Return Phi(z), in closed form or as an integral."""
        if diffusion.p is not None:
            return self._polynomial_potential(diffusion.scale, diffusion.p)
        closed = partial_fractions.potential(diffusion.slope, Z)
        if closed is not None:
            return closed.replace(sp.log, lambda inside: sp.log(as_one_fraction(inside, self.large)))
        slope = min(shortened(diffusion.slope, self.large), sp.factor_terms(diffusion.slope), key=size)
        return sp.Integral(slope.xreplace({Z: self.y}), (self.y, 0, Z))

    def _polynomial_potential(self, scale: sp.Expr, p: tuple[sp.Expr, ...]) -> sp.Expr:
        written_out = shortened(backward.potential(Z, scale, sp.S.One, p), self.large)
        if size(written_out) <= _ONE_LINE:
            return written_out
        if len(p) == 2:
            g, k1, k2 = self._in_k(*p)
            k1, k2 = self.constant("k1", k1, longest=1), self.constant("k2", k2, longest=1)
            return backward.potential(Z, shortened(scale, self.large) * g, sp.S.One, [k1, -g * k2])
        c = [self.constant(f"c{k}", self._times(scale, value)) for k, value in enumerate(p)]
        return backward.potential(Z, sp.S.One, sp.S.One, c)

    # The times

    def time(self, z: sp.Expr, diffusion: BackwardEquations, outcome: str = "either") -> sp.Expr:
        """Return the mean absorption time, or the mean time given "fixation" or "loss"."""
        z = self.constant("z0", z, longest=3)
        closed = self.closed_time(z, diffusion) if outcome == "either" else None
        if closed is not None:
            return closed
        Phi = self.function("Phi", self.potential(diffusion))
        Q = self.function("Q", self.probability(Z, diffusion))
        constant, varying = shortened(diffusion.b, self.large).as_independent(Z, as_Add=False)
        T = backward.integral_time(z, Phi, Q, self.y, outcome, varying.xreplace({Z: self.y})) / constant
        total = backward.total_scale(Phi, self.y)
        return T.xreplace({total: self.constant("S", total, longest=1)})

    def closed_time(self, z: sp.Expr, diffusion: BackwardEquations) -> sp.Expr | None:
        """Return the mean absorption time without integrals, or None if it has no such form."""
        if diffusion.p is None:
            T = partial_fractions.time(diffusion.slope, diffusion.b, Z)
            return None if T is None else sp.factor_terms(T).xreplace({Z: z})
        unit = shortened(1 / diffusion.b, self.large)
        if len(diffusion.p) == 0:
            return unit * backward.neutral_time(z)
        if len(diffusion.p) > 1:
            return None
        c = self._rate(diffusion, longest=1)
        inside, at_zero, at_one = backward.linear_parts(Z, c)
        parts = self.function("F", inside)(z), self.constant("F0", at_zero, 1), self.constant("F1", at_one, 1)
        return unit * backward.linear_time(z, c, parts, self.function("Q", backward.linear_probability(Z, c))(z))


def _completed_square(scale: sp.Expr, g: sp.Expr, k1: sp.Expr, k2: sp.Expr, magnitude: sp.Expr) -> sp.Expr:
    """Return l(z) = sqrt(scale/(2 |k2|)) (g k2 z - k1). It is derived for k2 > 0, and holds for either sign."""
    k, unit = sp.symbols("k unit", cls=sp.Dummy, positive=True)
    root, bracket = backward.completed_square(Z, unit, sp.S.One, g, k1, k, sign=1).as_independent(Z, as_Add=False)
    return sp.sqrt((root**2).xreplace({k: magnitude, unit: scale})) * bracket.xreplace({k: k2})


def _shared_factor(p0: sp.Expr, p1: sp.Expr, s: sp.Expr) -> sp.Expr:
    """Return the product of the symbols that divide p0, and whose squares divide p1."""
    candidates = sorted(p1.free_symbols, key=lambda symbol: (symbol != s, symbol.name))
    return sp.Mul(*(x for x in candidates if _lowest_power(p1, x) >= 2 and (p0 == 0 or _lowest_power(p0, x) >= 1)))


def _lowest_power(total: sp.Expr, x: sp.Symbol) -> int:
    """Return the lowest power with which a symbol stands as a factor in the terms of a sum."""
    powers = (term.as_powers_dict().get(x, sp.S.Zero) for term in sp.Add.make_args(total))
    return min(int(power) if sp.S(power).is_Integer else 0 for power in powers)


def _divided(total: sp.Expr, divisor: sp.Expr) -> sp.Expr:
    return sp.Add(*(term / divisor for term in sp.Add.make_args(total)))
