"""Clashes between the symbols of a document: each symbol has one meaning, and each name one symbol.

The user's symbols print unchanged. Most of the method's symbols are made by `Names`, which primes them where it must.
But the prose and the general formulas have letters typed into them, such as g for the slow manifold. Where the user has
such a letter, the method's gets a tilde. To tell the two apart, the user's is printed as a placeholder until the text
is complete.
"""

import re
from collections.abc import Iterable, Mapping

from . import escaping

_RESERVED_LETTERS = (*"egprtuvGHJLMPQSTW", r"\lambda", r"\xi", r"\phi", r"\Phi")
_UNMARKED_LETTERS = ("A", "B", r"\pi")  # the alleles and the constant, for which it is a parameter that gets the tilde

_PLACEHOLDERS = {
    letter: chr(0xE000 + k) for k, letter in enumerate(_RESERVED_LETTERS)
}  # from Unicode's area for private use
_TOKEN = re.compile(
    r"""
    \\(?:label|begin|end|text|math[a-z]+|mbox|operatorname)\{[^}]*\}(?:\[t\])?    # words
    | \\\\\*?\[[^\]]*\]                                                          # the space below a row
    | r?_(?:\{N\}|N) | _(?:\{(?:[^{}]|\{[^{}]*\})*\}|\w)                         # r_N, and subscripts
    | \\[A-Za-z]+ | [A-Za-z]
    """,
    re.VERBOSE,
)


def appearance(code: str) -> str:
    """Return a key that is equal for two pieces of LaTeX that differ only in braces and spaces."""
    return re.sub(r"[{}\s]", "", code)


def disambiguated(names: Iterable[str]) -> dict[str, str]:
    """Return typewriter LaTeX for the names that would print like another, as m_12 does like m12.

    Of each such group, the shortest name keeps its usual symbol and is left out.
    """
    first_with: dict[str, str] = {}
    by_length = sorted(set(names), key=lambda name: (len(name), name))
    duplicates = [name for name in by_length if first_with.setdefault(appearance(escaping.symbol(name)), name) != name]
    return {name: rf"\mbox{{\texttt{{{escaping.text(name)}}}}}" for name in duplicates}


class Clashes:
    """The letters that both the user and the method use. `codes` has the LaTeX of each of the user's names."""

    def __init__(self, codes: Mapping[str, str], parameters: Iterable[str]) -> None:
        self.user_names = set(codes)
        self.marked_parameters = {name for name in parameters if appearance(codes[name]) in _UNMARKED_LETTERS}
        self.letters = [letter for letter in _RESERVED_LETTERS if letter in map(appearance, codes.values())]

    def protected(self, name: str, code: str) -> str:
        """Return the LaTeX of a symbol, with a placeholder for its letter if `resolved` must not give it a tilde."""
        if name in self.marked_parameters:
            return rf"\tilde{{{code}}}"
        if not self.letters or not (name in self.user_names or name.endswith("_prime")):
            return code
        return _TOKEN.sub(lambda match: _PLACEHOLDERS[match[0]] if match[0] in self.letters else match[0], code)

    def resolved(self, formula: str) -> str:
        """Return the formula with the method's letters marked, and the user's in place of their placeholders."""
        if not self.letters:
            return formula
        marked = {letter: r"{\mathrm{e}}" if letter == "e" else rf"\tilde{{{letter}}}" for letter in self.letters}
        formula = _TOKEN.sub(lambda match: marked.get(match[0], match[0]), formula)
        return formula.translate({ord(_PLACEHOLDERS[letter]): letter for letter in self.letters})
