"""What any branching process here provides, and what follows from that: its growth rate and its chances to survive.

h_i(t) is the chance that the lineage of one member of type i is alive at the time t. It starts from 1, and changes at
the rate F(h), or in generations by F(h) each step. F is concave, and J is its Jacobian. Time is in the unit of T.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from ...model.entries import Floats
from ...model.errors import SkerryError

ALMOST_ONE = 1 - 1e-14  # stands for a chance of 1, whose complement has no logarithm

_TINY = 1e-280
_ROUNDING = 1e-15  # of the quickest rate: a growth rate is known to about this
_CRITICAL = 1e3 * _ROUNDING  # and one below this is taken as 0
_FACTORINGS, _SOLVES = 40, 8  # the most in the search for the growth rate, and the solves with each
_NEWTON_STEPS = 100


class Solve(Protocol):
    def __call__(self, b: Floats, transposed: bool = False) -> Floats: ...


class Growth(NamedTuple):
    """The largest eigenvalue of J at h = 0, with its eigenvectors.

    Attributes:
        rate: In generations, the factor of growth less 1.
        value: The reproductive value of each type. The largest is 1.
        shares: The numbers of the types in a large lineage. Their values sum to 1.
    """

    rate: float
    value: Floats
    shares: Floats


class Lineages(ABC):
    """`quickest` is the highest rate at which any type changes, and `turnover` the same for single carriers."""

    size: int
    in_steps: bool
    quickest: float
    turnover: float
    is_critical = False  # it is known to be so, as it is without selection

    @property
    def nodes(self) -> int:
        """The size of the system that a solve must factor."""
        return self.size

    @abstractmethod
    def change(self, h: Floats) -> Floats:
        """F(h), with the relative accuracy of h however small that is."""

    @abstractmethod
    def solver(self, h: Floats, shift: float) -> Solve:
        """For the matrix shift - J(h)."""

    def linear(self, v: Floats) -> Floats:
        """J(0) v."""
        return self.change(1e-20 * v) * 1e20

    @cached_property
    def growth(self) -> Growth:
        """By Noda's (1971) inverse iteration. For any positive v, the largest (J v)_i/v_i is at least the rate."""
        nobody, value, shares = np.zeros(self.size), np.ones(self.size), np.ones(self.size)
        margin = _ROUNDING * self.quickest
        bound = 0.0 if self.is_critical else float(self.linear(value).max())
        for _ in range(_FACTORINGS):
            shift = bound + 10 * margin
            solve = self.solver(nobody, shift)
            for _ in range(2 if self.is_critical else _SOLVES):
                before, grown = value, abs(solve(value)) + _TINY
                value = grown / grown.max()
            bound = shift - float((before / grown)[before > 1e-100].min())
            if self.is_critical or shift - bound <= 1e-7 * abs(bound) + 100 * margin:
                break
        for _ in range(2):
            shares = abs(solve(shares / shares.max(), transposed=True))
        rate = 0.0 if self.is_critical or abs(bound) <= _CRITICAL * self.quickest else bound
        return Growth(rate, value, shares / (shares @ value))

    @cached_property
    def grows(self) -> bool:
        """Whether the growth rate is positive. Unless it is, the inverse of -J has no negative entry."""
        if self.is_critical or "growth" in vars(self):
            return self.growth.rate > 0
        return not (self.solver(np.zeros(self.size), _CRITICAL * self.quickest)(np.ones(self.size)) > 0).all()

    @cached_property
    def survival(self) -> Floats:
        """The largest root of F, which Newton's method reaches from h = 1, without overshooting as F is concave."""
        if not self.grows:
            return np.zeros(self.size)
        h = np.full(self.size, ALMOST_ONE)
        for _ in range(_NEWTON_STEPS):
            solve = self.solver(h, _ROUNDING * self.quickest)
            h, change = self._improved(h, solve)
            if change < 1e-3:
                return self._settled(h, solve)
            for _ in range(_SOLVES // 2):  # these do not overshoot either, and are far quicker than a factoring
                h, _ = self._improved(h, solve)
        raise SkerryError("the chances of establishment did not converge; use exact or simulate")

    def _improved(self, h: Floats, solve: Solve) -> tuple[Floats, float]:
        """After a step of Newton's method; and its largest relative change to a chance that is not negligible."""
        later = np.clip(h + solve(self.change(h)), 0, ALMOST_ONE)
        return later, float((abs(later - h) / (h + 1e-10 * h.max())).max())

    def _settled(self, h: Floats, solve: Solve) -> Floats:
        """With the last Jacobian, until even the smallest chances have their digits. Those that only fall are 0."""
        for _ in range(30):
            before, (h, _) = h, self._improved(h, solve)
            unsettled = abs(h - before) > 1e-9 * before
            if not unsettled.any():
                break
        return np.where(h < before / 2, 0.0, h)

    def logs(self, h: Floats) -> Floats:
        """-log(1 - h), for a root of F. Independent lineages add these."""
        return -np.log1p(-h)

    def bend(self, v: Floats) -> Floats:
        """Minus the term of F(v) that is quadratic in v."""
        step = 1e-4 / v.max()
        return np.asarray(-(self.change(step * v) + self.change(-step * v)) / (2 * step**2))
