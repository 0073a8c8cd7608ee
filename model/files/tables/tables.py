"""The links in a table: a matrix or a list of edges, with the doubts that either may raise."""

from collections.abc import Sequence

from ...errors import quoted
from ..data.cells import POINT_FOR_THOUSANDS, is_number, label
from ..data.connections import Connections, Doubt
from ..data.sheet import Sheet
from ..options import Options
from . import edge_table, layouts, matrix_table
from .prose import without_prose


def connections(sheet: Sheet, options: Options) -> Connections:
    """The links in a table, whose layout is judged from its cells unless the options give it."""
    sheet = without_prose(sheet)
    layout = "edges" if options.lists_edges else options.layout
    doubts = []
    if layout in (None, "msprime"):  # which says what the entries mean, and not how they are laid out
        layout = layouts.of(sheet, options)
        if layout == "matrix" and layouts.could_be_three_edges(sheet):
            doubts.append(Doubt(f"{sheet.name} could be a matrix or a list of edges", layouts.REMEDY))
    if layout == "edges":
        found = edge_table.connections(sheet, options)
    else:
        found = matrix_table.connections(sheet, layout, options)
    return found.doubting(*doubts, *_doubts_about_comments(sheet, found.names), *_doubts_about_points(sheet))


def _doubts_about_comments(sheet: Sheet, names: Sequence[str]) -> list[Doubt]:
    """A line such as "#7,b,0.1" is a row that was commented out if 7 is a deme. Otherwise #7 may be one."""
    demes = set(names) if sheet.comments else set()
    for line, words, name in sheet.comments:
        if name[1:2].strip("# ") and any(map(is_number, words[1:])) and label(words[0]) not in demes:
            cause = f"line {line} of {sheet.name} starts as a comment and has the shape of a row"
            return [Doubt(cause, f"if {quoted(name)} is a deme, put its name in double quotes", "it is a comment")]
    return []


def _doubts_about_points(sheet: Sheet) -> list[Doubt]:
    """Where semicolons separate the cells, 5.550 beside 777 may well be five thousand."""
    numbers = [cell for row in sheet.sample for cell in row[1:] if sheet.delimiter == ";" and is_number(cell)]
    with_points = [cell for cell in numbers if "." in cell]
    has_whole_numbers = any(cell.isdecimal() and len(cell) > 1 for cell in numbers)
    if not (with_points and has_whole_numbers and all(map(POINT_FOR_THOUSANDS.fullmatch, with_points))):
        return []
    cause = f"the point of {quoted(with_points[0])} in {sheet.name} may separate thousands"
    return [Doubt(cause, "save the numbers without it", "it is a decimal point")]
