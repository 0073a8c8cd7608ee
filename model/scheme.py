"""Reaction lines, such as `a + b -> 2 a: r*a*b/N`, and the copies of A and B in each kind.

    line = side "->" side ":" rate          side = [term {"+" term}] | "0"          term = [number ["*"]] name ["'"]

The rate is a formula of `expressions.py`. A primed name is that of the destination, at the other end of a link.
"""

import re
from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import NamedTuple

import sympy as sp

from .errors import SkerryError, listing, quoted, unknown
from .expressions import MAX_LENGTH, NAME, expression
from .network import Network

MAX_REACTIONS = 500
MAX_KINDS = 32
MAX_STEP = 1_000  # individuals of one kind in one reaction, and copies of an allele in one individual
PRIME = "_prime"  # a' is the symbol a_prime, which LaTeX shows as a'

_TERM = re.compile(rf"(?P<number>[0-9]{{1,9}})?\s*\*?\s*(?P<name>{NAME})")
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

    @property
    def names(self) -> set[str]:
        return {*self.before, *self.after, *(symbol.name for symbol in self.rate.free_symbols)}

    @property
    def is_along_links(self) -> bool:
        return any(name.endswith(PRIME) for name in self.names)


class Scheme(NamedTuple):
    """Reactions with their values, on a network or alone. `mutation` has the labels of those that are that."""

    reactions: tuple[Reaction, ...]
    network: Network | None
    mutation: tuple[str, ...]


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
    sides, colon, rate = text.replace("\N{RIGHTWARDS ARROW}", "->").partition(":")
    if "<-" in sides:
        raise SkerryError(f"{label}: a reaction runs one way; give each direction a line and a rate of its own")
    if sides.count("->") != 1 or not colon or not rate.strip():
        lacking = "it has no rate after a colon" if sides.count("->") == 1 else "it needs one arrow"
        raise SkerryError(f"{label}: {lacking}; {_FORM}")
    before, after = (_side(side, label) for side in sides.split("->"))
    if before == after:
        raise SkerryError(f"{label}: it changes nothing; correct it, or leave it out")
    return Reaction(line, label, before, after, expression(rate, label))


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
