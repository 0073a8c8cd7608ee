"""What the sections of a document are made of: headings, prose and equations.

Each section is a function that yields these items, in one of the files `outline_*.py`. `naming.py` gives names to what
recurs in them, and `document.py` puts them in order and sets them. Every result stays an expression until it is
printed, also within a sentence, so that the tests can evaluate it.

Prose that starts with a capital starts a sentence, and a display takes its punctuation from the prose that follows it.
Classes of demes are numbered a, b from 0 here, and from 1 in print. A deme that has no equal is a class of its own.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum

import numpy as np
import sympy as sp

from ...model import initial_state
from ...model.errors import SkerryError
from ...symbolic.algebra.decimals import long_numbers
from ...symbolic.algebra.naming import Names
from ...symbolic.algebra.tidy import polished, size
from ...symbolic.derivation import Steps
from ...symbolic.expansion.frequencies import System
from ...symbolic.fixation.short_forms import ShortForms
from ...symbolic.reduction import ranges
from ..latex import tex_text
from ..latex.formula import in_reading_order
from ..latex.tex_math import Printer

MAX_SHOWN = 6  # demes or classes whose entries are written out one by one
_DECIMAL = 4  # symbols that a long number is worth

# The blocks of a matrix on classes of demes; see `tex_order.BLOCK`.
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
    """`left`, `condition` and `relation` are LaTeX. `left` is empty in a sentence, or to go on from the line above."""

    label: str
    left: str
    right: sp.Basic
    condition: str = ""
    relation: str = "="
    remainder: str = ""  # such as + O(s^2)
    indices: tuple[str, ...] = ()  # of a matrix, where they are not 1, 2, ...


class Row(list[Equation]):
    """Short equations that stand side by side, under one number."""


@dataclass(frozen=True)
class Heading:
    title: str


class Frame(Enum):
    """Round the box of results."""

    OPEN = 1
    CLOSE = 2


PARAGRAPH = r"\par"  # starts a new one

Sentence = tuple[str | Equation, ...]  # LaTeX, with formulas in the line
Item = Heading | Frame | str | Sentence | list[Equation]  # a string is LaTeX, and a list a display


def as_sentence(note: str) -> str:
    """A note of the derivation, which is plain text without a capital or a full stop, as LaTeX."""
    sentence = tex_text.text(note[0].upper() + note[1:]) + "."
    return sentence.replace("1/N**2", "$1/N^2$").replace("s/N", "$s/N$")


def inline(label: str, value: sp.Basic, left: str = "") -> Equation:
    """A formula within a sentence."""
    return Equation(label, left, value)


class Outline:
    """What the sections of one document share: the derivation and its notation.

    Attributes:
        network: None for a process, which has its own rates.
        lists_entries: There are few enough classes to write out vectors and matrices.
        has_classes: Some class has more than one deme.
        defined: The names of stages that a section has defined itself, as they have a meaning.
    """

    def __init__(self, steps: Steps, printer: Printer) -> None:
        self.steps, self.model, self.printer = steps, steps.model, printer
        self.network = steps.model.network
        self.ranges = ranges.of(steps.model)
        self.lists_entries = len(steps.system) <= MAX_SHOWN
        self.has_classes = any(count != 1 for count in steps.system.counts)
        self.obstacle = _obstacle_to_reduction(steps)
        self.defined: set[sp.Symbol] = set()

    @property
    def system(self) -> System:
        """With any names for long weights."""
        return self.steps.system if self.obstacle else self.steps.slow.system

    @property
    def stages(self) -> dict[sp.Symbol, sp.Expr]:
        """The symbols in the results so far that stand for something, and that no section defines."""
        every = {} if self.obstacle else self.steps.named[1] | self.steps.work.stages
        return {symbol: value for symbol, value in every.items() if symbol not in self.defined}

    @property
    def constant_sizes(self) -> tuple[sp.Symbol, ...]:
        """K1, K2, ..., unless they change with z."""
        return () if self.obstacle or self.steps.curve.sizes_change else tuple(self.steps.curve.sizes)

    def length(self, *results: sp.Expr) -> int:
        """The symbols that it takes to write them, with the stages that they need."""
        needed = in_reading_order(sp.Tuple(*results), self.stages)
        written = [*results, *(value for _, value in needed)]
        return sum(size(value) + _DECIMAL * len(long_numbers(value)) for value in written)

    def polished(self, expr: sp.Expr) -> sp.Expr:
        return polished(expr, self.model.D.free_symbols)

    @property
    def torus(self) -> tuple[sp.Expr, ...]:
        """The length of each side: one for a ring, two for a lattice, and none for any other model."""
        return self.model.types.torus

    @property
    def noise_varies(self) -> bool:
        """Whether b1 depends on z."""
        return self.steps.slow.varies(self.steps.slow.coefficients["b1"])

    @property
    def other_allele(self) -> str:
        """Diploids have the genotypes AA, Aa and aa."""
        return "a" if self.model.types.ploidy == 2 else "B"

    @property
    def mutant(self) -> str:
        """In words, with its type where several carry the allele."""
        types = self.model.types
        if types.bounded and types.local_names:
            return "heterozygous mutant"
        if np.count_nonzero(types.A.counted[: types.per_node]) < 2:
            return "mutant"
        name = types.local_names[np.argmax(initial_state.of_a_mutant(self.model))]
        return f"mutant of type ${self.tex(sp.Symbol(name))}$"

    # Symbols

    def tex(self, expr: sp.Basic) -> str:
        return self.printer.in_text(expr)

    def symbol(self, name: str) -> sp.Symbol:
        """A symbol of the paper's, primed if the model has a parameter of that name."""
        return self.names().fresh(name)

    def symbols(self, *names: str) -> list[sp.Symbol]:
        return [self.symbol(name) for name in names]

    def entry(self, letter: str, index: object = "") -> sp.Symbol:
        """Of a vector such as u. All its entries are primed if a parameter looks like any of them."""
        is_taken = any(re.fullmatch(rf"{letter}_?\d*", name) for name in self.model.parameters)
        return sp.Symbol(f"{letter}{index}{'_prime' if is_taken else ''}")

    def letter(self, letter: str) -> str:
        """The LaTeX of such a vector."""
        return self.tex(self.entry(letter))

    def names(self) -> Names:
        return Names([*self.model.parameters, *self.model.types.local_names])

    # Displays

    def coefficient(self, name: str, value: sp.Expr) -> Equation:
        """The value of one of the paper's symbols."""
        return Equation(name, self.tex(self.symbol(name)), value)

    def short_forms(self) -> ShortForms:
        return ShortForms(self.ranges, self.names(), self.model.s)

    def definitions(self, formula: sp.Basic, forms: ShortForms, prefix: str = "") -> Row:
        """Those that a short form needs, each before its use. Their labels have the prefix."""
        needed = dict(in_reading_order(formula, forms.definitions))
        return Row(
            Equation(prefix + str(left).partition("(")[0], self.tex(left), value)
            for left, value in forms.definitions.items()
            if left in needed
        )

    def without_tautologies(self, equations: Iterable[Equation]) -> Row:
        """A parameter may have the name of its own entry, which would give beta_1 = beta_1."""
        return Row(equation for equation in equations if equation.left != self.tex(equation.right))

    # Vectors

    def vector(self, label: str, name: str, values: Iterable[sp.Expr]) -> Row:
        """An equation for each class, or one for all if they agree. `name` is the LaTeX of the vector."""
        values = list(values)
        if self.model.D == 1:
            return Row([Equation(f"{label}-1", name, values[0])])
        if len(set(values)) == 1:
            return Row([Equation(f"{label}-1", f"{name}_{{i}}", values[0])])
        return Row(Equation(f"{label}-{a}", f"{name}_{{{a}}}", value) for a, value in enumerate(values, 1))

    def named_vector(self, letter: str, values: Sequence[sp.Expr]) -> Row:
        """The same for a vector such as u, whose entries are symbols in later results. They count as `defined`."""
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
        """Where a deme has several kinds: of each type."""
        return self.steps.equation.of_types(len(self.model.types.names))

    def subscript(self, type_: int) -> str:
        """Its kind, and the number of its deme or class if there are several."""
        types = self.model.types
        node, kind = divmod(type_, types.per_node)
        name = self.tex(sp.Symbol(types.local_names[kind]))
        return name if len(types.names) == 1 else rf"{name}\,{node + 1}"

    def of_types(self, label: str, name: str, values: Iterable[sp.Expr]) -> Row:
        return Row(Equation(f"{label}-{k + 1}", f"{name}_{{{self.subscript(k)}}}", x) for k, x in enumerate(values))

    # Matrices

    def matrix_of_types(self, name: str, entries: Sequence[sp.Expr]) -> list[Equation]:
        """From its entries, row by row."""
        count = len(self.system)
        indices = tuple(map(self.subscript, range(count)))
        return [Equation(name, name, sp.ImmutableMatrix(count, count, list(entries)), indices=indices)]

    def in_blocks(self, own: Callable[[int], sp.Expr], between: Callable[[int, int], sp.Expr]) -> sp.Basic:
        """A matrix on the demes, from the entry of a deme with itself and with another, by their classes."""
        is_single = [count == 1 for count in self.steps.system.counts[:: self.steps.system.kinds]]

        def block(a: int, b: int) -> sp.Expr:
            if a != b:
                shapes = {(True, True): 1, (True, False): ROW, (False, True): COLUMN, (False, False): ONES}
                return between(a, b) * shapes[is_single[a], is_single[b]]
            if is_single[a]:
                return own(a)
            return own(a) * IDENTITY + between(a, a) * (NEIGHBOURS if self.torus else ONES - IDENTITY)

        count = len(is_single)
        return block(0, 0) if count == 1 else sp.ImmutableMatrix(count, count, block)

    def meaning_of_blocks(self) -> Iterator[str]:
        """It follows the first such matrix."""
        if self.torus:
            yield r"where $\mathbf{I}$ is the identity matrix, and $C_{ij}$ is 1 for neighbours and otherwise 0."
        elif self.has_classes:
            of_each = " of the size of a class" if len(self.model.types.names) > 1 else ""
            yield rf"where $\mathbf{{I}}$ is the identity matrix and $\mathbf{{1}}$ a column of ones{of_each}."


def _obstacle_to_reduction(steps: Steps) -> str | None:
    """A process may have an expansion and no reduction; its document ends with the cause. For a network it raises."""
    try:
        steps.slow.coefficients  # noqa: B018 - asking for the coefficients derives them
    except SkerryError as error:
        if steps.model.setting is not None:
            raise
        return str(error)
    return None
