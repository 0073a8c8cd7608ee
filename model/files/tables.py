"""The links in a table: a matrix or a list of edges, with the doubts that either may raise."""

from collections.abc import Sequence

from ..errors import quoted
from . import edge_table, layouts, matrix_table
from .cells import POINT_FOR_THOUSANDS, is_number, label
from .connections import Connections
from .options import Options
from .prose import without_prose
from .sheet import Sheet


def connections(sheet: Sheet, options: Options) -> Connections:
    """The links in a table, whose layout is judged from its cells unless the options give it."""
    sheet = without_prose(sheet)
    layout = "edges" if options.lists_edges else options.layout
    doubts = []
    if layout in (None, "msprime"):  # which says what the entries mean, and not how they are laid out
        layout = layouts.of(sheet, options)
        if layout == "matrix" and layouts.could_be_three_edges(sheet):
            doubts.append(f"{sheet.name} is read as a matrix, but {layouts.IN_DOUBT}")
    if layout == "edges":
        found = edge_table.connections(sheet, options)
    else:
        found = matrix_table.connections(sheet, layout, options)
    return found.warning(*doubts, *_doubts_about_comments(sheet, found.names), *_doubts_about_points(sheet))


def _doubts_about_comments(sheet: Sheet, names: Sequence[str]) -> list[str]:
    """A line such as "#7,b,0.1" is a row that was commented out if 7 is a deme. Otherwise #7 may be one."""
    demes = set(names) if sheet.comments else set()
    for line, words, name in sheet.comments:
        if name[1:2].strip("# ") and any(map(is_number, words[1:])) and label(words[0]) not in demes:
            return [
                f"{sheet.name}, line {line} is taken for a comment, though it has the shape of a row; if "
                f"{quoted(name)} is a deme, put its name in double quotes"
            ]
    return []


def _doubts_about_points(sheet: Sheet) -> list[str]:
    """Where semicolons separate the cells, 5.550 beside 777 may well be five thousand."""
    if sheet.delimiter != ";":
        return []
    numbers = [cell for row in sheet.sample for cell in row[1:] if is_number(cell)]
    with_points = [cell for cell in numbers if "." in cell]
    has_whole_numbers = any(cell.isdecimal() and len(cell) > 1 for cell in numbers)
    if not (with_points and has_whole_numbers and all(map(POINT_FOR_THOUSANDS.fullmatch, with_points))):
        return []
    return [
        f"the point of {quoted(with_points[0])} in {sheet.name} is read as a decimal point; if it separates thousands, "
        "save the numbers without it"
    ]
