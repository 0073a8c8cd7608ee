"""Reaction lines, such as `a + b -> 2 a: r*a*b/N`, and the copies of A and B in each kind.

    line = [name ":"] side arrow side (":" | ";") rate [";"]
    side = [term {"+" term}] | "0"
    term = [number ["*"]] name ["'"]

An arrow is ->, -->, => or the like. The label in front and the semicolons are those of the Antimony language.
The rate is a formula of `expressions.py`. A primed name is that of the destination, at the other end of a link.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from typing import NamedTuple

import sympy as sp

from ..errors import SkerryError, listing, quoted, unknown
from ..expressions import MAX_LENGTH, NAME, expression, names_in
from .network import Network

MAX_REACTIONS = 500
MAX_KINDS = 32
MAX_STEP = 1_000  # individuals of one kind in one reaction, and copies of an allele in one individual
PRIME = "_prime"  # a' is the symbol a_prime, which LaTeX shows as a'

_TERM = re.compile(rf"(?P<number>[0-9]{{1,9}})?\s*\*?\s*(?P<name>{NAME})")
_LABEL = re.compile(rf"^{NAME}\s*:")
_ARROW = re.compile(
    "[-=\N{EN DASH}\N{EM DASH}]+>|[\N{RIGHTWARDS ARROW}\N{LONG RIGHTWARDS ARROW}"
    "\N{RIGHTWARDS DOUBLE ARROW}\N{LONG RIGHTWARDS DOUBLE ARROW}]"
)
_BACKWARD_ARROW = re.compile(
    "<[-=]|[\N{LEFTWARDS ARROW}\N{LEFT RIGHT ARROW}\N{LEFT RIGHT DOUBLE ARROW}"
    "\N{RIGHTWARDS ARROW OVER LEFTWARDS ARROW}\N{RIGHTWARDS HARPOON OVER LEFTWARDS HARPOON}]"
)
_FORM = 'write what goes in, what comes out and the rate, as in "a -> 2 a: r*a"'


class Reaction(NamedTuple):
    """`before` and `after` have the number of each kind on either side. `label` is for messages."""

    line: str
    label: str
    before: dict[str, int]
    after: dict[str, int]
    rate: sp.Expr

    def step(self, name: str) -> int:
        return self.after.get(name, 0) - self.before.get(name, 0)

    def changes(self, kinds: Iterable[str]) -> bool:
        """Whether it changes the count of any of these kinds, at either end of a link."""
        return any(self.step(kind) or self.step(kind + PRIME) for kind in kinds)

    @property
    def names(self) -> set[str]:
        return {*self.before, *self.after, *(symbol.name for symbol in self.rate.free_symbols)}

    @property
    def is_along_links(self) -> bool:
        return any(name.endswith(PRIME) for name in self.names)


class Scheme(NamedTuple):
    """Reactions with their values, on a network or alone.

    `mutation` has the labels of those that are that. `written_types` are all that the lines name, counted or not.
    """

    reactions: tuple[Reaction, ...]
    network: Network | None
    mutation: tuple[str, ...]
    written_types: tuple[str, ...]


def parsed(lines: object) -> tuple[Reaction, ...]:
    """From a list of lines, or from one text. Blank lines, and whatever follows a #, are left out."""
    if isinstance(lines, str):
        lines = lines.splitlines()
    if not isinstance(lines, list | tuple) or not all(isinstance(line, str) for line in lines):
        raise SkerryError(f"reactions must be a list of lines of text; in each, {_FORM}")
    if len(lines) > MAX_REACTIONS:
        raise SkerryError(f"there are {len(lines):,} reactions, and the limit is {MAX_REACTIONS}; merge some")
    texts = [line.partition("#")[0].strip() for line in lines]
    reactions = tuple(_reaction(text, number) for number, text in enumerate(texts, 1) if text)
    if not reactions:
        raise SkerryError(f"there are no reactions; in each line, {_FORM}")
    return reactions


