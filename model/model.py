"""The model: a network, a deme size N and a strength of selection s."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple, NoReturn

import numpy as np
import sympy as sp
from scipy.sparse import csr_array

from . import entries, validation
from .entries import Entries, Integers
from .errors import SkerryError, listing, unknown
from .expressions import FREQUENCY, expression, resolved
from .network import LOCAL, MAX_DEMES, MUTATION, Network
from .process import Process

SYMPY_DEMES = 200  # larger numeric networks show their entries as SciPy and NumPy arrays

Template = Network | Callable[[sp.Expr], Network]  # a function of D, where the entries depend on it


class Origin(NamedTuple):
    """Where a model comes from. `title` is the name of its family only if `family` says so: a file may share it."""

    title: str
    family: bool = False
    files: tuple[Path, ...] = ()  # the data that it was read from


class Model:
    """A Moran model of two alleles on a network of demes. Validated on creation, and immutable.

    Entries are numbers, formulas in strings or SymPy expressions. A parameter without a value is a
    symbol, and a decimal is exact.

    Args:
        migration: `migration[i][j]` is the chance that an offspring born in j settles in i, so columns
            sum to 1. Nested lists, an array, a sparse matrix or a SymPy matrix.
        beta: Deme i holds `beta[i] * N` haploids. Default 1.
        alpha: Allele A has fitness `1 + s * alpha[i]` in deme i. Default 1. It may depend on `x`, the
            frequency of A in that deme.
        N: The unit of deme size.
        s: The strength of selection.
        sizes: Numbers of individuals, in place of `beta`. N then defaults to the smallest.
        birth: Each deme's share of all births. Default: in proportion to size.
        names: A name for each deme. Default "1", "2", ...
        counts: Makes each row and column a class of this many exchangeable demes; a count may be a
            symbol. Migrants spread evenly over a class, the diagonal is the chance to stay in the
            deme of birth, and `birth` is the share of a whole class.
        within: With `counts`, the chance to move to another deme of the same class. It counts
            towards the column's sum. Default 0.
        mutation_to_A: The rate at which each B individual turns into A, per generation. Default 0.
        mutation_to_B: The same for the other direction.
    """

    _template: Template  # in terms of its parameters, so that `subs` can change a value again
    _values: dict[str, sp.Expr]
    _local: dict[str, Entries]  # replaces parts of the network: one value for all, or one per deme
    _origin: Origin
    _network: Network
    N: sp.Expr
    s: sp.Expr
    notes: tuple[str, ...]

    def __init__(
        self,
        migration: Any,
        beta: Any = None,
        alpha: Any = 1,
        N: Any = None,
        s: Any = None,
        *,
        sizes: Any = None,
        birth: Any = None,
        names: Sequence[object] | None = None,
        counts: Any = None,
        within: Any = None,
        mutation_to_A: Any = None,
        mutation_to_B: Any = None,
    ) -> None:
        size, to, source, shares = entries.square_matrix(migration, "migration")
        network, values = assemble(
            size,
            to,
            source,
            shares,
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
        values |= {name: expression(value, name) for name, value in (("N", N), ("s", s)) if value is not None}
        self._fill(network, values, {}, Origin("network"), ())

    @classmethod
    def _of(
        cls,
        template: Template,
        values: Mapping[str, sp.Expr],
        origin: Origin,
        notes: Sequence[str] = (),
        local: Mapping[str, Entries] | None = None,
    ) -> "Model":
        model = cls.__new__(cls)
        model._fill(template, dict(values), dict(local or {}), origin, tuple(notes))
        return model

    def _fill(
        self,
        template: Template,
        values: dict[str, sp.Expr],
        local: dict[str, Entries],
        origin: Origin,
        notes: tuple[str, ...],
    ) -> None:
        vars(self).update(_template=template, _values=values, _local=local, _origin=origin, notes=notes)
        known = resolved(values) | {"x": FREQUENCY}
        network = self._blank(known).subs(known)
        by_name = {symbol.name: symbol for symbol in network.symbols}
        N, s = (known.get(name, by_name.get(name, sp.Symbol(name))) for name in ("N", "s"))
        if any(array.ndim for array in local.values()):
            validation.check_values(replace(network, alpha=np.zeros(len(network))), N, s)
            network = network.expanded
        if local:
            changed: dict[str, Any] = {key: entries.vector(x, len(network), key) for key, x in local.items()}
            network = replace(network, **changed).subs(known)
        network = network.subs({"x": FREQUENCY})
        validation.check_symbols(network.symbols | N.free_symbols | s.free_symbols)
        validation.check_values(network, N, s)
        vars(self).update(_network=network, N=N, s=s)

    def _blank(self, known: Mapping[str, sp.Expr]) -> Network:
        """The network before its parameters have values."""
        return self._template if isinstance(self._template, Network) else self._template(known["D"])

    def subs(self, values: Mapping[Any, Any] | None = None, /, **named: Any) -> "Model":
        """A model with these parameters set or changed.

        Any model takes `alpha`, `mutation_to_A` and `mutation_to_B`: one value for all demes, or a list.
        """
        given = {str(name): value for name, value in (dict(values or {}) | named).items()}
        local, merged = dict(self._local), dict(self._values)
        for name, value in list(given.items()):
            if name in LOCAL and entries.is_sequence(value):
                local[name] = entries.vector(given.pop(name), len(value), name)
            elif name in MUTATION or (name == "alpha" and sp.Symbol(name) not in self._blank(resolved(merged)).symbols):
                local[name] = entries.vector(given.pop(name), 1, name).reshape(())
            elif entries.is_sequence(value):
                raise SkerryError(f"{name} takes one value; only {listing(LOCAL)} may be lists, one value per deme")
            else:
                local.pop(name, None)
                merged[name] = expression(value, name)
        inside = [value for name, value in merged.items() if name not in given or value != sp.Symbol(name)]
        blank = self._blank(resolved(merged))
        needed = replace(blank, alpha=np.zeros(len(blank))) if "alpha" in local else blank
        used = needed.symbols.union(
            *(value.free_symbols for value in inside), *(entries.symbols(x.ravel()) for x in local.values())
        )
        replaced = {symbol.name for symbol in blank.symbols - used} - {"N", "s"}
        for name in sorted(given.keys() & replaced):
            raise SkerryError(f"{name} has no effect, as alpha is set for all demes; give one or the other")
        merged = {name: value for name, value in merged.items() if name not in replaced}
        valid = ({symbol.name for symbol in used} | self._values.keys() | {"N", "s"}) - {"x"}
        for name in sorted(given.keys() - valid):
            raise unknown("parameter", name, [*sorted(valid), *MUTATION])
        return Model._of(self._template, merged, self._origin, self.notes, local)

    @property
    def _title(self) -> str:
        return self._origin.title

    @property
    def _mutant_size(self) -> int:
        return self._network.mutant_size

    def _sizes(self) -> Entries:
        """The number of individuals in each deme."""
        sizes = entries.each(lambda beta: beta * self.N, entries.exact(self._network.beta))
        return sizes[self._network.node_of_deme]

    @property
    def parameters(self) -> tuple[str, ...]:
        """The names of the parameters that have no value yet."""
        free = self._network.symbols | self.N.free_symbols | self.s.free_symbols
        return tuple(sorted(symbol.name for symbol in free))

    @property
    def D(self) -> sp.Expr:
        """The number of demes."""
        return self._network.demes

    @property
    def names(self) -> tuple[str, ...]:
        """The name of each deme."""
        return self._network.deme_names

    @property
    def migration(self) -> Any:
        """The migration matrix: SymPy's, or SciPy's sparse array for a numeric network of over 200 demes."""
        network = self._network.expanded
        return self._matrix(network.to, network.source, self._convert(network.shares))

    @property
    def G(self) -> Any:
        """`G[i, j] = migration[i, j] * birth[j]`, of the same type as `migration`."""
        return self._matrix(*self._network.expanded.flows(self._convert)[:3])

    @property
    def beta(self) -> tuple[Any, ...]:
        """The relative size of each deme."""
        return tuple(self._convert(self._network.beta)[self._network.node_of_deme].tolist())

    @property
    def alpha(self) -> tuple[Any, ...]:
        """The relative strength of selection in each deme."""
        return tuple(self._convert(self._network.alpha)[self._network.node_of_deme].tolist())

    @property
    def birth(self) -> tuple[Any, ...]:
        """Each deme's share of all births."""
        shares = self._network.births(self._convert) / self._network.multiplicity(self._convert)
        return tuple(shares[self._network.node_of_deme].tolist())

    def _convert(self, values: Entries) -> Entries:
        exactly = self._network.symbols or self._network.frequency_dependent or self.D <= SYMPY_DEMES
        return entries.exact(values) if exactly else entries.floats(values)

    def _matrix(self, to: Integers, source: Integers, values: Entries) -> Any:
        D = int(self.D)
        if values.dtype != object:
            return csr_array((values, (to, source)), shape=(D, D))
        cells = dict(zip(zip(to.tolist(), source.tolist(), strict=True), values, strict=True))
        matrix = sp.ImmutableSparseMatrix(D, D, cells)
        return sp.ImmutableMatrix(matrix) if D <= SYMPY_DEMES else matrix

    def __setattr__(self, name: str, value: object) -> NoReturn:
        raise AttributeError(f"a Model is immutable; use model.subs({name}=...) for a changed copy")

    def __delattr__(self, name: str) -> NoReturn:
        raise AttributeError("a Model is immutable")

    def __repr__(self) -> str:
        free = f"; symbols: {listing(self.parameters, 12)}" if self.parameters else ""
        return f"<Model: {describe(self)}{free}>"


