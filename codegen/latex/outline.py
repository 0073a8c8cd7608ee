"""What the sections of a document are made of: headings, prose and equations.

Each section is a function that yields these items, in one of the files `outline_*.py`. `document.py` puts the
sections in order and sets them. Every result stays an expression until it is printed, also within a sentence, so
that the tests can evaluate it.

Classes of demes are numbered a, b from 0, and demes i, j from 1. A deme that has no equal is a class of its own.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import sympy as sp

from ...model.errors import SkerryError
from ...symbolic import index_form
from ...symbolic.algebra.abbreviations import Abbreviations
from ...symbolic.derivation import Steps
from ...symbolic.frequencies import System
from . import tex_text
from .tex_math import Printer

MAX_SHOWN = 6  # demes or classes whose entries are written out one by one


@dataclass(frozen=True)
class Equation:
    """`left` and `condition` are LaTeX. Within a sentence, `left` may be empty."""

    label: str
    left: str
    right: sp.Basic
    condition: str = ""


@dataclass(frozen=True)
class Heading:
    title: str


Sentence = tuple[str | Equation, ...]  # LaTeX, with formulas in the line
Item = Heading | str | Sentence | list[Equation]  # a string is LaTeX, and a list a display


def as_sentence(note: str) -> str:
    """A note of the derivation, which is plain text without a capital or a full stop, as LaTeX."""
    sentence = tex_text.text(note[0].upper() + note[1:]) + "."
    return sentence.replace("1/N**2", "$1/N^2$").replace("s/N", "$s/N$")


class _Index(NamedTuple):
    """The subscript that stands for a deme of some class, and the range that it runs over, if that needs saying."""

    subscript: str
    condition: str = ""


class Outline:
    """What the sections of one document share: the derivation, its notation, and the names defined so far.

    Attributes:
        network: None for a process, which has its own rates.
        lists_entries: There are few enough classes to write out vectors and matrices.
        abbreviations: The names for recurring parts. They start as those of the coefficients, and grow from section
            to section. None for a model that has no reduction.
    """

    def __init__(self, steps: Steps, printer: Printer) -> None:
        self.steps = steps
        self.printer = printer
        self.network = steps.model.network
        self.lists_entries = len(steps.system) <= MAX_SHOWN
        self.abbreviations = _abbreviations_of_coefficients(steps)
        self.weights_defined: set[sp.Symbol] = set()

    @property
    def system(self) -> System:
        """With any names for long weights."""
        return self.steps.system if self.abbreviations is None else self.steps.slow.system

    @property
    def noise_varies(self) -> bool:
        """Whether b1 depends on z."""
        return self.steps.slow.varies(self.steps.slow.coefficients["b1"])

    @property
    def time_unit(self) -> sp.Expr:
        """What multiplies 1/b1 in a time."""
        N = sp.Symbol("N")
        return N if self.steps.model.per_head else N**2

    # Symbols

    def tex(self, expr: sp.Basic) -> str:
        return self.printer.inline(expr)

    def symbol(self, name: str) -> sp.Symbol:
        """A symbol of the paper's, primed if the model has a parameter of that name."""
        if name in self.steps.model.parameters:
            return sp.Symbol(f"{name}_prime")
        return sp.Symbol(name)

    def symbols(self, *names: str) -> list[sp.Symbol]:
        return [self.symbol(name) for name in names]

    # Displays

    def coefficient(self, name: str, value: sp.Expr) -> Equation:
        """The value of one of the paper's symbols."""
        return Equation(name, self.tex(self.symbol(name)), value)

    def definition(self, symbol: sp.Symbol, value: sp.Expr) -> Equation:
        return Equation(symbol.name, self.tex(symbol), value)

    def where(self, definitions: Iterable[tuple[sp.Symbol, sp.Expr]]) -> Iterator[Item]:
        """The definitions that follow a display, if there are any."""
        equations = [self.definition(symbol, value) for symbol, value in definitions]
        if equations:
            yield "where"
            yield equations

    def abbreviated(self, equations: list[Equation]) -> Iterator[Item]:
        """The equations in short form, and the definitions that are new with them."""
        if self.abbreviations is None:
            yield equations
            return
        already_defined = len(self.abbreviations.definitions)
        short_forms = self.abbreviations(equation.right for equation in equations)
        new_definitions = list(self.abbreviations.definitions.items())[already_defined:]
        yield [replace(equation, right=short) for equation, short in zip(equations, short_forms, strict=True)]
        yield from self.where(new_definitions)

    def without_tautologies(self, equations: Iterable[Equation]) -> list[Equation]:
        """A parameter may have the name of its own entry, which would give beta_1 = beta_1."""
        return [equation for equation in equations if equation.left != self.tex(equation.right)]

    # The entries of vectors and matrices

    def vector(self, label: str, name: str, values: Iterable[sp.Expr]) -> list[Equation]:
        """An equation for each class. `name` is the LaTeX of the vector."""
        equations = []
        for a, value in enumerate(values):
            i = self._index(a, "i")
            equations.append(Equation(f"{label}-{a + 1}", f"{name}_{{{i.subscript}}}", value, i.condition))
        return equations

    def by_class(self, label: str, name: str, values: Sequence[sp.Expr]) -> list[Equation]:
        """The same, without a subscript where there is only one class."""
        return [Equation(f"{label}-1", name, values[0])] if len(values) == 1 else self.vector(label, name, values)

    @property
    def x(self) -> list[sp.Symbol]:
        """Where a deme has several kinds: of each type."""
        return self.steps.equation.of_types(len(self.steps.model.types.names))

    def subscript(self, type_: int) -> str:
        """Its kind, and the number of its deme or class if there are several."""
        types = self.steps.model.types
        node, kind = divmod(type_, types.per_node)
        name = self.tex(sp.Symbol(types.kinds[kind]))
        return name if len(types.names) == 1 else rf"{name}\,{node + 1}"

    def of_types(self, label: str, name: str, values: Iterable[sp.Expr]) -> list[Equation]:
        return [Equation(f"{label}-{k + 1}", f"{name}_{{{self.subscript(k)}}}", x) for k, x in enumerate(values)]

    def of_pairs(self, label: str, name: str, values: Mapping[tuple[int, ...], sp.Expr]) -> list[Equation]:
        """The entries of a matrix that are not zero."""
        return [
            Equation(f"{label}-{i + 1}-{j + 1}", f"{name}_{{{self.subscript(i)},{self.subscript(j)}}}", value)
            for (i, j), value in values.items()
            if value != 0
        ]

    def diagonal_entry(self, name: str, a: int, value: sp.Expr, label: str | None = None) -> Equation:
        """The entry of a matrix for a deme of class a with itself."""
        i = self._index(a, "i")
        label = label or f"{name}-own"
        return Equation(f"{label}-{a + 1}", f"{name}_{{{i.subscript}{i.subscript}}}", value, i.condition)

    def off_diagonal_entry(self, name: str, a: int, b: int, value: sp.Expr) -> Equation:
        """The entry of a matrix for a deme of class a with another deme, of class b."""
        i = self._index(a, "i")
        j = self._index(b, "j")
        conditions = [index.condition for index in (i, j) if index.condition]
        if a == b:
            conditions.append(r"\text{neighbours } i, j" if self.torus else r"i \ne j")
        left = f"{name}_{{{i.subscript}{j.subscript}}}"
        return Equation(f"{name}-{a + 1}-{b + 1}", left, value, r",\ ".join(conditions))

    @property
    def torus(self) -> tuple[sp.Expr, ...]:
        """The length of each side: one for a ring, two for a lattice, and none for any other model."""
        return self.steps.model.types.torus

    def first_and_last_deme(self, a: int) -> tuple[str, str]:
        """Their numbers in class a, as LaTeX."""
        first, last = index_form.ranges(self.steps.system.counts[:: self.steps.system.kinds])[a]
        return self.tex(first), self.tex(last)

    def _index(self, a: int, letter: str) -> _Index:
        """A class of one deme goes by the number of that deme, and a larger one by the letter."""
        first, last = self.first_and_last_deme(a)
        if first == last:
            return _Index(first)
        if len(self.steps.model.types.names) == 1:
            return _Index(letter)
        return _Index(letter, rf"{first} \le {letter} \le {last}")


def _abbreviations_of_coefficients(steps: Steps) -> Abbreviations | None:
    """A copy, so that writing a document leaves the derivation as it was. A curve needs names from its start."""
    try:
        names = steps.slow.abbreviated.names.copy()
        return steps.slow.abbreviations(names.names) if steps.model.types.kinds else names
    except SkerryError:
        return None
