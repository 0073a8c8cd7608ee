"""Parsing reaction lines, such as `a + b -> 2 a: r*a*b/N`, and the copies of A and B in each type.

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
MAX_TYPES = 32
MAX_STEP = 1_000  # individuals of one type in one reaction, and copies of an allele in one individual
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
    """One parsed line.

    `before` and `after` have the number of each type on either side, and `label` is for messages.
    """

    line: str
    label: str
    before: dict[str, int]
    after: dict[str, int]
    rate: sp.Expr

    def step(self, name: str) -> int:
        """Return the change in the count of one type, whose name may be primed."""
        return self.after.get(name, 0) - self.before.get(name, 0)

    def changes(self, local_names: Iterable[str]) -> bool:
        """Return whether the reaction changes the count of any of these types, at either end of a link."""
        return any(self.step(name) or self.step(name + PRIME) for name in local_names)

    @property
    def names(self) -> set[str]:
        return {*self.before, *self.after, *names_in([self.rate])}

    @property
    def is_along_links(self) -> bool:
        return any(name.endswith(PRIME) for name in self.names)


class Scheme(NamedTuple):
    """Reactions with the values of their parameters, on a network or alone.

    `mutation` has the labels of the reactions that bring a lost allele back. `written_types` are all the types that the
    lines name, counted or not.
    """

    reactions: tuple[Reaction, ...]
    network: Network | None
    mutation: tuple[str, ...]
    written_types: tuple[str, ...]


def parse(lines: object) -> tuple[Reaction, ...]:
    """Parse a list of lines, or one text. Blank lines, and whatever follows a #, are left out."""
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


def types_in(reactions: Iterable[Reaction]) -> tuple[str, ...]:
    """Return the local types that the reactions name, in the order in which they first occur."""
    names = (name for reaction in reactions for name in (*reaction.before, *reaction.after))
    local_names = tuple(dict.fromkeys(name.removesuffix(PRIME) for name in names))
    if len(local_names) > MAX_TYPES:
        raise SkerryError(f"the reactions have {len(local_names)} types, and the limit is {MAX_TYPES}; merge some")
    for name in local_names:
        if name in ("N", "s", "z", "z0") or name.endswith(PRIME):
            raise SkerryError(f"{quoted(name.replace(PRIME, chr(39)))} cannot be the name of a type; rename it")
    return local_names


def counted_types(reactions: Sequence[Reaction], carriers: Iterable[str]) -> tuple[str, ...]:
    """Return the types on which the fate of the alleles depends, in the order in which they first occur.

    Those are the `carriers` of an allele, and every type in the rate of a reaction that changes a counted type. Their
    counts are a Markov chain by themselves, so a type that only piles up, such as the dead, is no part of the state.
    """
    local_names, counted, reached = types_in(reactions), set[str](), set(carriers)
    while reached - counted:
        counted |= reached
        read = names_in(reaction.rate for reaction in reactions if reaction.changes(counted))
        reached = {name.removesuffix(PRIME) for name in read} & set(local_names)
    return tuple(name for name in local_names if name in counted)


def copies(supplied: object, allele: str, local_names: tuple[str, ...]) -> dict[str, int]:
    """Return the copies of an allele in each type that carries it, from a name, a list, or names with their copies."""
    if isinstance(supplied, str):
        supplied = [supplied]
    if isinstance(supplied, list | tuple | set):
        names = sorted(supplied, key=str) if isinstance(supplied, set) else supplied
        supplied = {str(name): 1 for name in names}
    if not isinstance(supplied, Mapping) or not supplied:
        raise SkerryError(
            f"{allele} must say which types carry that allele: one of {listing(local_names)}, a list of them, or their "
            'numbers of copies, as in {"AA": 2, "Aa": 1}'
        )
    for name, number in supplied.items():
        if str(name) not in local_names:
            raise unknown(f"type in {allele}", name, local_names)
        if isinstance(number, bool) or not isinstance(number, Integral) or not 0 <= int(number) <= MAX_STEP:
            raise SkerryError(f"{allele} has {quoted(number)} copies in {quoted(name)}; give a whole number from 1")
    carried = {str(name): int(number) for name, number in supplied.items() if number}
    if not carried:
        raise SkerryError(f"no type carries {allele}; give one of them a copy")
    return carried
