"""A life cycle on a network of demes, as users hold it."""

import math
from collections.abc import Sequence

import sympy as sp
from scipy.sparse import csr_array

from .. import cycles, entries
from ..entries import Entries, Integers
from ..expressions import expression
from ..parts.network import Network
from .assembly import assemble
from .definition import Defined, holding
from .network_definition import NetworkDefinition, Origin, checked_ploidy

SYMPY_DEMES = 200  # larger numeric networks show their entries as SciPy and NumPy arrays


class Model(Defined[NetworkDefinition]):
    """Two alleles on a network of demes. Validated on creation, and immutable.

    Entries are numbers, formulas in strings or SymPy expressions. A parameter without a value is a
    symbol, and a decimal is exact.

    Args:
        migration: `migration[i][j]` is the probability that an offspring born in j settles in i, so columns
            sum to 1. Nested lists, an array, a sparse matrix or a SymPy matrix.
        beta: Deme i holds `beta[i] * N` individuals. Default 1.
        alpha: Allele A has fitness `1 + s * alpha[i]` in deme i. Default 1. It may depend on `x`, the
            frequency of A in that deme.
        N: The unit of deme size.
        s: The strength of selection.
        sizes: Numbers of individuals, in place of `beta`. N then defaults to the smallest.
        birth: Each deme's fraction of all births. Default: in proportion to size.
        names: A name for each deme. Default "1", "2", ...
        counts: Makes each row and column a class of this many exchangeable demes; a count may be a
            symbol. Migrants spread evenly over a class, the diagonal is the probability of staying in the
            deme of birth, and `birth` is the fraction of a whole class.
        within: With `counts`, the probability of moving to another deme of the same class. It counts
            towards the column's sum. Default 0.
        mutation_to_A: The rate at which each B individual turns into A, per generation. Default 0.
        mutation_to_B: The rate at which each A individual turns into B, per generation. Default 0.
        cycle: The life cycle: "moran", the default, or "wright-fisher".
        ploidy: 1, or under "wright-fisher" 2. The fitness of AA is then `1 + s * alpha[i]`.
        dominance: For diploids: Aa has fitness `1 + dominance * s * alpha[i]`. Default 1/2.
        selfing: For diploids, the fraction of the sexual offspring that have only one parent. Default 0.
        cloning: For diploids, the fraction of all offspring that are clones. Default 0.
    """

    def __init__(
        self,
        migration: object,
        beta: object = None,
        alpha: object = 1,
        N: object = None,
        s: object = None,
        *,
        sizes: object = None,
        birth: object = None,
        names: Sequence[object] | None = None,
        counts: object = None,
        within: object = None,
        mutation_to_A: object = None,
        mutation_to_B: object = None,
        cycle: str = cycles.DEFAULT,
        ploidy: int = 1,
        dominance: object = None,
        selfing: object = None,
        cloning: object = None,
    ) -> None:
        network, values = assemble(
            *entries.square_matrix(migration, "migration"),
            beta,
            alpha,
            sizes=sizes,
            birth=birth,
            names=names,
            counts=counts,
            within=within,
            mutation_to_A=mutation_to_A,
            mutation_to_B=mutation_to_B,
        )
        for name, value in (("N", N), ("s", s)):
            if value is not None:
                values[name] = expression(value, name)
        definition = NetworkDefinition(
            network, values, Origin("network"), cycle=cycles.checked_name(cycle), ploidy=checked_ploidy(ploidy)
        )
        diploid_traits = {"dominance": dominance, "selfing": selfing, "cloning": cloning}
        supplied = {name: value for name, value in diploid_traits.items() if value is not None}
        super().__init__(definition.subs(supplied) if supplied else definition)

    @property
    def _network(self) -> Network:
        return self._definition.network

    @property
    def cycle(self) -> str:
        """The name of the life cycle."""
        return self._definition.cycle

    @property
    def ploidy(self) -> int:
        """The number of gene copies in each individual."""
        return self._definition.ploidy

    @property
    def notes(self) -> tuple[str, ...]:
        """The notes on how the input was read."""
        return self._definition.origin.notes

    @property
    def warnings(self) -> tuple[str, ...]:
        """The changes that a Demes file has after `time`. A result repeats those within its absorption time."""
        return self._definition.description.warnings_within(math.inf)

    @property
    def migration(self) -> sp.MatrixBase | csr_array:
        """The migration matrix: SymPy's, or SciPy's sparse array for a numeric network of over 200 demes."""
        network = self._network.expanded
        return self._matrix(network.to, network.source, self._convert(network.fractions))

    @property
    def G(self) -> sp.MatrixBase | csr_array:
        """The matrix `G[i, j] = migration[i, j] * birth[j]`, of the same type as `migration`."""
        flows = self._network.expanded.flows(self._convert)
        return self._matrix(flows.to, flows.source, flows.weight)

    @property
    def beta(self) -> tuple[sp.Expr | float, ...]:
        """The relative size of each deme."""
        return self._by_deme(self._convert(self._network.beta))

    @property
    def alpha(self) -> tuple[sp.Expr | float, ...]:
        """The relative strength of selection in each deme."""
        return self._by_deme(self._convert(self._network.alpha))

    @property
    def birth(self) -> tuple[sp.Expr | float, ...]:
        """Each deme's fraction of all births."""
        return self._by_deme(self._network.births(self._convert) / self._network.types.demes(self._convert))

    def _by_deme(self, by_node: Entries) -> tuple[sp.Expr | float, ...]:
        return tuple(by_node[self._network.types.of_deme].tolist())

    def _convert(self, values: Entries) -> Entries:
        network = self._network
        if network.symbols or network.types.frequency_dependent or self.D <= SYMPY_DEMES:
            return entries.exact(values)
        return entries.floats(values)

    def _matrix(self, to: Integers, source: Integers, values: Entries) -> sp.MatrixBase | csr_array:
        D = int(self.D)
        if values.dtype != object:
            return csr_array((values, (to, source)), shape=(D, D))
        places = zip(to.tolist(), source.tolist(), strict=True)
        matrix = sp.ImmutableSparseMatrix(D, D, dict(zip(places, values, strict=True)))
        return sp.ImmutableMatrix(matrix) if D <= SYMPY_DEMES else matrix


def model_of(definition: NetworkDefinition) -> Model:
    return holding(Model, definition)
