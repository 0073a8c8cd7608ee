"""The warnings of a sweep's points, in a few lines. Warnings are of one kind if only their figures or remedy differ."""

import re
from collections import Counter
from collections.abc import Sequence

from ..records import shown
from .sweep_result import Row

SEPARATOR = " | "  # between the warnings of one point
_MOST_KINDS = 10

_ASIDE = re.compile(r"\([^()]*\)")
_NUMBER = r"(?<!\w)[-+]?\d[\d.,]*(?:e[-+]?\d+)?"
_NUMBERS = re.compile(rf"{_NUMBER}(?: {_NUMBER})*")  # a list of them counts as one


def summary(rows: Sequence[Row], parameters: Sequence[str]) -> list[str]:
    """How many points have warnings; and then each kind, as it reads at the first point that has it."""
    flagged = [row for row in rows if row["warnings"]]
    if not flagged:
        return []
    counts: Counter[str] = Counter()
    examples: dict[str, tuple[Row, str]] = {}
    for row in flagged:
        for kind, warning in {_kind(warning): warning for warning in row["warnings"].split(SEPARATOR)}.items():
            counts[kind] += 1
            examples.setdefault(kind, (row, warning))

    lines = [f"{len(flagged):,} of the points, marked !, {'has' if len(flagged) == 1 else 'have'} warnings"]
    commonest = dict(counts.most_common(_MOST_KINDS))
    for kind, (row, warning) in examples.items():
        if kind in commonest:
            lines.append(f"at {_points(row, parameters, counts[kind])}: {warning}")
    if len(counts) > _MOST_KINDS:
        lines.append(f'the rarer kinds, {len(counts) - _MOST_KINDS:,} in all, are in the rows, under "warnings"')
    return lines


def _points(first: Row, parameters: Sequence[str], count: int) -> str:
    point = ", ".join(f"{name} = {shown(first[name])}" for name in parameters)
    return point if count == 1 else f"{count:,} points, such as {point}"


def _kind(warning: str) -> str:
    finding, _, _ = _ASIDE.sub("", warning).partition("; ")
    return _NUMBERS.sub("#", finding)