def describe(model: Model | Process) -> str:
    """The model in one line."""
    values = [f"{name}={validation.shown(value)}" for name, value in model._values.items()]
    title = "process"
    if isinstance(model, Model):
        title = model._title
        for key, x in model._local.items():
            values.append(f"{key}={listing([*map(validation.shown, x.ravel()[:4]), *x.ravel()[4:]], 4)}")
    demes = "1 deme" if model.D == 1 else f"{model.D} demes"
    return f"{title}, {demes}" + (f", {' '.join(values)}" if values else "")


def require_values(model: Model | Process) -> None:
    """Numerical work needs a value for every parameter."""
    if not isinstance(model, Model | Process):
        raise SkerryError(f"a {type(model).__name__} is not a model; make one with a family, Model or load")
    if missing := model.parameters:
        example = " ".join(f"{name}=..." for name in missing[:8])
        raise SkerryError(
            f"no value for {listing(missing, 30)}; numbers need every parameter, so add {example} "
            "(in Python, model.subs)"
        )


def has_mutation(model: Model | Process) -> bool:
    return isinstance(model, Model) and model._network.mutation is not None


def require_fixation(model: Model | Process) -> None:
    """Q and T exist only without mutation."""
    if has_mutation(model):
        raise SkerryError(
            "with mutation a lost allele comes back, so there is no fixation probability or time; ask for the "
            "stationary distribution instead (skerry stationary, sk.stationary), or set the mutation rates to 0"
        )


