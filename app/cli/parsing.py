"""The small notations of the command line: NAME=VALUE, lists with commas, and ranges."""

import re
from typing import TYPE_CHECKING

from ...model.errors import SkerryError, quoted

if TYPE_CHECKING:
    from sympy import Expr


def one_or_list(text: str) -> str | list[str]:
    return text.split(",") if "," in text else text


def assignments(texts: list[str], form: str) -> dict[str, str]:
    """`form`, such as NAME=VALUE, is what an error tells the user to write."""
    found: dict[str, str] = {}
    for text in texts:
        name, _, value = text.partition("=")
        name, value = name.strip(), value.strip()
        if not name or not value:
            raise SkerryError(f"cannot read {quoted(text)}; write {form}, without spaces")
        if name in found:
            raise SkerryError(f"{quoted(name)} is given twice; keep one")
        found[name] = value
    return found


def range_of(name: str, text: str) -> "list[str] | list[Expr]":
    """The values of a parameter: FIRST:LAST:COUNT, with :log for equal ratios; or values with commas between."""
    from ...model.expressions import expression
    from ..sweeps.sweep import MAX_POINTS

    if ":" not in text:
        return text.split(",")
    parts = re.fullmatch("(?P<first>[^:]*):(?P<last>[^:]*):(?P<count>[0-9]{1,9})(?P<log>:log)?", text)
    if parts and int(parts["count"]) > MAX_POINTS:
        raise SkerryError(f"a sweep takes up to {MAX_POINTS:,} points; take fewer, or for theory use sk.evaluator")
    if parts is None or int(parts["count"]) < 2:
        raise SkerryError(f"cannot read {quoted(text)}; write FIRST:LAST:COUNT with a count from 2 to {MAX_POINTS:,}")
    first, last = expression(parts["first"], name), expression(parts["last"], name)
    steps = int(parts["count"]) - 1
    if parts["log"]:
        return _equal_ratios(name, first, last, steps)
    return [first + (last - first) * k / steps for k in range(steps + 1)]


def _equal_ratios(name: str, first: "Expr", last: "Expr", steps: int) -> list[str]:
    """To twelve digits, so that rounding errors leave a whole number whole."""
    if not (first.is_number and last.is_number and first * last > 0):
        raise SkerryError(f"a logarithmic range of {name} needs two numbers of one sign; change its ends")
    ratio = float(last / first)
    values = [float(first) * ratio ** (k / steps) for k in range(steps + 1)]
    return [f"{value:.12g}" for value in values]
