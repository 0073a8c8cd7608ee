"""The deterministic system: trajectories, fixed points and their stability.

It is dx/dtau = A(x), in the drift term's unit of time; or where generations are drawn, the map from x to x + A(x).
A(x) comes from the model's own rates as N grows, or if an order is given, from their series in s up to that order.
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
from ..model.entries import Entries, Floats, Integers
from ..model.errors import SkerryError, listing, whole_number
from ..symbolic.derivation import MAX_ORDER, Steps
from ..symbolic.expansion import frequencies, kramers_moyal, large_N
from ..symbolic.expansion.fokker_planck import FokkerPlanck
from ..symbolic.expansion.kramers_moyal import Z
from ..symbolic.reduction import fixed_points
from .diffusion.evaluation import evaluator
from .reduction.settling import stable_equilibria

MAX_GENERATIONS = 1_000_000
UNDECIDED = 1e-14  # a rate of growth below this is rounding

_SETTLED = 1e-11  # the accuracy of a rate of growth among residents found numerically, relative to the quickest rate

Grid = Mapping[str, Floats]  # values of the free parameters


def _equation(model: Description, order: int) -> FokkerPlanck:
    """Return the Fokker-Planck equation. Several local types would soon pass a reduction's limit, so they get none."""
    if not model.types.local_names:
        return Steps(model, order).equation
    return FokkerPlanck(model, frequencies.system(model), whole_number(order, "order", 0, MAX_ORDER), indices=())


def _own_drift(equation: FokkerPlanck) -> sp.ImmutableMatrix:
    """Return the drift term without any expansion in s, which it holds as `UNEXPANDED_S`."""
    terms = kramers_moyal.coefficients(equation.by_deme.with_rules(large_N.unexpanded), equation.x, rank=1, order=0)
    return sp.ImmutableMatrix([terms.get((k,), 0) for k in range(len(equation.x))])