def assemble(
    size: int,
    to: Integers,
    source: Integers,
    shares: Entries,
    beta: Any = None,
    alpha: Any = 1,
    *,
    sizes: Any = None,
    names: Sequence[object] | None = None,
    mutant_size: int = 1,
    **optional: Any,
) -> tuple[Network, dict[str, sp.Expr]]:
    """A network from users' entries, and the values that they imply for parameters."""
    if size > MAX_DEMES:
        raise SkerryError(f"the network has {size:,} demes; the limit is {MAX_DEMES:,}")
    if names is not None and not entries.is_sequence(names):
        raise SkerryError("names must be a list; give one name per deme")
    labels = tuple(map(str, range(1, size + 1) if names is None else names))
    validation.check_names(labels, size)
    values: dict[str, sp.Expr] = {}
    vectors = {key: entries.vector(value, size, key) for key, value in optional.items() if value is not None}
    if "within" in vectors and "counts" not in vectors:
        raise SkerryError("within is for classes of demes; give counts as well")
    if "birth" in vectors and entries.symbols(vectors["birth"]):
        total = sp.Add(*vectors["birth"])
        if not validation.sums_to_one(total):
            raise SkerryError(f"the birth shares sum to {total}; they must sum to 1")
    if sizes is None:
        beta = entries.vector(1 if beta is None else beta, size, "beta")
    elif beta is not None:
        raise SkerryError("both beta and sizes are given; keep one, since sizes = beta * N")
    else:
        sizes = entries.exact(entries.vector(sizes, size, "sizes"))
        beta = entries.each(lambda individuals: individuals / sp.Symbol("N"), sizes)
        if not entries.symbols(sizes):
            values["N"] = sizes[np.argmin(entries.floats(sizes))]
            if values["N"] < 2:
                raise SkerryError(f"sizes holds {validation.shown(values['N'])}; a deme needs at least 2 individuals")
    network = Network(
        names=labels,
        to=to,
        source=source,
        shares=shares,
        beta=beta,
        alpha=entries.vector(alpha, size, "alpha"),
        mutant_size=mutant_size,
        **vectors,  # type: ignore[arg-type]
    )
    validation.check_sums(network)
    if not entries.is_sequence(alpha) and "alpha" not in {symbol.name for symbol in network.symbols}:
        values["alpha"] = network.alpha[0]  # one value for all demes stays open to subs(alpha=...)
        network = replace(network, alpha=entries.vector("alpha", size, "alpha"))
    return network, values
