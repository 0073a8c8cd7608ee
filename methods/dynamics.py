"""The deterministic system: trajectories, fixed points and their stability.

It is dx/dtau = A(x), in the drift's unit of time; or where generations are drawn, the map from x to x + A(x).
"""

from collections.abc import Callable, Collection, Iterator, Mapping

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.integrate import solve_ivp
from scipy.linalg import null_space

from ..model import conservation, entries
from ..model.caching import cached_property
from ..model.description import Description
from ..model.entries import Entries, Floats
from ..model.errors import SkerryError, listing, whole_number
from ..symbolic import frequencies
from ..symbolic.algebra import equilibria
from ..symbolic.derivation import MAX_ORDER, Steps
from ..symbolic.expansion import Z
from ..symbolic.fokker_planck import FokkerPlanck
from .evaluation import evaluator

MAX_GENERATIONS = 1_000_000
UNDECIDED = 1e-14  # a rate of growth below this is rounding

Grid = Mapping[str, Floats]  # values of the free parameters


def _equation(model: Description, order: int) -> FokkerPlanck:
    """Several kinds in a deme soon pass the limit of a reduction, which is not needed here."""
    if not model.types.kinds:
        return Steps(model, order).equation
    return FokkerPlanck(model, frequencies.system(model), whole_number(order, "order", 0, MAX_ORDER), indices=())