def _reaction(line: str, number: int) -> Reaction:
    label = f"reaction {number}, {quoted(line)}"
    if len(line) > MAX_LENGTH:
        raise SkerryError(f"{label}: a line may have at most {MAX_LENGTH:,} characters; shorten it")
    text = re.sub(r"(?<=\w)['\N{PRIME}\N{RIGHT SINGLE QUOTATION MARK}]", PRIME, line)
    equation, *rate = re.split("[:;]", _LABEL.sub("", text).removesuffix(";"), maxsplit=1)
    if _BACKWARD_ARROW.search(equation):
        raise SkerryError(
            f"{label}: a reaction runs one way, from left to right; give each direction a line with -> and a rate"
        )
    sides = _ARROW.split(equation)
    if len(sides) != 2 or not "".join(rate).strip():
        lacking = "it has no rate after a colon" if len(sides) == 2 else "it needs one arrow, ->"
        raise SkerryError(f"{label}: {lacking}; {_FORM}")
    before, after = (_side(side, label) for side in sides)
    if before == after:
        raise SkerryError(f"{label}: it changes nothing; correct it, or leave it out")
    return Reaction(line, label, before, after, expression(rate[0], label))


def _side(text: str, label: str) -> dict[str, int]:
    numbers: dict[str, int] = {}
    if text.strip() in ("", "0", "\N{EMPTY SET}"):
        return numbers
    for part in text.split("+"):
        term = _TERM.fullmatch(part.strip())
        if not term or not 1 <= int(term["number"] or 1) <= MAX_STEP:
            raise SkerryError(
                f"{label}: cannot read {quoted(part.strip().replace(PRIME, chr(39)))}; each term is a name, with a "
                f'whole number from 1 to {MAX_STEP:,} before it if need be, as in "2 a + b"'
            )
        numbers[term["name"]] = numbers.get(term["name"], 0) + int(term["number"] or 1)
    return numbers


def kinds_in(reactions: Iterable[Reaction]) -> tuple[str, ...]:
    """In the order in which they first occur."""
    names = (name for reaction in reactions for name in (*reaction.before, *reaction.after))
    kinds = tuple(dict.fromkeys(name.removesuffix(PRIME) for name in names))
    if len(kinds) > MAX_KINDS:
        raise SkerryError(f"the reactions have {len(kinds)} types, and the limit is {MAX_KINDS}; merge some")
    for name in kinds:
        if name in ("N", "s", "z", "z0") or name.endswith(PRIME):
            raise SkerryError(f"{quoted(name.replace(PRIME, chr(39)))} cannot be the name of a type; rename it")
    return kinds


def counted_kinds(reactions: Sequence[Reaction], carriers: Iterable[str]) -> tuple[str, ...]:
    """Return the kinds on which the fate of the alleles depends, in the order in which they first occur.

    Those are the `carriers` of an allele, and every kind in the rate of a reaction that changes a counted kind. Their
    counts are a Markov chain by themselves, so a kind that only piles up, such as the dead, is no part of the state.
    """
    kinds, counted, found = kinds_in(reactions), set[str](), set(carriers)
    while found - counted:
        counted |= found
        read = names_in(reaction.rate for reaction in reactions if reaction.changes(counted))
        found = {name.removesuffix(PRIME) for name in read} & set(kinds)
    return tuple(kind for kind in kinds if kind in counted)


def copies(given: object, allele: str, kinds: tuple[str, ...]) -> dict[str, int]:
    """Of an allele in each kind that carries it: from one name, a list of names, or names with their copies."""
    if isinstance(given, str):
        given = [given]
    if isinstance(given, list | tuple | set):
        names = sorted(given, key=str) if isinstance(given, set) else given
        given = {str(name): 1 for name in names}
    if not isinstance(given, Mapping) or not given:
        raise SkerryError(
            f"{allele} must say which types carry that allele: one of {listing(kinds)}, a list of them, or their "
            'numbers of copies, as in {"AA": 2, "Aa": 1}'
        )
    for name, number in given.items():
        if str(name) not in kinds:
            raise unknown(f"type in {allele}", name, kinds)
        if isinstance(number, bool) or not isinstance(number, Integral) or not 0 <= int(number) <= MAX_STEP:
            raise SkerryError(f"{allele} has {quoted(number)} copies in {quoted(name)}; give a whole number from 1")
    carried = {str(name): int(number) for name, number in given.items() if number}
    if not carried:
        raise SkerryError(f"no type carries {allele}; give one of them a copy")
    return carried
