"""Power series whose coefficients are elements of a field. A result is as long as the shorter operand."""

from .field import Ratio

Series = list[Ratio]  # the lowest order first


def plus(a: Series, b: Series) -> Series:
    return [x + y for x, y in zip(a, b, strict=False)]


def less(value: Ratio, a: Series) -> Series:
    """A constant, less the series."""
    return [value - a[0], *(-x for x in a[1:])]


def scaled(a: Series, factor: Ratio | int) -> Series:
    return [x * factor for x in a]


def top(a: Series, b: Series, length: int | None = None) -> Ratio:
    """The last coefficient of a product that has `length` of them; by default, as many as b."""
    k = (length or len(b)) - 1
    pairs = ((a[k - j], b[j]) for j in range(min(k + 1, len(b))))
    return sum((x * y for x, y in pairs if x and y), b[0].field.zero)


def times(a: Series, b: Series) -> Series:
    return [top(a, b, k + 1) for k in range(min(len(a), len(b)))]
