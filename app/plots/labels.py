"""The names of parameters and types as a plot shows them: as in the LaTeX documents where possible, or else as text."""

import re
from collections.abc import Iterable, Mapping
from functools import cache

from matplotlib.axes import Axes
from matplotlib.mathtext import MathTextParser

from ...codegen.latex import escaping
from . import fonts


class Labels:
    """For the names that one plot shows."""

    def __init__(self, names: Iterable[str]) -> None:
        self._names = tuple(names)
        self._lettering = fonts.Lettering(self._names)

    def name(self, name: str) -> str:
        code = _mathtext(name)
        return f"${code}$" if code else self._lettering.literal(name)

    def over_N(self, name: str) -> str:
        code = _mathtext(name)
        return f"${code}\\,/\\,N$" if code else f"{self._lettering.literal(name)} / N"

    def setting(self, values: Mapping[str, float]) -> str:
        """For a legend. Names that need a fallback font get lines of their own, away from any mathematics."""
        texts = [self._lettering.literal(name) for name in values if not _mathtext(name)]
        separator = ", " if all(map(fonts.mixes_with_mathematics, texts)) else ",\n"
        label = separator.join(self._equation(name, value) for name, value in values.items())
        return f" {label}" if label.startswith("_") else label  # a legend leaves out what starts with an underscore

    def _equation(self, name: str, value: float) -> str:
        code = _mathtext(name)
        return f"${code} = {number(value)}$" if code else f"{self._lettering.literal(name)} = {value:g}"

    def finish(self, ax: Axes) -> None:
        """Give the labels of the axes their fonts, and say which names could not be drawn."""
        self._lettering.apply([ax.xaxis.label, ax.yaxis.label])
        as_text = [name for name in self._names if not _mathtext(name)]
        self._lettering.explain(ax, [(name, self._lettering.literal(name)) for name in as_text])


def number(value: float, digits: int = 6) -> str:
    """For math mode, with a power of ten in the place of an e."""
    mantissa, _, exponent = f"{value:.{digits}g}".partition("e")
    if not exponent:
        return mantissa
    power = f"10^{{{int(exponent)}}}"
    if mantissa in ("1", "-1"):
        return mantissa.removesuffix("1") + power
    return rf"{mantissa} \times {power}"


@cache
def _mathtext(name: str) -> str | None:
    """None where LaTeX would set part of the name as text, with accents or escapes that mathtext does not have."""
    code = re.sub(r"\\mbox\{([A-Za-z0-9]+)\}", r"\\mathrm{\1}", escaping.symbol(name))
    if r"\mbox" in code or not code.isascii():
        return None
    try:
        MathTextParser("path").parse(f"${code}$")
    except ValueError:
        return None
    return code