class Flow:
    """The drift up to s**order. Only the parameters in `free` may lack values."""

    def __init__(self, model: Description, order: int, free: Collection[str] = ()) -> None:
        self.model, self.order, self.in_steps = model, order, model.counts_generations
        equation = _equation(model, order)
        if not equation.listed:
            raise SkerryError("the deterministic system needs a number of demes, up to 200; give D a value")
        self.drift, self.x = equation.drift, equation.x
        missing = sorted({symbol.name for symbol in self.drift.free_symbols - set(self.x)} - set(free))
        if missing:
            raise SkerryError(f"no value for {listing(missing)}; set each with model.subs")

    @cached_property
    def _velocity(self) -> sp.Lambda:
        return sp.lambdify(list(self.x), list(self.drift), dummify=True, cse=True)

    def trajectory(self, x0: Floats, times: Floats) -> Floats:
        """[time, type], at rising times."""
        if self.in_steps:
            return self._iterated(x0, times)
        solution = solve_ivp(
            lambda _, x: self._velocity(*x), (0, times[-1]), x0, "LSODA", times, rtol=1e-10, atol=1e-13
        )
        if not solution.success:
            raise SkerryError(f"the trajectory could not be followed ({solution.message}); lower s or the last time")
        return np.asarray(solution.y.T)

    @cached_property
    def _jacobian(self) -> sp.Lambda:
        return sp.lambdify(list(self.x), self.drift.jacobian(self.x), dummify=True)

    def pace(self, x: Floats) -> float:
        """The quickest rate of change near a state."""
        return float(abs(np.array(self._jacobian(*x), float)).max()) or 1.0

    def _iterated(self, x: Floats, times: Floats) -> Floats:
        if (times % 1).any() or times[-1] > MAX_GENERATIONS:
            raise SkerryError(f"times count generations here; give whole numbers, up to {MAX_GENERATIONS:,}")
        states = []
        with np.errstate(all="ignore"):
            for generations in np.diff(times, prepend=0).astype(int):
                for _ in range(generations):
                    x = x + self._velocity(*x)
                states.append(x)
        if not np.isfinite(states).all():
            raise SkerryError("the trajectory could not be followed, as its series in s diverges; lower s")
        return np.array(states)

    def growth(self, eigenvalues: Entries) -> Floats:
        """Of the quickest mode, over the last axis. It is negative where all decay."""
        rates = abs(1 + eigenvalues) - 1 if self.in_steps else eigenvalues.real
        return np.asarray(rates.max(axis=-1, initial=-np.inf))

    def fixed_points(self) -> Iterator[tuple[Entries, Entries]]:
        """Each zero of the drift, complex only if it has to be, with the eigenvalues of the Jacobian there."""
        above, below = zip(*(sp.together(rate).as_numer_denom() for rate in self.drift), strict=True)
        if not all(part.is_polynomial(*self.x) for part in (*above, *below)):
            raise SkerryError(
                "fixed points are found where the drift is a rational function; follow a trajectory instead"
            )
        denominators = sp.lambdify(list(self.x), [part / sp.Poly(part, *self.x).LC() for part in below], dummify=True)
        laws = self._laws()
        totals = [sp.Add(*row * entries.objects(self.x)) - total for row, total in zip(*laws, strict=True)]
        free = null_space(entries.floats(laws.rows.ravel()).reshape(laws.rows.shape)) if totals else np.eye(len(self.x))
        for solution in map(np.array, equilibria.solutions([*above, *totals], list(self.x))):
            point = solution if solution.imag.any() else solution.real
            if np.abs(denominators(*point)).min() > 1e-12:
                yield point, np.linalg.eigvals(free.T @ np.array(self._jacobian(*point), point.dtype) @ free)

    def _laws(self) -> conservation.Laws:
        model = self.model.by_deme
        state = None if model.manifold is None else entries.objects(x.subs(Z, sp.S.Half) for x in model.manifold)
        return conservation.laws(model, entries.exact, state)

    def growth_when_rare(self, grid: Grid) -> Floats:
        """[allele, ...]: of A and of B, for arrays of the free parameters that all have one shape."""
        return np.array([growth(grid) for growth in self._growths_when_rare])

    @cached_property
    def _growths_when_rare(self) -> list[Callable[[Grid], Floats]]:
        """A is rare at the end where all frequencies are 0, and B where all are 1."""
        at_the_end = self._growth_at_a_corner if self.model.by_deme.types.bounded else self._growth_on_the_curve
        return [at_the_end(0), at_the_end(1)]

    def _growth_at_a_corner(self, end: int) -> Callable[[Grid], Floats]:
        """The `growth` of the Jacobian there."""
        types = self.model.by_deme.types
        D, is_all_A = len(self.x), types.A.counted == types.ploidy
        at_the_end = self.drift.jacobian(self.x).xreplace(
            dict(zip(self.x, map(sp.Integer, end * is_all_A), strict=True))
        )
        jacobian = evaluator(sp.Matrix(list(at_the_end)))

        def on(grid: Grid) -> Floats:
            shape = _shape(grid)
            values = np.broadcast_to(jacobian(**{name: grid[name] for name in jacobian.parameters}), (*shape, D * D))
            return self.growth(np.linalg.eigvals(values.reshape(*shape, D, D)))

        return on

    def _growth_on_the_curve(self, end: int) -> Callable[[Grid], Floats]:
        """For reactions the ends move with s, so it is the slope of the reduced drift, without what noise induces."""
        slow = Steps(self.model, self.order).slow
        selection = slow.selection + slow.work(lambda r: [r.drift(0) / r.spread])[0]
        growth = evaluator((1 - 2 * end) * slow.full(selection).xreplace({Z: sp.Integer(end)}))

        def on(grid: Grid) -> Floats:
            return np.broadcast_to(growth(**{name: grid[name] for name in growth.parameters}), _shape(grid))

        return on


def _shape(grid: Grid) -> tuple[int, ...]:
    return next(iter(grid.values())).shape


def regions_of(growth_when_rare: Floats) -> NDArray[np.str_]:
    """Which of the two fixations are stable. One is so where the other allele cannot grow."""
    of_A, of_B = growth_when_rare
    A_holds, B_holds = of_B < 0, of_A < 0
    undecided = np.minimum(abs(of_A), abs(of_B)) < UNDECIDED
    return np.select([undecided, A_holds & B_holds, A_holds, B_holds], ["neutral", "either", "A", "B"], "polymorphic")
