"""What the sections of a document are made of: prose and equations, and the notation that they have in common.

Each section is a function in `sections/` that yields these items, and `document.py` puts them in order and typesets
them. Every result stays an expression until it is printed, also within a sentence, so that the tests can evaluate it.

A string that starts with a capital or with markup starts a sentence, and a display takes its punctuation from the item
that follows it. Classes of demes are numbered a, b from 0 here, and from 1 in print. A deme that is exchangeable with
no other is a class of its own.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import sympy as sp

from ...model import initial_state
from ...model.errors import SkerryError
from ...symbolic.algebra.decimals import long_numbers
from ...symbolic.algebra.naming import Names
from ...symbolic.algebra.simplify import shortened, size
from ...symbolic.derivation import Steps
from ...symbolic.expansion.frequencies import System
from ...symbolic.fixation.short_forms import ShortForms
from ...symbolic.reduction import ranges
from ..latex import escaping
from ..latex.formula import in_reading_order
from ..latex.printer import FormulaPrinter

N, S = sp.symbols("N s")  # as the general formulas have them, whatever values the model gives them

MAX_SHOWN = 6  # demes or classes whose entries are written out one by one
_LONG_NUMBER_SIZE = 4  # the number of symbols that a long number counts as

# The blocks of a matrix on classes of demes; see `term_order.BLOCK`.
IDENTITY, COLUMN, ROW, ONES, NEIGHBOURS = sp.symbols("<I> <1> <1T> <11T> <C>", commutative=False)
BLOCKS = {
    IDENTITY.name: r"\mathbf{I}",
    COLUMN.name: r"\mathbf{1}",
    ROW.name: r"\mathbf{1}^{\top}",
    ONES.name: r"\mathbf{1}\mathbf{1}^{\top}",
    NEIGHBOURS.name: r"\mathbf{C}",
}


@dataclass(frozen=True)
class Equation:
    """An equation whose right side is still an expression. `left`, `condition` and `relation` are LaTeX.

    `left` is empty for a bare formula in a sentence, or to continue the line above.
    """

    label: str
    left: str
    right: sp.Basic
    condition: str = ""
    relation: str = "="
    remainder: str = ""  # such as + O(s^2)
    indices: tuple[str, ...] = ()  # of a matrix, where they are not 1, 2, ...


class Row(list[Equation]):
    """Short equations that stand side by side, under one number."""


PARAGRAPH = r"\par"

Sentence = tuple[str | Equation, ...]  # LaTeX, with formulas in the line
Item = str | Sentence | list[Equation]  # a string is LaTeX, and a list a display


def heading(title: str) -> str:
    return f"\n\\section{{{title}}}"


def in_words(parts: list[str]) -> str:
    """Return a list as prose: "a, b and c"."""
    return parts[0] if len(parts) == 1 else f"{', '.join(parts[:-1])} and {parts[-1]}"


def ordinal(order: int) -> str:
    return ("zeroth", "first", "second", "third", "fourth", "fifth", "sixth")[order]


def as_sentence(note: str) -> str:
    """Return a note of the derivation, which is plain text without a capital or a full stop, as a LaTeX sentence."""
    sentence = escaping.text(note[0].upper() + note[1:]) + "."
    return sentence.replace("1/N**2", "$1/N^2$").replace("s/N", "$s/N$")


def inline(label: str, value: sp.Basic, left: str = "") -> Equation:
    """Return a formula that stands within a sentence."""
    return Equation(label, left, value)


class Outline:
    """The derivation behind one document, and its notation.

    Attributes:
        network: None for a process, which has its own rates.
        torus: The length of each side: one for a ring, two for a lattice, and none for any other model.
        has_demes: There is more than one deme.
        has_local_types: A deme counts several types, as under reactions or diploidy, and not only its copies of A.
        other_allele: The letter of the allele that is not A. Diploids have the genotypes AA, Aa and aa.
        lists_entries: There are few enough classes to write out vectors and matrices.
        has_classes: Some class has more than one deme.
        obstacle: Why the model has no reduction, if it has none.
        defined: The names of stages that a section has defined itself, as they have a meaning.
    """

    def __init__(self, steps: Steps, printer: FormulaPrinter) -> None:
        self.steps, self.model, self.printer = steps, steps.model, printer
        self.network, self.torus = steps.model.network, steps.model.types.torus
        self.has_demes = steps.model.D != 1
        self.has_local_types = bool(steps.model.types.local_names)
        self.other_allele = "a" if steps.model.types.ploidy == 2 else "B"
        self.ranges = ranges.of(steps.model)
        self.lists_entries = len(steps.system) <= MAX_SHOWN
        self.has_classes = any(count != 1 for count in steps.system.counts)
        self.obstacle = _obstacle_to_reduction(steps)
        self.defined: set[sp.Symbol] = set()

    @property
    def system(self) -> System:
        """The rules in frequencies, with any names that the reduction gave to long weights."""
        return self.steps.system if self.obstacle else self.steps.slow.system

    @property
    def stages(self) -> dict[sp.Symbol, sp.Expr]:
        """The named intermediate results so far that no section defines, with their values."""
        stages = {} if self.obstacle else self.steps.named[1] | self.steps.work.stages
        return {symbol: value for symbol, value in stages.items() if symbol not in self.defined}

    @property
    def constant_sizes(self) -> tuple[sp.Symbol, ...]:
        """The symbols K1, K2, ... for the population sizes at equilibrium, unless those change with z."""
        return () if self.obstacle or self.steps.manifold.sizes_change else tuple(self.steps.manifold.sizes)

    def length(self, *results: sp.Expr) -> int:
        """Return the number of symbols that it takes to write these results, with the stages that they need."""
        needed = in_reading_order(sp.Tuple(*results), self.stages)
        written = [*results, *(value for _, value in needed)]
        return sum(size(value) + _LONG_NUMBER_SIZE * len(long_numbers(value)) for value in written)

    def shortened(self, expr: sp.Expr) -> sp.Expr:
        return shortened(expr, self.model.D.free_symbols)

    @property
    def b1_varies(self) -> bool:
        """Whether b1 depends on z, so that the diffusion coefficient is no constant multiple of z(1 - z)."""
        return self.steps.slow.varies(self.steps.slow.coefficients["b1"])

    @property
    def mutant(self) -> str:
        """The words for a single mutant, with its type where several types carry the allele."""
        types = self.model.types
        if types.bounded and types.local_names:
            return "heterozygous mutant"
        if np.count_nonzero(types.A.counted[: types.per_node]) < 2:
            return "mutant"
        name = types.local_names[np.argmax(initial_state.mutant_step(self.model))]
        return f"mutant of type ${self.tex(sp.Symbol(name))}$"

    # Symbols

    def tex(self, expr: sp.Basic) -> str:
        """Return the LaTeX of an expression, as it stands in a sentence."""
        return self.printer.inline(expr)

    def symbol(self, name: str) -> sp.Symbol:
        """Return a symbol of the method, primed if the model has a parameter of that name."""
        return self.names().fresh(name)

    def symbols(self, *names: str) -> list[sp.Symbol]:
        return [self.symbol(name) for name in names]

    def entry(self, letter: str, index: object = "") -> sp.Symbol:
        """Return the symbol for an entry of a vector such as u. All are primed if a parameter looks like any one."""
        is_taken = any(re.fullmatch(rf"{letter}_?\d*", name) for name in self.model.parameters)
        return sp.Symbol(f"{letter}{index}{'_prime' if is_taken else ''}")

    def letter(self, letter: str) -> str:
        """Return the LaTeX of a vector such as u, primed as its entries are."""
        return self.tex(self.entry(letter))

    def names(self) -> Names:
        """Return a source of fresh names, which avoids the model's parameters and types."""
        return Names([*self.model.parameters, *self.model.types.local_names])

    # Displays

    def coefficient(self, name: str, value: sp.Expr) -> Equation:
        """Return the equation that gives the value of a symbol of the method, such as a1."""
        return Equation(name, self.tex(self.symbol(name)), value)

    def definition(self, name: sp.Expr, value: sp.Expr, prefix: str = "") -> Equation:
        """Return the equation that defines a symbol, or a function of z. Its label is the prefix and the name."""
        return Equation(prefix + str(name).partition("(")[0], self.tex(name), value)

    def short_forms(self) -> ShortForms:
        return ShortForms(self.ranges, self.names(), self.model.s)

    def definitions(self, formula: sp.Basic, forms: ShortForms, prefix: str = "") -> Row:
        """Return the definitions that a short form needs, each before its use. Their labels have the prefix."""
        needed = dict(in_reading_order(formula, forms.definitions))
        return Row(self.definition(name, value, prefix) for name, value in forms.definitions.items() if name in needed)

    # Vectors

    def vector(self, label: str, name: str, values: Iterable[sp.Expr]) -> Row:
        """Return an equation for each class, or one for all if they agree. `name` is the LaTeX of the vector."""
        values = list(values)
        if not self.has_demes:
            return Row([Equation(f"{label}-1", name, values[0])])
        if len(set(values)) == 1:
            return Row([Equation(f"{label}-1", f"{name}_{{i}}", values[0])])
        return Row(Equation(f"{label}-{a}", f"{name}_{{{a}}}", value) for a, value in enumerate(values, 1))

    def named_vector(self, letter: str, values: Sequence[sp.Expr]) -> Row:
        """Return the equations of a vector such as u, whose entries later results use, and mark those as `defined`."""
        symbols = [self.entry(letter, a) for a in range(1, len(values) + 1)]
        stages = self.stages
        self.defined.update(symbols)
        written = (
            stages.get(value, value) if value == symbol else value
            for symbol, value in zip(symbols, values, strict=True)
        )
        return self.vector(letter, self.letter(letter), written)

    @property
    def x(self) -> list[sp.Symbol]:
        """The density of each type, in a model with local types."""
        return self.steps.equation.of_types(len(self.model.types.names))

    def subscript(self, type_: int) -> str:
        """Return the LaTeX subscript of a type: its local name, and its deme or class if there are several."""
        types = self.model.types
        node, local_type = divmod(type_, types.per_node)
        name = self.tex(sp.Symbol(types.local_names[local_type]))
        return name if len(types.names) == 1 else rf"{name}\,{node + 1}"

    def vector_of_types(self, label: str, name: str, values: Iterable[sp.Expr]) -> Row:
        """Return an equation for each type. `name` is the LaTeX of the vector."""
        return Row(Equation(f"{label}-{k + 1}", f"{name}_{{{self.subscript(k)}}}", x) for k, x in enumerate(values))

    # Matrices

    def matrix_of_types(self, name: str, entries: Sequence[sp.Expr]) -> list[Equation]:
        """Return the display of a matrix on the types, from its entries row by row."""
        count = len(self.system)
        indices = tuple(map(self.subscript, range(count)))
        return [Equation(name, name, sp.ImmutableMatrix(count, count, list(entries)), indices=indices)]

    def block_matrix(self, diagonal: Callable[[int], sp.Expr], between: Callable[[int, int], sp.Expr]) -> sp.Basic:
        """Return a matrix on the demes, from the entries of a deme with itself and with another, by their classes."""
        is_single = [count == 1 for count in self.steps.system.counts[:: self.model.types.per_node]]

        def block(a: int, b: int) -> sp.Expr:
            if a != b:
                shapes = {(True, True): 1, (True, False): ROW, (False, True): COLUMN, (False, False): ONES}
                return between(a, b) * shapes[is_single[a], is_single[b]]
            if is_single[a]:
                return diagonal(a)
            return diagonal(a) * IDENTITY + between(a, a) * (NEIGHBOURS if self.torus else ONES - IDENTITY)

        count = len(is_single)
        return block(0, 0) if count == 1 else sp.ImmutableMatrix(count, count, block)

    def block_legend(self) -> Iterator[str]:
        """Yield the clause that explains the blocks, to follow the first `block_matrix`."""
        if self.torus:
            yield r"where $\mathbf{I}$ is the identity matrix, and $C_{ij}$ is 1 for neighbours and otherwise 0."
        elif self.has_classes:
            of_each = " of the size of a class" if len(self.model.types.names) > 1 else ""
            yield rf"where $\mathbf{{I}}$ is the identity matrix and $\mathbf{{1}}$ a column of ones{of_each}."


def _obstacle_to_reduction(steps: Steps) -> str | None:
    """Return why a process or reactions have an expansion but no reduction. For a life cycle, raise that error."""
    try:
        steps.slow.coefficients  # noqa: B018 - asking for the coefficients derives them
    except SkerryError as error:
        if steps.model.setting is not None:
            raise
        return str(error)
    return None
