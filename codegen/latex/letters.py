"""One meaning for each symbol of a document, and one symbol for each name.

The user's symbols keep their look. Most of ours are made by `Names`, which primes them where it must. But the prose and
the general formulas have letters typed into them, such as g for the curve of equilibria. Where the user has such a
letter, ours gets a tilde. To tell the two apart, the user's is printed as a stand-in until the text is complete.
"""

import re
from collections.abc import Iterable, Mapping

from . import tex_text

_OURS = (*"egprtuvGHJLMPQSTW", r"\lambda", r"\xi", r"\phi", r"\Phi")
_FIXED = ("A", "B", r"\pi")  # the alleles and the constant, for which it is a parameter that gets the tilde

_STAND_INS = {letter: chr(0xE000 + k) for k, letter in enumerate(_OURS)}  # from Unicode's area for private use
_TOKEN = re.compile(
    r"""
    \\(?:label|begin|end|text|math[a-z]+|mbox|operatorname)\{[^}]*\}(?:\[t\])?    # words
    | \\\\\*?\[[^\]]*\]                                                          # the space below a row
    | r?_(?:\{N\}|N) | _(?:\{(?:[^{}]|\{[^{}]*\})*\}|\w)                         # r_N, and subscripts
    | \\[A-Za-z]+ | [A-Za-z]
    """,
    re.VERBOSE,
)


def look(code: str) -> str:
    """The same for any LaTeX that prints alike."""
    return re.sub(r"[{}\s]", "", code)


def told_apart(names: Iterable[str]) -> dict[str, str]:
    """Of names that would print alike, as m12 and m_12 or mu and the Greek letter, all but the shortest as typed."""
    first_with: dict[str, str] = {}
    in_order = sorted(set(names), key=lambda name: (len(name), name))
    twins = [name for name in in_order if first_with.setdefault(look(tex_text.symbol(name)), name) != name]
    return {name: rf"\mbox{{\texttt{{{tex_text.text(name)}}}}}" for name in twins}


class Clashes:
    """The letters that both the user and we use. `codes` has the LaTeX of each of the user's names."""

    def __init__(self, codes: Mapping[str, str], parameters: Iterable[str]) -> None:
        self.users = set(codes)
        self.giving_way = {name for name in parameters if look(codes[name]) in _FIXED}
        self.letters = [letter for letter in _OURS if letter in map(look, codes.values())]

    def protected(self, name: str, code: str) -> str:
        """The code of a symbol, with a stand-in for its letter if that is not to get a tilde."""
        if name in self.giving_way:
            return rf"\tilde{{{code}}}"
        if not self.letters or not (name in self.users or name.endswith("_prime")):
            return code
        return _TOKEN.sub(lambda found: _STAND_INS[found[0]] if found[0] in self.letters else found[0], code)

    def resolved(self, formula: str) -> str:
        """With our letters marked, and the user's in place of the stand-ins."""
        if not self.letters:
            return formula
        marked = {letter: r"{\mathrm{e}}" if letter == "e" else rf"\tilde{{{letter}}}" for letter in self.letters}
        formula = _TOKEN.sub(lambda found: marked.get(found[0], found[0]), formula)
        return formula.translate({ord(_STAND_INS[letter]): letter for letter in self.letters})
