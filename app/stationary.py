"""The stationary distribution of the slow coordinate under mutation: theory, exact chain and simulation."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy.integrate import quad

from ..methods.reduction.reduced import Reduced, in_s
from ..model import entries, start
from ..model.entries import Floats
from ..model.errors import SkerryError, whole_number
from ..model.model import Model, describe, has_mutation
from ..numeric.chain import absorption as chain
from ..numeric.chain.states import States, TooManyStates
from .records import Result, Table, Values, frozen, shown
from .simulate import require_model, simulated

MAX_STATES = 1_100_000
_SAMPLES = 200  # of each run


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Distribution(Values):
    """Of z: the chance of each bin, the mean, and the mean of 2z(1 - z). A simulation has standard errors too."""

    shares: Any
    mean: float
    heterozygosity: float
    mean_se: float | None = None
    heterozygosity_se: float | None = None


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Stationary(Result):
    """`edges` bound the bins. `exact` is None if the chain does not fit, and `simulate` unless runs are asked for."""

    edges: Any
    predict: Distribution
    exact: Distribution | None
    simulate: Distribution | None
    seed: int | None

    def _tables(self) -> list[Table]:
        parts = {key: self[key] for key in ("predict", "exact", "simulate") if self[key]}
        rows = [
            [
                key,
                *(
                    shown(part[key]) + (f" +- {part[f'{key}_se']:.2g}" if part[f"{key}_se"] else "")
                    for part in parts.values()
                ),
            ]
            for key in ("mean", "heterozygosity")
        ]
        for k, (a, b) in enumerate(pairwise(self.edges)):
            rows.append([f"{a:.3g} to {b:.3g}", *(shown(float(part.shares[k])) for part in parts.values())])
        return [[["stationary z", *parts], *rows]]


def stationary(
    model: Model, *, bins: int = 10, runs: int = 0, seed: int | None = None, threads: int | None = None
) -> Stationary:
    """The long-run distribution of z = u . x under mutation, from the reduced diffusion and the exact chain.

    With `runs`, that many simulations are sampled as well, each for twenty relaxation times after ten.
    """
    require_model(model)
    edges = np.linspace(0, 1, whole_number(bins, "bins", 1, 1_000) + 1)
    reduced = Reduced(model, 2, derived=False)
    sparse, N, notes = reduced.sparse, reduced.N, list(model.notes)
    rates = model._network.mutation if has_mutation(model) else None
    to_A, to_B = (
        float(sparse.weights @ entries.floats(x)) / sparse.total for x in rates or np.zeros((2, len(sparse.u)))
    )
    if not (to_A > 0 and to_B > 0):
        raise SkerryError(
            "a stationary distribution needs mutation in both directions, in demes whose offspring reach the rest; "
            "set mutation_to_A and mutation_to_B"
        )
    Phi = (Polynomial(in_s([[0.0], *sparse.drift(2)], float(model.s))) * N / sparse.b1).integ()
    theory = _theory(N * to_A / sparse.b1, N * to_B / sparse.b1, Phi, edges)
    simulation = None
    if whole_number(runs, "runs", 0, 1_000_000):
        simulation, seed = _simulation(model, reduced, theory, N / (to_A + to_B), edges, runs, seed, threads)
    F = float(sparse.weights * sparse.noise @ sparse.sojourn) / N
    strength = max(F / (1 + F), abs(float(model.s)) * float(abs(sparse.displacement).sum(axis=1).max()) / 2)
    fast = sparse.lambda2 is not None and to_A + to_B > -0.05 * sparse.lambda2
    return Stationary(
        model=describe(model),
        edges=frozen(edges),
        predict=theory,
        exact=_exact(model, reduced, edges, notes),
        simulate=simulation,
        seed=seed if simulation else None,
        notes=tuple(notes),
        warnings=(
            "migration is too weak against drift, selection or mutation for the reduction; use exact or simulate",
        )
        * (strength > 0.05 or fast),
    )


def _theory(up: float, down: float, Phi: Polynomial, edges: Floats) -> Distribution:
    """The density is z**(up - 1) (1 - z)**(down - 1) exp(Phi); quadrature treats a singular end as a weight."""
    z = Polynomial([0, 1])
    turning: Any = (Phi.deriv() * z * (1 - z) + up * (1 - z) - down * z).trim().roots()
    peaks = [0.0, 1.0, *(float(x.real) for x in turning if abs(x.imag) < 1e-9 and 0 < x.real < 1)]
    near = np.concatenate([peak + sign * 2.0 ** -np.arange(1, 40) for peak in peaks for sign in (-1, 1)])
    cuts = np.unique(np.r_[edges, near[(near > 0) & (near < 1)]])

    def log_density(x: Any, left: bool = True, right: bool = True) -> Any:
        return Phi(x) + ((up - 1) * np.log(x) if left else 0) + ((down - 1) * np.log1p(-x) if right else 0)

    top = np.max(log_density(cuts[1:-1]) + np.log(cuts[1:-1] * (1 - cuts[1:-1])))

    def integrals(function: Callable[[float], float]) -> Floats:
        found = []
        for a, b in pairwise(cuts):
            if a == 0 or b == 1:  # so short that only the power matters
                power, width = (up, b) if a == 0 else (down, 1 - a)
                middle = (a + b) / 2
                found.append(
                    function(middle)
                    * math.exp(log_density(middle, a != 0, b != 1) + power * math.log(width) - top)
                    / power
                )
            else:
                found.append(quad(lambda x: function(x) * math.exp(log_density(x) - top), a, b, full_output=True)[0])
        return np.array(found)

    mass = integrals(lambda x: 1.0)
    shares = np.bincount(np.searchsorted(edges, cuts[:-1], side="right") - 1, mass) / mass.sum()
    mean, spread = (float(integrals(f).sum() / mass.sum()) for f in (lambda x: x, lambda x: 2 * x * (1 - x)))
    return Distribution(shares=frozen(shares), mean=mean, heterozygosity=spread)


def _binned(z: Floats, chance: Floats, edges: Floats) -> Any:
    """A state on the edge between two bins counts half in each."""
    halves = (np.histogram(np.clip(z + shift, 0, 1), edges, weights=chance)[0] for shift in (-1e-12, 1e-12))
    return frozen(sum(halves) / 2)


def _exact(model: Model, reduced: Reduced, edges: Floats, notes: list[str]) -> Distribution | None:
    try:
        states = States(model)
        if states.count > MAX_STATES:
            raise TooManyStates(f"the exact chain is left out above {MAX_STATES:,} states")
        chance, z = chain.stationary(states), states.counts @ (reduced.u / states.sizes)
    except SkerryError as error:
        notes.append(str(error))
        return None
    return Distribution(
        shares=_binned(z, chance, edges), mean=float(chance @ z), heterozygosity=float(chance @ (2 * z * (1 - z)))
    )


def _simulation(
    model: Model,
    reduced: Reduced,
    theory: Distribution,
    relaxation: float,
    edges: Floats,
    runs: int,
    seed: int | None,
    threads: int | None,
) -> tuple[Distribution, int]:
    sizes = start.deme_sizes(model)
    grid = np.linspace(10, 30, _SAMPLES) * relaxation
    result = simulated(
        model, np.rint(sizes * theory.mean).astype(np.int64), (), runs=runs, seed=seed, threads=threads, grid=grid
    )
    z = result.trajectories @ (reduced.u / sizes)
    values: dict[str, Any] = {}
    for key, each in (("mean", z.mean(axis=1)), ("heterozygosity", (2 * z * (1 - z)).mean(axis=1))):
        values[key], values[f"{key}_se"] = (
            float(each.mean()),
            float(each.std(ddof=1) / runs**0.5) if runs > 1 else None,
        )
    return Distribution(shares=_binned(z.ravel(), np.full(z.size, 1 / z.size), edges), **values), result.seed
