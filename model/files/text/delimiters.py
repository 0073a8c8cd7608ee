"""Detecting what separates the cells of a text table. The csv module's sniffer fails on decimal commas and titles."""

import re
from statistics import mode

from ..data.cells import COMMA_NUMBER

_COMMA_BESIDE_TAB = re.compile(r",\s*\t|\t\s*,")
_TWO_NUMBERS_BETWEEN_TABS = re.compile(r"(?:^|\t)[0-9.,eE+-]+ +[0-9.,eE+-]+(?:\t|$)")


def detect(lines: list[str]) -> str:
    """Return the delimiter of these lines: a semicolon, a bar, a comma, a tab, or " " for any white space."""
    lines = [re.sub(r'"[^"]*"', "q", line) for line in lines]  # nothing in quotes is a delimiter
    for delimiter in ";|":
        if _is_separated_by(delimiter, lines):
            return delimiter
    if _is_separated_by_commas(lines):
        return ","
    return "\t" if _is_separated_by_tabs(lines) else " "


def _is_separated_by(delimiter: str, lines: list[str]) -> bool:
    """Return whether most lines hold the character, and not just in the labels of a table with commas or tabs."""
    is_other_regular = _is_regular(",", lines) or _is_regular("\t", lines)
    is_usual = _mostly([_inner_count(delimiter, line) > 0 for line in lines])
    return is_usual and (_is_regular(delimiter, lines) or not is_other_regular)


def _is_separated_by_commas(lines: list[str]) -> bool:
    """Return whether most lines could be split at commas, and any tabs only pad those."""
    if not _mostly([_could_split_at_commas(line) for line in lines]):
        return False
    usual_tabs = mode(line.strip().count("\t") for line in lines)
    return usual_tabs == 0 or _mostly([bool(_COMMA_BESIDE_TAB.search(line)) for line in lines])


def _could_split_at_commas(line: str) -> bool:
    """Return whether a line has no white space to split at, or has a comma that is not a decimal comma."""
    words = line.split()
    return len(words) == 1 or any("," in word and not COMMA_NUMBER.fullmatch(word) for word in words)


def _is_separated_by_tabs(lines: list[str]) -> bool:
    """Return whether tabs separate cells, which may be blank or hold spaces, and do not just line up columns."""
    has_blank_diagonal = all(line.split("\t")[-k:][:1] == [""] for k, line in enumerate(lines[:-4:-1], 1))
    has_single_tabs = _mostly(["\t" in line and "\t\t" not in line for line in map(str.strip, lines)])
    return (has_blank_diagonal or has_single_tabs) and not any(map(_TWO_NUMBERS_BETWEEN_TABS.search, lines))


def _is_regular(delimiter: str, lines: list[str]) -> bool:
    """Return whether the delimiter splits every line, and into the same number of cells."""
    counts = {_inner_count(delimiter, line) for line in lines}
    return len(counts) == 1 and 0 not in counts


def _inner_count(delimiter: str, line: str) -> int:
    """Count the delimiters before the end of the last cell."""
    return line.rstrip(delimiter + " \t").count(delimiter)


def _mostly(votes: list[bool]) -> bool:
    """Return whether over two thirds of the lines agree, or half of them with the last, which is seldom a title."""
    agreeing = sum(votes)
    return 2 * agreeing >= len(votes) if votes[-1:] == [True] else 3 * agreeing > 2 * len(votes)
