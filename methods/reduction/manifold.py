"""What the reduction needs of a slow manifold: the states x = g(z) at which the neutral drift term f vanishes.

There the Jacobian J of f has the right null vector g' and the left null vector u, with u . g' = 1. The entries of u are
the reproductive values. All other modes of J are fast, and decay.

`curved.py` follows any such manifold by Newton's method. `straight.py` is the fast path for the paper's own, x_i = z,
where J is one sparse matrix H at every z.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from ...model import entries
from ...model.caching import cached_property
from ...model.description import Description
from ...model.entries import Entries, Floats
from ...model.errors import NoDiffusion
from .network import NeutralNetwork

Displacement = Callable[[Floats], Floats]  # from frequencies z to y [z, type], where x = g(z) + s z(1 - z) y


class ManifoldPoint(ABC):
    """A point x = g(z) of the slow manifold. On classes of demes, `u` is summed over the demes of each class."""

    z: float
    x: Floats
    tangent: Floats
    u: Floats

    @abstractmethod
    def relaxed(self, force: Floats, transposed: bool = False) -> Floats:
        """Return the displacement h at which the fast modes balance a force: J h = g' (u . force) - force, u . h = 0.

        If `transposed`, J is transposed, and u and g' change places.
        """

    @property
    @abstractmethod
    def variance(self) -> float:
        """The reduced diffusion coefficient u . B u, where B is that of x."""

    @property
    def induced_drift(self) -> float:
        """The noise-induced drift of z, which arises where the neutral flow is curved."""
        return 0.0

    @property
    def slow_drift(self) -> float:
        """What terms of order 1/N in the rates add to the drift term of z. Mutation is left out."""
        return 0.0

    @property
    def du_dz(self) -> Floats | None:
        """The change in u along the manifold; None where it is constant."""
        return None

    def least_values(self, values: Floats) -> Floats:
        """Return the reproductive values with the least mean square, among all that give the same changes in z."""
        return values


class SlowManifold(ABC):
    """The slow manifold of a model with values.

    Attributes:
        highest_order: In s, up to which `forcing` is known; -1 if there is none, and the reduction must be derived.
        resolution: The fraction of the largest reproductive value below which another is only rounding.
        network: The neutral migration of a haploid life cycle, which the corrections for finite N build on.
        of_A: The copies of A that each x adds, over N. `of_both` is the same for both alleles.
        in_the_rest: The copies that each node holds where all x are zero.
    """

    highest_order: float = -1
    resolution = 0.0
    network: NeutralNetwork | None = None

    def __init__(self, model: Description) -> None:
        self.model, types = model, model.types
        sizes = types.demes(entries.floats) * (entries.floats(types.beta) if types.bounded else 1)
        self.of_A, of_B = (sizes * (allele.counted - allele.rest) for allele in (types.A, types.B))
        self.of_both, self.in_the_rest = self.of_A + of_B, types.by_node(sizes * types.B.rest)

    @abstractmethod
    def at(self, z: float) -> ManifoldPoint: ...

    def forcing(self, path: Sequence[Floats]) -> Floats:
        """Return F_k, the order s**k of the drift term at x = g + s h_1 + ... + s**(k - 1) h_(k - 1).

        The `path` has those k terms. Each is an array [z, type], and so is the result.
        """
        raise NoDiffusion("the orders in s of this model are known only from its derivation")

    def degree(self, order: int) -> int | None:
        """Return the degree of F_k over z(1 - z), if it is a polynomial in z. For the order 0, that of the variance."""
        return None

    def rounding(self) -> float:
        """Return a bound on the rounding error in the second order in s, where weak links can make that matter."""
        return 0.0

    @property
    def notes(self) -> list[str]:
        return []

    # States

    @cached_property
    def counts_per_x(self) -> Floats:
        """The count of each type for which x is 1."""
        types = self.model.types
        return np.asarray(float(self.model.N) * (entries.floats(types.beta) if types.bounded else np.ones(len(types))))

    def copies(self, x: Floats) -> float:
        """Return the gene copies of both alleles in a state, over N."""
        return float(self.of_both @ x + self.in_the_rest.sum())

    def frequency(self, x: Floats) -> float:
        """Return the frequency of A among all the gene copies of a state."""
        return float(self.of_A @ x) / self.copies(x)

    def contains(self, x: Floats) -> bool:
        """Return whether a state lies on the manifold."""
        z = min(max(self.frequency(x), 0.0), 1.0)
        return bool(abs(self.at(z).x - x).max() <= 1e-5 * abs(x).max())

    def slow_coordinate(self, x: Floats) -> float:
        """Return the z to which the fast flow carries a state. In demes of fixed size it is linear in x."""
        return weighted(self.at(0.5).u, x)

    # How far the state strays from the manifold

    @property
    @abstractmethod
    def lambda2(self) -> float | None:
        """The largest real part of the eigenvalue of a fast mode; None if there is no such mode."""

    @property
    def F_ST(self) -> float | None:
        """The fraction of z(1 - z) that lies between demes, if it is known."""
        return None

    @property
    def variation(self) -> float | None:
        """The variance of a typical deme's counts about the manifold, over their squares, if it is known."""
        return None

    @property
    def largest_variation(self) -> float | None:
        """The largest relative variance that genetic drift keeps up anywhere on the manifold, if it is known."""
        return self.F_ST

    def relative_displacement(self, y: Displacement) -> float:
        """Return how far selection of strength 1 moves the state from the manifold: the largest entry of y."""
        return float(abs(y(np.linspace(0, 1, 5))).max())


def weighted(u: Entries, x: Entries) -> float:
    """Return u . x for frequencies x. It is summed from the nearer end, so that it is exactly 1 where A is fixed."""
    z = u @ x
    return float(z if z < 0.5 else 1 - u @ (1 - x))
