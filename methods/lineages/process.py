"""The interface of every multitype branching process here, with its growth rate and its probabilities of survival.

h_i(t) is the probability that the lineage of one member of type i is alive at the time t. It begins at 1, and changes
at the rate F(h), or in generations by F(h) each step. F is concave, and J is its Jacobian. Time is in the unit of T.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ...model.caching import cached_property
from ...model.entries import Floats
from ...model.errors import SkerryError
from ...numeric.linalg.factors import Solve
from ...numeric.linalg.solver import TINY
from .linear import NetworkSystems

ALMOST_ONE = 1 - 1e-14  # stands for a probability of 1, whose complement has no logarithm

_NEGLIGIBLE = 1e20 * TINY  # a probability near which a solve has no relative accuracy left
_ROUNDING = 1e-15  # of the quickest rate: a growth rate is known to about this
CRITICAL = 1e3 * _ROUNDING  # and one below this is taken as 0
_SHIFTS = 100  # the most in the search for the growth rate
_SOLVES = 8  # with each factoring
_NEWTON_STEPS = 100


class Growth(NamedTuple):
    """The largest eigenvalue of J at h = 0, with its right eigenvector.

    Attributes:
        rate: In generations, the factor of growth less 1.
        value: The reproductive value of each type. The largest is 1.
    """

    rate: float
    value: Floats


class Lineages(ABC):
    """A multitype branching process, given by its F and by solves with its J.

    Attributes:
        size: The number of types.
        fastest_rate: The highest rate at which any type changes. `turnover` is the same for single carriers.
        systems: Solves the equations between its nodes.
        rough_value: [type]: a positive guess at the reproductive values, which changes only how quickly they are found.
    """

    size: int
    is_discrete: bool
    fastest_rate: float
    turnover: float
    systems: NetworkSystems
    rough_value: Floats | None = None
    is_critical = False  # it is known to be so, as it is without selection

    @property
    def nodes(self) -> int:
        """The size of the system that a solve must factor."""
        return self.size

    @abstractmethod
    def change(self, h: Floats) -> Floats:
        """Return F(h), with the relative accuracy of h however small that is."""

    @abstractmethod
    def solver(self, h: Floats, shift: float) -> Solve:
        """Return a function that solves with the matrix shift - J(h)."""

    def linear(self, v: Floats) -> Floats:
        """Return J(0) v, the term of F(v) that is linear in v."""
        return self.change(1e-20 * v) * 1e20

    @property
    def _solves_per_matrix(self) -> int:
        """Factors are worth using again, while an iteration costs no more with a new and better matrix."""
        return 1 if self.systems.iterates else _SOLVES

    @cached_property
    def growth(self) -> Growth:
        """Find the growth rate by Noda's (1971) inverse iteration, whose shift is the last upper bound on it.

        For any positive v, the rate lies between the least and the largest (J v)_i/v_i. The lower bound stays away
        where some types never lead to those that grow fastest, so the search also ends once the upper one stands still.
        """
        value = np.ones(self.size) if self.rough_value is None else self.rough_value / self.rough_value.max()
        if self.is_critical:
            return Growth(0.0, self._eigenvector(0.0, value))
        upper = float((self.linear(value) / value).max())
        for _ in range(_SHIFTS):
            margin = self._rounding_in(upper)
            shift = upper + 10 * margin
            solve = self.solver(np.zeros(self.size), shift)
            for _ in range(self._solves_per_matrix):
                grown = abs(solve(value)) + TINY
                bounds = shift - (value / grown)[value > 1e-100]
                value, upper = grown / grown.max(), float(bounds.max())
                bounds_meet = upper - bounds.min() <= 1e-9 * abs(upper) + margin
                if bounds_meet:
                    break
            if bounds_meet or shift - upper <= 1e-8 * abs(upper) + 100 * margin:
                break
        return Growth(0.0 if abs(upper) <= CRITICAL * self.fastest_rate else upper, value)

    def _rounding_in(self, rate: float) -> float:
        return _ROUNDING * max(self.fastest_rate, rate)

    @cached_property
    def stable_numbers(self) -> Floats:
        """The stable distribution [type] of a large lineage: J's left eigenvector, with a reproductive value of 1."""
        rate, value = self.growth
        numbers = self._eigenvector(rate, np.ones(self.size), transposed=True)
        return np.asarray(numbers / (numbers @ value))

    def _eigenvector(self, rate: float, guess: Floats, transposed: bool = False) -> Floats:
        """Return the eigenvector of J for the known growth rate, by inverse iteration. Its largest entry is 1."""
        solve = self.solver(np.zeros(self.size), rate + 10 * self._rounding_in(rate))
        vector = guess
        for _ in range(2):
            grown = abs(solve(vector, transposed)) + TINY
            vector = grown / grown.max()
        return vector

    @cached_property
    def grows(self) -> bool:
        """Whether the growth rate is positive."""
        return self.growth.rate > 0

    @cached_property
    def survival(self) -> Floats:
        """The probabilities of survival [type], which are the largest root of F.

        Newton's method reaches it from above, without overshooting as F is concave.
        """
        if not self.grows:
            return np.zeros(self.size)
        h = self._above_survival()
        for _ in range(_NEWTON_STEPS):
            solve = self.solver(h, _ROUNDING * self.fastest_rate)
            h, change = self._newton_step(h, solve)
            if change < 1e-3:
                return self._refined(h, solve)
            for _ in range(self._solves_per_matrix // 2):  # these do not overshoot either
                h, _ = self._newton_step(h, solve)
        raise SkerryError("the probabilities of establishment did not converge; use exact or simulate")

    def _above_survival(self) -> Floats:
        """Return a first guess for Newton's method. Any positive h with F(h) <= 0 lies above the largest root.

        For the reproductive value v, F(c v) is about c rate v - c**2 curvature(v). Under weak selection the least c
        that makes this negative is near the root (Haldane 1927), so such multiples of v are tried before h = 1.
        """
        rate, value = self.growth
        least_curvature = float((self.curvature(value) / value).min())
        multiple = (1 + 1e-4) * rate / least_curvature if least_curvature > rate else 1.0
        while multiple < 0.5:
            if (self.change(multiple * value) < 0).all():
                return multiple * value
            multiple *= 2
        return np.full(self.size, ALMOST_ONE)

    def _newton_step(self, h: Floats, solve: Solve) -> tuple[Floats, float]:
        """Return h after a Newton step, and the largest relative change in an entry that is not negligible."""
        later = np.clip(h + solve(self.change(h)), 0, ALMOST_ONE)
        return later, float((abs(later - h) / (h + 1e-10 * h.max())).max())

    def _refined(self, h: Floats, solve: Solve) -> Floats:
        """Refine h with the last Jacobian, until even its smallest entries have their digits.

        Those that only keep falling are 0.
        """
        for _ in range(30):
            before, (h, _) = h, self._newton_step(h, solve)
            unsettled = abs(h - before) > 1e-9 * before
            if not unsettled.any():
                break
        return np.where((h < before / 2) | (h < _NEGLIGIBLE), 0.0, h)

    def exponents(self, h: Floats) -> Floats:
        """Return -log(1 - h) for a root h of F. These exponents add up over independent lineages."""
        return -np.log1p(-h)

    def curvature(self, v: Floats) -> Floats:
        """Return minus the term of F(v) that is quadratic in v."""
        step = 1e-4 / v.max()
        return np.asarray(-(self.change(step * v) + self.change(-step * v)) / (2 * step**2))