class DeterministicSystem:
    """The flow of the model's own drift term, or of that up to s**order. Only parameters in `free` may lack values."""

    def __init__(self, model: Description, order: int | None, free: Collection[str] = ()) -> None:
        self.model, self.order, self.is_discrete = model, order, model.clock.is_discrete
        equation = _equation(model, 0 if order is None else order)
        if not equation.listed:
            raise SkerryError("the deterministic system needs a number of demes, up to 200; give D a value")
        self._drift_at_any_s = _own_drift(equation) if order is None else equation.drift
        self.drift, self.x = self._drift_at_any_s.xreplace({large_N.UNEXPANDED_S: model.s}), equation.x
        missing = sorted({symbol.name for symbol in self.drift.free_symbols - set(self.x)} - set(free))
        if missing:
            raise SkerryError(f"no value for {listing(missing)}; set each with model.subs")

    @cached_property
    def _velocity(self) -> sp.Lambda:
        return sp.lambdify(list(self.x), list(self.drift), dummify=True, cse=True)

    def trajectory(self, x0: Floats, times: Floats) -> Floats:
        """Return the states [time, type] at rising times, from x0 at the time 0."""
        with np.errstate(all="ignore"):
            states = self._iterated(x0, times) if self.is_discrete else self._integrated(x0, times)
        if not np.isfinite(states).all():
            cause = "its series in s diverges; lower s"
            if self.order is None:
                cause = "a rate is undefined on the way; check that no deme starts with only the fitness 0"
            raise SkerryError(f"the trajectory could not be followed, as {cause}")
        return states

    def _integrated(self, x0: Floats, times: Floats) -> Floats:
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
        """Return the fastest rate of change near a state."""
        return float(abs(np.array(self._jacobian(*x), float)).max()) or 1.0

    def _iterated(self, x: Floats, times: Floats) -> Floats:
        if (times % 1).any() or times[-1] > MAX_GENERATIONS:
            raise SkerryError(f"times count generations here; give whole numbers, up to {MAX_GENERATIONS:,}")
        states = []
        for generations in np.diff(times, prepend=0).astype(int):
            for _ in range(generations):
                x = x + self._velocity(*x)
            states.append(x)
        return np.array(states)

    def growth(self, eigenvalues: Entries) -> Floats:
        """Return the growth rate of the leading mode, over the last axis. It is negative where all modes decay."""
        rates = abs(1 + eigenvalues) - 1 if self.is_discrete else eigenvalues.real
        return np.asarray(rates.max(axis=-1, initial=-np.inf))

    def fixed_points(self) -> Iterator[tuple[Entries, Entries]]:
        """Yield each zero of the drift term, complex only if it has to be, with the Jacobian's eigenvalues there."""
        laws = self._laws()
        totals = [sp.Add(*row * entries.objects(self.x)) - total for row, total in zip(*laws, strict=True)]
        implied = sp.Matrix(laws.rows.tolist()).rref()[1]  # under each conserved total, by the other rates
        rates = [rate for k, rate in enumerate(self.drift) if k not in implied]
        free = null_space(entries.floats(laws.rows.ravel()).reshape(laws.rows.shape)) if totals else np.eye(len(self.x))
        for solution in map(np.array, fixed_points.solutions([*rates, *totals], list(self.x))):
            point = solution if solution.imag.any() else solution.real
            yield point, np.linalg.eigvals(free.T @ np.array(self._jacobian(*point), point.dtype) @ free)

    def _laws(self) -> conservation.Laws:
        model = self.model.by_deme
        state = None if model.manifold is None else entries.objects(x.subs(Z, sp.S.Half) for x in model.manifold)
        return conservation.laws(model, entries.exact, state)

    def growth_when_rare(self, grid: Grid) -> Floats:
        """Return the growth rates [allele, ...] of a rare A and B, for arrays of the free parameters with one shape."""
        return np.array([growth(grid) for growth in self._growths_when_rare])

    @cached_property
    def _growths_when_rare(self) -> list[Callable[[Grid], Floats]]:
        """The functions for the growth of A where all frequencies are 0, and of B where all are 1."""
        if self.model.by_deme.types.bounded:
            at_the_end = self._growth_at_a_corner
        else:
            at_the_end = self._growth_among_residents if self.order is None else self._growth_on_the_manifold
        return [at_the_end(0), at_the_end(1)]

    def _growth_at_a_corner(self, end: int) -> Callable[[Grid], Floats]:
        """Return the function for the `growth` of the Jacobian where every deme has the frequency `end`."""
        types = self.model.by_deme.types
        corner = dict(zip(self.x, map(sp.Integer, end * (types.A.counted == types.ploidy)), strict=True))
        slopes = self._drift_at_any_s.jacobian(self.x).xreplace(corner)
        if types.ploidy == 2:  # multiplied out, the square of a fitness near 0 would be lost to rounding
            slopes = slopes.applyfunc(sp.factor)
        jacobian = _on_arrays(slopes.xreplace({large_N.UNEXPANDED_S: self.model.weakened_s}))
        return lambda grid: self.growth(np.linalg.eigvals(jacobian(grid)))

    def _growth_among_residents(self, end: int) -> Callable[[Grid], Floats]:
        """Return the function for the `growth` of a rare allele, once the residents have settled from that `end`.

        The residents begin at that end of the slow manifold. The growth is NaN where they reach no stable equilibrium.
        """
        types, manifold = self.model.by_deme.types, Steps(self.model).manifold
        is_rare = (types.B if end else types.A).counted > 0
        rare, resident = np.flatnonzero(is_rare).tolist(), np.flatnonzero(~is_rare).tolist()
        point = entries.objects(manifold.point).reshape(-1, types.per_node)[self.model.types.of_deme].ravel()
        neutral = _on_arrays([manifold.with_roots(x).xreplace({Z: sp.Integer(end)}) for x in point[resident]])
        absent, jacobian = {self.x[k]: sp.S.Zero for k in rare}, self.drift.jacobian(self.x)
        drift = _on_arrays(self.drift.extract(resident, [0]).xreplace(absent))
        of_residents, of_the_rare = (_on_arrays(jacobian.extract(k, k).xreplace(absent)) for k in (resident, rare))

        def on(grid: Grid) -> Floats:
            flat = {name: values.ravel() for name, values in grid.items()}

            def arguments(x: Floats, cases: Integers) -> Grid:
                counts = {self.x[k].name: column for k, column in zip(resident, x.T, strict=True)}
                return counts | {name: values[cases] for name, values in flat.items()}

            def system(x: Floats, cases: Integers) -> tuple[Floats, Floats]:
                return drift(arguments(x, cases))[..., 0], of_residents(arguments(x, cases))

            x = stable_equilibria(system, neutral(flat)[..., 0])
            growth, cases = np.full(len(x), np.nan), np.flatnonzero(np.isfinite(x).all(axis=1))
            at_rest = arguments(x[cases], cases)
            rates = self.growth(np.linalg.eigvals(of_the_rare(at_rest)))
            growth[cases] = np.where(abs(rates) > _SETTLED * abs(of_residents(at_rest)).max(axis=(1, 2)), rates, 0)
            return growth.reshape(_shape(grid))

        return on

    def _growth_on_the_manifold(self, end: int) -> Callable[[Grid], Floats]:
        """Return the function for the slope of the reduced drift term at that `end`, without the noise-induced drift.

        It serves reactions as a series in s, whose ends move with s.
        """
        slow = Steps(self.model, self.order).slow
        selection = slow.selection + slow.work(lambda r: [r.drift(0) / r.binomial_variance])[0]
        growth = _on_arrays([(1 - 2 * end) * slow.full(selection).xreplace({Z: sp.Integer(end)})])
        return lambda grid: growth(grid)[..., 0, 0]


def _on_arrays(formulas: sp.Matrix | list[sp.Expr]) -> Callable[[Grid], Floats]:
    """Return a function from arrays of the symbols, all of one shape, to the values [..., row, column]."""
    matrix = sp.Matrix(formulas)
    if not large_N.is_finite(matrix):
        raise SkerryError("the rates have no slope where an allele is absent; follow a trajectory instead")
    function = evaluator(sp.Matrix(list(matrix)))

    def on(grid: Grid) -> Floats:
        values = function(**{name: grid[name] for name in function.parameters})
        return np.broadcast_to(values, (*_shape(grid), len(matrix))).reshape(*_shape(grid), *matrix.shape)

    return on


def _shape(grid: Grid) -> tuple[int, ...]:
    return next(iter(grid.values())).shape


def regions_of(growth_when_rare: Floats) -> NDArray[np.str_]:
    """Return which of the two fixations are stable. One is so where the other allele cannot grow."""
    of_A, of_B = growth_when_rare
    A_holds, B_holds = of_B < 0, of_A < 0
    undecided = np.minimum(abs(of_A), abs(of_B)) < UNDECIDED
    return np.select([undecided, A_holds & B_holds, A_holds, B_holds], ["neutral", "either", "A", "B"], "polymorphic")
