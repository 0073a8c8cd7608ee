"""Reading the chosen columns of a table block by block, so that a large file needs little memory beyond its numbers.

A block is read in bulk where it can be. One that holds anything unusual is read cell by cell, which either copes or
finds the line at fault.
"""

from collections.abc import Sequence

import numpy as np

from ...errors import SkerryError, counted
from ..data import cells
from ..data.sheet import ColumnRequest, ParsedColumns, Row, Sheet, TextColumn, columns_in_words, trimmed

_CELLS_IN_A_BLOCK = 3_000_000
_FEW_CELLS = 10_000  # fewer are read one by one sooner than the parser is imported


def read(
    sheet: Sheet, headings: Sequence[str], texts: Sequence[int], numbers: Sequence[int], takes_formulas: bool = False
) -> ParsedColumns:
    """Read the columns `texts` as text and `numbers` as numbers.

    `headings` has an item, perhaps blank, for each column.
    """
    wanted = ColumnRequest(len(headings), _least_width(sheet, len(headings), numbers), texts, numbers, sheet.margin)
    step = max(1, _CELLS_IN_A_BLOCK // wanted.width)

    def block_of(part: Sheet) -> ParsedColumns:
        quick = sheet.rows.in_bulk(part.span, wanted) if len(sheet) * wanted.width > _FEW_CELLS else None
        return quick or _cell_by_cell(part, headings, wanted, takes_formulas and len(sheet) <= step)

    if len(sheet) <= step:
        return block_of(sheet)
    all_numbers = np.empty((len(sheet), len(numbers)))
    all_codes = np.empty((len(texts), len(sheet)), np.int32)
    code_of: list[dict[str, int]] = [{} for _ in texts]
    for start in range(0, len(sheet), step):
        block = block_of(sheet.part(start, start + step))
        all_numbers[start : start + step] = block.numbers
        for k, column in enumerate(block.texts):  # each block has codes of its own
            all_codes[k, start : start + step] = TextColumn.of(column.spellings, code_of[k]).codes[column.codes]
    return ParsedColumns(
        [TextColumn(list(known), codes) for known, codes in zip(code_of, all_codes, strict=True)], all_numbers
    )


def fault(sheet: Sheet, headings: Sequence[str], row: int, column: int) -> str:
    """Say where a cell stands that is no usable entry, and what it holds."""
    (cell,) = sheet.part(row, row + 1).column(column)
    return f"{sheet.place(row)}: {columns_in_words(headings, [column])}: {cells.fault(cell)}"


def _least_width(sheet: Sheet, width: int, used: Sequence[int]) -> int:
    """Return the fewest cells that a row may have.

    It may stop before columns of notes; in any shorter row the cells may have slipped to the left.
    """
    while width > 2 and width - 1 not in used and not cells.has_number(sheet.sampled(width - 1)):
        width -= 1
    return width


def _cell_by_cell(sheet: Sheet, headings: Sequence[str], wanted: ColumnRequest, takes_formulas: bool) -> ParsedColumns:
    rows = _complete_rows(sheet, wanted)

    def cell_error(index: int, cause: str) -> SkerryError:
        row, column = divmod(index, len(wanted.numbers))
        place = columns_in_words(headings, [wanted.numbers[column]])
        return sheet.error(row, f"{place}: {cause}")

    numbers = cells.numbers(
        [row[k] for row in rows for k in wanted.numbers], takes_formulas, sheet.delimiter, cell_error
    )
    texts = [TextColumn.of(row[k] if k < len(row) else "" for row in rows) for k in wanted.texts]
    return ParsedColumns(texts, numbers.reshape(len(rows), len(wanted.numbers)))


def _complete_rows(sheet: Sheet, wanted: ColumnRequest) -> list[Row]:
    rows = sheet.rows.cells(sheet.span)
    for k, row in enumerate(rows):
        if any(row[: sheet.margin]):
            raise sheet.error(k, "this row has cells to the left of the table; remove them")
        row = rows[k] = row[sheet.margin :]
        if len(row) < wanted.least or any(row[wanted.width :]):
            count = counted(len(trimmed(row)), "cell")
            raise sheet.error(k, f"this row has {count} where {wanted.width} are expected; fill or remove cells")
    return rows
