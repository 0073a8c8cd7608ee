"""The deterministic system dx/dtau = A(x), where tau = t/N: trajectories, fixed points and their stability."""

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.integrate import solve_ivp

from ..model.description import Description
from ..model.entries import Entries, Floats
from ..model.errors import SkerryError, listing
from ..symbolic.algebra import equilibria
from ..symbolic.derivation import Steps
from .evaluation import evaluator


class Flow:
    """The drift up to s**order. Only the parameters in `free` may lack values."""

    def __init__(self, model: Description, order: int, free: Collection[str] = ()) -> None:
        equation = Steps(model, order).equation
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
        """[time, deme], at rising times."""
        solution = solve_ivp(
            lambda _, x: self._velocity(*x), (0, times[-1]), x0, "LSODA", times, rtol=1e-10, atol=1e-13
        )
        if not solution.success:
            raise SkerryError(f"the trajectory could not be followed ({solution.message}); lower s or the last time")
        return np.asarray(solution.y.T)

    def fixed_points(self) -> Iterator[tuple[Entries, Entries]]:
        """Each zero of the drift, complex only if it has to be, with the eigenvalues of the Jacobian there."""
        jacobian = sp.lambdify(list(self.x), self.drift.jacobian(self.x), dummify=True)
        for solution in map(np.array, equilibria.solutions(list(self.drift), list(self.x))):
            point = solution if solution.imag.any() else solution.real
            yield point, np.linalg.eigvals(np.array(jacobian(*point), point.dtype))

    def regions(self, grid: Mapping[str, Floats]) -> NDArray[np.str_]:
        """Which of the two fixations are stable, for arrays of the free parameters that all have one shape."""
        of_B, of_A = (self._growth_of_the_rare(end, grid) for end in (1, 0))
        A_holds, B_holds = of_B < 0, of_A < 0
        undecided = np.minimum(abs(of_A), abs(of_B)) < 1e-14
        return np.select(
            [undecided, A_holds & B_holds, A_holds, B_holds], ["neutral", "either", "A", "B"], "polymorphic"
        )

    def _growth_of_the_rare(self, end: int, grid: Mapping[str, Floats]) -> Floats:
        """The largest real part of an eigenvalue of the Jacobian, where all frequencies are 0 or all are 1."""
        D, shape = len(self.x), next(iter(grid.values())).shape
        at_the_end = self.drift.jacobian(self.x).xreplace(dict.fromkeys(self.x, sp.Integer(end)))
        jacobian = evaluator(sp.Matrix(list(at_the_end)))
        values = np.broadcast_to(jacobian(**{name: grid[name] for name in jacobian.parameters}), (*shape, D * D))
        return np.asarray(np.linalg.eigvals(values.reshape(*shape, D, D)).real.max(axis=-1))
