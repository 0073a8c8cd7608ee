"""Users' parameters as names in exported code: plain ASCII, and none that Python, C, R or our own code keeps."""

import keyword
import re
import unicodedata
from collections.abc import Sequence

import sympy as sp

_C = (  # keywords up to C23 and of GNU C, and what compilers and math.h define as macros
    "alignas alignof asm auto bool break case char const constexpr continue default do double else enum extern "
    "false float for fortran goto if inline int long nullptr register restrict return short signed sizeof static "
    "static_assert struct switch thread_local true typedef typeof typeof_unqual union unsigned void volatile while "
    "NAN INFINITY HUGE HUGE_VAL HUGE_VALF HUGE_VALL MAXFLOAT MATH_ERRNO MATH_ERREXCEPT math_errhandling errno "
    "DOMAIN SING OVERFLOW UNDERFLOW TLOSS PLOSS X_TLOSS complex isnan linux unix i386 WIN32 WIN64 WINNT"
)
_R = "function in next repeat TRUE FALSE NULL Inf NaN NA NA_integer_ NA_real_ NA_complex_ NA_character_"
_OURS = "np exp log sqrt pow sin cos floor abs fabs all any min max fmin pmin stop mapply zeros z0"
_TAKEN = {*keyword.kwlist, *_C.split(), *_R.split(), *_OURS.split()}
# A program's steps, our own prefixes and those of math.h. An underscore at the end takes a name out of these forms.
_TAKEN_FORMS = re.compile(r"t\d+|(sk|skerry|M|FP)_.*[^_]")


def for_parameters(symbols: Sequence[sp.Symbol]) -> dict[sp.Symbol, str]:
    """Return a distinct name for each symbol, in their order. One that can keep its own name does."""
    own = {symbol.name for symbol in symbols}
    names: dict[sp.Symbol, str] = {}
    for place, symbol in enumerate(symbols, 1):
        name = spelt_out(symbol.name)
        if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name):
            name = f"parameter{place}"
        others = (own - {symbol.name}) | set(names.values())
        while name in _TAKEN or name in others or _TAKEN_FORMS.fullmatch(name):
            name += "_"
        names[symbol] = name
    return names


def spelt_out(name: str) -> str:
    """Return a name with its Greek letters spelt out, and without accents or subscripts. Other scripts stay."""
    letters = []
    for character in unicodedata.normalize("NFKD", name):
        greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", unicodedata.name(character, ""))
        if greek:
            case, letter = greek.groups()
            word = letter.lower().replace("lamda", "lambda")  # Unicode spells it without the b
            letters.append(word if case == "SMALL" else word.title())
        elif not unicodedata.combining(character):
            letters.append(character)
    return "".join(letters)


def described(name: str) -> str:
    """Return a name for a comment, which must stay ASCII and inert: other characters get their Unicode names."""
    return re.sub(r"[^A-Za-z0-9_]", lambda match: _described_character(match[0]), name)


def _described_character(character: str) -> str:
    code_point = f"U+{ord(character):04X}"
    return f"<{unicodedata.name(character, code_point).lower()}>"
