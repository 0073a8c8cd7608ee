"""An estimate of how wide a formula prints, from its LaTeX. The unit is a digit, which is 5 pt at 10 pt."""

import re
import string

WIDTH = 69  # of the text in the standard article class

_TOKEN = re.compile(r"\\[A-Za-z]+|\\.|\S")
_SIGN = re.compile(r"(?:^|[(\[])-")  # a minus that subtracts from nothing
_SPACE_ROUND_MINUS = 0.8
_WIDTHS = {
    **dict.fromkeys(string.digits, 1),
    **dict.fromkeys(string.ascii_uppercase, 1.6),
    **dict.fromkeys("ijlt()[],|", 0.8),
    **dict.fromkeys("bceqrsz", 0.95),
    "m": 1.8,
    "w": 1.5,
    "K": 1.85,
    "M": 2.1,
    "N": 1.8,
    "+": 2.4,
    "-": 2.4,
    "=": 2.6,
    "<": 2.6,
    ">": 2.6,
    r"\sum": 3.2,
    r"\int": 2.4,
    r"\prod": 3,
    r"\cdot": 1.4,
    r"\log": 3,
    r"\ln": 2.2,
    r"\exp": 3.3,
    r"\cos": 3.2,
    r"\sqrt": 2.2,
    r"\left": 0.5,
    r"\right": 0.3,
    r"\quad": 2,
    r"\qquad": 4,
    **dict.fromkeys(r"} \, \mathcal \mathbf \mathit \mathrm \operatorname \mbox \text \hat \bar \limits".split(), 0),
}


def width(code: str) -> float:
    """Return an estimate of the printed width of a formula, in widths of a digit."""
    signs = len(_SIGN.findall(code))
    return _group_width(_TOKEN.findall(code)[::-1]) - signs * _SPACE_ROUND_MINUS


def _group_width(tokens: list[str]) -> float:
    """Pop the tokens up to a closing brace, and the brace, and return their width. The next token is the last."""
    total = 0.0
    while tokens and tokens[-1] != "}":
        total += _item_width(tokens)
    if tokens:
        tokens.pop()
    return total


def _item_width(tokens: list[str]) -> float:
    """Pop one item and return its width: a group in braces, a fraction, scripts or a single token."""
    token = tokens.pop() if tokens else ""
    if token == "{":
        return _group_width(tokens)
    if token == r"\frac":
        numerator = _item_width(tokens)
        denominator = _item_width(tokens)
        return max(numerator, denominator) + 0.6
    if token in ("_", "^"):
        script = _item_width(tokens)
        if tokens and tokens[-1] in ("_", "^"):  # one stands above the other
            tokens.pop()
            script = max(script, _item_width(tokens))
        return 0.78 * script + 0.1
    return _WIDTHS.get(token, 1.15)  # the width of most letters
