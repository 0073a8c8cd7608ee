"""Users' text and symbol names in LaTeX, where they must stay text and compile with pdflatex."""

import re
import unicodedata

from sympy.printing.latex import greek_letters_set, tex_greek_dictionary

_ESCAPES = {c: "\\" + c for c in "#$%&_{}"} | {
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    '"': "''",
    "\N{RIGHT SINGLE QUOTATION MARK}": "'",
    "\N{EN DASH}": "--",
    **dict(zip("ßøØæÆœŒłŁ", (rf"\{c}{{}}" for c in ("ss", "o", "O", "ae", "AE", "oe", "OE", "l", "L")), strict=True)),
}
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)
_PAPER = {"D": r"\mathcal{D}", "lamda": r"\lambda", "Lamda": r"\Lambda", "Ne": r"N_{\mathrm{e}}"}


def text(value: str) -> str:
    """For text mode. A character that the standard fonts lack is shown by its code point."""
    return "".join(map(_character, unicodedata.normalize("NFC", value)))


def _character(c: str) -> str:
    if c in _ESCAPES:
        return _ESCAPES[c]
    if c.isspace() or not c.isprintable():
        return " "
    base, *marks = list(unicodedata.normalize("NFD", c))
    if base.isascii() and len(marks) <= 1 and all(mark in _ACCENTS for mark in marks):
        return rf"\{_ACCENTS[marks[0]]}{{{base}}}" if marks else c
    return rf"\ensuremath{{{_greek(c)}}}" if _greek(c) else f"(U+{ord(c):04X})"


def _greek(word: str) -> str | None:
    """The command for a Greek letter, given as a character or by name."""
    if len(word) == 1 and (match := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(word, ""))):
        word = match[2].lower() if match[1] == "SMALL" else match[2].title()
    if word in tex_greek_dictionary:
        return str(tex_greek_dictionary[word])
    return rf"\{word}" if word in greek_letters_set else None


def symbol(name: str) -> str:
    """For math mode: omega1 is omega with a subscript, and a longer word is set as one."""
    name, primes = re.sub(r"(_prime)+$", "", name), len(re.findall(r"_prime(?=(?:_prime)*$)", name))
    match = re.fullmatch(r"([^\W\d_]+)_?(\w*)", name)
    stem, index = match.groups() if match else (name, "")
    head = _PAPER.get(stem) or _greek(stem) or _word(stem)
    if index:
        parts = (
            part if part.isascii() and part.isdigit() else _greek(part) or _word(part) for part in index.split("_")
        )
        head += f"_{{{','.join(parts)}}}"
    return f"{{{head}{chr(39) * primes}}}" if primes else head


def _word(word: str) -> str:
    if word.isascii() and word.isalpha():
        return word if len(word) == 1 else rf"\mathit{{{word}}}"
    return rf"\mbox{{{text(word)}}}"
