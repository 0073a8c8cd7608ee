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
    "ß": r"\ss{}",
    "ø": r"\o{}",
    "Ø": r"\O{}",
    "æ": r"\ae{}",
    "Æ": r"\AE{}",
    "œ": r"\oe{}",
    "Œ": r"\OE{}",
    "ł": r"\l{}",
    "Ł": r"\L{}",
}
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING MACRON}": "=",
    "\N{COMBINING BREVE}": "u",
    "\N{COMBINING DOT ABOVE}": ".",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": "H",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING CEDILLA}": "c",
}
_SPECIAL_NAMES = {"D": r"\mathcal{D}", "lamda": r"\lambda", "Lamda": r"\Lambda", "Ne": r"N_{\mathrm{e}}"}


def text(value: str) -> str:
    """Return a string escaped for text mode. A character that the standard fonts lack is shown by its code point."""
    return "".join(map(_character, unicodedata.normalize("NFC", value)))


def _character(c: str) -> str:
    if c in _ESCAPES:
        return _ESCAPES[c]
    if c.isspace() or not c.isprintable():
        return " "
    base, *marks = list(unicodedata.normalize("NFD", c))
    if base.isascii() and not marks:
        return c
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return rf"\{_ACCENTS[marks[0]]}{{{base}}}"
    greek = _greek(c)
    if greek:
        return rf"\ensuremath{{{greek}}}"
    return f"(U+{ord(c):04X})"


def _greek(word: str) -> str | None:
    """Return the command for a Greek letter, given as a character or by name; None for any other word."""
    if len(word) == 1:
        match = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(word, ""))
        if match:
            case, letter = match.groups()
            word = letter.lower() if case == "SMALL" else letter.title()
    if word in tex_greek_dictionary:
        return str(tex_greek_dictionary[word])
    return rf"\{word}" if word in greek_letters_set else None


def symbol(name: str) -> str:
    """Return a name as LaTeX for math mode: omega1 is omega with a subscript, and a longer word is set as one."""
    primes = len(re.findall(r"_prime(?=(?:_prime)*$)", name))
    name = re.sub(r"(_prime)+$", "", name)
    match = re.fullmatch(r"([^\W\d_]+)_?(\w*)", name)  # letters of any script, and then an index
    stem, index = match.groups() if match else (name, "")
    code = _SPECIAL_NAMES.get(stem) or _greek(stem) or _word(stem)
    if index:
        subscripts = ",".join(map(_subscript, index.split("_")))
        code += f"_{{{subscripts}}}"
    if primes:
        code = "{" + code + "'" * primes + "}"  # in braces, so that it can take a power
    return code


def _subscript(part: str) -> str:
    if part.isascii() and part.isdigit():
        return part
    return _greek(part) or _word(part)


def _word(word: str) -> str:
    """Return a letter as it is, a word in italics, and anything else as text."""
    if word.isascii() and word.isalpha():
        return word if len(word) == 1 else rf"\mathit{{{word}}}"
    return rf"\mbox{{{text(word)}}}"
