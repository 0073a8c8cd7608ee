"""How large a population of reactions can become: what its conserved totals allow, and where its mean growth leads."""

from typing import NamedTuple

import numpy as np
import sympy as sp
from scipy.integrate import LSODA

from ...model import conservation
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Floats, Integers
from ...model.initial_state import MAX_INDIVIDUALS
from ..rates.rates import Rate, RatesByDeme

_LONGEST = 1e12  # the mean growth is followed for this many times the time in which the counts first turn over
_MOST_STEPS = 2_000  # in following it; more are needed only where the counts oscillate


class Jump(NamedTuple):
    """One transition of one instance of a rule. `step` is the change in the count of every type."""

    weight: sp.Expr
    rate: Rate
    read: list[int]
    step: Integers


class PopulationBounds:
    """A model of reactions with its initial counts `start`, which set the conserved totals."""

    def __init__(self, model: Description, start: Integers) -> None:
        self.demes, self.start = RatesByDeme(model), start
        self._bounds = _bounds_in_each_deme(model, start)
        self._is_free = np.isinf(self._bounds[: model.types.per_node])  # [kind]

    def sizes(self, counts: Integers | Floats) -> Integers:
        """Return the size [..., deme] that a cut limits: it leaves out the types that a total of that deme bounds."""
        by_kind = counts.reshape(*counts.shape[:-1], counts.shape[-1] // len(self._is_free), len(self._is_free))
        return np.asarray(by_kind @ self._is_free)

    def highest_counts(self, cut: Integers) -> Integers:
        """Return the highest count of each type below a cut [deme]."""
        by_type = np.repeat(cut, self.demes.types.per_node)
        return np.where(np.isinf(self._bounds), by_type, self._bounds).astype(np.int64)

    @cached_property
    def jumps(self) -> list[Jump]:
        found = []
        for copy in self.demes.model.instances():
            read, rates = self.demes.rates(copy)
            for rate in rates:
                step = np.zeros(len(self.start), np.int64)
                step[read] = rate.jump
                found.append(Jump(copy.weight, rate, read, step))
        return found

    def peak(self, counts: Integers) -> Floats:
        """Return the state with the most individuals on the path of dn/dt = sum(step * rate) from these counts.

        A path that grows without bound is followed until a count has passed MAX_INDIVIDUALS.
        """
        steps = np.array([float(jump.weight) * jump.step for jump in self.jumps])
        symbols = np.array(sp.symbols(f"n:{len(counts)}"))
        formulas = [jump.rate.in_terms_of(symbols[jump.read]) for jump in self.jumps]
        rates = sp.lambdify([list(symbols)], formulas, cse=True)

        def velocity(_: float, n: Floats) -> Floats:
            return np.asarray(np.nan_to_num(rates(np.maximum(n, 0))) @ steps)

        peak = counts.astype(float)
        with np.errstate(all="ignore"):
            turnover = peak.sum() / (np.abs(rates(peak)) @ abs(steps)).sum()
            path = LSODA(velocity, 0, peak, _LONGEST * turnover, rtol=1e-4, atol=1e-6)
            for _ in range(_MOST_STEPS):
                if path.status != "running" or peak.max() > MAX_INDIVIDUALS:
                    break
                path.step()
                if path.y.sum() > peak.sum():
                    peak = path.y.copy()
        return peak


def _bounds_in_each_deme(model: Description, start: Integers) -> Floats:
    """Return the highest count of each type that the totals conserved in its deme allow; infinite if there is none."""
    counts = start.reshape(-1, model.types.per_node)
    bounds = np.full(counts.shape, np.inf)
    for law in conservation.conserved(model).in_each_deme:
        if min(law) >= 0:
            weights = np.array(law, float)
            held = weights > 0
            allowed = np.floor((counts @ weights)[:, None] / weights[held] + 1e-6)
            bounds[:, held] = np.minimum(bounds[:, held], allowed)
    return bounds.ravel()
